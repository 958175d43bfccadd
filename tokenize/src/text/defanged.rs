//! Links that are written so that only a person can follow them, as `hxxp://example[.]net` is.

use std::borrow::Cow;
use std::sync::LazyLock;

use memchr::memmem;

use super::hosts::is_bare_host;
use super::marks::Marks;

/// Between a pair of brackets.
const MAX_INNER_BYTES: usize = 5;
const SPELT_DOT: &str = " dot ";

/// One of these is in any text that is changed.
static SIGNS: LazyLock<Marks> = LazyLock::new(|| {
    Marks::new(&["hxxp", "[.]", "(.)", "{.}", "[ . ", "( . ", "[:]", "[:/", "dot]", "dot)", "dot}", " dot "])
});

fn is_in_label(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '-'
}

/// `text` is in lower case. It is borrowed if it has no such link.
pub(crate) fn restored(text: &str) -> Cow<'_, str> {
    let mut text = Cow::from(text);
    if !SIGNS.are_in(&text) {
        return text;
    }
    for restore in [without_brackets, without_spelt_dots, with_schemes] {
        if let Some(changed) = restore(&text) {
            text = changed.into();
        }
    }
    text
}

fn with_schemes(text: &str) -> Option<String> {
    memmem::find(text.as_bytes(), b"hxxp").map(|_| text.replace("hxxp", "http"))
}

/// What the brackets that `text` starts with stand for, and their length.
fn in_brackets(text: &str) -> Option<(&'static str, usize)> {
    let end = text.bytes().take(MAX_INNER_BYTES + 2).position(|byte| b")]}".contains(&byte))?;
    let meant = match text[1..end].trim_ascii() {
        "." | "dot" => ".",
        ":" => ":",
        "://" => "://",
        _ => return None,
    };
    Some((meant, end + 1))
}

fn without_brackets(text: &str) -> Option<String> {
    let mut restored = String::new();
    let mut done = 0;
    for at in memchr::memchr3_iter(b'(', b'[', b'{', text.as_bytes()) {
        let Some((meant, length)) = in_brackets(&text[at..]).filter(|_| at >= done) else { continue };
        let before = &text[done..at];
        let before = before.strip_suffix(' ').unwrap_or(before);
        let after = &text[at + length..];
        let after = after.strip_prefix(' ').unwrap_or(after);
        if before.ends_with(is_in_label) && after.starts_with(|first| is_in_label(first) || first == '/') {
            restored.extend([before, meant]);
            done = text.len() - after.len();
        }
    }
    (done > 0).then(|| restored + &text[done..])
}

/// Prose has "the dot com" too, so a name needs a second dot or a path. One after "at" is an address's.
fn without_spelt_dots(text: &str) -> Option<String> {
    let mut restored = String::new();
    let mut done = 0;
    let mut end = 0;
    for at in memmem::find_iter(text.as_bytes(), SPELT_DOT) {
        if at < end {
            continue;
        }
        let before = text[..at].trim_end_matches(is_in_label);
        let mut rest = &text[at..];
        while let Some(label) = rest.strip_prefix(SPELT_DOT) {
            rest = label.trim_start_matches(is_in_label);
        }
        end = text.len() - rest.len();
        let host = text[before.len()..end].replace(SPELT_DOT, ".");
        let is_link = host.matches('.').count() > 1 || rest.starts_with('/');
        if is_link && before.len() >= done && !before.ends_with(" at ") && is_bare_host(&host) {
            restored.extend([&before[done..], &host]);
            done = end;
        }
    }
    (done > 0).then(|| restored + &text[done..])
}
