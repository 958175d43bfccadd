//! A `.msg` file (MS-OXMSG): a compound file with a stream for each property.

use std::io::{Cursor, Read};
use std::path::Path;

use cfb::CompoundFile;

use crate::item::{Attachment, Item, Properties};

const SIGNATURE: &[u8] = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1";
const STREAM_PREFIX: &str = "__substg1.0_";
const FIXED_PROPERTIES: &str = "__properties_version1.0";
const ATTACHED_ITEM: &str = "__substg1.0_3701000D";
const MAX_DEPTH: usize = 10;
const MAX_STREAMS: usize = 50_000;

/// The bytes before the first of the fixed-size properties.
const FILE_HEADER_BYTES: usize = 32;
const ATTACHED_ITEM_HEADER_BYTES: usize = 24;
const OTHER_HEADER_BYTES: usize = 8;

fn open(bytes: &[u8]) -> Option<CompoundFile<Cursor<&[u8]>>> {
    let file = bytes.starts_with(SIGNATURE).then(|| CompoundFile::open(Cursor::new(bytes)).ok())??;
    let has_properties = file.read_root_storage().any(|entry| has_prefix(entry.name(), STREAM_PREFIX));
    has_properties.then_some(file)
}

/// Old Word and Excel files are compound files too.
pub fn is_msg(bytes: &[u8]) -> bool {
    open(bytes).is_some()
}

fn has_prefix(name: &str, prefix: &str) -> bool {
    name.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

/// Also returns whether all of it was read.
pub(crate) fn read(bytes: &[u8], limit: usize) -> Option<(Item, bool)> {
    let mut reader = Reader { file: open(bytes)?, bytes_left: limit, streams_left: MAX_STREAMS, is_whole: true };
    let item = reader.item(Path::new("/"), 0);
    Some((item, reader.is_whole))
}

struct Reader<'a> {
    file: CompoundFile<Cursor<&'a [u8]>>,
    bytes_left: usize,
    streams_left: usize,
    is_whole: bool,
}

impl Reader<'_> {
    fn entries(&self, storage: &Path) -> Vec<cfb::Entry> {
        self.file.read_storage(storage).into_iter().flatten().collect()
    }

    fn item(&mut self, storage: &Path, depth: usize) -> Item {
        let header_bytes = if depth == 0 { FILE_HEADER_BYTES } else { ATTACHED_ITEM_HEADER_BYTES };
        let mut item = Item { properties: self.properties(storage, header_bytes), ..Item::default() };
        for entry in self.entries(storage).into_iter().filter(cfb::Entry::is_storage) {
            if has_prefix(entry.name(), "__recip_") {
                item.recipients.push(self.properties(entry.path(), OTHER_HEADER_BYTES));
            } else if has_prefix(entry.name(), "__attach_") {
                item.attachments.push(self.attachment(entry.path(), depth));
            }
        }
        item
    }

    fn attachment(&mut self, storage: &Path, depth: usize) -> Attachment {
        let inner = storage.join(ATTACHED_ITEM);
        let has_item = self.file.is_storage(&inner);
        self.is_whole &= !has_item || depth < MAX_DEPTH;
        Attachment {
            properties: self.properties(storage, OTHER_HEADER_BYTES),
            item: (has_item && depth < MAX_DEPTH).then(|| self.item(&inner, depth + 1)),
        }
    }

    fn properties(&mut self, storage: &Path, header_bytes: usize) -> Properties {
        let mut properties = Properties::default();
        let fixed = self.stream(&storage.join(FIXED_PROPERTIES)).unwrap_or_default();
        for entry in fixed.get(header_bytes..).unwrap_or_default().as_chunks::<16>().0 {
            let kind = u16::from_le_bytes([entry[0], entry[1]]);
            // Whole numbers and times. The entry of any other type has only the size of its stream.
            if matches!(kind, 0x0003 | 0x0040) {
                properties.set(u16::from_le_bytes([entry[2], entry[3]]), kind, entry[8..].to_vec());
            }
        }
        for entry in self.entries(storage).into_iter().filter(cfb::Entry::is_stream) {
            let digits = entry.name().get(STREAM_PREFIX.len()..).filter(|_| has_prefix(entry.name(), STREAM_PREFIX));
            if let Some(tag) = digits.and_then(|digits| u32::from_str_radix(digits, 16).ok())
                && let Some(value) = self.stream(entry.path())
            {
                properties.set((tag >> 16) as u16, tag as u16, value);
            }
        }
        properties
    }

    fn stream(&mut self, path: &Path) -> Option<Vec<u8>> {
        let Some(streams_left) = self.streams_left.checked_sub(1) else {
            self.is_whole = false;
            return None;
        };
        self.streams_left = streams_left;
        let stream = self.file.open_stream(path).ok()?;
        let length = stream.len();
        let mut value = Vec::new();
        let _ = stream.take(self.bytes_left as u64).read_to_end(&mut value);
        self.bytes_left -= value.len();
        self.is_whole &= value.len() as u64 == length;
        Some(value)
    }
}
