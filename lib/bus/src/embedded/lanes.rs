//! The lanes, and how records get from one to another.

use std::sync::Arc;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use siftline_records::{Binary, DeadLetter, Record, Step, Topic, Urgency};

use crate::link::ReplyRouter;
use crate::pace::Pace;
use crate::stop::TICK;
use crate::store::{Queued, Store, Table};
use crate::{Error, Follower, Output, Plan, ReplyTimeout, clock};

/// The most records that wait for one lane in the store. Only then does a lane hold up those before it.
const MAX_BACKLOG: usize = 2_000_000;

pub(super) struct Lane {
    pub(super) steps: Vec<Step>,
    /// The most records that wait for it in memory, and the most in a batch.
    pub(super) capacity: usize,
    pub(super) batch: usize,
    /// How long it waits to fill a batch.
    pub(super) linger: Duration,
}

impl Lane {
    /// Steps with state have one writer.
    pub(super) fn threads(&self) -> usize {
        if self.steps.iter().all(|step| step.is_unordered()) { crate::stop::cores() } else { 1 }
    }

    pub(super) fn has_state(&self) -> bool {
        self.steps.iter().any(|step| step.state().is_some())
    }
}

/// One for each urgency, in their order.
pub(super) static LANES: LazyLock<[Lane; 6]> = LazyLock::new(|| {
    let lane = |urgency, capacity, batch, linger_millis| Lane {
        steps: Step::ALL.into_iter().filter(|step| step.spec().urgency == urgency).collect(),
        capacity,
        batch,
        linger: Duration::from_millis(linger_millis),
    };
    [
        lane(Urgency::Verdict, 64, 1, 0),
        lane(Urgency::Routing, 64, 1, 0),
        lane(Urgency::Answer, 1024, 256, 0),
        lane(Urgency::Reports, 1024, 256, 5),
        lane(Urgency::Training, 4096, 1024, 100),
        lane(Urgency::Background, 4096, 1024, 20),
    ]
});

/// Each topic is read in one lane, but for `features`.
fn readers(first: usize, topic: Topic) -> impl Iterator<Item = usize> {
    (first..LANES.len()).filter(move |&lane| LANES[lane].steps.iter().any(|step| step.input() == topic))
}

pub(super) struct Waiting {
    pub(super) queued: Queued,
    /// Its number in the store's queue, if it is there.
    pub(super) number: Option<u64>,
    /// When its sender gives it up.
    pub(super) due: Option<Instant>,
}

pub(super) enum Job {
    Record(Box<Waiting>),
    /// The record is only in the store's queue, under this number.
    Stored(u64),
    /// A record for `trail`, which is only to be stored with the batch.
    Note(Record),
    /// Is answered when all that came before it is committed and passed on.
    Barrier(Sender<()>),
    End,
}

pub(super) struct Lanes {
    pub(super) store: Arc<Store>,
    pub(super) reply_router: Arc<ReplyRouter>,
    pub(super) plans: Vec<Plan>,
    followers: Vec<Arc<dyn Follower>>,
    inputs: Vec<Sender<Job>>,
    next_number: AtomicU64,
    /// Of listeners' records for `trail`.
    pace: Mutex<Pace>,
}

