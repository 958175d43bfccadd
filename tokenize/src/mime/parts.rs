//! Finds a message's parts in one pass, however they are nested or broken.
//!
//! mail-parser reads only dates, MIME parameters and base64. A filter must see what a mail client shows, even when a
//! boundary is missing or never closed, a part is wrongly labelled, or a mailing list has added a footer to base64. It
//! must also know of the damage, to make it a feature.

use std::borrow::Cow;
use std::collections::HashMap;

use mail_parser::HeaderValue;
use memchr::{memchr, memchr2_iter, memmem};
use siftline_encodings::transfer::Transfer;
use siftline_header::{Field, Fields, encoded_words};

use crate::text::prefix::has_prefix;

/// Past either limit, the rest is read as plain text.
const MAX_PARTS: usize = 20_000;
const MAX_DEPTH: usize = 2000;
/// Attached messages in base64 within one another. Each level is a copy.
const MAX_ENCODED_DEPTH: usize = 4;
/// Of a missing boundary, in one message. Each search can read the same lines again.
const MAX_GUESSES: usize = 100;
/// RFC 2231's stars and apostrophes in one field. For each, mail-parser can go through the whole field again.
const MAX_PARAMETER_MARKS: usize = 256;

/// A part that holds no others.
#[derive(Debug, Default)]
pub(crate) struct Part<'a> {
    /// In lower case, as `text/plain`.
    pub(crate) media: String,
    pub(crate) charset: Option<String>,
    pub(crate) transfer: Transfer,
    pub(crate) filename: Option<String>,
    /// The name in `Content-Type`, where `Content-Disposition` has one too. Some clients prefer it.
    pub(crate) other_name: Option<String>,
    pub(crate) attached: bool,
    /// Whether it is flowed text with `delsp=yes`.
    pub(crate) deletes_spaces: bool,
    /// Still in its transfer encoding.
    pub(crate) body: Cow<'a, [u8]>,
    boundary: Option<String>,
}

#[derive(Debug, Default)]
pub(crate) struct Message<'a> {
    pub(crate) fields: Fields<'a>,
    pub(crate) body: &'a [u8],
    pub(crate) parts: Vec<Part<'a>>,
    /// The media types of parts that hold others.
    pub(crate) containers: Vec<String>,
    /// The subjects of attached messages, not yet decoded.
    pub(crate) inner_subjects: Vec<Vec<u8>>,
    pub(crate) damage: Vec<&'static str>,
    /// How many parts came before it, if it is itself attached.
    outer_parts: usize,
    /// How often a boundary has been guessed.
    guesses: usize,
    /// Whether attached messages are left whole, as parts.
    outermost_only: bool,
}

impl<'a> Message<'a> {
    pub(crate) fn parse(raw: &'a [u8]) -> Self {
        Self::read(raw, false)
    }

    /// Leaves each attached message whole, as one part.
    pub(crate) fn parse_outermost(raw: &'a [u8]) -> Self {
        Self::read(raw, true)
    }

    fn read(raw: &'a [u8], outermost_only: bool) -> Self {
        let raw = without_preface(raw);
        let (fields, body_start) = Fields::parse(raw);
        let mut message = Self { body: &raw[body_start..], outermost_only, ..Self::default() };
        message.walk(&fields, &raw[body_start..], 0);
        message.fields = fields;
        message
    }

    fn count(&self) -> usize {
        self.outer_parts + self.parts.len() + self.containers.len()
    }

    fn note(&mut self, damage: &'static str) {
        if !self.damage.contains(&damage) {
            self.damage.push(damage);
        }
    }

