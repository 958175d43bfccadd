//! Finds a message's parts as Python's `email` does for Pyzor's own client.
//!
//! mail-parser's reader of whole messages is quadratic in missing boundaries and in some fields, and nests without limit.

use std::borrow::Cow;

use mail_parser::decoders::base64::base64_decode;
use mail_parser::parsers::MessageStream;

const MAX_DEPTH: usize = 20;
/// Of `Content-Type`.
const MAX_FIELD_BYTES: usize = 512;

pub(crate) struct Part<'a> {
    /// In lower case, as `text/plain`.
    pub(crate) media: String,
    pub(crate) charset: Option<String>,
    boundary: Option<String>,
    transfer: &'a [u8],
    /// Still in its transfer encoding.
    pub(crate) body: &'a [u8],
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|byte| *byte == b'\n')
}

/// The header and the body. The body starts after a blank line, or with the first line that is no field.
fn split(raw: &[u8]) -> (&[u8], &[u8]) {
    let is_field = |line: &&[u8]| {
        line.iter().find(|byte| !byte.is_ascii_graphic() || **byte == b':') == Some(&b':')
            || matches!(line, [b' ' | b'\t', ..])
            || line.starts_with(b"From ")
    };
    let (header, rest) = raw.split_at(lines(raw).take_while(is_field).map(<[u8]>::len).sum());
    (header, rest.strip_prefix(b"\r\n").or(rest.strip_prefix(b"\n")).unwrap_or(rest))
}

/// The first such field's value, still folded. `name` has its colon.
fn value<'a>(header: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let is_named = |line: &[u8]| line.get(..name.len()).is_some_and(|own| own.eq_ignore_ascii_case(name.as_bytes()));
    let start: usize = lines(header).take_while(|line| !is_named(line)).map(<[u8]>::len).sum();
    let rest = header.get(start + name.len()..)?;
    let own = lines(rest).enumerate().take_while(|(number, line)| *number == 0 || matches!(line, [b' ' | b'\t', ..]));
    Some(&rest[..own.map(|(_, line)| line.len()).sum()])
}

/// What is not a valid escape stays as it is.
fn quoted_printable(mut rest: &[u8]) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut decoded = Vec::with_capacity(rest.len());
    loop {
        rest = match rest {
            [] | [b'='] => return decoded,
            [b'=', b'\r', b'\n', after @ ..] | [b'=', b'\n', after @ ..] => after,
            [b'=', b'=', after @ ..] => {
                decoded.push(b'=');
                after
            }
            [b'=', high, low, after @ ..] if let Some((high, low)) = digit(high).zip(digit(low)) => {
                decoded.push((high * 16 + low) as u8);
                after
            }
            [byte, after @ ..] => {
                decoded.push(*byte);
                after
            }
        };
    }
}

impl<'a> Part<'a> {
    fn parse(raw: &'a [u8], default_media: &str) -> Self {
        let (header, body) = split(raw);
        let field = value(header, "Content-Type:").unwrap_or(default_media.as_bytes());
        let field = [&field[..field.len().min(MAX_FIELD_BYTES)], b"\n"].concat();
        let parsed = MessageStream::new(&field).parse_content_type();
        let parsed = parsed.as_content_type();
        let media = parsed.and_then(|parsed| Some([parsed.ctype(), "/", parsed.subtype()?].concat()));
        let [charset, boundary] = ["charset", "boundary"].map(|name| Some(parsed?.attribute(name)?.to_owned()));
        let transfer = value(header, "Content-Transfer-Encoding:").unwrap_or_default().trim_ascii();
        Self { media: media.unwrap_or("text/plain".into()).to_ascii_lowercase(), charset, boundary, transfer, body }
    }

    pub(crate) fn content(&self) -> Cow<'a, [u8]> {
        let is_digit = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/=".contains(byte);
        match &self.transfer.to_ascii_lowercase()[..] {
            b"quoted-printable" => quoted_printable(self.body).into(),
            b"base64" => base64_decode(&Vec::from_iter(self.body.iter().copied().filter(is_digit)))
                .map_or(self.body.into(), Into::into),
            _ => self.body.into(),
        }
    }

    /// What follows each of a multipart's delimiters. None for any other part, and if there is no delimiter.
    fn children(&self) -> Option<Vec<&'a [u8]>> {
        let boundary = self.boundary.as_ref().filter(|_| self.media.starts_with("multipart/"))?.trim_end().as_bytes();
        let mut children = Vec::new();
        let mut start = None;
        let mut end = 0;
        for line in lines(self.body) {
            let after = line.strip_prefix(b"--").and_then(|name| name.strip_prefix(boundary));
            match after.map(<[u8]>::trim_ascii_end) {
                Some(b"--") => break,
                Some(b"") => children.extend(start.replace(end + line.len()).map(|start| &self.body[start..end])),
                _ => {}
            }
            end += line.len();
        }
        children.push(&self.body[start?..end]);
        Some(children)
    }

    fn walk(&self, depth: usize, visit: &mut impl FnMut(&Part)) {
        if depth == MAX_DEPTH {
            visit(self);
        } else if matches!(&*self.media, "message/rfc822" | "message/global") {
            Part::parse(&self.content(), "text/plain").walk(depth + 1, visit);
        } else if let Some(children) = self.children() {
            let default_media = if self.media == "multipart/digest" { "message/rfc822" } else { "text/plain" };
            children.into_iter().for_each(|child| Part::parse(child, default_media).walk(depth + 1, visit));
        } else {
            visit(self);
        }
    }
}

/// Visits each part that holds no others.
pub(crate) fn for_each(raw: &[u8], visit: &mut impl FnMut(&Part)) {
    Part::parse(raw, "text/plain").walk(0, visit);
}