impl Lanes {
    pub(super) fn new(
        store: Arc<Store>,
        plans: Vec<Plan>,
        followers: Vec<Arc<dyn Follower>>,
    ) -> (Self, Vec<Receiver<Job>>) {
        let channel = |lane: &Lane| match lane.has_state() {
            true => crossbeam_channel::unbounded(),
            false => crossbeam_channel::bounded(lane.capacity),
        };
        let (inputs, receivers) = LANES.iter().map(channel).unzip();
        (
            Self {
                store,
                reply_router: Arc::default(),
                plans,
                followers,
                inputs,
                next_number: AtomicU64::new(0),
                pace: Mutex::default(),
            },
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

    fn is_behind(&self, lane: usize) -> bool {
        LANES[lane].has_state() && self.queued(lane) >= LANES[lane].capacity
    }

    /// Hands the lanes what the last process left in the queue, before they start.
    pub(super) fn resume(&self) -> Result<(), Error> {
        self.store.visit_queue(|number, queued| {
            self.next_number.store(number + 1, Ordering::Relaxed);
            readers(1, queued.topic).next().map_or(Ok(()), |lane| self.push(lane, Job::Stored(number)))
        })
    }

    /// Takes a record from outside. Its sender waits for an answer, and so can send it again, unless it is a verdict.
    pub(super) fn accept(&self, topic: Topic, record: Record) -> Result<(), Error> {
        if topic == Topic::Verdicts {
            return self.take_in(vec![(topic, record)]);
        }
        let due = ReplyTimeout::due(&record.headers);
        for lane in readers(0, topic) {
            let queued = Queued { topic, time: clock::now(), record: record.clone() };
            if self.is_behind(lane) {
                let number = self.next_number.fetch_add(1, Ordering::Relaxed);
                let mut write = self.store.write();
                write.enqueue(number, &queued);
                write.commit()?;
                self.pass_on(lane, number, queued)?;
            } else {
                self.push(lane, Job::Record(Waiting { queued, number: None, due }.into()))?;
            }
        }
        Ok(())
    }

    /// Whether so many more records for `trail` can wait for the last lane's next write.
    pub(super) fn can_gather(&self, records: usize) -> bool {
        self.pace.lock().is_busy_after(records) && !self.is_behind(LANES.len() - 1)
    }

    /// As [`Self::take_in`], except that a busy process gathers the records for `trail`.
    pub(super) fn note(&self, mut records: Vec<(Topic, Record)>) -> Result<(), Error> {
        if self.can_gather(records.len()) {
            let mut notes = records.extract_if(.., |(topic, _)| *topic == Topic::Trail);
            notes.try_for_each(|(_, note)| self.push(LANES.len() - 1, Job::Note(note)))?;
        }
        if records.is_empty() { Ok(()) } else { self.take_in(records) }
    }

    /// Stores records that nobody will send again, and passes them on.
    fn take_in(&self, records: Vec<(Topic, Record)>) -> Result<(), Error> {
        self.commit(
            0,
            &[],
            records.into_iter().map(|(topic, record)| Output { topic, partition: None, record }).collect(),
        )
    }

    /// For a record that is in the store's queue.
    fn pass_on(&self, lane: usize, number: u64, queued: Queued) -> Result<(), Error> {
        while self.queued(lane) >= MAX_BACKLOG {
            self.reply_router.check()?;
            std::thread::sleep(TICK);
        }
        let in_memory = || Job::Record(Waiting { queued, number: Some(number), due: None }.into());
        self.push(lane, if self.is_behind(lane) { Job::Stored(number) } else { in_memory() })
    }

    /// `handled` are the numbers that the batch's records had in the queue.
    pub(super) fn commit(&self, lane: usize, handled: &[u64], outputs: Vec<Output>) -> Result<(), Error> {
        let on = |topic| outputs.iter().filter(move |output| output.topic == topic).map(|output| &output.record);
        let mut write = self.store.write();
        let [time, second_opinion] = clock::opinions();
        let written = time.max(second_opinion);
        write.dequeue(handled);
        write.put_outputs(&outputs, written);
        for letter in on(Topic::Dead) {
            let key = DeadLetter::from_record(letter.clone()).map(|letter| letter.id).unwrap_or_default();
            write.put(Table { topic: Topic::Dead, partition: 0 }, key.as_bytes(), &letter.encode(), written);
        }
        let mut passed = Vec::new();
        for Output { topic, record, .. } in &outputs {
            for reader in readers(lane + 1, *topic) {
                let queued = Queued { topic: *topic, time, record: record.clone() };
                let number = self.next_number.fetch_add(1, Ordering::Relaxed);
                write.enqueue(number, &queued);
                passed.push((reader, number, queued));
            }
        }
        write.commit()?;

        self.tell_followers(&outputs)?;
        passed.into_iter().try_for_each(|(reader, number, queued)| self.pass_on(reader, number, queued))?;
        on(Topic::Replies).for_each(|reply| self.reply_router.deliver(&reply.key, &reply.value));
        Ok(())
    }
}
