//! The file `SYNCED` in a store: how many writes, and how much of the manifest, were last known to be on disk, and in
//! which life of the machine.
//!
//! RocksDB takes a log that ends early for one that a crash cut short. The mark tells that from a loss.

use std::os::unix::fs::FileExt;
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::manifest::Extent;
use crate::clock::BOOT;

const NAME: &str = "SYNCED";

#[derive(Clone, Copy, PartialEq)]
pub(super) struct SyncMark {
    /// RocksDB's number for the last write.
    pub(super) sequence: u64,
    pub(super) manifest: Extent,
    boot: u64,
}

impl SyncMark {
    pub(super) fn new(sequence: u64, manifest: Extent) -> Self {
        Self { sequence, manifest, boot: *BOOT }
    }

    /// None if there is none, or if it is damaged itself.
    pub(super) fn read(store: &Path) -> Option<Self> {
        let bytes = std::fs::read(store.join(NAME)).ok()?;
        let words: [[u8; 8]; 5] = bytes.as_chunks().0.try_into().ok()?;
        let [sequence, boot, name_hash, length, checksum] = words.map(u64::from_le_bytes);
        (checksum == xxh3_64(&bytes[..32])).then_some(Self { sequence, manifest: Extent { name_hash, length }, boot })
    }

    /// It is not synced itself, since an older mark is still true.
    pub(super) fn write(self, store: &Path) -> std::io::Result<()> {
        let Self { sequence, manifest: Extent { name_hash, length }, boot } = self;
        let mut bytes = [sequence, boot, name_hash, length].map(u64::to_le_bytes).concat();
        bytes.extend(xxh3_64(&bytes).to_le_bytes());
        std::fs::File::options()
            .create(true)
            .write(true)
            .truncate(false)
            .open(store.join(NAME))?
            .write_all_at(&bytes, 0)
    }

    /// If so, a power cut may have left anything after the last synced write.
    pub(super) fn is_from_an_earlier_boot(self) -> bool {
        self.boot != *BOOT
    }
}
