//! Runs a step that keeps no state, at least once for each record.
//!
//! It goes on to the next batch while the last one's outputs are on their way. Offsets move as those are acknowledged.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use rdkafka::Offset;
use siftline_records::{Position, Step, Topic};

use super::Cluster;
use super::brake::FailureCount;
use super::chunk::{Assembled, Assembler};
use super::expiry::Gap;
use super::feed::{Change, Feed, Start};
use super::lane::{Lane, is_handled_by};
use super::mail_ids::MailIds;
use super::pace::{LINGERING, Pace};
use super::pool::Pool;
use super::writer::Writer;
use crate::driver::Outcome;
use crate::{Error, Plan, Stop, health};

/// For each thread.
const MAX_BATCH: usize = 256;
/// A slow batch is cut short, so that its first verdicts go out and the group hears from this worker.
const MAX_BATCH_TIME: Duration = Duration::from_millis(200);
const CHUNK_CHECK_INTERVAL: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Two producers, so that replies never queue behind the rest.
struct Writers {
    prompt: Writer,
    /// Made when the worker first gets busy.
    lingering: Option<Writer>,
    pace: Pace,
}

struct Worker<'a> {
    cluster: &'a Cluster,
    step: Step,
    feed: Feed,
    pool: Pool,
    lanes: Vec<Lane>,
    writers: Writers,
    assembler: Assembler,
    chunks_checked: Instant,
    mail_ids: MailIds,
    /// The partitions in which the group had no offset, so that old records may have been handled before.
    unmarked: HashSet<u32>,
    /// After the input was made again: the partitions that have since been read from their start.
    restarted: Option<HashSet<u32>>,
    /// Assembled but not done. The first may be waiting for a retry.
    pending: VecDeque<Assembled>,
    /// The offset after the last record taken from each partition.
    taken: HashMap<u32, i64>,
    /// Why the first pending record is waiting.
    delay: Option<String>,
}

/// With `is_input_new`, the group's offsets may be those of an earlier topic.
pub(super) fn run(cluster: &Cluster, plan: &Plan, is_input_new: bool, stop: &Stop) -> Result<(), Error> {
    let step = plan.step;
    let lineage = cluster.lineage([step.input()]);
    let threads = if step.is_unordered() { crate::stop::cores() } else { 1 };
    let prompt = Writer::connected(cluster, &[])?;
    let mut worker = Worker {
        cluster,
        step,
        feed: Feed::join(cluster, step, if is_input_new { Start::WhenTold } else { Start::Committed })?,
        pool: Pool::new(step.name(), threads)?,
        lanes: (0..threads).map(|_| Lane::open(cluster, plan)).collect::<Result<_, _>>()?,
        writers: Writers { prompt, lingering: None, pace: Pace::default() },
        assembler: Assembler::default(),
        chunks_checked: Instant::now(),
        mail_ids: MailIds::default(),
        unmarked: HashSet::new(),
        restarted: is_input_new.then(HashSet::new),
        pending: VecDeque::new(),
        taken: HashMap::new(),
        delay: None,
    };
    let mut joined = false;
    let mut failures = FailureCount::new(step);
    let mut outcome = Ok(());
    while !stop.requested() && outcome.is_ok() {
        match worker.delay {
            Some(_) => worker.feed.pause(RETRY_PAUSE, stop)?,
            None if worker.pending.is_empty() => worker.feed.fill(MAX_BATCH * threads)?,
            None => worker.feed.attend()?,
        }
        joined |= worker.follow_assignment();
        worker.assemble()?;
        worker.give_up_overdue_chunks();
        worker.handle_batch()?;
        worker.send()?;
        worker.confirm()?;
        outcome = failures.add(worker.lanes.iter_mut().map(Lane::take_own_failures).sum()).and(lineage.check(cluster));
        health::set_ready(step.name(), joined && worker.delay.is_none());
    }
    worker.writers.all().try_for_each(|writer| writer.wait().map(drop))?;
    worker.confirm().and(outcome)
}

impl Writers {
    fn all(&self) -> impl Iterator<Item = &Writer> {
        std::iter::once(&self.prompt).chain(&self.lingering)
    }
}

