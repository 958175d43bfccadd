//! A producer that knows when all that it sent has been acknowledged.

use std::collections::HashMap;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::{Condvar, Mutex};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use rdkafka::{ClientContext, Message};
use siftline_records::{Record, Topic};

use super::{Cluster, chunk, config};
use crate::store::Table;
use crate::{Error, Output};

/// How long a record, or a call about a transaction, may take before it has failed.
const DEADLINE: Duration = Duration::from_secs(30);

#[derive(Default)]
struct Deliveries {
    awaited: usize,
    failure: Option<String>,
    next_offsets: HashMap<Table, i64>,
}

#[derive(Default)]
struct Tracker {
    deliveries: Mutex<Deliveries>,
    settled: Condvar,
}

impl ClientContext for Tracker {}

impl ProducerContext for Tracker {
    type DeliveryOpaque = Box<Topic>;

    fn delivery(&self, result: &DeliveryResult<'_>, topic: Box<Topic>) {
        let mut deliveries = self.deliveries.lock();
        match result {
            Ok(message) if topic.is_compacted() => {
                let table = Table { topic: *topic, partition: message.partition() as u32 };
                deliveries.next_offsets.insert(table, message.offset() + 1);
            }
            Ok(_) => {}
            Err((error, message)) => drop(deliveries.failure.get_or_insert(format!("{}: {error}", message.topic()))),
        }
        deliveries.awaited -= 1;
        if deliveries.awaited == 0 {
            self.settled.notify_all();
        }
    }
}

pub(super) struct Writer {
    producer: ThreadedProducer<Tracker>,
    cluster: Cluster,
}

impl Writer {
    pub(super) fn new(cluster: &Cluster, extra: &[(&str, &str)]) -> Result<Self, Error> {
        let deadline = DEADLINE.as_millis().to_string();
        let settings = [
            ("enable.idempotence", "true"),
            ("partitioner", "murmur2_random"),
            ("linger.ms", "1"),
            ("queue.buffering.max.kbytes", "65536"),
            ("message.timeout.ms", &deadline),
        ];
        let producer = cluster.client(&[&settings, extra].concat()).create_with_context(Tracker::default());
        Ok(Self { producer: producer.map_err(config::refused)?, cluster: cluster.clone() })
    }

    /// Fences every earlier writer with this id, and settles whatever it left open.
    pub(super) fn fenced(cluster: &Cluster, id: &str) -> Result<Self, Error> {
        let writer = Self::new(cluster, &[("transactional.id", id)])?;
        writer.producer.init_transactions(DEADLINE).map_err(Error::kafka("start a transactional writer"))?;
        Ok(writer)
    }

    /// Whether it will never take another record.
    pub(super) fn has_failed(&self) -> bool {
        self.producer.client().fatal_error().is_some()
    }

    /// Blocks while the producer's queue is full.
    pub(super) fn send(&self, output: &Output) -> Result<(), Error> {
        self.send_dated(output, None)
    }

    /// With no time, the record's is now.
    pub(super) fn send_dated(&self, output: &Output, time: Option<Timestamp>) -> Result<(), Error> {
        let Output { topic, partition, record } = output;
        // Anyone can write a `reply-to` header, and a bad one must not stall the worker.
        if *topic == Topic::Replies && partition.is_some_and(|p| !self.cluster.partitions(*topic).is_ok_and(|n| p < n))
        {
            return Ok(());
        }
        if *partition == Some(Output::EVERY_PARTITION) {
            return (0..self.cluster.partitions(*topic)?)
                .try_for_each(|each| self.enqueue(*topic, Some(each), record, time));
        }
        if !matches!(topic, Topic::Mail | Topic::Feedback | Topic::Dead) {
            return self.enqueue(*topic, *partition, record, time);
        }
        chunk::split(record.clone(), chunk::MAX_BYTES)
            .iter()
            .try_for_each(|piece| self.enqueue(*topic, None, piece, time))
    }

    fn enqueue(
        &self,
        topic: Topic,
        partition: Option<u32>,
        record: &Record,
        time: Option<Timestamp>,
    ) -> Result<(), Error> {
        let name = self.cluster.name(topic);
        let headers = record.headers.iter().map(|(key, value)| Header { key, value: Some(value) });
        let mut message = BaseRecord::with_opaque_to(&name, Box::new(topic));
        message.partition = partition.map(|partition| partition as i32);
        message.timestamp = time.map(Timestamp::as_millisecond);
        message.key = Some(&record.key[..]).filter(|key| !key.is_empty());
        message.payload = Some(&record.value[..]).filter(|value| !value.is_empty());
        message.headers = Some(headers.fold(OwnedHeaders::new(), OwnedHeaders::insert));

        let deliveries = &self.producer.context().deliveries;
        deliveries.lock().awaited += 1;
        loop {
            match self.producer.send(message) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), returned)) => {
                    message = returned;
                    std::thread::sleep(Duration::from_millis(2));
                }
                Err((error, _)) => {
                    deliveries.lock().awaited -= 1;
                    return Err(Error::kafka("take a record")(format!("{name}: {error}")));
                }
            }
        }
    }

    /// Waits for every acknowledgement. Returns the offset after the last record sent to each compacted partition.
    pub(super) fn wait(&self) -> Result<HashMap<Table, i64>, Error> {
        let tracker = self.producer.context();
        let mut deliveries = tracker.deliveries.lock();
        while deliveries.awaited > 0 {
            tracker.settled.wait_for(&mut deliveries, crate::stop::TICK);
        }
        match deliveries.failure.take() {
            Some(cause) => Err(Error::kafka("take a record")(cause)),
            None => Ok(std::mem::take(&mut deliveries.next_offsets)),
        }
    }

    pub(super) fn write(&self, outputs: &[Output]) -> Result<HashMap<Table, i64>, Error> {
        outputs.iter().try_for_each(|output| self.send(output))?;
        self.wait()
    }

    /// Writes all of `outputs` or none. After a failure the writer must be replaced.
    pub(super) fn transact(&self, outputs: &[Output]) -> Result<HashMap<Table, i64>, Error> {
        self.producer.begin_transaction().map_err(Error::kafka("begin a transaction"))?;
        let next_offsets = self.write(outputs)?;
        // The commit sleeps for 100 ms if the last delivery report has not yet been freed.
        (0..100).take_while(|_| self.producer.in_flight_count() > 0).for_each(|_| std::thread::yield_now());
        self.producer.commit_transaction(DEADLINE).map_err(Error::kafka("commit a transaction"))?;
        Ok(next_offsets)
    }
}
