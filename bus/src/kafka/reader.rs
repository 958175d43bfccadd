//! Reads chosen partitions outside any group: to fill a cache, to list a table, or to hear replies.

use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};
use siftline_records::{Position, Topic};

use super::{Cluster, config};
use crate::stop::TICK;
use crate::store::{Store, Table};
use crate::{Error, Stop, Tables, Visit};

/// For every consumer.
pub(super) const SETTINGS: [(&str, &str); 7] = [
    ("enable.auto.offset.store", "false"),
    ("auto.offset.reset", "earliest"),
    ("isolation.level", "read_committed"),
    ("fetch.wait.max.ms", "100"),
    ("fetch.queue.backoff.ms", "10"),
    ("fetch.max.bytes", "8388608"),
    ("queued.max.messages.kbytes", "16384"),
];
const MAX_WRITE_BYTES: usize = 8 << 20;
/// How long a reader that is behind may hear nothing.
const MAX_SILENCE: Duration = Duration::from_secs(30);

pub(super) fn position(message: &BorrowedMessage) -> Position {
    let millis = message.timestamp().to_millis().filter(|millis| *millis >= 0);
    let time = millis.and_then(|millis| Timestamp::from_millisecond(millis).ok()).unwrap_or_else(Timestamp::now);
    Position { partition: message.partition() as u32, offset: message.offset(), time }
}

pub(super) struct Reader {
    consumer: BaseConsumer,
    cluster: Cluster,
    topic: Topic,
    /// Partitions whose end has not yet been reached.
    behind: HashSet<u32>,
    last_heard: Instant,
}

impl Reader {
    pub(super) fn new(cluster: &Cluster, topic: Topic) -> Result<Self, Error> {
        // librdkafka wants a group even for a reader that never joins it.
        let group = format!("{}reader", cluster.config.prefix);
        let settings =
            [("group.id", group.as_str()), ("enable.auto.commit", "false"), ("enable.partition.eof", "true")];
        let consumer = cluster.client(&[&SETTINGS[..], &settings].concat()).create().map_err(config::refused)?;
        Ok(Self { consumer, cluster: cluster.clone(), topic, behind: HashSet::new(), last_heard: Instant::now() })
    }

    /// Carries on from where `store` has each partition.
    pub(super) fn resume(cluster: &Cluster, topic: Topic, partitions: &[u32], store: &Store) -> Result<Self, Error> {
        let mut reader = Self::new(cluster, topic)?;
        let mut starts = Vec::new();
        for &partition in partitions {
            let table = Table { topic, partition };
            store.create(table)?;
            let next = store.next_offset(table)?;
            if next.is_some() && next > Some(reader.end(partition)?) {
                let cause = format!("it is ahead of {}, which must have been made again", cluster.name(topic));
                return Err(Error::Store { path: store.path().to_owned(), cause, damaged: true });
            }
            starts.push((partition, next.map_or(Offset::Beginning, Offset::Offset)));
        }
        reader.start(starts)?;
        Ok(reader)
    }

    pub(super) fn end(&self, partition: u32) -> Result<i64, Error> {
        let (name, timeout) = (self.cluster.name(self.topic), self.cluster.config.timeout);
        let started = Instant::now();
        loop {
            match self.consumer.fetch_watermarks(&name, partition as i32, timeout) {
                // A partition that is new, or is changing leader, has no one to ask for a moment.
                Err(_) if started.elapsed() < timeout => std::thread::sleep(TICK),
                marks => return Ok(marks.map_err(Error::kafka("find a partition's end"))?.1),
            }
        }
    }

    pub(super) fn start(&mut self, starts: impl IntoIterator<Item = (u32, Offset)>) -> Result<(), Error> {
        let (name, mut list) = (self.cluster.name(self.topic), TopicPartitionList::new());
        for (partition, offset) in starts {
            list.add_partition_offset(&name, partition as i32, offset).map_err(Error::kafka("assign"))?;
            self.behind.insert(partition);
        }
        self.consumer.assign(&list).map_err(Error::kafka("assign"))
    }

    pub(super) fn caught_up(&self) -> bool {
        self.behind.is_empty()
    }

    /// Visits what has arrived, waiting a moment if nothing has.
    pub(super) fn read(
        &mut self,
        mut visit: impl FnMut(Position, &[u8], &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (mut timeout, mut bytes) = (TICK, 0);
        while bytes < MAX_WRITE_BYTES {
            match self.consumer.poll(timeout) {
                Some(Ok(message)) => {
                    visit(
                        position(&message),
                        message.key().unwrap_or_default(),
                        message.payload().unwrap_or_default(),
                    )?;
                    bytes += message.payload_len() + 100;
                }
                Some(Err(KafkaError::PartitionEOF(partition))) => drop(self.behind.remove(&(partition as u32))),
                Some(Err(error @ KafkaError::MessageConsumptionFatal(_))) => return Err(Error::kafka("read")(error)),
                Some(Err(_)) | None => break,
            }
            (timeout, self.last_heard) = (Duration::ZERO, Instant::now());
        }
        if !self.caught_up() && self.last_heard.elapsed() > MAX_SILENCE {
            return Err(Error::kafka("read")(format!("no answer about {}", self.cluster.name(self.topic))));
        }
        Ok(())
    }

    /// Copies what has arrived into `store`, values and offsets in one write, and shows each record to `also`.
    pub(super) fn mirror(
        &mut self,
        store: &Store,
        mut also: impl FnMut(&[u8], &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (topic, mut write, mut next_offsets) = (self.topic, store.write(), BTreeMap::new());
        self.read(|Position { partition, offset, time }, key, value| {
            write.put(Table { topic, partition }, key, value, time);
            next_offsets.insert(partition, offset + 1);
            also(key, value)
        })?;
        next_offsets.into_iter().for_each(|(partition, next)| write.set_next_offset(Table { topic, partition }, next));
        write.commit()
    }

    pub(super) fn catch_up(&mut self, store: &Store, stop: &Stop) -> Result<(), Error> {
        while !self.caught_up() {
            stop.check()?;
            self.mirror(store, |_, _| Ok(()))?;
        }
        Ok(())
    }
}

impl Tables for Cluster {
    fn scan(&self, topic: Topic, visit: Visit) -> Result<(), Error> {
        let mut reader = Reader::new(self, topic)?;
        reader.start((0..self.partitions(topic)?).map(|partition| (partition, Offset::Beginning)))?;
        let mut latest = BTreeMap::new();
        while !reader.caught_up() {
            reader.read(|position, key, value| {
                latest.insert((position.partition, key.to_vec()), value.to_vec());
                Ok(())
            })?;
        }
        latest.into_iter().filter(|(_, value)| !value.is_empty()).try_for_each(|((_, key), value)| visit(&key, &value))
    }
}
