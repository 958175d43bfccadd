//! Copies partitions of a compacted topic into a worker's cache.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;
use std::time::Duration;

use siftline_records::{Binary, Position, Topic};

use super::content::Pointer;
use super::unreadable::Unreadable;
use crate::kafka::Cluster;
use crate::kafka::admin::ids::Lineage;
use crate::kafka::client::reader::{Reach, Reader};
use crate::kafka::stateful::bookmark;
use crate::kafka::stateless::pool::Pool;
use crate::store::{Progress, Store, Table};
use crate::{Error, Stop};

/// How long Kafka is told to keep the record of a deletion.
pub(crate) const TOMBSTONE_LIFE: Duration = Duration::from_secs(24 * 3600);
/// A copy that has been out of touch for this many seconds may have missed one, and would never be told.
const MAX_ABSENCE: i64 = TOMBSTONE_LIFE.as_secs() as i64 / 2;
/// On a quiet topic, a copy asks the broker this often, to show that it is in touch.
const RENEWAL: i64 = 600;

/// Where a copy can go on from, given its next offset and when that was current. None if it must start afresh.
fn resumption(next: i64, current: i64, topic: &Range<i64>, now: i64) -> Option<i64> {
    (next == topic.end || topic.contains(&next) && now - current <= MAX_ABSENCE).then_some(next)
}

pub(crate) struct Mirror<'a> {
    reader: Reader,
    cluster: &'a Cluster,
    store: &'a Store,
    topic: Topic,
    lineage: Lineage,
    /// When it was last in touch, by the wall clock, which also counts the time that a machine sleeps.
    renewed: i64,
    /// By partition.
    progress: HashMap<u32, Progress>,
    /// The partitions whose last record has yet to be seen again, where the copy says that it is.
    unverified: HashSet<u32>,
    /// Those that turned out not to be the log that was copied.
    diverged: HashSet<u32>,
    unreadable: Unreadable,
}

impl<'a> Mirror<'a> {
    pub(crate) fn open(
        cluster: &'a Cluster,
        topic: Topic,
        reach: Reach,
        partitions: &[u32],
        store: &'a Store,
    ) -> Result<Self, Error> {
        let now = crate::clock::now().as_second();
        let mut mirror = Self {
            reader: Reader::new(cluster, topic)?,
            cluster,
            store,
            topic,
            lineage: cluster.lineage([topic]),
            renewed: now,
            progress: HashMap::new(),
            unverified: HashSet::new(),
            diverged: HashSet::new(),
            unreadable: Unreadable::default(),
        };
        let topic_id = cluster.topic_id(topic);
        let mut unread = Vec::new();
        for (&partition, range) in partitions.iter().zip(cluster.ranges(topic, partitions)?) {
            let table = Table { topic, partition };
            let stored = store.progress(table, topic_id)?;
            let usable = stored.filter(|(progress, time)| resumption(progress.next, *time, &range, now).is_some());
            let progress = usable.map_or(Progress { next: range.start, last_hash: None }, |(progress, _)| progress);
            if usable.is_none() {
                if stored.is_some() {
                    tracing::warn!("reading {table} afresh: the copy of it is too old to go on from");
                }
                store.start_afresh(table, topic_id, range.start)?;
            }
            let can_verify = progress.last_hash.is_some() && progress.next > range.start;
            mirror.unverified.extend(can_verify.then_some(partition));
            mirror.progress.insert(partition, progress);
            unread.push((partition, progress.next - i64::from(can_verify)..range.end));
        }
        mirror.reader.reach = reach;
        mirror.reader.start(unread)?;
        Ok(mirror)
    }

    /// Brings `store` up to the present end of each partition, from wherever it was.
    pub(crate) fn catch_up(
        cluster: &'a Cluster,
        topic: Topic,
        reach: Reach,
        partitions: &[u32],
        store: &'a Store,
        stop: &Stop,
    ) -> Result<Self, Error> {
        loop {
            let mut mirror = Self::open(cluster, topic, reach, partitions, store)?;
            while !mirror.reader.caught_up() {
                stop.check()?;
                mirror.copy_batch(|_, _| Ok(true))?;
            }
            mirror.diverged.extend(mirror.unverified.drain());
            if mirror.forget_diverged()? {
                continue;
            }
            return mirror.refuse_newer().map(|()| mirror);
        }
    }

    /// Fills the table afresh, but only up to the record with this hash. Returns the keys of the records after it.
    pub(crate) fn copy_until(
        cluster: &'a Cluster,
        table: Table,
        last_hash: u64,
        store: &'a Store,
        stop: &Stop,
    ) -> Result<BTreeSet<Vec<u8>>, Error> {
        store.forget_progress(table)?;
        let mut mirror = Self::open(cluster, table.topic, Reach::End, &[table.partition], store)?;
        let mut later = None::<BTreeSet<_>>;
        while !mirror.reader.caught_up() {
            stop.check()?;
            mirror.copy_batch(|key, value| {
                if let Some(later) = &mut later {
                    later.insert(key.to_vec());
                    return Ok(false);
                }
                later = (bookmark::hash(key, value) == last_hash).then(BTreeSet::new);
                Ok(true)
            })?;
        }
        Ok(later.unwrap_or_default())
    }

