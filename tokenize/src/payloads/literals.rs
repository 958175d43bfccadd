//! The strings that a script has, or makes by joining others, and its lists of character codes.

use std::collections::{HashMap, HashSet};

/// Joining can double a string again and again, so all of them together may be only so many times the script.
const GROWTH: usize = 4;
/// A shorter list of numbers is no text.
const MIN_CODES: usize = 8;
const MAX_NAME_BYTES: usize = 255;

enum Token<'a> {
    Text(Vec<u8>),
    /// A string in backquotes, which can have `${NAME}` in it.
    Template(Vec<u8>),
    Name(&'a [u8]),
    /// None unless it fits a byte.
    Number(Option<u8>),
    Mark(u8),
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 128..)
}

fn number(digits: &[u8], radix: u32) -> Option<u32> {
    u32::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
}

/// `rest` follows a backslash. Returns how much of it the escape takes.
fn unescape(rest: &[u8], text: &mut Vec<u8>) -> usize {
    let code = |digits: usize| number(rest.get(1..=digits)?, 16);
    match rest {
        [] => 0,
        [b'x', ..] if let Some(byte) = code(2) => {
            text.push(byte as u8);
            3
        }
        [b'u', ..] if let Some(unit) = code(4) => {
            text.extend_from_slice(char::from_u32(unit).unwrap_or(' ').encode_utf8(&mut [0; 4]).as_bytes());
            5
        }
        [b'0'..=b'7', ..] => {
            let length = rest.iter().take(3).take_while(|digit| matches!(digit, b'0'..=b'7')).count();
            text.extend(number(&rest[..length], 8).map(|byte| byte as u8));
            length
        }
        [b'\r', b'\n', ..] => 2,
        [b'\n', ..] => 1,
        [other, ..] => {
            text.push(b"nrt".iter().position(|letter| letter == other).map_or(*other, |at| b"\n\r\t"[at]));
            1
        }
    }
}

/// `rest` starts with a quote, or with the slash of a pattern. Returns what is inside, and the whole length.
fn quoted(rest: &[u8]) -> (Vec<u8>, usize) {
    let quote = rest[0];
    let line_end = if quote == b'`' { quote } else { b'\n' };
    let mut text = Vec::new();
    let mut at = 1;
    loop {
        let end = memchr::memchr3(quote, line_end, b'\\', &rest[at..]).map_or(rest.len(), |length| at + length);
        text.extend_from_slice(&rest[at..end]);
        match rest.get(end) {
            Some(b'\\') => at = end + 1 + unescape(&rest[end + 1..], &mut text),
            _ => return (text, rest.len().min(end + 1)),
        }
    }
}

fn tokens(mut rest: &[u8]) -> impl Iterator<Item = Token<'_>> {
    // After a value, a slash divides. Anywhere else it starts a pattern.
    let mut follows_value = false;
    std::iter::from_fn(move || {
        loop {
            rest = rest.trim_ascii_start();
            let through =
                |end: &[u8]| memchr::memmem::find(&rest[2..], end).map_or(rest.len(), |at| 2 + at + end.len());
            let (token, length) = match *rest {
                [] => return None,
                [b'/', b'/', ..] => (None, through(b"\n")),
                [b'/', b'*', ..] => (None, through(b"*/")),
                [b'/', ..] if !follows_value => (Some(Token::Number(None)), quoted(rest).1),
                [quote @ (b'"' | b'\'' | b'`'), ..] => {
                    let (text, length) = quoted(rest);
                    (Some(if quote == b'`' { Token::Template(text) } else { Token::Text(text) }), length)
                }
                [first, ..] if is_in_name(first) => {
                    let word = &rest[..rest.iter().take_while(|byte| is_in_name(**byte)).count()];
                    let value =
                        || word.strip_prefix(b"0x").map_or_else(|| number(word, 10), |digits| number(digits, 16));
                    let byte = || value()?.try_into().ok();
                    (Some(if first.is_ascii_digit() { Token::Number(byte()) } else { Token::Name(word) }), word.len())
                }
                [mark, ..] => (Some(Token::Mark(mark)), 1),
            };
            rest = &rest[length..];
            if let Some(token) = token {
                follows_value = match token {
                    Token::Mark(mark) => b")]<".contains(&mark),
                    Token::Name(word) => !matches!(word, b"return" | b"case" | b"typeof"),
                    _ => true,
                };
                return Some(token);
            }
        }
    })
}

pub(super) struct Literals {
    pub(super) values: Vec<Vec<u8>>,
    /// The places of those that are joined into others.
    pub(super) pieces: HashSet<usize>,
    /// The names of files that it gives to a link's `download`, or to a function that saves.
    pub(super) saved_as: Vec<String>,
}

enum Term {
    Text(Vec<u8>),
    /// A variable's place among the values.
    Known(usize),
}

/// Follows assignments and `+`. Whatever else is added to a string counts as nothing.
#[derive(Default)]
struct Folder<'a> {
    values: Vec<Vec<u8>>,
    pieces: HashSet<usize>,
    variables: HashMap<&'a [u8], usize>,
    /// The sum that is being read, and the variable that it is for.
    terms: Vec<Term>,
    target: Option<&'a [u8]>,
    bytes_left: usize,
    /// Whether the statement saves a file, and the places of the values in all such statements.
    is_saving: bool,
    saved: Vec<usize>,
}

