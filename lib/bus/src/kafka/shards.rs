//! Runs the step that keeps the [shards](siftline_records::index), and answers questions about them.
//!
//! The worker that the group gives a partition of the step's input also copies that shard's partitions of each sharded topic.
//! It answers for a shard as soon as that has caught up, while others are still being copied. A question is not offered
//! again after a crash: whoever asked it asks again.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use siftline_records::{Position, Record, Topic};

use super::Cluster;
use super::client::partitioner;
use super::client::reader::Reach;
use super::client::writer::Writer;
use super::feed::{Change, Feed, SETTLING_TIME, Start};
use super::following::mirror::Mirror;
use crate::driver::Driver;
use crate::stop::TICK;
use crate::store::{Store, Table};
use crate::{Error, Plan, Stop, health};

/// So that a long search holds up no page.
const ANSWERING_THREADS: usize = 8;
const MAX_WAITING: usize = 1024;
/// How long a worker keeps a shard that has gone to another, in case it comes back.
const GRACE: Duration = Duration::from_secs(600);

impl Cluster {
    /// Each of these topics has a partition for every shard.
    pub fn shard_count(&self) -> Result<u32, Error> {
        let mut by_mailbox = [Topic::Questions, Topic::Quarantine, Topic::Trail, Topic::Subjects].into_iter();
        by_mailbox.try_fold(u32::MAX, |least, topic| Ok(least.min(self.used_partitions(topic)?)))
    }

    /// For a topic that [pins its keys](Topic::pins_keys).
    pub(crate) fn partition_of(&self, topic: Topic, key: &[u8]) -> Result<u32, Error> {
        Ok(match topic.mailbox_in(key) {
            Some(mailbox) => mailbox.shard(self.shard_count()?),
            None => partitioner::partition(key, self.used_partitions(topic)?),
        })
    }

    pub fn shard_of(&self, topic: Topic, key: &[u8]) -> Result<u32, Error> {
        Ok(self.partition_of(topic, key)? % self.shard_count()?)
    }

    pub(super) fn partitions_in_shards(&self, topic: Topic, shards: &BTreeSet<u32>) -> Result<Vec<u32>, Error> {
        let count = self.shard_count()?;
        Ok((0..self.used_partitions(topic)?).filter(|partition| shards.contains(&(partition % count))).collect())
    }
}

/// Earlier releases kept a whole copy of each of these topics, which no erasure would now reach.
pub(super) fn remove_whole_copies(data: &Path) {
    for entry in std::fs::read_dir(data.join("cache")).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if Topic::sharded().any(|topic| name.starts_with(&format!("{topic}-"))) {
            let _ = std::fs::remove_dir_all(entry.path()).or_else(|_| std::fs::remove_file(entry.path()));
        }
    }
}

struct Keeper<'a> {
    cluster: &'a Cluster,
    plan: &'a Plan,
    store: &'a Arc<Store>,
    /// For its own threads.
    ending: Stop,
}

pub(super) fn run(cluster: &Cluster, plan: &Plan, store: &Arc<Store>, stop: &Stop) -> Result<(), Error> {
    cluster.await_sharding(stop)?;
    let keeper = &Keeper { cluster, plan, store, ending: Stop::default() };
    let writer = &Writer::connected(cluster, &[("enable.idempotence", "false"), ("linger.ms", "0")])?;
    let (questions, waiting) = crossbeam_channel::bounded(MAX_WAITING);
    let waiting = &waiting;
    let result = std::thread::scope(|scope| {
        let copiers = Topic::sharded().map(|topic| scope.spawn(move || keeper.copy(topic)));
        let answerers = (0..ANSWERING_THREADS).map(|_| scope.spawn(move || keeper.answer(waiting, writer)));
        let threads = Vec::from_iter(copiers.chain(answerers));
        // With no room for a question, its asker will not wait for it either.
        let fed = keeper.feed(
            || stop.requested() || threads.iter().any(|one| one.is_finished()),
            |one| {
                let _ = questions.try_send(one);
            },
        );
        keeper.ending.request();
        let ends = threads.into_iter().map(|one| one.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        ends.fold(fed, Result::and)
    });
    cluster.shared.caches.shards.write().clear();
    // The store must close before it can be opened again.
    Topic::sharded().for_each(|topic| cluster.shared.caches.remove(topic));
    result
}

impl Keeper<'_> {
    fn feed(&self, is_over: impl Fn() -> bool, ask: impl Fn((Record, Position))) -> Result<(), Error> {
        let Self { cluster, plan: Plan { step, .. }, .. } = *self;
        let lineage = cluster.lineage([step.input()]);
        let mut feed = Feed::join(cluster, *step, Start::Committed)?;
        let count = cluster.shard_count()?;
        let shards = &cluster.shared.caches.shards;
        let mut joined = None;
        let mut is_ready = false;
        while !is_over() {
            lineage.check(cluster).and(cluster.check_clock(*step))?;
            feed.fill(MAX_WAITING)?;
            for change in feed.changes.drain(..) {
                joined.get_or_insert_with(Instant::now);
                match change {
                    Change::Assigned(given) => shards.write().extend(given.into_iter().filter(|shard| *shard < count)),
                    Change::Revoked(taken) => shards.write().retain(|shard| !taken.contains(shard)),
                }
            }
            feed.backlog.drain(..).for_each(&ask);
            feed.finish_all();
            // It stays ready while it copies a shard that it is given later, since it still serves pages.
            if !is_ready {
                let given = shards.read().len();
                let has_share = given > 0 || joined.is_some_and(|time| time.elapsed() > SETTLING_TIME);
                is_ready = has_share && cluster.followed_topics().own().len() == given;
                health::set_ready(step.name(), is_ready);
            }
        }
        Ok(())
    }

    fn answer(&self, waiting: &Receiver<(Record, Position)>, writer: &Writer) -> Result<(), Error> {
        let mut stage = (self.plan.open)(self.cluster)?;
        let mut driver = Driver::new(self.plan.step, None);
        while !self.ending.requested() {
            let Ok((record, position)) = waiting.recv_timeout(TICK) else { continue };
            let _ = driver.handle(&mut *stage, &record, position)?;
            driver.end_batch(&mut *stage)?.iter().try_for_each(|output| writer.send(output))?;
        }
        Ok(())
    }

    fn copy(&self, topic: Topic) -> Result<(), Error> {
        let Self { cluster, store, ending, .. } = self;
        let caches = &cluster.shared.caches;
        let mut given_up =
            HashMap::<_, _>::from_iter(cluster.every_partition(topic)?.into_iter().map(|own| (own, Instant::now())));
        while !ending.requested() {
            let shards = caches.shards.read().clone();
            let partitions = cluster.partitions_in_shards(topic, &shards)?;
            given_up.retain(|partition, _| !partitions.contains(partition));
            let open = || Mirror::open(cluster, topic, Reach::Available, &partitions, store);
            let mut mirror = (!partitions.is_empty()).then(open).transpose()?;
            while !ending.requested() && *caches.shards.read() == shards {
                match &mut mirror {
                    Some(mirror) => mirror.copy(|_, _| Ok(()))?,
                    None => std::thread::sleep(TICK),
                }
                caches.note(topic, store, || mirror.as_ref().map(Mirror::positions).unwrap_or_default());
                let mut lost = given_up.extract_if(|_, time| time.elapsed() > GRACE);
                lost.try_for_each(|(partition, _)| store.remove(Table { topic, partition }))?;
            }
            caches.remove(topic);
            given_up.extend(partitions.into_iter().map(|partition| (partition, Instant::now())));
        }
        Ok(())
    }
}
