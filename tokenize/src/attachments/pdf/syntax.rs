//! PDF's items, one after another. Nesting is left to the reader.

use crate::attachments::budget::MAX_PIECE_BYTES;

#[derive(Debug, PartialEq)]
pub(super) enum Item<'a> {
    /// Without its slash.
    Name(&'a [u8]),
    Number(f32),
    /// A string, with its escapes undone.
    Text(Vec<u8>),
    /// A word, or a bracket.
    Operator(&'a [u8]),
}

impl Item<'_> {
    pub(super) fn number(&self) -> Option<f32> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }
}

pub(super) fn items(mut rest: &[u8]) -> impl Iterator<Item = Item<'_>> {
    // Once no end of a picture is found, none is looked for again.
    let mut has_pictures = true;
    std::iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        while rest.starts_with(b"%") {
            rest = rest[memchr::memchr2(b'\r', b'\n', rest).unwrap_or(rest.len())..].trim_ascii_start();
        }
        let until = |ends: fn(&u8) -> bool| rest.iter().skip(1).position(ends).map_or(rest.len(), |at| at + 1);
        let word_end = || until(|byte| byte.is_ascii_whitespace() || b"/()<>[]%".contains(byte));
        let (item, length) = match rest {
            [] => return None,
            [b'(', after @ ..] => literal(after),
            [b'<', b'<', ..] => (Item::Operator(b"<<"), 2),
            [b'>', b'>', ..] => (Item::Operator(b">>"), 2),
            [b'<', ..] => {
                let end = until(|byte| *byte == b'>');
                (Item::Text(hexadecimal(&rest[1..end])), end + 1)
            }
            [b'[' | b']' | b'>' | b')', ..] => (Item::Operator(&rest[..1]), 1),
            [b'/', ..] => (Item::Name(&rest[1..word_end()]), word_end()),
            [first, ..] => {
                let word = &rest[..word_end()];
                let number = (!first.is_ascii_alphabetic()).then(|| str::from_utf8(word).ok()?.parse().ok()).flatten();
                (number.map_or(Item::Operator(word), Item::Number), word.len())
            }
        };
        rest = &rest[length.min(rest.len())..];
        if item == Item::Operator(b"ID") && has_pictures {
            let after = after_inline_picture(rest);
            has_pictures = after.is_some();
            rest = after.unwrap_or(rest);
        }
        Some(item)
    })
}

/// A picture's data can be any bytes, and has no length. It ends at an `EI` that operators follow.
fn after_inline_picture(data: &[u8]) -> Option<&[u8]> {
    const OPERATOR_BYTES: usize = 10;
    let ends_it = |at: &usize| {
        let after = &data[at + 2..];
        let is_printable = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let follows_gap = data[..*at].last().is_some_and(|last| last.is_ascii_whitespace() || *last == b'>');
        // A string can have any bytes too.
        let mut next = after.iter().take(OPERATOR_BYTES).take_while(|byte| **byte != b'(');
        after.first().is_none_or(u8::is_ascii_whitespace)
            && next.all(is_printable)
            && (follows_gap || matches!(after, [_, b'Q', b' ' | b'\r' | b'\n', ..]))
    };
    memchr::memmem::find_iter(data, b"EI").find(ends_it).map(|at| &data[at..])
}

pub(super) fn hexadecimal(text: &[u8]) -> Vec<u8> {
    let digits: Vec<_> = text.iter().filter_map(|byte| char::from(*byte).to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair.get(1).unwrap_or(&0)) as u8).collect()
}

/// `raw` follows the opening bracket. The length includes both brackets.
fn literal(raw: &[u8]) -> (Item<'_>, usize) {
    let mut text = Vec::new();
    let mut depth = 0;
    let mut at = 0;
    while let Some(&byte) = raw.get(at) {
        at += 1;
        match (byte, raw.get(at)) {
            (b')', _) if depth == 0 => break,
            (b'\\', Some(b'0'..=b'7')) => {
                let digits = raw[at..].iter().take(3).take_while(|digit| matches!(digit, b'0'..=b'7'));
                text.push(digits.inspect(|_| at += 1).fold(0, |value, digit| value << 3 | (digit - b'0')));
            }
            (b'\\', Some(&escaped)) => {
                let control = b"btnfr".iter().position(|letter| *letter == escaped).map(|at| b"\x08\t\n\x0c\r"[at]);
                text.extend(control.or(Some(escaped).filter(|escaped| !b"\r\n".contains(escaped))));
                at += 1 + usize::from(raw[at..].starts_with(b"\r\n"));
            }
            _ => {
                depth += i32::from(byte == b'(') - i32::from(byte == b')');
                text.push(byte);
            }
        }
    }
    (Item::Text(text), at + 1)
}

pub(super) fn ascii85(text: &[u8]) -> Vec<u8> {
    let mut digits = Vec::new();
    for &byte in text.iter().take(MAX_PIECE_BYTES).take_while(|byte| **byte != b'~') {
        match byte {
            b'z' => digits.extend([0; 5]),
            b'!'..=b'u' => digits.push(u64::from(byte - b'!')),
            _ => {}
        }
    }
    let group = |digits: &[u64]| {
        let value = digits.iter().chain(&[84; 4]).take(5).fold(0, |value, digit| value * 85 + digit);
        (value as u32).to_be_bytes().into_iter().take(digits.len() - 1)
    };
    digits.chunks(5).flat_map(group).collect()
}
