//! The tag before the subject of marked mail.

use base64::prelude::*;

/// So many bytes make an encoded word of RFC 2047's longest.
const MAX_WORD_BYTES: usize = 45;

fn encoded(mut text: &str) -> String {
    let mut words = Vec::new();
    while !text.is_empty() {
        let (word, rest) = text.split_at(text.floor_char_boundary(MAX_WORD_BYTES));
        words.push(format!("=?UTF-8?B?{}?=", BASE64_STANDARD.encode(word)));
        text = rest;
    }
    words.join(" ")
}

/// A subject's value with the tag in front, unless it is there already.
pub(crate) fn tagged(value: &[u8], tag: &str) -> Vec<u8> {
    let subject = value.trim_ascii_start();
    // A reader drops the blank between two encoded words, so there it must be inside the first.
    let [alone, before_word] =
        if tag.is_ascii() { [tag.to_owned(), tag.to_owned()] } else { [encoded(tag), encoded(&format!("{tag} "))] };
    if [tag, &alone, &before_word].iter().any(|spelling| subject.starts_with(spelling.as_bytes())) {
        return value.to_vec();
    }
    let gap = if value.first().is_none_or(u8::is_ascii_whitespace) { "" } else { " " };
    [b" ", if subject.starts_with(b"=?") { before_word } else { alone }.as_bytes(), gap.as_bytes(), value].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_in_any_script_reads_back_and_is_added_once() {
        let long = "迷惑".repeat(20);
        for (tag, value) in [("[СПАМ]", " café"), ("[СПАМ]", "=?utf-8?q?caf=C3=A9?="), (&long, " café")] {
            let once = tagged(value.as_bytes(), tag);
            let field = [b"Subject:", &once[..], b"\r\n\r\n"].concat();
            let message = mail_parser::MessageParser::default().parse_headers(&field).unwrap();
            assert_eq!(message.subject().unwrap(), format!("{tag} café"));
            assert_eq!(tagged(&once, tag), once);
        }
    }
}
