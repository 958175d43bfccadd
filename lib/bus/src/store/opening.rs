//! Opens a store, and sees first that it has lost nothing.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use rocksdb::{Cache, ColumnFamilyDescriptor, DBRecoveryMode, DEFAULT_COLUMN_FAMILY_NAME, Options};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use siftline_records::Topic;

use super::migration::{self, MIGRATIONS, Migration};
use super::pinned::{PinnedFiles, files_with};
use super::sync_mark::SyncMark;
use super::{Db, Store, Table, Use, create_private_folder, failure, options, queue};
use crate::{Error, Retention};

const BLOCK_CACHE_BYTES: usize = 16 << 20;

/// RocksDB takes its own lock only as it begins to change the files.
pub(super) fn lock(path: &Path) -> Result<File, Error> {
    let folder = File::open(path).map_err(Error::io("read", path))?;
    match folder.try_lock() {
        Err(TryLockError::WouldBlock) => Err(Error::Locked(path.to_owned())),
        // RocksDB's lock is enough where the file system has no such locks.
        _ => Ok(folder),
    }
}

/// A shell's usual soft limit is 1,024.
pub(super) fn allow_many_open_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

/// Whether anything has been stored there. RocksDB would take a store without its `CURRENT` file for a new one.
fn is_stored(path: &Path) -> Result<bool, Error> {
    // In this order, since a store that is being made gets its log last.
    let has_data = files_with(path, &["log", "sst"]).is_ok_and(|files| !files.is_empty());
    match path.join("CURRENT").try_exists() {
        Ok(false) if has_data => Err(Error::Damaged { path: path.to_owned(), cause: "it has no file CURRENT".into() }),
        exists => exists.map_err(Error::io("read", path)),
    }
}

/// Where there is none to read, RocksDB makes one or names the cause.
pub(super) fn has_broken_manifest(folder: &Path, mark: Option<SyncMark>) -> bool {
    mark.map(|mark| mark.manifest).unwrap_or_default().is_broken_in(folder).unwrap_or(false)
}

impl Store {
    /// Opens for writing, creating the store and any of `tables` that it lacks.
    pub(crate) fn open(path: &Path, tables: &[Table], retention: &Retention) -> Result<Self, Error> {
        Self::open_to_write(path, tables, retention, Use::Keeping, MIGRATIONS)
    }

    pub(crate) fn open_cache(path: &Path, retention: &Retention) -> Result<Self, Error> {
        Self::open_to_write(path, &[], retention, Use::Caching, MIGRATIONS)
    }

    pub(super) fn open_to_write(
        path: &Path,
        tables: &[Table],
        retention: &Retention,
        purpose: Use,
        migrations: &[Migration],
    ) -> Result<Self, Error> {
        create_private_folder(path)?;
        let lock = lock(path)?;
        let mut names = vec![DEFAULT_COLUMN_FAMILY_NAME.to_owned()];
        let is_stored = is_stored(path)?;
        if is_stored {
            names = Db::list_cf(&Options::default(), path).map_err(|error| failure(path, purpose, error.into()))?;
        }
        if purpose == Use::Keeping {
            // A writer removes the logs once it has read what it can of them, so a reader tries them first.
            let logs = files_with(path, &["log"]).map_err(Error::io("read", path))?;
            if is_stored && logs.iter().any(|log| log.metadata().is_ok_and(|log| log.len() > 0)) {
                Self::open_to_read(path, &[], retention)?;
            }
            names.push(queue::FAMILY.into());
        }
        names.extend(tables.iter().map(Table::to_string));
        names.sort();
        names.dedup();
        let mut store = Self::open_families(path, None, &names, retention, purpose, SyncMark::read(path))?;
        store.lock = Some(lock);
        migration::run(&store, migrations)?;
        if purpose == Use::Keeping {
            store.keep_time()?;
        }
        store.expiring.store(true, Ordering::Release);
        Ok(store)
    }

    /// Opens a view of some topics as they are now, even while another process writes. None if nothing is stored yet.
    pub(crate) fn snapshot(path: &Path, topics: &[Topic], retention: &Retention) -> Result<Option<Self>, Error> {
        Self::migrated_snapshot(path, topics, retention, MIGRATIONS)
    }

