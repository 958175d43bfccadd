//! One field of a header.

use std::borrow::Cow;

use mail_parser::parsers::MessageStream;
use memchr::{memchr, memchr_iter};

/// The most of one field that a structured parser is given.
const MAX_PARSED_BYTES: usize = 256 << 10;
/// A line whose first colon comes later is prose.
const MAX_NAME_BYTES: usize = 200;

/// One that Siftline adds: a name, and a value that is ASCII and is folded with bare line feeds.
pub type NewField = (Cow<'static, str>, String);

#[derive(Debug, Clone, Copy)]
pub struct Field<'a> {
    /// Empty for a line that is no field.
    pub name: &'a str,
    /// Still folded, and with its line end.
    pub value: &'a [u8],
    pub whole: &'a [u8],
}

/// With its line end.
pub(crate) fn first_line(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr(b'\n', bytes).map_or(bytes.len(), |length| length + 1)]
}

impl<'a> Field<'a> {
    /// The line that `rest` starts with, and the lines that continue it. None at an empty line, and at the end.
    #[inline]
    pub(crate) fn starting(rest: &'a [u8]) -> Option<Self> {
        if matches!(rest, [] | [b'\n', ..] | [b'\r', b'\n', ..]) {
            return None;
        }
        let mut end = first_line(rest).len();
        while matches!(rest.get(end), Some(b' ' | b'\t')) {
            end += first_line(&rest[end..]).len();
        }
        let whole = &rest[..end];
        let named = || {
            let colon = memchr(b':', whole)?;
            let name = Some(whole[..colon].trim_ascii()).filter(|name| name.iter().all(u8::is_ascii_graphic))?;
            Some(Self { name: str::from_utf8(name).ok()?, value: &whole[colon + 1..], whole })
        };
        Some(named().unwrap_or(Self { name: "", value: whole, whole }))
    }

    /// Whether a mail client would take it for a field, and not for a line of text that has a colon in it.
    #[inline]
    pub(crate) fn is_plausible(&self) -> bool {
        let start = self.start();
        !self.name.is_empty()
            && start.len() <= MAX_NAME_BYTES
            && (start[0].is_ascii_alphanumeric() || b"_$".contains(&start[0]))
            && !start[self.name.len()..].contains(&b'\n')
            && !self.value.starts_with(b"//")
    }

    /// Its name as it is spelt, and the colon.
    #[inline]
    pub fn start(&self) -> &'a [u8] {
        &self.whole[..self.whole.len() - self.value.len()]
    }

    /// The lengths settle most comparisons without a call.
    #[inline]
    pub fn is(&self, name: &str) -> bool {
        self.name.len() == name.len() && self.name.eq_ignore_ascii_case(name)
    }

    pub fn text(&self) -> Cow<'a, str> {
        String::from_utf8_lossy(self.value.trim_ascii())
    }

    /// Gives the value to one of mail-parser's parsers, which need the line end.
    pub fn parse<T>(&self, with: impl for<'x> FnOnce(&mut MessageStream<'x>) -> T) -> T {
        let mut value = match &self.value[..self.value.len().min(MAX_PARSED_BYTES)] {
            value @ [.., b'\n'] => Cow::Borrowed(value),
            value => Cow::Owned([value, b"\n"].concat()),
        };
        drop_unclosed_words(&mut value);
        with(&mut MessageStream::new(&value))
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
