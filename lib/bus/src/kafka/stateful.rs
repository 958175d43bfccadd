//! Runs a step that keeps state, exactly once for each record.
//!
//! The place to go on from is a [bookmark](self::bookmark) in each partition's state. The group's offsets only show the
//! lag, and fence an old owner.
//!
//! Replies are sent after the commit, because an open transaction on `replies` would hold up verdicts. Reports that the
//! judge passes on in `features`, and the asides (`trail`, `subjects` and `outcomes`), are sent before the transaction,
//! at least once. A transaction costs more than its records, so the steps that see all mail collect them for up to half
//! a second. They run at a lower priority than the steps that verdicts wait for.

pub(crate) mod bookmark;
pub(crate) mod committer;
mod input;
mod loader;
mod outbox;
mod session;
mod transactions;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::thread::{Scope, ScopedJoinHandle};
use std::time::Instant;

use siftline_records::{Step, Topic, Urgency};

use self::committer::{Committer, SizeLimit};
use self::input::Input;
use self::loader::{Loaded, Loader};
use self::session::Session;
use self::transactions::Transactions;
use super::Cluster;
use super::brake::FailureCount;
use super::client::writer::Writer;
use super::feed::{Change, Feed, SETTLING_TIME, Start};
use super::following::cache::Slot;
use super::stateless::pool::Pool;
use crate::driver::Driver;
use crate::store::Store;
use crate::{Error, Plan, Stop, health};

fn max_batch(step: Step) -> usize {
    if step.spec().urgency == Urgency::Background { 8192 } else { 2048 }
}

struct Loading<'scope> {
    partitions: Vec<u32>,
    cancel: Stop,
    thread: ScopedJoinHandle<'scope, Result<Vec<Loaded>, Error>>,
}

struct Worker<'a> {
    plan: &'a Plan,
    loader: Loader<'a>,
    limit: &'a SizeLimit,
    stop: &'a Stop,
    feed: Feed,
    pool: Pool,
    input: Option<Arc<Input>>,
    /// None until this worker gets the step's only partition.
    transactions: Option<Transactions>,
    /// For what is written outside the transactions. It is made when it is first needed.
    plain: Option<Writer>,
    sessions: BTreeMap<u32, Session>,
    /// Assigned, and not yet open.
    awaited: BTreeSet<u32>,
    /// When the group first spoke.
    joined: Option<Instant>,
    has_been_ready: bool,
}

fn is_sole(step: Step) -> bool {
    step.input().spec().fixed_partitions == Some(1)
}

pub(super) fn run(
    cluster: &Cluster,
    plan: &Plan,
    slot: &Slot,
    store: &Arc<Store>,
    limit: &SizeLimit,
    stop: &Stop,
) -> Result<(), Error> {
    let step = plan.step;
    let written = plan.republishing.iter().flat_map(|how| how.topics).copied();
    let lineage =
        cluster.lineage([step.input(), Topic::State(step)].into_iter().chain(written).chain(step.spec().shared_state));
    let mut worker = Worker {
        plan,
        loader: Loader { cluster, store, step, lineage: lineage.hash() },
        limit,
        stop,
        feed: Feed::join(cluster, step, Start::WhenTold)?,
        pool: Pool::new(step.name(), if is_sole(step) { 1 } else { crate::stop::cores() })?,
        input: plan.looks_back.then(|| Input::new(cluster, step).into()),
        transactions: (!is_sole(step)).then(|| Transactions::own(cluster, step, slot)).transpose()?,
        plain: None,
        sessions: BTreeMap::new(),
        awaited: BTreeSet::new(),
        joined: None,
        has_been_ready: false,
    };
    let mut failures = FailureCount::new(step);
    std::thread::scope(|scope| {
        let mut loading = None;
        let mut result = Ok(());
        while result.is_ok() && !stop.requested() {
            let may_go_on = lineage.check(cluster).and(cluster.check_clock(step));
            result = may_go_on.and_then(|()| worker.turn(scope, &mut loading)).and_then(|()| {
                failures.add(worker.sessions.values_mut().map(|session| session.driver.take_own_failures()).sum())
            });
        }
        if let Some(loading) = &loading {
            loading.cancel.request();
        }
        result
    })?;
    if let Some(transactions) = worker.transactions {
        transactions.close();
    }
    worker.plain.map_or(Ok(()), |plain| plain.wait().map(drop))
}

