//! Runs a step that keeps state, exactly once for each record.
//!
//! The offset to go on from is part of each partition's state. The group's offsets say where to start reading, and show
//! the lag.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use siftline_records::{Position, Record, Step, Topic};

use super::Cluster;
use super::cache::Slot;
use super::feed::{Change, Feed};
use super::input::Input;
use super::mirror::Mirror;
use super::pool::Pool;
use super::reader::Reach;
use super::transactions::Transactions;
use super::writer::Writer;
use crate::driver::{Driver, Outcome};
use crate::store::{Store, Table};
use crate::{Error, Output, Plan, Stage, Stop, health};

/// The state's key for the next input offset, in decimal.
const NEXT_OFFSET: &str = "offset";

/// The steps that see all mail do little with each record.
fn max_batch(step: Step) -> usize {
    if matches!(step, Step::Track | Step::Count | Step::Total) { 8192 } else { 2048 }
}

/// One partition's work, for as long as it is assigned.
struct Session {
    table: Table,
    driver: Driver,
    stage: Box<dyn Stage>,
    next_offset: i64,
    /// Read, and not yet handled.
    batch: Vec<(Record, Position)>,
    /// Not yet committed.
    outputs: Vec<Output>,
}

struct Worker<'a> {
    cluster: &'a Cluster,
    plan: &'a Plan,
    store: &'a Arc<Store>,
    feed: Feed,
    pool: Pool,
    input: Option<Arc<Input>>,
    /// None until this worker gets the step's only partition.
    transactions: Option<Transactions>,
    /// For what is written outside the transactions. It is made when it is first needed.
    plain: Option<Writer>,
    sessions: BTreeMap<u32, Session>,
}

pub(super) fn run(cluster: &Cluster, plan: &Plan, slot: &Slot, store: &Arc<Store>, stop: &Stop) -> Result<(), Error> {
    let step = plan.step;
    let is_sole = step.input().fixed_partitions() == Some(1);
    let feed = Feed::join(cluster, step)?;
    let mut worker = Worker {
        cluster,
        plan,
        store,
        feed,
        pool: Pool::new(step.name(), if is_sole { 1 } else { crate::stop::cores() })?,
        input: plan.looks_back.then(|| Input::new(cluster, step).into()),
        transactions: (!is_sole).then(|| Transactions::own(cluster, step, slot)).transpose()?,
        plain: None,
        sessions: BTreeMap::new(),
    };
    while !stop.requested() {
        worker.feed.fill(max_batch(step))?;
        if let Some(gained) = worker.follow_assignment() {
            if is_sole && !gained.is_empty() {
                worker.transactions = Some(Transactions::sole(cluster, step)?);
            }
            worker.open(&gained, stop)?;
            health::set_ready(step.name(), true);
        }
        worker.handle_batch()?;
        worker.commit()?;
        worker.feed.finish_all();
        worker.sessions.values().try_for_each(|session| session.driver.check_dead_letters())?;
    }
    if let Some(transactions) = worker.transactions {
        transactions.close();
    }
    worker.plain.map_or(Ok(()), |plain| plain.wait().map(drop))
}