impl<'a> Folder<'a> {
    /// Returns the place of the sum's value.
    fn end_sum(&mut self) -> Option<usize> {
        let target = self.target.take();
        let own = target.and_then(|name| self.variables.get(name).copied());
        let mut terms = std::mem::take(&mut self.terms).into_iter().peekable();
        let place = match terms.next()? {
            // A string that is added to grows where it is.
            Term::Known(place) if Some(place) == own || terms.peek().is_none() => place,
            first => {
                self.values.push(Vec::new());
                self.append(self.values.len() - 1, first);
                self.values.len() - 1
            }
        };
        terms.for_each(|term| self.append(place, term));
        self.variables.extend(target.map(|name| (name, place)));
        self.saved.extend(self.is_saving.then_some(place));
        self.is_saving &= target.is_none();
        Some(place)
    }

    fn append(&mut self, place: usize, term: Term) {
        let mut text = match term {
            Term::Text(text) => text,
            Term::Known(known) if self.values[known].len() <= self.bytes_left => {
                self.bytes_left -= self.values[known].len();
                self.pieces.extend((known != place).then_some(known));
                self.values[known].clone()
            }
            Term::Known(_) => return,
        };
        self.values[place].append(&mut text);
    }

    fn name(&mut self, name: &[u8]) {
        self.terms.extend(self.variables.get(name).copied().map(Term::Known));
    }

    fn template(&mut self, mut rest: &[u8]) {
        while let Some(start) = memchr::memmem::find(rest, b"${")
            && let Some(length) = memchr::memchr(b'}', &rest[start..])
        {
            self.terms.push(Term::Text(rest[..start].to_vec()));
            self.name(rest[start + 2..start + length].trim_ascii());
            rest = &rest[start + length + 1..];
        }
        self.terms.push(Term::Text(rest.to_vec()));
    }
}

impl Literals {
    pub(super) fn of(script: &[u8]) -> Self {
        let mut folder = Folder { bytes_left: GROWTH * script.len(), ..Folder::default() };
        let joins = memchr::memmem::find(script, b"join").is_some();
        let mut codes = Vec::new();
        // The places of the strings in the open list.
        let mut listed = Vec::new();
        let mut tokens = tokens(script).chain([Token::Mark(b';')]).peekable();
        let mut is_adding = false;
        let mut is_property = false;
        let mut sets_attribute = false;
        while let Some(token) = tokens.next() {
            if !matches!(token, Token::Number(Some(_)) | Token::Mark(b',')) {
                folder.values.extend(Some(std::mem::take(&mut codes)).filter(|codes| codes.len() >= MIN_CODES));
            }
            // A statement can end with its line alone.
            if matches!(token, Token::Text(_) | Token::Template(_) | Token::Name(_))
                && !is_adding
                && !folder.terms.is_empty()
            {
                folder.end_sum();
            }
            is_adding = matches!(token, Token::Mark(b'+' | b'.'));
            let follows_dot = std::mem::replace(&mut is_property, matches!(token, Token::Mark(b'.')));
            let mut is_next =
                |mark: u8| tokens.next_if(|next| matches!(next, Token::Mark(own) if *own == mark)).is_some();
            match token {
                Token::Text(text) => {
                    folder.is_saving |= sets_attribute && text == b"download";
                    folder.terms.push(Term::Text(text));
                }
                Token::Template(text) => folder.template(&text),
                Token::Name(name) => {
                    let has_plus = is_next(b'+');
                    let is_assigned = is_next(b'=');
                    if is_assigned {
                        folder.end_sum();
                        folder.target = Some(name);
                    }
                    if has_plus || !is_assigned {
                        folder.name(name);
                    }
                    is_adding = has_plus;
                    sets_attribute = matches!(name, b"setAttribute" | b"attr");
                    folder.is_saving |= matches!(name, b"saveAs" | b"msSaveBlob" | b"msSaveOrOpenBlob" | b"File")
                        || name == b"download" && follows_dot && is_assigned;
                }
                Token::Number(code) => codes.extend(code),
                Token::Mark(b'+' | b'.') => {}
                Token::Mark(b',') => listed.extend(folder.end_sum()),
                Token::Mark(b']') => {
                    listed.extend(folder.end_sum());
                    if joins && listed.len() > 1 {
                        folder.terms.extend(listed.drain(..).map(Term::Known));
                        folder.end_sum();
                    }
                }
                Token::Mark(mark) => {
                    folder.end_sum();
                    folder.is_saving &= !b";{}".contains(&mark);
                    listed.clear();
                }
            }
        }
        let Folder { values, pieces, saved, .. } = folder;
        let is_name = |value: &&Vec<u8>| value.len() <= MAX_NAME_BYTES && !value.contains(&b'/');
        let names = saved.into_iter().map(|place| &values[place]).filter(is_name);
        Self { saved_as: names.map(|name| String::from_utf8_lossy(name).into_owned()).collect(), values, pieces }
    }
}