impl<'a> Worker<'a> {
    fn turn<'scope>(
        &mut self,
        scope: &'scope Scope<'scope, 'a>,
        loading: &mut Option<Loading<'scope>>,
    ) -> Result<(), Error> {
        self.feed.fill(max_batch(self.plan.step))?;
        self.follow_assignment(loading.as_ref())?;
        let store = self.loader.store;
        self.sessions.values_mut().try_for_each(|session| session.republish_page(store))?;
        self.handle_batch()?;
        self.commit()?;
        self.feed.finish_all();

        if let Some(Loading { cancel, thread, .. }) = loading.take_if(|loading| loading.thread.is_finished()) {
            let loaded = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            if !cancel.requested() {
                loaded?.into_iter().try_for_each(|loaded| self.open(loaded))?;
            }
        }
        if loading.is_none() && !self.awaited.is_empty() {
            *loading = Some(self.start_loading(scope)?);
        }
        self.show_readiness();
        Ok(())
    }

    fn follow_assignment(&mut self, loading: Option<&Loading>) -> Result<(), Error> {
        let input = self.plan.step.input();
        for change in std::mem::take(&mut self.feed.changes) {
            self.joined.get_or_insert_with(Instant::now);
            match change {
                Change::Assigned(partitions) => {
                    // Partitions that were added by hand to such a topic stay empty.
                    let used = if input.pins_keys() { self.loader.cluster.used_partitions(input)? } else { u32::MAX };
                    self.awaited.extend(partitions.into_iter().filter(|partition| *partition < used));
                }
                Change::Revoked(partitions) => {
                    self.awaited.retain(|partition| !partitions.contains(partition));
                    self.sessions.retain(|partition, _| !partitions.contains(partition));
                    let spoilt =
                        loading.filter(|loading| loading.partitions.iter().any(|own| partitions.contains(own)));
                    if let Some(loading) = &spoilt {
                        loading.cancel.request();
                    }
                }
            }
        }
        Ok(())
    }

    fn start_loading<'scope>(&mut self, scope: &'scope Scope<'scope, 'a>) -> Result<Loading<'scope>, Error> {
        let loader = self.loader;
        if is_sole(loader.step) {
            self.transactions = Some(Transactions::sole(loader.cluster, loader.step)?);
        }
        let partitions = Vec::from_iter(self.awaited.iter().copied());
        let cancel = Stop::default();
        let work = {
            let partitions = partitions.clone();
            let cancel = cancel.clone();
            move || loader.load(&partitions, &cancel)
        };
        let thread = std::thread::Builder::new().name("loader".into()).spawn_scoped(scope, work);
        let failed = |cause: std::io::Error| Error::Io { action: "start a thread".into(), cause: cause.to_string() };
        Ok(Loading { partitions, cancel, thread: thread.map_err(failed)? })
    }

    fn open(&mut self, loaded: Loaded) -> Result<(), Error> {
        let Loader { cluster, store, step, lineage } = self.loader;
        let partition = loaded.table.partition;
        if !loaded.resumption.is_unbroken {
            self.feed.suspect_expiry(partition, loaded.committed);
        }
        let driver = Driver::new(step, Some((store, partition)))
            .with_input(self.input.clone().map(|log| log as _))
            .stopping_at_newer(!cluster.config.set_aside_newer);
        let mut session = Session::new(self.plan, loaded, driver, lineage);
        if let Some(committer) = self.committer() {
            committer.commit([&mut session].into_iter().filter(|own| own.has_changed()), &Default::default())?;
            committer.empty_outbox(&mut session)?;
        }
        session.open_stage(self.plan, store)?;
        self.feed.start_at(partition, session.bookmark.offset);
        self.awaited.remove(&partition);
        self.sessions.insert(partition, session);
        Ok(())
    }

    /// The other stages with state answer no mail server, so they can afford to say that they are loading.
    fn show_readiness(&mut self) {
        let step = self.plan.step;
        let has_share = !self.sessions.is_empty() || self.joined.is_some_and(|time| time.elapsed() > SETTLING_TIME);
        let is_ready = has_share && self.awaited.is_empty();
        self.has_been_ready |= is_ready;
        health::set_ready(step.name(), is_ready || self.has_been_ready && step.spec().urgency == Urgency::Answer);
    }

    fn handle_batch(&mut self) -> Result<(), Error> {
        let records = self.feed.backlog.len();
        if records == 0 {
            return Ok(());
        }
        for (record, position) in self.feed.backlog.drain(..) {
            let unassigned = || Error::kafka("read")("a record came from a partition that is not assigned");
            self.sessions.get_mut(&position.partition).ok_or_else(unassigned)?.batch.push((record, position));
        }
        let sessions = self.sessions.values_mut().filter(|session| !session.batch.is_empty());
        self.pool.run(self.pool.threads_for(records), sessions, Session::handle_batch)
    }

    fn committer(&self) -> Option<Committer<'_>> {
        let Self { loader: Loader { cluster, store, .. }, feed, limit, stop, .. } = self;
        Some(Committer { cluster, store, transactions: self.transactions.as_ref()?, feed, limit, stop })
    }

    fn commit(&mut self) -> Result<(), Error> {
        if !self.sessions.values().any(Session::has_changed) {
            return Ok(());
        }
        // An open transaction holds back all that follows it in a partition, so one on these would delay verdicts.
        let mut take = |is_taken: fn(Topic) -> bool| {
            let outputs = self.sessions.values_mut().map(|session| &mut session.outputs);
            outputs.flat_map(|own| own.extract_if(.., move |output| is_taken(output.topic))).collect::<Vec<_>>()
        };
        let answers = take(|topic| topic == Topic::Replies);
        let passed_on = take(|topic| topic == Topic::Features || topic.spec().is_aside);
        if self.plain.is_none() && answers.len() + passed_on.len() > 0 {
            self.plain = Some(Writer::new(self.loader.cluster, &[("enable.idempotence", "false")])?);
        }
        // A crash can repeat these, which does no harm, but must not lose them.
        if !passed_on.is_empty() {
            self.plain.iter().try_for_each(|plain| plain.write(&passed_on).map(drop))?;
        }
        let positions = self.feed.positions().into_iter().collect();
        let mut sessions = std::mem::take(&mut self.sessions);
        if let Some(committer) = self.committer() {
            committer.commit(sessions.values_mut().filter(|session| session.has_changed()), &positions)?;
        }
        self.sessions = sessions;
        self.plain.iter().try_for_each(|plain| answers.iter().try_for_each(|answer| plain.send(answer)))
    }
}
