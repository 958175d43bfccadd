//! Keeps a worker's copy of a compacted topic current.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use siftline_records::Topic;

use super::cache::Slot;
use super::mirror::Mirror;
use crate::kafka::Cluster;
use crate::kafka::client::reader::Reach;
use crate::store::Store;
use crate::{Error, Follower, Lookup, Stop, health};

/// How long a worker that starts waits for the rest of a change that is being written.
const MAX_WAIT_FOR_WHOLE: Duration = Duration::from_secs(60);

impl Cluster {
    /// Follows a topic until `stop`. Calls `caught_up` once `follower` has all that was published before.
    pub fn follow(
        &self,
        name: &'static str,
        topic: Topic,
        follower: &dyn Follower,
        data: &Path,
        stop: &Stop,
        caught_up: impl Fn(),
    ) -> Result<(), Error> {
        Slot::claim(data, name)?
            .persist(self, stop, |store| self.copy_into(store, name, topic, follower, stop, &caught_up))
    }

    fn copy_into(
        &self,
        store: &Arc<Store>,
        name: &'static str,
        topic: Topic,
        follower: &dyn Follower,
        stop: &Stop,
        caught_up: impl Fn(),
    ) -> Result<(), Error> {
        let partitions = self.every_partition(topic)?;
        if partitions.len() > 1 {
            Mirror::catch_up_together(self, topic, Reach::Available, store, stop)?;
        }
        let mut mirror = Mirror::catch_up(self, topic, Reach::Available, &partitions, store, stop)?;
        match topic.spec().is_kept_on_disk {
            true => follower.set_lookup(topic, Some(self.fetching_content(store.clone()))),
            false => follower.load(&**store, topic)?,
        }
        let started = Instant::now();
        while !follower.is_whole(topic) && started.elapsed() < MAX_WAIT_FOR_WHOLE {
            stop.check()?;
            mirror.copy(|key, value| follower.apply(topic, key, value))?;
        }
        health::set_ready(name, true);
        caught_up();
        let mut result = Ok(());
        while result.is_ok() && !stop.requested() {
            self.shared.caches.note(topic, store, || mirror.positions());
            result = mirror.copy(|key, value| follower.apply(topic, key, value));
        }
        // The store must close before it can be opened again.
        self.shared.caches.remove(topic);
        if topic.spec().is_kept_on_disk {
            follower.set_lookup(topic, None);
        }
        result
    }

    /// Gives `follower` what is known now, with no cache on disk.
    pub fn inform(&self, follower: &dyn Follower) -> Result<(), Error> {
        for &topic in follower.topics() {
            match topic.spec().is_kept_on_disk {
                true => follower.set_lookup(topic, Some(self.copy_of(&[topic])?)),
                false => follower.load(self, topic)?,
            }
        }
        Ok(())
    }

    /// Reads whole topics into memory.
    pub fn copy_of(&self, topics: &[Topic]) -> Result<Arc<dyn Lookup>, Error> {
        let copy = |topic: &Topic| Ok((*topic, self.scan_for(*topic, b"", usize::MAX)?.into_iter().collect()));
        Ok(Arc::new(Copied(topics.iter().map(copy).collect::<Result<_, Error>>()?)))
    }
}

struct Copied(HashMap<Topic, BTreeMap<Bytes, Bytes>>);

impl Lookup for Copied {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        Ok(self.0.get(&topic).and_then(|values| values.get(key)).cloned())
    }

    fn list(&self, topic: Topic, prefix: &[u8], most: usize) -> Result<Vec<(Bytes, Bytes)>, Error> {
        let later = self.0.get(&topic).into_iter().flat_map(|values| values.range(Bytes::copy_from_slice(prefix)..));
        let found = later.take_while(|(key, _)| key.starts_with(prefix));
        Ok(found.take(most).map(|(key, value)| (key.clone(), value.clone())).collect())
    }
}
