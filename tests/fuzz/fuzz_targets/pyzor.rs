//! Pyzor's digest of a message.
#![no_main]

libfuzzer_sys::fuzz_target!(|raw: &[u8]| {
    let _ = siftline_pyzor::Digest::of(raw);
});
