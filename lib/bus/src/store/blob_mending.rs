//! Mends a copy of a RocksDB blob file that has lost its end. RocksDB would read none of its values: with the last byte
//! cut from a file of ten, salvage saves none of them without this, and all with it.
//!
//! Such a file ends with a footer: a magic number (4 bytes), a count that reading does not need (8), two times that must
//! be zero (16), and a masked CRC-32C of those (4).

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::log_mending::{CRC, masked};

const MAGIC: [u8; 4] = 2_395_959u32.to_le_bytes();
const FOOTER_BYTES: usize = 32;
const CHECKSUM_AT: usize = 28;

fn checksum(footer: &[u8; FOOTER_BYTES]) -> [u8; 4] {
    masked(CRC.checksum(&footer[..CHECKSUM_AT])).to_le_bytes()
}

/// Where the file has no sound footer, `link` is replaced by a copy that has one. Returns whether it was.
pub(super) fn mend(link: &Path) -> io::Result<bool> {
    let mut original = File::open(link)?;
    let mut footer = [0; FOOTER_BYTES];
    let start = original.metadata()?.len().saturating_sub(FOOTER_BYTES as u64);
    if original.read_exact_at(&mut footer, start).is_ok() && footer[CHECKSUM_AT..] == checksum(&footer) {
        return Ok(false);
    }
    footer.fill(0);
    footer[..MAGIC.len()].copy_from_slice(&MAGIC);
    std::fs::remove_file(link)?;
    let mut copy = File::create_new(link)?;
    io::copy(&mut original, &mut copy)?;
    copy.write_all(&[&footer[..CHECKSUM_AT], &checksum(&footer)].concat())?;
    Ok(true)
}
