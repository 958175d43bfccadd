//! Splitting an mbox ends, and adds nothing.
#![no_main]

// The ingest crate itself would bring RocksDB with it.
#[path = "../../../ingest/src/sources/mbox.rs"]
mod mbox;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let mut mbox = mbox::Mbox::new(file, 1000).unwrap();
    let mut total = 0;
    while let Some(message) = mbox.next_message().unwrap() {
        total += message.len();
    }
    assert!(total <= file.len());
});
