//! How RocksDB is set up for each use, and for each table.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use rocksdb::compaction_filter::Decision;
use rocksdb::{
    BlockBasedIndexType, BlockBasedOptions, Cache, DBCompactionStyle, DBCompressionType, DBRecoveryMode, Options,
};
use siftline_records::Values;

use super::{Table, Use};
use crate::Retention;

const MEMTABLE_BYTES: usize = 64 << 20;
/// For a table that many workers follow whole, and that changes slowly.
const SMALL_MEMTABLE_BYTES: usize = 4 << 20;
/// Larger values go to blob files, which compaction does not copy.
const MIN_BLOB_BYTES: u64 = 2048;
/// Each flush adds a blob file, so a store can have far more of them than a process may keep open.
const MAX_OPEN_FILES: i32 = 2048;
const ARCHIVE_RUNS: i32 = 10;

pub(super) fn for_store(purpose: Use, recovery: DBRecoveryMode) -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options.set_db_write_buffer_size(MEMTABLE_BYTES);
    // Disk is set aside for a log and a manifest at once, and a worker has many caches.
    options.set_max_total_wal_size(if purpose == Use::Caching { 256 << 10 } else { 2 * MEMTABLE_BYTES as u64 });
    options.set_manifest_preallocation_size(64 << 10);
    options.set_atomic_flush(purpose == Use::Caching);
    options.set_wal_recovery_mode(recovery);
    options.set_paranoid_checks(purpose != Use::Salvaging);
    options.set_keep_log_file_num(2);
    options.set_log_level(rocksdb::LogLevel::Warn);
    options.set_max_file_opening_threads(1);
    options.set_max_open_files(MAX_OPEN_FILES);
    options
}

/// Expired values are dropped only while `expiring` is set.
pub(super) fn for_family(
    table: Option<Table>,
    retention: &Retention,
    cache: &Cache,
    expiring: &Arc<AtomicBool>,
) -> Options {
    let mut blocks = BlockBasedOptions::default();
    blocks.set_block_cache(cache);
    blocks.set_bloom_filter(10.0, false);
    // Otherwise each file's index and filter would stay in memory, which would so grow with the keys.
    blocks.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
    blocks.set_partition_filters(true);
    blocks.set_cache_index_and_filter_blocks(true);
    blocks.set_pin_top_level_index_and_filter(true);
    let mut options = Options::default();
    options.set_block_based_table_factory(&blocks);
    options.set_compression_type(DBCompressionType::Lz4);
    let Some(Table { topic, .. }) = table else { return options };
    if topic.spec().is_kept_on_disk && !topic.spec().is_sharded {
        options.set_write_buffer_size(SMALL_MEMTABLE_BYTES);
    }
    options.set_enable_blob_files(true);
    options.set_min_blob_size(MIN_BLOB_BYTES);
    // A queue's blob files each go whole.
    options.set_enable_blob_gc(topic.spec().values != Values::Queue);
    if topic.spec().compresses {
        options.set_blob_compression_type(DBCompressionType::Lz4);
    }
    // Compaction reads each blob to see its age, and levels are sized by keys alone. So in levels, every few flushes
    // would read the whole table.
    if topic.spec().values != Values::Usual {
        options.set_compaction_style(DBCompactionStyle::Universal);
        options.set_level_zero_file_num_compaction_trigger(ARCHIVE_RUNS);
    }
    if let Some(lifetime) = retention.of(topic) {
        options.set_periodic_compaction_seconds(lifetime.as_secs() / 4);
        let expiring = expiring.clone();
        options.set_compaction_filter("expiry", move |_, _: &[u8], stored: &[u8]| {
            let is_expired = expiring.load(Ordering::Acquire)
                && unexpired(stored, Some(lifetime), crate::clock::for_expiry()).is_none();
            if is_expired { Decision::Remove } else { Decision::Keep }
        });
    }
    options
}

/// The value, and the Unix second of its writing.
pub(super) fn unexpired(stored: &[u8], lifetime: Option<Duration>, now: Timestamp) -> Option<(&[u8], i64)> {
    let (value, written) = stored.split_last_chunk()?;
    let written = i64::from_le_bytes(*written);
    let age = now.as_second().saturating_sub(written);
    lifetime.is_none_or(|lifetime| age <= lifetime.as_secs() as i64).then_some((value, written))
}
