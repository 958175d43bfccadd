//! The embedded transport: every step in one process, joined by bounded channels, with state in one RocksDB.
//!
//! Steps run in lanes, so that verdicts do not wait for learning or counting. What one lane passes to another is in the
//! store's queue before anyone is answered, so a crash loses nothing that was. A lane that falls behind reads from there.
//!
//! The six lanes are for verdicts, reading reports, metering, judging, training and counting. All their state is in
//! `DATA/store`. Its log is synced once a second, and at once for held mail and at the end of a command. The queue
//! costs 6% to 9% more CPU and about a tenth of the throughput, beside the same build with those writes left out.

mod lane;
mod lanes;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use bytes::Bytes;
use crossbeam_channel::{RecvTimeoutError, Sender};
use siftline_records::{Binary, DeadLetter, Record, Step, Topic};

use self::lane::Runner;
use self::lanes::{Job, LANES, Lanes};
use crate::link::Transport;
use crate::stop::spawn;
pub use crate::store::Salvaged;
use crate::store::reserve::keep_reserve;
pub use crate::store::reserve::use_reserve;
use crate::store::{Store, Table};
use crate::{Error, Follower, Lookup, Outlet, Output, Pending, Plan, Retention, Stop, Stored, Tables, Visit};

/// The most that a power cut can lose.
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const RESERVE_INTERVAL: Duration = Duration::from_secs(60);
const CHECKPOINT_PREFIX: &str = "checkpoint-";

/// Whether a pipeline has ever run in this data folder. One that cannot be looked into may well have a store.
pub fn has_store(data: &Path) -> bool {
    store_path(data).try_exists().unwrap_or(true)
}

pub(crate) fn store_path(data: &Path) -> PathBuf {
    data.join("store")
}

pub(crate) fn checkpoint_path(store: &Path, number: u64) -> PathBuf {
    store.with_file_name(format!("{CHECKPOINT_PREFIX}{number:016x}"))
}

/// Those of backups that were cut off would keep erased mail on the disk.
fn remove_checkpoints(data: &Path) {
    for entry in std::fs::read_dir(data).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(CHECKPOINT_PREFIX) {
            let _ = std::fs::remove_dir_all(entry.path());
        }
    }
}

/// Puts a new store, with all that can be read, in the place of a damaged one.
pub fn salvage(data: &Path, retention: &Retention) -> Result<Salvaged, Error> {
    Store::salvage(&store_path(data), retention)
}

/// Reads a data folder, whether or not another process is writing to it.
pub struct Reader<'a> {
    pub data: &'a Path,
    pub retention: &'a Retention,
}

impl Tables for Reader<'_> {
    fn scan(&self, topic: Topic, visit: Visit) -> Result<(), Error> {
        self.snapshot(&[topic])?.scan(topic, visit)
    }
}

/// Some topics of a data folder, as they were at one moment.
pub struct Snapshot(Option<Store>);

impl Tables for Snapshot {
    fn scan(&self, topic: Topic, visit: Visit) -> Result<(), Error> {
        self.0.as_ref().map_or(Ok(()), |store| store.scan(topic, visit))
    }
}

impl Lookup for Snapshot {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        self.0.as_ref().map_or(Ok(None), |store| Lookup::get(store, topic, key))
    }

    fn list(&self, topic: Topic, prefix: &[u8], start: &[u8], most: usize) -> Result<Vec<Stored>, Error> {
        self.0.as_ref().map_or(Ok(Vec::new()), |store| store.list(topic, prefix, start, most))
    }
}

impl Reader<'_> {
    pub fn snapshot(&self, topics: &[Topic]) -> Result<Snapshot, Error> {
        Store::snapshot(&store_path(self.data), topics, self.retention).map(Snapshot)
    }

    /// Visits the dead letters that have not been replayed.
    pub fn letters(&self, mut visit: impl FnMut(DeadLetter) -> Result<(), Error>) -> Result<(), Error> {
        self.scan(Topic::Dead, &mut |_, value| {
            DeadLetter::from_record(Record::decode(value)?).map_or(Ok(()), &mut visit)
        })
    }

    /// Gives `followers` what is known now.
    pub fn inform(&self, followers: &[&dyn Follower]) -> Result<(), Error> {
        let topics: Vec<_> = followers.iter().flat_map(|follower| follower.topics()).copied().collect();
        let Some(store) = self.snapshot(&topics)?.0.map(Arc::new) else { return Ok(()) };
        followers.iter().try_for_each(|follower| inform(*follower, store.clone()))
    }
}

fn inform(follower: &dyn Follower, store: Arc<Store>) -> Result<(), Error> {
    for &topic in follower.topics() {
        match topic.spec().is_kept_on_disk {
            true => follower.set_lookup(topic, Some(store.clone())),
            false => follower.load(&*store, topic)?,
        }
    }
    Ok(())
}

