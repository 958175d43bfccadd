//! The `[kafka]` section.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use serde::{Deserialize, Serialize};

use crate::Error;

/// Properties that Siftline's guarantees rest on.
const RESERVED: [&str; 16] = [
    "acks",
    "allow.auto.create.topics",
    "auto.offset.reset",
    "bootstrap.servers",
    "enable.auto.commit",
    "enable.auto.offset.store",
    "enable.idempotence",
    "enable.partition.eof",
    "group.id",
    "isolation.level",
    "partitioner",
    "transactional.id",
    // librdkafka's other names for some of those, and one that would hide acknowledgements.
    "auto.commit.enable",
    "delivery.report.only.error",
    "metadata.broker.list",
    "request.required.acks",
];

/// librdkafka takes a topic's property with or without `topic.` before it.
fn is_reserved(name: &str) -> bool {
    RESERVED.contains(&name.strip_prefix("topic.").unwrap_or(name))
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub prefix: String,
    pub partitions: u32,
    /// 0 is three, or as many as there are brokers.
    pub replicas: u16,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub session_timeout: Duration,
    pub set_aside_newer: bool,
    pub properties: BTreeMap<String, String>,
    /// The binary reads each of these into `properties`.
    pub property_files: BTreeMap<String, PathBuf>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            prefix: "siftline.".into(),
            partitions: 8,
            replicas: 0,
            timeout: Duration::from_secs(5),
            session_timeout: Duration::from_secs(10),
            set_aside_newer: false,
            properties: BTreeMap::new(),
            property_files: BTreeMap::new(),
        }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        if self.prefix.len() > 200 || !self.prefix.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b)) {
            return Err("kafka.prefix may have up to 200 letters, digits, dots, hyphens and underscores".into());
        }
        if !(1..=10_000).contains(&self.partitions) {
            return Err("kafka.partitions must be from 1 to 10000".into());
        }
        for (name, value) in [("timeout", self.timeout), ("session_timeout", self.session_timeout)] {
            if !(1..=300).contains(&value.as_secs()) {
                return Err(format!("kafka.{name} must be from 1 second to 5 minutes"));
            }
        }
        if let Some(name) = self.properties.keys().find(|name| is_reserved(name)) {
            return Err(format!("kafka.properties: {name} is set by Siftline"));
        }
        if self.properties.is_empty() {
            return Ok(());
        }
        self.client("", &[]).create_native_config().map(drop).map_err(|error| refused(error).to_string())
    }

    /// Whether groups use the protocol of KIP-848.
    pub(super) fn has_consumer_protocol(&self) -> bool {
        self.properties.get("group.protocol").is_some_and(|protocol| protocol.trim().eq_ignore_ascii_case("consumer"))
    }

    /// The operator's properties come last, and so win.
    pub(super) fn client(&self, brokers: &str, settings: &[(&str, &str)]) -> ClientConfig {
        let timeout = self.timeout.as_millis().to_string();
        let shared = [
            ("bootstrap.servers", brokers),
            ("client.id", "siftline"),
            ("allow.auto.create.topics", "false"),
            ("socket.nagle.disable", "true"),
            // A broker that is cut off closes no connection, and its clients would wait a minute before they asked another.
            ("socket.timeout.ms", &timeout),
            ("socket.connection.setup.timeout.ms", &timeout),
            // While every broker is down, each client tries again after half of this, however long the outage is.
            ("reconnect.backoff.ms", "500"),
            ("reconnect.backoff.max.ms", "2000"),
            ("retry.backoff.ms", "20"),
            // New partitions come into use within this time.
            ("topic.metadata.refresh.interval.ms", "10000"),
            ("metadata.max.age.ms", "900000"),
        ];
        let operator = self.properties.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let all = shared.into_iter().chain(settings.iter().copied()).chain(operator);
        let mut client: ClientConfig = all.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        client.set_log_level(RDKafkaLogLevel::Warning);
        client
    }
}

/// Leaves out the value, which may be a password.
pub(super) fn refused(error: KafkaError) -> Error {
    Error::Setting(match error {
        KafkaError::ClientConfig(_, cause, ..) => format!("kafka.properties: {cause}"),
        other => format!("kafka.properties: {other}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reserved_property_is_refused_under_any_name() {
        let with = |name: &str| Config { properties: [(name.into(), "1".into())].into(), ..Config::default() };
        for name in ["request.required.acks", "topic.acks", "topic.auto.offset.reset", "delivery.report.only.error"] {
            assert_eq!(with(name).validate(), Err(format!("kafka.properties: {name} is set by Siftline")));
        }
        assert_eq!(with("linger.ms").client("", &[]).get("linger.ms"), Some("1"));
    }
}
