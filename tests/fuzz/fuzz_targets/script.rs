//! A script's strings, and their encodings.
#![no_main]

libfuzzer_sys::fuzz_target!(|script: &[u8]| siftline_tokenize::fuzzing::script(script));
