//! Keeps a worker's copy of a compacted topic current.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use siftline_records::Topic;

use super::Cluster;
use super::mirror::Mirror;
use crate::{Error, Follower, SHELVED, Shelf, Stop, Tables, health};

impl Cluster {
    /// Follows a topic until `stop`. Calls `caught_up` once `follower` has all that was published before.
    pub fn follow(
        &self,
        (name, topic): (&'static str, Topic),
        follower: &dyn Follower,
        data: &Path,
        stop: &Stop,
        mut caught_up: impl FnMut(),
    ) -> Result<(), Error> {
        let partitions = self.every_partition(topic)?;
        self.persist_with_cache(name, data, stop, |store| {
            if partitions.len() > 1 {
                Mirror::catch_up_together(self, topic, store, stop)?;
            }
            let mut mirror = Mirror::catch_up(self, topic, &partitions, store, stop)?;
            match topic {
                SHELVED => follower.shelve(Some(store.clone())),
                _ => follower.load(&**store, topic)?,
            }
            health::set_ready(name, true);
            caught_up();
            let mut result = Ok(());
            while result.is_ok() && !stop.requested() {
                result = mirror.copy(|key, value| follower.apply(topic, key, value));
            }
            // The store must close before it can be opened again.
            if topic == SHELVED {
                follower.shelve(None);
            }
            result
        })
    }

    /// Gives `follower` what is known now, with no cache on disk.
    pub fn inform(&self, follower: &dyn Follower) -> Result<(), Error> {
        follower
            .topics()
            .iter()
            .try_for_each(|&topic| if topic == SHELVED { self.shelve(follower) } else { follower.load(self, topic) })
    }

    fn shelve(&self, follower: &dyn Follower) -> Result<(), Error> {
        let mut shelf = Held::default();
        self.scan(SHELVED, &mut |key, value| {
            shelf.0.insert(key.to_vec(), Bytes::copy_from_slice(value));
            Ok(())
        })?;
        follower.shelve(Some(Arc::new(shelf)));
        Ok(())
    }
}

#[derive(Default)]
struct Held(HashMap<Vec<u8>, Bytes>);

impl Shelf for Held {
    fn get(&self, _: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        Ok(self.0.get(key).cloned())
    }
}
