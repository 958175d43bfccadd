//! A PDF's objects, filters and encryption.
#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| siftline_tokenize::fuzzing::pdf(file));
