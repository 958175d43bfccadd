//! RocksDB, holding the latest values of compacted topics.
//!
//! Layout 1: a column family `TOPIC-PARTITION` for each table, whose values end with the Unix second of their writing
//! (8 bytes, little-endian). The default family holds `layout` and, in a worker's cache, `origin` and each table's
//! next offset under the table's name, and the Unix second at which that was current under the name and ` time`.
//! An earlier layout is brought up to this one by [`migration`].

mod migration;

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use parking_lot::Mutex;
use rocksdb::compaction_filter::Decision;
use rocksdb::{
    BlockBasedOptions, BoundColumnFamily, Cache, ColumnFamilyDescriptor, DBCompactionStyle, DBCompressionType,
    DBWithThreadMode, DEFAULT_COLUMN_FAMILY_NAME, ErrorKind, MultiThreaded, Options, ReadOptions, WriteBatch,
    WriteOptions,
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use siftline_records::{Step, Topic};

use self::migration::{MIGRATIONS, Migration};
use crate::{Error, Lookup, Output, Retention, Tables, Visit};

type Db = DBWithThreadMode<MultiThreaded>;

const MEMTABLE_BYTES: usize = 64 << 20;
const BLOCK_CACHE_BYTES: usize = 16 << 20;
/// Larger values go to blob files, which compaction does not copy.
const MIN_BLOB_BYTES: u64 = 2048;
/// Each flush adds a blob file, so a store can have far more of them than a process may keep open.
const MAX_OPEN_FILES: i32 = 2048;
/// Topics that grow large, with large values that are written once.
const ARCHIVES: [Topic; 3] = [Topic::State(Step::Judge), Topic::State(Step::Train), Topic::Held];
const ARCHIVE_RUNS: i32 = 10;

/// One partition of a topic.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Table {
    pub(crate) topic: Topic,
    pub(crate) partition: u32,
}

impl Table {
    /// A topic's tables, where nothing is partitioned but the model.
    pub(crate) fn all(topic: Topic) -> impl Iterator<Item = Self> {
        (0..topic.fixed_partitions().unwrap_or(1)).map(move |partition| Self { topic, partition })
    }

    /// Those that the embedded transport keeps.
    pub(crate) fn embedded() -> Vec<Self> {
        Topic::ALL
            .into_iter()
            .filter(|topic| topic.is_compacted() || *topic == Topic::Dead)
            .flat_map(Self::all)
            .collect()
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
    /// Options own their compaction filter, which `db` goes on calling. So they stay, and are dropped after it.
    added_options: Mutex<Vec<Options>>,
}

impl Store {
    /// Opens for writing, creating the store and any of `tables` that it lacks.
    pub(crate) fn open(path: &Path, tables: &[Table], retention: &Retention) -> Result<Self, Error> {
        Self::open_to_write(path, tables, retention, Use::Keeping, MIGRATIONS)
    }

    pub(crate) fn open_cache(path: &Path, retention: &Retention) -> Result<Self, Error> {
        Self::open_to_write(path, &[], retention, Use::Caching, MIGRATIONS)
    }

    fn open_to_write(
        path: &Path,
        tables: &[Table],
        retention: &Retention,
        purpose: Use,
        migrations: &[Migration],
    ) -> Result<Self, Error> {
        create_private_folder(path)?;
        let mut names = Db::list_cf(&Options::default(), path).unwrap_or_default();
        names.extend(tables.iter().map(Table::to_string).chain([DEFAULT_COLUMN_FAMILY_NAME.into()]));
        names.sort();
        names.dedup();
        let store = Self::open_families(path, &names, retention, purpose)?;
        migration::run(&store, migrations)?;
        store.expiring.store(true, Ordering::Release);
        Ok(store)
    }

    /// Opens a view of some topics as they are now, even while another process writes. None if nothing is stored yet.
    pub(crate) fn snapshot(path: &Path, topics: &[Topic], retention: &Retention) -> Result<Option<Self>, Error> {
        Self::migrated_snapshot(path, topics, retention, MIGRATIONS)
    }

