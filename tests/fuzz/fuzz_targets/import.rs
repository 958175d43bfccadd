//! Other filters' languages. The first byte chooses a Perl pattern, one of Rspamd's, or Perl's statements.
#![no_main]
#![allow(dead_code)]

// The import crate itself would bring RocksDB with it.
#[path = "../../../import/src/perl.rs"]
mod perl;
#[path = "../../../import/src/amavis/statements.rs"]
mod statements;

libfuzzer_sys::fuzz_target!(|input: &str| match input.split_at_checked(1) {
    Some(("u", text)) => _ = perl::translated(text, "", perl::Dialect { is_unicode: true, anchors_at_sign: true }),
    Some(("p", text)) =>
        _ = perl::split(text).and_then(|(pattern, flags)| perl::translated(pattern, flags, <_>::default())),
    Some(("s", text)) => _ = statements::split(text),
    _ => {}
});
