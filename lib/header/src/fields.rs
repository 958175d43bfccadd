//! A header as a mail client reads it, which may end without its blank line.

use crate::field::{Field, first_line};

/// Past this many, only the first of each [`ESSENTIAL`] field is kept.
const MAX_FIELDS: usize = 1000;

/// The fields that a mail client shows or obeys.
pub const ESSENTIAL: [&str; 10] = [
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

#[derive(Debug, Default)]
pub struct Fields<'a> {
    pub all: Vec<Field<'a>>,
    /// Whether a line in the block was not a field.
    pub damaged: bool,
}

impl<'a> Fields<'a> {
    /// Also returns where the body starts.
    pub fn parse(raw: &'a [u8]) -> (Self, usize) {
        let mut fields = Self { all: Vec::with_capacity(32), damaged: false };
        let mut start = 0;
        while let Some(field) = Field::starting(&raw[start..]) {
            let end = start + field.whole.len();
            if field.is_plausible() {
                fields.push(field);
                start = end;
                continue;
            }
            let line = first_line(field.whole);
            if line.iter().all(|byte| matches!(byte, b'\r' | b'\n')) {
                break;
            }
            fields.damaged = true;
            // A stray line among fields is passed over. Otherwise the body has begun without its blank line.
            let is_stray = !fields.all.is_empty()
                && !line.starts_with(b"--")
                && (line.len() == field.whole.len() || line.contains(&b':'))
                && Field::starting(&raw[end..]).is_some_and(|next| next.is_plausible());
            if !is_stray {
                return (fields, start);
            }
            start = end;
        }
        (fields, start + first_line(&raw[start..]).len())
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

    #[inline]
    pub fn get(&self, name: &str) -> Option<Field<'a>> {
        self.named(name).next()
    }

    #[inline]
    pub fn named(&self, name: &str) -> impl Iterator<Item = Field<'a>> {
        self.all.iter().filter(move |field| field.is(name)).copied()
    }
}
