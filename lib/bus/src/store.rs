//! RocksDB, holding the latest values of compacted topics.
//!
//! Layout 2: a column family `TOPIC-PARTITION` for each table, whose values end with the Unix second of their writing
//! (8 bytes, little-endian). A table's [postings](siftline_records::index) follow its keys.
//! The default family holds `layout`, `purged`, `clock` and, in a worker's cache, `origin` and each
//! table's [`progress`]. An embedded store also has a [`queue`]. An earlier layout is brought up to this one by
//! [`migration`].

mod blob_mending;
mod log_mending;
mod manifest;
mod migration;
mod opening;
mod options;
mod pinned;
mod progress;
mod purge;
mod queue;
pub(crate) mod reserve;
mod salvage;
mod sync_mark;
mod write;

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use jiff::Timestamp;
use parking_lot::Mutex;
use rocksdb::{BoundColumnFamily, Cache, DBWithThreadMode, ErrorKind, MultiThreaded, Options, ReadOptions};
use siftline_records::index::POSTING_MARK;
use siftline_records::{Terms, Topic};

use self::options::unexpired;
use self::pinned::PinnedFiles;
pub(crate) use self::progress::Progress;
pub(crate) use self::queue::Queued;
pub use self::salvage::Salvaged;
use self::sync_mark::SyncMark;
use self::write::Write;
use crate::{Error, Lookup, Retention, Stored, Tables, Visit};

type Db = DBWithThreadMode<MultiThreaded>;

/// One partition of a topic.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Table {
    pub(crate) topic: Topic,
    pub(crate) partition: u32,
}

impl Table {
    /// A topic's tables, where nothing is partitioned but the model.
    pub(crate) fn all(topic: Topic) -> impl Iterator<Item = Self> {
        (0..topic.spec().fixed_partitions.unwrap_or(1)).map(move |partition| Self { topic, partition })
    }

    /// Those that the embedded transport keeps.
    pub(crate) fn embedded() -> Vec<Self> {
        Topic::ALL
            .into_iter()
            .filter(|topic| topic.spec().is_compacted && *topic != Topic::Control || *topic == Topic::Dead)
            .flat_map(Self::all)
            .collect()
    }

    fn has_postings(self) -> bool {
        self.topic.spec().terms != Terms::None
    }

    fn is_posting(self, key: &[u8]) -> bool {
        key.first() == Some(&POSTING_MARK) && self.has_postings()
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        let (topic, partition) = name.rsplit_once('-')?;
        Some(Self { topic: Topic::named(topic)?, partition: partition.parse().ok()? })
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.topic, self.partition)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Use {
    Reading,
    /// It reads what it can.
    Salvaging,
    Keeping,
    /// It has no log. Its families are flushed together, so a crash takes them all back to one moment.
    Caching,
}

pub(crate) struct Store {
    db: Db,
    path: PathBuf,
    retention: Retention,
    cache: Cache,
    purpose: Use,
    /// The first sign of damage that any thread has met.
    damage: OnceLock<Error>,
    /// Whether compaction may drop expired values. In another layout it would misread their age.
    expiring: Arc<AtomicBool>,
    /// The names of the open families. None is added while it is locked.
    families: Mutex<BTreeSet<String>>,
    /// The last mark that this process has written.
    synced: Mutex<Option<SyncMark>>,
    /// Options own their compaction filter, which `db` goes on calling. So they stay, and are dropped after it.
    added_options: Mutex<Vec<Options>>,
    /// What a reader reads, and what keeps a second writer out.
    files: Option<PinnedFiles>,
    lock: Option<std::fs::File>,
}

impl Store {
    fn fail(&self, error: rocksdb::Error) -> Error {
        let complaint = match &self.files {
            Some(files) => files.described(&self.path, error),
            None => error.into(),
        };
        let error = failure(&self.path, self.purpose, complaint);
        if let Error::Store { damaged: true, .. } | Error::Damaged { .. } = error {
            let _ = self.damage.set(error.clone());
        }
        error
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.damage.get().cloned().map_or(Ok(()), Err)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn meta(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        self.db.get(key).map_err(|error| self.fail(error))
    }

    fn number(&self, key: &str) -> Result<Option<i64>, Error> {
        Ok(self.meta(key)?.and_then(|bytes| bytes.try_into().ok()).map(i64::from_le_bytes))
    }

    pub(crate) fn set_meta(&self, key: &str, value: &[u8]) -> Result<(), Error> {
        self.db.put(key, value).map_err(|error| self.fail(error))
    }

    fn family(&self, table: Table) -> Option<Arc<BoundColumnFamily<'_>>> {
        self.db.cf_handle(&table.to_string())
    }

