//! The copies of topics that this process follows, for answering questions about them.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use rdkafka::Offset;
use siftline_records::Topic;

use crate::kafka::Cluster;
use crate::store::{Store, Table};
use crate::{Error, Lookup, Pending, Stored};

/// How long a question waits for a copy to catch up.
const TIMEOUT: Duration = Duration::from_secs(2);

struct Cache {
    store: Arc<Store>,
    /// The offset before which all has been copied, in each partition that has caught up once.
    positions: HashMap<u32, i64>,
}

#[derive(Default)]
pub(crate) struct Caches {
    by_topic: RwLock<HashMap<Topic, Cache>>,
    /// Those that the group has given this worker.
    pub(crate) shards: RwLock<BTreeSet<u32>>,
    /// Only a console asks.
    is_wanted: AtomicBool,
}

impl Caches {
    pub(crate) fn note(&self, topic: Topic, store: &Arc<Store>, positions: impl FnOnce() -> HashMap<u32, i64>) {
        if self.is_wanted.load(Ordering::Relaxed) {
            let cache = Cache { store: store.clone(), positions: positions() };
            self.by_topic.write().insert(topic, cache);
        }
    }

    pub(crate) fn remove(&self, topic: Topic) {
        self.by_topic.write().remove(&topic);
    }
}

/// Values are as they are stored, with pointers in place of held mail's content.
#[derive(Clone)]
pub struct FollowedTopics(Cluster);

impl Cluster {
    pub fn followed_topics(&self) -> FollowedTopics {
        self.shared.caches.is_wanted.store(true, Ordering::Relaxed);
        FollowedTopics(self.clone())
    }
}

impl FollowedTopics {
    /// One shard, with the topics that are followed whole. It has all that was written before it is first asked about a topic.
    pub fn current(&self, shard: u32) -> impl Lookup + use<> {
        Shard { cluster: self.0.clone(), number: shard, awaited: Some(Mutex::default()) }
    }

    /// The shards that this worker has and has caught up with, as far as they have been copied.
    pub fn own(&self) -> Vec<(u32, Arc<dyn Lookup>)> {
        let numbers = self.0.shared.caches.shards.read().clone();
        let shards = numbers.into_iter().map(|number| Shard { cluster: self.0.clone(), number, awaited: None });
        let whole = shards.filter(|shard| Topic::sharded().all(|topic| shard.tables(topic).is_ok()));
        whole.map(|shard| (shard.number, Arc::new(shard) as _)).collect()
    }
}

struct Shard {
    cluster: Cluster,
    number: u32,
    /// The topics whose ends have been waited for. None waits for none.
    awaited: Option<Mutex<HashSet<Topic>>>,
}

impl Shard {
    /// None for a partition that has not yet caught up.
    fn has_reached(&self, topic: Topic, partitions: &[u32], ends: &[Option<i64>]) -> Option<bool> {
        let caches = self.cluster.shared.caches.by_topic.read();
        let positions = &caches.get(&topic)?.positions;
        let positions: Vec<_> = partitions.iter().map(|own| positions.get(own).copied()).collect::<Option<_>>()?;
        Some(positions.into_iter().zip(ends).all(|(position, end)| Some(position) >= *end))
    }

    fn tables(&self, topic: Topic) -> Result<(Arc<Store>, Vec<Table>), Error> {
        let Self { cluster, number, awaited } = self;
        let partitions = match topic.spec().is_sharded {
            true => cluster.partitions_in_shards(topic, &[*number].into())?,
            false => Vec::from_iter(0..cluster.used_partitions(topic)?),
        };
        self.has_reached(topic, &partitions, &[]).ok_or(Error::Behind(topic))?;
        if !partitions.is_empty() && awaited.as_ref().is_some_and(|awaited| awaited.lock().insert(topic)) {
            let ends = cluster.offsets(topic, &partitions, Offset::End)?;
            let started = Instant::now();
            while !self.has_reached(topic, &partitions, &ends).ok_or(Error::Behind(topic))? {
                if started.elapsed() > TIMEOUT {
                    return Err(Error::Behind(topic));
                }
                std::thread::sleep(Pending::INTERVAL);
            }
        }
        let store = cluster.shared.caches.by_topic.read().get(&topic).map(|cache| cache.store.clone());
        let tables = partitions.into_iter().map(|partition| Table { topic, partition });
        Ok((store.ok_or(Error::Behind(topic))?, tables.collect()))
    }
}

impl Lookup for Shard {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        let (store, tables) = self.tables(topic)?;
        store.get_among(tables, key)
    }

    fn list(&self, topic: Topic, prefix: &[u8], start: &[u8], most: usize) -> Result<Vec<Stored>, Error> {
        let (store, tables) = self.tables(topic)?;
        store.list_among(tables, prefix, start, most)
    }
}
