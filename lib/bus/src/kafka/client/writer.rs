//! A producer that knows when all that it sent has been acknowledged.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::{Condvar, Mutex};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use rdkafka::{ClientContext, Message};
use siftline_records::{Record, Topic};

use super::log::Logging;
use super::{chunk, partitioner};
use crate::kafka::{Cluster, config};
use crate::store::Table;
use crate::{Error, Output, Pending, clock};

/// How long a record, or a call about a transaction, may take before it has failed.
pub(crate) const DEADLINE: Duration = Duration::from_secs(30);
pub(crate) const QUEUE_SIZE: (&str, &str) = ("queue.buffering.max.kbytes", "65536");
const CONNECTING_TIME: Duration = Duration::from_millis(200);
/// The least time between questions about a partition that does not exist.
const RECOUNT_PAUSE: Duration = Duration::from_secs(1);

/// Follows some records, of any writers, without waiting for them.
#[derive(Default)]
pub(crate) struct Receipt {
    awaited: AtomicUsize,
    has_failed: AtomicBool,
    sequel: Mutex<Option<Sequel>>,
}

type Sequel = Box<dyn FnOnce(bool) + Send>;

/// Each record holds its receipt until it has been settled.
impl Drop for Receipt {
    fn drop(&mut self) {
        if let Some(sequel) = self.sequel.get_mut().take() {
            sequel(self.outcome() == Some(true));
        }
    }
}

impl Receipt {
    /// Tells `sequel` whether all of them were acknowledged, as soon as that is known and in whichever thread finds it out.
    pub(crate) fn then(self: Arc<Self>, sequel: impl FnOnce(bool) + Send + 'static) {
        *self.sequel.lock() = Some(Box::new(sequel));
    }

    /// Whether all of them have been acknowledged. None until that is known.
    pub(crate) fn outcome(&self) -> Option<bool> {
        (self.awaited.load(Ordering::Acquire) == 0).then(|| !self.has_failed.load(Ordering::Relaxed))
    }

    pub(crate) fn wait(&self) -> Result<(), Error> {
        loop {
            match self.outcome() {
                Some(true) => return Ok(()),
                Some(false) => return Err(Error::kafka("take a record")("it was not acknowledged")),
                None => std::thread::sleep(Pending::INTERVAL),
            }
        }
    }

    fn settle(&self, is_acknowledged: bool) {
        self.has_failed.fetch_or(!is_acknowledged, Ordering::Relaxed);
        self.awaited.fetch_sub(1, Ordering::Release);
    }
}

/// What goes with a record besides its content.
#[derive(Clone, Copy, Default)]
struct Sending<'a> {
    /// None is now, by the brokers' clock. They expire records by it, and refuse those that are far ahead.
    time: Option<Timestamp>,
    receipt: Option<&'a Arc<Receipt>>,
    /// Whether a large record goes in small pieces, each when the last has arrived.
    is_polite: bool,
}

#[derive(Default)]
struct Deliveries {
    awaited: usize,
    failure: Option<String>,
    next_offsets: HashMap<Table, i64>,
    /// The last time that a broker has put on a record.
    appended: Option<i64>,
}

#[derive(Default)]
pub(crate) struct Tracker {
    deliveries: Mutex<Deliveries>,
    settled: Condvar,
}

impl ClientContext for Tracker {
    fn log(&self, level: RDKafkaLogLevel, kind: &str, text: &str) {
        Logging.log(level, kind, text);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Logging.error(error, reason);
    }
}

impl ProducerContext for Tracker {
    type DeliveryOpaque = Box<(Topic, Option<Arc<Receipt>>)>;

    fn delivery(&self, result: &DeliveryResult<'_>, sent: Self::DeliveryOpaque) {
        let (topic, receipt) = *sent;
        let mut deliveries = self.deliveries.lock();
        let failure = match result {
            // librdkafka takes a later batch's acknowledgement for an earlier one's. But a broker takes any batch as a
            // producer's first in a partition, so the earlier one is lost if it came before the partition had a leader.
            Ok(message) if message.offset() < 0 => Some(format!("{}: no broker has confirmed it", message.topic())),
            Ok(message) => {
                if let rdkafka::Timestamp::LogAppendTime(millis) = message.timestamp() {
                    deliveries.appended = Some(millis);
                }
                let table = Table { topic, partition: message.partition() as u32 };
                deliveries.next_offsets.extend(topic.spec().is_compacted.then_some((table, message.offset() + 1)));
                None
            }
            Err((error, message)) => Some(format!("{}: {error}", message.topic())),
        };
        let is_acknowledged = failure.is_none();
        deliveries.failure = deliveries.failure.take().or(failure);
        if let Some(receipt) = &receipt {
            receipt.settle(is_acknowledged);
        }
        deliveries.awaited -= 1;
        if deliveries.awaited == 0 {
            self.settled.notify_all();
        }
    }
}

