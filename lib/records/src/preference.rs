//! The `preferences` topic: what users and domains have chosen, and temporary addresses.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, Invalid, Record, Scope};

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

/// What is not set is left to a wider scope.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Preference {
    pub spam: Option<Choice>,
    pub strictness: Option<Strictness>,
    pub digest: Option<bool>,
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
    pub const NAMES: [&str; 3] = ["spam", "strictness", "digest"];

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
            _ => return Err(Invalid::new(name, "a preference: spam, strictness or digest")),
        }
        Ok(())
    }

    /// In the order of [`Self::NAMES`]. What is not set is empty.
    pub fn words(self) -> [&'static str; 3] {
        [self.spam.map(Choice::name), self.strictness.map(Strictness::name), self.digest.map(yes_or_no)]
            .map(Option::unwrap_or_default)
    }

    pub fn or(self, wider: Self) -> Self {
        Self {
            spam: self.spam.or(wider.spam),
            strictness: self.strictness.or(wider.strictness),
            digest: self.digest.or(wider.digest),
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
pub enum Setting {
    /// From the console or the command line. It overrides what is imported for the same scope.
    Own(Scope, Preference),
    /// From SQL or LDAP.
    Imported(Scope, Preference),
    Address(Temporary),
    /// It signs temporary addresses.
    Key(String),
}

impl Binary for Setting {
    const KIND: &'static str = "a preference";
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
