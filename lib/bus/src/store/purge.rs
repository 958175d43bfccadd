//! Takes what has been deleted, or has expired, off the disk. RocksDB itself may leave it there for good.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use rocksdb::{BottommostLevelCompaction, BoundColumnFamily, CompactOptions};
use siftline_records::{Binary, Topic};

use super::{Store, Table, reserve};
use crate::clock::{self, Belief};
use crate::{Error, Stop};

/// The Unix second at which the last daily purge began.
const PURGED_KEY: &str = "purged";
const CLOCK_KEY: &str = "clock";
const INTERVAL_SECONDS: i64 = 24 * 3600;
const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// The share of a table's blob files that compaction rewrites.
const BLOB_SHARE: &str = "blob_garbage_collection_age_cutoff";
/// Over a table's blob files, on a disk that has no room to rewrite them all at once.
const MAX_PASSES: usize = 16;

impl Store {
    /// Notes what the time is believed to be, for the next process that opens the store.
    pub(super) fn keep_time(&self) -> Result<(), Error> {
        self.set_meta(CLOCK_KEY, &clock::belief().encode())
    }

    /// A store that has no such note, or a damaged one, goes by the host's clock.
    pub(super) fn resume_time(&self) {
        let note = self.db.get(CLOCK_KEY).ok().flatten();
        if let Some(belief) = note.and_then(|note| Belief::decode(&note).ok()) {
            clock::resume(belief);
        }
    }

    /// For what `erase` deletes. Returns whether there was room to take all of it off the disk.
    pub(crate) fn purge_deleted(&self) -> Result<bool, Error> {
        self.purge(|topic| topic.spec().is_erasable, &Stop::default())
    }

    /// Returns when asked to stop, or when a purge fails.
    pub(crate) fn purge_daily(&self, stop: &Stop) -> Result<(), Error> {
        while !stop.requested() {
            self.keep_time()?;
            self.purge_if_due(clock::for_expiry(), stop)?;
            stop.sleep(CHECK_INTERVAL);
        }
        Ok(())
    }

    pub(super) fn purge_if_due(&self, now: Timestamp, stop: &Stop) -> Result<(), Error> {
        let last = self.number(PURGED_KEY)?;
        if last.is_some_and(|last| (0..INTERVAL_SECONDS).contains(&(now.as_second() - last))) {
            return Ok(());
        }
        // A store with no table file is new.
        if last.is_some() || self.db.live_files().is_ok_and(|files| !files.is_empty()) {
            self.purge(|topic| topic.spec().is_private, stop)?;
        }
        if !stop.requested() {
            let mut write = self.write();
            write.batch.put(PURGED_KEY, now.as_second().to_le_bytes());
            write.commit()?;
        }
        Ok(())
    }

    /// Returns whether it has rewritten all the blob files. Each pass takes the oldest, and leaves more room for the next.
    fn rewrite(&self, family: &Arc<BoundColumnFamily<'_>>) -> Result<bool, Error> {
        let mut whole = CompactOptions::default();
        whole.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
        let figure = |name| self.db.property_int_value_cf(family, name).ok().flatten().unwrap_or(0);
        let has_blobs = figure("rocksdb.num-blob-files") > 0;
        let choose = |share: f64| match has_blobs {
            true => {
                self.db.set_options_cf(family, &[(BLOB_SHARE, &share.to_string())]).map_err(|error| self.fail(error))
            }
            false => Ok(()),
        };
        let mut done = 0.0;
        for _ in 0..MAX_PASSES {
            let live =
                figure("rocksdb.live-blob-file-size").saturating_sub(figure("rocksdb.live-blob-file-garbage-size"));
            let share = (reserve::free_bytes(&self.path) as f64 * 0.75 / live.max(1) as f64).min(1.0);
            choose(share)?;
            self.db.compact_range_cf_opt(family, None::<&[u8]>, None::<&[u8]>, &whole);
            done += share;
            if share == 1.0 || done >= 2.0 {
                return choose(0.25).map(|()| true);
            }
        }
        choose(0.25).map(|()| false)
    }

    fn purge(&self, is_wanted: fn(Topic) -> bool, stop: &Stop) -> Result<bool, Error> {
        let names = {
            let families = self.families.lock();
            // That also removes the logs.
            self.flush(&families).map_err(|error| self.fail(error))?;
            families.clone()
        };
        let mut is_done = true;
        let wanted = names.iter().filter(|name| Table::named(name).is_none_or(|table| is_wanted(table.topic)));
        for family in wanted.take_while(|_| !stop.requested()).filter_map(|name| self.db.cf_handle(name)) {
            is_done &= self.rewrite(&family)?;
        }
        // A compaction that has failed shows only in the next write.
        let mut write = self.write();
        write.batch.delete("");
        write.commit().map(|()| is_done)
    }
}
