//! The `control` topic: what a farm must remember about itself.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Binary, Record, Step, Topic};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Control {
    /// How many partitions a topic's keys are spread over, whatever is added to it later.
    Partitions(Topic, u32),
    Brake(Brake),
    Expiry(Expiry),
    /// Whatever earlier releases left on the console's topics has been [upgraded](crate::index::upgraded), and is in its shard.
    Sharded,
}

/// The step has failed on so many records that it takes no more.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Brake {
    pub step: Step,
    pub time: Timestamp,
    pub records: u32,
}

/// Kafka has deleted records of a partition before the step read them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Expiry {
    pub step: Step,
    pub partition: u32,
    /// The offset before which all is accounted for, in the topic with this id.
    pub until: i64,
    pub topic_id: u128,
    /// When that was last seen, and how many have gone since the last week without any.
    pub time: Timestamp,
    pub records: u64,
}

impl Binary for Control {
    const KIND: &'static str = "a control";
}

impl Control {
    fn key(&self) -> String {
        match self {
            Self::Partitions(topic, _) => format!("partitions {topic}"),
            Self::Sharded => "sharded".into(),
            Self::Brake(Brake { step, .. }) => format!("brake {}", step.name()),
            Self::Expiry(Expiry { step, partition, .. }) => format!("expiry {} {partition}", step.name()),
        }
    }

    pub fn to_record(&self) -> Record {
        Record::new(self.key(), self.encode())
    }

    pub fn removal(&self) -> Record {
        Record::new(self.key(), "")
    }
}
