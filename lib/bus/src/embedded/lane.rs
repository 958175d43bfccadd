//! A lane runs its steps one after another, and commits what they all wrote at once. One with state does that for a batch.
//! One without does it for each record, which can go on [errands](crate::errands) first.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use jiff::Timestamp;
use siftline_records::{Position, Reply, Topic};

use super::lanes::{Job, LANES, Lane, Lanes, Waiting};
use crate::driver::{Driver, Handled, Progress};
use crate::errands::{Errands, Host};
use crate::link::ReplyTo;
use crate::stop::TICK;
use crate::store::{Queued, Store};
use crate::task::{Queue, Task};
use crate::{Error, Output, Plan, Stage, Stop};

/// How long errands have to finish when the pipeline stops. Their senders have had no answer, and keep their mail.
const CLOSING_TIME: Duration = Duration::from_secs(2);

/// A batch with a record that someone waits for ends when no more have come for this long.
const AWAITED_GAP: Duration = Duration::from_millis(1);
/// The longest that such a record goes unnoticed.
const MAX_SLEEP: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Batch {
    records: Vec<Output>,
    /// Of those that are in the store's queue.
    numbers: Vec<u64>,
    notes: Vec<Output>,
    first_queued: Option<Timestamp>,
    /// The barrier or the end that has cut it short.
    end: Option<Job>,
}

/// A step in one thread. Its stage opens with its first record, so a command pays only for the steps that it uses.
pub(super) struct Slot {
    plan: Plan,
    driver: Driver,
    stage: Option<Box<dyn Stage>>,
}

impl Slot {
    fn open(&mut self, store: &Store) -> Result<(&mut Driver, &mut dyn Stage), Error> {
        let stage = match &mut self.stage {
            Some(stage) => stage,
            none => none.insert((self.plan.open)(store)?),
        };
        Ok((&mut self.driver, stage.as_mut()))
    }
}

/// There is no log to read a record from again, so its sender keeps it, and is told why.
fn refuse_retry(driver: &mut Driver, outcome: Handled) {
    if let Handled::Retry(cause) = outcome {
        driver.reply(&Reply::Refused(cause));
    }
}

/// One lane's steps.
pub(super) struct Steps {
    lanes: Arc<Lanes>,
    lane: usize,
}

impl Steps {
    /// Adds each step's outputs to `records`.
    fn process(&self, slots: &mut [Slot], records: &mut Vec<Output>, position: Position) -> Result<(), Error> {
        for slot in slots {
            let input = slot.plan.step.input();
            let mut own = records.iter().filter(|output| output.topic == input).peekable();
            if own.peek().is_none() {
                continue;
            }
            let (driver, stage) = slot.open(&self.lanes.store)?;
            for Output { record, .. } in own {
                let outcome = driver.handle(stage, record, position)?;
                refuse_retry(driver, outcome);
            }
            records.extend(driver.end_batch(stage)?);
        }
        Ok(())
    }
}

impl Host for Steps {
    type Lane = Vec<Slot>;

    fn open(&self) -> Result<Vec<Slot>, Error> {
        let Lanes { plans, store, .. } = &*self.lanes;
        let plans = LANES[self.lane].steps.iter().filter_map(|step| plans.iter().find(|plan| plan.step == *step));
        let slot =
            |plan: &Plan| Slot { plan: plan.clone(), driver: Driver::new(plan.step, Some((store, 0))), stage: None };
        Ok(plans.map(slot).collect())
    }

    fn advance(&self, slots: &mut Vec<Slot>, mut task: Task) -> Result<Option<(Task, Queue)>, Error> {
        let Some(first) = slots.iter().position(|slot| slot.plan.step.input() == task.topic) else { return Ok(None) };
        let (driver, stage) = slots[first].open(&self.lanes.store)?;
        let errand = match driver.advance(stage, &mut task)? {
            Progress::Errand(queue) => Some(queue),
            Progress::Ended(outcome) => {
                refuse_retry(driver, outcome);
                None
            }
        };
        let mut outputs = driver.end_batch(stage)?;
        self.process(&mut slots[first + 1..], &mut outputs, task.position)?;
        self.lanes.commit(self.lane, &[], outputs)?;
        Ok(errand.map(|queue| (task, queue)))
    }

    fn fail(&self, error: Error) {
        self.lanes.reply_router.fail(error);
    }
}

/// What a lane's threads share.
pub(super) struct Runner {
    errands: Arc<Errands<Steps>>,
    ending: Stop,
}

