//! TNEF and `.msg`.
#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let _ = siftline_outlook::to_mime(file, 1 << 20);
});
