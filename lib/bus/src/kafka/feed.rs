//! A step's input: its share of a topic, as a member of the step's consumer group.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::KafkaError;
use rdkafka::{ClientContext, Offset, TopicPartitionList};
use siftline_records::{Position, Record, Step};

use super::{Cluster, config, reader};
use crate::stop::TICK;
use crate::{Error, Stop};

const MAX_BATCH_BYTES: usize = 16 << 20;
const BACKGROUND_NICENESS: i32 = 10;

/// The least time between a step's batches. A transaction costs the broker as much as hundreds of records, so the steps
/// that see all mail, and that no verdict waits for, let their input gather.
fn gathering(step: Step) -> Duration {
    Duration::from_millis(match step {
        Step::Judge => 250,
        Step::Track | Step::Count | Step::Total | Step::Index => 500,
        _ => 0,
    })
}

pub(super) enum Change {
    Assigned(Vec<u32>),
    Revoked(Vec<u32>),
}

#[derive(Default)]
struct Rebalances(Mutex<Vec<Change>>);

impl ClientContext for Rebalances {
    fn error(&self, _: KafkaError, reason: &str) {
        tracing::warn!("Kafka: {reason}");
    }
}

impl ConsumerContext for Rebalances {
    fn post_rebalance(&self, _: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        let numbers =
            |list: &TopicPartitionList| list.elements().iter().map(|entry| entry.partition() as u32).collect();
        match rebalance {
            Rebalance::Assign(list) => self.0.lock().push(Change::Assigned(numbers(list))),
            Rebalance::Revoke(list) => self.0.lock().push(Change::Revoked(numbers(list))),
            Rebalance::Error(error) => tracing::warn!("Kafka: {error}"),
        }
    }
}

pub(super) struct Feed {
    consumer: BaseConsumer<Rebalances>,
    topic: String,
    gathering: Duration,
    /// When the last batch was handed over.
    filled: Instant,
    /// Read but not yet taken. A revoked partition's records are dropped from it.
    pub(super) backlog: VecDeque<(Record, Position)>,
    /// For the step to act on before it takes more records.
    pub(super) changes: Vec<Change>,
}

impl Feed {
    pub(super) fn join(cluster: &Cluster, step: Step) -> Result<Self, Error> {
        // So that their bursts do not hold up verdicts on the same host. On Linux it is for this thread, and those that it starts.
        if cfg!(target_os = "linux") && !gathering(step).is_zero() {
            let _ = rustix::process::setpriority_process(None, BACKGROUND_NICENESS);
        }
        let group = cluster.group(step);
        let session = cluster.config.session_timeout.as_millis();
        let timeout = session.to_string();
        let heartbeat = (session / 3).min(1000).to_string();
        let settings = [
            ("group.id", group.as_str()),
            ("partition.assignment.strategy", "cooperative-sticky"),
            ("session.timeout.ms", &timeout),
            ("heartbeat.interval.ms", &heartbeat),
            ("auto.commit.interval.ms", "1000"),
            // Loading a partition's state, or rebuilding the model, can take hours.
            ("max.poll.interval.ms", if step.state().is_some() { "86400000" } else { "300000" }),
            ("fetch.min.bytes", if gathering(step).is_zero() { "1" } else { "1000000" }),
        ];
        let consumer: BaseConsumer<_> = cluster
            .client(&[&reader::SETTINGS[..], &settings].concat())
            .create_with_context(Rebalances::default())
            .map_err(config::refused)?;
        let topic = cluster.name(step.input());
        consumer.subscribe(&[&topic]).map_err(Error::kafka("subscribe"))?;
        Ok(Self {
            consumer,
            topic,
            gathering: gathering(step),
            filled: Instant::now(),
            backlog: VecDeque::new(),
            changes: Vec::new(),
        })
    }

    /// Reads what has arrived into the backlog, up to `most`. It waits a moment only if there is nothing to do.
    pub(super) fn fill(&mut self, most: usize) -> Result<(), Error> {
        let mut bytes: usize = self.backlog.iter().map(|(record, _)| record.value.len()).sum();
        while self.backlog.len() < most && bytes < MAX_BATCH_BYTES {
            match self.poll(if self.backlog.is_empty() { TICK } else { Duration::ZERO })? {
                Some(length) => bytes += length,
                None if self.backlog.is_empty() => return Ok(()),
                None if self.filled.elapsed() < self.gathering => std::thread::sleep(TICK / 2),
                None => break,
            }
        }
        self.filled = Instant::now();
        Ok(())
    }

    /// Reads nothing for a while, yet stays in the group.
    pub(super) fn pause(&mut self, duration: Duration, stop: &Stop) -> Result<(), Error> {
        let until = Instant::now() + duration;
        let assignment = |feed: &Self| feed.consumer.assignment().map_err(Error::kafka("list the assignment"));
        // A partition that is revoked while paused would still be paused if it came back.
        let mut paused = TopicPartitionList::new();
        while Instant::now() < until && !stop.requested() {
            for entry in assignment(self)?.elements() {
                if paused.find_partition(&self.topic, entry.partition()).is_none() {
                    paused.add_partition(&self.topic, entry.partition());
                }
            }
            self.consumer.pause(&paused).map_err(Error::kafka("pause"))?;
            self.poll(TICK)?;
        }
        self.consumer.resume(&paused).map_err(Error::kafka("resume"))
    }

    /// Returns the length of the record read, if one was.
    fn poll(&mut self, timeout: Duration) -> Result<Option<usize>, Error> {
        let read = match self.consumer.poll(timeout) {
            Some(Ok(message)) => Some(reader::detach(&message)),
            Some(Err(error @ KafkaError::MessageConsumptionFatal(_))) => return Err(Error::kafka("read")(error)),
            Some(Err(error)) => {
                tracing::warn!("reading {}: {error}", self.topic);
                None
            }
            None => None,
        };
        for change in self.consumer.context().0.lock().drain(..) {
            if let Change::Revoked(partitions) = &change {
                self.backlog.retain(|(_, position)| !partitions.contains(&position.partition));
            }
            self.changes.push(change);
        }
        let length = read.as_ref().map(|(record, _)| record.value.len());
        self.backlog.extend(read);
        Ok(length)
    }

    /// Marks all that has been read as finished, with the markers that end transactions. They would show as lag.
    pub(super) fn finish_all(&self) {
        for entry in self.consumer.position().unwrap_or_default().elements() {
            if let Offset::Offset(offset) = entry.offset() {
                self.finish(entry.partition() as u32, offset);
            }
        }
    }

    /// Marks all before `offset` as finished. If the partition has gone, its new owner repeats that work.
    pub(super) fn finish(&self, partition: u32, offset: i64) {
        let mut list = TopicPartitionList::new();
        let added = list.add_partition_offset(&self.topic, partition as i32, Offset::Offset(offset));
        if let Err(error) = added.and_then(|()| self.consumer.store_offsets(&list)) {
            tracing::debug!("offset of {} partition {partition} not stored: {error}", self.topic);
        }
    }
}
