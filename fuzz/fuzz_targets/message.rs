//! Any bytes are a message: header fields, MIME, transfer encodings and charsets.
#![no_main]

libfuzzer_sys::fuzz_target!(|raw: &[u8]| {
    let sample = siftline_tokenize::Tokenizer::default().sample(raw);
    assert!(sample.features.tokens.iter().all(|view| view.is_sorted_by(|a, b| a < b)));
});
