//! The `workers` topic: each worker says every few seconds that it is alive.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Binary;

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
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Heartbeat {
    pub stages: Vec<String>,
    pub host: String,
    pub pid: u32,
    pub release: String,
    /// The parts that are not ready.
    pub waiting: Vec<String>,
    /// Only a classifier has one.
    pub model: Option<ModelSummary>,
}

impl Binary for Heartbeat {
    const KIND: &'static str = "a worker's";
}
