//! The quotes and comments of structured fields (RFC 5322, 3.2).

/// A quoted string, a comment, or one byte that is in neither.
#[derive(Clone, Copy)]
pub(crate) struct Piece<'a> {
    pub(crate) at: usize,
    pub(crate) bytes: &'a [u8],
}

impl<'a> Piece<'a> {
    pub(crate) fn end(&self) -> usize {
        self.at + self.bytes.len()
    }

    /// Without its parentheses.
    pub(crate) fn comment(&self) -> Option<&'a [u8]> {
        if let [b'(', text @ .., b')'] = self.bytes { Some(text) } else { None }
    }

    pub(crate) fn is_blank(&self) -> bool {
        matches!(self.bytes, [byte] if byte.is_ascii_whitespace())
    }
}

/// The length of the quoted string or the comment that `text` starts with, if that is closed.
fn enclosed(text: &[u8], closer: u8) -> Option<usize> {
    let mut depth = 1;
    let mut bytes = text.iter().enumerate().skip(1);
    loop {
        let (at, &byte) = bytes.next()?;
        match byte {
            b'\\' => _ = bytes.next(),
            _ if byte == closer && depth == 1 => return Some(at + 1),
            _ if byte == closer => depth -= 1,
            b'(' if closer == b')' => depth += 1,
            _ => {}
        }
    }
}

/// A quote or a parenthesis that is never closed hides nothing: it is a byte like any other, and so are all later ones.
pub(crate) fn pieces(text: &[u8]) -> impl Iterator<Item = Piece<'_>> {
    let mut at = 0;
    let mut can_quote = true;
    let mut can_comment = true;
    std::iter::from_fn(move || {
        let rest = &text[at..];
        let measure = |is_possible: &mut bool, closer| {
            let length = enclosed(rest, closer);
            *is_possible = length.is_some();
            length.unwrap_or(1)
        };
        let length = match rest.first()? {
            b'"' if can_quote => measure(&mut can_quote, b'"'),
            b'(' if can_comment => measure(&mut can_comment, b')'),
            _ => 1,
        };
        let piece = Piece { at, bytes: &rest[..length] };
        at += length;
        Some(piece)
    })
}

/// Without the quotes round its words, and the backslashes that escape.
pub(crate) fn unquoted(text: &[u8]) -> Vec<u8> {
    let mut bare = Vec::with_capacity(text.len());
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => bare.extend(bytes.next()),
            b'"' => {}
            _ => bare.push(*byte),
        }
    }
    bare
}
