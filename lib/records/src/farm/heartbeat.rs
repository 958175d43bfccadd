//! The `workers` topic: each worker says every few seconds that it is alive.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Binary, Upgrade};

/// A shared model, as one process has it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ModelSummary {
    pub revision: u64,
    /// None until it has learnt something.
    pub changed: Option<Timestamp>,
    pub bytes: u64,
    /// By [`Label`](crate::Label).
    pub messages: [f64; 2],
    /// It takes a pass over the whole model, so a worker gives it only while the model is at rest.
    pub checksum: Option<u64>,
}

/// Its key is unique to the process. A record with no value says that the worker has stopped.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Heartbeat {
    pub stages: Vec<String>,
    pub host: String,
    pub pid: u32,
    pub release: String,
    /// See [`Self::FORMAT`].
    pub format: u8,
    /// The parts that are not ready.
    pub waiting: Vec<String>,
    /// Only a classifier has one.
    pub model: Option<ModelSummary>,
    /// By how many seconds its clock is ahead of the brokers', if that is known.
    pub clock_error: Option<i64>,
    /// A line for each of its neighbours that is failing.
    pub failing: Vec<String>,
}

impl Heartbeat {
    /// It rises with each release that changes any record. Workers can share a farm only if they have the same.
    pub const FORMAT: u8 = 3;
    /// In seconds. Kerberos allows as much.
    const MAX_CLOCK_ERROR: i64 = 300;

    pub fn has_right_clock(&self) -> bool {
        self.clock_error.is_some_and(|error| error.abs() <= Self::MAX_CLOCK_ERROR)
    }

    /// None unless its clock is known to be wrong.
    pub fn clock_fault(&self) -> Option<String> {
        let error = self.clock_error.filter(|_| !self.has_right_clock())?;
        let side = if error > 0 { "ahead of" } else { "behind" };
        Some(format!("the clock of {} is {} minutes {side} the brokers'", self.host, (error.abs() + 30) / 60))
    }

    /// None unless it writes other records than this program does.
    pub fn format_fault(&self) -> Option<String> {
        let Self { stages, host, release, format, .. } = self;
        (*format != Self::FORMAT).then(|| {
            format!(
                "a worker ({}) on {host} runs release {release}, with format {format}, and this Siftline has format {}",
                stages.join(", "),
                Self::FORMAT
            )
        })
    }

    pub fn has_the_time_of(&self, other: &Self) -> bool {
        self.clock_error.zip(other.clock_error).is_some_and(|(a, b)| (a - b).abs() <= Self::MAX_CLOCK_ERROR)
    }
}

#[derive(Deserialize)]
struct HeartbeatV1 {
    stages: Vec<String>,
    host: String,
    pid: u32,
    release: String,
    waiting: Vec<String>,
    model: Option<ModelSummary>,
}

impl From<HeartbeatV1> for Heartbeat {
    fn from(HeartbeatV1 { stages, host, pid, release, waiting, model }: HeartbeatV1) -> Self {
        let format = if release == "0.1.0" { 1 } else { 2 };
        Self { stages, host, pid, release, format, waiting, model, ..Self::default() }
    }
}

impl Binary for Heartbeat {
    const KIND: &'static str = "a worker's";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<HeartbeatV1>];
}
