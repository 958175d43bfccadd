//! Something to be said, in no language yet.

use std::borrow::Cow;
use std::fmt;

use fluent_bundle::{FluentArgs, FluentValue};

#[derive(Debug, Clone, PartialEq)]
enum Argument {
    Text(String),
    /// A language can choose its plural by it.
    Count(u64),
}

/// A message's id, with its arguments. It displays in English.
#[derive(Debug, Clone, PartialEq)]
pub struct Phrase {
    pub(crate) id: Cow<'static, str>,
    arguments: Vec<(&'static str, Argument)>,
}

impl Phrase {
    pub fn new(id: impl Into<Cow<'static, str>>) -> Self {
        Self { id: id.into(), arguments: Vec::new() }
    }

    pub fn with(mut self, name: &'static str, text: impl ToString) -> Self {
        self.arguments.push((name, Argument::Text(text.to_string())));
        self
    }

    pub fn counting(mut self, name: &'static str, count: u64) -> Self {
        self.arguments.push((name, Argument::Count(count)));
        self
    }

    /// Whether there is such a message.
    pub fn is_known(&self) -> bool {
        crate::ENGLISH.has(&self.id)
    }

    pub(crate) fn arguments(&self) -> FluentArgs<'_> {
        let values = self.arguments.iter().map(|(name, argument)| match argument {
            Argument::Text(text) => (*name, FluentValue::from(text)),
            Argument::Count(count) => (*name, FluentValue::from(count)),
        });
        values.collect()
    }
}

impl From<&'static str> for Phrase {
    fn from(id: &'static str) -> Self {
        Self::new(id)
    }
}

impl fmt::Display for Phrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::ENGLISH.say(self))
    }
}