pub struct Pipeline {
    lanes: Arc<Lanes>,
    /// By lane.
    threads: Vec<(Arc<Runner>, Vec<JoinHandle<()>>)>,
    /// It ends when its sender is dropped.
    syncer: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Pipeline {
    /// Fails with [`Error::Locked`] while another process has the folder. `followers` are loaded and kept current.
    pub fn start(
        data: &Path,
        retention: &Retention,
        plans: Vec<Plan>,
        followers: Vec<Arc<dyn Follower>>,
    ) -> Result<Self, Error> {
        let store = Arc::new(Store::open(&store_path(data), &Table::embedded(), retention)?);
        remove_checkpoints(data);
        followers.iter().try_for_each(|follower| inform(&**follower, store.clone()))?;
        let (lanes, inputs) = Lanes::new(store, plans, followers);
        lanes.resume()?;
        let mut pipeline = Self { lanes: Arc::new(lanes), threads: Vec::new(), syncer: None };
        for (index, input) in inputs.into_iter().enumerate() {
            let runner = Arc::new(Runner::new(pipeline.lanes.clone(), index));
            let threads = (0..LANES[index].threads()).map(|_| {
                let runner = runner.clone();
                let input = input.clone();
                spawn(LANES[index].steps[0].name(), move || runner.serve(&input))
            });
            pipeline.threads.push((runner.clone(), threads.collect::<Result<_, _>>()?));
        }
        let lanes = pipeline.lanes.clone();
        let (running, ending) = crossbeam_channel::bounded(0);
        let syncer = spawn("sync", move || {
            while ending.recv_timeout(SYNC_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if let Err(error) = lanes.store.check().and_then(|()| lanes.store.sync()) {
                    return lanes.reply_router.fail(error);
                }
            }
        })?;
        pipeline.syncer = Some((running, syncer));
        Ok(pipeline)
    }

    /// Takes what has been deleted or has expired off the disk, once a day until `stop`.
    pub fn purge_daily(&self, stop: &Stop) {
        self.lanes.store.purge_daily(stop).unwrap_or_else(|error| self.lanes.reply_router.fail(error));
    }

    /// Sets room aside for [`use_reserve`] whenever the disk has it, until `stop`.
    pub fn keep_reserve(&self, data: &Path, stop: &Stop) {
        while !stop.requested() {
            keep_reserve(data);
            stop.sleep(RESERVE_INTERVAL);
        }
    }

    /// All its tables, as they change.
    pub fn lookup(&self) -> Arc<dyn Lookup> {
        self.lanes.store.clone()
    }

    /// How many records wait for each step's lane.
    pub fn lags(&self) -> impl Iterator<Item = (Step, u64)> {
        let lanes = LANES.iter().enumerate();
        lanes.flat_map(move |(index, lane)| lane.steps.iter().map(move |step| (*step, self.lanes.queued(index) as u64)))
    }

    pub fn outlet(&self) -> Outlet {
        Outlet { transport: self.lanes.clone(), reply_router: self.lanes.reply_router.clone(), reply_partition: 0 }
    }
}

/// Finishes what is in hand, lane by lane. A long backlog stays in the store for the next start.
impl Drop for Pipeline {
    fn drop(&mut self) {
        for (runner, threads) in self.threads.drain(..) {
            runner.end(threads);
        }
        if let Some((running, syncer)) = self.syncer.take() {
            drop(running);
            let _ = syncer.join();
        }
        let _ = self.lanes.store.sync();
        self.lanes.reply_router.fail(Error::Stopped);
    }
}

impl Transport for Lanes {
    fn send(&self, topic: Topic, record: Record) -> Result<(), Error> {
        self.accept(topic, record)
    }

    fn tell(&self, records: Vec<(Topic, Record)>) -> Result<Pending, Error> {
        self.note(records).map(|()| Pending::default())
    }

    fn sends_at_once(&self, topic: Topic, _: &Record) -> bool {
        topic == Topic::Mail && self.queued(0) < LANES[0].capacity / 2
    }

    fn gathers_trail(&self) -> bool {
        self.can_gather(0)
    }

    fn keep(&self, topic: Topic, records: Vec<Record>) -> Result<(), Error> {
        if !topic.spec().is_compacted && topic != Topic::Dead {
            return records.into_iter().try_for_each(|record| self.accept(topic, record));
        }
        let mut write = self.store.write();
        let now = crate::clock::for_keeping();
        records.iter().for_each(|record| write.put(Table { topic, partition: 0 }, &record.key, &record.value, now));
        write.commit()?;
        self.tell_followers(
            &records.into_iter().map(|record| Output { topic, partition: None, record }).collect::<Vec<_>>(),
        )?;
        self.store.sync()
    }

    fn checkpoint(&self, number: u64) -> Result<(), Error> {
        self.flush()?;
        self.store.checkpoint(&checkpoint_path(self.store.path(), number))
    }

    fn purge(&self) -> Result<(), Error> {
        self.flush()?;
        if !self.store.purge_deleted()? {
            tracing::warn!("the disk is too full to take all that is deleted off it: the daily purge will try again");
        }
        Ok(())
    }

    /// A lane without state needs no barrier: it passes a record on before anyone is answered.
    fn flush(&self) -> Result<(), Error> {
        for index in (0..LANES.len()).filter(|index| LANES[*index].has_state()) {
            let (reached, barrier) = crossbeam_channel::bounded(1);
            self.push(index, Job::Barrier(reached))?;
            while barrier.recv_timeout(crate::stop::TICK).is_err() {
                self.reply_router.check()?;
            }
        }
        self.store.sync()
    }
}
