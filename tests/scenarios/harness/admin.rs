//! What an operator, a mirror or a stray program does to a site's topics.

use futures_executor::block_on;
use rdkafka::admin::{AdminClient, AdminOptions, AlterConfig, NewPartitions, ResourceSpecifier};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::{Header, OwnedHeaders, OwnedMessage};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, Message, Offset, Timestamp, TopicPartitionList};

use super::{Site, TIMEOUT, eventually};

/// Well under what librdkafka queues.
const MAX_IN_FLIGHT: i32 = 20_000;

pub(super) struct MustDeliver;

impl ClientContext for MustDeliver {}

impl ProducerContext for MustDeliver {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        assert_eq!(result.as_ref().err().map(|(error, _)| error), None);
    }
}

/// For partition 0, so many seconds ago. An empty key is none.
pub(crate) fn record(key: &str, value: &[u8], headers: &[(&str, &str)], age: i64) -> OwnedMessage {
    let add = |headers: OwnedHeaders, (key, value): &(&str, &str)| headers.insert(Header { key, value: Some(*value) });
    let time = Timestamp::CreateTime(jiff::Timestamp::now().as_millisecond() - age * 1000);
    let [value, key] = [value, key.as_bytes()].map(|bytes| (!bytes.is_empty()).then(|| bytes.to_vec()));
    OwnedMessage::new(value, key, String::new(), time, 0, 0, Some(headers.iter().fold(OwnedHeaders::new(), add)))
}

fn options() -> AdminOptions {
    AdminOptions::new().request_timeout(Some(TIMEOUT)).operation_timeout(Some(TIMEOUT))
}

impl Site {
    pub(crate) fn client(&self) -> ClientConfig {
        ClientConfig::new().set("bootstrap.servers", &self.brokers).clone()
    }

    fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.client().create().unwrap()
    }

    pub(crate) fn topic(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    /// Of those that are up.
    pub(crate) fn broker_count(&self) -> usize {
        self.admin().inner().fetch_metadata(None, TIMEOUT).unwrap().brokers().len()
    }

    /// How many replicas each partition of a topic has.
    pub(crate) fn replicas(&self, topic: &str) -> Vec<usize> {
        let metadata = self.admin().inner().fetch_metadata(Some(&self.topic(topic)), TIMEOUT).unwrap();
        metadata.topics()[0].partitions().iter().map(|partition| partition.replicas().len()).collect()
    }

    /// Those that are committed, by partition and then by offset.
    pub(crate) fn records(&self, topics: &[&str]) -> Vec<OwnedMessage> {
        let mut client = self.client();
        client.set("group.id", self.topic("reader")).set("enable.partition.eof", "true").set("fetch.wait.max.ms", "10");
        let consumer: BaseConsumer =
            client.set("enable.auto.commit", "false").set("auto.offset.reset", "earliest").create().unwrap();
        let mut partitions = TopicPartitionList::new();
        for name in topics.iter().map(|topic| self.topic(topic)) {
            for partition in consumer.fetch_metadata(Some(&name), TIMEOUT).unwrap().topics()[0].partitions() {
                partitions.add_partition_offset(&name, partition.id(), Offset::Offset(0)).unwrap();
            }
        }
        consumer.assign(&partitions).unwrap();
        let mut records = Vec::new();
        let mut unfinished = partitions.count();
        let started = std::time::Instant::now();
        while unfinished > 0 {
            assert!(started.elapsed() < TIMEOUT, "{topics:?} could not be read");
            match consumer.poll(TIMEOUT) {
                Some(Ok(record)) => records.push(record.detach()),
                Some(Err(KafkaError::PartitionEOF(_))) => unfinished -= 1,
                _ => {}
            }
        }
        records.sort_by_key(|record| (record.topic().to_owned(), record.partition(), record.offset()));
        records
    }

    /// Waits until no transaction is open in the topic, since one hides all that follows it from [`Self::records`].
    pub(crate) fn await_transactions(&self, topic: &str) {
        let name = self.topic(topic);
        let [committed, written] = ["read_committed", "read_uncommitted"]
            .map(|level| self.client().set("isolation.level", level).create::<BaseConsumer>().unwrap());
        for partition in 0..self.replicas(topic).len() as i32 {
            let end = |consumer: &BaseConsumer| Some(consumer.fetch_watermarks(&name, partition, TIMEOUT).ok()?.1);
            eventually("transactions to end", || (end(&committed)? == end(&written)?).then_some(()));
        }
    }

    /// As a mirror does it: the same partitions, keys, values, headers and times.
    pub(crate) fn append<'a>(&self, records: impl IntoIterator<Item = (&'a str, &'a OwnedMessage)>) {
        let producer: BaseProducer<_> =
            self.client().set("enable.idempotence", "true").create_with_context(MustDeliver).unwrap();
        for (topic, record) in records {
            let name = self.topic(topic);
            let mut copy = BaseRecord::to(&name).partition(record.partition());
            copy.timestamp = record.timestamp().to_millis();
            copy.key = record.key();
            copy.payload = record.payload();
            copy.headers = record.headers().cloned();
            producer.send(copy).map_err(|(error, _)| error).unwrap();
            if producer.in_flight_count() >= MAX_IN_FLIGHT {
                producer.flush(TIMEOUT).unwrap();
            }
        }
        producer.flush(TIMEOUT).unwrap();
    }

    pub(crate) fn delete_topics(&self, topics: &[&str]) {
        let names: Vec<_> = topics.iter().map(|topic| self.topic(topic)).collect();
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        eventually("the topics to go", || {
            let _ = block_on(self.admin().delete_topics(&names, &options()));
            topics.iter().all(|topic| self.replicas(topic).is_empty()).then_some(())
        });
    }

    pub(crate) fn make_again(&self, topics: &[&str]) {
        self.delete_topics(topics);
        eventually("the new topics", || {
            self.command(&["topics", "create"]).output().unwrap().status.success().then_some(())
        });
    }

    pub(crate) fn add_partitions(&self, topic: &str, more: usize) {
        let total = eventually("the topic", || Some(self.replicas(topic).len()).filter(|count| *count > 0)) + more;
        eventually("the new partitions", || {
            let _ =
                block_on(self.admin().create_partitions([&NewPartitions::new(&self.topic(topic), total)], &options()));
            (self.replicas(topic).len() >= total).then_some(())
        });
    }

    /// Deletes all that it has, as its retention would.
    pub(crate) fn expire(&self, topic: &str) {
        let mut all = TopicPartitionList::new();
        for partition in 0..self.replicas(topic).len() {
            all.add_partition_offset(&self.topic(topic), partition as i32, Offset::End).unwrap();
        }
        eventually("the records to go", || {
            let results = block_on(self.admin().delete_records(&all, &options())).ok()?;
            results.elements().iter().all(|partition| partition.error().is_ok()).then_some(())
        });
    }

    /// They replace all of its own.
    pub(crate) fn set_topic(&self, topic: &str, settings: &[(&str, &str)]) {
        let name = self.topic(topic);
        let request = AlterConfig::new(ResourceSpecifier::Topic(&name));
        let request = settings.iter().fold(request, |request, (key, value)| request.set(key, value));
        block_on(self.admin().alter_configs([&request], &options())).unwrap().remove(0).unwrap();
    }
}
