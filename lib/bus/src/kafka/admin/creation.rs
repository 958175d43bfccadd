//! Creates Siftline's topics.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use futures_executor::block_on;
use rdkafka::admin::{AdminClient, AdminOptions, ConfigResource, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::error::RDKafkaErrorCode;
use siftline_records::{Step, Topic};

use super::settings::{self, Need, Pair, Settlement};
use crate::Error;
use crate::kafka::client::log::Logging;
use crate::kafka::{Cluster, config};

pub(crate) const DEADLINE: Duration = Duration::from_secs(30);
const USUAL_REPLICAS: usize = 3;

/// How long the brokers have to make a new partition ready.
const READYING_TIME: Duration = Duration::from_secs(120);

/// Tries `work` again while it fails only because partitions are new.
fn until_ready(mut work: impl FnMut() -> Result<(), Error>) -> Result<(), Error> {
    let started = Instant::now();
    loop {
        match work() {
            Err(Error::Kafka { cause, .. }) if !cause.contains("uthorization") && started.elapsed() < READYING_TIME => {
                tracing::debug!("the topics are not ready: {cause}");
                std::thread::sleep(crate::stop::TICK);
            }
            outcome => return outcome,
        }
    }
}

pub(crate) struct Admin(pub(crate) AdminClient<Logging>);

impl Admin {
    pub(crate) fn options(is_trial: bool) -> AdminOptions {
        AdminOptions::new().request_timeout(Some(DEADLINE)).operation_timeout(Some(DEADLINE)).validate_only(is_trial)
    }

    /// The refusal of each, in order.
    fn create(&self, topics: &[Order], is_trial: bool) -> Result<Vec<Option<RDKafkaErrorCode>>, Error> {
        let requests: Vec<_> = topics.iter().map(Order::request).collect();
        let results = block_on(self.0.create_topics(&requests, &Self::options(is_trial)));
        Ok(results
            .map_err(Error::kafka("create topics"))?
            .into_iter()
            .map(|one| one.err().map(|(_, code)| code))
            .collect())
    }
}

/// Whether it is the settings that are refused.
pub(crate) fn is_about_settings(refusal: RDKafkaErrorCode) -> bool {
    matches!(
        refusal,
        RDKafkaErrorCode::PolicyViolation | RDKafkaErrorCode::InvalidConfig | RDKafkaErrorCode::InvalidRequest
    )
}

/// A topic that is to be made.
#[derive(Clone)]
struct Order {
    name: String,
    partitions: u32,
    replicas: usize,
    settings: Vec<Pair>,
}

impl Order {
    fn request(&self) -> NewTopic<'_> {
        let request = NewTopic::new(&self.name, self.partitions as i32, TopicReplication::Fixed(self.replicas as i32));
        self.settings.iter().fold(request, |request, (key, value)| request.set(key, value))
    }
}

#[derive(Default)]
pub struct Created {
    pub names: Vec<String>,
    /// One line for each setting that the brokers refused.
    pub costs: Vec<String>,
}

impl Cluster {
    pub(crate) fn admin(&self) -> Result<Admin, Error> {
        Ok(Admin(self.client(&[]).create_with_context(Logging).map_err(config::refused)?))
    }

    /// A broker that is down is not in the metadata, but Kafka still lets a topic have a replica on it.
    pub(crate) fn wanted_replicas(&self, admin: &Admin) -> Result<usize, Error> {
        if self.config.replicas > 0 {
            return Ok(self.config.replicas.into());
        }
        let known = self.broker_count.min(USUAL_REPLICAS);
        for replicas in (known + 1..=USUAL_REPLICAS).rev() {
            let trial =
                Order { name: format!("{}trial", self.config.prefix), partitions: 1, replicas, settings: Vec::new() };
            if admin.create(&[trial], true)? == [None] {
                return Ok(replicas);
            }
        }
        Ok(known)
    }

    /// A topic that is made again gets the partitions that its neighbours expect.
    fn new_partitions(&self, topic: Topic) -> Result<u32, Error> {
        let input = match topic {
            Topic::State(step) => step.input(),
            _ => topic,
        };
        let state = Step::ALL.into_iter().filter(|step| step.input() == input).find_map(Step::state);
        let in_use = self.used_partitions(input).ok().or(self.recorded_partitions(input)?);
        let in_state = state.and_then(|state| self.partitions(state).ok());
        Ok(topic.spec().fixed_partitions.or(in_use).or(in_state).unwrap_or(self.config.partitions))
    }

    pub fn missing_topics(&self) -> Vec<String> {
        Topic::ALL.into_iter().filter(|topic| self.partitions(*topic).is_err()).map(|topic| self.name(topic)).collect()
    }

