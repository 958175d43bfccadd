//! BMP, a PDF's samples, and the finder of QR codes.
#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| siftline_tokenize::fuzzing::picture(file));
