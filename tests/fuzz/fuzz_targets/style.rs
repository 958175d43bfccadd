//! A style sheet, and the declarations in it.
#![no_main]
#![allow(dead_code)]

#[path = "../../../tokenize/src/html/style.rs"]
mod style;

libfuzzer_sys::fuzz_target!(|css: &[u8]| {
    let mut sheet = style::Sheet::default();
    sheet.add(&css.to_ascii_lowercase());
    std::hint::black_box(sheet.style(b'.', b"a b").within(sheet.style(b'#', b"c")).hides_text());
});
