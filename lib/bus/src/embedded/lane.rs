//! A lane runs its steps one after another on a batch, and commits what they all wrote at once.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use jiff::Timestamp;
use siftline_records::{Binary, DeadLetter, Position, Record, Reply, Step, Topic};

use crate::driver::{Driver, Outcome};
use crate::link::ReplyRouter;
use crate::store::{Queued, Store, Table};
use crate::{Error, Follower, Output, Plan, Stage};

pub(super) struct Lane {
    pub(super) steps: &'static [Step],
    /// The most records that wait for it, and the most in a batch.
    capacity: usize,
    batch: usize,
    /// How long it waits to fill a batch.
    linger: Duration,
}

impl Lane {
    /// Steps with state have one writer.
    pub(super) fn threads(&self) -> usize {
        if self.steps.iter().all(|step| step.is_unordered()) { crate::stop::cores() } else { 1 }
    }
}

/// Records only ever go to a later step, so full channels cannot deadlock.
pub(super) const LANES: [Lane; 5] = [
    Lane { steps: &[Step::Tokenize, Step::Classify], capacity: 64, batch: 1, linger: Duration::ZERO },
    Lane { steps: &[Step::Meter, Step::Claim], capacity: 1024, batch: 256, linger: Duration::ZERO },
    Lane {
        steps: &[Step::Route, Step::Judge, Step::Personal],
        capacity: 1024,
        batch: 256,
        linger: Duration::from_millis(5),
    },
    Lane { steps: &[Step::Train], capacity: 1024, batch: 1024, linger: Duration::from_millis(100) },
    Lane {
        steps: &[Step::Track, Step::Count, Step::Assess, Step::Total, Step::Index],
        capacity: 4096,
        batch: 1024,
        linger: Duration::from_millis(20),
    },
];

/// Each topic is read in one lane, but for `features`.
fn readers(first: usize, topic: Topic) -> impl Iterator<Item = usize> {
    (first..LANES.len()).filter(move |&lane| LANES[lane].steps.iter().any(|step| step.input() == topic))
}

pub(super) enum Job {
    /// With its number in the store's queue, if it is there.
    Record(Queued, Option<u64>),
    /// Is answered when all that came before it is committed and passed on.
    Barrier(Sender<()>),
    End,
}

pub(super) struct Lanes {
    pub(super) store: Arc<Store>,
    pub(super) reply_router: Arc<ReplyRouter>,
    plans: Vec<Plan>,
    followers: Vec<Arc<dyn Follower>>,
    inputs: Vec<Sender<Job>>,
    next_number: AtomicU64,
}

/// A step in one thread. Its stage opens with its first record, so a command pays only for the steps that it uses.
struct Slot<'a> {
    plan: &'a Plan,
    driver: Driver,
    stage: Option<Box<dyn Stage>>,
}

impl Lanes {
    pub(super) fn new(
        store: Arc<Store>,
        plans: Vec<Plan>,
        followers: Vec<Arc<dyn Follower>>,
    ) -> (Self, Vec<Receiver<Job>>) {
        let (inputs, receivers) = LANES.iter().map(|lane| crossbeam_channel::bounded(lane.capacity)).unzip();
        (
            Self { store, reply_router: Arc::default(), plans, followers, inputs, next_number: AtomicU64::new(0) },
            receivers,
        )
    }

    pub(super) fn push(&self, lane: usize, job: Job) -> Result<(), Error> {
        self.inputs[lane].send(job).map_err(|_| self.reply_router.cause())
    }

    pub(super) fn tell_followers(&self, outputs: &[Output]) -> Result<(), Error> {
        self.followers.iter().try_for_each(|follower| follower.follow(outputs))
    }

    pub(super) fn queued(&self, lane: usize) -> usize {
        self.inputs[lane].len()
    }

    /// Hands the lanes what a crash left in the queue. The later lanes go first, since theirs is the older work.
    pub(super) fn resume(&self) -> Result<(), Error> {
        let mut left = self.store.queued()?;
        self.next_number.store(left.last().map_or(0, |(number, _)| number + 1), Ordering::Relaxed);
        let lane = |queued: &Queued| readers(1, queued.topic).next();
        left.sort_by_key(|(_, queued)| std::cmp::Reverse(lane(queued)));
        left.into_iter().try_for_each(|(number, queued)| {
            lane(&queued).map_or(Ok(()), |lane| self.push(lane, Job::Record(queued, Some(number))))
        })
    }