impl Runner {
    pub(super) fn new(lanes: Arc<Lanes>, lane: usize) -> Self {
        Self { errands: Errands::new(LANES[lane].steps[0], Steps { lanes, lane }), ending: Stop::default() }
    }

    pub(super) fn serve(&self, input: &Receiver<Job>) {
        let steps = &self.errands.host;
        let lane = &LANES[steps.lane];
        let run = || if lane.has_state() { self.run_batches(input) } else { self.run_singly(input) };
        let panicked = |_| Err(Error::Stage(format!("the {} step panicked", lane.steps[0].name())));
        catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(panicked).unwrap_or_else(|error| steps.fail(error));
    }

    pub(super) fn end(&self, threads: Vec<JoinHandle<()>>) {
        let Steps { lanes, lane } = &self.errands.host;
        self.ending.request();
        threads.iter().for_each(|_| drop(lanes.push(*lane, Job::End)));
        threads.into_iter().for_each(|thread| drop(thread.join()));
        self.errands.close(CLOSING_TIME);
    }

    fn run_singly(&self, input: &Receiver<Job>) -> Result<(), Error> {
        let steps = &self.errands.host;
        let mut slots = steps.open()?;
        while let Ok(Job::Record(waiting)) = input.recv() {
            while self.errands.is_full() && !self.ending.requested() {
                std::thread::sleep(TICK / 10);
            }
            let Waiting { queued: Queued { topic, time, record }, due, .. } = *waiting;
            let task = Task::new(topic, record, Position { time, ..Position::default() }, due);
            if let Some(task) = self.errands.in_turn(task)
                && let Some((task, queue)) = steps.advance(&mut slots, task)?
            {
                self.errands.send_away(&mut slots, task, queue)?;
            }
        }
        Ok(())
    }

    /// The job, with its record read if that was only in the store.
    fn fetched(&self, job: Job) -> Result<Option<Job>, Error> {
        let Job::Stored(number) = job else { return Ok(Some(job)) };
        let queued = self.errands.host.lanes.store.queued(number)?;
        Ok(queued.map(|queued| Job::Record(Waiting { queued, number: Some(number), due: None }.into())))
    }

    /// It sleeps while it waits for more, since to be woken for each record would cost more than most records do.
    fn gather(&self, input: &Receiver<Job>) -> Result<Batch, Error> {
        let Lane { batch: most, linger, .. } = LANES[self.errands.host.lane];
        let mut batch = Batch::default();
        let mut next = Some(input.recv().unwrap_or(Job::End));
        let deadline = Instant::now() + linger;
        let mut is_awaited = false;
        while let Some(job) = next {
            match self.fetched(job)? {
                Some(Job::Record(waiting)) => {
                    let Waiting { queued: Queued { topic, time, record }, number, .. } = *waiting;
                    // A message's features still name their listener, which has had its answer.
                    is_awaited |= topic != Topic::Features && ReplyTo::read(&record.headers).is_some();
                    batch.first_queued.get_or_insert(time);
                    batch.numbers.extend(number);
                    batch.records.push(Output { topic, partition: None, record });
                }
                Some(Job::Note(record)) => batch.notes.push(Output { topic: Topic::Trail, partition: None, record }),
                Some(Job::Stored(_)) | None => {}
                end @ Some(Job::Barrier(_) | Job::End) => return Ok(Batch { end, ..batch }),
            }
            if batch.records.len() + batch.notes.len() >= most {
                break;
            }
            next = input.try_recv().ok();
            while next.is_none()
                && let Some(left) = deadline.checked_duration_since(Instant::now())
            {
                std::thread::sleep(left.min(if is_awaited { AWAITED_GAP } else { MAX_SLEEP }));
                next = input.try_recv().ok();
                if is_awaited {
                    break;
                }
            }
        }
        Ok(batch)
    }

    fn run_batches(&self, input: &Receiver<Job>) -> Result<(), Error> {
        let steps = &self.errands.host;
        let capacity = LANES[steps.lane].capacity;
        let mut slots = steps.open()?;
        while !(self.ending.requested() && input.len() > 2 * capacity) {
            let Batch { mut records, numbers, notes, first_queued, end } = self.gather(input)?;
            let inputs = records.len();
            let position = Position { time: first_queued.unwrap_or_default(), ..Position::default() };
            steps.process(&mut slots, &mut records, position)?;
            steps.lanes.commit(steps.lane, &numbers, notes.into_iter().chain(records.split_off(inputs)).collect())?;
            match end {
                Some(Job::Barrier(reached)) => drop(reached.send(())),
                Some(_) => break,
                None => {}
            }
        }
        Ok(())
    }
}
