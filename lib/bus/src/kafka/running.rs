//! Keeps a worker's parts running through the failures that may pass.

use std::path::Path;
use std::time::Duration;

use siftline_records::Step;

use super::following::cache::Slot;
use super::stateful::committer::SizeLimit;
use super::{Cluster, shards, stateful, stateless};
use crate::{Error, Plan, Stop, health, metrics};

const RESTART_PAUSE: Duration = Duration::from_secs(1);
const WATCH_INTERVAL: Duration = Duration::from_secs(2);

impl Cluster {
    /// Runs one step until `stop`, or until a failure that starting again would not cure.
    pub fn run(&self, plan: &Plan, data: &Path, stop: &Stop) -> Result<(), Error> {
        let step = plan.step;
        metrics::count_expired(step, 0);
        let with_brake = |run: &mut dyn FnMut() -> Result<(), Error>| loop {
            self.await_release(step, stop)?;
            while self.check_clock(step).is_err() {
                // The part that is named as not ready is the clock.
                health::set_ready(step.name(), true);
                stop.sleep(RESTART_PAUSE);
                stop.check()?;
            }
            health::set_ready(step.name(), false);
            match run() {
                Err(Error::WrongClock) => {}
                Err(Error::Braked { count, .. }) => self.apply_brake(step, count, stop)?,
                ended => return ended,
            }
        };
        if step.spec().keeps_shards {
            shards::remove_whole_copies(data);
            let slot = Slot::claim(data, step.name())?;
            return slot.persist(self, stop, |store| with_brake(&mut || shards::run(self, plan, store, stop)));
        }
        let Some(state) = step.state() else {
            let mut input_id = None;
            return self.persist(step.name(), stop, || {
                with_brake(&mut || {
                    let id = self.topic_id(step.input());
                    stateless::run(self, plan, input_id.replace(id).is_some_and(|earlier| earlier != id), stop)
                })
            });
        };
        let slot = Slot::claim(data, step.name())?;
        let limit = SizeLimit::new(&self.config);
        slot.persist(self, stop, |store| {
            self.known_control()?;
            self.recount_partitions(state)?;
            self.check_partitions(state).map_or(Ok(()), |fault| Err(Error::Setting(fault)))?;
            if plan.looks_back {
                self.require_retention(step.input(), state)?;
            }
            with_brake(&mut || stateful::run(self, plan, &slot, store, &limit, stop))
        })
    }

    /// Runs a step with no state and no transactions, whichever it is: to measure what Kafka alone can do.
    pub fn relay(&self, plan: &Plan, stop: &Stop) -> Result<(), Error> {
        stateless::run(self, plan, false, stop)
    }

    /// Makes the steps of these stages leave their groups, until it is called again without them.
    pub fn leave_to_others(&self, stages: Vec<String>) {
        *self.shared.left_to_others.write() = stages;
    }

    pub(super) fn check_clock(&self, step: Step) -> Result<(), Error> {
        let is_left = self.shared.left_to_others.read().iter().any(|stage| stage == step.stage());
        if is_left { Err(Error::WrongClock) } else { Ok(()) }
    }

    /// Looks out for brokers that do not answer, topics that are made again, and input that expires. Each worker needs one.
    pub fn watch(&self, stop: &Stop) {
        let kafka = self.neighbour();
        while !stop.requested() {
            stop.sleep(WATCH_INTERVAL);
            kafka.watch(|| self.refresh_topic_ids().map_err(|_| "no broker answers".to_owned()));
            health::set_ready("kafka", !kafka.is_down());
            if !kafka.is_down()
                && let Err(error) = self.account_for_gaps()
            {
                tracing::debug!("expired input cannot be looked for: {error}");
            }
        }
    }

    /// Starts `work` again after each failure that may pass.
    pub(super) fn persist(
        &self,
        name: &'static str,
        stop: &Stop,
        mut work: impl FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let restarts = metrics::restarts(name);
        while !stop.requested() {
            match self.refresh_topic_ids().and_then(|()| work()) {
                Ok(()) | Err(Error::Stopped) => break,
                Err(error @ (Error::Kafka { .. } | Error::Store { damaged: true, .. })) => {
                    health::set_ready(name, false);
                    restarts.add(1);
                    tracing::warn!("{name} starts again from its last commit: {error}");
                    stop.sleep(RESTART_PAUSE);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
