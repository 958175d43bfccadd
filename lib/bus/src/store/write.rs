//! Changes to a store, with the [postings](siftline_records::index) of what they change.

use std::collections::HashMap;

use jiff::Timestamp;
use rocksdb::{WriteBatch, WriteOptions};
use siftline_records::{Terms, index};

use super::options::unexpired;
use super::{Store, Table, Use};
use crate::{Error, Output};

/// Changes that take effect together.
pub(crate) struct Write<'a> {
    pub(super) store: &'a Store,
    pub(super) batch: WriteBatch,
    /// The postings of the records that it has put, which the store does not yet know.
    postings: HashMap<(Table, Vec<u8>), Vec<Vec<u8>>>,
    failure: Option<rocksdb::Error>,
}

impl Store {
    pub(crate) fn write(&self) -> Write<'_> {
        Write { store: self, batch: WriteBatch::default(), postings: HashMap::new(), failure: None }
    }
}

impl Write<'_> {
    /// An empty value deletes the key. A table that this store does not keep is passed over.
    pub(crate) fn put(&mut self, table: Table, key: &[u8], value: &[u8], time: Timestamp) {
        let Some(family) = self.store.family(table).filter(|_| !table.is_posting(key)) else { return };
        let written = time.as_second().to_le_bytes();
        match value.is_empty() {
            true => self.batch.delete_cf(&family, key),
            false => self.batch.put_cf(&family, key, [value, &written].concat()),
        }
        let terms = table.topic.spec().terms;
        if terms == Terms::None {
            return;
        }
        let new = if value.is_empty() { Vec::new() } else { index::postings(table.topic, key, value) };
        let mut old = self.postings.remove(&(table, key.to_vec()));
        if old.is_none() && (value.is_empty() || terms == Terms::Changing) {
            match self.store.db.get_pinned_cf(&family, key) {
                Ok(stored) => {
                    let value = stored.as_deref().and_then(|stored| unexpired(stored, None, time));
                    old = value.map(|(value, _)| index::postings(table.topic, key, value));
                }
                Err(error) => self.failure = Some(error),
            }
        }
        for posting in old.iter().flatten().filter(|posting| !new.contains(posting)) {
            self.batch.delete_cf(&family, posting);
        }
        // Each has its record's time, and so expires with it.
        new.iter().for_each(|posting| self.batch.put_cf(&family, posting, written));
        self.postings.insert((table, key.to_vec()), new);
    }

    pub(crate) fn put_outputs(&mut self, outputs: &[Output], time: Timestamp) {
        for Output { topic, partition, record } in outputs.iter().filter(|output| output.topic.spec().is_compacted) {
            self.put(Table { topic: *topic, partition: partition.unwrap_or(0) }, &record.key, &record.value, time);
        }
    }

    pub(crate) fn commit(self) -> Result<(), Error> {
        if let Some(error) = self.failure {
            return Err(self.store.fail(error));
        }
        if self.batch.is_empty() {
            return Ok(());
        }
        let mut options = WriteOptions::default();
        options.disable_wal(self.store.purpose == Use::Caching);
        self.store.db.write_opt(self.batch, &options).map_err(|error| self.store.fail(error))
    }
}
