//! Runs a step that keeps no state, at least once for each record.
//!
//! It goes on to the next batch while the last one's outputs are on their way, and while some records are away on
//! [errands](crate::errands). A partition's offset moves over those that are finished and acknowledged, up to the first
//! that is not.
//!
//! While something that it needs is down, such as clamd, it holds the records that no listener waits for, and stays in
//! its consumer group.

pub(crate) mod dispatch;
pub(crate) mod inlet;
mod lane;
mod mail_ids;
pub(crate) mod pool;
pub(crate) mod suspects;

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use jiff::Timestamp;
use parking_lot::Mutex;
use rdkafka::Offset;
use siftline_records::{Position, Record, Step, Topic};

use self::dispatch::{Dispatch, Return};
use self::lane::{Lane, is_handled_by};
use self::mail_ids::MailIds;
use self::pool::Pool;
use self::suspects::{Note, Suspects};
use super::Cluster;
use super::admin::expiry::Gap;
use super::brake::FailureCount;
use super::client::chunk::{Assembled, Assembler};
use super::feed::{Change, Feed, Start};
use crate::driver::{Handled, Progress};
use crate::errands::{Errands, Host};
use crate::stop::TICK;
use crate::task::{ReplyTimeout, Task};
use crate::{Error, Plan, Stop, clock, health};

/// For each thread.
const MAX_BATCH: usize = 256;
/// A slow batch is cut short, so that its first verdicts go out and the group hears from this worker.
const MAX_BATCH_TIME: Duration = Duration::from_millis(200);
const CHUNK_CHECK_INTERVAL: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// How long a worker that has its hands full goes without hearing from its group.
const MAX_ABSENCE: Duration = Duration::from_secs(1);
/// How long errands have to finish when the worker stops. The rest are read again.
const CLOSING_TIME: Duration = Duration::from_secs(2);
/// After so many records in a row that others have handled, the worker rests for this long whenever it has read all but a
/// trickle. The first record that it must handle ends that.
const MIN_PASSED_OVER: u64 = 1000;
const NAP: Duration = Duration::from_millis(100);
const TRICKLE: usize = 4;

/// Is held by the step that tries a record alone, so that another step of the process is not blamed for it.
static ALONE: Mutex<()> = Mutex::new(());

struct Worker<'a> {
    cluster: &'a Cluster,
    step: Step,
    /// Whether it takes mail all the way to a verdict.
    judges: bool,
    feed: Feed,
    /// How many records in a row others had handled.
    passed_over: u64,
    is_at_end: bool,
    polled: Instant,
    pool: Pool,
    lanes: Vec<Lane>,
    errands: Arc<Errands<Dispatch>>,
    returns: Receiver<Return>,
    assembler: Assembler,
    chunks_checked: Instant,
    mail_ids: MailIds,
    suspects: Suspects,
    /// The partitions in which the group had no offset, so that old records may have been handled before.
    unmarked: HashSet<u32>,
    /// After the input was made again: the partitions that have since been read from their start.
    restarted: Option<HashSet<u32>>,
    /// Assembled, and yet to be offered.
    pending: VecDeque<Task>,
    /// They wait for something that is down. The first is tried now and then, and the rest once it is done.
    delayed: VecDeque<Task>,
    retried: Instant,
    /// Why they wait.
    delay: Option<String>,
    /// The partition and offset of each record that is pending, delayed or away.
    unfinished: BTreeSet<(u32, i64)>,
    /// The offset after the last record taken from each partition.
    taken: HashMap<u32, i64>,
    own_failures: u32,
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.set_inlet(false);
        self.errands.close(Duration::ZERO);
    }
}

