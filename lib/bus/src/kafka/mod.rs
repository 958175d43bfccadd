//! The Kafka transport.
//!
//! A step without state delivers at least once: its offsets move only when its outputs are acknowledged. A step with
//! state takes effect exactly once: its outputs, its state and its place in the input are one transaction.

mod cache;
mod caches;
pub(crate) mod chunk;
mod config;
mod content;
mod dead_letters;
mod feed;
mod heartbeats;
mod input;
mod lane;
mod mirror;
mod offsets;
mod outlet;
mod partitioner;
mod pool;
mod reader;
mod replica;
mod restore;
mod seeker;
mod stateful;
mod stateless;
mod topic_changes;
mod topics;
mod transactions;
mod writer;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use rdkafka::client::Client;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::KafkaError;
use rdkafka::{ClientConfig, ClientContext};
use siftline_records::Topic;

pub use self::caches::CurrentCaches;
pub use self::config::Config;
pub use self::heartbeats::HeartbeatWriter;
pub use self::offsets::LagMeter;
pub use self::topic_changes::TopicChange;
use crate::{Error, Plan, Retention, Stop, health, metrics};

const RESTART_PAUSE: Duration = Duration::from_secs(1);

/// A cluster that answered, with the topics that it had then.
#[derive(Clone)]
pub struct Cluster {
    brokers: String,
    config: Config,
    retention: Retention,
    id: String,
    broker_count: usize,
    /// By full name.
    partitions: Arc<RwLock<HashMap<String, u32>>>,
    /// Of the topics that this process follows, once they have caught up.
    caches: Arc<caches::Caches>,
    /// For asking about offsets.
    probe: Arc<BaseConsumer<LastError>>,
}

/// Keeps the client's last complaint about a broker, which says more than the time-out that follows it.
#[derive(Default)]
struct LastError(Mutex<Option<String>>);

impl ClientContext for LastError {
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
        Ok(Self {
            brokers: brokers.to_owned(),
            config: config.clone(),
            retention: retention.clone(),
            id: probe.client().fetch_cluster_id(config.timeout).unwrap_or_default(),
            broker_count: metadata.brokers().len(),
            partitions: Arc::new(RwLock::new(partitions.collect())),
            caches: Arc::default(),
            probe: Arc::new(probe),
        })
    }

    /// Fails on the first of Siftline's topics that is missing.
    pub fn require_topics(&self) -> Result<(), Error> {
        Topic::ALL.into_iter().try_for_each(|topic| self.partitions(topic).map(drop))
    }

    fn name(&self, topic: Topic) -> String {
        format!("{}{topic}", self.config.prefix)
    }

    fn partitions(&self, topic: Topic) -> Result<u32, Error> {
        let name = self.name(topic);
        let count = self.partitions.read().get(&name).copied();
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
        self.partitions.write().entry(name).and_modify(|known| *known = count.max(*known));
        Ok(count)
    }

    fn client(&self, settings: &[(&str, &str)]) -> ClientConfig {
        self.config.client(&self.brokers, settings)
    }

    /// Runs one step until `stop`, or until a failure that starting again would not cure.
    pub fn run(&self, plan: &Plan, data: &Path, stop: &Stop) -> Result<(), Error> {
        let name = plan.step.name();
        match plan.step.state() {
            None => persist(name, stop, || stateless::run(self, plan, stop)),
            Some(state) => {
                if self.partitions(state)? < self.partitions(plan.step.input())? || state.fixed_partitions().is_some() {
                    self.check_partitions(state).map_or(Ok(()), |fault| Err(Error::Setting(fault)))?;
                }
                let slot = cache::Slot::claim(data, name)?;
                persist(name, stop, || slot.with_store(self, |store| stateful::run(self, plan, &slot, store, stop)))
            }
        }
    }

    /// Runs a step with no state and no transactions, whichever it is: to measure what Kafka alone can do.
    pub fn relay(&self, plan: &Plan, stop: &Stop) -> Result<(), Error> {
        stateless::run(self, plan, stop)
    }
}

/// Starts `work` again after each failure that may pass.
fn persist(name: &'static str, stop: &Stop, mut work: impl FnMut() -> Result<(), Error>) -> Result<(), Error> {
    let restarts = metrics::restarts(name);
    while !stop.requested() {
        match work() {
            Ok(()) | Err(Error::Stopped) => break,
            Err(error @ (Error::Kafka { .. } | Error::Store { damaged: true, .. })) => {
                health::set_ready(name, false);
                restarts.add(1);
                tracing::warn!("{name} starts again from its last commit: {error}");
                stop.sleep(RESTART_PAUSE);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