    /// Creates the topics that are missing. Afterwards `self` knows them.
    pub fn create_topics(&mut self) -> Result<Created, Error> {
        let missing: Vec<_> = Topic::ALL.into_iter().filter(|topic| self.partitions(*topic).is_err()).collect();
        let created = if missing.is_empty() { Created::default() } else { self.create(&missing)? };
        // Brokers hear of a new topic a moment after the controller has answered.
        let started = Instant::now();
        while !self.missing_topics().is_empty() {
            if started.elapsed() > DEADLINE {
                return Err(Error::kafka("create topics")(format!("no broker knows of {}", self.missing_topics()[0])));
            }
            std::thread::sleep(crate::stop::TICK);
            *self = Self::connect(&self.brokers, &self.config, &self.retention)?.checking(self.record_check);
        }
        self.await_leaders(&missing)?;
        until_ready(|| self.pin_partitions())?;
        Ok(created)
    }

    /// A broker names the leader of a new partition long before a busy one has made its files and will answer for it.
    pub(crate) fn await_leaders(&self, topics: &[Topic]) -> Result<(), Error> {
        topics.iter().try_for_each(|topic| until_ready(|| self.extent(*topic).map(drop)))
    }

    fn create(&self, topics: &[Topic]) -> Result<Created, Error> {
        let admin = self.admin()?;
        let replicas = self.wanted_replicas(&admin)?;
        let wanted = |topic| {
            let all = settings::of(topic, &self.retention, replicas);
            all.into_iter().filter(|setting| setting.need != Need::RequiredOfBroker).collect::<Vec<_>>()
        };
        let order = |topic: &Topic| {
            let settings = wanted(*topic).into_iter().map(|setting| (setting.key, setting.value)).collect();
            Ok(Order { name: self.name(*topic), partitions: self.new_partitions(*topic)?, replicas, settings })
        };
        let orders = topics.iter().map(order).collect::<Result<Vec<_>, Error>>()?;
        let mut created = Created::default();
        for ((topic, mut order), mut refusal) in topics.iter().zip(orders.clone()).zip(admin.create(&orders, false)?) {
            if refusal.is_some_and(is_about_settings) {
                let mut settlement = Settlement::reach(wanted(*topic), |settings| {
                    Ok(admin.create(&[Order { settings: settings.to_vec(), ..order.clone() }], true)? == [None])
                })?;
                if topic.spec().is_compacted && settlement.accepted.iter().all(|(key, _)| *key != "cleanup.policy") {
                    let cause = format!("{}: the brokers refuse it as a compacted topic", order.name);
                    return Err(Error::kafka("create topics")(cause));
                }
                // The brokers' own retention could delete totals and lessons after a week.
                let has = |key| settlement.accepted.iter().find(|(own, _)| *own == key).map(|(_, value)| value);
                if has("retention.ms").is_none() && has("cleanup.policy").is_none_or(|policy| policy.contains("delete"))
                {
                    let cause =
                        format!("{}: the brokers refuse its retention, so shorten that in [retention]", order.name);
                    return Err(Error::kafka("create topics")(cause));
                }
                // A service that fixes this one turns it off, and the check that follows says so if it does not.
                settlement.refused.retain(|(setting, _)| setting.key != "unclean.leader.election.enable");
                created.costs.extend(settlement.costs(&order.name));
                order.settings = settlement.accepted;
                refusal = admin.create(std::slice::from_ref(&order), false)?[0];
            }
            match refusal {
                None => created.names.push(order.name),
                Some(RDKafkaErrorCode::TopicAlreadyExists) => {}
                Some(code) => return Err(Error::kafka("create topics")(format!("{}: {code}", order.name))),
            }
        }
        Ok(created)
    }

    /// Deletes every topic under the prefix that is Siftline's.
    pub fn delete_topics(&self) -> Result<(), Error> {
        let names = Topic::ALL.map(|topic| self.name(topic));
        block_on(self.admin()?.0.delete_topics(&names.each_ref().map(String::as_str), &Admin::options(false)))
            .map(drop)
            .map_err(Error::kafka("delete topics"))
    }

    /// The settings of those of `topics` that exist. They are empty where they may not be read.
    pub(crate) fn settings(&self, admin: &Admin, topics: &[Topic]) -> Result<HashMap<Topic, ConfigResource>, Error> {
        let topics: Vec<_> = topics.iter().copied().filter(|topic| self.partitions(*topic).is_ok()).collect();
        if topics.is_empty() {
            return Ok(HashMap::new());
        }
        let names: Vec<_> = topics.iter().map(|topic| self.name(*topic)).collect();
        let wanted: Vec<_> = names.iter().map(|name| ResourceSpecifier::Topic(name)).collect();
        let described = block_on(admin.0.describe_configs(&wanted, &Admin::options(false)));
        let described = described.map_err(Error::kafka("describe a topic"))?;
        Ok(topics.into_iter().zip(described).filter_map(|(topic, resource)| Some((topic, resource.ok()?))).collect())
    }
}
