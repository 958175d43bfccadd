//! The tag that Siftline puts before the subject of marked mail.

use base64::prelude::*;

use crate::encoded_words;
use crate::field::first_line;

/// An encoded word of so many bytes fits RFC 2047's line, after the field's name.
const MAX_WORD_BYTES: usize = 39;
/// Of a line, and of one with an encoded word in it.
const MAX_LINE_BYTES: usize = 998;
const MAX_ENCODED_LINE_BYTES: usize = 76;
/// Enough of a subject to have any tag in it, however that is encoded.
const MAX_DECODED_BYTES: usize = 4096;

fn encoded(mut text: &str) -> Vec<String> {
    let mut words = Vec::new();
    while !text.is_empty() {
        let (word, rest) = text.split_at(text.floor_char_boundary(MAX_WORD_BYTES));
        words.push(format!("=?UTF-8?B?{}?=", BASE64_STANDARD.encode(word)));
        text = rest;
    }
    words
}

/// A subject's value with the tag in front, unless it is there already. Only a line that would be too long is folded.
pub fn tagged(value: &[u8], tag: &str, line_end: &str) -> Vec<u8> {
    let subject = value.trim_ascii_start();
    if encoded_words::decode(&subject[..subject.len().min(MAX_DECODED_BYTES)], None).trim_start().starts_with(tag) {
        return value.to_vec();
    }
    let words = match (tag.is_ascii(), subject.starts_with(b"=?")) {
        (true, _) => vec![tag.to_owned()],
        (false, false) => encoded(tag),
        // A reader drops the blank between two encoded words, so there it must be inside the first.
        (false, true) => encoded(&format!("{tag} ")),
    };
    let mut start = format!(" {}", words.join(&format!("{line_end} ")));
    let rest = first_line(value).trim_ascii_end();
    let is_encoded = !tag.is_ascii() || memchr::memmem::find(rest, b"=?").is_some();
    let length = "Subject: ".len() + words.last().map_or(0, String::len) + 1 + rest.len();
    if length > if is_encoded { MAX_ENCODED_LINE_BYTES } else { MAX_LINE_BYTES } && !rest.is_empty() {
        start += line_end;
    }
    if value.first().is_some_and(|first| !first.is_ascii_whitespace()) {
        start += " ";
    }
    [start.as_bytes(), value].concat()
}

/// A subject's value as it was before [`tagged`] put one of these tags in front.
pub fn untagged<'a>(value: &'a [u8], tags: &[String]) -> &'a [u8] {
    let without = |words: &[String]| {
        words.iter().try_fold(value, |rest, word| {
            let rest = rest.trim_ascii_start().strip_prefix(word.as_bytes())?;
            rest.first().is_none_or(u8::is_ascii_whitespace).then_some(rest)
        })
    };
    let is_encoded = value.trim_ascii_start().starts_with(b"=?UTF-8?B?");
    let without_tag = |tag: &String| {
        let in_words = || without(&encoded(tag)).or_else(|| without(&encoded(&format!("{tag} "))));
        if is_encoded { in_words() } else { without(std::slice::from_ref(tag)) }
    };
    tags.iter().filter_map(without_tag).min_by_key(|rest| rest.len()).unwrap_or(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_in_any_script_reads_back_is_added_once_and_comes_off_again() {
        let long_tag = "迷惑".repeat(20);
        let long_word = format!(" =?utf-8?q?{}?=", "a".repeat(55));
        let long_line = format!(" {}", "a".repeat(989));
        for tag in ["[Werbung]", "[СПАМ]", &long_tag] {
            for value in [" café", "=?utf-8?q?caf=C3=A9?=", &long_word, &long_line] {
                let once = tagged(value.as_bytes(), tag, "\r\n");
                let field = [b"Subject:", &once[..], b"\r\n\r\n"].concat();
                let message = mail_parser::MessageParser::default().parse_headers(&field).unwrap();
                let subject = encoded_words::decode(value.as_bytes(), None);
                assert_eq!(message.subject().unwrap(), format!("{tag} {subject}"));
                let most = |line: &str| if line.contains("=?") { MAX_ENCODED_LINE_BYTES } else { MAX_LINE_BYTES };
                assert!(str::from_utf8(&field).unwrap().lines().all(|line| line.len() <= most(line)), "{tag} {value}");
                assert_eq!(tagged(&once, tag, "\r\n"), once);
                assert_eq!(untagged(&once, &[tag.into()]).trim_ascii(), value.trim().as_bytes());
            }
        }
        let inside = b" =?utf-8?q?=5BWerbung=5D_caf=C3=A9?=";
        assert_eq!(tagged(inside, "[Werbung]", "\n"), inside);
    }
}
