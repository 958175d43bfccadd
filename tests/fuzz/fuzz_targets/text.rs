//! Folding, words, and the links among them.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &[u8]| siftline_tokenize::fuzzing::text(&String::from_utf8_lossy(text)));
