//! The `dead` topic: a record that could not be handled, whole, with headers that say why.

use jiff::Timestamp;

use crate::{Record, Step, Topic, parse_time};

#[derive(Debug, Clone, PartialEq)]
pub struct DeadLetter {
    /// The same each time that one record fails in one step.
    pub id: String,
    pub step: Step,
    /// When the record entered its topic.
    pub time: Timestamp,
    pub cause: String,
    pub record: Record,
}

impl DeadLetter {
    pub const HEADERS: [&str; 5] = ["dead-cause", "dead-step", "dead-topic", "dead-time", "dead-id"];
    const REPLAYED: &str = "dead-replayed";

    pub fn into_record(self) -> Record {
        let Self { id, step, time, cause, mut record } = self;
        let values = [cause, step.name().into(), step.input().to_string(), time.to_string(), id];
        Self::HEADERS.into_iter().zip(values).for_each(|(name, value)| record.headers.set(name, value));
        record.headers.remove(Self::REPLAYED);
        record
    }

    /// None for a record that Siftline did not bury.
    pub fn from_record(mut record: Record) -> Option<Self> {
        let [cause, step, _, time, id] = Self::HEADERS.map(|name| record.headers.text(name).map(str::to_owned));
        Self::HEADERS.into_iter().for_each(|name| record.headers.remove(name));
        Some(Self { id: id?, step: Step::named(&step?)?, time: parse_time(&time?).ok()?, cause: cause?, record })
    }

    /// The record for its topic again. Mail keeps its day of arrival.
    pub fn revived(self) -> (Topic, Record) {
        let topic = self.step.input();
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
