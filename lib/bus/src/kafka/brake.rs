//! Stops a step that keeps failing, so that a bad release cannot turn the whole stream into dead letters.

use std::time::{Duration, Instant};

use siftline_records::{Brake, Control, Step};

use super::Cluster;
use super::admin::control::Notes;
use crate::{Error, Stop, health, metrics};

const MAX_FAILURES: u32 = 1000;
const MINUTE: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_secs(2);

/// A worker's own failures in one step.
pub(super) struct FailureCount {
    step: Step,
    since: Instant,
    count: u32,
}

impl FailureCount {
    pub(super) fn new(step: Step) -> Self {
        Self { step, since: Instant::now(), count: 0 }
    }

    /// Is called after a commit, so that the step goes on past these records once it is released.
    pub(super) fn add(&mut self, failures: u32) -> Result<(), Error> {
        if self.count == 0 || self.since.elapsed() > MINUTE {
            *self = Self::new(self.step);
        }
        self.count += failures;
        match self.count {
            count @ MAX_FAILURES.. => Err(Error::Braked { step: self.step.name(), count }),
            _ => Ok(()),
        }
    }
}

impl Notes {
    fn brakes(&self) -> impl Iterator<Item = Brake> {
        self.all.iter().filter_map(|note| if let Control::Brake(brake) = note { Some(*brake) } else { None })
    }
}

impl Cluster {
    pub fn brakes(&self) -> Result<Vec<Brake>, Error> {
        Ok(self.read_control()?.brakes().collect())
    }

    pub fn release(&self, brake: Brake) -> Result<(), Error> {
        self.write_control([Control::Brake(brake).removal()])
    }

    /// Returns once the step's brake is off.
    pub(super) fn await_release(&self, step: Step, stop: &Stop) -> Result<(), Error> {
        let own = |notes: &Notes| notes.brakes().find(|brake| brake.step == step);
        let name = step.name();
        if own(&*self.known_control()?).is_some()
            && let Some(Brake { time, records, .. }) = own(&*self.read_control()?)
        {
            tracing::error!(
                "{name} is stopped, since it failed on {records} records at {time:.0}: see `siftline dead`, and then \
                 run `siftline brake release {name}`"
            );
            metrics::set_braked(step, true);
            while self.read_control().ok().is_none_or(|notes| own(&notes).is_some()) {
                stop.sleep(POLL_INTERVAL);
                stop.check()?;
            }
            tracing::info!("the brake on {name} is released");
        }
        metrics::set_braked(step, false);
        Ok(())
    }

    /// While that cannot be recorded it does not return, so the brake lasts at least as long as the process.
    pub(super) fn apply_brake(&self, step: Step, records: u32, stop: &Stop) -> Result<(), Error> {
        health::set_ready(step.name(), false);
        metrics::set_braked(step, true);
        let record = Control::Brake(Brake { step, time: crate::clock::now(), records }).to_record();
        while let Err(cause) = self.write_control([record.clone()]) {
            tracing::error!("{} is stopped until this worker restarts, after {records} failures: {cause}", step.name());
            stop.sleep(MINUTE);
            stop.check()?;
        }
        *self.shared.control.lock() = None;
        Ok(())
    }
}
