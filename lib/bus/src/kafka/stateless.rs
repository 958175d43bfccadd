//! Runs a step that keeps no state, at least once for each record.
//!
//! It goes on to the next batch while the last one's outputs are on their way. Offsets move as those are acknowledged.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use siftline_records::{Step, Topic};

use super::Cluster;
use super::chunk::{Assembled, Assembler};
use super::feed::{Change, Feed};
use super::lane::{Lane, is_handled_by};
use super::pool::Pool;
use super::writer::Writer;
use crate::driver::Outcome;
use crate::{Error, Plan, Stop, health};

/// For each thread.
const MAX_BATCH: usize = 256;
/// A slow batch is cut short, so that its first verdicts go out and the group hears from this worker.
const MAX_BATCH_TIME: Duration = Duration::from_millis(200);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// From this many outputs a second, those that nobody waits for are gathered for a moment. Each request costs a broker
/// more than the work on the message itself.
const BUSY_RATE: usize = 200;
/// Other programs read `verdicts`, and gzip is the one codec that every client has.
const LINGERING: [(&str, &str); 3] = [("linger.ms", "200"), ("compression.type", "gzip"), ("compression.level", "1")];

/// Two producers, so that replies never queue behind the rest.
struct Writers {
    prompt: Writer,
    /// Made when the worker first gets busy.
    lingering: Option<Writer>,
    /// When the present second began, and how many outputs it and the one before have had.
    second: Instant,
    counts: [usize; 2],
}

struct Worker<'a> {
    cluster: &'a Cluster,
    step: Step,
    feed: Feed,
    pool: Pool,
    lanes: Vec<Lane>,
    writers: Writers,
    assembler: Assembler,
    /// Assembled but not done. The first may be waiting for a retry.
    pending: VecDeque<Assembled>,
    /// The offset after the last record taken from each partition.
    taken: HashMap<u32, i64>,
    /// Why the first pending record is waiting.
    delay: Option<String>,
}

pub(super) fn run(cluster: &Cluster, plan: &Plan, stop: &Stop) -> Result<(), Error> {
    let step = plan.step;
    let threads = if step.is_unordered() { crate::stop::cores() } else { 1 };
    let prompt = Writer::connected(cluster, &[])?;
    let mut worker = Worker {
        cluster,
        step,
        feed: Feed::join(cluster, step)?,
        pool: Pool::new(step.name(), threads)?,
        lanes: (0..threads).map(|_| Lane::open(cluster, plan)).collect::<Result<_, _>>()?,
        writers: Writers { prompt, lingering: None, second: Instant::now(), counts: [0; 2] },
        assembler: Assembler::default(),
        pending: VecDeque::new(),
        taken: HashMap::new(),
        delay: None,
    };
    let mut joined = false;
    let mut brake = Ok(());
    while !stop.requested() && brake.is_ok() {
        match worker.delay {
            Some(_) => worker.feed.pause(RETRY_PAUSE, stop)?,
            None if worker.pending.is_empty() => worker.feed.fill(MAX_BATCH * threads)?,
            None => worker.feed.attend()?,
        }
        joined |= worker.follow_assignment();
        worker.assemble();
        worker.handle_batch()?;
        worker.send()?;
        worker.confirm()?;
        brake = worker.lanes.iter().try_for_each(Lane::check_dead_letters);
        health::set_ready(step.name(), joined && worker.delay.is_none());
    }
    worker.writers.all().try_for_each(|writer| writer.wait().map(drop))?;
    worker.confirm().and(brake)
}

impl Writers {
    fn all(&self) -> impl Iterator<Item = &Writer> {
        std::iter::once(&self.prompt).chain(&self.lingering)
    }

    fn is_busy_after(&mut self, outputs: usize) -> bool {
        let elapsed = self.second.elapsed().as_secs();
        if elapsed > 0 {
            self.counts = [0, if elapsed == 1 { self.counts[0] } else { 0 }];
            self.second = Instant::now();
        }
        self.counts[0] += outputs;
        self.counts.iter().any(|count| *count >= BUSY_RATE)
    }
}

impl Worker<'_> {
    /// Returns whether the group has spoken.
    fn follow_assignment(&mut self) -> bool {
        let changed = !self.feed.changes.is_empty();
        for change in self.feed.changes.drain(..) {
            let Change::Revoked(partitions) = change else { continue };
            for partition in partitions {
                self.assembler.forget(partition);
                self.taken.remove(&partition);
                self.pending.retain(|pending| pending.position().partition != partition);
            }
        }
        changed
    }

    fn assemble(&mut self) {
        // `features` is kept for reports. Mail in it that is judged again after so long could be counted again.
        let horizon =
            (self.step == Step::Classify).then(|| Timestamp::now().saturating_sub(self.cluster.retention.mail));
        let horizon = horizon.and_then(Result::ok);
        let now = Instant::now();
        for (record, position) in self.feed.backlog.drain(..) {
            self.taken.insert(position.partition, position.offset + 1);
            if !is_handled_by(self.step, &record) && horizon.is_none_or(|horizon| position.time > horizon) {
                self.pending.extend(self.assembler.push(record, position, now));
            }
        }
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
        let writer = match (self.writers.is_busy_after(later.len()), &mut self.writers.lingering) {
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
