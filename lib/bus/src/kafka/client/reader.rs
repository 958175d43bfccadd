//! Reads chosen partitions outside any group: to fill a cache, to list a table, or to hear replies.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;
use jiff::Timestamp;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{BorrowedMessage, Headers as _};
use rdkafka::topic_partition_list::TopicPartitionListElem;
use rdkafka::{Message, Offset, TopicPartitionList};
use siftline_records::{Headers, Position, Record, Topic};

use super::log::Logging;
use crate::kafka::{Cluster, config};
use crate::stop::TICK;
use crate::{Error, Tables, Visit};

/// For every consumer.
pub(crate) const SETTINGS: [(&str, &str); 7] = [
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
/// How long a reader waits at a transaction that is still open, or at a new leader that does not yet know the end.
const MAX_SHORTFALL: Duration = Duration::from_secs(5);

pub(crate) fn position(message: &BorrowedMessage) -> Position {
    let millis = message.timestamp().to_millis().filter(|millis| *millis >= 0);
    let time = millis.and_then(|millis| Timestamp::from_millisecond(millis).ok()).unwrap_or_else(Timestamp::now);
    Position { partition: message.partition() as u32, offset: message.offset(), time }
}

pub(crate) fn detach(message: &BorrowedMessage) -> (Record, Position) {
    let mut headers = Headers::default();
    if let Some(own) = message.headers() {
        // rdkafka panics on a name that is not UTF-8. Such a header is none of ours.
        let get = |index| std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| own.try_get(index))).ok().flatten();
        (0..own.count()).filter_map(get).for_each(|header| headers.push(header.key, header.value.unwrap_or_default()));
    }
    let copy = |bytes: Option<&[u8]>| Bytes::copy_from_slice(bytes.unwrap_or_default());
    (Record { key: copy(message.key()), value: copy(message.payload()), headers }, position(message))
}

/// Of the partitions that have one.
pub(crate) fn known_offsets(list: &TopicPartitionList) -> Vec<(u32, i64)> {
    let known = |entry: &TopicPartitionListElem| match entry.offset() {
        Offset::Offset(offset) => Some((entry.partition() as u32, offset)),
        _ => None,
    };
    list.elements().iter().filter_map(known).collect()
}

/// How far a reader must get to have caught up.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    /// To the end, or for a while as far as the broker lets it. Another's transaction may be open.
    Available,
    /// To the very end. It is for one who has fenced the writers, and will build on what it reads.
    End,
}

/// A partition whose end has not yet been reached.
struct Behind {
    end: i64,
    /// When the broker first said that there was no more.
    short_since: Option<Instant>,
}

pub(crate) struct Reader {
    consumer: BaseConsumer<Logging>,
    name: String,
    starts: HashMap<u32, i64>,
    behind: HashMap<u32, Behind>,
    last_heard: Instant,
    pub(crate) reach: Reach,
}

pub(crate) fn groupless(cluster: &Cluster, extra: &[(&str, &str)]) -> Result<BaseConsumer<Logging>, Error> {
    // librdkafka wants a group even for a reader that never joins it.
    let group = format!("{}reader", cluster.config.prefix);
    let settings = [("group.id", group.as_str()), ("enable.auto.commit", "false"), ("enable.partition.eof", "true")];
    cluster.client(&[&SETTINGS[..], &settings, extra].concat()).create_with_context(Logging).map_err(config::refused)
}

impl Reader {
    pub(crate) fn new(cluster: &Cluster, topic: Topic) -> Result<Self, Error> {
        Ok(Self {
            consumer: groupless(cluster, &[])?,
            name: cluster.name(topic),
            starts: HashMap::new(),
            behind: HashMap::new(),
            last_heard: Instant::now(),
            reach: Reach::Available,
        })
    }

    /// Reads each partition from the start of its range. It has caught up at the end, and goes on past it.
    pub(crate) fn start(&mut self, ranges: impl IntoIterator<Item = (u32, Range<i64>)>) -> Result<(), Error> {
        self.last_heard = Instant::now();
        let mut list = TopicPartitionList::new();
        for (partition, Range { start, end }) in ranges {
            list.add_partition_offset(&self.name, partition as i32, Offset::Offset(start))
                .map_err(Error::kafka("assign"))?;
            self.starts.insert(partition, start);
            self.behind.extend((start < end).then_some((partition, Behind { end, short_since: None })));
        }
        self.consumer.assign(&list).map_err(Error::kafka("assign"))
    }

    /// Afterwards it can be started again.
    pub(crate) fn stop(&mut self) -> Result<(), Error> {
        self.starts.clear();
        self.behind.clear();
        self.consumer.unassign().map_err(Error::kafka("assign"))
    }

