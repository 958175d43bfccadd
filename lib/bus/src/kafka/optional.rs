//! Keeps a farm working while it lacks an [optional](Topic::is_optional) topic, or the right to use one.

use std::collections::HashSet;
use std::time::Duration;

use parking_lot::RwLock;
use siftline_records::Topic;

use super::Cluster;
use crate::{Error, Stop, health};

const TOPIC_PAUSE: Duration = Duration::from_secs(2);
const RIGHTS_PAUSE: Duration = Duration::from_secs(60);

/// The asides that the brokers have refused to take from this process.
#[derive(Default)]
pub(super) struct Refusals(RwLock<HashSet<Topic>>);

impl Refusals {
    pub(super) fn note(&self, topic: Topic, name: &str) {
        if self.0.write().insert(topic) {
            tracing::warn!("nothing goes to {name}, which may not be written: grant that, and start this again");
        }
    }
}

impl Cluster {
    pub(super) fn takes_aside(&self, topic: Topic) -> bool {
        self.has_topic(topic) && !self.shared.refusals.0.read().contains(&topic)
    }

    /// Runs `work` when it has all of `topics` and its rights. Meanwhile the part called `name` counts as ready, and
    /// `instead` is called. Where the first topic is not optional, it only runs `work`.
    pub(super) fn when_possible(
        &self,
        (name, topics): (&'static str, &[Topic]),
        stop: &Stop,
        mut instead: impl FnMut(),
        mut work: impl FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        if !topics[0].is_optional() {
            return work();
        }
        let mut has_warned = false;
        loop {
            let present = topics.iter().try_for_each(|topic| self.partitions(*topic).map(drop));
            let (lack, pause) = match present.and_then(|()| work()) {
                Err(error @ Error::MissingTopic(_)) => (error.to_string(), TOPIC_PAUSE),
                Err(Error::Kafka { cause, .. }) if cause.contains("uthorization") => (cause, RIGHTS_PAUSE),
                ended => return ended,
            };
            if !std::mem::replace(&mut has_warned, true) {
                tracing::warn!("this worker goes on without {name}: {lack}");
            }
            health::set_ready(name, true);
            instead();
            stop.sleep(pause);
            stop.check()?;
        }
    }
}
