//! Keeps a classifier's copy of the model current.

use std::path::Path;

use siftline_records::Topic;

use super::Cluster;
use super::reader::Reader;
use crate::{Error, Follower, Stop, Tables, health};

impl Cluster {
    /// Follows the `model` topic until `stop`. Calls `caught_up` once `model` has all that was published before.
    pub fn follow_model(
        &self,
        model: &dyn Follower,
        data: &Path,
        stop: &Stop,
        caught_up: impl Fn(),
    ) -> Result<(), Error> {
        let shards: Vec<_> = (0..Topic::MODEL_SHARDS).collect();
        self.persist_with_cache("model", data, stop, |store| {
            let mut reader = Reader::resume(self, Topic::Model, &shards, store)?;
            reader.catch_up(store, stop)?;
            store.scan(Topic::Model, &mut |_, value| model.apply(value))?;
            health::set_ready("model", true);
            caught_up();
            while !stop.requested() {
                reader.mirror(store, |value| model.apply(value))?;
            }
            Ok(())
        })
    }
}
