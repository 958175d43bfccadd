//! Runs a step that keeps state, exactly once for each record.
//!
//! Each input partition has its own transactional id, so a new owner fences the old one. The offset to go on from is
//! part of the state. The group's offsets trail it: they say where to start reading, and show the lag.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use siftline_records::{Position, Record, Step, Topic};

use super::Cluster;
use super::feed::{Change, Feed};
use super::reader::Reader;
use super::writer::Writer;
use crate::driver::{Driver, Outcome};
use crate::store::{Store, Table};
use crate::{Error, Output, Plan, Stage, Stop, health};

const MAX_BATCH: usize = 2048;
/// The state's key for the next input offset, in decimal.
const NEXT_OFFSET: &str = "offset";

/// One partition's work, for as long as it is assigned.
struct Session {
    table: Table,
    writer: Writer,
    driver: Driver,
    stage: Box<dyn Stage>,
    next_offset: i64,
}

pub(super) fn run(cluster: &Cluster, plan: &Plan, store: &Arc<Store>, stop: &Stop) -> Result<(), Error> {
    let mut feed = Feed::join(cluster, plan.step)?;
    let mut sessions = BTreeMap::new();
    while !stop.requested() {
        feed.fill(MAX_BATCH)?;
        for change in feed.changes.drain(..) {
            match change {
                Change::Revoked(partitions) => sessions.retain(|partition, _| !partitions.contains(partition)),
                Change::Assigned(partitions) => {
                    sessions.extend(open(cluster, plan, store, &partitions, stop)?);
                    health::set_ready(plan.step.name(), true);
                }
            }
        }
        let mut batches = BTreeMap::<u32, Vec<_>>::new();
        feed.backlog.drain(..).for_each(|read| batches.entry(read.1.partition).or_default().push(read));
        // A commit is mostly waiting, so the partitions wait together.
        let finished = in_parallel(
            sessions.iter_mut().filter_map(|(partition, session)| Some((session, batches.remove(partition)?))),
            |(session, batch)| session.process(store, &batch).map(|()| (session.table.partition, session.next_offset)),
        )?;
        finished.into_iter().for_each(|(partition, next)| feed.finish(partition, next));
        sessions.values().try_for_each(|session| session.driver.check_dead_letters())?;
    }
    in_parallel(sessions.into_values(), |_| Ok(())).map(drop)
}

fn in_parallel<T: Send, R: Send>(
    items: impl Iterator<Item = T>,
    work: impl Fn(T) -> Result<R, Error> + Sync,
) -> Result<Vec<R>, Error> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = items.map(|item| scope.spawn(|| work(item))).collect();
        let results: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
        results
            .into_iter()
            .map(|result| result.unwrap_or_else(|_| Err(Error::Stage("a step panicked".into()))))
            .collect()
    })
}

fn open(
    cluster: &Cluster,
    plan: &Plan,
    store: &Arc<Store>,
    partitions: &[u32],
    stop: &Stop,
) -> Result<Vec<(u32, Session)>, Error> {
    let (step, topic) = (plan.step, Topic::State(plan.step));
    if partitions.is_empty() {
        return Ok(Vec::new());
    }
    if partitions.iter().any(|partition| cluster.partitions(topic).is_ok_and(|count| *partition >= count)) {
        let (input, state) = (cluster.name(step.input()), cluster.name(topic));
        return Err(Error::Setting(format!("{input} now has more partitions than {state}")));
    }
    // Fence first: only then is the end of the state topic really its end.
    let writers = in_parallel(partitions.iter(), |partition| {
        Writer::fenced(cluster, &format!("{}{}-{partition}", cluster.config.prefix, step.name()))
    })?;
    Reader::resume(cluster, topic, partitions, store)?.catch_up(store, stop)?;
    if step == Step::Train {
        let shards: Vec<_> = (0..Topic::MODEL_SHARDS).collect();
        Reader::resume(cluster, Topic::Model, &shards, store)?.catch_up(store, stop)?;
    }
    let input = Reader::new(cluster, step.input())?;
    let session = |(&partition, writer)| {
        let table = Table { topic, partition };
        let stored = store.get(table, NEXT_OFFSET.as_bytes(), Timestamp::now())?;
        let mut next_offset = stored.and_then(|bytes| str::from_utf8(&bytes).ok()?.parse().ok()).unwrap_or(0);
        // The input topic has been made again, so nothing in it has been handled.
        if next_offset > 0 && next_offset > input.end(partition)? {
            next_offset = 0;
        }
        let driver = Driver::new(step, Some((store, partition)));
        Ok((partition, Session { table, writer, driver, stage: (plan.open)(&**store)?, next_offset }))
    };
    partitions.iter().zip(writers).map(session).collect()
}

impl Session {
    fn process(&mut self, store: &Store, batch: &[(Record, Position)]) -> Result<(), Error> {
        let first = self.next_offset;
        for (record, position) in batch.iter().filter(|(_, position)| position.offset >= first) {
            if let Outcome::Retry(cause) = self.driver.handle(self.stage.as_mut(), record, *position)? {
                return Err(Error::kafka("hand over a record")(cause));
            }
            self.next_offset = position.offset + 1;
        }
        if self.next_offset == first {
            return Ok(());
        }
        let mut outputs = self.driver.end_batch(self.stage.as_mut())?;
        let record = Record::new(NEXT_OFFSET, self.next_offset.to_string());
        outputs.push(Output { topic: self.table.topic, partition: Some(self.table.partition), record });
        let next_offsets = self.writer.transact(&outputs)?;

        let mut write = store.write();
        write.put_outputs(&outputs, Timestamp::now());
        next_offsets.into_iter().for_each(|(table, next)| write.set_next_offset(table, next));
        write.commit()
    }
}
