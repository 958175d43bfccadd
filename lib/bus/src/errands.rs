//! Runs the work that waits, or that takes long, in threads apart from a step's own. Records then finish out of order.
//!
//! A listener's record is turned away at once if its queue is too long. Any other is taken, and the step stops reading its
//! input while too many are in hand.
//!
//! An errand is a reader's work, or a scan by clamd. Each kind has its own queue and threads. Reports with the same
//! key keep their order.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::{Condvar, Mutex, MutexGuard};
use siftline_records::Step;

use crate::stop::{TICK, spawn};
use crate::task::{Queue, ReplyTimeout, Task};
use crate::{Error, Failure};

/// The most that a step has away at once. A listener's records can take half of that in each queue.
const MAX_RECORDS: usize = 4096;
const MAX_BYTES: usize = 1 << 30;
/// A listener's record may be expected to spend one part in so many of its timeout in a queue.
const TIMEOUT_SHARE: u32 = 3;
/// The weight of the past in a queue's mean time.
const SMOOTHING: u32 = 8;

/// What a transport does for errands.
pub(crate) trait Host: Send + Sync + 'static {
    /// One thread's copy of the step.
    type Lane;

    fn open(&self) -> Result<Self::Lane, Error>;

    /// Does the task's next piece of work, and sends the outputs on. Gives the task back if it has an errand.
    fn advance(&self, lane: &mut Self::Lane, task: Task) -> Result<Option<(Task, Queue)>, Error>;

    fn fail(&self, error: Error);
}

#[derive(Default)]
struct Load {
    records: AtomicUsize,
    bytes: AtomicUsize,
}

/// Counts a task as in hand, for as long as it lasts.
pub(crate) struct Ticket(Arc<Load>, usize);

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.records.fetch_sub(1, Ordering::Relaxed);
        self.0.bytes.fetch_sub(self.1, Ordering::Relaxed);
    }
}

#[derive(Default)]
struct Line {
    /// A listener's records go first.
    awaited: VecDeque<Task>,
    others: VecDeque<Task>,
    threads: usize,
    started: usize,
    busy: usize,
    /// What an errand has lately taken.
    mean: Duration,
    wake: Arc<Condvar>,
}

impl Line {
    fn has_room(&self, task: &Task, timeout: Duration) -> bool {
        let bytes: usize = self.awaited.iter().chain([task]).map(|task| task.record.value.len()).sum();
        let wait = self.mean * self.awaited.len() as u32 / self.threads as u32;
        wait <= timeout / TIMEOUT_SHARE && self.awaited.len() < MAX_RECORDS / 2 && bytes <= MAX_BYTES / 2
    }

    fn take(&mut self) -> Option<Task> {
        let task =
            (self.busy < self.threads).then(|| self.awaited.pop_front().or_else(|| self.others.pop_front()))??;
        self.busy += 1;
        Some(task)
    }
}

#[derive(Default)]
struct State {
    lines: HashMap<&'static str, Line>,
    /// Where order matters: for each key that has a record away, the later ones.
    behind: HashMap<Bytes, VecDeque<Task>>,
    threads: Vec<JoinHandle<()>>,
    is_closed: bool,
}

pub(crate) struct Errands<H> {
    pub(crate) host: H,
    step: Step,
    load: Arc<Load>,
    state: Mutex<State>,
}

impl<H: Host> Errands<H> {
    pub(crate) fn new(step: Step, host: H) -> Arc<Self> {
        Arc::new(Self { host, step, load: Arc::default(), state: Mutex::default() })
    }

    pub(crate) fn is_full(&self) -> bool {
        self.load.records.load(Ordering::Relaxed) >= MAX_RECORDS || self.load.bytes.load(Ordering::Relaxed) >= MAX_BYTES
    }

    pub(crate) fn count_in(&self, task: &mut Task) {
        let bytes = task.record.value.len();
        self.load.records.fetch_add(1, Ordering::Relaxed);
        self.load.bytes.fetch_add(bytes, Ordering::Relaxed);
        task.ticket = Some(Ticket(self.load.clone(), bytes));
    }

