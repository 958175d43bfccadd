//! The settings that each topic should have, and what to do where a managed service refuses one.

use std::time::Duration;

use siftline_records::Topic;

use crate::kafka::following::mirror::TOMBSTONE_LIFE;
use crate::{Error, Retention};

const DAY: Duration = Duration::from_secs(24 * 3600);
/// librdkafka's largest batch.
const MIN_MESSAGE_BYTES: u64 = 1_000_000;
/// Confluent Cloud's least.
const MANAGED_SEGMENT_BYTES: u64 = 50 << 20;
const MANAGED_SEGMENT_TIME: Duration = Duration::from_secs(4 * 3600);
const MAX_COMPACTION_LAG: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Bound {
    Exactly,
    AtLeast,
    AtMost,
}

/// How much it matters.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    /// Any other value is a fault.
    Required,
    /// The same, but the broker's own default is good, so a new topic is left with that.
    RequiredOfBroker,
    /// `topics update` asks for it.
    Advised,
    /// It is chosen when the topic is made, and is the operator's to change.
    Initial,
}

#[derive(Clone)]
pub(crate) struct Setting {
    pub(crate) key: &'static str,
    pub(crate) value: String,
    pub(crate) bound: Bound,
    pub(crate) need: Need,
    /// A value that is no fault, and is tried if the first is refused.
    pub(crate) second_best: Option<String>,
    /// Of having anything but `value`.
    pub(crate) cost: &'static str,
}

