//! Passes librdkafka's own warnings on to the log.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::KafkaError;

/// A process has many clients, and each complains of every attempt to reach a broker that is down.
const PAUSE: Duration = Duration::from_secs(10);

/// Logs at most one line of each kind in each [`PAUSE`].
pub(crate) fn warn(kind: &str, text: &str) {
    static LAST: LazyLock<Mutex<HashMap<String, Instant>>> = LazyLock::new(Mutex::default);
    let mut last = LAST.lock();
    // Every client is given the operator's properties, and says which of them are not for its kind.
    if kind == "CONFWARN" || last.get(kind).is_some_and(|time| time.elapsed() < PAUSE) {
        return tracing::debug!("Kafka: {text}");
    }
    last.insert(kind.to_owned(), Instant::now());
    tracing::warn!("Kafka: {text}");
}

/// For a client that needs no context of its own.
pub(crate) struct Logging;

impl ClientContext for Logging {
    fn log(&self, _: RDKafkaLogLevel, kind: &str, text: &str) {
        warn(kind, text);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        if !matches!(error.rdkafka_error_code(), Some(rdkafka::error::RDKafkaErrorCode::PartitionEOF)) {
            warn("FAIL", reason);
        }
    }
}

impl ConsumerContext for Logging {}
