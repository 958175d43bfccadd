//! Any bytes are a message, and its features are sorted. This reaches what lies between the parsers.
#![no_main]

use std::sync::{Arc, LazyLock};

use siftline_records::{Mail, MessageId, Scan};
use siftline_tokenize::content::{Checks, Config};
use siftline_tokenize::report::Report;

static CHECKS: LazyLock<Arc<Checks>> = LazyLock::new(|| {
    let rules = concat!(env!("CARGO_MANIFEST_DIR"), "/rules.toml").into();
    Config { rules, scripts: vec!["Latin".into()], ..Config::default() }.open().unwrap()
});

libfuzzer_sys::fuzz_target!(|raw: &[u8]| {
    let mut tokenizer = siftline_tokenize::Tokenizer::with(CHECKS.clone());
    if raw.starts_with(b"To: spam@") {
        let (user, statement) = ("a@b.example".parse().ok(), "spam".parse().ok());
        let _ = tokenizer.read_report(raw, &Report { user, statement, time: Default::default(), must_forward: false });
    } else {
        let mail = Mail::new(MessageId::derived(b""), Default::default(), Default::default(), raw.to_vec().into());
        let features = tokenizer.tokenize(mail, Scan::Off).sample.features;
        assert!(features.tokens.iter().all(|view| view.is_sorted_by(|a, b| a < b)));
    }
});
