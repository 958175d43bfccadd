//! S/MIME and uuencode.
#![no_main]

use siftline_tokenize::fuzzing;

libfuzzer_sys::fuzz_target!(|file: &[u8]| match file {
    [0x30, ..] => fuzzing::smime(file),
    _ => fuzzing::uuencode(file),
});
