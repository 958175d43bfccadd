//! Copies all that can be read of a damaged store into a new one. The damaged files are only read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use rocksdb::{BoundColumnFamily, DBRecoveryMode, Options};
use tempfile::TempDir;

use super::log_mending::{Mending, mend, mend_manifest};
use super::pinned::{PinnedFiles, files_with};
use super::{Db, Store, SyncMark, Table, Use, blob_mending, failure, opening, options};
use crate::{Error, Retention};

#[derive(Default)]
pub struct Salvaged {
    /// By table: how many values were saved, and whether any part could not be read.
    pub tables: BTreeMap<String, (u64, bool)>,
    /// In the logs, where the latest writes to every table are.
    pub corrected_bits: u64,
    pub lost_stretches: u64,
    /// The last writes that were known to be on disk, and are in no file.
    pub lost_writes: u64,
    /// If so, the store was put together from its table files.
    pub is_manifest_cut: bool,
    /// Where the damaged store now is. None if it had no damage, and so was left in place.
    pub damaged: Option<PathBuf>,
}

/// The one with the highest number. The file that names it may be the damaged one.
fn latest_manifest(path: &Path) -> std::io::Result<String> {
    let names = std::fs::read_dir(path)?.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned());
    let latest = names.filter(|name| name.starts_with("MANIFEST-")).max_by_key(|name| (name.len(), name.clone()));
    latest.ok_or_else(|| std::io::Error::other("it has no manifest, so restore a backup"))
}

/// The store's files, with mended copies in place of its logs, its manifest and any blob file that has lost its end.
struct MendedFiles {
    files: PinnedFiles,
    mending: Mending,
    has_cut_manifest: bool,
    has_cut_blob: bool,
}

impl MendedFiles {
    fn of(path: &Path, data: &Path) -> std::io::Result<Self> {
        let manifest = latest_manifest(path)?;
        let files = PinnedFiles::with_manifest(path, &manifest, TempDir::with_prefix_in("salvaging-", data)?)?;
        let mut mending = Mending::default();
        for log in files_with(files.path(), &["log"])? {
            let mut bytes = std::fs::read(&log)?;
            mend(&mut bytes, &mut mending);
            std::fs::remove_file(&log)?;
            std::fs::write(&log, bytes)?;
        }
        let manifest = files.path().join(manifest);
        let mut bytes = std::fs::read(&manifest)?;
        let has_cut_manifest = mend_manifest(&mut bytes, &mut mending);
        std::fs::write(manifest, bytes)?;
        let mut has_cut_blob = false;
        for blob in files_with(files.path(), &["blob"])? {
            has_cut_blob |= blob_mending::mend(&blob)?;
        }
        Ok(Self { files, mending, has_cut_manifest, has_cut_blob })
    }
}

/// Keys just above `key`, each further from it than the last.
fn keys_above(key: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let above = move |length| {
        let bytes = (key.get(length).map_or(0, |byte| u16::from(*byte) + 1)..=255).map(|byte| byte as u8);
        bytes.map(move |byte| [&key[..length], &[byte]].concat())
    };
    (0..=key.len()).rev().flat_map(above)
}

/// Visits every value that can be read, and goes round those that cannot. Returns whether there were any such.
fn read_around_damage(
    db: &Db,
    family: &Arc<BoundColumnFamily<'_>>,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), Error>,
) -> Result<bool, Error> {
    let mut entries = db.raw_iterator_cf(family);
    let mut last = Vec::new();
    let mut is_damaged = false;
    entries.seek_to_first();
    loop {
        while let Some((key, value)) = entries.item() {
            visit(key, value)?;
            key.clone_into(&mut last);
            entries.next();
        }
        if entries.status().is_ok() {
            return Ok(is_damaged);
        }
        is_damaged = true;
        let beyond = keys_above(&last).find(|key| {
            entries.seek(key);
            entries.status().is_ok()
        });
        let Some(beyond) = beyond else { return Ok(true) };
        // That may have passed over some that can be read.
        entries.seek_for_prev(&beyond);
        while let Some((key, value)) = entries.item().filter(|(key, _)| **key > *last) {
            visit(key, value)?;
            entries.prev();
        }
        entries.seek(&beyond);
        last = beyond;
    }
}

