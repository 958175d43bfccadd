//! Moves what earlier releases left on the console's topics into the [shards](siftline_records::index).
//!
//! A record is deleted from its old place only once what replaces it is acknowledged, so this can be cut off and run again.
//! Mail can flow meanwhile. Only the consoles wait.

use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use siftline_records::{Control, Record, Step, Topic, index};

use crate::kafka::Cluster;
use crate::kafka::client::writer::Writer;
use crate::store::Table;
use crate::{Error, Lookup, Output, Scratch, Stop, clock};

/// In the order that [`index::upgraded`] needs.
const TOPICS: [Topic; 5] = [Topic::History, Topic::Held, Topic::Quarantine, Topic::Trail, Topic::Subjects];
const BATCH: usize = 20_000;
const NOT_DONE: &str =
    "held mail and traces have yet to be moved for this release: run `siftline topics update --apply`";

struct Mover<'a> {
    cluster: &'a Cluster,
    old: Scratch,
    writer: Writer,
    /// They wait until what replaces them is safe.
    removals: Vec<Output>,
}

impl Mover<'_> {
    /// What a running worker has already written there is newer.
    fn put(&self, topic: Topic, record: Record, time: Timestamp) -> Result<(), Error> {
        let partition = self.cluster.partition_of(topic, &record.key)?;
        if self.old.store.get(Table { topic, partition }, &record.key, clock::for_expiry())?.is_some() {
            return Ok(());
        }
        // A value goes on expiring from when it was first written.
        self.writer.send_dated(&Output { topic, partition: Some(partition), record }, time.min(clock::now()))
    }

    fn upgraded(&self, topic: Topic, key: &[u8], value: &[u8]) -> Result<Option<Vec<(Topic, Record)>>, Error> {
        index::upgraded(topic, key, value, |topic, key| self.old.get(topic, key.as_bytes()))
    }

    /// Their arrivals are about to be deleted, and `index` would not know of those.
    fn move_unindexed_verdicts(&self) -> Result<(), Error> {
        for (partition, (offsets, done)) in (0..).zip(self.cluster.lag_meter(Step::Index)?.progress(None)?) {
            let unread = done.unwrap_or(0).max(offsets.start)..offsets.end;
            if !unread.is_empty() {
                self.cluster.read_partition(Topic::Verdicts, partition, unread, |position, value| {
                    let mut records = self.upgraded(Topic::Verdicts, b"", value)?.into_iter().flatten();
                    records.try_for_each(|(topic, record)| self.put(topic, record, position.time))
                })?;
            }
        }
        Ok(())
    }

    fn move_table(&mut self, table @ Table { topic, partition }: Table) -> Result<(), Error> {
        let mut start = Some(Vec::new());
        while let Some(from) = start.take() {
            let mut batch = Vec::new();
            self.old.store.scan_from(table, &from, b"", BATCH, clock::for_expiry(), |key, value, written| {
                batch.push((Record::new(key, Bytes::copy_from_slice(value)), written));
                Ok(())
            })?;
            start = batch.get(BATCH - 1).map(|(last, _)| [&last.key[..], &[0]].concat());
            for (record, written) in batch {
                let removal = Output { topic, partition: Some(partition), record: Record::new(&record.key, "") };
                let replacements = match self.upgraded(topic, &record.key, &record.value)? {
                    Some(replacements) => replacements,
                    None if topic.mailbox_in(&record.key).is_none() => continue,
                    None if self.cluster.partition_of(topic, &record.key)? == partition => continue,
                    None => vec![(topic, record)],
                };
                let time = Timestamp::from_second(written).unwrap_or_default();
                replacements.into_iter().try_for_each(|(topic, record)| self.put(topic, record, time))?;
                self.removals.push(removal);
            }
            self.writer.wait()?;
            self.writer.write(&std::mem::take(&mut self.removals))?;
        }
        Ok(())
    }
}

impl Cluster {
    pub fn is_sharded(&self) -> Result<bool, Error> {
        Ok(self.partitions(Topic::Control).is_ok() && self.read_control()?.all.contains(&Control::Sharded))
    }

    pub fn require_sharding(&self) -> Result<(), Error> {
        if self.is_sharded()? { Ok(()) } else { Err(Error::Setting(NOT_DONE.into())) }
    }

    pub(crate) fn await_sharding(&self, stop: &Stop) -> Result<(), Error> {
        let mut complaint = Some(NOT_DONE);
        while !self.is_sharded()? {
            complaint.take().inspect(|complaint| tracing::warn!("{complaint}"));
            stop.sleep(Duration::from_secs(2));
            stop.check()?;
        }
        Ok(())
    }

    /// `announce` is called first, if there is anything to go through.
    pub fn shard(&self, announce: impl FnOnce()) -> Result<(), Error> {
        let topics = self.those_with_records(&TOPICS)?;
        if !topics.is_empty() {
            announce();
            let (old, writer) = (self.scratch_copy(&topics)?, Writer::new(self, &[])?);
            let mut mover = Mover { cluster: self, old, writer, removals: Vec::new() };
            mover.move_unindexed_verdicts()?;
            for topic in topics {
                let mut partitions = self.every_partition(topic)?.into_iter();
                partitions.try_for_each(|partition| mover.move_table(Table { topic, partition }))?;
            }
        }
        self.write_control([Control::Sharded.to_record()])
    }
}
