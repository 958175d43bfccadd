//! RTF, the XML of office files, and calendars.
#![no_main]

use siftline_tokenize::fuzzing;

libfuzzer_sys::fuzz_target!(|file: &[u8]| match file {
    [b'{', ..] => fuzzing::rtf(file),
    [b'<', b'c', ..] => fuzzing::office("sheet1.xml", file),
    [b'<', ..] => fuzzing::office("document.xml", file),
    _ => fuzzing::calendar(file),
});
