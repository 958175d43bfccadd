//! A header as a mail server passes it on: every line up to the first empty one.
//!
//! It has all the [`Fields`](crate::Fields) and may have more, so nothing that a client could show is hidden from a check.

use std::ops::Range;

use crate::ESSENTIAL;
use crate::field::{Field, first_line};

pub struct Header<'a> {
    pub raw: &'a [u8],
    /// Where it is in the message: after any mbox `From ` line, and before the empty line.
    pub span: Range<usize>,
}

fn split(mut rest: &[u8]) -> impl Iterator<Item = Field<'_>> {
    std::iter::from_fn(move || Field::starting(rest).inspect(|field| rest = &rest[field.whole.len()..]))
}

impl<'a> Header<'a> {
    pub fn of(raw: &'a [u8]) -> Self {
        let line = first_line(raw);
        let is_mbox = line.strip_prefix(b"From ").is_some_and(|rest| !rest.trim_ascii_start().starts_with(b":"));
        let start = if is_mbox && line.ends_with(b"\n") { line.len() } else { 0 };
        Self { raw, span: start..start + split(&raw[start..]).map(|field| field.whole.len()).sum::<usize>() }
    }

    /// They are found anew each time, so that a header of millions of lines takes no memory.
    pub fn fields(&self) -> impl Iterator<Item = Field<'a>> + use<'a> {
        split(&self.raw[self.span.clone()])
    }

    pub fn named<'n>(&self, name: &'n str) -> impl Iterator<Item = Field<'a>> + use<'a, 'n> {
        self.fields().filter(move |field| field.is(name))
    }

    pub fn get(&self, name: &str) -> Option<Field<'a>> {
        self.named(name).next()
    }

    /// What follows the empty line.
    pub fn body(&self) -> &'a [u8] {
        let rest = &self.raw[self.span.end..];
        &rest[first_line(rest).len()..]
    }

    /// Whether the message starts with its text, so that what seems to be its header is its first paragraph.
    pub fn is_text(&self) -> bool {
        self.fields().next().is_some_and(|first| !first.is_plausible())
            && !self.fields().any(|field| ESSENTIAL.iter().any(|name| field.is(name)))
    }

    /// The message's own kind of line end.
    pub fn line_end(&self) -> &'static str {
        let line = first_line(&self.raw[self.span.start..]);
        if line.ends_with(b"\n") && !line.ends_with(b"\r\n") { "\n" } else { "\r\n" }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Fields;

    #[test]
    fn a_header_is_its_fields_and_has_all_that_a_client_shows() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["From", "a", ":", " ", "\n", "\r", "--", "\u{e9}"];
        for _ in 0..50_000 {
            let raw: String = (0..rng.usize(..14)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let header = Header::of(raw.as_bytes());
            let wholes = Vec::from_iter(header.fields().map(|field| field.whole));
            assert_eq!(wholes.concat(), raw.as_bytes()[header.span.clone()], "{raw:?}");
            let shown = Fields::parse(&raw.as_bytes()[header.span.start..]).0.all;
            assert!(shown.iter().all(|field| wholes.contains(&field.whole)), "{raw:?}");
        }
    }
}
