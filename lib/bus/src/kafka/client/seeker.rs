//! Fetches single records whose place is known.

use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};
use siftline_records::Topic;

use super::log::Logging;
use super::reader;
use crate::kafka::Cluster;
use crate::stop::TICK;
use crate::{Error, Place};

/// Long enough for a segment in tiered storage.
const DEADLINE: Duration = Duration::from_secs(30);
/// How far a search by time reads. Producers' clocks differ, so a record can lie well after the first of its time.
const MAX_SEARCHED_BYTES: usize = 256 << 20;
/// It gives up sooner, after so many bytes in a row that are all at least so many milliseconds too late.
const MAX_LATE_BYTES: usize = 2 << 20;
const LATE: i64 = 10_000;

/// How many threads can fetch at once.
const CONSUMERS: usize = 8;

pub(crate) struct Seeker {
    cluster: Cluster,
    topic: Topic,
    /// Each is made when it is first needed.
    consumers: [Mutex<Option<BaseConsumer<Logging>>>; CONSUMERS],
}

impl Seeker {
    pub(crate) fn new(cluster: &Cluster, topic: Topic) -> Self {
        Self { cluster: cluster.clone(), topic, consumers: Default::default() }
    }

    /// The value of the record with this key and time. None if the topic no longer has it.
    pub(crate) fn find(&self, partition: u32, key: &[u8], place: Place) -> Result<Option<Bytes>, Error> {
        Ok(self
            .locate(partition, place, |own, _| own == key)?
            .map(|(_, value)| value)
            .filter(|value| !value.is_empty()))
    }

    /// The offset and the value of a record of this time whose key and value are `wanted`.
    pub(crate) fn locate(
        &self,
        partition: u32,
        place: Place,
        is_wanted: impl Fn(&[u8], &[u8]) -> bool,
    ) -> Result<Option<(i64, Bytes)>, Error> {
        let search = |start, most_bytes| {
            let mut found = None;
            let mut bytes = 0;
            let mut late_bytes = 0;
            self.read_from(partition, start, |message| {
                let value = message.payload().unwrap_or_default();
                let lateness = Place::of(reader::position(message)).millisecond.saturating_sub(place.millisecond);
                if lateness == 0 && is_wanted(message.key().unwrap_or_default(), value) {
                    found = Some((message.offset(), Bytes::copy_from_slice(value)));
                }
                let size = value.len() + 100;
                bytes += size;
                late_bytes = if lateness >= LATE { late_bytes + size } else { 0 };
                found.is_none() && bytes <= most_bytes && late_bytes <= MAX_LATE_BYTES
            })?;
            Ok(found)
        };
        if let Some(found) = search(place.offset, 0)? {
            return Ok(Some(found));
        }
        match self.cluster.offsets(self.topic, &[partition], Offset::Offset(place.millisecond))?[..] {
            [Some(start)] => search(start, MAX_SEARCHED_BYTES),
            _ => Ok(None),
        }
    }

    /// The Unix millisecond of the record at this offset, if there is one.
    pub(crate) fn time_at(&self, partition: u32, offset: i64) -> Result<Option<i64>, Error> {
        let mut time = None;
        self.read_from(partition, offset, |message| {
            time = (message.offset() == offset).then(|| Place::of(reader::position(message)).millisecond);
            false
        })?;
        Ok(time)
    }

    /// Visits records until `visit` returns false, or the partition ends.
    fn read_from(
        &self,
        partition: u32,
        start: i64,
        mut visit: impl FnMut(&BorrowedMessage) -> bool,
    ) -> Result<(), Error> {
        // A broker gives at least one whole batch, however little is asked for.
        let settings = [
            ("max.partition.fetch.bytes", "16384"),
            ("queued.min.messages", "10"),
            ("fetch.queue.backoff.ms", "1"),
            ("fetch.wait.max.ms", "10"),
        ];
        let free = self.consumers.iter().find_map(Mutex::try_lock);
        let mut kept = free.unwrap_or_else(|| self.consumers[fastrand::usize(..CONSUMERS)].lock());
        let consumer = kept.take().map_or_else(|| reader::groupless(&self.cluster, &settings), Ok)?;
        let name = self.cluster.name(self.topic);
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(&name, partition as i32, Offset::Offset(start))
            .and_then(|()| consumer.assign(&list))
            .map_err(Error::kafka("assign"))?;
        let mut last_heard = Instant::now();
        loop {
            match consumer.poll(TICK) {
                Some(Ok(message)) if visit(&message) => last_heard = Instant::now(),
                Some(Ok(_) | Err(KafkaError::PartitionEOF(_))) => break,
                Some(Err(
                    error @ (KafkaError::MessageConsumptionFatal(_)
                    | KafkaError::MessageConsumption(RDKafkaErrorCode::TopicAuthorizationFailed)),
                )) => return Err(Error::kafka("read")(format!("{name}: {error}"))),
                _ if last_heard.elapsed() > DEADLINE => {
                    return Err(Error::kafka("read")(format!("no answer about {name}")));
                }
                _ => {}
            }
        }
        consumer.unassign().map_err(Error::kafka("assign"))?;
        *kept = Some(consumer);
        Ok(())
    }
}
