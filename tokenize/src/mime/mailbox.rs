//! Tells the address that mail goes to from a display name or a comment that only looks like one.

use std::borrow::Cow;

use super::encoded_words;

const MAX_FIELD_BYTES: usize = 2048;

/// The first mailbox in a field. Both parts are as they are written, and can be empty.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Mailbox<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) address: &'a [u8],
}

impl<'a> Mailbox<'a> {
    pub(crate) fn parse(value: &'a [u8]) -> Self {
        let value = value[..value.len().min(MAX_FIELD_BYTES)].trim_ascii();
        let mut is_quoted = false;
        let mut is_escaped = false;
        let mut comments = 0usize;
        let mut comment = None;
        let mut bracket = None;
        let mut end = value.len();
        let mut has_address = false;
        for (at, byte) in value.iter().enumerate() {
            match byte {
                _ if std::mem::take(&mut is_escaped) => {}
                b'\\' => is_escaped = true,
                b'"' if comments == 0 => is_quoted = !is_quoted,
                _ if is_quoted => {}
                b'(' => {
                    comments += 1;
                    comment = comment.or(Some(at));
                }
                b')' => comments = comments.saturating_sub(1),
                _ if comments > 0 => {}
                b'<' => bracket = Some(at),
                b'@' => has_address = true,
                b',' if has_address && (bracket.is_some() || !value[at..].contains(&b'<')) => {
                    end = at;
                    break;
                }
                _ => {}
            }
        }
        let value = &value[..end];
        // Where a quote or a comment is never closed, clients go by the last brackets.
        let unclosed = || memchr::memrchr(b'<', value).filter(|_| is_quoted || comments > 0);
        match (bracket.or_else(unclosed), comment) {
            (Some(at), _) => {
                let address = value[at + 1..].split(|byte| *byte == b'>').next().unwrap_or_default();
                Self { name: value[..at].trim_ascii(), address: address.trim_ascii() }
            }
            (None, _) if !has_address => Self { name: value, address: &[] },
            (None, Some(0)) => {
                Self { name: &[], address: value.rsplit(|byte| *byte == b')').next().unwrap_or_default().trim_ascii() }
            }
            (None, Some(at)) => Self { name: &value[at + 1..], address: value[..at].trim_ascii() },
            (None, None) => {
                let start = value.iter().rposition(|byte| byte.is_ascii_whitespace()).map_or(0, |gap| gap + 1);
                Self { name: value[..start].trim_ascii(), address: &value[start..] }
            }
        }
    }

    /// What a client shows.
    pub(crate) fn shown_name(&self, charset: Option<&str>) -> Cow<'a, str> {
        encoded_words::decode(self.name, charset)
    }

    pub(crate) fn lower_address(&self) -> String {
        String::from_utf8_lossy(self.address).to_lowercase()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_address_is_the_one_that_a_reply_goes_to() {
        for value in [
            "real@a.example",
            "Ann <real@a.example>, other@b.example",
            "Smith, Ann <real@a.example>",
            "\"Ann <fake@b.example>\" <real@a.example>",
            "\"Ann \\\" <fake@b.example>\" <real@a.example>",
            "fake@b.example <real@a.example>",
            "fake@b.example, Ann <real@a.example>",
            "Ann <fake@b.example> <real@a.example>",
            "real@a.example (Ann <fake@b.example>)",
            "<real@a.example> (fake@b.example)",
            "(fake@b.example) real@a.example",
            "\"fake@b.example\" real@a.example",
            "\"Ann <real@a.example>",
        ] {
            assert_eq!(Mailbox::parse(value.as_bytes()).lower_address(), "real@a.example", "{value}");
        }
    }
}
