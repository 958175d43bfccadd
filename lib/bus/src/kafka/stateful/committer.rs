//! Commits the work of a step with state, in transactions of a bounded size, and then writes it to the cache.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use siftline_records::Topic;

use super::session::Session;
use super::transactions::Transactions;
use super::{bookmark, outbox};
use crate::kafka::client::writer;
use crate::kafka::feed::Feed;
use crate::kafka::{Cluster, Config};
use crate::store::{Progress, Store, Table};
use crate::{Error, Output, Stop};

const MIN_BYTES: usize = 1 << 20;

/// The most bytes in one transaction.
pub(crate) struct SizeLimit(AtomicUsize);

impl SizeLimit {
    /// Half of what a producer may hold, which by default makes it 32 MiB.
    pub(crate) fn new(config: &Config) -> Self {
        let kibibytes = config.properties.get(writer::QUEUE_SIZE.0).map_or(writer::QUEUE_SIZE.1, String::as_str);
        Self((kibibytes.trim().parse().unwrap_or(0usize).min(1 << 16) * 512).max(1).into())
    }

    /// Slow brokers must not stop a step for good. A small transaction has failed for some other reason.
    fn lower_after_failure(&self, bytes: usize) {
        if bytes > MIN_BYTES {
            self.0.fetch_min((bytes / 2).max(MIN_BYTES), Ordering::Relaxed);
        }
    }
}

pub(super) struct Committer<'a> {
    pub(super) cluster: &'a Cluster,
    pub(super) store: &'a Store,
    pub(super) transactions: &'a Transactions,
    pub(super) feed: &'a Feed,
    pub(super) limit: &'a SizeLimit,
    pub(super) stop: &'a Stop,
}

impl Committer<'_> {
    fn limit(&self) -> usize {
        self.limit.0.load(Ordering::Relaxed)
    }

    /// `positions` are where the group is to be shown in each partition.
    pub(super) fn commit<'s>(
        &self,
        sessions: impl Iterator<Item = &'s mut Session>,
        positions: &HashMap<u32, i64>,
    ) -> Result<(), Error> {
        let mut outputs = Vec::new();
        let mut offsets = Vec::new();
        let mut bytes = 0;
        for session in sessions {
            let own_bytes = outbox::size(&session.outputs);
            if own_bytes > self.limit() {
                self.fill_outbox(session)?;
                self.empty_outbox(session)?;
                continue;
            }
            if bytes + own_bytes > self.limit() {
                self.transact(&std::mem::take(&mut outputs), &std::mem::take(&mut offsets))?;
                bytes = 0;
            }
            bytes += own_bytes;
            // With no bookmark before it, a first transaction that is cut short could not be taken back.
            if !std::mem::replace(&mut session.is_marked, true) {
                outputs.push(session.bookmark.next_output_at(&session.committed, session.table));
            }
            outputs.append(&mut session.outputs);
            outputs.push(session.bookmark.next_output(session.table));
            session.committed = session.bookmark.clone();
            let partition = session.table.partition;
            offsets.push((partition, positions.get(&partition).copied().unwrap_or(session.bookmark.offset)));
        }
        if outputs.is_empty() { Ok(()) } else { self.transact(&outputs, &offsets) }
    }

    fn fill_outbox(&self, session: &mut Session) -> Result<(), Error> {
        let Session { table, committed, bookmark, outputs, .. } = session;
        // One of these can be too large for an entry, and it does no harm to write it twice.
        let letters: Vec<_> = outputs.extract_if(.., |output| output.topic == Topic::Dead).collect();
        let mut count = 0;
        let entries = outbox::entries(*table, std::mem::take(outputs)).inspect(|_| count += 1);
        for mut group in outbox::grouped(letters.into_iter().chain(entries), self.limit()) {
            self.stop.check()?;
            group.push(bookmark.next_output_at(committed, *table));
            self.transact(&group, &[(table.partition, committed.offset)])?;
        }
        bookmark.outbox = 0..count;
        session.is_marked = true;
        self.transact_for(session, Vec::new())
    }

    pub(super) fn empty_outbox(&self, session: &mut Session) -> Result<(), Error> {
        while !session.bookmark.outbox.is_empty() {
            self.stop.check()?;
            let mut outputs = Vec::new();
            let mut bytes = 0;
            while bytes < self.limit()
                && let Some(number) = session.bookmark.outbox.next()
            {
                let taken = outbox::take(self.store, session.table, number)?;
                bytes += outbox::size(&taken);
                outputs.extend(taken);
            }
            self.transact_for(session, outputs)?;
        }
        Ok(())
    }

    fn transact_for(&self, session: &mut Session, mut outputs: Vec<Output>) -> Result<(), Error> {
        outputs.push(session.bookmark.next_output(session.table));
        session.committed = session.bookmark.clone();
        self.transact(&outputs, &[(session.table.partition, session.bookmark.offset)])
    }

    fn transact(&self, outputs: &[Output], offsets: &[(u32, i64)]) -> Result<(), Error> {
        // By table of the cache: how many records it gets, and the last.
        let mut cached = HashMap::new();
        for Output { topic, partition, record } in outputs {
            if let (Topic::State(_) | Topic::Model, Some(partition)) = (*topic, *partition) {
                let (count, last) = cached.entry(Table { topic: *topic, partition }).or_insert((0, record));
                *count += 1;
                *last = record;
            }
        }
        let follows_cache = |next_offsets: &HashMap<Table, i64>| {
            for (table, (count, _)) in &cached {
                let progress = self.store.progress(*table, self.cluster.topic_id(table.topic))?;
                if progress.is_none_or(|(progress, _)| next_offsets.get(table) < Some(&(progress.next + count))) {
                    return Err(Error::kafka("keep a topic")(format!("{table} has lost its last records")));
                }
            }
            Ok(())
        };
        let next_offsets = self.transactions.commit(outputs, self.feed, offsets, follows_cache).inspect_err(|_| {
            self.limit.lower_after_failure(outbox::size(outputs));
        })?;
        let mut write = self.store.write();
        write.put_outputs(outputs, crate::clock::for_keeping());
        for (table, (_, last)) in cached {
            let last_hash = Some(bookmark::hash(&last.key, &last.value));
            next_offsets.get(&table).inspect(|next| write.set_progress(table, Progress { next: **next, last_hash }));
        }
        write.commit()
    }
}
