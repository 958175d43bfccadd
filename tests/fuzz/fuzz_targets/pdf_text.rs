//! A PDF's font, its map to Unicode and a page's content, with a form feed between them.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [font, map, content] = input.splitn(3, |byte| *byte == b'\x0c').collect::<Vec<_>>()[..] {
        let page = b"1 0 obj<</Contents 4 0 R/Resources<</Font<</F 2 0 R>>>>>>endobj 2 0 obj";
        let file = [page, font, b"endobj 3 0 obj<<>>stream\n", map, b"endobj 4 0 obj<<>>stream\n", content, b"endobj"];
        siftline_tokenize::fuzzing::pdf(&file.concat());
    }
});
