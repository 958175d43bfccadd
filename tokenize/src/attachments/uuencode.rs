//! Files that are uuencoded in text, between a `begin` and an `end` line.

use std::sync::LazyLock;

use mail_parser::decoders::base64::base64_decode;
use memchr::memmem::Finder;

use super::budget::Budget;
use super::document::{Document, File};

static BEGIN: LazyLock<Finder> = LazyLock::new(|| Finder::new("begin"));

/// The line that starts a file.
struct Begin<'a> {
    at: usize,
    name: &'a [u8],
    is_base64: bool,
    after: &'a [u8],
}

fn split_line(text: &[u8]) -> (&[u8], &[u8]) {
    let (line, rest) = text.split_at(memchr::memchr(b'\n', text).map_or(text.len(), |end| end + 1));
    (line.strip_suffix(b"\n").map_or(line, |line| line.strip_suffix(b"\r").unwrap_or(line)), rest)
}

fn find_begin(text: &[u8]) -> Option<Begin<'_>> {
    BEGIN.find_iter(text).filter(|at| *at == 0 || text[at - 1] == b'\n').find_map(|at| {
        let (line, after) = split_line(&text[at..]);
        let mut words = line.splitn(3, |byte| *byte == b' ');
        let is_base64 = match words.next()? {
            b"begin" => false,
            b"begin-base64" => true,
            _ => return None,
        };
        let has_mode =
            words.next().is_some_and(|mode| matches!(mode.len(), 1..=6) && mode.iter().all(u8::is_ascii_digit));
        let name = words.next()?.trim_ascii();
        let first = after.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii_end).find(|line| !line.is_empty())?;
        (has_mode && (is_base64 || is_encoded(first))).then_some(Begin { at, name, is_base64, after })
    })
}

pub(super) fn may_hold_files(text: &[u8]) -> bool {
    find_begin(text).is_some()
}

/// Mail systems can drop the spaces at a line's end, and some encoders add a check digit.
fn is_encoded(line: &[u8]) -> bool {
    let length = line.first().map_or(0, |first| usize::from(first.wrapping_sub(b' ') & 63));
    line.iter().all(|byte| matches!(byte, b' '..=b'`')) && line.len() <= length.div_ceil(3) * 4 + 3
}

fn decode_line(line: &[u8], into: &mut Vec<u8>) {
    let digit = |at: usize| u32::from(line.get(at).map_or(0, |byte| (byte - b' ') & 63));
    let length = digit(0) as usize;
    let group = |number: usize| (1..=4).fold(0, |bits, at| bits << 6 | digit(4 * number + at)).to_be_bytes();
    into.extend((0..length.div_ceil(3)).flat_map(|number| group(number).into_iter().skip(1)).take(length));
}

/// Returns the content, and the text after it.
fn decode<'a>(begin: &Begin<'a>, most: usize) -> (Vec<u8>, &'a [u8]) {
    let mut content = Vec::new();
    let mut rest = begin.after;
    while !rest.is_empty() && content.len() <= most {
        let (line, after) = split_line(rest);
        match line.trim_ascii_end() {
            b"end" | b"====" => {
                rest = after;
                break;
            }
            line if begin.is_base64 => content.extend_from_slice(line),
            line if is_encoded(line) => decode_line(line, &mut content),
            _ => break,
        }
        rest = after;
    }
    (if begin.is_base64 { base64_decode(&content).unwrap_or_default() } else { content }, rest)
}

/// The files, and the text that is around them. None if there are no files.
pub(crate) fn open(mut text: &[u8], budget: &mut Budget) -> Option<(Document, Vec<u8>)> {
    let mut document = Document::default();
    let mut around = Vec::new();
    while let Some(begin) = find_begin(text).filter(|_| budget.may_open() && budget.count_file()) {
        around.extend_from_slice(&text[..begin.at]);
        let (content, after) = decode(&begin, budget.bytes_left());
        budget.spend(content.len());
        document.files.push(File::new(&String::from_utf8_lossy(begin.name), content));
        text = after;
    }
    (!document.files.is_empty()).then(|| (document, [&around, text].concat()))
}
