//! Makes a released farm's topics again on the shared broker.
//!
//! The markers that end transactions took offsets there, and are not copied. So each stored offset is translated.

use std::collections::BTreeMap;
use std::process::Command;

use base64::prelude::*;
use futures_executor::block_on;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};
use serde::Deserialize;

use super::Release;
use crate::harness::admin::MustDeliver;
use crate::harness::{TIMEOUT, brokers, eventually, succeed, text};

#[derive(Deserialize)]
pub(crate) struct Topics {
    #[serde(skip)]
    prefix: String,
    topics: Vec<Topic>,
    groups: Vec<Committed>,
}

#[derive(Deserialize)]
struct Topic {
    name: String,
    partitions: i32,
    settings: BTreeMap<String, String>,
    records: Vec<Record>,
}

/// Its bytes are in base64.
#[derive(Deserialize)]
struct Record {
    partition: i32,
    offset: i64,
    time: i64,
    key: Option<String>,
    value: Option<String>,
    headers: Vec<(String, Option<String>)>,
}

/// How far a consumer group, which is named for its step, had got in one partition.
#[derive(Deserialize)]
struct Committed {
    name: String,
    topic: String,
    partition: i32,
    offset: i64,
}

fn decoded(encoded: &Option<String>) -> Option<Vec<u8>> {
    encoded.as_ref().map(|encoded| BASE64_STANDARD.decode(encoded).unwrap())
}

fn client() -> ClientConfig {
    ClientConfig::new().set("bootstrap.servers", brokers()).clone()
}

impl Topics {
    pub(crate) fn read(release: Release, prefix: &str) -> Self {
        let json = succeed(Command::new("gzip").args(["-dc", &release.path("topics.json.gz")])).stdout;
        let mut all = Self { prefix: prefix.into(), ..serde_json::from_slice(&json).unwrap() };
        // The release's commands put questions to its consoles there, and waited for the answers. They stored nothing.
        for claims in all.topics.iter_mut().filter(|topic| topic.name == "claims") {
            claims.records.retain(|record| record.headers.iter().all(|(name, _)| name != "question"));
        }
        all
    }

    fn prefixed(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    fn topic(&self, name: &str) -> &Topic {
        self.topics.iter().find(|topic| topic.name == name).unwrap()
    }

    /// The values on one topic that are not deletions.
    pub(crate) fn values(&self, name: &str) -> Vec<Vec<u8>> {
        self.topic(name).records.iter().filter_map(|record| decoded(&record.value)).collect()
    }

    /// Each step's name, with how many records its input has.
    pub(crate) fn steps(&self) -> BTreeMap<String, usize> {
        self.groups.iter().map(|group| (group.name.clone(), self.topic(&group.topic).records.len())).collect()
    }

    pub(super) fn create(&self) {
        let names: Vec<_> = self.topics.iter().map(|topic| self.prefixed(&topic.name)).collect();
        let no_limit = i64::MAX.to_string();
        let requests = self.topics.iter().zip(&names).map(|(topic, name)| {
            // What would soon expire is dated far ahead.
            let request = NewTopic::new(name, topic.partitions, TopicReplication::Fixed(1))
                .set("message.timestamp.after.max.ms", &no_limit);
            topic.settings.iter().fold(request, |request, (key, value)| request.set(key, value))
        });
        let admin: AdminClient<_> = client().create().unwrap();
        let options = AdminOptions::new().request_timeout(Some(TIMEOUT)).operation_timeout(Some(TIMEOUT));
        for created in block_on(admin.create_topics(&requests.collect::<Vec<_>>(), &options)).unwrap() {
            created.unwrap();
        }
        // The controller answers before the broker lists what it made.
        crate::harness::eventually("the release's topics", || {
            let metadata = admin.inner().fetch_metadata(None, TIMEOUT).unwrap();
            names.iter().all(|name| metadata.topics().iter().any(|topic| topic.name() == name)).then_some(())
        });
    }

    /// Every record, and every group's offsets: the farm as the release left it.
    pub(crate) fn fill(&self) {
        self.produce(self.topics.iter(), |record| record.time);
        std::thread::scope(|scope| {
            for step in self.steps().into_keys() {
                scope.spawn(move || self.commit(&step));
            }
        });
    }

    /// Only the steps' inputs, as if nothing in them had been handled. They are dated now, or the broker might delete
    /// those that it keeps for an hour.
    pub(crate) fn fill_inputs(&self) {
        let now = jiff::Timestamp::now().as_millisecond();
        let inputs = self.topics.iter().filter(|topic| self.groups.iter().any(|group| group.topic == topic.name));
        self.produce(inputs, |_| now);
    }

    fn produce<'a>(&self, topics: impl Iterator<Item = &'a Topic>, time: impl Fn(&Record) -> i64) {
        let producer: BaseProducer<_> =
            client().set("enable.idempotence", "true").create_with_context(MustDeliver).unwrap();
        for topic in topics {
            let name = self.prefixed(&topic.name);
            for record in &topic.records {
                let key = decoded(&record.key);
                let value = self.translated_value(topic, record);
                let headers = record.headers.iter().fold(OwnedHeaders::new(), |headers, (key, value)| {
                    headers.insert(Header { key, value: decoded(value).as_ref() })
                });
                let mut copy = BaseRecord::to(&name).partition(record.partition).timestamp(time(record));
                copy.key = key.as_ref();
                copy.payload = value.as_ref();
                producer.send(copy.headers(headers)).map_err(|(error, _)| error).unwrap();
            }
        }
        producer.flush(TIMEOUT).unwrap();
    }

    fn translated_offset(&self, topic: &str, partition: i32, offset: i64) -> i64 {
        let records = self.topic(topic).records.iter();
        records.filter(|record| record.partition == partition && record.offset < offset).count() as i64
    }

    /// In 0.1.0, a step keeps the next offset of its input in its state, in decimal. A later bookmark finds its own record.
    fn translated_value(&self, topic: &Topic, record: &Record) -> Option<Vec<u8>> {
        let value = decoded(&record.value)?;
        match topic.name.strip_prefix("state.") {
            Some(step) if decoded(&record.key).as_deref() == Some(b"offset") && value[0].is_ascii_digit() => {
                let input = &self.groups.iter().find(|group| group.name == step).unwrap().topic;
                let offset = self.translated_offset(input, record.partition, text(&value).parse().unwrap());
                Some(offset.to_string().into_bytes())
            }
            _ => Some(value),
        }
    }

    fn commit(&self, step: &str) {
        let mut offsets = TopicPartitionList::new();
        for Committed { topic, partition, offset, .. } in self.groups.iter().filter(|group| group.name == step) {
            let offset = Offset::Offset(self.translated_offset(topic, *partition, *offset));
            offsets.add_partition_offset(&self.prefixed(topic), *partition, offset).unwrap();
        }
        let consumer: BaseConsumer = client().set("group.id", self.prefixed(step)).create().unwrap();
        eventually("a group's coordinator", || consumer.commit(&offsets, CommitMode::Sync).ok());
    }
}