impl Worker<'_> {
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
            let committed = committed.as_ref().map(|all| all[index]);
            committed.inspect(|committed| self.feed.suspect_expiry(partition, *committed));
            self.unmarked.extend(committed.flatten().is_none().then_some(partition));
            if let Some(restarted) = &mut self.restarted {
                let start = committed.flatten().filter(|_| !restarted.insert(partition));
                self.feed.start_at(partition, start.unwrap_or(0));
            }
        }
    }

    fn give_up(&mut self, partition: u32) {
        self.assembler.forget(partition);
        self.mail_ids.forget(partition);
        self.unmarked.remove(&partition);
        self.taken.remove(&partition);
        self.pending.retain(|pending| pending.position().partition != partition);
    }

    fn assemble(&mut self) -> Result<(), Error> {
        // `features` is kept for reports. Mail in it that is judged again after so long could be counted again.
        let horizon =
            (self.step == Step::Classify).then(|| Timestamp::now().saturating_sub(self.cluster.retention.mail));
        let horizon = horizon.and_then(Result::ok);
        let now = Instant::now();
        for (mut record, position @ Position { partition, offset, time }) in self.feed.backlog.drain(..) {
            self.taken.insert(partition, offset + 1);
            if self.step == Step::Tokenize {
                self.mail_ids.name(self.cluster, &mut record, position)?;
            }
            if is_handled_by(self.step, &record) {
                continue;
            }
            if horizon.is_none_or(|horizon| time > horizon) {
                self.pending.extend(self.assembler.push(record, position, now));
            } else if !self.unmarked.contains(&partition) {
                self.cluster.note_gap(self.step, partition, Gap { offsets: offset..offset + 1, is_certain: true });
            }
        }
        Ok(())
    }

    fn give_up_overdue_chunks(&mut self) {
        if self.chunks_checked.elapsed() < CHUNK_CHECK_INTERVAL {
            return;
        }
        let positions = self.feed.positions().into_iter().collect();
        let end = |partition| self.cluster.offsets(self.step.input(), &[partition], Offset::End).ok()?[0];
        self.pending.extend(self.assembler.give_up_overdue((Instant::now(), Timestamp::now()), &positions, end));
        self.chunks_checked = Instant::now();
    }

    fn handle_batch(&mut self) -> Result<(), Error> {
        let earlier_delay = self.delay.take();
        if self.pending.is_empty() {
            return Ok(());
        }
        let started = Instant::now();
        let threads = if earlier_delay.is_some() { 1 } else { self.pool.threads_for(self.pending.len()) };
        let shared = Mutex::new((&mut self.pending, &mut self.delay));
        let next = || {
            let (pending, delay) = &mut *shared.lock();
            (delay.is_none() && started.elapsed() < MAX_BATCH_TIME).then(|| pending.pop_front()).flatten()
        };
        self.pool.run(threads, self.lanes[..threads].iter_mut(), |lane| {
            let mut handled = 0;
            while let Some(assembled) = next() {
                handled += 1;
                if let Outcome::Retry(cause) = lane.handle(&assembled)? {
                    if earlier_delay.as_ref() != Some(&cause) {
                        tracing::warn!("holding mail: {cause}");
                        lane.tell_of_delay(&cause);
                    }
                    let (pending, delay) = &mut *shared.lock();
                    pending.push_front(assembled);
                    **delay = Some(cause);
                }
            }
            lane.end_batch().map(|()| handled)
        })
    }

    fn send(&mut self) -> Result<(), Error> {
        let mut outputs: Vec<_> = self.lanes.iter_mut().flat_map(|lane| lane.outputs.drain(..)).collect();
        // The order of the router's outputs matters, and commands wait for them.
        let can_wait =
            |topic| self.step != Step::Route && !matches!(topic, Topic::Features | Topic::Replies | Topic::Dead);
        let later: Vec<_> = outputs.extract_if(.., |output| can_wait(output.topic)).collect();
        let receipt = Arc::default();
        outputs.iter().try_for_each(|output| self.writers.prompt.send_with_receipt(output, &receipt))?;
        let writer = match (self.writers.pace.is_busy_after(later.len()), &mut self.writers.lingering) {
            (false, _) => &self.writers.prompt,
            (true, Some(lingering)) => lingering,
            (true, none) => none.insert(Writer::new(self.cluster, &LINGERING)?),
        };
        later.iter().try_for_each(|output| writer.send_with_receipt(output, &receipt))?;
        let offsets = self.finished_offsets();
        self.feed.finish_after(receipt, offsets);
        Ok(())
    }

    /// The end of each partition's finished prefix.
    fn finished_offsets(&mut self) -> Vec<(u32, i64)> {
        if self.taken.is_empty() {
            return self.feed.positions();
        }
        let mut offsets = Vec::new();
        self.taken.retain(|&partition, &mut next| {
            let pending =
                self.pending.iter().map(Assembled::position).filter(|position| position.partition == partition);
            let unfinished = pending.map(|position| position.offset).chain(self.assembler.held(partition)).min();
            offsets.push((partition, unfinished.unwrap_or(next)));
            unfinished.is_some()
        });
        offsets
    }

    fn confirm(&self) -> Result<(), Error> {
        let is_sound = self.feed.confirm();
        self.writers.all().try_for_each(Writer::check)?;
        if is_sound { Ok(()) } else { Err(Error::kafka("take a record")("it was not acknowledged")) }
    }
}
