//! Invitations: iCalendar (RFC 5545), and vCalendar 1.0 before it.

use mail_parser::decoders::base64::base64_decode;
use siftline_encodings::charset;
use siftline_encodings::transfer;

use super::budget::Budget;
use super::document::Document;
use crate::payloads::decoding::data_link;
use crate::text::prefix::has_prefix;

const MAX_PARAMETERS: usize = 32;
/// A line costs about as much as this many bytes of text, however short it is.
const LINE_BYTES: usize = 32;
const MAX_LINES: usize = 500_000;

pub(crate) fn is_calendar(bytes: &[u8]) -> bool {
    let start = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii_start();
    has_prefix(start, "BEGIN:VCALENDAR")
}

/// `NAME;PARAMETER=VALUE:VALUE`
struct Property<'a> {
    /// In upper case.
    name: Vec<u8>,
    parameters: Vec<&'a [u8]>,
    value: &'a [u8],
}

impl<'a> Property<'a> {
    fn parse(line: &'a [u8]) -> Option<Self> {
        let mut pieces = Vec::new();
        let mut start = 0;
        let mut is_quoted = false;
        for (at, byte) in line.iter().enumerate() {
            is_quoted ^= *byte == b'"';
            if !is_quoted && matches!(byte, b';' | b':') {
                pieces.push(&line[std::mem::replace(&mut start, at + 1)..at]);
                pieces.truncate(MAX_PARAMETERS);
                if *byte == b':' {
                    return Some(Self {
                        name: pieces.remove(0).to_ascii_uppercase(),
                        parameters: pieces,
                        value: &line[start..],
                    });
                }
            }
        }
        None
    }

    fn parameter(&self, name: &str) -> Option<String> {
        self.parameters.iter().find_map(|parameter| {
            let parameter = String::from_utf8_lossy(parameter);
            let (own, value) = parameter.split_once('=')?;
            own.eq_ignore_ascii_case(name).then(|| value.trim_matches('"').to_owned())
        })
    }

    /// Of an attachment. One that has only a type is named for it.
    fn file_name(&self) -> String {
        let names = ["FILENAME", "X-FILENAME", "X-APPLE-FILENAME", "X-ORACLE-FILENAME", "X-LABEL"];
        let start = String::from_utf8_lossy(&self.value[..self.value.len().min(32)]);
        let media = (self.parameter("FMTTYPE").unwrap_or_default() + &start).to_ascii_lowercase();
        let by_type = [("text/html", "html"), ("image/svg", "svg"), ("text/plain", "txt")];
        let by_type = || by_type.into_iter().find(|(own, _)| media.contains(own)).map(|(_, own)| format!(".{own}"));
        names.into_iter().find_map(|name| self.parameter(name)).or_else(by_type).unwrap_or_default()
    }

    /// Some writers escape a link's commas and semicolons, as they would a text's.
    fn value_of_link(&self) -> Vec<u8> {
        self.value.iter().copied().filter(|byte| *byte != b'\\').collect()
    }

    fn is_encoded_in(&self, encoding: &str) -> bool {
        self.parameter("ENCODING").is_some_and(|own| own.eq_ignore_ascii_case(encoding))
    }

    fn text(&self, budget: &mut Budget) -> String {
        budget.spend_text(LINE_BYTES);
        let value = budget.take_text(self.value);
        let decoded = self.is_encoded_in("QUOTED-PRINTABLE").then(|| transfer::quoted_printable(value).0);
        let text = charset::decode(decoded.as_deref().unwrap_or(value), self.parameter("CHARSET").as_deref()).0;
        let mut characters = text.chars();
        let unescaped = std::iter::from_fn(|| match characters.next()? {
            '\\' => characters.next().map(|escaped| if matches!(escaped, 'n' | 'N') { '\n' } else { escaped }),
            other => Some(other),
        });
        unescaped.collect()
    }
}

/// A fold can fall inside a character, so it is undone in bytes.
fn unfolded(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let mut lines = bytes.split(|byte| *byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line)).peekable();
    std::iter::from_fn(move || {
        let mut whole = lines.next()?.to_vec();
        let has_soft_breaks = whole.windows(16).take(100).any(|word| word.eq_ignore_ascii_case(b"QUOTED-PRINTABLE"));
        loop {
            if has_soft_breaks && whole.pop_if(|last| *last == b'=').is_some() {
                whole.extend_from_slice(lines.next().unwrap_or_default());
            } else if let Some(line) = lines.next_if(|line| matches!(line, [b' ' | b'\t', ..])) {
                whole.extend_from_slice(&line[1..]);
            } else {
                return Some(whole);
            }
        }
    })
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    for (number, line) in unfolded(bytes).enumerate() {
        if number == MAX_LINES {
            budget.leave_unread();
            break;
        }
        let Some(property) = Property::parse(&line) else { continue };
        match &property.name[..] {
            b"ATTACH" if property.is_encoded_in("BASE64") && budget.count_file() => {
                document.add_file(
                    &property.file_name(),
                    &base64_decode(property.value).unwrap_or_default()[..],
                    budget,
                );
            }
            b"ATTACH" | b"URL"
                if let Some(content) = data_link(&property.value_of_link())
                    && budget.count_file() =>
            {
                document.add_file(&property.file_name(), &content[..], budget);
            }
            _ if budget.is_text_spent() => {}
            b"X-ALT-DESC" | b"STYLED-DESCRIPTION" => document.pages.push(property.text(budget)),
            b"SUMMARY" | b"DESCRIPTION" | b"LOCATION" | b"COMMENT" | b"CONTACT" | b"NAME" | b"X-WR-CALNAME" => {
                let text = property.text(budget);
                // Google Calendar puts HTML in the plain description.
                match ["</a>", "<br", "</p>"].iter().any(|tag| text.contains(tag)) {
                    true => document.pages.push(text),
                    false => document.text.extend([&*text, "\n"]),
                }
            }
            b"URL" | b"ATTACH" | b"CONFERENCE" | b"X-GOOGLE-CONFERENCE" | b"X-MICROSOFT-SKYPETEAMSMEETINGURL" => {
                document.links.push(property.text(budget).into_bytes());
            }
            b"ORGANIZER" => {
                document.text.extend([&*property.parameter("CN").unwrap_or_default(), "\n"]);
                document.links.push(property.text(budget).into_bytes());
            }
            _ => {}
        }
    }
    document
}
