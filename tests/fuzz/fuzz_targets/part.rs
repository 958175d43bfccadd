//! The same bytes as each kind of content that has a reader: text, HTML, CSS and the attachments' formats. The checks
//! of content are made too.
#![no_main]

use std::sync::{Arc, LazyLock};

use siftline_records::{Mail, MessageId, Scan};
use siftline_tokenize::content::{Checks, Config};

static CHECKS: LazyLock<Arc<Checks>> = LazyLock::new(|| {
    let rules = concat!(env!("CARGO_MANIFEST_DIR"), "/rules.toml").into();
    Config { rules, scripts: vec!["Latin".into()], ..Config::default() }.open().unwrap()
});

const STARTS: [&[u8]; 13] = [
    b"Content-Type: text/plain; charset=utf-8\n\n",
    b"Content-Type: text/html; charset=utf-8\n\n",
    b"Content-Type: text/html; charset=utf-8\n\n<style>",
    b"Content-Type: application/pdf\n\n%PDF-1.4\n",
    b"Content-Type: application/pdf\n\n%PDF-1.4\n1 0 obj <<>> stream\nBT ",
    b"Content-Type: application/rtf\n\n{\\rtf1",
    b"Content-Type: application/zip\n\nPK\x03\x04",
    b"Content-Type: application/octet-stream\n\n",
    b"Content-Type: text/calendar\n\nBEGIN:VCALENDAR\n",
    b"Content-Type: application/ms-tnef\n\n\x78\x9f\x3e\x22",
    b"Content-Type: application/pkcs7-mime\n\n\x30\x80\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02\xa0\x80\x30\x80",
    b"Content-Type: application/octet-stream\n\nconectix",
    b"Content-Type: text/plain\n\nbegin 644 a\n",
];

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    let mut tokenizer = siftline_tokenize::Tokenizer::with(CHECKS.clone());
    for start in STARTS {
        let raw = [start, content, b"\nendstream endobj"].concat();
        let mail = Mail::new(MessageId::random(), Default::default(), Default::default(), raw.into());
        tokenizer.tokenize_to_score(mail, Scan::Off);
    }
    // A disc's descriptors come after 32 KiB, and UDF's anchor after 512. The content serves as every sector.
    let mut sectors = content.to_vec();
    sectors.resize(content.len().next_multiple_of(2048), 0);
    let mut image: Vec<_> = sectors.into_iter().cycle().take(260 * 2048).collect();
    image.splice(image.len().min(32_769)..image.len().min(32_774), *b"CD001");
    tokenizer.features(&[b"Content-Type: application/octet-stream\n\n", &image[..]].concat());
});