    fn walk(&mut self, fields: &Fields, mut rest: &'a [u8], encoded_depth: usize) {
        let mut open = Boundaries::default();
        let mut part = self.describe(fields, false);
        loop {
            if self.count() >= MAX_PARTS || open.stack.len() >= MAX_DEPTH {
                self.note("too-many-parts");
                return self.parts.push(Part { media: "text/plain".into(), body: rest.into(), ..Part::default() });
            }
            if !self.outermost_only && part.is_message() && part.transfer == Transfer::Plain {
                self.containers.push(part.media);
                (part, rest) = self.enter(without_preface(rest), false);
                continue;
            }
            let mut split;
            if part.media.starts_with("multipart/") {
                split = self.open_multipart(&mut open, part, rest);
            } else {
                split = open.split(rest);
                self.leaf(part, split.before, encoded_depth);
            }
            // After a closing delimiter comes an epilogue, which no client shows.
            loop {
                let Some(Delimiter { level, closes }) = split.delimiter else {
                    return if !open.stack.is_empty() {
                        self.note("multipart-left-open")
                    };
                };
                if level + 1 < open.stack.len() {
                    self.note("multipart-left-open");
                }
                open.truncate(level + usize::from(!closes));
                if !closes {
                    break;
                }
                split = open.split(split.after);
            }
            (part, rest) = self.enter(split.after, open.stack.last().is_some_and(|level| level.digest));
        }
    }

    /// Reads the header of a part or of an attached message.
    fn enter(&mut self, raw: &'a [u8], in_digest: bool) -> (Part<'a>, &'a [u8]) {
        let (fields, body_start) = Fields::parse(raw);
        self.inner_subjects.extend(fields.get("Subject").map(|subject| subject.value.to_vec()));
        (self.describe(&fields, in_digest), &raw[body_start..])
    }

