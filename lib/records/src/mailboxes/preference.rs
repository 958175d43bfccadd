//! The `preferences` topic: what users and domains have chosen, and temporary addresses.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, Invalid, Locale, Record, Scope, Upgrade};

/// What to do with spam.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Choice {
    Mark,
    Quarantine,
    Discard,
}

impl Choice {
    pub fn name(self) -> &'static str {
        ["mark", "quarantine", "discard"][self as usize]
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Strictness {
    Lenient,
    Normal,
    Strict,
}

impl Strictness {
    pub fn name(self) -> &'static str {
        ["lenient", "normal", "strict"][self as usize]
    }

    /// What it adds to the log-odds of spam.
    pub fn points(self) -> f64 {
        [-4.0, 0.0, 3.0][self as usize]
    }
}

/// The points from which mail is marked, held and refused. What is not set is left to a wider scope.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Thresholds {
    pub mark: Option<f64>,
    pub quarantine: Option<f64>,
    pub refuse: Option<f64>,
}

impl Thresholds {
    /// No mail reaches it.
    pub const OFF: f64 = f64::INFINITY;
    pub const RANGE: std::ops::RangeInclusive<f64> = 1.0..=100.0;

    pub fn or(self, wider: Self) -> Self {
        Self {
            mark: self.mark.or(wider.mark),
            quarantine: self.quarantine.or(wider.quarantine),
            refuse: self.refuse.or(wider.refuse),
        }
    }

    fn parse(text: &str) -> Result<Option<f64>, Invalid> {
        match &*text.trim().to_ascii_lowercase() {
            "" | "default" => Ok(None),
            "off" => Ok(Some(Self::OFF)),
            number => match number.replace(',', ".").parse() {
                Ok(points) if Self::RANGE.contains(&points) => Ok(Some(points)),
                _ => Err(Invalid::new(text, "points from 1 to 100, off or default")),
            },
        }
    }

    fn word(points: Option<f64>) -> String {
        points.map_or(String::new(), |points| if points == Self::OFF { "off".into() } else { points.to_string() })
    }
}

/// What is not set is left to a wider scope.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Preference {
    pub spam: Option<Choice>,
    pub strictness: Option<Strictness>,
    pub digest: Option<bool>,
    /// These two are stored beside the rest, which so keeps the bytes of version 1.
    #[serde(skip)]
    pub thresholds: Thresholds,
    #[serde(skip)]
    pub locale: Locale,
}

fn yes_or_no(value: bool) -> &'static str {
    if value { "yes" } else { "no" }
}

fn choose<T: Copy>(
    text: &str,
    options: &[T],
    name: fn(T) -> &'static str,
    expected: &'static str,
) -> Result<Option<T>, Invalid> {
    let word = text.trim().to_ascii_lowercase();
    match options.iter().find(|option| name(**option) == word) {
        None if !word.is_empty() && word != "default" => Err(Invalid::new(text, expected)),
        found => Ok(found.copied()),
    }
}

impl Preference {
    pub const NAMES: [&str; 8] =
        ["spam", "strictness", "digest", "mark_from", "quarantine_from", "refuse_from", "language", "time_zone"];

