//! The `feedback` topic, and a report on its way to the judge.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Address, Json, MessageId, Sample, Statement, Version};

/// A user's report about a message that Siftline has seen.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Feedback {
    #[serde(default)]
    pub version: Version,
    /// The `id` of the message's verdict.
    pub id: MessageId,
    /// Who reports it.
    pub user: Address,
    pub label: Statement,
}

impl Json for Feedback {
    const KIND: &'static str = "a feedback";
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Report {
    ById(Feedback),
    ByMessage { user: Address, statement: Statement, sample: Box<Sample> },
}
