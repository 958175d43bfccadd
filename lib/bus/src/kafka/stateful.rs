//! Runs a step that keeps state, exactly once for each record.
//!
//! Each input partition has its own transactional id, so a new owner fences the old one. The offset to go on from is
//! part of the state. The group's offsets trail it: they say where to start reading, and show the lag.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;
use siftline_records::{Position, Record, Step, Topic};

use super::feed::{Change, Feed};
use super::mirror::Mirror;
use super::reader::Reach;
use super::writer::Writer;
use super::{Cluster, in_parallel};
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
    let replies = Writer::new(cluster, &[("enable.idempotence", "false")])?;
    let mut sessions = BTreeMap::new();
    while !stop.requested() {
        feed.fill(MAX_BATCH)?;
        // A partition that came and went meanwhile is not opened, which would fence its new owner.
        let mut gained = None::<Vec<u32>>;
        for change in feed.changes.drain(..) {
            match change {
                Change::Assigned(partitions) => gained.get_or_insert_default().extend(partitions),
                Change::Revoked(partitions) => {
                    gained.iter_mut().for_each(|gained| gained.retain(|partition| !partitions.contains(partition)));
                    in_parallel(sessions.extract_if(.., |partition, _| partitions.contains(partition)), |_| Ok(()))?;
                }
            }
        }
        if let Some(partitions) = gained {
            sessions.extend(open(cluster, plan, store, &partitions, stop)?);
            health::set_ready(plan.step.name(), true);
        }
        let mut batches = BTreeMap::<u32, Vec<_>>::new();
        feed.backlog.drain(..).for_each(|read| batches.entry(read.1.partition).or_default().push(read));
        // A commit is mostly waiting, so the partitions wait together.
        in_parallel(
            sessions.iter_mut().filter_map(|(partition, session)| Some((session, batches.remove(partition)?))),
            |(session, batch)| session.process(store, &replies, &batch),
        )?;
        if !batches.is_empty() {
            return Err(Error::kafka("read")("a record came from a partition that is not assigned"));
        }
        feed.finish_all();
        sessions.values().try_for_each(|session| session.driver.check_dead_letters())?;
    }
    in_parallel(sessions.into_values(), |_| Ok(()))?;
    replies.wait().map(drop)
}

fn open(
    cluster: &Cluster,
    plan: &Plan,
    store: &Arc<Store>,
    partitions: &[u32],
    stop: &Stop,
) -> Result<Vec<(u32, Session)>, Error> {
    let step = plan.step;
    let topic = Topic::State(plan.step);
    if partitions.is_empty() {
        return Ok(Vec::new());
    }
    if partitions.iter().any(|partition| cluster.partitions(topic).is_ok_and(|count| *partition >= count)) {
        let input = cluster.name(step.input());
        let state = cluster.name(topic);
        return Err(Error::Setting(format!("{input} now has more partitions than {state}")));
    }
    // Fence first: only then is the end of the state topic really its end.
    let writers = in_parallel(partitions.iter(), |partition| {
        Writer::fenced(cluster, &format!("{}{}-{partition}", cluster.config.prefix, step.name()))
    })?;
    Mirror::catch_up(cluster, (topic, Reach::End), partitions, store, stop)?;
    if step == Step::Train {
        Mirror::catch_up_together(cluster, (Topic::Model, Reach::End), store, stop)?;
    }
    let inputs = cluster.ranges(step.input(), partitions)?;
    let session = |((&partition, writer), input): ((&u32, Writer), Range<i64>)| {
        let table = Table { topic, partition };
        let stored = store.get(table, NEXT_OFFSET.as_bytes(), Timestamp::now())?;
        let mut next_offset = stored.and_then(|bytes| str::from_utf8(&bytes).ok()?.parse().ok()).unwrap_or(0);
        // The input topic has been made again, so nothing in it has been handled.
        if next_offset > input.end {
            next_offset = 0;
        }
        let driver = Driver::new(step, Some((store, partition)));
        Ok((partition, Session { table, writer, driver, stage: (plan.open)(&**store)?, next_offset }))
    };
    partitions.iter().zip(writers).zip(inputs).map(session).collect()
}

impl Session {
    fn process(&mut self, store: &Store, replies: &Writer, batch: &[(Record, Position)]) -> Result<(), Error> {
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
        // An open transaction holds back all that follows it in a partition, so one on `replies` would delay verdicts.
        let answers: Vec<_> = outputs.extract_if(.., |output| output.topic == Topic::Replies).collect();
        let next_offsets = self.writer.transact(&outputs)?;
        answers.iter().try_for_each(|answer| replies.send(answer))?;

        let mut write = store.write();
        write.put_outputs(&outputs, Timestamp::now());
        next_offsets.into_iter().for_each(|(table, next)| write.set_next_offset(table, next));
        write.commit()
    }
}
