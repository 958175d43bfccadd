//! What can stop a transport.

use std::path::{Path, PathBuf};

use siftline_records::{DecodeError, Topic};

#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("the store in {path} failed: {cause}")]
    Store { path: PathBuf, cause: String, damaged: bool },
    #[error(
        "the store in {path} is damaged ({cause}): `siftline salvage` saves what it can, and keeps the damaged files"
    )]
    Damaged { path: PathBuf, cause: String },
    #[error("the store in {0} is in use by another process")]
    Locked(PathBuf),
    #[error("the store in {path} has layout version {found}, and this Siftline reads up to {known}: upgrade it")]
    NewerLayout { path: PathBuf, found: u8, known: u8 },
    #[error("the store in {0} must be migrated, and another process is using it: restart that with this Siftline")]
    EarlierLayout(PathBuf),
    #[error("cannot reach Kafka at {brokers}: {cause}")]
    Unreachable { brokers: String, cause: String },
    #[error("topic {0} does not exist: run `siftline topics create`")]
    MissingTopic(String),
    /// It may pass, so a worker starts again from its last commit.
    #[error("Kafka failed to {action}: {cause}")]
    Kafka { action: &'static str, cause: String },
    #[error("{0}")]
    Setting(String),
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("cannot {action}: {cause}")]
    Io { action: String, cause: String },
    #[error("{0} has a record that only a newer Siftline reads: {1}")]
    NewerRecord(String, DecodeError),
    /// It passes by itself.
    #[error("a console worker is still copying its part of {0}")]
    Behind(Topic),
    /// The step waits until a command releases its brake.
    #[error("{step} has failed on {count} records within a minute")]
    Braked { step: &'static str, count: u32 },
    /// The step waits until the clock is right, or no other worker is there to run it.
    #[error("this host's clock is wrong")]
    WrongClock,
    /// A stage could not open, or the process at the other end of a socket failed.
    #[error("{0}")]
    Stage(String),
    #[error("the pipeline has stopped")]
    Stopped,
}

impl Error {
    pub(crate) fn kafka<E: ToString>(action: &'static str) -> impl FnOnce(E) -> Self {
        move |cause| Self::Kafka { action, cause: cause.to_string() }
    }

    pub(crate) fn io(verb: &str, path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { action: format!("{verb} {}", path.display()), cause: cause.to_string() }
    }
}
