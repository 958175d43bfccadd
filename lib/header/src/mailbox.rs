//! Tells the address that mail goes to from a display name or a comment that only looks like one.

use std::borrow::Cow;

use crate::encoded_words;
use crate::syntax::{Piece, pieces, unquoted};

const MAX_NAME_BYTES: usize = 2048;
/// Of addresses that are written as one. It is more than any check takes for honest.
const MAX_RUN_TOGETHER: usize = 1000;
/// Outside quotes, these are no part of an address in a header.
const SEPARATORS: &[u8] = b" ,;<>";

/// All that IDNA takes for a dot.
const DOTS: [char; 4] = ['.', '\u{3002}', '\u{ff0e}', '\u{ff61}'];

/// A name and an address as they are written. Either can be empty.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Mailbox<'a> {
    pub name: &'a [u8],
    written: &'a [u8],
    /// Where its angle bracket is in the field.
    bracket: Option<usize>,
    /// Whether it follows another with no comma between.
    is_afterthought: bool,
}

/// Without comments and line ends, and without the blanks that old syntax allows round `@` and dots.
fn tidy(written: &[u8]) -> Vec<u8> {
    let mut tidy = Vec::with_capacity(written.len());
    let mut has_gap = false;
    for piece in pieces(written).filter(|piece| piece.comment().is_none()) {
        if piece.is_blank() {
            has_gap = true;
            continue;
        }
        let joins = matches!(piece.bytes, b"@" | b".") || matches!(tidy.last(), None | Some(b'@' | b'.'));
        if std::mem::take(&mut has_gap) && !joins {
            tidy.push(b' ');
        }
        tidy.extend(piece.bytes.iter().filter(|byte| !b"\r\n".contains(byte)));
    }
    tidy
}

fn last(text: &[u8], mark: &[u8]) -> Option<usize> {
    pieces(text).filter(|piece| piece.bytes == mark).last().map(|piece| piece.at)
}

/// Without a source route, as in `@relay.example:ann@example.org`, or a group's name.
fn without_route(text: &[u8]) -> &[u8] {
    let colon = last(text, b"@").and_then(|at| last(&text[..at], b":"));
    text[colon.map_or(0, |at| at + 1)..].trim_ascii_start()
}

/// The address in a path of an SMTP envelope, as mail servers read it: without brackets, name, comments or source route.
pub fn of_path(path: &str) -> Cow<'_, str> {
    let path = path.trim();
    if !path.contains(['<', '(', ':', ' ', '\t']) {
        return path.into();
    }
    let mut path = path.as_bytes();
    if let Some(start) = last(path, b"<").filter(|_| path.ends_with(b">")) {
        path = &path[start + 1..];
        path = path[..pieces(path).find(|piece| piece.bytes == b">").map_or(path.len(), |piece| piece.at)].trim_ascii();
    }
    if !path.contains(&b'@') || path.contains(&b'\n') {
        return String::from_utf8_lossy(path);
    }
    let path = tidy(path);
    String::from_utf8_lossy(if path.starts_with(b"@") { without_route(&path) } else { &path }).into_owned().into()
}

/// Whether a local part can be written without quotes.
pub fn is_plain(local: &str) -> bool {
    !local.is_empty()
        && !local.contains(|character: char| character.is_whitespace() || "\"(),:;<>@[\\]".contains(character))
}

/// A local part with quotes only if it needs them.
pub fn quoted(content: &str) -> String {
    if is_plain(content) {
        content.into()
    } else {
        format!("\"{}\"", content.replace('\\', "\\\\").replace('"', "\\\""))
    }
}

/// What a local part says, however it is quoted. None if it has something outside quotes that belongs inside them.
pub fn content_of(local: &str) -> Option<String> {
    let is_fit =
        |piece: Piece| matches!(piece.bytes, [b'"', .., b'"']) || !b" \t\"(),:;<>@[]".contains(&piece.bytes[0]);
    pieces(local.as_bytes()).all(is_fit).then(|| String::from_utf8_lossy(&unquoted(local.as_bytes())).into_owned())
}