    fn tables(&self, topic: Topic) -> impl Iterator<Item = Table> {
        (0..).map(move |partition| Table { topic, partition }).take_while(|table| self.family(*table).is_some())
    }

    /// Takes the table off the disk, if it exists.
    pub(crate) fn remove(&self, table: Table) -> Result<(), Error> {
        let mut families = self.families.lock();
        if self.family(table).is_some() {
            // A table with no offset is reset again, so a crash here does no harm.
            let forgotten = self.db.delete(table.to_string()).and_then(|()| self.flush(&families));
            forgotten.and_then(|()| self.db.drop_cf(&table.to_string())).map_err(|error| self.fail(error))?;
            families.remove(&table.to_string());
        }
        Ok(())
    }

    /// Makes the table empty, whether or not it existed.
    pub(crate) fn reset(&self, table: Table) -> Result<(), Error> {
        self.remove(table)?;
        let mut families = self.families.lock();
        let options = options::for_family(Some(table), &self.retention, &self.cache, &self.expiring);
        self.db.create_cf(table.to_string(), &options).map_err(|error| self.fail(error))?;
        self.added_options.lock().push(options);
        families.insert(table.to_string());
        Ok(())
    }

    /// Always all of them: the default family alone would save a cache's offsets without their values.
    fn flush(&self, families: &BTreeSet<String>) -> Result<(), rocksdb::Error> {
        let families: Vec<_> = families.iter().filter_map(|name| self.db.cf_handle(name)).collect();
        self.db.flush_cfs_opt(&families.iter().collect::<Vec<_>>(), &rocksdb::FlushOptions::default())
    }

    /// Makes a copy in a new folder, out of hard links where it can.
    pub(crate) fn checkpoint(&self, path: &Path) -> Result<(), Error> {
        let checkpoint = rocksdb::checkpoint::Checkpoint::new(&self.db);
        checkpoint.and_then(|checkpoint| checkpoint.create_checkpoint(path)).map_err(|error| self.fail(error))
    }

    pub(crate) fn get(&self, table: Table, key: &[u8], now: Timestamp) -> Result<Option<Bytes>, Error> {
        let Some(family) = self.family(table) else { return Ok(None) };
        let stored = self.db.get_pinned_cf(&family, key).map_err(|error| self.fail(error))?;
        let lifetime = self.retention.of(table.topic);
        Ok(stored
            .as_deref()
            .and_then(|stored| unexpired(stored, lifetime, now))
            .map(|(value, _)| Bytes::copy_from_slice(value)))
    }

    /// Visits the keys that start with `prefix`, in order.
    pub(crate) fn scan_table(&self, table: Table, prefix: &[u8], now: Timestamp, visit: Visit) -> Result<(), Error> {
        self.scan_with_times(table, prefix, usize::MAX, now, |key, value, _| visit(key, value))
    }

    /// The same for at most so many, with the Unix second of each value's writing.
    pub(crate) fn scan_with_times(
        &self,
        table: Table,
        prefix: &[u8],
        most: usize,
        now: Timestamp,
        visit: impl FnMut(&[u8], &[u8], i64) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.scan_from(table, prefix, prefix, most, now, visit)
    }

    /// The same from the key `start` on.
    pub(crate) fn scan_from(
        &self,
        table: Table,
        start: &[u8],
        prefix: &[u8],
        mut most: usize,
        now: Timestamp,
        mut visit: impl FnMut(&[u8], &[u8], i64) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some(family) = self.family(table) else { return Ok(()) };
        let lifetime = self.retention.of(table.topic);
        let mut options = ReadOptions::default();
        options.fill_cache(most < usize::MAX);
        options.set_iterate_range(rocksdb::PrefixRange(prefix));
        if prefix.is_empty() && table.has_postings() {
            options.set_iterate_upper_bound([POSTING_MARK]);
        }
        let mut entries = self.db.raw_iterator_cf_opt(&family, options);
        entries.seek(start);
        while let Some((key, stored)) = entries.item().filter(|_| most > 0) {
            if let Some((value, time)) = unexpired(stored, lifetime, now) {
                visit(key, value, time)?;
                most -= 1;
            }
            entries.next();
        }
        entries.status().map_err(|error| self.fail(error))
    }

