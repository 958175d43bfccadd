//! The sectors of FAT, exFAT and NTFS.
#![no_main]

libfuzzer_sys::fuzz_target!(|image: &[u8]| siftline_tokenize::fuzzing::disk(image));
