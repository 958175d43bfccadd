//! Creates Siftline's topics, and checks them.

use std::time::{Duration, Instant};

use futures_executor::block_on;
use rdkafka::admin::{AdminClient, AdminOptions, ConfigResource, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::error::RDKafkaErrorCode;
use siftline_records::{Step, Topic};

use super::mirror::TOMBSTONE_LIFE;
use super::{Cluster, config};
use crate::Error;

pub(super) const DEADLINE: Duration = Duration::from_secs(30);
/// librdkafka's largest batch.
const MIN_MESSAGE_BYTES: i64 = 1_000_000;

type Admin = (AdminClient<DefaultClientContext>, AdminOptions);

impl Cluster {
    pub(super) fn admin(&self) -> Result<Admin, Error> {
        let options = AdminOptions::new().request_timeout(Some(DEADLINE)).operation_timeout(Some(DEADLINE));
        Ok((self.client(&[]).create().map_err(config::refused)?, options))
    }

    /// A step's state has as many partitions as its input.
    fn wanted_partitions(&self, topic: Topic) -> Option<u32> {
        match topic {
            Topic::State(step) => topic.fixed_partitions().or(self.partitions(step.input()).ok()),
            _ => topic.fixed_partitions(),
        }
    }

    /// The settings that `check` insists on.
    fn required_settings(&self, topic: Topic) -> [(&'static str, String); 2] {
        let lifetime = self.retention.of(topic);
        let policy = match (topic.is_compacted(), lifetime) {
            (true, None) => "compact",
            (true, Some(_)) => "compact,delete",
            (false, _) => "delete",
        };
        let retention = lifetime.map_or("-1".into(), |lifetime| lifetime.as_millis().to_string());
        [("cleanup.policy", policy.into()), ("retention.ms", retention)]
    }

    pub(super) fn new_settings(&self, topic: Topic, replicas: usize) -> Vec<(&'static str, String)> {
        // Kafka deletes and compacts only closed segments, so they must close well within the retention.
        let day = Duration::from_secs(24 * 3600);
        let segment = self.retention.of(topic).map_or(day, |lifetime| day.min(lifetime / 4));
        let mut settings = self.required_settings(topic).to_vec();
        settings.push(("segment.ms", segment.as_millis().to_string()));
        settings.push(("retention.bytes", "-1".into()));
        settings.push(("min.insync.replicas", if replicas >= 3 { "2" } else { "1" }.into()));
        if topic.is_compacted() {
            settings.push(("delete.retention.ms", TOMBSTONE_LIFE.as_millis().to_string()));
        }
        if topic == Topic::Model {
            settings.push(("segment.bytes", (16 << 20).to_string()));
        }
        settings
    }

    /// Creates the topics that are missing, and returns their names. Afterwards `self` knows them.
    pub fn create_topics(&mut self) -> Result<Vec<String>, Error> {
        let replicas = if self.config.replicas == 0 { self.broker_count.min(3) } else { self.config.replicas.into() };
        let missing = Topic::ALL.into_iter().filter(|topic| self.partitions(*topic).is_err());
        let missing: Vec<_> =
            missing.map(|topic| (topic, self.name(topic), self.new_settings(topic, replicas))).collect();
        if missing.is_empty() {
            return Ok(Vec::new());
        }
        let requests: Vec<_> = missing
            .iter()
            .map(|(topic, name, settings)| {
                let partitions = self.wanted_partitions(*topic).unwrap_or(self.config.partitions);
                let request = NewTopic::new(name, partitions as i32, TopicReplication::Fixed(replicas as i32));
                settings.iter().fold(request, |request, (key, value)| request.set(key, value))
            })
            .collect();
        let (admin, options) = self.admin()?;
        let mut created = Vec::new();
        for result in block_on(admin.create_topics(&requests, &options)).map_err(Error::kafka("create topics"))? {
            match result {
                Ok(name) => created.push(name),
                Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
                Err((name, code)) => return Err(Error::kafka("create topics")(format!("{name}: {code}"))),
            }
        }
        // Brokers hear of a new topic a moment after the controller has answered.
        let started = Instant::now();
        loop {
            *self = Self::connect(&self.brokers, &self.config, &self.retention)?;
            match self.require_topics() {
                Err(_) if started.elapsed() < DEADLINE => std::thread::sleep(crate::stop::TICK),
                known => break known?,
            }
        }
        // Its leaders are ready later still.
        for (topic, ..) in missing {
            self.ranges(topic, &self.every_partition(topic)?)?;
        }
        Ok(created)
    }

    /// Deletes every topic under the prefix that is Siftline's.
    pub fn delete_topics(&self) -> Result<(), Error> {
        let names = Topic::ALL.map(|topic| self.name(topic));
        let (admin, options) = self.admin()?;
        block_on(admin.delete_topics(&names.each_ref().map(String::as_str), &options))
            .map(drop)
            .map_err(Error::kafka("delete topics"))
    }

    pub(super) fn check_partitions(&self, topic: Topic) -> Option<String> {
        let found = self.partitions(topic).ok()?;
        let wanted = self.wanted_partitions(topic)?;
        let cure = match Topic::GROWING.contains(&topic) {
            true => format!(": run `siftline topics grow {}`", found.max(wanted)),
            false => String::new(),
        };
        (found != wanted)
            .then(|| format!("{}: has {found} partitions, and should have {wanted}{cure}", self.name(topic)))
    }

    pub(super) fn settings(&self, (admin, options): &Admin, topic: Topic) -> Result<ConfigResource, Error> {
        let name = self.name(topic);
        let described = block_on(admin.describe_configs(&[ResourceSpecifier::Topic(&name)], options));
        let resource = described.map_err(Error::kafka("describe a topic"))?.pop();
        let resource = resource.unwrap_or(Err(RDKafkaErrorCode::NoEnt));
        resource.map_err(|code| Error::kafka("describe a topic")(format!("{name}: {code}")))
    }

    /// Why `topic` may lose a record before `state` loses what was noted of it, and the cure.
    pub(super) fn lack_of_retention(&self, topic: Topic, state: Topic) -> Option<String> {
        let name = self.name(topic);
        let needed = self.retention.of(state).map_or(u128::MAX, |lifetime| lifetime.as_millis());
        let settings = self.admin().and_then(|admin| self.settings(&admin, topic)).ok();
        let setting = |key| settings.as_ref()?.get(key)?.value.as_deref();
        match (setting("retention.ms"), setting("retention.bytes")) {
            (None, _) => Some(format!("the settings of {name} cannot be read, which needs the DescribeConfigs right")),
            (Some(kept), _) if kept.parse().is_ok_and(|kept: u128| kept < needed) => {
                Some(format!("{name} is kept for less than retention.reports, so run `siftline topics update`"))
            }
            (_, Some("-1") | None) => None,
            _ => Some(format!("{name} has a retention.bytes, so run `siftline topics update`")),
        }
    }

    /// What makes a farm cost more than it need, though it works.
    pub fn waste(&self) -> Option<String> {
        let lack = self.lack_of_retention(Topic::Features, Topic::State(Step::Judge))?;
        Some(format!("learners keep a second copy of every message's features: {lack}"))
    }

    /// One line for each thing that is wrong.
    pub fn check_topics(&self) -> Result<Vec<String>, Error> {
        let admin = self.admin()?;
        let mut faults = Vec::new();
        for topic in Topic::ALL {
            let name = self.name(topic);
            if self.partitions(topic).is_err() {
                faults.push(format!("{name}: does not exist"));
                continue;
            }
            faults.extend(self.check_partitions(topic));
            let settings = self.settings(&admin, topic)?;
            faults.extend(self.check_settings(topic, &settings).into_iter().map(|fault| format!("{name}: {fault}")));
        }
        Ok(faults)
    }

    fn check_settings(&self, topic: Topic, resource: &ConfigResource) -> Vec<String> {
        let found = |key| resource.get(key).and_then(|entry| entry.value.as_deref()).unwrap_or("unknown");
        let mut faults = Vec::new();
        for (key, wanted) in self.required_settings(topic) {
            let unused = key == "retention.ms" && self.retention.of(topic).is_none();
            // Learners then keep their own copy, so that is no fault.
            let is_as_mail = topic == Topic::Features && found(key) == self.retention.mail.as_millis().to_string();
            if !unused
                && !is_as_mail
                && found(key).replace(' ', "").replace("delete,compact", "compact,delete") != wanted
            {
                faults.push(format!("{key} is {}, and should be {wanted}", found(key)));
            }
        }
        if matches!(topic, Topic::State(_)) && found("retention.bytes") != "-1" {
            faults.push(format!("retention.bytes is {}, and should be -1", found("retention.bytes")));
        }
        let kept = found("delete.retention.ms");
        let needed = TOMBSTONE_LIFE.as_millis();
        if topic.is_compacted() && kept.parse().is_ok_and(|kept: u128| kept < needed) {
            faults.push(format!("delete.retention.ms is {kept}, and should be at least {needed}"));
        }
        let limit = found("max.message.bytes");
        if limit.parse().is_ok_and(|limit: i64| limit < MIN_MESSAGE_BYTES) {
            faults.push(format!("max.message.bytes is {limit}, and should be at least {MIN_MESSAGE_BYTES}"));
        }
        faults
    }
}
