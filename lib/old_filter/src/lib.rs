//! Reads the verdict of the filter that Siftline is to replace, from the fields that it has left in a message.

mod formats;
mod provenance;

use serde::{Deserialize, Serialize};
use siftline_records::{Label, Networks, OldVerdict};

pub use self::provenance::Delivery;

/// A name, and a value that may still be folded.
pub type Field<'a> = (&'a str, &'a [u8]);

/// The `[old_filter]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub learn: bool,
    pub ham_margin: f64,
    pub spam_margin: f64,
    pub networks: Networks,
    pub stripped_at_entry: bool,
    /// 0 leaves it to the field.
    pub threshold: f64,
    pub field: String,
    pub score_after: String,
    pub spam_word: String,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            learn: false,
            ham_margin: 4.0,
            spam_margin: 2.0,
            networks: Networks::default(),
            stripped_at_entry: false,
            threshold: 0.0,
            field: String::new(),
            score_after: String::new(),
            spam_word: String::new(),
        }
    }
}

/// Why a message has no verdict of the old filter's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lack {
    NoField,
    /// A stranger could have written it.
    Unproven,
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        let is_name = self.field.bytes().all(|byte| byte.is_ascii_graphic() && byte != b':');
        let is_described = !self.score_after.is_empty() || !self.spam_word.is_empty();
        let rules = [
            (
                [self.ham_margin, self.spam_margin, self.threshold].iter().all(|one| (0.0..=1e6).contains(one)),
                "ham_margin, spam_margin and threshold cannot be below 0",
            ),
            (is_name, "field must be a field's name, such as X-Acme-Result"),
            (!self.field.is_empty() || !is_described, "field must name the field that score_after or spam_word is in"),
            (
                self.field.is_empty() || self.threshold > 0.0 || !self.spam_word.is_empty(),
                "field needs old_filter.threshold or old_filter.spam_word",
            ),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err(format!("old_filter.{fault}")))
    }

    /// `fields` are the whole header, in order.
    pub fn read(&self, fields: &[Field], delivery: &Delivery) -> Result<OldVerdict, Lack> {
        let own = provenance::own_fields(self, fields, delivery);
        formats::verdict(self, &own).ok_or_else(|| match formats::verdict(self, fields) {
            Some(_) => Lack::Unproven,
            None => Lack::NoField,
        })
    }

    /// Its label, if it was sure enough of that to learn from.
    pub fn sure_label(&self, verdict: OldVerdict) -> Option<Label> {
        let needed = if verdict.label == Label::Spam { self.spam_margin } else { self.ham_margin };
        (verdict.margin() >= needed).then_some(verdict.label)
    }
}

/// The first of that name, as text.
fn value(fields: &[Field], name: &str) -> Option<String> {
    let (_, value) = fields.iter().find(|(own, _)| own.eq_ignore_ascii_case(name))?;
    Some(String::from_utf8_lossy(value[..value.len().min(1000)].trim_ascii()).into_owned())
}

#[cfg(test)]
mod tests;
