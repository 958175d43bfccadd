//! The `[headers]` section: which fields tell of a verdict.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use siftline_header::NewField;
use siftline_smtp::plain;

const MAX_TEMPLATE_CHARS: usize = 200;

/// Whose fields a site's Sieve rules and mail programs already go by.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Preset {
    #[default]
    Siftline,
    SpamAssassin,
    Amavis,
    Rspamd,
}

/// A name, a template, and whether only marked mail gets it.
type Layout<'a> = (&'a str, &'a str, bool);

const STATUS: Layout = ("X-Spam-Status", "{Yes}, score={points} required={required}\n\ttests={tests}", false);
const LEVEL: Layout = ("X-Spam-Level", "{stars}", false);

impl Preset {
    fn layouts(self) -> &'static [Layout<'static>] {
        match self {
            Self::Siftline => &[("X-Spam-Flag", "{YES}", false), STATUS, LEVEL],
            Self::SpamAssassin => {
                &[("X-Spam-Checker-Version", "Siftline", false), ("X-Spam-Flag", "YES", true), LEVEL, STATUS]
            }
            Self::Amavis => &[
                ("X-Spam-Flag", "{YES}", false),
                ("X-Spam-Score", "{points}", false),
                LEVEL,
                (
                    "X-Spam-Status",
                    "{Yes}, score={points} tagged_above=-999 required={required}\n\ttests=[{tests}]",
                    false,
                ),
            ],
            Self::Rspamd => &[
                ("X-Spam", "Yes", true),
                ("X-Spam-Status", "{Yes}, score={points}", false),
                ("X-Spamd-Bar", "{bar}", false),
                ("X-Rspamd-Action", "{action}", false),
                ("X-Spamd-Result", "default: {True} [{points} / {required}]", false),
            ],
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Headers {
    preset: Preset,
    /// Templates by name. An empty one leaves the preset's field out.
    all: BTreeMap<String, String>,
    spam: BTreeMap<String, String>,
}

/// What the templates can say of a message.
#[derive(Default)]
pub(super) struct Summary<'a> {
    pub(super) is_marked: bool,
    pub(super) verdict: &'a str,
    pub(super) points: f64,
    pub(super) required: f64,
    pub(super) tests: Vec<&'a str>,
}

impl Summary<'_> {
    fn value(&self, name: &str) -> Option<String> {
        let either = |yes: &str, no: &str| if self.is_marked { yes } else { no }.to_owned();
        let most = if self.is_marked { 50.0 } else { self.required - 1.0 };
        Some(match name {
            "YES" => either("YES", "NO"),
            "Yes" => either("Yes", "No"),
            "True" => either("True", "False"),
            "action" => either("add header", "no action"),
            "verdict" => self.verdict.to_owned(),
            "points" => format!("{:.1}", self.points),
            "required" => format!("{:.1}", self.required),
            "stars" => "*".repeat(self.points.min(most) as usize),
            "bar" if self.points >= 1.0 => "+".repeat(self.points.min(most) as usize),
            "bar" if self.points <= -1.0 => "-".repeat(-self.points as usize),
            "bar" => "/".into(),
            "tests" => self.tests.join(",\n\t"),
            _ => return None,
        })
    }

    /// None if it has an unknown name in braces.
    fn fill(&self, template: &str) -> Option<String> {
        let mut pieces = template.split('{');
        let mut filled = pieces.next()?.to_owned();
        for piece in pieces {
            let (name, rest) = piece.split_once('}')?;
            filled += &(self.value(name)? + rest);
        }
        Some(filled)
    }
}

impl Headers {
    pub fn validate(&self) -> Result<(), String> {
        for (name, template) in self.all.iter().chain(&self.spam) {
            let lower = name.to_ascii_lowercase();
            let is_plain = name.len() <= 60 && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
            if !is_plain || !lower.starts_with("x-") || lower.starts_with("x-siftline-") {
                return Err(format!("headers: {name:?} must be a name such as X-Spam, and not one of X-Siftline-*"));
            }
            if *template != plain(template, MAX_TEMPLATE_CHARS) || Summary::default().fill(template).is_none() {
                return Err(format!(
                    "headers: {name} may have up to {MAX_TEMPLATE_CHARS} ASCII characters, with {{YES}}, {{Yes}}, {{True}}, \
                     {{action}}, {{verdict}}, {{points}}, {{required}}, {{stars}}, {{bar}} and {{tests}} among them"
                ));
            }
        }
        Ok(())
    }

    fn layouts(&self) -> impl Iterator<Item = Layout<'_>> {
        let own = || {
            let tables = [(&self.all, false), (&self.spam, true)].into_iter();
            tables
                .flat_map(|(table, is_for_spam)| table.iter().map(move |(name, text)| (&**name, &**text, is_for_spam)))
        };
        let is_replaced = move |name: &str| own().any(|(other, ..)| other.eq_ignore_ascii_case(name));
        self.preset.layouts().iter().copied().filter(move |(name, ..)| !is_replaced(name)).chain(own())
    }

    /// Those of every field that a message could be given.
    pub(crate) fn names(&self) -> Vec<String> {
        self.layouts().filter(|(_, template, _)| !template.is_empty()).map(|(name, ..)| name.to_owned()).collect()
    }

    pub(super) fn fields(&self, summary: &Summary) -> Vec<NewField> {
        let wanted =
            self.layouts().filter(|(_, text, is_for_spam)| !text.is_empty() && (summary.is_marked || !is_for_spam));
        wanted.filter_map(|(name, template, _)| Some((name.to_owned().into(), summary.fill(template)?))).collect()
    }
}
