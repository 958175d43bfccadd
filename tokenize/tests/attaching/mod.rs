//! Sends a file as an attachment, and says what is made of it.

use std::io::{Cursor, Write};

use base64::prelude::*;
use siftline_records::{Envelope, Mail, MessageId, Scan};
use siftline_tokenize::Tokenizer;
use siftline_tokenize::content::Config;

pub(crate) const PROGRAM: &[u8] = b"MZ\x90\0\x03\0\0\0";

pub(crate) fn attached(name: &str, content: &[u8]) -> Vec<u8> {
    let fields = format!("Content-Type: application/octet-stream; name=\"{name}\"\nContent-Transfer-Encoding: base64");
    format!("From: ann@example.org\nSubject: Papers\n{fields}\n\n{}\n", BASE64_STANDARD.encode(content)).into()
}

/// Each as `NAME: DETAIL`.
pub(crate) fn findings(raw: &[u8]) -> String {
    let mail = Mail::new(MessageId::random(), Default::default(), Envelope::default(), raw.to_vec().into());
    let found = Tokenizer::with(Config::default().open().unwrap()).tokenize(mail, Scan::Off).screening.findings;
    found.iter().map(|finding| format!("{}: {}", finding.name, finding.detail)).collect()
}

pub(crate) fn tokens(raw: &[u8]) -> Vec<String> {
    Tokenizer::default().tokens(raw).into_iter().map(|token| token.text).collect()
}

pub(crate) fn zip(name: &str, content: &[u8]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(content).unwrap();
    archive.finish().unwrap().into_inner()
}
