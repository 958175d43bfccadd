//! Room that is set aside on the disk. RocksDB must write in order to delete, so on a full disk nothing could be deleted.

use std::fs::File;
use std::path::Path;

use rustix::fs::{FallocateFlags, fallocate, statvfs};

const NAME: &str = "reserve";
/// Opening a store can write out all that its log has, and deleting then writes the rest of a blob file.
const BYTES: u64 = 128 << 20;

/// On the disk that has this path. It is taken to be plenty where the system does not say.
pub(super) fn free_bytes(path: &Path) -> u64 {
    statvfs(path).map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// Sets it aside in a data folder, if that leaves as much again.
pub(crate) fn keep_reserve(data: &Path) {
    let path = data.join(NAME);
    if !path.exists() && free_bytes(data) > 2 * BYTES {
        let made = File::create(&path).and_then(|file| Ok(fallocate(file, FallocateFlags::empty(), 0, BYTES)?));
        made.unwrap_or_else(|cause| tracing::debug!("no room is set aside in {}: {cause}", path.display()));
    }
}

/// Gives it up if the disk is nearly full. Returns whether that is so.
pub fn use_reserve(data: &Path) -> bool {
    let is_full = free_bytes(data) < BYTES;
    if is_full {
        let _ = std::fs::remove_file(data.join(NAME));
    }
    is_full
}
