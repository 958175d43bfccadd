//! The `dead` topic: a record that could not be handled, whole, with headers that say why.

use jiff::Timestamp;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{Mail, Position, Record, Step, Topic, parse_time};

/// What could not handle a record.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Handler {
    Step(Step),
    /// The workers that keep a copy of this topic.
    Follower(Topic),
}

impl Handler {
    const FOLLOWER: &str = "follow";

    pub fn name(self) -> &'static str {
        match self {
            Self::Step(step) => step.name(),
            Self::Follower(_) => Self::FOLLOWER,
        }
    }

    pub fn topic(self) -> Topic {
        match self {
            Self::Step(step) => step.input(),
            Self::Follower(topic) => topic,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct DeadLetter {
    /// The same each time that one record fails in one step.
    pub id: String,
    pub handler: Handler,
    /// When the record entered its topic.
    pub time: Timestamp,
    pub cause: String,
    pub record: Record,
}

impl DeadLetter {
    pub const HEADERS: [&str; 5] = ["dead-cause", "dead-step", "dead-topic", "dead-time", "dead-id"];
    const REPLAYED: &str = "dead-replayed";

    pub fn new(handler: Handler, record: Record, position: Position, cause: String) -> Self {
        let Position { partition, offset, time } = position;
        let topic = if let Handler::Follower(topic) = handler { topic.to_string() } else { String::new() };
        let place = format!("{}{topic} {partition} {offset} {time} {:?}", handler.name(), record.key);
        let id = format!("{:016x}", xxh3_64_with_seed(&record.value, xxh3_64(place.as_bytes())));
        Self { id, handler, time, cause, record }
    }

    pub fn into_record(self) -> Record {
        let Self { id, handler, time, cause, mut record } = self;
        let values = [cause, handler.name().into(), handler.topic().to_string(), time.to_string(), id];
        Self::HEADERS.into_iter().zip(values).for_each(|(name, value)| record.headers.set(name, value));
        record.headers.remove(Self::REPLAYED);
        record.headers.remove(Mail::DERIVED_ID);
        record
    }

    /// None for a record that Siftline did not bury.
    pub fn from_record(mut record: Record) -> Option<Self> {
        let [cause, step, topic, time, id] = Self::HEADERS.map(|name| record.headers.text(name).map(str::to_owned));
        Self::HEADERS.into_iter().for_each(|name| record.headers.remove(name));
        let handler = match &*step? {
            Handler::FOLLOWER => Handler::Follower(Topic::named(&topic?)?),
            step => Handler::Step(Step::named(step)?),
        };
        Some(Self { id: id?, handler, time: parse_time(&time?).ok()?, cause: cause?, record })
    }

    /// The record for its topic again. Mail keeps its day of arrival.
    pub fn revived(self) -> (Topic, Record) {
        let topic = self.handler.topic();
        let mut record = self.record;
        if topic == Topic::Mail && record.headers.text("time").is_none_or(|time| time.trim().is_empty()) {
            record.headers.set("time", self.time.to_string());
        }
        (topic, record)
    }

    /// A record with no value, which says that the letter has been replayed.
    pub fn receipt(id: &str) -> Record {
        let mut record = Record::new(id, "");
        record.headers.push(Self::REPLAYED, id);
        record
    }

    /// The id in a receipt.
    pub fn replayed(record: &Record) -> Option<&str> {
        record.headers.text(Self::REPLAYED)
    }
}