    /// A store in an earlier layout is migrated first, which needs it to be free.
    fn migrated_snapshot(
        path: &Path,
        topics: &[Topic],
        retention: &Retention,
        migrations: &[Migration],
    ) -> Result<Option<Self>, Error> {
        match Self::open_to_read(path, topics, retention)? {
            Some(store) if migration::is_due(&store, migrations)? => drop(store),
            current => return Ok(current),
        }
        match Self::open_to_write(path, &[], retention, Use::Keeping, migrations) {
            Err(Error::Locked(path)) => return Err(Error::EarlierLayout(path)),
            migrated => drop(migrated?),
        }
        Self::open_to_read(path, topics, retention)
    }

    fn open_to_read(path: &Path, topics: &[Topic], retention: &Retention) -> Result<Option<Self>, Error> {
        let mut attempts = 0;
        loop {
            let before = match manifest_state(path) {
                Err(cause) if cause.kind() == std::io::ErrorKind::NotFound && !path.join("CURRENT").exists() => {
                    return Ok(None);
                }
                state => state.map_err(Error::io("read", path)),
            };
            let opened = before.clone().and_then(|_| {
                let mut names = Db::list_cf(&Options::default(), path).map_err(|error| failure(path, error))?;
                names.retain(|name| Table::named(name).is_some_and(|table| topics.contains(&table.topic)));
                Self::open_families(path, &names, retention, Use::Reading)
            });
            // A flush between reading the manifest and reading the log would hide data without an error.
            let steady = before.is_ok() && manifest_state(path).ok() == before.ok();
            attempts += 1;
            match opened {
                Ok(store) if steady => return Ok(Some(store)),
                Err(error) if attempts >= 5 => return Err(error),
                Ok(_) if attempts >= 100 => return Err(Error::Locked(path.to_owned())),
                _ => std::thread::sleep(Duration::from_millis(20)),
            }
        }
    }

    fn open_families(path: &Path, names: &[String], retention: &Retention, purpose: Use) -> Result<Self, Error> {
        // A shell's usual soft limit is 1,024.
        let maximum = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let mut options = Options::default();
        options.create_if_missing(true);
        options.create_missing_column_families(true);
        options.set_db_write_buffer_size(MEMTABLE_BYTES);
        // Disk is set aside for a log and a manifest at once, and a worker has many caches.
        options.set_max_total_wal_size(if purpose == Use::Caching { 256 << 10 } else { 2 * MEMTABLE_BYTES as u64 });
        options.set_manifest_preallocation_size(64 << 10);
        options.set_atomic_flush(purpose == Use::Caching);
        options.set_keep_log_file_num(2);
        options.set_log_level(rocksdb::LogLevel::Warn);
        options.set_max_file_opening_threads(1);
        // A reader opens its tables at once, before the writer can remove them.
        options.set_max_open_files(if purpose == Use::Reading { -1 } else { MAX_OPEN_FILES });
        let cache = Cache::new_lru_cache(BLOCK_CACHE_BYTES);
        let expiring = Arc::default();
        let families = names.iter().map(|name| {
            ColumnFamilyDescriptor::new(name, family_options(Table::named(name), retention, &cache, &expiring))
        });
        let db = match purpose {
            Use::Reading => Db::open_cf_descriptors_read_only(&options, path, families, false),
            _ => Db::open_cf_descriptors(&options, path, families),
        };
        let db = db.map_err(|error| failure(path, error))?;
        let retention = retention.clone();
        let added_options = Mutex::default();
        let families = Mutex::new(names.iter().cloned().collect());
        let path = path.to_owned();
        let damage = OnceLock::new();
        Ok(Self { db, path, retention, cache, purpose, damage, expiring, families, added_options })
    }

