//! A page and its links.
#![no_main]

libfuzzer_sys::fuzz_target!(|html: &[u8]| siftline_tokenize::fuzzing::html(&String::from_utf8_lossy(html)));
