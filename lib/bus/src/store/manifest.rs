//! A store's manifest, in which RocksDB lists the files that are in use.
//!
//! RocksDB takes a manifest that ends early for one that a crash cut short, and deletes the files that the rest named.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::log_mending::{BLOCK_BYTES, Mending, mend_manifest, sound_prefix};

/// The name of the one in use, and its length. They change whenever the store's set of files does.
pub(super) fn state(store: &Path) -> io::Result<(String, u64)> {
    let name = String::from_utf8_lossy(&std::fs::read(store.join("CURRENT"))?).trim().to_owned();
    let length = std::fs::metadata(store.join(&name))?.len();
    Ok((name, length))
}

/// How much of which manifest is whole records.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Extent {
    pub(super) name_hash: u64,
    pub(super) length: u64,
}

impl Extent {
    /// Makes the manifest survive a power cut, and returns how far it has grown from this.
    pub(super) fn renewed(self, store: &Path) -> io::Result<Self> {
        let (name, length) = state(store)?;
        let name_hash = xxh3_64(name.as_bytes());
        if self == (Self { name_hash, length }) {
            return Ok(self);
        }
        let start = if name_hash == self.name_hash { self.length - self.length % BLOCK_BYTES as u64 } else { 0 };
        let mut file = File::open(store.join(name))?;
        let mut rest = Vec::new();
        file.seek(SeekFrom::Start(start))?;
        file.read_to_end(&mut rest)?;
        file.sync_data()?;
        Ok(Self { name_hash, length: start + sound_prefix(&rest) as u64 })
    }

    /// Whether the manifest in `folder` has lost some of this, or ends in a record that was once whole.
    pub(super) fn is_broken_in(self, folder: &Path) -> io::Result<bool> {
        let (name, _) = state(folder)?;
        let mut bytes = std::fs::read(folder.join(&name))?;
        let sound = sound_prefix(&bytes);
        let mut mending = Mending::default();
        if sound < bytes.len() {
            mend_manifest(&mut bytes, &mut mending);
        }
        Ok(mending.corrected_bits > 0 || xxh3_64(name.as_bytes()) == self.name_hash && (sound as u64) < self.length)
    }
}