    /// An empty value, or `default`, takes the setting away.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), Invalid> {
        use {Choice::*, Strictness::*};
        match &*name.trim().to_ascii_lowercase() {
            "spam" => {
                self.spam =
                    choose(value, &[Mark, Quarantine, Discard], Choice::name, "mark, quarantine, discard or default")?
            }
            "strictness" => {
                self.strictness =
                    choose(value, &[Lenient, Normal, Strict], Strictness::name, "lenient, normal, strict or default")?
            }
            "digest" => self.digest = choose(value, &[true, false], yes_or_no, "yes, no or default")?,
            "mark_from" => self.thresholds.mark = Thresholds::parse(value)?,
            "quarantine_from" => self.thresholds.quarantine = Thresholds::parse(value)?,
            "refuse_from" => self.thresholds.refuse = Thresholds::parse(value)?,
            "language" => self.locale.language = Locale::parse_language(value)?,
            "time_zone" => self.locale.time_zone = Locale::parse_time_zone(value)?,
            _ => {
                let expected = "a preference: spam, strictness, digest, mark_from, quarantine_from, refuse_from, \
                                language or time_zone";
                return Err(Invalid::new(name, expected));
            }
        }
        Ok(())
    }

    /// In the order of [`Self::NAMES`]. What is not set is empty.
    pub fn words(&self) -> Vec<String> {
        let choices = [self.spam.map(Choice::name), self.strictness.map(Strictness::name), self.digest.map(yes_or_no)];
        let Thresholds { mark, quarantine, refuse } = self.thresholds;
        let choices = choices.map(|word| word.unwrap_or_default().to_owned());
        let locale = [&self.locale.language, &self.locale.time_zone].map(|name| name.clone().unwrap_or_default());
        choices.into_iter().chain([mark, quarantine, refuse].map(Thresholds::word)).chain(locale).collect()
    }

    pub fn or(self, wider: Self) -> Self {
        Self {
            spam: self.spam.or(wider.spam),
            strictness: self.strictness.or(wider.strictness),
            digest: self.digest.or(wider.digest),
            thresholds: self.thresholds.or(wider.thresholds),
            locale: self.locale.or(wider.locale),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Temporary {
    pub address: Address,
    pub note: String,
    pub made: Timestamp,
    pub expires: Timestamp,
    pub revoked: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub enum Setting {
    /// From the console or the command line. It overrides what is imported for the same scope.
    Own(Scope, Preference),
    /// From SQL or LDAP.
    Imported(Scope, Preference),
    Address(Temporary),
    /// It signs temporary addresses.
    Key(String),
    Question(Address, Question),
}

/// What a user asks the senders who are challenged.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Question {
    pub text: String,
    pub answer: String,
}

impl Question {
    /// Letter case, spaces and punctuation do not matter.
    pub fn is_answered_by(&self, given: &str) -> bool {
        let plain = |text: &str| text.to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "");
        !plain(given).is_empty() && plain(given) == plain(&self.answer)
    }
}

/// A preference is written with its locale. Its shorter forms are only read.
#[derive(Serialize, Deserialize)]
enum Stored {
    Own(Scope, Preference),
    Imported(Scope, Preference),
    Address(Temporary),
    Key(String),
    OwnWithThresholds(Scope, Preference, Thresholds),
    ImportedWithThresholds(Scope, Preference, Thresholds),
    Question(Address, Question),
    OwnWithLocale(Scope, Preference, Thresholds, Locale),
    ImportedWithLocale(Scope, Preference, Thresholds, Locale),
}

impl From<Stored> for Setting {
    fn from(stored: Stored) -> Self {
        match stored {
            Stored::Own(scope, own) => Self::Own(scope, own),
            Stored::Imported(scope, own) => Self::Imported(scope, own),
            Stored::Address(address) => Self::Address(address),
            Stored::Key(key) => Self::Key(key),
            Stored::Question(user, question) => Self::Question(user, question),
            Stored::OwnWithThresholds(scope, own, thresholds) => Self::Own(scope, Preference { thresholds, ..own }),
            Stored::ImportedWithThresholds(scope, own, thresholds) => {
                Self::Imported(scope, Preference { thresholds, ..own })
            }
            Stored::OwnWithLocale(scope, own, thresholds, locale) => {
                Self::Own(scope, Preference { thresholds, locale, ..own })
            }
            Stored::ImportedWithLocale(scope, own, thresholds, locale) => {
                Self::Imported(scope, Preference { thresholds, locale, ..own })
            }
        }
    }
}

impl From<Setting> for Stored {
    fn from(setting: Setting) -> Self {
        match setting {
            Setting::Own(scope, own) => Self::OwnWithLocale(scope, own.clone(), own.thresholds, own.locale),
            Setting::Imported(scope, own) => Self::ImportedWithLocale(scope, own.clone(), own.thresholds, own.locale),
            Setting::Address(address) => Self::Address(address),
            Setting::Key(key) => Self::Key(key),
            Setting::Question(user, question) => Self::Question(user, question),
        }
    }
}

impl Binary for Setting {
    const KIND: &'static str = "a preference";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<Self>];
}

impl Setting {
    /// What starts the keys of a user's temporary addresses.
    pub fn address_prefix(user: &Address) -> String {
        format!("address {}\n", user.mailbox())
    }

    pub fn key(&self) -> String {
        match self {
            Self::Own(scope, _) => format!("own {scope}"),
            Self::Imported(scope, _) => format!("imported {scope}"),
            Self::Address(Temporary { address, .. }) => format!("{}{address}", Self::address_prefix(address)),
            Self::Key(_) => "key".into(),
            Self::Question(user, _) => format!("question {}", user.mailbox()),
        }
    }

    /// A preference with nothing set is removed.
    pub fn to_record(&self) -> Record {
        match self {
            Self::Own(_, preference) | Self::Imported(_, preference) if *preference == Preference::default() => {
                self.removal()
            }
            _ => Record::new(self.key(), self.encode()),
        }
    }

    pub fn removal(&self) -> Record {
        Record::new(self.key(), "")
    }
}
