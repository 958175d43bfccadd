//! Changes topics that are in use: their settings, and their number of partitions.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Instant;

use futures_executor::block_on;
use rdkafka::admin::{AlterConfig, ConfigSource, NewPartitions, ResourceSpecifier};
use siftline_records::Topic;

use super::Cluster;
use super::topics::DEADLINE;
use crate::Error;

/// A setting that differs from what the configuration asks for.
pub struct TopicChange {
    topic: Topic,
    name: String,
    key: &'static str,
    found: String,
    wanted: String,
}

impl TopicChange {
    /// Whether Kafka would then delete records that it now keeps.
    pub fn deletes_data(&self) -> bool {
        // -1 is for ever.
        let milliseconds = |text: &str| text.parse().unwrap_or(u64::MAX);
        match self.key {
            "retention.ms" => milliseconds(&self.wanted) < milliseconds(&self.found),
            "cleanup.policy" => self.wanted.split(',').any(|policy| !self.found.contains(policy)),
            _ => false,
        }
    }
}

impl fmt::Display for TopicChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} from {} to {}", self.name, self.key, self.found, self.wanted)
    }
}

impl Cluster {
    pub fn topic_changes(&self) -> Result<Vec<TopicChange>, Error> {
        let admin = self.admin()?;
        let mut changes = Vec::new();
        for topic in Topic::ALL {
            let settings = self.settings(&admin, topic)?;
            let found = |key| settings.get(key).and_then(|entry| entry.value.clone()).unwrap_or_default();
            let is_other =
                |key, wanted: &str| found(key).replace(' ', "").replace("delete,compact", "compact,delete") != wanted;
            let is_less = |key, wanted: &str| found(key).parse::<u64>().ok() < wanted.parse().ok();
            let mut wanted = self.new_settings(topic, 1);
            let is_retention_other = wanted.iter().any(|(key, value)| *key == "retention.ms" && is_other(key, value));
            wanted.retain(|(key, value)| match *key {
                "retention.ms" | "cleanup.policy" => is_other(key, value),
                "retention.bytes" => matches!(topic, Topic::State(_) | Topic::Features) && is_other(key, value),
                "segment.ms" => is_retention_other && is_other(key, value),
                "delete.retention.ms" => is_less(key, value),
                _ => false,
            });
            let change = |(key, wanted)| TopicChange { topic, name: self.name(topic), key, found: found(key), wanted };
            changes.extend(wanted.into_iter().map(change));
        }
        Ok(changes)
    }

    pub fn apply(&self, changes: &[TopicChange]) -> Result<(), Error> {
        let admin = self.admin()?;
        for own in changes.chunk_by(|one, other| one.topic == other.topic) {
            let TopicChange { topic, name, .. } = &own[0];
            // The request replaces all of a topic's own settings, so it must repeat those that stay.
            let entries = self.settings(&admin, *topic)?.entries.into_iter();
            let kept = entries.filter(|entry| entry.source == ConfigSource::DynamicTopic);
            let mut settings: BTreeMap<_, _> = kept.filter_map(|entry| Some((entry.name, entry.value?))).collect();
            settings.extend(own.iter().map(|change| (change.key.to_owned(), change.wanted.clone())));
            let request = AlterConfig::new(ResourceSpecifier::Topic(name));
            let request = settings.iter().fold(request, |request, (key, value)| request.set(key, value));
            for result in
                block_on(admin.0.alter_configs([&request], &admin.1)).map_err(Error::kafka("change a topic"))?
            {
                result.map_err(|(_, code)| Error::kafka("change a topic")(format!("{name}: {code}")))?;
            }
        }
        // Brokers hear of a change a moment after the controller has answered.
        let started = Instant::now();
        while !changes.is_empty() && !self.topic_changes()?.is_empty() && started.elapsed() < DEADLINE {
            std::thread::sleep(crate::stop::TICK);
        }
        Ok(())
    }

    /// Raises each of [`Topic::GROWING`] to so many partitions, and shows `grown` its name. Workers are right at every
    /// point on the way, so it can be cut off and run again.
    pub fn grow(&self, partitions: u32, mut grown: impl FnMut(&str)) -> Result<(), Error> {
        for topic in Topic::GROWING {
            let found = self.partitions(topic)?;
            // A report finds its message by the sizes that the topic can have had.
            if !partitions.is_multiple_of(found) || partitions < found {
                let name = self.name(topic);
                let next = partitions.next_multiple_of(found).max(found);
                return Err(Error::Setting(format!(
                    "{name} has {found} partitions, and can grow only to a multiple of that, such as {next}"
                )));
            }
        }
        let (admin, options) = self.admin()?;
        for topic in Topic::GROWING {
            let name = self.name(topic);
            if self.recount_partitions(topic)? >= partitions {
                continue;
            }
            let request = NewPartitions::new(&name, partitions as usize);
            let answer = block_on(admin.create_partitions([&request], &options));
            let refusal = answer.map_err(Error::kafka("add partitions"))?.into_iter().find_map(Result::err);
            // An earlier run's request can have got there first.
            let started = Instant::now();
            let patience = if refusal.is_some() { self.config.timeout } else { DEADLINE };
            while self.recount_partitions(topic)? < partitions {
                if started.elapsed() > patience {
                    let cause = refusal.map_or("no broker knows of them".into(), |(_, code)| code.to_string());
                    return Err(Error::kafka("add partitions")(format!("{name}: {cause}")));
                }
                std::thread::sleep(crate::stop::TICK);
            }
            // Their leaders answer before anything relies on them.
            self.ranges(topic, &self.every_partition(topic)?)?;
            grown(&name);
        }
        Ok(())
    }
}
