//! Finds what is wrong with the topics.

use rdkafka::admin::ConfigResource;
use siftline_records::Topic;

use super::settings::{self, Bound, Need, Setting};
use crate::Error;
use crate::kafka::Cluster;

/// One line for each.
#[derive(Default)]
pub struct Findings {
    pub faults: Vec<String>,
    /// The farm works, at some cost.
    pub remarks: Vec<String>,
}

impl Cluster {
    /// A step's state needs a partition for each that its input uses. More do no harm.
    pub(crate) fn check_partitions(&self, topic: Topic) -> Option<String> {
        let found = self.partitions(topic).ok()?;
        let wanted = match topic {
            Topic::State(step) => self.used_partitions(step.input()).ok()?,
            _ => topic.spec().fixed_partitions.or(self.recorded_partitions(topic).ok()?)?,
        };
        let cure = match Topic::GROWING.contains(&topic) {
            true => format!(": run `siftline topics grow {wanted}`"),
            false => String::new(),
        };
        (found < wanted)
            .then(|| format!("{}: has {found} partitions, and should have {wanted}{cure}", self.name(topic)))
    }

    /// The settings that are not as they should be, each with the value that it has.
    pub(crate) fn unmet_settings(&self, topic: Topic, found: &ConfigResource) -> Vec<(Setting, String)> {
        let replicas = self.replicas.get(&self.name(topic)).copied().unwrap_or(1);
        let with_value = |setting: Setting| {
            let value = found.get(setting.key)?.value.clone()?;
            (setting.need != Need::Initial && !setting.is_met_by(&value)).then_some((setting, value))
        };
        settings::of(topic, &self.retention, replicas).into_iter().filter_map(with_value).collect()
    }

    /// Fails if `topic` may lose a record before `state` loses what was noted of it.
    pub(crate) fn require_retention(&self, topic: Topic, state: Topic) -> Result<(), Error> {
        let name = self.name(topic);
        let needed = self.retention.of(state).map_or(u128::MAX, |lifetime| lifetime.as_millis());
        let settings = self.settings(&self.admin()?, &[topic])?;
        let found = settings.get(&topic).ok_or_else(|| Error::kafka("describe a topic")(&name))?;
        let setting = |key| found.get(key)?.value.as_deref();
        let cure = "run `siftline topics update --apply`";
        let fault = match (setting("retention.ms"), setting("retention.bytes")) {
            (None, _) => format!("the settings of {name} cannot be read: grant DescribeConfigs on it"),
            (Some(kept), _) if kept.parse().is_ok_and(|kept: u128| kept < needed) => {
                format!("{name} is kept for less than retention.reports, so reports would be lost: {cure}")
            }
            (_, Some("-1") | None) => return Ok(()),
            _ => format!("{name} has a retention.bytes, so reports would be lost: {cure}"),
        };
        Err(Error::Setting(fault))
    }

    pub fn check_topics(&self) -> Result<Findings, Error> {
        let admin = self.admin()?;
        let settings = self.settings(&admin, &Topic::ALL)?;
        let replicas = self.wanted_replicas(&admin)?;
        let mut findings = Findings::default();
        for topic in Topic::ALL {
            let name = self.name(topic);
            if self.partitions(topic).is_err() {
                findings.faults.push(format!("{name}: does not exist"));
                continue;
            }
            self.check_layout(topic, replicas, &mut findings)?;
            match settings.get(&topic).filter(|found| !found.entries.is_empty()) {
                Some(found) => self.check_settings(topic, found, &mut findings),
                None => findings.faults.push(format!("{name}: its settings cannot be read without DescribeConfigs")),
            }
        }
        Ok(findings)
    }

    /// Logs what is wrong with the topics' settings.
    pub fn warn_of_settings(&self) {
        let settings = self.admin().and_then(|admin| self.settings(&admin, &Topic::ALL)).unwrap_or_default();
        let mut findings = Findings::default();
        for topic in Topic::ALL {
            settings.get(&topic).inspect(|found| self.check_settings(topic, found, &mut findings));
        }
        findings.faults.iter().for_each(|fault| tracing::warn!("{fault}: run `siftline topics update`"));
        findings.remarks.iter().for_each(|remark| tracing::warn!("{remark}"));
    }

    fn check_layout(&self, topic: Topic, wanted_replicas: usize, findings: &mut Findings) -> Result<(), Error> {
        let name = self.name(topic);
        findings.faults.extend(self.check_partitions(topic));
        let found = self.partitions(topic)?;
        let used = self.used_partitions(topic)?;
        if used < found {
            findings.remarks.push(format!("{name}: has {found} partitions, and its keys stay in the first {used}"));
        }
        if let Some(replicas) = self.replicas.get(&name).filter(|replicas| **replicas < wanted_replicas) {
            findings.faults.push(format!(
                "{name}: has {replicas} of the {wanted_replicas} replicas that it should: add them with \
                 kafka-reassign-partitions.sh, or set kafka.replicas"
            ));
        }
        Ok(())
    }

    fn check_settings(&self, topic: Topic, found: &ConfigResource, findings: &mut Findings) {
        let name = self.name(topic);
        for (Setting { key, value, bound, need, second_best, cost }, found) in self.unmet_settings(topic, found) {
            let least = if bound == Bound::AtLeast { "at least " } else { "" };
            match need {
                Need::Advised | Need::Initial => {}
                _ if second_best.as_ref() == Some(&found) => {
                    findings.remarks.push(format!("{name}: {key} is {found}, so {cost}: run `siftline topics update`"));
                }
                _ => findings.faults.push(format!("{name}: {key} is {found}, and should be {least}{value}")),
            }
        }
    }
}