    /// A store in an earlier layout is migrated first, which needs it to be free.
    pub(super) fn migrated_snapshot(
        path: &Path,
        topics: &[Topic],
        retention: &Retention,
        migrations: &[Migration],
    ) -> Result<Option<Self>, Error> {
        match Self::open_to_read(path, topics, retention)? {
            Some(store) if migration::is_due(&store, migrations)? => drop(store),
            current => return Ok(current),
        }
        match Self::open_to_write(path, &Table::embedded(), retention, Use::Keeping, migrations) {
            Err(Error::Locked(path)) => return Err(Error::EarlierLayout(path)),
            migrated => drop(migrated?),
        }
        Self::open_to_read(path, topics, retention)
    }

    fn open_to_read(path: &Path, topics: &[Topic], retention: &Retention) -> Result<Option<Self>, Error> {
        if !is_stored(path)? {
            return Ok(None);
        }
        allow_many_open_files();
        let mark = SyncMark::read(path);
        let files = PinnedFiles::of(path).map_err(|cause| match cause.kind() {
            std::io::ErrorKind::NotFound => {
                Error::Damaged { path: path.to_owned(), cause: "it has no manifest".into() }
            }
            _ => Error::io("read", path)(cause),
        })?;
        let mut names = Db::list_cf(&Options::default(), files.path())
            .map_err(|error| failure(path, Use::Reading, files.described(path, error)))?;
        names.retain(|name| Table::named(name).is_some_and(|table| topics.contains(&table.topic)));
        Self::open_families(path, Some(files), &names, retention, Use::Reading, mark).map(Some)
    }

    /// With `files`, it only reads. It fails if it has fewer writes than `mark` says.
    pub(super) fn open_families(
        path: &Path,
        files: Option<PinnedFiles>,
        names: &[String],
        retention: &Retention,
        purpose: Use,
        mark: Option<SyncMark>,
    ) -> Result<Self, Error> {
        allow_many_open_files();
        let folder = files.as_ref().map_or(path, PinnedFiles::path);
        if matches!(purpose, Use::Reading | Use::Keeping) && has_broken_manifest(folder, mark) {
            return Err(Error::Damaged { path: path.to_owned(), cause: "its manifest is garbled or cut short".into() });
        }
        let recovery = match purpose {
            Use::Salvaging => DBRecoveryMode::SkipAnyCorruptedRecord,
            _ if mark.is_some_and(SyncMark::is_from_an_earlier_boot) => DBRecoveryMode::PointInTime,
            _ => DBRecoveryMode::TolerateCorruptedTailRecords,
        };
        let options = options::for_store(purpose, recovery);
        let cache = Cache::new_lru_cache(BLOCK_CACHE_BYTES);
        let expiring = Arc::default();
        let families = names.iter().map(|name| {
            ColumnFamilyDescriptor::new(name, options::for_family(Table::named(name), retention, &cache, &expiring))
        });
        let db = match &files {
            Some(files) => Db::open_cf_descriptors_read_only(&options, files.path(), families, false)
                .map_err(|error| files.described(path, error)),
            None => Db::open_cf_descriptors(&options, path, families).map_err(Into::into),
        };
        let db = db.map_err(|error| failure(path, purpose, error))?;
        let sequence = db.latest_sequence_number();
        if let Some(lost) = mark.and_then(|mark| mark.sequence.checked_sub(sequence)).filter(|lost| *lost > 0) {
            return Err(Error::Damaged {
                path: path.to_owned(),
                cause: format!("its log lacks its last {lost} writes"),
            });
        }
        let store = Self {
            db,
            path: path.to_owned(),
            retention: retention.clone(),
            cache,
            purpose,
            damage: OnceLock::new(),
            expiring,
            families: Mutex::new(names.iter().cloned().collect()),
            synced: Mutex::default(),
            added_options: Mutex::default(),
            files,
            lock: None,
        };
        store.resume_time();
        Ok(store)
    }
}