    /// Returns whether there were any.
    fn forget_diverged(&self) -> Result<bool, Error> {
        for &partition in &self.diverged {
            let table = Table { topic: self.topic, partition };
            tracing::warn!("reading {table} afresh: the last record of the copy is no longer in the topic");
            self.store.forget_progress(table)?;
        }
        Ok(!self.diverged.is_empty())
    }

    fn refuse_newer(&self) -> Result<(), Error> {
        self.unreadable.newer().map_or(Ok(()), |newer| Err(Error::NewerRecord(self.topic.to_string(), newer.clone())))
    }

    /// The same, with the partitions shared out among the processor's cores.
    pub(crate) fn catch_up_together(
        cluster: &Cluster,
        topic: Topic,
        reach: Reach,
        store: &Store,
        stop: &Stop,
    ) -> Result<(), Error> {
        let partitions = cluster.every_partition(topic)?;
        let threads = crate::stop::cores().clamp(2, 4);
        let shares = partitions.chunks(partitions.len().div_ceil(threads));
        Pool::new("catch-up", threads)?
            .run(threads, shares, |share| Mirror::catch_up(cluster, topic, reach, share, store, stop).map(|_| 0))
    }

    /// The offset before which all has been copied, in each partition that has caught up once.
    pub(crate) fn positions(&self) -> HashMap<u32, i64> {
        let mut positions = self.reader.positions();
        positions.retain(|partition, _| self.reader.has_caught_up_in(*partition));
        positions
    }

    /// Copies what has arrived, and shows each record to `also`. It is shown once it is stored, if it is looked up there.
    pub(crate) fn copy(&mut self, mut also: impl FnMut(&[u8], &[u8]) -> Result<(), Error>) -> Result<(), Error> {
        let spec = self.topic.spec();
        let mut stored = Vec::new();
        self.copy_batch(|key, value| {
            match (spec.is_sharded, spec.is_kept_on_disk) {
                (true, _) => {}
                (false, true) => stored.push((key.to_vec(), value.to_vec())),
                (false, false) => also(key, value)?,
            }
            Ok(true)
        })?;
        stored.iter().try_for_each(|(key, value)| also(key, value))?;
        self.diverged.extend(self.unverified.extract_if(|partition| self.reader.has_caught_up_in(*partition)));
        if self.forget_diverged()? {
            return Err(Error::kafka("keep a topic")(format!("{} has lost its last records", self.topic)));
        }
        self.refuse_newer()
    }

    /// Values and offsets go in one write. A record is copied only if `is_wanted`.
    fn copy_batch(&mut self, mut is_wanted: impl FnMut(&[u8], &[u8]) -> Result<bool, Error>) -> Result<(), Error> {
        let topic = self.topic;
        let now = crate::clock::now().as_second();
        if now - self.renewed > MAX_ABSENCE {
            return Err(Error::kafka("read")(format!("{topic} has been out of reach for too long to go on from")));
        }
        self.store.check()?;
        self.lineage.check(self.cluster)?;
        if now - self.renewed > RENEWAL && self.cluster.ranges(topic, &[0]).is_ok() {
            self.renewed = now;
        }
        let mut write = self.store.write();
        let mut advanced = HashSet::new();
        self.reader.read(|position @ Position { partition, offset, time }, key, value| {
            let reached = Progress { next: offset + 1, last_hash: Some(bookmark::hash(key, value)) };
            let earlier = self.progress.insert(partition, reached);
            if self.unverified.remove(&partition) {
                self.diverged.extend((earlier != Some(reached)).then_some(partition));
                return Ok(());
            }
            self.diverged.extend(earlier.is_some_and(|earlier| offset < earlier.next).then_some(partition));
            if self.diverged.contains(&partition) {
                return Ok(());
            }
            advanced.insert(partition);
            if self.unreadable.admits(self.cluster, topic, position, key, value) && is_wanted(key, value)? {
                let pointer = (topic.is_content(key) && !value.is_empty()).then(|| Pointer::to(position).encode());
                write.put(Table { topic, partition }, key, pointer.as_deref().unwrap_or(value), time);
            }
            Ok(())
        })?;
        if self.unreadable.newer().is_none() {
            for partition in advanced.difference(&self.diverged) {
                write.set_progress(Table { topic, partition: *partition }, self.progress[partition]);
            }
        }
        self.unreadable.send_letters(self.cluster).unwrap_or_else(|cause| tracing::warn!("no dead letter: {cause}"));
        write.commit()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_starts_afresh_if_it_may_have_missed_a_deletion() {
        let from = |next, absence| resumption(next, 0, &(10..20), absence);
        assert_eq!([from(10, MAX_ABSENCE), from(20, 10 * MAX_ABSENCE)], [Some(10), Some(20)]);
        assert_eq!([from(15, MAX_ABSENCE + 1), from(9, 0), from(21, 0)], [None; 3]);
    }
}
