//! A copy of all that an embedded store holds, as one file that either transport can take in.
//!
//! The file is a line that names the format, and then [`Entry`]s, each after its length (4 bytes, little-endian). The
//! last is the checksum of those before it.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, DecodeError, Record, Topic};
use xxhash_rust::xxh3::Xxh3;

use crate::embedded::{checkpoint_path, store_path};
use crate::store::{Store, Table, create_private_folder};
use crate::{Error, Link, Retention};

const START: &[u8; 16] = b"siftline backup\n";

#[derive(Serialize, Deserialize)]
enum Entry {
    /// The table is named, so that adding a topic changes no file.
    Value {
        table: String,
        key: Bytes,
        value: Bytes,
        written: i64,
    },
    End {
        checksum: u64,
    },
}

impl Binary for Entry {
    const KIND: &'static str = "a backup";
}

/// Whether a data folder has a store in it.
pub fn is_stored(data: &Path) -> bool {
    store_path(data).join("CURRENT").exists()
}

/// Copies the store behind `link`, which is in `data`, as it is at one moment. Returns how many values it had.
pub fn write(link: &Link, data: &Path, retention: &Retention, output: impl Write) -> Result<u64, Error> {
    let number = fastrand::u64(..);
    let path = checkpoint_path(&store_path(data), number);
    let written = link.checkpoint(number).and_then(|()| {
        let store = Store::snapshot(&path, &Topic::ALL, retention)?;
        write_store(&store.ok_or_else(|| Error::io("read", &path)(io::ErrorKind::NotFound.into()))?, output)
    });
    let _ = std::fs::remove_dir_all(&path);
    written
}

fn write_store(store: &Store, mut output: impl Write) -> Result<u64, Error> {
    let failed = |cause: io::Error| Error::Io { action: "write the backup".into(), cause: cause.to_string() };
    output.write_all(START).map_err(failed)?;
    let mut hasher = Xxh3::new();
    let mut count = 0;
    let mut add = |bytes: &[u8]| {
        output.write_all(&(bytes.len() as u32).to_le_bytes()).and_then(|()| output.write_all(bytes)).map_err(failed)
    };
    for table in Table::embedded() {
        store.scan_with_times(table, b"", usize::MAX, crate::clock::for_expiry(), |key, value, written| {
            let [key, value] = [key, value].map(Bytes::copy_from_slice);
            let bytes = Entry::Value { table: table.to_string(), key, value, written }.encode();
            hasher.update(&bytes);
            count += 1;
            add(&bytes)
        })?;
    }
    add(&Entry::End { checksum: hasher.digest() }.encode())?;
    output.flush().map_err(failed).map(|()| count)
}

/// Visits each value, with when it was written, and returns how many there were. Damage may show only at the end.
pub(crate) fn read(
    file: &Path,
    mut visit: impl FnMut(Table, Record, Timestamp) -> Result<(), Error>,
) -> Result<u64, Error> {
    let fault = |cause: &str| Error::Io { action: format!("restore {}", file.display()), cause: cause.to_owned() };
    let mut input = BufReader::new(File::open(file).map_err(Error::io("read", file))?);
    let mut take = |length: usize| {
        let mut bytes = Vec::new();
        input.by_ref().take(length as u64).read_to_end(&mut bytes).map_err(Error::io("read", file))?;
        Ok::<_, Error>(Some(bytes).filter(|bytes| bytes.len() == length))
    };
    if take(START.len())?.as_deref() != Some(START) {
        return Err(fault("it is not a backup that Siftline made"));
    }
    let mut hasher = Xxh3::new();
    let mut count = 0;
    let short = || fault("it is cut short");
    loop {
        let length = take(4)?.ok_or_else(short)?.iter().rfold(0, |length, byte| length << 8 | usize::from(*byte));
        let bytes = take(length)?.ok_or_else(short)?;
        match Entry::decode(&bytes) {
            Ok(Entry::Value { table, key, value, written }) => {
                let table = Table::named(&table).ok_or_else(|| fault("it is damaged, or is from a newer Siftline"))?;
                visit(
                    table,
                    Record { key, value, ..Record::default() },
                    Timestamp::from_second(written).unwrap_or_default(),
                )?;
            }
            Ok(Entry::End { checksum }) if checksum == hasher.digest() => return Ok(count),
            Err(newer @ DecodeError::Newer { .. }) => return Err(newer.into()),
            _ => return Err(fault("it is damaged")),
        }
        hasher.update(&bytes);
        count += 1;
    }
}

/// Makes a store in `data`, which must have none. It appears whole or not at all. Returns how many values it has.
pub fn restore(file: &Path, data: &Path, retention: &Retention) -> Result<u64, Error> {
    if is_stored(data) {
        return Err(Error::Setting(format!("{} already has a store: restore into a new folder", data.display())));
    }
    create_private_folder(data)?;
    let partial =
        tempfile::Builder::new().prefix("restoring-").tempdir_in(data).map_err(Error::io("write to", data))?;
    let store = Store::open(&store_path(partial.path()), &Table::embedded(), retention)?;
    let count = read(file, |table, record, time| {
        let mut write = store.write();
        write.put(table, &record.key, &record.value, time);
        write.commit()
    })?;
    store.migrate_again()?;
    store.sync()?;
    drop(store);
    std::fs::rename(store_path(partial.path()), store_path(data)).map_err(Error::io("write to", data))?;
    Ok(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn backup_of_one_value(folder: &Path) -> Vec<u8> {
        let store = Store::open(folder, &Table::embedded(), &Retention::default()).unwrap();
        let mut write = store.write();
        let mut bytes = Vec::new();
        write.put(Table { topic: Topic::Model, partition: 3 }, b"k", b"v", Timestamp::constant(2, 0));
        write.commit().unwrap();
        assert_eq!(write_store(&store, &mut bytes).unwrap(), 1);
        bytes
    }

    #[test]
    fn golden_bytes() {
        let bytes = backup_of_one_value(tempfile::tempdir().unwrap().path());
        let value = b"\x01\0\0\0\0\x07\0\0\0\0\0\0\0model-3\x01\0\0\0\0\0\0\0k\x01\0\0\0\0\0\0\0v\x02\0\0\0\0\0\0\0";
        let checksum = xxhash_rust::xxh3::xxh3_64(value).to_le_bytes();
        assert_eq!(
            bytes,
            [&b"siftline backup\n\x2e\0\0\0"[..], value, b"\x0d\0\0\0\x01\x01\0\0\0", &checksum].concat()
        );
    }

    #[test]
    fn every_cut_and_every_changed_byte_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let whole = backup_of_one_value(folder.path());
        let file = folder.path().join("backup");
        let is_read = |bytes: &[u8]| {
            std::fs::write(&file, bytes).unwrap();
            read(&file, |_, _, _| Ok(())).is_ok()
        };
        assert!(is_read(&whole));
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 4;
            assert!(!is_read(&whole[..at]) && !is_read(&changed), "{at}");
        }
    }
}
