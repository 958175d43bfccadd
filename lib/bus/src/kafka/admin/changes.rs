//! Changes topics that are in use: their settings, and their number of partitions.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Instant;

use futures_executor::block_on;
use rdkafka::admin::{ConfigResource, ConfigSource, NewPartitions};
use rdkafka::error::RDKafkaErrorCode;
use siftline_records::Topic;

use super::creation::{Admin, DEADLINE, is_about_settings};
use super::settings::{Pair, Setting, Settlement};
use crate::Error;
use crate::kafka::Cluster;
use crate::kafka::client::native_admin;

/// A setting that differs from what the configuration asks for.
pub struct TopicChange {
    topic: Topic,
    name: String,
    wanted: Setting,
    found: String,
}

impl TopicChange {
    /// Whether Kafka would then delete records that it now keeps.
    pub fn deletes_data(&self) -> bool {
        // -1 is for ever.
        let milliseconds = |text: &str| text.parse().unwrap_or(u64::MAX);
        match self.wanted.key {
            "retention.ms" => milliseconds(&self.wanted.value) < milliseconds(&self.found),
            "cleanup.policy" => self.wanted.value.split(',').any(|policy| !self.found.contains(policy)),
            _ => false,
        }
    }
}

impl fmt::Display for TopicChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} from {} to {}", self.name, self.wanted.key, self.found, self.wanted.value)
    }
}

/// Returns the brokers' refusal, if there is one.
fn alter(
    admin: &Admin,
    name: &str,
    present: &ConfigResource,
    pairs: &[Pair],
    is_trial: bool,
) -> Result<Option<RDKafkaErrorCode>, Error> {
    // The request replaces all of a topic's own settings, so it must repeat those that stay.
    let own = present.entries.iter().filter(|entry| entry.source == ConfigSource::DynamicTopic);
    let kept = own.filter_map(|entry| Some((&*entry.name, entry.value.as_deref()?)));
    let all = BTreeMap::from_iter(kept.chain(pairs.iter().map(|(key, value)| (*key, &**value))));
    native_admin::replace_settings(admin.0.inner(), name, all, DEADLINE, is_trial)
        .map_err(Error::kafka("change a topic"))
}

impl Cluster {
    pub fn topic_changes(&self) -> Result<Vec<TopicChange>, Error> {
        let admin = self.admin()?;
        let settings = self.settings(&admin, &Topic::ALL)?;
        let mut changes = Vec::new();
        for (topic, resource) in Topic::ALL.into_iter().filter_map(|topic| Some((topic, settings.get(&topic)?))) {
            let name = self.name(topic);
            if resource.entries.is_empty() {
                return Err(Error::kafka("describe a topic")(format!("{name} needs DescribeConfigs")));
            }
            for (wanted, found) in self.unmet_settings(topic, resource) {
                // Such a topic has fallen back to what its service allows.
                let has_fallen_back = wanted.second_best.as_ref() == Some(&found);
                let trial = || alter(&admin, &name, resource, &[(wanted.key, wanted.value.clone())], true);
                if !(has_fallen_back && trial()?.is_some_and(is_about_settings)) {
                    changes.push(TopicChange { topic, name: name.clone(), wanted, found });
                }
            }
        }
        Ok(changes)
    }

    /// Returns one line for each change that the brokers refused.
    pub fn apply(&self, changes: &[TopicChange]) -> Result<Vec<String>, Error> {
        let admin = self.admin()?;
        let all_settings = self.settings(&admin, &Topic::ALL)?;
        let mut costs = Vec::new();
        for own in changes.chunk_by(|one, other| one.topic == other.topic) {
            let TopicChange { topic, name, .. } = &own[0];
            let resource = all_settings.get(topic).ok_or_else(|| Error::MissingTopic(name.clone()))?;
            let alter = |pairs: &[Pair], is_trial| alter(&admin, name, resource, pairs, is_trial);
            let pairs: Vec<_> = own.iter().map(|change| (change.wanted.key, change.wanted.value.clone())).collect();
            let mut refusal = alter(&pairs, false)?;
            if refusal.is_some_and(is_about_settings) {
                let wanted = own.iter().map(|change| change.wanted.clone());
                let settlement = Settlement::reach(wanted.collect(), |pairs| Ok(alter(pairs, true)?.is_none()))?;
                costs.extend(settlement.costs(name));
                refusal = if settlement.accepted.is_empty() { None } else { alter(&settlement.accepted, false)? };
            }
            refusal.map_or(Ok(()), |code| Err(Error::kafka("change a topic")(format!("{name}: {code}"))))?;
        }
        // Brokers hear of a change a moment after the controller has answered.
        let started = Instant::now();
        while self.topic_changes()?.len() > costs.len() && started.elapsed() < DEADLINE {
            std::thread::sleep(crate::stop::TICK);
        }
        Ok(costs)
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
        let admin = self.admin()?;
        for topic in Topic::GROWING {
            let name = self.name(topic);
            if self.recount_partitions(topic)? >= partitions {
                continue;
            }
            let request = NewPartitions::new(&name, partitions as usize);
            let answer = block_on(admin.0.create_partitions([&request], &Admin::options(false)));
            let refusal = answer.map_err(Error::kafka("add partitions"))?.into_iter().find_map(Result::err);
            // An earlier run's request can have got there first.
            let started = Instant::now();
            let timeout = if refusal.is_some() { self.config.timeout } else { DEADLINE };
            while self.recount_partitions(topic)? < partitions {
                if started.elapsed() > timeout {
                    let cause = refusal.map_or("no broker knows of them".into(), |(_, code)| code.to_string());
                    return Err(Error::kafka("add partitions")(format!("{name}: {cause}")));
                }
                std::thread::sleep(crate::stop::TICK);
            }
            // Their leaders answer before anything relies on them.
            self.await_leaders(&[topic])?;
            grown(&name);
        }
        Ok(())
    }
}
