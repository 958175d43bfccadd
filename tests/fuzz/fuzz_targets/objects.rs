//! The files in OneNote, in OLE objects, and in a zip whose directory leaves them out.
#![no_main]

use siftline_tokenize::fuzzing;

libfuzzer_sys::fuzz_target!(|file: &[u8]| match file {
    [b'P', ..] => fuzzing::zip(file),
    [0xe4, ..] => fuzzing::onenote(file),
    [0xd0, ..] => fuzzing::compound_file(file),
    _ => fuzzing::ole_object(file),
});
