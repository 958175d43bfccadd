//! A message's parts, and the original in SpamAssassin's report.
#![no_main]

libfuzzer_sys::fuzz_target!(|raw: &[u8]| siftline_tokenize::fuzzing::mime(raw));
