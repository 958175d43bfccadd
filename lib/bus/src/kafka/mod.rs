//! The Kafka transport.
//!
//! A step without state delivers at least once: its offsets move only when its outputs are acknowledged. A step with
//! state takes effect exactly once: its outputs, its state and its place in the input are one transaction.

mod cache;
pub(crate) mod chunk;
mod config;
mod dead_letters;
mod feed;
mod heartbeats;
mod mirror;
mod offsets;
mod outlet;
mod reader;
mod replica;
mod restore;
mod stateful;
mod stateless;
mod topics;
mod writer;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::KafkaError;
use rdkafka::{ClientConfig, ClientContext};
use siftline_records::Topic;

pub use self::config::Config;
pub use self::heartbeats::HeartbeatWriter;
pub use self::offsets::LagMeter;
use crate::store::Store;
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
    partitions: Arc<HashMap<String, u32>>,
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
            partitions: Arc::new(partitions.collect()),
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
        self.partitions.get(&name).copied().filter(|count| *count > 0).ok_or(Error::MissingTopic(name))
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
                self.check_partitions(state).map_or(Ok(()), |fault| Err(Error::Setting(fault)))?;
                self.persist_with_cache(name, data, stop, |store| stateful::run(self, plan, store, stop))
            }
        }
    }

    /// Runs a step with no state and no transactions, whichever it is: to measure what Kafka alone can do.
    pub fn relay(&self, plan: &Plan, stop: &Stop) -> Result<(), Error> {
        stateless::run(self, plan, stop)
    }

    fn persist_with_cache(
        &self,
        name: &'static str,
        data: &Path,
        stop: &Stop,
        mut work: impl FnMut(&Arc<Store>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let slot = cache::Slot::claim(data, name)?;
        persist(name, stop, || slot.with_store(self, &mut work))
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

fn in_parallel<T: Send, R: Send>(
    items: impl Iterator<Item = T>,
    work: impl Fn(T) -> Result<R, Error> + Sync,
) -> Result<Vec<R>, Error> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = items.map(|item| scope.spawn(|| work(item))).collect();
        let results: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
        results
            .into_iter()
            .map(|result| result.unwrap_or_else(|_| Err(Error::Stage("a step panicked".into()))))
            .collect()
    })
}