    /// The offset in each partition before which all has been visited.
    pub(crate) fn positions(&self) -> HashMap<u32, i64> {
        let mut positions = self.starts.clone();
        positions.extend(known_offsets(&self.consumer.position().unwrap_or_default()));
        positions
    }

    pub(crate) fn has_caught_up_in(&self, partition: u32) -> bool {
        !self.behind.contains_key(&partition)
    }

    pub(crate) fn caught_up(&self) -> bool {
        self.behind.is_empty()
    }

    /// Visits what has arrived, waiting a moment if nothing has.
    pub(crate) fn read(
        &mut self,
        mut visit: impl FnMut(Position, &[u8], &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.read_messages(|one| visit(position(one), one.key().unwrap_or_default(), one.payload().unwrap_or_default()))
    }

    pub(crate) fn read_messages(
        &mut self,
        mut visit: impl FnMut(&BorrowedMessage) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut timeout = TICK;
        let mut bytes = 0;
        while bytes < MAX_WRITE_BYTES {
            match self.consumer.poll(timeout) {
                Some(Ok(message)) => {
                    visit(&message)?;
                    bytes += message.payload_len() + 100;
                    self.behind.entry(message.partition() as u32).and_modify(|behind| behind.short_since = None);
                }
                Some(Err(KafkaError::PartitionEOF(_))) if self.reach == Reach::End => {}
                Some(Err(KafkaError::PartitionEOF(partition))) => {
                    self.behind.entry(partition as u32).and_modify(|behind| behind.short_since = Some(Instant::now()));
                }
                Some(Err(error @ KafkaError::MessageConsumptionFatal(_))) => return Err(Error::kafka("read")(error)),
                Some(Err(error @ KafkaError::MessageConsumption(RDKafkaErrorCode::TopicAuthorizationFailed))) => {
                    return Err(Error::kafka("read")(format!("{}: {error}", self.name)));
                }
                Some(Err(_)) | None => break,
            }
            timeout = Duration::ZERO;
            self.last_heard = Instant::now();
        }
        if self.caught_up() {
            return Ok(());
        }
        // A position, unlike the last record's offset, passes the markers that end transactions.
        let positions = self.consumer.position().map_err(Error::kafka("read"))?;
        self.behind.retain(|partition, Behind { end, short_since }| {
            let position =
                positions.find_partition(&self.name, *partition as i32).and_then(|one| one.offset().to_raw());
            position < Some(*end) && short_since.is_none_or(|since| since.elapsed() < MAX_SHORTFALL)
        });
        if !self.caught_up() && self.last_heard.elapsed() > MAX_SILENCE {
            return Err(Error::kafka("read")(format!("no answer about {}", self.name)));
        }
        Ok(())
    }
}

impl Cluster {
    /// The offsets that each partition has.
    pub fn extent(&self, topic: Topic) -> Result<Vec<Range<i64>>, Error> {
        self.ranges(topic, &self.every_partition(topic)?)
    }

    /// Visits the values at these offsets of a partition, in order.
    pub fn read_partition(
        &self,
        topic: Topic,
        partition: u32,
        offsets: Range<i64>,
        mut visit: impl FnMut(Position, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut reader = Reader::new(self, topic)?;
        reader.start([(partition, offsets.clone())])?;
        while !reader.caught_up() {
            reader.read(
                |position, _, value| if offsets.contains(&position.offset) { visit(position, value) } else { Ok(()) },
            )?;
        }
        Ok(())
    }

    /// Reads a whole topic, and keeps the latest value of each key.
    fn latest(&self, topic: Topic) -> Result<BTreeMap<(u32, Bytes), Bytes>, Error> {
        let ranges = self.extent(topic)?;
        let mut reader = Reader::new(self, topic)?;
        reader.start((0..).zip(ranges))?;
        let mut latest = BTreeMap::new();
        while !reader.caught_up() {
            reader.read(|position, key, value| {
                // The workers set junk aside. One of a newer version is kept, for the caller to refuse.
                if !matches!(self.fault_in(topic, key, value), Ok(Some(_))) {
                    latest.insert((position.partition, Bytes::copy_from_slice(key)), Bytes::copy_from_slice(value));
                }
                Ok(())
            })?;
        }
        latest.retain(|_, value| !value.is_empty());
        Ok(latest)
    }
}

impl Tables for Cluster {
    fn scan(&self, topic: Topic, visit: Visit) -> Result<(), Error> {
        self.latest(topic)?.into_iter().try_for_each(|((_, key), value)| visit(&key, &value))
    }
}
