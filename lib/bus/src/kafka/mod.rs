//! The Kafka transport.
//!
//! A step without state delivers at least once: its offsets move only when its outputs are acknowledged. A step with
//! state takes effect exactly once: its outputs, its state and its place in the input are one transaction.

mod admin;
mod brake;
pub(crate) mod client;
mod config;
mod feed;
mod following;
mod heartbeats;
mod outlet;
mod running;
mod shards;
mod stateful;
mod stateless;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use rdkafka::client::Client;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::KafkaError;
use rdkafka::{ClientConfig, ClientContext};
use siftline_neighbours::{Kind, Neighbour};
use siftline_records::Topic;

pub use self::admin::changes::TopicChange;
pub use self::admin::checks::Findings;
pub use self::admin::creation::Created;
pub use self::client::offsets::LagMeter;
pub(crate) use self::client::writer::Receipt;
pub use self::config::Config;
pub use self::following::caches::FollowedTopics;
pub use self::following::content::ContentReader;
pub use self::following::unreadable::RecordCheck;
pub use self::heartbeats::{HeartbeatReader, HeartbeatWriter};
pub(crate) use self::stateless::inlet::Caller;
use crate::{Error, Retention};

/// A cluster that answered, with the topics that it had then.
#[derive(Clone)]
pub struct Cluster {
    brokers: String,
    config: Config,
    retention: Retention,
    id: String,
    /// Those that answered, and those that hold a replica of any topic.
    broker_count: usize,
    /// The fewest that a partition has, by the topic's full name.
    replicas: Arc<HashMap<String, usize>>,
    record_check: RecordCheck,
    shared: Arc<Shared>,
    /// For asking about offsets.
    probe: Arc<BaseConsumer<LastError>>,
}

/// What all of a process's threads know of the cluster.
#[derive(Default)]
struct Shared {
    /// By full name.
    partitions: RwLock<HashMap<String, u32>>,
    topic_ids: RwLock<HashMap<Topic, u128>>,
    /// When the brokers were last asked for those, and what came of it.
    refreshed: Mutex<Option<(Instant, Result<(), Error>)>>,
    control: Mutex<Option<Arc<admin::control::Notes>>>,
    /// Of the topics that this process follows, once they have caught up.
    caches: following::caches::Caches,
    inlet: stateless::inlet::Inlet,
    gaps: Mutex<admin::expiry::Gaps>,
    /// The stages that this worker leaves to others while its clock is wrong.
    left_to_others: RwLock<Vec<String>>,
}

/// Keeps the client's last complaint about a broker, which says more than the time-out that follows it.
#[derive(Default)]
struct LastError(Mutex<Option<String>>);

impl ClientContext for LastError {
    /// A failure to connect is one error, which names the cause. After that, the other clients warn of the same things.
    fn log(&self, _: RDKafkaLogLevel, _: &str, text: &str) {
        tracing::debug!("Kafka: {text}");
    }

    fn error(&self, _: KafkaError, reason: &str) {
        if !reason.contains("brokers are down") {
            *self.0.lock() = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for LastError {}

impl Cluster {
    pub fn connect(brokers: &str, config: &Config, retention: &Retention) -> Result<Self, Error> {
        let probe: BaseConsumer<LastError> = config
            .client(brokers, &[("isolation.level", "read_uncommitted")])
            .create_with_context(LastError::default())
            .map_err(config::refused)?;
        let metadata = probe.fetch_metadata(None, config.timeout).map_err(|error| {
            (0..100).for_each(|_| drop(probe.poll(Duration::ZERO)));
            let cause = probe.context().0.lock().take().unwrap_or_else(|| error.to_string());
            Error::Unreachable { brokers: brokers.to_owned(), cause }
        })?;
        let partitions =
            metadata.topics().iter().map(|topic| (topic.name().to_owned(), topic.partitions().len() as u32));
        let all_partitions = metadata.topics().iter().flat_map(|topic| topic.partitions());
        let mut broker_ids: HashSet<_> = all_partitions.flat_map(|partition| partition.replicas()).copied().collect();
        broker_ids.extend(metadata.brokers().iter().map(|broker| broker.id()));
        let replicas = metadata.topics().iter().filter_map(|topic| {
            Some((topic.name().to_owned(), topic.partitions().iter().map(|one| one.replicas().len()).min()?))
        });
        Ok(Self {
            brokers: brokers.to_owned(),
            config: config.clone(),
            retention: retention.clone(),
            id: probe.client().fetch_cluster_id(config.timeout).unwrap_or_default(),
            broker_count: broker_ids.len(),
            replicas: Arc::new(replicas.collect()),
            record_check: |_, _, _| Ok(()),
            shared: Arc::new(Shared { partitions: RwLock::new(partitions.collect()), ..Shared::default() }),
            probe: Arc::new(probe),
        })
    }

    /// Records of compacted topics that fail this check are passed over.
    pub fn checking(self, record_check: RecordCheck) -> Self {
        Self { record_check, ..self }
    }

    /// Fails on the first topic that is missing.
    pub fn require_topics(&self) -> Result<(), Error> {
        Topic::ALL.into_iter().try_for_each(|topic| self.partitions(topic).map(drop))
    }

    fn neighbour(&self) -> Arc<Neighbour> {
        Neighbour::named(Kind::Kafka, format!("Kafka at {}", self.brokers))
    }

    fn name(&self, topic: Topic) -> String {
        format!("{}{topic}", self.config.prefix)
    }

    fn partitions(&self, topic: Topic) -> Result<u32, Error> {
        let name = self.name(topic);
        let count = self.shared.partitions.read().get(&name).copied();
        count.filter(|count| *count > 0).ok_or(Error::MissingTopic(name))
    }

    /// Asks the brokers, since a topic can grow.
    fn recount_partitions(&self, topic: Topic) -> Result<u32, Error> {
        self.recount_partitions_by(self.probe.client(), topic)
    }

    /// The same through this client, which then knows of the new partitions too.
    fn recount_partitions_by<C: ClientContext>(&self, client: &Client<C>, topic: Topic) -> Result<u32, Error> {
        let name = self.name(topic);
        let metadata =
            client.fetch_metadata(Some(&name), self.config.timeout).map_err(Error::kafka("describe a topic"))?;
        let count = metadata.topics().first().map_or(0, |topic| topic.partitions().len() as u32);
        if count == 0 {
            return Err(Error::kafka("describe a topic")(format!("no answer about {name}")));
        }
        // A broker can be a moment behind another.
        self.shared.partitions.write().entry(name).and_modify(|known| *known = count.max(*known));
        Ok(count)
    }

    fn client(&self, settings: &[(&str, &str)]) -> ClientConfig {
        self.config.client(&self.brokers, settings)
    }
}