pub(crate) struct Writer {
    producer: ThreadedProducer<Tracker>,
    cluster: Cluster,
    /// How many partitions of each topic the producer surely knows of, and when it last asked in vain for more.
    partitions: Mutex<HashMap<Topic, (u32, Option<Instant>)>>,
}

impl Writer {
    pub(crate) fn new(cluster: &Cluster, extra: &[(&str, &str)]) -> Result<Self, Error> {
        let deadline = DEADLINE.as_millis().to_string();
        let settings = [
            ("enable.idempotence", "true"),
            ("partitioner", "murmur2_random"),
            ("linger.ms", "1"),
            // Records with no key go to one partition for this long, and so share a request.
            ("sticky.partitioning.linger.ms", "3"),
            QUEUE_SIZE,
            ("message.timeout.ms", &deadline),
        ];
        let known = Topic::ALL.into_iter().map(|topic| (topic, (cluster.partitions(topic).unwrap_or(0), None)));
        let partitions = Mutex::new(known.collect());
        let producer = cluster.client(&[&settings, extra].concat()).create_with_context(Tracker::default());
        Ok(Self { producer: producer.map_err(config::refused)?, cluster: cluster.clone(), partitions })
    }

    /// One whose first record does not wait. librdkafka asks for a producer's id only when metadata comes from a broker
    /// that it is connected to, or else after half a second. The first answer names the brokers, and the second does that.
    pub(crate) fn connected(cluster: &Cluster, extra: &[(&str, &str)]) -> Result<Self, Error> {
        let writer = Self::new(cluster, &[&[("enable.sparse.connections", "false")], extra].concat())?;
        let name = cluster.name(Topic::Replies);
        let _ =
            (0..2).try_for_each(|_| writer.producer.client().fetch_metadata(Some(&name), CONNECTING_TIME).map(drop));
        Ok(writer)
    }

    pub(crate) fn producer(&self) -> &ThreadedProducer<Tracker> {
        &self.producer
    }

    /// Whether it will never take another record.
    pub(crate) fn has_failed(&self) -> bool {
        self.producer.client().fatal_error().is_some()
    }

    /// How many records are on their way.
    pub(crate) fn awaited(&self) -> usize {
        self.producer.context().deliveries.lock().awaited
    }

    /// Blocks while the producer's queue is full.
    pub(crate) fn send(&self, output: &Output) -> Result<(), Error> {
        self.send_as(output, Sending::default())
    }

    pub(crate) fn send_dated(&self, output: &Output, time: Timestamp) -> Result<(), Error> {
        self.send_as(output, Sending { time: Some(time), ..Sending::default() })
    }

    /// Lets other records pass a large one, and so blocks until most of that has arrived.
    pub(crate) fn send_politely(&self, output: &Output) -> Result<(), Error> {
        self.send_as(output, Sending { is_polite: true, ..Sending::default() })
    }

    /// The time that a broker has put on the last record, if its topic has them do that.
    pub(crate) fn take_append_time(&self) -> Option<Timestamp> {
        Timestamp::from_millisecond(self.producer.context().deliveries.lock().appended.take()?).ok()
    }

    pub(crate) fn send_with_receipt(&self, output: &Output, receipt: &Arc<Receipt>) -> Result<(), Error> {
        self.send_as(output, Sending { receipt: Some(receipt), ..Sending::default() })
    }

    fn send_as(&self, Output { topic, partition, record }: &Output, sending: Sending) -> Result<(), Error> {
        match *partition {
            Some(Output::EVERY_PARTITION) => (0..self.cluster.recount_partitions_by(self.producer.client(), *topic)?)
                .try_for_each(|each| self.enqueue(*topic, Some(each), record, sending)),
            // Anyone can write a `reply-to` header, and a bad one must not stall the worker.
            Some(partition) if !self.knows(*topic, partition)? && *topic == Topic::Replies => Ok(()),
            None if matches!(topic, Topic::Mail | Topic::Feedback | Topic::Dead) => {
                let is_paced = sending.is_polite && record.value.len() > chunk::MAX_BYTES;
                let size = if is_paced { chunk::polite_size(record) } else { chunk::MAX_BYTES };
                let pieces = chunk::split(record.clone(), size);
                // The pieces must stay together even if the topic grows meanwhile.
                let known = self.partitions.lock().get(topic).map_or(1, |(count, _)| *count);
                let known = known.clamp(1, self.cluster.partitions(*topic)?);
                let partition = (pieces.len() > 1).then(|| partitioner::partition(&pieces[0].key, known));
                pieces.iter().try_for_each(|piece| match is_paced {
                    true => self.enqueue_and_wait(*topic, partition, piece),
                    false => self.enqueue(*topic, partition, piece, sending),
                })
            }
            None if topic.pins_keys() => {
                self.enqueue(*topic, Some(self.cluster.partition_of(*topic, &record.key)?), record, sending)
            }
            partition => self.enqueue(*topic, partition, record, sending),
        }
    }

