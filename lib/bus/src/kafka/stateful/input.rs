//! A step's input topic, as a log in which it can look back.

use bytes::Bytes;
use siftline_records::{Step, Topic};

use crate::input_log::InputLog;
use crate::kafka::Cluster;
use crate::kafka::client::partitioner;
use crate::kafka::client::seeker::Seeker;
use crate::{Error, Place};

pub(super) struct Input {
    cluster: Cluster,
    step: Step,
    seeker: Seeker,
}

impl Input {
    pub(super) fn new(cluster: &Cluster, step: Step) -> Self {
        Self { cluster: cluster.clone(), step, seeker: Seeker::new(cluster, step.input()) }
    }
}

impl InputLog for Input {
    fn topic(&self) -> Topic {
        self.step.input()
    }

    fn find(&self, partition: u32, key: &[u8], place: Place) -> Result<Option<Bytes>, Error> {
        self.seeker.find(partition, key, place)
    }

    fn partitions_of(&self, key: &[u8]) -> Result<Vec<u32>, Error> {
        Ok(partitioner::lineage(key, self.cluster.recount_partitions(self.topic())?))
    }
}
