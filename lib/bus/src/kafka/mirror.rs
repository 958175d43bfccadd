//! Copies partitions of a compacted topic into a worker's cache.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::time::Duration;

use jiff::Timestamp;
use siftline_records::{Binary, Position, Topic};

use super::Cluster;
use super::content::Pointer;
use super::pool::Pool;
use super::reader::{Reach, Reader};
use crate::store::{Store, Table};
use crate::{Error, Stop};

/// How long Kafka is told to keep the record of a deletion.
pub(super) const TOMBSTONE_LIFE: Duration = Duration::from_secs(24 * 3600);
/// A copy that has been out of touch for this many seconds may have missed one, and would never be told.
const MAX_ABSENCE: i64 = TOMBSTONE_LIFE.as_secs() as i64 / 2;
/// On a quiet topic, a copy asks the broker this often, to show that it is in touch.
const RENEWAL: i64 = 600;

/// Where a copy can go on from, given its next offset and when that was current. None if it must start afresh.
fn resumption((next, current): (i64, i64), topic: &Range<i64>, now: i64) -> Option<i64> {
    (next == topic.end || topic.contains(&next) && now - current <= MAX_ABSENCE).then_some(next)
}

pub(super) struct Mirror<'a> {
    reader: Reader,
    cluster: &'a Cluster,
    store: &'a Store,
    topic: Topic,
    /// When it was last in touch, by the wall clock, which also counts the time that a machine sleeps.
    renewed: i64,
}

impl<'a> Mirror<'a> {
    /// Brings `store` up to the present end of each partition, from wherever it was.
    pub(super) fn catch_up(
        cluster: &'a Cluster,
        (topic, reach): (Topic, Reach),
        partitions: &[u32],
        store: &'a Store,
        stop: &Stop,
    ) -> Result<Self, Error> {
        let mut reader = Reader::new(cluster, topic)?;
        let mut unread = Vec::new();
        let now = Timestamp::now().as_second();
        for (&partition, range) in partitions.iter().zip(cluster.ranges(topic, partitions)?) {
            let table = Table { topic, partition };
            let stored = store.next_offset(table)?;
            let next = stored.and_then(|stored| resumption(stored, &range, now));
            if next.is_none() {
                stored.inspect(|_| tracing::warn!("reading {table} afresh: the copy of it is too old to go on from"));
                store.reset(table)?;
                let mut write = store.write();
                write.set_next_offset(table, range.start);
                write.commit()?;
            }
            unread.push((partition, next.unwrap_or(range.start)..range.end));
        }
        reader.reach = reach;
        reader.start(unread)?;
        let mut mirror = Self { reader, cluster, store, topic, renewed: now };
        while !mirror.reader.caught_up() {
            stop.check()?;
            mirror.copy(|_, _| Ok(()))?;
        }
        Ok(mirror)
    }

    /// The same, with the partitions shared out among the processor's cores.
    pub(super) fn catch_up_together(
        cluster: &Cluster,
        (topic, reach): (Topic, Reach),
        store: &Store,
        stop: &Stop,
    ) -> Result<(), Error> {
        let partitions = cluster.every_partition(topic)?;
        let threads = crate::stop::cores().clamp(2, 4);
        let shares = partitions.chunks(partitions.len().div_ceil(threads));
        Pool::new("catch-up", threads)?
            .run(threads, shares, |share| Mirror::catch_up(cluster, (topic, reach), share, store, stop).map(|_| 0))
    }

    /// The offset in each partition before which all has been copied.
    pub(super) fn positions(&self) -> HashMap<u32, i64> {
        self.reader.positions()
    }

    /// Copies what has arrived, values and offsets in one write, and shows each record to `also`.
    pub(super) fn copy(&mut self, mut also: impl FnMut(&[u8], &[u8]) -> Result<(), Error>) -> Result<(), Error> {
        let topic = self.topic;
        let now = Timestamp::now().as_second();
        if now - self.renewed > MAX_ABSENCE {
            return Err(Error::kafka("read")(format!("{topic} has been out of reach for too long to go on from")));
        }
        self.store.check()?;
        if now - self.renewed > RENEWAL && self.cluster.ranges(topic, &[0]).is_ok() {
            self.renewed = now;
        }
        let mut write = self.store.write();
        let mut next_offsets = BTreeMap::new();
        self.reader.read(|position @ Position { partition, offset, time }, key, value| {
            let pointer = (topic.is_content(key) && !value.is_empty()).then(|| Pointer::to(position).encode());
            write.put(Table { topic, partition }, key, pointer.as_deref().unwrap_or(value), time);
            next_offsets.insert(partition, offset + 1);
            also(key, value)
        })?;
        next_offsets.into_iter().for_each(|(partition, next)| write.set_next_offset(Table { topic, partition }, next));
        write.commit()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_starts_afresh_if_it_may_have_missed_a_deletion() {
        let from = |next, absence| resumption((next, 0), &(10..20), absence);
        assert_eq!([from(10, MAX_ABSENCE), from(20, 10 * MAX_ABSENCE)], [Some(10), Some(20)]);
        assert_eq!([from(15, MAX_ABSENCE + 1), from(9, 0), from(21, 0)], [None; 3]);
    }
}