    /// Whether the partition exists. If it is new, the producer is made to find that out.
    fn knows(&self, topic: Topic, partition: u32) -> Result<bool, Error> {
        let mut partitions = self.partitions.lock();
        let (count, missed) = partitions.entry(topic).or_default();
        if partition >= *count && missed.is_none_or(|time| time.elapsed() > RECOUNT_PAUSE) {
            *count = self.cluster.recount_partitions_by(self.producer.client(), topic)?.max(*count);
            *missed = (partition >= *count).then(Instant::now);
        }
        Ok(partition < *count)
    }

    fn enqueue_and_wait(&self, topic: Topic, partition: Option<u32>, record: &Record) -> Result<(), Error> {
        let receipt = Arc::<Receipt>::default();
        self.enqueue(topic, partition, record, Sending { receipt: Some(&receipt), ..Sending::default() })?;
        receipt.wait()
    }

    fn enqueue(&self, topic: Topic, partition: Option<u32>, record: &Record, sending: Sending) -> Result<(), Error> {
        let Sending { time, receipt, .. } = sending;
        let name = self.cluster.name(topic);
        let mut headers = record.headers.iter().map(|(key, value)| Header { key, value: Some(value) }).peekable();
        let mut message = BaseRecord::with_opaque_to(&name, Box::new((topic, receipt.cloned())));
        message.partition = partition.map(|partition| partition as i32);
        message.timestamp = time.or_else(clock::for_records).map(Timestamp::as_millisecond);
        message.key = Some(&record.key[..]).filter(|key| !key.is_empty());
        message.payload = Some(&record.value[..]).filter(|value| !value.is_empty());
        message.headers = headers.peek().is_some().then(|| headers.fold(OwnedHeaders::new(), OwnedHeaders::insert));

        let deliveries = &self.producer.context().deliveries;
        deliveries.lock().awaited += 1;
        if let Some(receipt) = &receipt {
            _ = receipt.awaited.fetch_add(1, Ordering::Relaxed);
        }
        loop {
            match self.producer.send(message) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), returned)) => {
                    message = returned;
                    std::thread::sleep(Duration::from_millis(2));
                }
                Err((error, _)) => {
                    deliveries.lock().awaited -= 1;
                    if let Some(receipt) = &receipt {
                        receipt.settle(false);
                    }
                    return Err(Error::kafka("take a record")(format!("{name}: {error}")));
                }
            }
        }
    }

    /// Waits for every acknowledgement. Returns the offset after the last record sent to each compacted partition.
    pub(crate) fn wait(&self) -> Result<HashMap<Table, i64>, Error> {
        let tracker = self.producer.context();
        let mut deliveries = tracker.deliveries.lock();
        while deliveries.awaited > 0 {
            tracker.settled.wait_for(&mut deliveries, crate::stop::TICK);
        }
        let next_offsets = std::mem::take(&mut deliveries.next_offsets);
        drop(deliveries);
        self.check().map(|()| next_offsets)
    }

    /// Fails if a record has not been delivered since it was last asked.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let failure = self.producer.context().deliveries.lock().failure.take();
        failure.map_or(Ok(()), |cause| Err(Error::kafka("take a record")(cause)))
    }

    pub(crate) fn write(&self, outputs: &[Output]) -> Result<HashMap<Table, i64>, Error> {
        outputs.iter().try_for_each(|output| self.send(output))?;
        self.wait()
    }
}

#[cfg(test)]
mod tests {
    use rdkafka::mocking::MockCluster;
    use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

    use super::*;

    #[test]
    fn a_refused_batch_does_not_pass_for_written_when_the_next_one_is() {
        let mock = MockCluster::new(1).unwrap();
        ["siftline.features", "siftline.replies"].iter().for_each(|name| mock.create_topic(name, 1, 1).unwrap());
        let cluster = Cluster::connect(&mock.bootstrap_servers(), &Default::default(), &Default::default()).unwrap();
        let writer = Writer::connected(&cluster, &[("batch.num.messages", "1")]).unwrap();
        mock.broker_round_trip_time(1, Duration::from_millis(200)).unwrap();
        mock.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION]);
        let outputs = ["first", "second"].map(|value| Output {
            topic: Topic::Features,
            partition: None,
            record: Record::new("", value),
        });
        let written = writer.write(&outputs);
        let stored = cluster.ranges(Topic::Features, &[0]).unwrap()[0].end;
        assert!(stored == 1 && written.is_err(), "{written:?}, {stored}");
    }
}
