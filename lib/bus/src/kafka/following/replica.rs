//! Keeps a worker's copy of a compacted topic current.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use siftline_records::Topic;

use super::cache::Slot;
use super::mirror::Mirror;
use crate::kafka::Cluster;
use crate::kafka::client::reader::Reach;
use crate::store::Store;
use crate::{Error, Follower, Lookup, Lookups, Scratch, Stop, health};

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
            true => follower.set_lookup(topic, Some(store.clone())),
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

    /// Gives `follower` what is known now, and keeps nothing afterwards.
    pub fn inform(&self, follower: &dyn Follower) -> Result<(), Error> {
        let (on_disk, in_memory): (Vec<_>, Vec<_>) =
            follower.topics().iter().partition(|topic| topic.spec().is_kept_on_disk);
        let copy = self.copy_of(&on_disk)?;
        on_disk.into_iter().for_each(|topic| follower.set_lookup(topic, Some(copy.clone())));
        in_memory.into_iter().try_for_each(|topic| follower.load(self, topic))
    }

    /// Reads whole topics into a temporary folder.
    pub fn copy_of(&self, topics: &[Topic]) -> Result<Arc<dyn Lookup>, Error> {
        Ok(match &self.those_with_records(topics)?[..] {
            [] => Arc::new(Lookups::default()),
            topics => Arc::new(self.scratch_copy(topics)?),
        })
    }

    pub(crate) fn those_with_records(&self, topics: &[Topic]) -> Result<Vec<Topic>, Error> {
        let has_records =
            |topic: &Topic| Ok(self.extent(*topic)?.iter().any(|range| !range.is_empty()).then_some(*topic));
        topics.iter().filter_map(|topic| has_records(topic).transpose()).collect()
    }

    pub(crate) fn scratch_copy(&self, topics: &[Topic]) -> Result<Scratch, Error> {
        let copy = Scratch::keeping_for(&self.retention, &std::env::temp_dir())?;
        for &topic in topics {
            Mirror::catch_up_together(self, topic, Reach::Available, &copy.store, &Stop::default())?;
        }
        Ok(copy)
    }
}