    pub(crate) fn get_among(
        &self,
        tables: impl IntoIterator<Item = Table>,
        key: &[u8],
    ) -> Result<Option<Bytes>, Error> {
        tables.into_iter().find_map(|table| self.get(table, key, crate::clock::for_expiry()).transpose()).transpose()
    }

    /// As [`Lookup::list`].
    pub(crate) fn list_among(
        &self,
        tables: impl IntoIterator<Item = Table>,
        prefix: &[u8],
        start: &[u8],
        most: usize,
    ) -> Result<Vec<Stored>, Error> {
        let mut found = Vec::new();
        for table in tables {
            self.scan_from(table, start, prefix, most, crate::clock::for_expiry(), |key, value, _| {
                found.push((Bytes::copy_from_slice(key), Bytes::copy_from_slice(value)));
                Ok(())
            })?;
        }
        found.sort();
        found.truncate(most);
        Ok(found)
    }

    /// Makes every write so far survive a power cut.
    pub(crate) fn sync(&self) -> Result<(), Error> {
        let sequence = self.db.latest_sequence_number();
        if self.synced.lock().is_none_or(|mark| mark.sequence < sequence) {
            self.db.flush_wal(true).map_err(|error| self.fail(error))?;
        }
        let mut synced = self.synced.lock();
        let earlier = synced.unwrap_or(SyncMark::new(0, Default::default()));
        // RocksDB may just have replaced the manifest with a new one.
        let manifest = earlier.manifest.renewed(&self.path).unwrap_or(earlier.manifest);
        let mark = SyncMark::new(sequence.max(earlier.sequence), manifest);
        if *synced != Some(mark) {
            mark.write(&self.path).map_err(Error::io("write to", &self.path))?;
            *synced = Some(mark);
        }
        Ok(())
    }
}

impl Tables for Store {
    fn scan(&self, topic: Topic, visit: Visit) -> Result<(), Error> {
        self.tables(topic).try_for_each(|table| self.scan_table(table, b"", crate::clock::for_expiry(), visit))
    }
}

impl Lookup for Store {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        self.get_among(self.tables(topic), key)
    }

    fn list(&self, topic: Topic, prefix: &[u8], start: &[u8], most: usize) -> Result<Vec<Stored>, Error> {
        self.list_among(self.tables(topic), prefix, start, most)
    }
}

/// Saves the next opening from replaying the log, or a topic. Those have everything, so a failure loses nothing.
impl Drop for Store {
    fn drop(&mut self) {
        if self.files.is_none() {
            let _ = self.flush(&self.families.lock());
        }
        // The mark must cover what that flush, and any last compaction, has added to the manifest.
        if self.purpose == Use::Keeping && self.synced.lock().is_some() {
            self.db.cancel_all_background_work(true);
            let _ = self.sync();
        }
    }
}

/// Stores hold addresses and dead letters, so other users are kept out.
pub(crate) fn create_private_folder(path: &Path) -> Result<(), Error> {
    use std::os::unix::fs::DirBuilderExt;
    std::fs::DirBuilder::new().recursive(true).mode(0o750).create(path).map_err(Error::io("create", path))
}

/// What RocksDB says has gone wrong.
struct Complaint {
    kind: ErrorKind,
    text: String,
}

impl From<rocksdb::Error> for Complaint {
    fn from(error: rocksdb::Error) -> Self {
        Self { kind: error.kind(), text: error.into_string() }
    }
}

fn failure(path: &Path, purpose: Use, Complaint { kind, text: cause }: Complaint) -> Error {
    let path = path.to_owned();
    if kind == ErrorKind::IOError && (cause.contains("While lock file") || cause.contains("lock hold by")) {
        return Error::Locked(path);
    }
    let damaged = kind == ErrorKind::Corruption || cause.contains("No such file");
    match purpose {
        Use::Reading | Use::Keeping if damaged => Error::Damaged { path, cause },
        _ => Error::Store { path, cause, damaged },
    }
}

#[cfg(test)]
mod tests;
