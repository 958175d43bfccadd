//! The doors' parsers take any bytes, and what goes to the next hop cannot end its DATA.
#![no_main]
#![allow(dead_code)]

#[path = "../../../ingest/src/delivery/marking.rs"]
mod marking;
#[path = "../../../ingest/src/doors/milter/syntax.rs"]
mod milter;
#[path = "../../../ingest/src/doors/spamd/syntax.rs"]
mod spamd;

use siftline_header::Header;
use siftline_smtp::syntax as smtp;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = (smtp::command(bytes), smtp::xtext(bytes), milter::parse(bytes), spamd::Request::parse(bytes));
    let mut content = Vec::new();
    let mut wire = Vec::new();
    smtp::Unstuffer::default().feed(bytes, &mut content);
    let header = Header::of(&content);
    let own = marking::OwnFields { names: Vec::new(), server: Some("a".into()) };
    let marked = [&own.marked(&header, &[], Some("[S]"))[..], &content[header.span.end..]].concat();
    assert!(Header::of(&marked).fields().all(|field| !own.has_name(field.name.as_bytes())));
    smtp::stuff(&marked, &mut wire);
    assert!(wire.split(|byte| *byte == b'\n').all(|line| !matches!(line, b"." | b".\r")));
});
