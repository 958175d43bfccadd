//! A header: its fields, encoded words, mailboxes and `Received`, and the verdicts of other filters.
#![no_main]

use siftline_old_filter::Config;
use siftline_records::received;

libfuzzer_sys::fuzz_target!(|raw: &[u8]| {
    let fields = siftline_tokenize::fuzzing::fields(raw);
    for (_, value) in fields.iter().filter(|(name, _)| *name == "Received") {
        let _ = (received::client(value), received::is_of_a_wrapper(value));
        let _ = (received::exim_protocol(value), received::exim_helo(value));
    }
    let mut old_filter = Config::default();
    if raw.starts_with(b"X-A:") {
        old_filter = Config { field: "X-A".into(), score_after: "s=".into(), threshold: 5.0, ..old_filter };
    }
    let _ = old_filter.read(&fields, &Default::default());
});
