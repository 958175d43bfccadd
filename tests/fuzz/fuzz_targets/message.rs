//! Any bytes are a message: header fields, MIME, transfer encodings and charsets.
#![no_main]

libfuzzer_sys::fuzz_target!(|raw: &[u8]| {
    let mut tokenizer = siftline_tokenize::Tokenizer::default();
    let _ = tokenizer.read_report(raw, "a@b.example".parse().ok(), "spam".parse().ok(), Default::default());
    let sample = tokenizer.sample(raw);
    assert!(sample.features.tokens.iter().all(|view| view.is_sorted_by(|a, b| a < b)));
});
