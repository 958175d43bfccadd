//! Other filters' languages. The first byte chooses UCL, a Perl pattern or Perl's statements.
#![no_main]
#![allow(dead_code)]

// The import crate itself would bring RocksDB with it.
#[path = "../../../import/src/perl.rs"]
mod perl;
#[path = "../../../import/src/source.rs"]
mod source;
#[path = "../../../import/src/amavis/statements.rs"]
mod statements;
#[path = "../../../import/src/rspamd/ucl.rs"]
mod ucl;

libfuzzer_sys::fuzz_target!(|input: &str| match input.split_at_checked(1) {
    Some(("u", text)) => _ = ucl::parse(text, source::Line::first_of("a".as_ref())),
    Some(("p", text)) => _ = perl::split(text).and_then(|(pattern, flags)| perl::translated(pattern, flags)),
    Some(("s", text)) => _ = statements::split(text),
    _ => {}
});
