//! Runs a step that keeps no state, at least once for each record.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use siftline_records::Reply;

use super::Cluster;
use super::chunk::{Assembled, Assembler};
use super::feed::{Change, Feed};
use super::writer::Writer;
use crate::driver::{Driver, Outcome};
use crate::{Error, Plan, Stage, Stop, health};

const MAX_BATCH: usize = 256;
/// A slow batch is cut short, so that its first verdicts go out and the group hears from this worker.
const MAX_BATCH_TIME: Duration = Duration::from_millis(200);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

struct Worker {
    feed: Feed,
    driver: Driver,
    stage: Box<dyn Stage>,
    assembler: Assembler,
    /// Assembled but not done. The first may be waiting for a retry.
    pending: VecDeque<Assembled>,
    /// The offset after the last record taken from each partition.
    taken: HashMap<u32, i64>,
    /// Why the first pending record is waiting.
    delay: Option<String>,
}

pub(super) fn run(cluster: &Cluster, plan: &Plan, stop: &Stop) -> Result<(), Error> {
    let writer = Writer::new(cluster, &[])?;
    let mut worker = Worker {
        feed: Feed::join(cluster, plan.step)?,
        driver: Driver::new(plan.step, None),
        stage: (plan.open)(cluster)?,
        assembler: Assembler::default(),
        pending: VecDeque::new(),
        taken: HashMap::new(),
        delay: None,
    };
    let mut joined = false;
    while !stop.requested() {
        match worker.delay {
            Some(_) => worker.feed.pause(RETRY_PAUSE, stop)?,
            None => worker.feed.fill(MAX_BATCH)?,
        }
        joined |= worker.follow_assignment();
        worker.handle_batch()?;
        writer.write(&worker.driver.end_batch(worker.stage.as_mut())?)?;
        worker.store_offsets();
        worker.driver.check_dead_letters()?;
        health::set_ready(plan.step.name(), joined && worker.delay.is_none());
    }
    Ok(())
}

impl Worker {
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

    fn handle_batch(&mut self) -> Result<(), Error> {
        let started = Instant::now();
        let earlier_delay = self.delay.take();
        while started.elapsed() < MAX_BATCH_TIME {
            match self.pending.pop_front() {
                Some(Assembled::Broken(record, position, cause)) => self.driver.bury(&record, position, cause.into()),
                Some(Assembled::Whole(record, position)) => {
                    if let Outcome::Retry(cause) = self.driver.handle(self.stage.as_mut(), &record, position)? {
                        if earlier_delay.as_ref() != Some(&cause) {
                            tracing::warn!("holding mail: {cause}");
                            self.driver.reply(&Reply::Delayed(cause.clone()));
                        }
                        self.pending.push_front(Assembled::Whole(record, position));
                        self.delay = Some(cause);
                        break;
                    }
                }
                None => {
                    let Some((record, position)) = self.feed.backlog.pop_front() else { break };
                    self.taken.insert(position.partition, position.offset + 1);
                    self.pending.extend(self.assembler.push(record, position, started));
                }
            }
        }
        Ok(())
    }

    /// Stores each partition's finished prefix.
    fn store_offsets(&mut self) {
        if self.taken.is_empty() && self.feed.backlog.is_empty() {
            self.feed.finish_all();
        }
        self.taken.retain(|&partition, &mut next| {
            let pending =
                self.pending.iter().map(Assembled::position).filter(|position| position.partition == partition);
            let unfinished = pending.map(|position| position.offset).chain(self.assembler.held(partition)).min();
            self.feed.finish(partition, unfinished.unwrap_or(next));
            unfinished.is_some()
        });
    }
}