    /// Gives the task back, unless it must wait for an earlier one with its key.
    pub(crate) fn in_turn(&self, mut task: Task) -> Option<Task> {
        if self.step.is_unordered() {
            return Some(task);
        }
        let mut state = self.state.lock();
        let Some(behind) = state.behind.get_mut(&task.record.key) else { return Some(task) };
        self.count_in(&mut task);
        behind.push_back(task);
        None
    }

    /// For a task that the step's own thread has found to have an errand. All earlier outputs must have been sent.
    pub(crate) fn send_away(self: &Arc<Self>, lane: &mut H::Lane, task: Task, queue: Queue) -> Result<(), Error> {
        if !self.step.is_unordered() {
            self.state.lock().behind.entry(task.record.key.clone()).or_default();
        }
        self.enqueue(task, queue)?.map_or(Ok(()), |turned_away| self.drive(lane, turned_away))
    }

    /// Gives the task back, with a refusal as its next work, if there is no room for it.
    pub(crate) fn enqueue(self: &Arc<Self>, mut task: Task, queue: Queue) -> Result<Option<Task>, Error> {
        let timeout = ReplyTimeout::read(&task.record.headers);
        self.count_in(&mut task);
        let State { lines, threads, .. } = &mut *self.state.lock();
        let line = lines.entry(queue.name).or_default();
        line.threads = queue.threads.max(1);
        match timeout {
            None => line.others.push_back(task),
            Some(timeout) if line.has_room(&task, timeout.time) => line.awaited.push_back(task),
            Some(_) => {
                task.next = Some(Box::new(move |_| Err(Failure::Busy(queue.refusal()))));
                return Ok(Some(task));
            }
        }
        line.wake.notify_one();
        while line.started < line.threads.min(line.busy + line.awaited.len() + line.others.len()) {
            let errands = self.clone();
            let serve = move || errands.serve(queue.name).unwrap_or_else(|error| errands.host.fail(error));
            threads.push(spawn("errand", serve)?);
            line.started += 1;
        }
        Ok(None)
    }

    /// Takes the task as far as this thread should, and then those that have waited behind it.
    fn drive(self: &Arc<Self>, lane: &mut H::Lane, task: Task) -> Result<(), Error> {
        let key = task.record.key.clone();
        let mut next = Some(task);
        while let Some(task) = next {
            let errand = if task.is_abandoned { None } else { self.host.advance(lane, task)? };
            next = match errand {
                Some((task, queue)) => self.enqueue(task, queue)?,
                None => self.next_behind(&key),
            };
        }
        Ok(())
    }

    fn next_behind(&self, key: &Bytes) -> Option<Task> {
        let behind = &mut self.state.lock().behind;
        let next = behind.get_mut(key)?.pop_front();
        if next.is_none() {
            behind.remove(key);
        }
        next
    }

    fn serve(self: &Arc<Self>, name: &'static str) -> Result<(), Error> {
        let mut lane = self.host.open()?;
        let mut state = self.state.lock();
        while !state.is_closed {
            let line = state.lines.entry(name).or_default();
            let Some(task) = line.take() else {
                line.wake.clone().wait(&mut state);
                continue;
            };
            let started = (!task.is_overdue() && !task.is_abandoned).then(Instant::now);
            let outcome = MutexGuard::unlocked(&mut state, || self.drive(&mut lane, task));
            let line = state.lines.entry(name).or_default();
            line.busy -= 1;
            if let Some(started) = started {
                line.mean = (line.mean * (SMOOTHING - 1) + started.elapsed()) / SMOOTHING;
            }
            outcome?;
        }
        Ok(())
    }

    /// For tasks that another worker will now do. Each is passed over in its turn.
    pub(crate) fn abandon(&self, is_gone: impl Fn(&Task) -> bool) {
        let State { lines, behind, .. } = &mut *self.state.lock();
        let queued = lines.values_mut().flat_map(|line| [&mut line.awaited, &mut line.others]);
        for task in queued.chain(behind.values_mut()).flatten().filter(|task| is_gone(task)) {
            task.is_abandoned = true;
        }
    }