/// With `is_input_new`, the group's offsets may be those of an earlier topic.
pub(super) fn run(cluster: &Cluster, plan: &Plan, is_input_new: bool, stop: &Stop) -> Result<(), Error> {
    let step = plan.step;
    let lineage = cluster.lineage([step.input()]);
    let threads = if step.is_unordered() { crate::stop::cores() } else { 1 };
    let (sender, returns) = crossbeam_channel::unbounded();
    let errands = Errands::new(step, Dispatch::new(cluster, plan, sender)?);
    let mut worker = Worker {
        cluster,
        step,
        judges: plan.next.is_some(),
        passed_over: 0,
        is_at_end: false,
        feed: Feed::join(cluster, step, if is_input_new { Start::WhenTold } else { Start::Committed })?,
        polled: Instant::now(),
        pool: Pool::new(step.name(), threads)?,
        lanes: (0..threads).map(|_| errands.host.open()).collect::<Result<_, _>>()?,
        errands,
        returns,
        assembler: Assembler::default(),
        chunks_checked: Instant::now(),
        mail_ids: MailIds::default(),
        suspects: Suspects::default(),
        unmarked: HashSet::new(),
        restarted: is_input_new.then(HashSet::new),
        pending: VecDeque::new(),
        delayed: VecDeque::new(),
        retried: Instant::now(),
        delay: None,
        unfinished: BTreeSet::new(),
        taken: HashMap::new(),
        own_failures: 0,
    };
    let mut joined = false;
    let mut failures = FailureCount::new(step);
    let mut outcome = Ok(());
    while !stop.requested() && outcome.is_ok() {
        worker.read(stop)?;
        joined |= worker.follow_assignment();
        // A record that is tried alone must not be blamed for a listener's.
        worker.set_inlet(!worker.suspects.any());
        worker.assemble()?;
        worker.give_up_overdue_chunks();
        worker.retry();
        if worker.suspects.any() { worker.handle_alone() } else { worker.handle_batch() }?;
        worker.settle()?;
        outcome = failures.add(std::mem::take(&mut worker.own_failures));
        outcome = outcome.and(lineage.check(cluster)).and(cluster.check_clock(step));
        health::set_ready(step.name(), joined && worker.delay.is_none());
    }
    worker.set_inlet(false);
    worker.errands.close(CLOSING_TIME);
    worker.settle_fully().and(outcome)
}

/// When a listener gives its record up. Both read the brokers' clock, so their own may be as wrong as they like.
fn due(record: &Record) -> Option<Instant> {
    let end = Timestamp::from_millisecond(record.headers.text(ReplyTimeout::END)?.parse().ok()?).ok()?;
    Instant::now().checked_add(end.duration_since(clock::of_brokers()?).try_into().unwrap_or_default())
}

