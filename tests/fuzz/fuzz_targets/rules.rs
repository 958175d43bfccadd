//! A rule's pattern with a text on the lines after it, or else a rule that is made of others.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| match input.split_once('\n') {
    Some((pattern, text)) => siftline_tokenize::fuzzing::pattern(pattern, text.as_bytes()),
    None => _ = siftline_tokenize::content::Meta::parse(input).map(|meta| meta.value(|name| name as f64)),
});