    /// Drops what has not begun, and gives the rest so long to finish.
    pub(crate) fn close(&self, timeout: Duration) {
        let started = Instant::now();
        let mut state = self.state.lock();
        state.is_closed = true;
        state.lines.values().for_each(|line| _ = line.wake.notify_all());
        while !state.threads.iter().all(JoinHandle::is_finished) && started.elapsed() < timeout {
            MutexGuard::unlocked(&mut state, || std::thread::sleep(TICK / 10));
        }
        state.lines.values_mut().for_each(|line| (line.awaited, line.others) = Default::default());
        state.behind.clear();
    }
}

#[cfg(test)]
mod tests {
    use crossbeam_channel::{Receiver, Sender, unbounded};
    use siftline_records::{Record, Topic};

    use super::*;

    const QUEUE: Queue = Queue { name: "a test", threads: 2, is_slow: false };

    /// A record with the value `slow` waits for a word from the test. Each finished one is reported.
    struct Gate {
        entered: Sender<()>,
        opened: Receiver<()>,
        finished: Sender<String>,
    }

    impl Host for Gate {
        type Lane = ();

        fn open(&self) -> Result<(), Error> {
            Ok(())
        }

        fn advance(&self, (): &mut (), task: Task) -> Result<Option<(Task, Queue)>, Error> {
            let is_turned_away = task.next.is_some();
            if task.record.value == "slow" && !is_turned_away {
                self.entered.send(()).unwrap();
                let _ = self.opened.recv();
            }
            let value = if is_turned_away { "turned away".into() } else { task.record.value };
            let _ = self.finished.send(String::from_utf8(value.into()).unwrap());
            Ok(None)
        }

        fn fail(&self, error: Error) {
            panic!("{error}");
        }
    }

    struct Trial {
        errands: Arc<Errands<Gate>>,
        entries: Receiver<()>,
        open: Sender<()>,
        results: Receiver<String>,
    }

    fn trial(step: Step) -> Trial {
        let ((entered, entries), (open, opened), (finished, results)) = (unbounded(), unbounded(), unbounded());
        Trial { errands: Errands::new(step, Gate { entered, opened, finished }), entries, open, results }
    }

    fn task(key: &str, value: &'static str) -> Task {
        Task::new(Topic::Mail, Record::new(key, value), Default::default(), None)
    }

    #[test]
    fn a_report_waits_behind_its_own_user_s_alone() {
        let Trial { errands, open, results, .. } = &trial(Step::Route);
        errands.send_away(&mut (), task("ann", "slow"), QUEUE).unwrap();
        assert!(errands.in_turn(task("ann", "later")).is_none() && errands.in_turn(task("bob", "other")).is_some());
        open.send(()).unwrap();
        assert_eq!(Vec::from_iter(results.iter().take(2)), ["slow", "later"]);
    }

    #[test]
    fn a_long_queue_turns_a_listener_s_mail_away_and_keeps_the_rest() {
        let Trial { errands, entries, open, results } = &trial(Step::Tokenize);
        for _ in 0..QUEUE.threads {
            errands.send_away(&mut (), task("", "slow"), QUEUE).unwrap();
            entries.recv().unwrap();
        }
        errands.state.lock().lines.get_mut(QUEUE.name).unwrap().mean = Duration::from_secs(60);
        for (value, is_awaited) in [("a program's", false), ("first", true), ("second", true)] {
            let mut task = task("", value);
            if is_awaited {
                ReplyTimeout { time: Duration::from_secs(30), is_final: true }.write(&mut task.record.headers);
            }
            errands.send_away(&mut (), task, QUEUE).unwrap();
        }
        open.send(()).unwrap();
        assert_eq!(Vec::from_iter(results.iter().take(4)), ["turned away", "slow", "first", "a program's"]);
    }
}
