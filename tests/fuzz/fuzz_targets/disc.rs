//! ISO 9660 and UDF. An image is nearly all zeros, so the input is only its other pieces: each is 16 bytes, after
//! its number in two bytes, little-endian.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut image = vec![[0; 16]; 1 << 16];
    for [low, high, piece @ ..] in input.as_chunks::<18>().0 {
        image[usize::from(u16::from_le_bytes([*low, *high]))] = *piece;
    }
    siftline_tokenize::fuzzing::disc(image.as_flattened());
});
