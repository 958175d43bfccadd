//! Fills new topics from a backup of an embedded store.

use std::path::Path;

use siftline_records::{Binary, Record, Topic};

use super::Cluster;
use super::writer::Writer;
use crate::store::Table;
use crate::{Error, Output, Plan, backup};

/// The hash by which Kafka's Java client, and librdkafka's `murmur2_random`, choose a key's partition.
fn murmur2(key: &[u8]) -> u32 {
    const MIX: u32 = 0x5bd1_e995;
    let (words, tail) = key.as_chunks();
    let mut hash = words.iter().fold(0x9747_b28c ^ key.len() as u32, |hash, word| {
        let word = u32::from_le_bytes(*word).wrapping_mul(MIX);
        hash.wrapping_mul(MIX) ^ (word ^ word >> 24).wrapping_mul(MIX)
    });
    if !tail.is_empty() {
        hash = (hash ^ tail.iter().rfold(0, |word, byte| word << 8 | u32::from(*byte))).wrapping_mul(MIX);
    }
    hash = (hash ^ hash >> 13).wrapping_mul(MIX);
    (hash ^ hash >> 15) & 0x7fff_ffff
}

impl Cluster {
    /// `plans` are those of the steps that keep state. Returns how many values it wrote.
    pub fn restore(&self, file: &Path, plans: &[Plan]) -> Result<u64, Error> {
        backup::read(file, |_, _, _| Ok(()))?;
        for topic in Topic::ALL.into_iter().filter(|topic| topic.is_compacted()) {
            self.check_partitions(topic).map_or(Ok(()), |fault| Err(Error::Setting(fault)))?;
            if self.ranges(topic, &self.every_partition(topic)?)?.iter().any(|range| range.end > 0) {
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
                (_, Some(plan)) => (Some(murmur2(plan.owner(&record.key)) % self.partitions(topic)?), record),
                _ => (None, record),
            };
            // A value goes on expiring from when it was first written.
            writer.send_dated(&Output { topic, partition, record }, Some(time))
        })?;
        writer.wait().map(|_| count)
    }
}
