//! The same bytes as each kind of content that has a reader: text, HTML, CSS, PDF, RTF and zip.
#![no_main]

const STARTS: [&str; 7] = [
    "Content-Type: text/plain; charset=utf-8\n\n",
    "Content-Type: text/html; charset=utf-8\n\n",
    "Content-Type: text/html; charset=utf-8\n\n<style>",
    "Content-Type: application/pdf\n\n%PDF-1.4\n",
    "Content-Type: application/pdf\n\n%PDF-1.4\n1 0 obj <<>> stream\nBT ",
    "Content-Type: application/rtf\n\n{\\rtf1",
    "Content-Type: application/zip\n\nPK\x03\x04",
];

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    let mut tokenizer = siftline_tokenize::Tokenizer::default();
    for start in STARTS {
        tokenizer.features(&[start.as_bytes(), content, b"\nendstream endobj"].concat());
    }
});
