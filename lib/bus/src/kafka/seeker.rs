//! Fetches single records whose place is known.

use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message, Offset, TopicPartitionList};
use siftline_records::Topic;

use super::{Cluster, reader};
use crate::stop::TICK;
use crate::{Error, Place};

/// Long enough for a segment in tiered storage.
const DEADLINE: Duration = Duration::from_secs(30);
/// How far a search by time reads. Producers' clocks differ, so a record can lie well after the first of its time.
const MAX_SEARCHED_BYTES: usize = 256 << 20;
/// It gives up sooner, after so many bytes in a row that are all at least so many milliseconds too late.
const MAX_LATE_BYTES: usize = 2 << 20;
const LATE: i64 = 10_000;

pub(super) struct Seeker {
    cluster: Cluster,
    topic: Topic,
    /// Made when it is first needed.
    consumer: Mutex<Option<BaseConsumer>>,
}

impl Seeker {
    pub(super) fn new(cluster: &Cluster, topic: Topic) -> Self {
        Self { cluster: cluster.clone(), topic, consumer: Mutex::default() }
    }

    /// The value of the record with this key and time. None if the topic no longer has it.
    pub(super) fn find(&self, partition: u32, key: &[u8], place: Place) -> Result<Option<Bytes>, Error> {
        // A broker gives at least one whole batch, however little is asked for.
        let settings = [
            ("max.partition.fetch.bytes", "16384"),
            ("queued.min.messages", "10"),
            ("fetch.queue.backoff.ms", "1"),
            ("fetch.wait.max.ms", "10"),
        ];
        let mut kept = self.consumer.lock();
        let consumer = kept.take().map_or_else(|| reader::groupless(&self.cluster, &settings), Ok)?;
        let search = |start, most_bytes| self.search(&consumer, partition, start, most_bytes, (key, place));
        let mut found = search(place.offset, 0)?;
        if found.is_none()
            && let [Some(start)] =
                self.cluster.offsets(self.topic, &[partition], Offset::Offset(place.millisecond))?[..]
        {
            found = search(start, MAX_SEARCHED_BYTES)?;
        }
        consumer.unassign().map_err(Error::kafka("assign"))?;
        *kept = Some(consumer);
        Ok(found)
    }

    /// Looks at the first record from `start`, and at so many bytes more.
    fn search(
        &self,
        consumer: &BaseConsumer,
        partition: u32,
        start: i64,
        most_bytes: usize,
        (key, place): (&[u8], Place),
    ) -> Result<Option<Bytes>, Error> {
        let name = self.cluster.name(self.topic);
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(&name, partition as i32, Offset::Offset(start))
            .and_then(|()| consumer.assign(&list))
            .map_err(Error::kafka("assign"))?;
        let mut bytes = 0;
        let mut last_heard = Instant::now();
        let mut late_bytes = 0;
        while bytes <= most_bytes && late_bytes <= MAX_LATE_BYTES {
            match consumer.poll(TICK) {
                Some(Ok(message)) => {
                    let lateness = Place::of(reader::position(&message)).millisecond.saturating_sub(place.millisecond);
                    if lateness == 0 && message.key() == Some(key) {
                        return Ok(message.payload().map(Bytes::copy_from_slice));
                    }
                    let size = message.payload_len() + 100;
                    bytes += size;
                    late_bytes = if lateness >= LATE { late_bytes + size } else { 0 };
                    last_heard = Instant::now();
                }
                Some(Err(KafkaError::PartitionEOF(_))) => break,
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
        Ok(None)
    }
}
