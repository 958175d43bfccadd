//! A step's input topic, as a log in which it can look back.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use siftline_records::{Step, Topic};

use super::seeker::Seeker;
use super::{Cluster, partitioner};
use crate::input_log::InputLog;
use crate::{Error, Place};

const CHECK_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Input {
    cluster: Cluster,
    step: Step,
    seeker: Seeker,
    outlasts_state: AtomicBool,
    checked: Mutex<Option<Instant>>,
}

impl Input {
    pub(super) fn new(cluster: &Cluster, step: Step) -> Self {
        Self {
            cluster: cluster.clone(),
            step,
            seeker: Seeker::new(cluster, step.input()),
            outlasts_state: AtomicBool::new(false),
            checked: Mutex::default(),
        }
    }

    /// Asks the brokers how long the topic keeps its records, if that is due.
    pub(super) fn check_retention(&self) {
        let mut checked = self.checked.lock();
        if checked.is_some_and(|time| time.elapsed() < CHECK_INTERVAL) {
            return;
        }
        let lack = self.cluster.lack_of_retention(self.topic(), Topic::State(self.step));
        let outlasted = self.outlasts_state.swap(lack.is_none(), Ordering::Relaxed);
        if let Some(lack) = lack.filter(|_| outlasted || checked.is_none()) {
            tracing::warn!("{} keeps a copy of each record, which takes more disk: {lack}", self.step.name());
        }
        *checked = Some(Instant::now());
    }
}

impl InputLog for Input {
    fn topic(&self) -> Topic {
        self.step.input()
    }

    fn outlasts_state(&self) -> bool {
        self.outlasts_state.load(Ordering::Relaxed)
    }

    fn find(&self, partition: u32, key: &[u8], place: Place) -> Result<Option<Bytes>, Error> {
        self.seeker.find(partition, key, place)
    }

    fn partitions_of(&self, key: &[u8]) -> Result<Vec<u32>, Error> {
        Ok(partitioner::lineage(key, self.cluster.recount_partitions(self.topic())?))
    }
}
