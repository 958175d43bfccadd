//! A transfer encoding's name, a charset's name and a body, with a line end between them.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [transfer, label, body] = input.splitn(3, |byte| *byte == b'\n').collect::<Vec<_>>()[..] {
        let label = str::from_utf8(label).ok().filter(|label| !label.is_empty());
        siftline_tokenize::fuzzing::encodings(transfer, label, body);
    }
});