/// Controls, and the marks that join letters or turn their direction.
fn is_invisible(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// A reader sees the domain whatever follows it or hides in it, so that is dropped.
fn with_clean_domain(word: &[u8]) -> Option<String> {
    let word = without_route(word);
    let word = &word[..word.iter().rposition(|byte| *byte != b'@')? + 1];
    let (local, domain) = word.split_at(last(word, b"@")? + 1);
    let domain = String::from_utf8_lossy(&unquoted(domain)).into_owned();
    let is_of_a_name = |character: &char| match *character {
        _ if domain.starts_with('[') => true,
        '-' | '_' | '.' => true,
        char::REPLACEMENT_CHARACTER => false,
        other => other.is_ascii_alphanumeric() || !other.is_ascii() && !other.is_whitespace(),
    };
    let shown = domain.trim_start().chars().filter(|character| !is_invisible(*character)).take_while(is_of_a_name);
    let address = String::from_iter(String::from_utf8_lossy(local).chars().chain(shown));
    Some(address.trim_end_matches(DOTS).to_owned())
}

/// What a client shows of a field that has no address, since it is in quotes or in an encoded word.
pub fn as_shown(value: &[u8]) -> Vec<u8> {
    unquoted(encoded_words::decode(&value[..value.len().min(MAX_NAME_BYTES)], None).as_bytes())
}

/// Every address in a field that some mail client could take for one of its own.
pub fn addresses(value: &[u8]) -> impl Iterator<Item = String> {
    Mailbox::all(value).flat_map(|mailbox| mailbox.addresses())
}

impl<'a> Mailbox<'a> {
    /// Each one in a field that has an address.
    pub fn all(value: &'a [u8]) -> impl Iterator<Item = Self> {
        let mut marks = pieces(value).filter(|piece| matches!(piece.bytes, b"<" | b">" | b"@" | b"," | b";"));
        // Text with no address, such as "Smith," before "Ann <…>", is part of the next name.
        let mut name_start = 0;
        let mut item_start = 0;
        let mut bracket = None;
        let mut is_afterthought = false;
        let mut has_address = false;
        let mut is_over = false;
        std::iter::from_fn(move || {
            while !is_over {
                let (mark, at) = marks.next().map_or((None, value.len()), |piece| (Some(piece.bytes[0]), piece.at));
                is_over = mark.is_none();
                let found = match (mark, bracket) {
                    (Some(b'@'), _) => {
                        has_address = true;
                        continue;
                    }
                    (Some(b',' | b';'), Some(_)) | (Some(b'>'), None) => continue,
                    (_, Some(start)) => {
                        let name = value[name_start..start].trim_ascii();
                        Some(Self { name, written: &value[start + 1..at], bracket, is_afterthought })
                    }
                    (Some(b'<'), None) => None,
                    (_, None) => Some(Self { is_afterthought, ..Self::bare(&value[item_start..at]) }),
                };
                let found = found.filter(|_| has_address);
                has_address = false;
                bracket = (mark == Some(b'<')).then_some(at);
                is_afterthought = !matches!(mark, Some(b',' | b';')) && (is_afterthought || found.is_some());
                if bracket.is_none() || found.is_some() {
                    item_start = at + usize::from(bracket.is_none());
                }
                if found.is_some() {
                    name_start = item_start;
                    return found;
                }
            }
            None
        })
    }

    /// Its name is the comment after it, or else the words before it.
    fn bare(item: &'a [u8]) -> Self {
        let item = item.trim_ascii();
        let at_sign = pieces(item).find(|piece| piece.bytes == b"@").map_or(0, |piece| piece.at);
        let comment = pieces(item).filter(|piece| piece.at > at_sign).find_map(|piece| piece.comment());
        let gap = pieces(&item[..at_sign]).filter(Piece::is_blank).last().map_or(0, |piece| piece.at);
        Self { name: comment.unwrap_or(item[..gap].trim_ascii()), written: item, ..Self::default() }
    }

    /// The one that a client shows, and replies to. That is the first in brackets, or the last of several with no comma
    /// between, and all before it is its name.
    pub fn shown(value: &'a [u8]) -> Self {
        let mut all = Self::all(value);
        let Some(first) = all.next() else { return Self { name: value.trim_ascii(), ..Self::default() } };
        let Some(bracketed) = first.bracket.map(|_| first).or_else(|| all.find(|one| one.bracket.is_some())) else {
            return first;
        };
        let later = all.take_while(|one| one.is_afterthought).filter(|one| one.bracket.is_some());
        let shown = later.last().unwrap_or(bracketed);
        Self { name: value[..shown.bracket.unwrap_or_default()].trim_ascii(), ..shown }
    }

    /// There is more than one only if it is malformed.
    fn addresses(&self) -> Vec<String> {
        let is_usual = |byte: &u8| byte.is_ascii_alphanumeric() || b"@.-_".contains(byte);
        if self.written.last().is_some_and(u8::is_ascii_alphabetic) && self.written.iter().all(is_usual) {
            return vec![String::from_utf8_lossy(self.written).into_owned()];
        }
        let text = tidy(self.written);
        let text = if text.starts_with(b"@") { without_route(&text) } else { &text };
        let gaps = pieces(text).filter(|piece| SEPARATORS.contains(&piece.bytes[0])).map(|piece| piece.at);
        let mut start = 0;
        let words = gaps.chain([text.len()]).map(|end| &text[std::mem::replace(&mut start, end + 1)..end]);
        words.filter_map(with_clean_domain).take(MAX_RUN_TOGETHER).collect()
    }

    /// With its letters and quotes as they are written.
    pub fn address(&self) -> Option<String> {
        self.addresses().into_iter().next()
    }

    /// Empty if it has none.
    pub fn lower_address(&self) -> String {
        self.address().unwrap_or_default().to_lowercase()
    }

    /// Decoded, and still with any quotes.
    pub fn shown_name(&self, charset: Option<&str>) -> Cow<'a, str> {
        encoded_words::decode(&self.name[..self.name.len().min(MAX_NAME_BYTES)], charset)
    }

    /// The same as people read it, without quotes and on one line.
    pub fn plain_name(&self) -> String {
        let name = unquoted(&self.name[..self.name.len().min(MAX_NAME_BYTES)]);
        Vec::from_iter(encoded_words::decode(&name, None).split_whitespace()).join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_address_is_the_one_that_a_reply_goes_to() {
        let padded = format!("{} <real@a.example>", "a ".repeat(5000));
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
            "Ann (<real@a.example>",
            "Ann <real@a.example",
            "Ann <<real@a.example.>>",
            "Team: real@a.example;",
            "<@one.example,@two.example:real@a.example>",
            "real (a) @\r\n a(b).example",
            "real@\"a.example\"/",
            "Ann <real@a.example\u{a0}>",
            "real@\u{b}a.ex\u{200e}ample\u{3002}\u{3002}",
            "real@a.example@",
            &padded,
        ] {
            assert_eq!(Mailbox::shown(value.as_bytes()).lower_address(), "real@a.example", "{value}");
        }
    }

    #[test]
    fn every_address_that_could_be_shown_is_found() {
        for value in [
            "a@x.example, b@y.example",
            "a@x.example b@y.example",
            "Team: A <a@x.example>, \"B, c@z.example\" <b@y.example>;",
            "<a@x.example> <b@y.example>",
            "<a@x.example> b@y.example",
            "<a@x.example <b@y.example>",
            "<a@x.example, b@y.example",
        ] {
            assert_eq!(Vec::from_iter(addresses(value.as_bytes())), ["a@x.example", "b@y.example"], "{value}");
        }
        let names = Mailbox::all(b"Smith, \"A\" <a@x.example>, b@y.example (=?utf-8?q?B=C3=A9?=)");
        assert_eq!(Vec::from_iter(names.map(|one| one.plain_name())), ["Smith, A", "B\u{e9}"]);
    }

    #[test]
    fn the_one_that_is_shown_is_among_all() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["a", "@", ".", "\"", "<", ">", ",", " ", "(", ")", "\\", ":", ";"];
        for _ in 0..50_000 {
            let value: String = (0..rng.usize(..12)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let shown = Mailbox::shown(value.as_bytes()).address();
            assert!(shown.is_none_or(|shown| addresses(value.as_bytes()).any(|one| one == shown)), "{value}");
        }
    }
}