    /// Returns the split at its first delimiter. One that has none is read as text.
    fn open_multipart(&mut self, open: &mut Boundaries, mut part: Part<'a>, rest: &'a [u8]) -> Split<'a> {
        let level = open.stack.len();
        let digest = part.media == "multipart/digest";
        self.containers.push(std::mem::replace(&mut part.media, "text/plain".into()));
        let declared = part.boundary.take().map(String::into_bytes);
        for boundary in [declared, None] {
            let Some(boundary) = boundary.or_else(|| self.guess_boundary(rest)) else { continue };
            open.push(boundary, digest);
            match open.split(rest) {
                split @ Split { delimiter: Some(Delimiter { level: found, closes: false }), .. } if found == level => {
                    return split;
                }
                _ => open.truncate(level),
            }
        }
        self.note("boundary-missing");
        let whole = open.split(rest);
        self.parts.push(Part { body: whole.before.into(), ..part });
        whole
    }

    /// The first line that looks like a delimiter and has a part's header after it.
    fn guess_boundary(&mut self, body: &[u8]) -> Option<Vec<u8>> {
        self.note("boundary-missing");
        self.guesses += 1;
        if self.guesses > MAX_GUESSES {
            self.note("too-many-parts");
            return None;
        }
        let lines = || body[..body.len().min(4096)].split(|byte| *byte == b'\n');
        let is_header = |line: &[u8]| has_prefix(line, "content-");
        let (line, _) = lines().zip(lines().skip(1)).find(|(line, next)| line.starts_with(b"--") && is_header(next))?;
        Some(line[2..].to_vec())
    }

    fn leaf(&mut self, part: Part<'a>, body: &'a [u8], encoded_depth: usize) {
        if self.outermost_only || !part.is_message() || encoded_depth >= MAX_ENCODED_DEPTH {
            return self.parts.push(Part { body: body.into(), ..part });
        }
        let decoded = part.transfer.decode(body).0;
        let raw = without_preface(&decoded);
        let (fields, body_start) = Fields::parse(raw);
        let mut inner = Message { outer_parts: self.count(), guesses: self.guesses, ..Message::default() };
        inner.walk(&fields, &raw[body_start..], encoded_depth + 1);
        self.guesses = inner.guesses;
        self.containers.push(part.media);
        self.containers.append(&mut inner.containers);
        self.inner_subjects.extend(fields.get("Subject").map(|subject| subject.value.to_vec()));
        self.inner_subjects.append(&mut inner.inner_subjects);
        inner.damage.into_iter().for_each(|damage| self.note(damage));
        self.parts.extend(inner.parts.into_iter().map(|part| Part { body: part.body.into_owned().into(), ..part }));
    }

    fn describe(&mut self, fields: &Fields, in_digest: bool) -> Part<'a> {
        let mut part =
            Part { media: if in_digest { "message/rfc822" } else { "text/plain" }.into(), ..Part::default() };
        if fields.damaged {
            self.note("header-damaged");
        }
        let mut types = fields.all.iter().filter(|field| field.is("Content-Type"));
        if let Some(field) = types.next() {
            let (media, [charset, boundary, name, format, delsp]) =
                self.parameters(field, ["charset", "boundary", "name", "format", "delsp"]);
            let is = |value: Option<String>, word| value.is_some_and(|value| value.eq_ignore_ascii_case(word));
            part.deletes_spaces = is(format, "flowed") && is(delsp, "yes");
            match media {
                Some(media) if media.contains('/') => part.media = media,
                _ => self.note("type-malformed"),
            }
            part.charset = charset;
            part.boundary = boundary;
            part.filename = name.map(decoded_name);
        }
        if types.next().is_some() {
            self.note("type-repeated");
        }
        if let Some(field) = fields.get("Content-Disposition") {
            let (disposition, [filename]) = self.parameters(&field, ["filename"]);
            part.attached = disposition.is_some_and(|disposition| disposition == "attachment");
            part.other_name = filename.and_then(|filename| part.filename.replace(decoded_name(filename)));
        }
        if let Some(field) = fields.get("Content-Transfer-Encoding") {
            part.transfer = Transfer::named(field.value).unwrap_or_else(|| {
                self.note("encoding-unknown");
                Transfer::Plain
            });
        }
        part
    }

    /// A field's main value in lower case, and the named parameters.
    fn parameters<const N: usize>(&mut self, field: &Field, names: [&str; N]) -> (Option<String>, [Option<String>; N]) {
        let mut value = Cow::Borrowed(field.value);
        for surplus in memchr2_iter(b'*', b'\'', field.value).skip(MAX_PARAMETER_MARKS) {
            value.to_mut()[surplus] = b'_';
            // A piece of a file's name may be lost with it.
            self.note("too-many-parts");
        }
        Field { value: &value, ..*field }.parse(|stream| match stream.parse_content_type() {
            HeaderValue::ContentType(parsed) => {
                let main = parsed
                    .subtype()
                    .map_or_else(|| parsed.ctype().to_owned(), |sub| [parsed.ctype(), "/", sub].concat());
                (Some(main.to_ascii_lowercase()), names.map(|name| parsed.attribute(name).map(str::to_owned)))
            }
            _ => (None, names.map(|_| None)),
        })
    }
}

/// Some mailers write a name as encoded words first, and then cut that into RFC 2231's pieces.
fn decoded_name(name: String) -> String {
    if name.contains("=?") { encoded_words::decode(name.as_bytes(), None).into_owned() } else { name }
}

impl<'a> Part<'a> {
    pub(super) fn with_body(self, body: &'a [u8]) -> Self {
        Self { body: body.into(), ..self }
    }

    pub(crate) fn is_attachment(&self) -> bool {
        self.attached || self.filename.is_some()
    }

    pub(crate) fn is_message(&self) -> bool {
        matches!(&*self.media, "message/rfc822" | "message/global")
            || self.extension().is_some_and(|extension| extension == "eml")
    }

    /// In lower case.
    pub(crate) fn extension(&self) -> Option<String> {
        Some(self.filename.as_ref()?.trim_end_matches(['.', ' ']).rsplit_once('.')?.1.to_lowercase())
    }
}

/// A message's own fields, however it was saved.
pub(crate) fn header(raw: &[u8]) -> Fields<'_> {
    Fields::parse(without_preface(raw)).0
}

fn leading_fields(bytes: &[u8]) -> Fields<'_> {
    header(&bytes[..bytes.len().min(64 << 10)])
}

