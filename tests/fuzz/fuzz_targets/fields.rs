//! A header: its fields, encoded words, mailboxes and `Received`, and the verdicts of other filters.
#![no_main]

use siftline_header::{Received, mailbox};
use siftline_old_filter::Config;

libfuzzer_sys::fuzz_target!(|raw: &[u8]| {
    let fields = siftline_tokenize::fuzzing::fields(raw);
    for (name, value) in &fields {
        let text = String::from_utf8_lossy(value);
        if *name == "Received" {
            let hop = Received::parse(&text);
            let _ = (hop.client(), hop.helo(), hop.account(), hop.has_signed_in(), hop.hides_session());
        } else if *name == "To" {
            let _ = (mailbox::addresses(value).count(), mailbox::of_path(&text));
        }
    }
    let mut old_filter = Config::default();
    if raw.starts_with(b"X-A:") {
        old_filter = Config { field: "X-A".into(), score_after: "s=".into(), threshold: 5.0, ..old_filter };
    }
    let _ = old_filter.read(&fields, &Default::default());
});
