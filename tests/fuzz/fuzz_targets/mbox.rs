//! Splitting an mbox ends, and adds nothing. Dovecot's LZ4 is the other format of stored mail that is read here.
#![no_main]

// The ingest crate itself would bring RocksDB with it.
#[path = "../../../ingest/src/sources/mbox.rs"]
mod mbox;

use std::io::{self, Read};

use siftline_compression::Compression;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Some(lz4 @ Compression::DovecotLz4) = Compression::of(file) {
        let _ = lz4.reader(file).and_then(|reader| io::copy(&mut reader.take(1 << 20), &mut io::sink()));
        return;
    }
    let mut mbox = mbox::Mbox::new(file, 1000).unwrap();
    let mut total = 0;
    while let Some(message) = mbox.next_message().unwrap() {
        total += message.len();
    }
    assert!(total <= file.len());
});