    fn fail(&self, error: rocksdb::Error) -> Error {
        let error = failure(&self.path, error);
        if let Error::Store { damaged: true, .. } = error {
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

    pub(crate) fn set_meta(&self, key: &str, value: &[u8]) -> Result<(), Error> {
        self.db.put(key, value).map_err(|error| self.fail(error))
    }

    fn family(&self, table: Table) -> Option<Arc<BoundColumnFamily<'_>>> {
        self.db.cf_handle(&table.to_string())
    }

    fn tables(&self, topic: Topic) -> impl Iterator<Item = Table> {
        (0..).map(move |partition| Table { topic, partition }).take_while(|table| self.family(*table).is_some())
    }

    /// Makes the table empty, whether or not it existed.
    pub(crate) fn reset(&self, table: Table) -> Result<(), Error> {
        let mut families = self.families.lock();
        if self.family(table).is_some() {
            // A table with no offset is reset again, so a crash here does no harm.
            let forgotten = self.db.delete(table.to_string()).and_then(|()| self.flush(&families));
            forgotten.and_then(|()| self.db.drop_cf(&table.to_string())).map_err(|error| self.fail(error))?;
        }
        let options = family_options(Some(table), &self.retention, &self.cache, &self.expiring);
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

    /// The offset in the table's topic that it has been filled up to, and the Unix second when that was so.
    pub(crate) fn next_offset(&self, table: Table) -> Result<Option<(i64, i64)>, Error> {
        let number = |key: String| {
            Ok::<_, Error>(self.meta(&key)?.and_then(|bytes| bytes.try_into().ok()).map(i64::from_le_bytes))
        };
        Ok(number(table.to_string())?.zip(number(format!("{table} time"))?))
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
        self.scan_with_times(table, (prefix, usize::MAX), now, |key, value, _| visit(key, value))
    }

    /// The same for at most so many, with the Unix second of each value's writing.
    pub(crate) fn scan_with_times(
        &self,
        table: Table,
        (prefix, mut most): (&[u8], usize),
        now: Timestamp,
        mut visit: impl FnMut(&[u8], &[u8], i64) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some(family) = self.family(table) else { return Ok(()) };
        let lifetime = self.retention.of(table.topic);
        let mut options = ReadOptions::default();
        options.fill_cache(false);
        options.set_iterate_range(rocksdb::PrefixRange(prefix));
        let mut entries = self.db.raw_iterator_cf_opt(&family, options);
        entries.seek(prefix);
        while let Some((key, stored)) = entries.item().filter(|_| most > 0) {
            if let Some((value, time)) = unexpired(stored, lifetime, now) {
                visit(key, value, time)?;
                most -= 1;
            }
            entries.next();
        }
        entries.status().map_err(|error| self.fail(error))
    }

    pub(crate) fn write(&self) -> Write<'_> {
        Write { store: self, batch: WriteBatch::default() }
    }

    /// Makes every write so far survive a power cut.
    pub(crate) fn sync(&self) -> Result<(), Error> {
        self.db.flush_wal(true).map_err(|error| self.fail(error))
    }
}

impl Tables for Store {
    fn scan(&self, topic: Topic, visit: Visit) -> Result<(), Error> {
        self.tables(topic).try_for_each(|table| self.scan_table(table, b"", Timestamp::now(), visit))
    }
}

impl Lookup for Store {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        self.tables(topic).find_map(|table| self.get(table, key, Timestamp::now()).transpose()).transpose()
    }

    fn list(&self, topic: Topic, prefix: &[u8], most: usize) -> Result<Vec<(Bytes, Bytes)>, Error> {
        let mut found = Vec::new();
        for table in self.tables(topic) {
            self.scan_with_times(table, (prefix, most), Timestamp::now(), |key, value, _| {
                found.push((Bytes::copy_from_slice(key), Bytes::copy_from_slice(value)));
                Ok(())
            })?;
        }
        found.sort_unstable();
        found.truncate(most);
        Ok(found)
    }
}

/// Saves the next opening from replaying the log, or a topic. Those have everything, so a failure loses nothing.
impl Drop for Store {
    fn drop(&mut self) {
        if self.purpose != Use::Reading {
            let _ = self.flush(&self.families.lock());
        }
    }
}

/// Changes that take effect together.
pub(crate) struct Write<'a> {
    store: &'a Store,
    batch: WriteBatch,
}

