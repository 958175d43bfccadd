//! Writes and reads records through librdkafka. It knows nothing of steps.

pub(crate) mod chunk;
pub(crate) mod log;
pub(crate) mod native_admin;
pub(crate) mod offsets;
pub(crate) mod partitioner;
pub(crate) mod reader;
pub(crate) mod seeker;
pub(crate) mod writer;
