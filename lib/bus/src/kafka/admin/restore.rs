//! Fills new topics from a backup of an embedded store.

use std::path::Path;

use siftline_records::{Binary, Record, Topic};

use crate::kafka::Cluster;
use crate::kafka::client::partitioner;
use crate::kafka::client::writer::Writer;
use crate::store::Table;
use crate::{Error, Output, Plan, backup};

impl Cluster {
    /// `plans` are those of the steps that keep state. Returns how many values it wrote.
    pub fn restore(&self, file: &Path, plans: &[Plan]) -> Result<u64, Error> {
        backup::read(file, |_, _, _| Ok(()))?;
        for topic in Topic::ALL.into_iter().filter(|topic| topic.spec().is_compacted && *topic != Topic::Control) {
            self.check_partitions(topic).map_or(Ok(()), |fault| Err(Error::Setting(fault)))?;
            if self.extent(topic)?.iter().any(|range| range.end > 0) {
                let name = self.name(topic);
                return Err(Error::Setting(format!(
                    "{name} has been used: restore into new topics, or under another kafka.prefix"
                )));
            }
        }
        if !self.heartbeats()?.is_empty() {
            return Err(Error::Setting("workers are running: stop them for the restore".into()));
        }
        let writer = Writer::new(self, &[])?;
        let count = backup::read(file, |Table { topic, partition }, record, time| {
            let (partition, record) = match (topic, plans.iter().find(|plan| plan.step.state() == Some(topic))) {
                (Topic::Dead, _) => (None, Record::decode(&record.value)?),
                (Topic::Model, _) => (Some(partition), record),
                // A key that names no owner can be needed in any partition.
                (_, Some(plan)) if plan.owner(&record.key).is_empty() => (Some(Output::EVERY_PARTITION), record),
                (_, Some(plan)) => (
                    Some(partitioner::partition(plan.owner(&record.key), self.used_partitions(plan.step.input())?)),
                    record,
                ),
                _ => (None, record),
            };
            // A value goes on expiring from when it was first written.
            writer.send_dated(&Output { topic, partition, record }, time.min(crate::clock::now()))
        })?;
        writer.wait()?;
        // The backup may be an earlier release's.
        self.shard(|| {}).map(|()| count)
    }
}
