//! A step's input: its share of a topic, as a member of the step's consumer group.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::KafkaError;
use rdkafka::message::{BorrowedMessage, Headers as _};
use rdkafka::{ClientContext, Message, Offset, TopicPartitionList};
use siftline_records::{Headers, Position, Record, Step};

use super::{Cluster, config, reader};
use crate::stop::TICK;
use crate::{Error, Stop};

const MAX_BATCH_BYTES: usize = 16 << 20;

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
    /// Read but not yet taken. A revoked partition's records are dropped from it.
    pub(super) backlog: VecDeque<(Record, Position)>,
    /// For the step to act on before it takes more records.
    pub(super) changes: Vec<Change>,
}

impl Feed {
    pub(super) fn join(cluster: &Cluster, step: Step) -> Result<Self, Error> {
        let group = format!("{}{}", cluster.config.prefix, step.name());
        let session = cluster.config.session_timeout.as_millis();
        let (timeout, heartbeat) = (session.to_string(), (session / 3).min(1000).to_string());
        let settings = [
            ("group.id", group.as_str()),
            ("partition.assignment.strategy", "cooperative-sticky"),
            ("session.timeout.ms", &timeout),
            ("heartbeat.interval.ms", &heartbeat),
            ("auto.commit.interval.ms", "1000"),
            // A rebuild of the model is one record's work.
            ("max.poll.interval.ms", if step == Step::Train { "86400000" } else { "300000" }),
        ];
        let consumer: BaseConsumer<_> = cluster
            .client(&[&reader::SETTINGS[..], &settings].concat())
            .create_with_context(Rebalances::default())
            .map_err(config::refused)?;
        let topic = cluster.name(step.input());
        consumer.subscribe(&[&topic]).map_err(Error::kafka("subscribe"))?;
        Ok(Self { consumer, topic, backlog: VecDeque::new(), changes: Vec::new() })
    }

    /// Reads what has arrived into the backlog, up to `most`. It waits a moment only if there is nothing to do.
    pub(super) fn fill(&mut self, most: usize) -> Result<(), Error> {
        let mut bytes: usize = self.backlog.iter().map(|(record, _)| record.value.len()).sum();
        while self.backlog.len() < most && bytes < MAX_BATCH_BYTES {
            match self.poll(if self.backlog.is_empty() { TICK } else { Duration::ZERO })? {
                Some(length) => bytes += length,
                None => break,
            }
        }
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
            Some(Ok(message)) => Some(detach(&message)),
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

    /// Marks all before `offset` as finished. If the partition has gone, its new owner repeats that work.
    pub(super) fn finish(&self, partition: u32, offset: i64) {
        let mut list = TopicPartitionList::new();
        let added = list.add_partition_offset(&self.topic, partition as i32, Offset::Offset(offset));
        if let Err(error) = added.and_then(|()| self.consumer.store_offsets(&list)) {
            tracing::debug!("offset of {} partition {partition} not stored: {error}", self.topic);
        }
    }
}

fn detach(message: &BorrowedMessage) -> (Record, Position) {
    let mut headers = Headers::default();
    if let Some(own) = message.headers() {
        // rdkafka panics on a name that is not UTF-8. Such a header is none of ours.
        let get = |index| std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| own.try_get(index))).ok().flatten();
        (0..own.count()).filter_map(get).for_each(|header| headers.push(header.key, header.value.unwrap_or_default()));
    }
    let copy = |bytes: Option<&[u8]>| Bytes::copy_from_slice(bytes.unwrap_or_default());
    (Record { key: copy(message.key()), value: copy(message.payload()), headers }, reader::position(message))
}
