//! Tables in a temporary folder, for work that is too large for memory.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use bytes::Bytes;
use siftline_records::{Record, Topic};
use tempfile::TempDir;

use crate::store::{Store, Table};
use crate::{Error, Lookup, Retention, Stored};

pub struct Scratch {
    pub(crate) store: Store,
    // Last, so that the store closes before its folder goes.
    _folder: TempDir,
}

impl Scratch {
    pub(crate) fn keeping_for(retention: &Retention, parent: &Path) -> Result<Self, Error> {
        let mut private = tempfile::Builder::new();
        private.prefix("siftline-").permissions(std::fs::Permissions::from_mode(0o700));
        let folder = private.tempdir_in(parent).map_err(Error::io("make a folder in", parent))?;
        Ok(Self { store: Store::open_cache(folder.path(), retention)?, _folder: folder })
    }

    /// With an empty table for each of these.
    pub fn new(topics: &[Topic]) -> Result<Self, Error> {
        Self::within(&std::env::temp_dir(), topics)
    }

    /// The same in a folder that is only for this, and that it first empties of whatever a crash has left.
    pub fn anew_in(folder: &Path, topics: &[Topic]) -> Result<Self, Error> {
        let _ = std::fs::remove_dir_all(folder);
        std::fs::create_dir_all(folder).map_err(Error::io("make", folder))?;
        Self::within(folder, topics)
    }

    fn within(parent: &Path, topics: &[Topic]) -> Result<Self, Error> {
        let scratch = Self::keeping_for(&Retention::default(), parent)?;
        topics.iter().try_for_each(|&topic| scratch.store.reset(Table { topic, partition: 0 }))?;
        Ok(scratch)
    }

    pub fn put(&self, topic: Topic, record: &Record) -> Result<(), Error> {
        let mut write = self.store.write();
        write.put(Table { topic, partition: 0 }, &record.key, &record.value, crate::clock::for_keeping());
        write.commit()
    }
}

impl Lookup for Scratch {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        Lookup::get(&self.store, topic, key)
    }

    fn list(&self, topic: Topic, prefix: &[u8], start: &[u8], most: usize) -> Result<Vec<Stored>, Error> {
        self.store.list(topic, prefix, start, most)
    }
}