/// Whether a file starts with the header of a MIME entity.
pub(crate) fn looks_like_entity(bytes: &[u8]) -> bool {
    leading_fields(bytes).get("Content-Type").is_some()
}

/// Whether a file is a message, whatever its name. It may be cut short.
pub(crate) fn looks_like_message(bytes: &[u8]) -> bool {
    let marks = ["Content-Type", "MIME-Version", "From", "Subject", "Received", "Return-Path", "Delivered-To"];
    leading_fields(bytes).all.iter().filter(|field| marks.iter().any(|name| field.is(name))).count() >= 2
}

/// Drops what saving a message can put before it: a byte order mark, blank lines, and an mbox `From ` line.
fn without_preface(raw: &[u8]) -> &[u8] {
    let mut raw = raw.strip_prefix("\u{feff}".as_bytes()).unwrap_or(raw);
    let has_header = |raw| {
        Fields::parse(raw)
            .0
            .all
            .iter()
            .filter(|field| field.is("From") || field.is("Subject") || field.is("Content-Type"))
            .count()
            > 1
    };
    if raw.first().is_some_and(u8::is_ascii_whitespace) {
        let trimmed = raw.trim_ascii_start();
        if trimmed.starts_with(b"From ") || has_header(&trimmed[..trimmed.len().min(64 << 10)]) {
            raw = trimmed;
        }
    }
    match raw.strip_prefix(b">").unwrap_or(raw).strip_prefix(b"From ") {
        Some(line) if !line.trim_ascii_start().starts_with(b":") => {
            let after = memchr(b'\n', line).map_or(&[][..], |end| &line[end + 1..]);
            if Fields::parse(&after[..after.len().min(1000)]).0.all.is_empty() { raw } else { after }
        }
        _ => raw,
    }
}

#[derive(Clone, Copy)]
struct Delimiter {
    level: usize,
    closes: bool,
}

#[derive(Clone, Copy)]
struct Split<'a> {
    before: &'a [u8],
    /// None at the end of the message.
    delimiter: Option<Delimiter>,
    after: &'a [u8],
}

struct Level {
    boundary: Vec<u8>,
    /// An outer level with the same boundary.
    hides: Option<usize>,
    digest: bool,
}

/// The multiparts that are open, outermost first.
#[derive(Default)]
struct Boundaries {
    stack: Vec<Level>,
    levels: HashMap<Vec<u8>, usize>,
}

impl Boundaries {
    fn push(&mut self, boundary: Vec<u8>, digest: bool) {
        let boundary = boundary.trim_ascii_end().to_vec();
        let hides = self.levels.insert(boundary.clone(), self.stack.len());
        self.stack.push(Level { boundary, hides, digest });
    }

    fn truncate(&mut self, length: usize) {
        for Level { boundary, hides, .. } in self.stack.drain(length..).rev() {
            match hides {
                Some(outer) => self.levels.insert(boundary, outer),
                None => self.levels.remove(&boundary),
            };
        }
    }

    /// At the next delimiter of any open multipart.
    fn split<'a>(&self, raw: &'a [u8]) -> Split<'a> {
        let at_line = |start: usize| {
            let line = raw[start..].strip_prefix(b"--")?;
            let length = memchr(b'\n', line).map_or(line.len(), |end| end + 1);
            let name = line[..length].trim_ascii_end();
            let opens = self.levels.get(name).map(|&level| Delimiter { level, closes: false });
            let closes = || Some(Delimiter { level: *self.levels.get(name.strip_suffix(b"--")?)?, closes: true });
            let before = raw[..start].strip_suffix(b"\n").unwrap_or_default();
            let before = before.strip_suffix(b"\r").unwrap_or(before);
            Some(Split { before, delimiter: Some(opens.or_else(closes)?), after: &line[length..] })
        };
        let search = || at_line(0).or_else(|| memmem::find_iter(raw, b"\n--").find_map(|newline| at_line(newline + 1)));
        (!self.stack.is_empty()).then(search).flatten().unwrap_or(Split { before: raw, delimiter: None, after: &[] })
    }
}