impl Store {
    /// Afterwards `path` has the new store. No other process may be using it.
    pub(crate) fn salvage(path: &Path, retention: &Retention) -> Result<Salvaged, Error> {
        let _lock = opening::lock(path)?;
        opening::allow_many_open_files();
        let data = path.parent().unwrap_or(path);
        let does_open = match Self::snapshot(path, &siftline_records::Topic::ALL, retention) {
            Err(Error::Damaged { .. }) => false,
            opened => opened.map(|_| true)?,
        };
        let folder = TempDir::with_prefix_in("salvaged-", data).map_err(Error::io("write to", data))?;
        let new_path = folder.path().join("store");
        let new = Self::open(&new_path, &Table::embedded(), retention)?;
        let mut salvaged = Salvaged::default();

        let MendedFiles { files, mending, has_cut_manifest, has_cut_blob } =
            MendedFiles::of(path, data).map_err(Error::io("salvage", path))?;
        let mark = SyncMark::read(path);
        // A crash can leave half a record at the end of a sound one.
        salvaged.is_manifest_cut = !does_open && (has_cut_manifest || opening::has_broken_manifest(files.path(), mark));
        salvaged.lost_writes = mark.map_or(0, |mark| mark.sequence);
        // RocksDB's own repair does without a table file that is wholly lost, but cannot find the blob files.
        let by_repair = |salvaged: &mut Salvaged| {
            let files = MendedFiles::of(path, data).map_err(Error::io("salvage", path))?.files;
            let options = options::for_store(Use::Salvaging, DBRecoveryMode::SkipAnyCorruptedRecord);
            Db::repair(&options, files.path()).map_err(|error| new.fail(error))?;
            new.take_from(path, files, mark, salvaged)
        };
        if salvaged.is_manifest_cut {
            // What is left of it names only the older files, whose values must not hide the newer.
            let first = by_repair(&mut salvaged);
            first.or(new.take_from(path, files, mark, &mut salvaged))?;
        } else {
            let first = new.take_from(path, files, mark, &mut salvaged);
            if first.is_err() || salvaged.tables.values().any(|(_, is_damaged)| *is_damaged) {
                first.or(by_repair(&mut salvaged))?;
            }
        }
        Mending { corrected_bits: salvaged.corrected_bits, lost_stretches: salvaged.lost_stretches } = mending;
        if does_open && !has_cut_blob && salvaged.tables.values().all(|(_, is_damaged)| !is_damaged) {
            return Ok(salvaged);
        }
        if salvaged.lost_stretches > 0 || salvaged.is_manifest_cut {
            new.drop_queued_counts()?;
        }
        new.migrate_again()?;
        new.sync()?;
        drop(new);
        let damaged = path.with_added_extension(format!("damaged-{}", Timestamp::now().strftime("%Y%m%dT%H%M%S")));
        let moved = std::fs::rename(path, &damaged).and_then(|()| std::fs::rename(new_path, path));
        moved.map_err(Error::io("write to", data))?;
        Ok(Salvaged { damaged: Some(damaged), ..salvaged })
    }

    /// Adds what this store lacks to each table that has not yet been saved whole.
    fn take_from(
        &self,
        path: &Path,
        files: PinnedFiles,
        mark: Option<SyncMark>,
        salvaged: &mut Salvaged,
    ) -> Result<(), Error> {
        let names = Db::list_cf(&Options::default(), files.path())
            .map_err(|error| failure(path, Use::Salvaging, files.described(path, error)))?;
        let old = Self::open_families(path, Some(files), &names, &self.retention, Use::Salvaging, None)?;
        let lacking = mark.map_or(0, |mark| mark.sequence.saturating_sub(old.db.latest_sequence_number()));
        salvaged.lost_writes = salvaged.lost_writes.min(lacking);
        for name in names {
            let Some((from, to)) = old.db.cf_handle(&name).zip(self.db.cf_handle(&name)) else { continue };
            if salvaged.tables.get(&name).is_some_and(|(_, is_damaged)| !is_damaged) {
                continue;
            }
            let table = Table::named(&name);
            let (count, is_damaged) = salvaged.tables.entry(name).or_default();
            *is_damaged |= read_around_damage(&old.db, &from, |key, value| {
                if table.is_some_and(|table| table.is_posting(key)) {
                    return Ok(());
                }
                let is_new = self.db.get_pinned_cf(&to, key).map_err(|error| self.fail(error))?.is_none();
                *count += u64::from(is_new);
                if is_new { self.db.put_cf(&to, key, value).map_err(|error| self.fail(error)) } else { Ok(()) }
            })?;
        }
        Ok(())
    }
}
