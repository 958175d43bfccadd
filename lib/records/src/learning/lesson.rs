//! What someone says that the model should believe about a message.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Address, Invalid, Order, PseudonymKey, Record, Sample};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Label {
    Ham,
    Spam,
}

impl Label {
    /// Of the log-odds of spam.
    pub fn sign(self) -> f32 {
        match self {
            Self::Ham => -1.0,
            Self::Spam => 1.0,
        }
    }

    pub fn other(self) -> Self {
        match self {
            Self::Ham => Self::Spam,
            Self::Spam => Self::Ham,
        }
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ham => "ham",
            Self::Spam => "spam",
        })
    }
}

/// What someone says of a message. `forget` takes back what was learnt from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Statement {
    Ham,
    Spam,
    Forget,
}

impl Statement {
    pub fn label(self) -> Option<Label> {
        match self {
            Self::Ham => Some(Label::Ham),
            Self::Spam => Some(Label::Spam),
            Self::Forget => None,
        }
    }
}

impl FromStr for Statement {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match &*text.trim().to_ascii_lowercase() {
            "ham" => Ok(Self::Ham),
            "spam" => Ok(Self::Spam),
            "forget" => Ok(Self::Forget),
            _ => Err(Invalid::new(text, "spam, ham or forget")),
        }
    }
}

impl From<Label> for Statement {
    fn from(label: Label) -> Self {
        match label {
            Label::Ham => Self::Ham,
            Label::Spam => Self::Spam,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Teacher {
    Operator,
    User(Address),
    Trap,
    /// Siftline itself, on evidence such as a trusted sender.
    Automatic,
    /// The filter that Siftline is to replace.
    OldFilter,
}

impl Teacher {
    pub fn named_by(&self, key: &PseudonymKey) -> Self {
        if let Self::User(user) = self { Self::User(key.name(user)) } else { self.clone() }
    }
}

/// A lesson replaces its teacher's earlier one about the same digest, so a repeat changes nothing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lesson {
    pub teacher: Teacher,
    pub statement: Statement,
    pub sample: Sample,
}

impl Lesson {
    pub fn into_record(self) -> Record {
        Order::Learn(self.into()).to_record()
    }
}
