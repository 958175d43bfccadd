//! The `lessons` topic: what the model is to believe about a message.

use std::fmt;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, Record, Sample};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Label {
    Ham,
    Spam,
}

impl Label {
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
}

/// A lesson replaces any earlier one about the same digest, so a repeat changes nothing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lesson {
    pub time: Timestamp,
    pub teacher: Teacher,
    pub statement: Statement,
    pub sample: Sample,
}

impl Lesson {
    pub fn to_record(&self) -> Record {
        Record::new(self.sample.digest.to_string(), self.encode())
    }
}

impl Binary for Lesson {
    const KIND: &'static str = "a lesson";
}
