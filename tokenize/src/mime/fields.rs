//! Splits a header block into fields, as leniently as mail clients do.

use std::borrow::Cow;

use mail_parser::HeaderValue;
use mail_parser::parsers::MessageStream;
use memchr::{memchr, memchr_iter};

/// Past this many, only the first of each [`ESSENTIAL`] field is kept.
const MAX_FIELDS: usize = 1000;
/// The most of one field that a structured parser is given.
const MAX_PARSED_BYTES: usize = 256 << 10;

/// The fields that a mail client shows or obeys.
pub(crate) const ESSENTIAL: [&str; 10] = [
    "Subject",
    "From",
    "Reply-To",
    "To",
    "Cc",
    "Date",
    "Message-ID",
    "Content-Type",
    "Content-Transfer-Encoding",
    "Content-Disposition",
];

#[derive(Debug, Clone, Copy)]
pub(crate) struct Field<'a> {
    pub(crate) name: &'a str,
    /// Still folded, and with its line end.
    pub(crate) value: &'a [u8],
}

impl Field<'_> {
    /// The lengths settle most comparisons without a call.
    #[inline]
    pub(crate) fn is(&self, name: &str) -> bool {
        self.name.len() == name.len() && self.name.eq_ignore_ascii_case(name)
    }

    /// Gives the value to one of mail-parser's parsers, which need the line end.
    pub(crate) fn parse<T>(&self, with: impl for<'x> FnOnce(&mut MessageStream<'x>) -> T) -> T {
        let mut value = match &self.value[..self.value.len().min(MAX_PARSED_BYTES)] {
            value @ [.., b'\n'] => Cow::Borrowed(value),
            value => Cow::Owned([value, b"\n"].concat()),
        };
        drop_unclosed_words(&mut value);
        with(&mut MessageStream::new(&value))
    }

    pub(crate) fn addresses(&self) -> Vec<String> {
        self.parse(|stream| match stream.parse_address() {
            HeaderValue::Address(list) => list.iter().filter_map(|one| Some(one.address()?.to_owned())).collect(),
            _ => Vec::new(),
        })
    }
}

/// mail-parser seeks the end of an encoded word anew from each `=?`, which is quadratic if there is no end. So of the
/// starts that a failed search has passed, only the last is left.
fn drop_unclosed_words(value: &mut Cow<[u8]>) {
    let before_marks = memchr_iter(b'?', value).filter_map(|at| at.checked_sub(1));
    let starts: Vec<_> = before_marks.filter(|at| value[*at] == b'=').collect();
    let mut rest = &starts[..];
    while let [start, later @ ..] = rest {
        let mut stream = MessageStream::new(&value[start + 1..]);
        let is_closed = stream.decode_rfc2047().is_some();
        let end = start + 1 + stream.offset();
        let passed = later.partition_point(|at| *at < end);
        let skipped;
        (skipped, rest) = later.split_at(if is_closed { passed } else { passed.saturating_sub(1) });
        if !is_closed {
            skipped.iter().for_each(|at| value.to_mut()[*at] = b'_');
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Fields<'a> {
    pub(crate) all: Vec<Field<'a>>,
    /// Whether a line in the block was not a field.
    pub(crate) damaged: bool,
}

impl<'a> Fields<'a> {
    /// Also returns where the body starts.
    pub(crate) fn parse(raw: &'a [u8]) -> (Self, usize) {
        let line_end = |from: usize| memchr(b'\n', &raw[from..]).map_or(raw.len(), |length| from + length + 1);
        let mut fields = Self { all: Vec::with_capacity(32), damaged: false };
        let mut start = 0;
        while start < raw.len() {
            let mut end = line_end(start);
            let line = &raw[start..end];
            if line.iter().all(|byte| matches!(byte, b'\r' | b'\n')) {
                return (fields, end);
            }
            let Some((name, colon)) = name_of(line) else {
                // A stray line among fields is passed over. Otherwise the body has begun without its blank line.
                let can_fold = line.contains(&b':');
                while can_fold && matches!(raw.get(end), Some(b' ' | b'\t')) {
                    end = line_end(end);
                }
                let stray =
                    !fields.all.is_empty() && !line.starts_with(b"--") && name_of(&raw[end..line_end(end)]).is_some();
                fields.damaged = true;
                if !stray {
                    return (fields, start);
                }
                start = end;
                continue;
            };
            while matches!(raw.get(end), Some(b' ' | b'\t')) {
                end = line_end(end);
            }
            fields.push(Field { name, value: &raw[start + colon + 1..end] });
            start = end;
        }
        (fields, raw.len())
    }

    fn push(&mut self, field: Field<'a>) {
        let first_essential = || {
            ESSENTIAL.iter().any(|name| field.is(name))
                && !self.all[MAX_FIELDS..].iter().any(|other| other.is(field.name))
        };
        if self.all.len() < MAX_FIELDS || first_essential() {
            self.all.push(field);
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<Field<'a>> {
        self.all.iter().find(|field| field.is(name)).copied()
    }
}

/// A field's name, and where its colon is.
fn name_of(line: &[u8]) -> Option<(&str, usize)> {
    let colon = memchr(b':', &line[..line.len().min(200)])?;
    let name = line[..colon].trim_ascii_end();
    let valid = name.first().is_some_and(|first| first.is_ascii_alphanumeric() || b"_$".contains(first))
        && name.iter().all(u8::is_ascii_graphic)
        && !line[colon..].starts_with(b"://");
    Some((str::from_utf8(name).ok().filter(|_| valid)?, colon))
}
