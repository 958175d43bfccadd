//! The same bytes as each kind of content that has a reader: text, HTML, CSS, PDF, RTF and zip. The checks of
//! content are made too.
#![no_main]

use std::sync::{Arc, LazyLock};

use siftline_records::{Mail, MessageId, Scan};
use siftline_tokenize::content::{Checks, Config};

static CHECKS: LazyLock<Arc<Checks>> = LazyLock::new(|| {
    let rules = concat!(env!("CARGO_MANIFEST_DIR"), "/rules.toml").into();
    Config { rules, scripts: vec!["Latin".into()], ..Config::default() }.open().unwrap()
});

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
    let mut tokenizer = siftline_tokenize::Tokenizer::with(CHECKS.clone());
    for start in STARTS {
        let raw = [start.as_bytes(), content, b"\nendstream endobj"].concat();
        let mail = Mail::new(MessageId::random(), Default::default(), Default::default(), raw.into());
        tokenizer.tokenize_to_score(mail, Scan::Off);
    }
});
