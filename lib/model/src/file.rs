//! A model as a file: a line that names the format, the checksum, and then each page after its length.
//!
//! The checksum has 8 bytes and a length has 4, both little-endian. Equal models make equal files.

use std::io::{Read, Write};

use bytes::Bytes;
use siftline_records::DecodeError;
use xxhash_rust::xxh3::Xxh3;

use crate::cells::{PAGE_CELLS, SHARDS};
use crate::{Error, Model, Totals};

const START: &[u8; 15] = b"siftline model\n";
const MAX_PAGE_BYTES: u32 = PAGE_CELLS as u32 * 9;

impl Model {
    /// Covers all that scoring and further training depend on.
    pub fn checksum(&self) -> u64 {
        let mut hasher = Xxh3::new();
        hasher.update(bytemuck::cast_slice(self.cells.all()));
        hasher.update(bytemuck::cast_slice(&self.totals.messages));
        hasher.update(&self.totals.lessons.to_le_bytes());
        hasher.digest()
    }

    /// Records that make an empty model equal to this one.
    pub fn exported_pages(&self) -> impl Iterator<Item = Bytes> {
        (0..SHARDS)
            .flat_map(|shard| self.pages(shard, Totals { revision: 1, generation: 0, changed: 0, ..self.totals }))
    }

    pub fn export(&self, mut output: impl Write) -> std::io::Result<()> {
        output.write_all(START)?;
        output.write_all(&self.checksum().to_le_bytes())?;
        for page in self.exported_pages() {
            output.write_all(&(page.len() as u32).to_le_bytes())?;
            output.write_all(&page)?;
        }
        output.flush()
    }

    pub fn import(mut input: impl Read) -> Result<Self, Error> {
        let mut read = |length: usize, fault: &str| {
            let mut bytes = Vec::new();
            input.by_ref().take(length as u64).read_to_end(&mut bytes)?;
            if bytes.len() == length { Ok(bytes) } else { Err(Error::File(fault.to_owned())) }
        };
        const FOREIGN: &str = "it is not a model that Siftline exported";
        const SHORT: &str = "it is cut short";
        if read(START.len(), FOREIGN)? != START {
            return Err(Error::File(FOREIGN.into()));
        }
        let checksum = read(8, SHORT)?;
        let mut model = Self::default();
        while model.revision() == 0 {
            let length = read(4, SHORT)?.iter().rfold(0, |length, byte| length << 8 | u32::from(*byte));
            match model.apply(&read(length.min(MAX_PAGE_BYTES) as usize, SHORT)?) {
                Err(Error::Decode(DecodeError::Malformed { cause, .. })) => return Err(Error::File(cause)),
                result => result?,
            }
        }
        if checksum == model.checksum().to_le_bytes() { Ok(model) } else { Err(Error::File("it is damaged".into())) }
    }
}