impl Worker<'_> {
    /// Returns the partitions that it has gained, if the group has given any assignment.
    fn follow_assignment(&mut self) -> Option<Vec<u32>> {
        // A partition that came and went meanwhile is not opened.
        let mut gained = None::<Vec<u32>>;
        for change in self.feed.changes.drain(..) {
            match change {
                Change::Assigned(partitions) => gained.get_or_insert_default().extend(partitions),
                Change::Revoked(partitions) => {
                    gained.iter_mut().for_each(|gained| gained.retain(|partition| !partitions.contains(partition)));
                    self.sessions.retain(|partition, _| !partitions.contains(partition));
                }
            }
        }
        gained
    }

    /// Earlier owners are fenced by now, so the end of the state topic is really its end.
    fn open(&mut self, partitions: &[u32], stop: &Stop) -> Result<(), Error> {
        let Self { cluster, plan, store, .. } = *self;
        let step = plan.step;
        let topic = Topic::State(step);
        let Some(&last) = partitions.iter().max() else { return Ok(()) };
        if last >= cluster.partitions(topic)? && last >= cluster.recount_partitions(topic)? {
            let input = cluster.name(step.input());
            let state = cluster.name(topic);
            return Err(Error::Setting(format!("{input} now has more partitions than {state}")));
        }
        Mirror::catch_up(cluster, (topic, Reach::End), partitions, store, stop)?;
        if step == Step::Train {
            Mirror::catch_up_together(cluster, (Topic::Model, Reach::End), store, stop)?;
        }
        let inputs = cluster.ranges(step.input(), partitions)?;
        for (&partition, input) in partitions.iter().zip(inputs) {
            let table = Table { topic, partition };
            let stored = store.get(table, NEXT_OFFSET.as_bytes(), Timestamp::now())?;
            let mut next_offset = stored.and_then(|bytes| str::from_utf8(&bytes).ok()?.parse().ok()).unwrap_or(0);
            // The input topic has been made again, so nothing in it has been handled.
            if next_offset > input.end {
                next_offset = 0;
            }
            let driver = Driver::new(step, Some((store, partition))).with_input(self.input.clone().map(|log| log as _));
            let stage = (plan.open)(&**store)?;
            let session = Session { table, driver, stage, next_offset, batch: Vec::new(), outputs: Vec::new() };
            self.sessions.insert(partition, session);
        }
        Ok(())
    }

    fn handle_batch(&mut self) -> Result<(), Error> {
        let records = self.feed.backlog.len();
        if records == 0 {
            return Ok(());
        }
        self.input.iter().for_each(|input| input.check_retention());
        for (record, position) in self.feed.backlog.drain(..) {
            let unassigned = || Error::kafka("read")("a record came from a partition that is not assigned");
            self.sessions.get_mut(&position.partition).ok_or_else(unassigned)?.batch.push((record, position));
        }
        let sessions = self.sessions.values_mut().filter(|session| !session.batch.is_empty());
        self.pool.run(self.pool.threads_for(records), sessions, Session::handle_batch)
    }

    fn commit(&mut self) -> Result<(), Error> {
        let mut outputs = Vec::new();
        let mut offsets = Vec::new();
        let positions = BTreeMap::from_iter(self.feed.positions());
        for (partition, session) in self.sessions.iter_mut().filter(|(_, session)| !session.outputs.is_empty()) {
            outputs.append(&mut session.outputs);
            offsets.push((*partition, positions.get(partition).copied().unwrap_or(session.next_offset)));
        }
        let Some(transactions) = self.transactions.as_ref().filter(|_| !outputs.is_empty()) else { return Ok(()) };
        // An open transaction holds back all that follows it in a partition, so one on these would delay verdicts.
        let answers: Vec<_> = outputs.extract_if(.., |output| output.topic == Topic::Replies).collect();
        let passed_on: Vec<_> = outputs.extract_if(.., |output| output.topic == Topic::Features).collect();
        if self.plain.is_none() && answers.len() + passed_on.len() > 0 {
            self.plain = Some(Writer::new(self.cluster, &[("enable.idempotence", "false")])?);
        }
        // A crash can repeat these, which does no harm, but must not lose them.
        if !passed_on.is_empty() {
            self.plain.iter().try_for_each(|plain| plain.write(&passed_on).map(drop))?;
        }
        let next_offsets = transactions.commit(&outputs, &self.feed, &offsets)?;
        self.plain.iter().try_for_each(|plain| answers.iter().try_for_each(|answer| plain.send(answer)))?;

        let mut write = self.store.write();
        write.put_outputs(&outputs, Timestamp::now());
        next_offsets.into_iter().for_each(|(table, next)| write.set_next_offset(table, next));
        write.commit()
    }
}

impl Session {
    /// Returns how many records it had.
    fn handle_batch(&mut self) -> Result<usize, Error> {
        let first = self.next_offset;
        let batch = std::mem::take(&mut self.batch);
        for (record, position) in batch.iter().filter(|(_, position)| position.offset >= first) {
            if let Outcome::Retry(cause) = self.driver.handle(self.stage.as_mut(), record, *position)? {
                return Err(Error::kafka("hand over a record")(cause));
            }
            self.next_offset = position.offset + 1;
        }
        if self.next_offset > first {
            self.outputs = self.driver.end_batch(self.stage.as_mut())?;
            let record = Record::new(NEXT_OFFSET, self.next_offset.to_string());
            self.outputs.push(Output { topic: self.table.topic, partition: Some(self.table.partition), record });
        }
        Ok(batch.len())
    }
}