pub(crate) type Pair = (&'static str, String);

fn millis(duration: Duration) -> String {
    duration.as_millis().to_string()
}

impl Setting {
    fn new(key: &'static str, bound: Bound, value: impl ToString, need: Need, cost: &'static str) -> Self {
        Self { key, value: value.to_string(), bound, need, second_best: None, cost }
    }

    fn or(self, second_best: Option<String>) -> Self {
        Self { second_best, ..self }
    }

    pub(crate) fn is_met_by(&self, found: &str) -> bool {
        let numbers = found.parse::<i64>().ok().zip(self.value.parse::<i64>().ok());
        match self.bound {
            Bound::Exactly => found.replace(' ', "").replace("delete,compact", "compact,delete") == self.value,
            Bound::AtLeast => numbers.is_none_or(|(found, wanted)| found >= wanted),
            Bound::AtMost => numbers.is_none_or(|(found, wanted)| found <= wanted),
        }
    }
}

pub(crate) fn of(topic: Topic, retention: &Retention, replicas: usize) -> Vec<Setting> {
    use Bound::{AtLeast, AtMost, Exactly};
    use Need::{Advised, Initial, Required, RequiredOfBroker};

    let lifetime = retention.of(topic);
    let (policy, lesser_policy) = match (topic.spec().is_compacted, lifetime) {
        (true, None) => ("compact", None),
        (true, Some(_)) => ("compact,delete", Some("compact".into())),
        (false, _) => ("delete", None),
    };
    let in_sync = if replicas >= 3 { 2 } else { 1 };
    // A worker learns the brokers' time from the answer to its heartbeat.
    let (dating, cost_of_dating) = match topic {
        Topic::Workers => ("LogAppendTime", "a wrong clock is not noticed, and deferred mail is still judged"),
        _ => ("CreateTime", "it cannot take a mirror's records"),
    };
    let mut all = vec![
        Setting::new("cleanup.policy", Exactly, policy, Required, "the brokers keep its records for good")
            .or(lesser_policy),
        Setting::new("min.insync.replicas", AtLeast, in_sync, Required, "one broker's failure can lose records"),
        Setting::new("unclean.leader.election.enable", Exactly, false, Required, "an election can lose records"),
        Setting::new("max.message.bytes", AtLeast, MIN_MESSAGE_BYTES, RequiredOfBroker, "large records are refused"),
        Setting::new("message.timestamp.type", Exactly, dating, Advised, cost_of_dating),
    ];
    if in_sync == 1 && topic.spec().is_only_copy {
        // The mail server has let go of such mail, and no other broker is sure to have it.
        all.push(Setting::new("flush.messages", AtMost, 1, Required, "a power cut can lose held mail"));
    }
    let cost = "its records are not kept for the time in [retention]";
    let limit_need = if lifetime.is_some() { Required } else { Initial };
    let kept = lifetime.map_or("-1".into(), millis);
    all.push(Setting::new("retention.ms", Exactly, kept, limit_need, cost));
    all.push(Setting::new("retention.bytes", Exactly, -1, limit_need, "records can go before they are read"));
    // Kafka deletes and compacts only closed segments, so they must close well within the retention.
    let segment = lifetime.map_or(DAY, |lifetime| DAY.min(lifetime / 4));
    let longer = (segment < MANAGED_SEGMENT_TIME).then(|| millis(MANAGED_SEGMENT_TIME));
    all.push(
        Setting::new("segment.ms", AtMost, millis(segment), Advised, "records stay past their retention").or(longer),
    );
    if topic.spec().is_compacted {
        let cost = "a worker that was away can miss a deletion";
        all.push(Setting::new("delete.retention.ms", AtLeast, millis(TOMBSTONE_LIFE), Required, cost));
    }
    if topic.spec().is_compacted && topic.spec().is_erasable {
        let cost = "erased records stay until they expire";
        all.push(Setting::new("max.compaction.lag.ms", AtMost, millis(MAX_COMPACTION_LAG), Advised, cost));
    }
    if topic == Topic::Model {
        let cost = "a classifier with an empty disk has more to read";
        all.push(
            Setting::new("segment.bytes", AtMost, 16 << 20, Initial, cost).or(Some(MANAGED_SEGMENT_BYTES.to_string())),
        );
    }
    all
}

/// As much of `wanted` as the brokers accept, and those that they refuse with what was had instead.
#[derive(Default)]
pub(crate) struct Settlement {
    pub(crate) accepted: Vec<Pair>,
    pub(crate) refused: Vec<(Setting, Option<String>)>,
}

impl Settlement {
    /// A refusal names no setting, so they are tried one more at a time.
    pub(crate) fn reach(
        wanted: Vec<Setting>,
        mut accepts: impl FnMut(&[Pair]) -> Result<bool, Error>,
    ) -> Result<Self, Error> {
        let mut settlement =
            Self { accepted: Vec::new(), refused: wanted.into_iter().map(|one| (one, None)).collect() };
        // Twice, since a policy may refuse everything until it is given some setting that it insists on.
        for _ in 0..2 {
            for (setting, had) in std::mem::take(&mut settlement.refused) {
                if had.is_none() && settlement.add(setting.key, &setting.value, &mut accepts)? {
                    continue;
                }
                let had = match (had, &setting.second_best) {
                    (None, Some(value)) => settlement.add(setting.key, value, &mut accepts)?.then(|| value.clone()),
                    (had, _) => had,
                };
                settlement.refused.push((setting, had));
            }
        }
        Ok(settlement)
    }

    fn add(
        &mut self,
        key: &'static str,
        value: &str,
        accepts: &mut impl FnMut(&[Pair]) -> Result<bool, Error>,
    ) -> Result<bool, Error> {
        self.accepted.push((key, value.to_owned()));
        let is_accepted = accepts(&self.accepted)?;
        if !is_accepted {
            self.accepted.pop();
        }
        Ok(is_accepted)
    }

    /// One line for each refusal.
    pub(crate) fn costs(&self, name: &str) -> impl Iterator<Item = String> {
        self.refused.iter().map(move |(Setting { key, value, cost, .. }, had)| match had {
            Some(had) => format!("{name}: the brokers refuse {key}={value}, so it is {had}, and {cost}"),
            None => format!("{name}: the brokers refuse {key}={value}. If their own value differs, {cost}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_managed_service_refuses_is_given_up() {
        let accepts = |pairs: &[Pair]| {
            let is_allowed = |(key, value): &Pair| match *key {
                "segment.bytes" => value.parse::<u64>().unwrap() >= 50 << 20,
                key => key != "unclean.leader.election.enable",
            };
            Ok(pairs.iter().all(is_allowed) && pairs.contains(&("min.insync.replicas", "2".into())))
        };
        let wanted = of(Topic::Model, &Retention::default(), 3);
        let settlement = Settlement::reach(wanted.clone(), accepts).unwrap();
        assert_eq!(settlement.accepted.len(), wanted.len() - 1);
        assert!(settlement.accepted.contains(&("cleanup.policy", "compact".into())));
        assert_eq!(
            settlement.costs("model").collect::<Vec<_>>(),
            [
                "model: the brokers refuse unclean.leader.election.enable=false. If their own value differs, an election can \
                 lose records",
                "model: the brokers refuse segment.bytes=16777216, so it is 52428800, and a classifier with an empty disk has \
                 more to read"
            ]
        );
    }
}
