//! Gets partitions ready for a step with state. It runs in a thread of its own, so the step's other partitions go on.

use std::sync::Arc;

use siftline_records::{Record, Step, Topic};

use super::bookmark::{self, Finder, InputPartition, Resumption, Stored};
use super::outbox;
use crate::kafka::Cluster;
use crate::kafka::client::reader::Reach;
use crate::kafka::client::seeker::Seeker;
use crate::kafka::following::mirror::Mirror;
use crate::store::{Store, Table};
use crate::{Error, Output, Stop};

pub(super) struct Loaded {
    pub(super) table: Table,
    pub(super) resumption: Resumption,
    /// When its bookmark was written, as a Unix second. None if it has none.
    pub(super) last_active: Option<i64>,
    pub(super) committed: Option<i64>,
    /// They undo what was cut short, and must be written before anything else.
    pub(super) corrections: Vec<Output>,
}

#[derive(Clone, Copy)]
pub(super) struct Loader<'a> {
    pub(super) cluster: &'a Cluster,
    pub(super) store: &'a Arc<Store>,
    pub(super) step: Step,
    pub(super) lineage: u64,
}

impl Loader<'_> {
    /// Earlier owners are fenced by now, so the end of the state topic is really its end.
    pub(super) fn load(self, partitions: &[u32], stop: &Stop) -> Result<Vec<Loaded>, Error> {
        let Self { cluster, store, step, lineage } = self;
        let topic = Topic::State(step);
        let last = partitions.iter().max().copied().unwrap_or(0);
        if last >= cluster.partitions(topic)? && last >= cluster.recount_partitions(topic)? {
            cluster.recount_partitions(step.input())?;
            return Err(Error::Setting(cluster.check_partitions(topic).unwrap_or_else(|| format!("{topic} is short"))));
        }
        Mirror::catch_up(cluster, topic, Reach::End, partitions, store, stop)?;
        if let Some(shared) = step.spec().shared_state {
            Mirror::catch_up_together(cluster, shared, Reach::End, store, stop)?;
        }
        let finder = Finder { cluster, step, lineage, seeker: Seeker::new(cluster, step.input()) };
        let committed = cluster.lag_meter(step)?.committed(partitions)?;
        let ranges = cluster.ranges(step.input(), partitions)?;
        let mut loaded = Vec::new();
        for ((&number, offsets), committed) in partitions.iter().zip(ranges).zip(committed) {
            stop.check()?;
            let table = Table { topic, partition: number };
            let stored = Stored::read(store, table)?;
            let mut corrections =
                stored.as_ref().map_or(Ok(Vec::new()), |stored| self.roll_back(table, stored, stop))?;
            let resumption = finder.resume(stored.as_ref(), &InputPartition { number, offsets, committed })?;
            if resumption.bookmark.outbox.is_empty() {
                corrections.extend(outbox::clearance(store, table)?);
            }
            let last_active = stored.map(|stored| stored.written);
            loaded.push(Loaded { table, resumption, last_active, committed, corrections });
        }
        Ok(loaded)
    }

    /// A mirror knows nothing of transactions, so its copy can end in the middle of one. This takes the cache back to the
    /// bookmark, and returns the records that do the same to the topic.
    fn roll_back(self, table: Table, stored: &Stored, stop: &Stop) -> Result<Vec<Output>, Error> {
        let progress = self.store.progress(table, self.cluster.topic_id(table.topic))?;
        let last_hash = progress.and_then(|(progress, _)| progress.last_hash);
        let bookmark_hash = bookmark::hash(bookmark::KEY, &stored.value);
        if last_hash.is_none_or(|hash| hash == bookmark_hash) {
            return Ok(Vec::new());
        }
        tracing::warn!("{table} ends in a part of a transaction, which is taken back");
        let undone = Mirror::copy_until(self.cluster, table, bookmark_hash, self.store, stop)?;
        let correction = |key: Vec<u8>| {
            let value = self.store.get(table, &key, crate::clock::for_expiry())?.unwrap_or_default();
            Ok(Output { topic: table.topic, partition: Some(table.partition), record: Record::new(key, value) })
        };
        undone.into_iter().filter(|key| key != bookmark::KEY).map(correction).collect()
    }
}