    /// Takes a record from outside. Its sender waits for an answer, and so can send it again, unless it is a verdict.
    pub(super) fn accept(&self, topic: Topic, record: Record) -> Result<(), Error> {
        if topic == Topic::Verdicts {
            return self.take_in(vec![(topic, record)]);
        }
        let time = Timestamp::now();
        readers(0, topic)
            .try_for_each(|lane| self.push(lane, Job::Record(Queued { topic, time, record: record.clone() }, None)))
    }

    /// Stores records that nobody will send again, and passes them on.
    pub(super) fn take_in(&self, records: Vec<(Topic, Record)>) -> Result<(), Error> {
        self.commit(
            0,
            &[],
            records.into_iter().map(|(topic, record)| Output { topic, partition: None, record }).collect(),
        )
    }

    pub(super) fn serve(&self, lane: usize, input: &Receiver<Job>) {
        let panicked = |_| Err(Error::Stage(format!("the {} step panicked", LANES[lane].steps[0].name())));
        if let Err(error) = catch_unwind(AssertUnwindSafe(|| self.run(lane, input))).unwrap_or_else(panicked) {
            self.reply_router.fail(error);
        }
    }

    fn run(&self, lane: usize, input: &Receiver<Job>) -> Result<(), Error> {
        let Lane { steps, batch: most, linger, .. } = LANES[lane];
        let plans = steps.iter().filter_map(|step| self.plans.iter().find(|plan| plan.step == *step));
        let mut slots: Vec<_> = plans
            .map(|plan| Slot { plan, driver: Driver::new(plan.step, Some((&self.store, 0))), stage: None })
            .collect();
        loop {
            let mut batch = Vec::new();
            let mut numbers = Vec::new();
            let mut first_queued = None;
            let mut next = Some(input.recv().unwrap_or(Job::End));
            let deadline = Instant::now() + linger;
            while let Some(Job::Record(Queued { topic, time, record }, number)) = next {
                first_queued.get_or_insert(time);
                numbers.extend(number);
                batch.push(Output { topic, partition: None, record });
                next = if batch.len() < most { input.recv_deadline(deadline).ok() } else { None };
            }
            let outputs = self.process(&mut slots, batch, first_queued.unwrap_or_default())?;
            self.commit(lane, &numbers, outputs)?;
            match next {
                Some(Job::Barrier(reached)) => drop(reached.send(())),
                Some(Job::End) => return Ok(()),
                Some(Job::Record(..)) | None => {}
            }
        }
    }

    fn process(&self, slots: &mut [Slot], mut records: Vec<Output>, time: Timestamp) -> Result<Vec<Output>, Error> {
        let inputs = records.len();
        let position = Position { time, ..Position::default() };
        for Slot { plan, driver, stage } in slots {
            let mut own = records.iter().filter(|output| output.topic == plan.step.input()).peekable();
            if own.peek().is_none() {
                continue;
            }
            let stage = match stage {
                Some(stage) => stage,
                None => stage.insert((plan.open)(&*self.store)?),
            };
            for Output { record, .. } in own {
                // There is no log to read it from again, so the sender keeps the message and is told why.
                if let Outcome::Retry(cause) = driver.handle(stage.as_mut(), record, position)? {
                    driver.reply(&Reply::Refused(cause));
                }
            }
            records.extend(driver.end_batch(stage.as_mut())?);
        }
        Ok(records.split_off(inputs))
    }

    /// `handled` are the numbers that the batch's records had in the queue.
    fn commit(&self, lane: usize, handled: &[u64], outputs: Vec<Output>) -> Result<(), Error> {
        let on = |topic| outputs.iter().filter(move |output| output.topic == topic).map(|output| &output.record);
        let mut write = self.store.write();
        let time = Timestamp::now();
        write.dequeue(handled);
        write.put_outputs(&outputs, time);
        for letter in on(Topic::Dead) {
            let key = DeadLetter::from_record(letter.clone()).map(|letter| letter.id).unwrap_or_default();
            write.put(Table { topic: Topic::Dead, partition: 0 }, key.as_bytes(), &letter.encode(), time);
        }
        let mut jobs = Vec::new();
        for Output { topic, record, .. } in &outputs {
            for reader in readers(lane + 1, *topic) {
                let queued = Queued { topic: *topic, time, record: record.clone() };
                let number = self.next_number.fetch_add(1, Ordering::Relaxed);
                write.enqueue(number, &queued);
                jobs.push((reader, Job::Record(queued, Some(number))));
            }
        }
        write.commit()?;

        self.tell_followers(&outputs)?;
        jobs.into_iter().try_for_each(|(reader, job)| self.push(reader, job))?;
        on(Topic::Replies).for_each(|reply| self.reply_router.deliver(&reply.key, &reply.value));
        Ok(())
    }
}