impl Write<'_> {
    /// An empty value deletes the key. A table that this store does not keep is passed over.
    pub(crate) fn put(&mut self, table: Table, key: &[u8], value: &[u8], time: Timestamp) {
        match self.store.family(table) {
            Some(family) if value.is_empty() => self.batch.delete_cf(&family, key),
            Some(family) => self.batch.put_cf(&family, key, [value, &time.as_second().to_le_bytes()].concat()),
            None => {}
        }
    }

    pub(crate) fn put_outputs(&mut self, outputs: &[Output], time: Timestamp) {
        for Output { topic, partition, record } in outputs.iter().filter(|output| output.topic.is_compacted()) {
            self.put(Table { topic: *topic, partition: partition.unwrap_or(0) }, &record.key, &record.value, time);
        }
    }

    pub(crate) fn set_next_offset(&mut self, table: Table, offset: i64) {
        if self.store.family(table).is_some() {
            self.batch.put(table.to_string(), offset.to_le_bytes());
            self.batch.put(format!("{table} time"), Timestamp::now().as_second().to_le_bytes());
        }
    }

    pub(crate) fn commit(self) -> Result<(), Error> {
        if self.batch.is_empty() {
            return Ok(());
        }
        let mut options = WriteOptions::default();
        options.disable_wal(self.store.purpose == Use::Caching);
        self.store.db.write_opt(self.batch, &options).map_err(|error| self.store.fail(error))
    }
}

/// Stores hold addresses and dead letters, so other users are kept out.
pub(crate) fn create_private_folder(path: &Path) -> Result<(), Error> {
    use std::os::unix::fs::DirBuilderExt;
    std::fs::DirBuilder::new().recursive(true).mode(0o750).create(path).map_err(Error::io("create", path))
}

fn family_options(table: Option<Table>, retention: &Retention, cache: &Cache, expiring: &Arc<AtomicBool>) -> Options {
    let mut blocks = BlockBasedOptions::default();
    blocks.set_block_cache(cache);
    blocks.set_bloom_filter(10.0, false);
    let mut options = Options::default();
    options.set_block_based_table_factory(&blocks);
    options.set_compression_type(DBCompressionType::Lz4);
    options.set_enable_blob_files(true);
    options.set_min_blob_size(MIN_BLOB_BYTES);
    options.set_enable_blob_gc(true);
    // Compaction reads each blob to see its age, and levels are sized by keys alone. So in levels, every few flushes
    // would read the whole table.
    if table.is_some_and(|table| ARCHIVES.contains(&table.topic)) {
        options.set_compaction_style(DBCompactionStyle::Universal);
        options.set_level_zero_file_num_compaction_trigger(ARCHIVE_RUNS);
    }
    if let Some(lifetime) = table.and_then(|table| retention.of(table.topic)) {
        options.set_periodic_compaction_seconds(lifetime.as_secs() / 4);
        let expiring = expiring.clone();
        options.set_compaction_filter("expiry", move |_, _: &[u8], stored: &[u8]| {
            let is_expired =
                expiring.load(Ordering::Acquire) && unexpired(stored, Some(lifetime), Timestamp::now()).is_none();
            if is_expired { Decision::Remove } else { Decision::Keep }
        });
    }
    options
}

fn unexpired(stored: &[u8], lifetime: Option<Duration>, now: Timestamp) -> Option<(&[u8], i64)> {
    let (value, written) = stored.split_last_chunk()?;
    let written = i64::from_le_bytes(*written);
    let age = now.as_second().saturating_sub(written);
    lifetime.is_none_or(|lifetime| age <= lifetime.as_secs() as i64).then_some((value, written))
}

/// Changes whenever the store's set of files does.
fn manifest_state(path: &Path) -> std::io::Result<(String, u64)> {
    let current = std::fs::read_to_string(path.join("CURRENT"))?;
    let length = std::fs::metadata(path.join(current.trim()))?.len();
    Ok((current, length))
}

fn failure(path: &Path, error: rocksdb::Error) -> Error {
    let path = path.to_owned();
    let kind = error.kind();
    let cause = error.into_string();
    if kind == ErrorKind::IOError && (cause.contains("While lock file") || cause.contains("lock hold by")) {
        return Error::Locked(path);
    }
    let damaged = kind == ErrorKind::Corruption || cause.contains("No such file");
    Error::Store { path, cause, damaged }
}

#[cfg(test)]
mod tests;
