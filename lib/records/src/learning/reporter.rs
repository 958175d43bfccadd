//! The `reporters` topic: how far each user's reports are believed.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Binary;

/// The operator's word on a reporter, which overrides their reputation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mark {
    Trusted,
    Ignored,
}

/// Keyed by address.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Reporter {
    pub mark: Option<Mark>,
    /// Of their first report.
    pub since: Option<Timestamp>,
    /// Reports that reached the shared model: in all, and on the day of the last one.
    pub reports: u64,
    pub today: (Timestamp, u32),
    /// Reports that were borne out, and that were not. Older ones count for less.
    pub agreed: f32,
    pub disagreed: f32,
}

impl Binary for Reporter {
    const KIND: &'static str = "a reporter";
}