impl Worker<'_> {
    fn set_inlet(&self, is_open: bool) {
        if self.judges {
            self.cluster.shared.inlet.lead_to(is_open.then_some(&self.errands));
        }
    }

    fn read(&mut self, stop: &Stop) -> Result<(), Error> {
        let has_much_in_hand = self.pending.len() >= MAX_BATCH || self.errands.is_full();
        if has_much_in_hand && self.polled.elapsed() < MAX_ABSENCE {
            if self.pending.is_empty() {
                std::thread::sleep(TICK / 10);
            }
            return Ok(());
        }
        self.polled = Instant::now();
        match self.pending.is_empty() {
            _ if self.errands.is_full() => self.feed.pause(TICK, stop),
            true => self.fill(stop),
            false => self.feed.attend(),
        }
    }

    /// Where other workers have already handled all the input, it is fetched now and then, and not as each record comes.
    fn fill(&mut self, stop: &Stop) -> Result<(), Error> {
        if self.passed_over >= MIN_PASSED_OVER && self.is_at_end {
            self.feed.pause(NAP, stop)?;
        }
        self.feed.fill(MAX_BATCH * self.lanes.len())?;
        self.is_at_end = (1..=TRICKLE).contains(&self.feed.backlog.len());
        Ok(())
    }

    /// Returns whether the group has spoken.
    fn follow_assignment(&mut self) -> bool {
        let changed = !self.feed.changes.is_empty();
        for change in std::mem::take(&mut self.feed.changes) {
            match change {
                Change::Assigned(partitions) => self.take_over(&partitions),
                Change::Revoked(partitions) => partitions.into_iter().for_each(|partition| self.give_up(partition)),
            }
        }
        changed
    }

    fn take_over(&mut self, partitions: &[u32]) {
        let committed = (!partitions.is_empty()).then(|| self.feed.committed(partitions)).flatten();
        for (index, &partition) in partitions.iter().enumerate() {
            let (offset, note) = committed.as_ref().map_or((None, Note::None), |all| all[index]);
            if committed.is_some() {
                self.feed.suspect_expiry(partition, offset);
            }
            self.unmarked.extend(offset.is_none().then_some(partition));
            if let Some(restarted) = &mut self.restarted {
                let start = offset.filter(|_| !restarted.insert(partition));
                self.feed.start_at(partition, start.unwrap_or(0));
            }
            let end = || end_of(self.cluster, self.step, partition);
            self.suspects.take_over(partition, offset.unwrap_or(0), note, end);
        }
    }

    fn give_up(&mut self, partition: u32) {
        self.assembler.forget(partition);
        self.mail_ids.forget(partition);
        self.suspects.forget(partition);
        self.unmarked.remove(&partition);
        self.taken.remove(&partition);
        self.unfinished.retain(|(own, _)| *own != partition);
        self.errands.abandon(|task| task.caller.is_none() && task.position.partition == partition);
        for tasks in [&mut self.pending, &mut self.delayed] {
            tasks.retain(|task| task.position.partition != partition);
        }
    }

    fn assemble(&mut self) -> Result<(), Error> {
        let horizon =
            self.step.spec().skips_old_mail.then(|| clock::for_expiry().saturating_sub(self.cluster.retention.mail));
        let horizon = horizon.and_then(Result::ok);
        let now = Instant::now();
        while let Some((mut record, position)) = self.feed.backlog.pop_front() {
            let Position { partition, offset, time } = position;
            self.taken.insert(partition, offset + 1);
            if self.step.input() == Topic::Mail {
                self.mail_ids.name(self.cluster, &mut record, position)?;
            }
            if is_handled_by(self.step, &record) {
                self.passed_over += 1;
                continue;
            }
            self.passed_over = 0;
            if horizon.is_none_or(|horizon| time > horizon) {
                self.assembler.push(record, position, now).into_iter().for_each(|assembled| self.take_in(assembled));
            } else if !self.unmarked.contains(&partition) {
                self.cluster.note_gap(self.step, partition, Gap { offsets: offset..offset + 1, is_certain: true });
            }
        }
        Ok(())
    }

    fn take_in(&mut self, assembled: Assembled) {
        let (record, position @ Position { partition, offset, .. }, fault) = match assembled {
            Assembled::Whole(record, position) => (record, position, None),
            Assembled::Broken(record, position, cause) => (record, position, Some(cause)),
        };
        let due = due(&record);
        let mut task = Task::new(self.step.input(), record, position, due);
        let has_killed = self.suspects.is_killer(partition, offset);
        if let Some(cause) = fault.or(has_killed.then_some("it killed its worker, even when it was tried alone")) {
            task.condemn(cause);
        }
        self.unfinished.insert((partition, offset));
        self.pending.push_back(task);
        if self.suspects.is_first(partition) {
            self.note(partition, Note::Trying);
        }
    }

    fn give_up_overdue_chunks(&mut self) {
        if self.chunks_checked.elapsed() < CHUNK_CHECK_INTERVAL {
            return;
        }
        let positions = self.feed.positions().into_iter().collect();
        let end = |partition| end_of(self.cluster, self.step, partition);
        let overdue = self.assembler.give_up_overdue(Instant::now(), clock::now(), &positions, end);
        overdue.into_iter().for_each(|assembled| self.take_in(assembled));
        self.chunks_checked = Instant::now();
    }

    fn retry(&mut self) {
        if self.unfinished.is_empty() {
            self.delay = None;
        }
        if self.retried.elapsed() > RETRY_PAUSE {
            self.retried = Instant::now();
            self.pending.extend(self.delayed.pop_front());
        }
    }

    fn handle_batch(&mut self) -> Result<(), Error> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let started = Instant::now();
        let threads = self.pool.threads_for(self.pending.len());
        let pending = Mutex::new(&mut self.pending);
        let next = || (started.elapsed() < MAX_BATCH_TIME).then(|| pending.lock().pop_front()).flatten();
        let results = Mutex::new(Vec::new());
        self.pool.run(threads, self.lanes[..threads].iter_mut(), |lane| {
            let mut own = Vec::new();
            for mut task in std::iter::from_fn(next).filter_map(|task| self.errands.in_turn(task)) {
                let progress = lane.advance(&mut task)?;
                // A later record with its key must find it away.
                let ends_batch = matches!(progress, Progress::Errand(_)) && !self.step.is_unordered();
                own.push((task, progress));
                if ends_batch {
                    break;
                }
            }
            let handled = own.len();
            results.lock().append(&mut own);
            lane.end_batch().map(|()| handled)
        })?;
        let outputs = self.lanes.iter_mut().flat_map(|lane| lane.outputs.drain(..)).collect();
        self.feed.finish_after(self.errands.host.send(outputs)?, Vec::new());
        self.own_failures += self.lanes.iter_mut().map(Lane::take_own_failures).sum::<u32>();
        for (task, progress) in results.into_inner() {
            match progress {
                Progress::Ended(Handled::Done) => self.finish(task.position, task.is_delayed),
                Progress::Ended(Handled::Retry(cause)) => self.put_off(task, cause),
                Progress::Errand(queue) => self.errands.send_away(&mut self.lanes[0], task, queue)?,
            }
        }
        Ok(())
    }

    /// Takes one record all the way, errands and all, with nothing else at work.
    fn handle_alone(&mut self) -> Result<(), Error> {
        if let Some(task) = self.pending.pop_front() {
            let Position { partition, offset, .. } = task.position;
            let is_noted = self.suspects.has(partition) && !task.is_overdue();
            let _alone = ALONE.lock();
            if is_noted {
                self.settle_fully()?;
                self.note(partition, Note::Alone(offset));
            }
            let mut next = Some(task);
            while let Some(task) = next {
                next = self.errands.host.advance(&mut self.lanes[0], task)?.map(|(task, _)| task);
            }
            if is_noted {
                self.settle_fully()?;
                self.note(partition, Note::Trying);
            }
        }
        let read: HashMap<_, _> = self.feed.positions().into_iter().collect();
        let untried = |partition| self.pending.iter().map(|task| task.position).find(|own| own.partition == partition);
        let reached = |partition| untried(partition).map(|own| own.offset).or(read.get(&partition).copied());
        for partition in self.suspects.clear(reached) {
            self.settle_fully()?;
            self.note(partition, Note::None);
        }
        Ok(())
    }

    /// Commits the partition's finished prefix, whose outputs must have been acknowledged.
    fn note(&mut self, partition: u32, note: Note) {
        let read = || self.feed.positions().into_iter().find(|(own, _)| *own == partition).map(|(_, offset)| offset);
        if let Some(offset) = first_unfinished(&self.unfinished, &self.assembler, partition).or_else(read) {
            self.feed.commit_note(partition, offset, note);
        }
    }

    fn finish(&mut self, Position { partition, offset, .. }: Position, was_delayed: bool) {
        self.unfinished.remove(&(partition, offset));
        if was_delayed {
            self.delay = None;
            self.pending.append(&mut self.delayed);
        }
    }

    fn put_off(&mut self, mut task: Task, cause: String) {
        if !self.unfinished.contains(&(task.position.partition, task.position.offset)) {
            return;
        }
        if self.delay.as_ref() != Some(&cause) {
            tracing::warn!("holding mail: {cause}");
        }
        self.delay = Some(cause);
        task.is_delayed = true;
        self.errands.count_in(&mut task);
        self.delayed.push_back(task);
    }

    /// Takes in what has come back from errands, and moves the offsets as far as the acknowledgements allow.
    fn settle(&mut self) -> Result<(), Error> {
        while let Ok(returned) = self.returns.try_recv() {
            match returned {
                Return::Done { position, receipt, was_delayed } => {
                    self.feed.finish_after(receipt, Vec::new());
                    self.finish(position, was_delayed);
                }
                Return::Retry(task, cause) => self.put_off(*task, cause),
                Return::OwnFailures(count) => self.own_failures += count,
                Return::Failed(error) => return Err(error),
            }
        }
        let offsets = self.finished_offsets();
        self.feed.finish_after(Arc::default(), offsets);
        self.confirm()
    }

    fn settle_fully(&mut self) -> Result<(), Error> {
        self.settle()?;
        self.errands.host.writers().try_for_each(|writer| writer.wait().map(drop))?;
        self.confirm()
    }

    /// The end of each partition's finished prefix.
    fn finished_offsets(&mut self) -> Vec<(u32, i64)> {
        if self.taken.is_empty() {
            return self.feed.positions();
        }
        let mut offsets = Vec::new();
        self.taken.retain(|&partition, &mut next| {
            let unfinished = first_unfinished(&self.unfinished, &self.assembler, partition);
            offsets.push((partition, unfinished.unwrap_or(next)));
            unfinished.is_some()
        });
        offsets
    }

    fn confirm(&self) -> Result<(), Error> {
        let is_sound = self.feed.confirm();
        self.errands.host.writers().try_for_each(|writer| writer.check())?;
        if is_sound { Ok(()) } else { Err(Error::kafka("take a record")("it was not acknowledged")) }
    }
}

fn first_unfinished(unfinished: &BTreeSet<(u32, i64)>, assembler: &Assembler, partition: u32) -> Option<i64> {
    let whole = unfinished.range((partition, 0)..=(partition, i64::MAX)).next().map(|(_, offset)| *offset);
    whole.into_iter().chain(assembler.held(partition)).min()
}

fn end_of(cluster: &Cluster, step: Step, partition: u32) -> Option<i64> {
    cluster.offsets(step.input(), &[partition], Offset::End).ok()?[0]
}
