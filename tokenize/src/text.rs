//! Reads a message's body: each part's text as words, and its structure as tokens.

use std::borrow::Cow;

use crate::collector::{Collector, Grams, Kind};
use crate::document::Opener;
use crate::mime::{Message, Part};
use crate::transfer::Transfer;
use crate::words::{self, Sink};
use crate::{attachment, charset, encoded_words, fingerprint, fold, html, links};

const TYPE: Kind = Kind::markup("type");
const CHARSET: Kind = Kind::markup("charset");
const SCRIPT: Kind = Kind::markup("script");
const HIDDEN: Kind = Kind::markup("hidden");
const MAX_HIDDEN_WORDS: usize = 200;
/// Documents in an archive in an archive are still read.
const MAX_ARCHIVE_DEPTH: usize = 3;
/// A message with no more words than this is very short.
const FEW_WORDS: usize = 12;

impl Sink for Collector {
    #[inline]
    fn word(&mut self, word: &str) {
        Collector::word(self, word.as_bytes());
    }

    fn variant(&mut self, word: &str) {
        Collector::variant(self, word.as_bytes());
    }

    fn link(&mut self, link: &str) {
        links::read(link, self);
    }

    fn flag(&mut self, name: &'static str) {
        Collector::flag(self, name);
    }
}

/// Takes a limited number of words as tokens of one kind.
struct Marked<'a> {
    collector: &'a mut Collector,
    kind: Kind<'a>,
    room: usize,
}

impl Sink for Marked<'_> {
    fn word(&mut self, word: &str) {
        if let Some(room) = self.room.checked_sub(1) {
            self.room = room;
            self.collector.token(self.kind, word.as_bytes());
        }
    }

    fn variant(&mut self, word: &str) {
        self.word(word);
    }

    fn link(&mut self, link: &str) {
        self.word(&link[..link.floor_char_boundary(60)]);
    }

    fn flag(&mut self, _: &'static str) {}
}

/// Reads up to `most` words as tokens of `kind`.
pub(crate) fn read_marked(text: &str, kind: Kind, most: usize, collector: &mut Collector) {
    let text = text.trim_start();
    let text = &text[..text.floor_char_boundary(most * 40)];
    let mut text = if text.is_ascii() { text.to_owned() } else { fold::fold(text).text };
    text.make_ascii_lowercase();
    words::split(&text, &mut Marked { collector, kind, room: most });
}

/// Reads text that a person would see.
pub(crate) fn read(text: Cow<str>, collector: &mut Collector) {
    collector.inspect(|inspection| inspection.text(&text));
    let mut text = if text.is_ascii() {
        text.into_owned()
    } else {
        let folded = fold::fold(&text);
        if folded.text != text {
            collector.inspect(|inspection| inspection.folded_text(&folded.text));
        }
        folded.scripts.iter().for_each(|script| _ = collector.token(SCRIPT, script.full_name().as_bytes()));
        if folded.split_words {
            collector.flag("invisible-in-word");
        }
        folded.text
    };
    collector.grams(Grams::Text, &text);
    collector.tone.hear(&text);
    text.make_ascii_lowercase();
    let (own, rest) = text.split_at(fingerprint::own_length(&text));
    collector.print.begin_text();
    words::split(own, collector);
    collector.print.end_text();
    words::split(rest, collector);
    collector.end_of_text();
}

fn read_bytes(bytes: Vec<u8>, collector: &mut Collector) {
    let text = String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
    read(text.into(), collector);
}

/// Returns the number of images.
fn read_page(text: &str, collector: &mut Collector) -> usize {
    let page = html::read(text, collector);
    let hidden = page.hidden.trim_ascii();
    if !hidden.is_empty() {
        collector.magnitude(const { Kind::fact("hidden-bytes") }, hidden.len().div_ceil(100));
    }
    // Nobody sends a page with nothing to see, so then the styles were misjudged.
    if page.visible.trim_ascii().is_empty() && page.images == 0 {
        read_bytes(page.hidden, collector);
    } else {
        read_marked(&String::from_utf8_lossy(hidden), HIDDEN, MAX_HIDDEN_WORDS, collector);
        read_bytes(page.visible, collector);
    }
    read_bytes(page.captions, collector);
    page.images
}

fn looks_like_html(bytes: &[u8]) -> bool {
    let start = bytes.trim_ascii_start();
    ["<html", "<!doctype html", "<body", "<head"]
        .iter()
        .any(|tag| start.get(..tag.len()).is_some_and(|s| s.eq_ignore_ascii_case(tag.as_bytes())))
}

/// Reads what is inside a document or an archive, if `bytes` are one. Returns whether they are.
fn read_document(bytes: &[u8], depth: usize, opener: &mut Opener, collector: &mut Collector) -> bool {
    let content = attachment::content(bytes).filter(|_| depth < MAX_ARCHIVE_DEPTH);
    let Some(document) = content.and_then(|content| opener.open(content, bytes)) else { return false };
    document.flags.iter().for_each(|flag| collector.flag(flag));
    document.links.iter().for_each(|link| _ = links::read_attribute(link, collector));
    read(document.text.into(), collector);
    for (name, bytes) in &document.files {
        attachment::read_name(name, collector);
        if !read_document(bytes, depth + 1, opener, collector) && attachment::is_text(bytes) {
            match (charset::decode(bytes, None).0, looks_like_html(bytes) || name.contains(".htm")) {
                (page, true) => _ = read_page(&page, collector),
                (text, false) => read(text, collector),
            }
        }
    }
    true
}

/// Returns the number of images.
fn read_part(part: &Part, opener: &mut Opener, collector: &mut Collector) -> usize {
    let (bytes, oddity) = part.transfer.decode(&part.body);
    oddity.inspect(|oddity| collector.flag(oddity));
    collector.token(TYPE, part.media.as_bytes());
    let declared_text = part.media.starts_with("text/") || part.media.starts_with("message/");
    if part.attached || part.filename.is_some() || !declared_text {
        attachment::read(part, &bytes, collector);
        collector.inspect(|inspection| inspection.attachment(part, &bytes));
    }
    let is_file = !declared_text || part.filename.is_some() || part.media == "text/rtf";
    if is_file && read_document(&bytes, 0, opener, collector) || !declared_text && !attachment::is_text(&bytes) {
        return usize::from(part.media.starts_with("image/"));
    }
    let is_page = part.media.ends_with("html")
        || part.extension().is_some_and(|extension| extension.contains("htm") || extension == "svg")
        || looks_like_html(&bytes);
    let label = part.charset.as_deref().or_else(|| is_page.then(|| charset::of_page(&bytes)).flatten());
    label.inspect(|label| _ = collector.token(CHARSET, label.to_ascii_lowercase().as_bytes()));
    let (text, fault) = charset::decode(&bytes, label);
    fault.inspect(|fault| collector.flag(fault));
    if part.transfer == Transfer::Base64 && !part.attached && bytes.is_ascii() {
        collector.flag("needless-base64");
    }
    if is_page {
        return read_page(&text, collector);
    }
    read(text, collector);
    0
}

pub(crate) fn read_body(message: &Message, collector: &mut Collector) {
    message.damage.iter().for_each(|damage| collector.flag(damage));
    message.containers.iter().for_each(|media| _ = collector.token(TYPE, media.as_bytes()));
    collector.print.begin_body();
    // What a client shows first gets first call on the limits: the page, then plain text, then attachments.
    let mut parts: Vec<_> = message.parts.iter().collect();
    parts.sort_by_key(|part| (part.attached || part.filename.is_some(), part.media != "text/html"));
    let before = collector.words;
    let mut opener = Opener::default();
    let images: usize = parts.into_iter().map(|part| read_part(part, &mut opener, collector)).sum();
    for subject in &message.inner_subjects {
        read(encoded_words::decode(subject, None), collector);
    }

    let words = collector.words - before;
    collector.magnitude(const { Kind::fact("words") }, words);
    collector.magnitude(const { Kind::fact("images") }, images);
    collector.magnitude(const { Kind::fact("parts") }, message.parts.len());
    let has = |media| message.parts.iter().any(|part| part.media == media);
    collector.flag(match (has("text/html"), has("text/plain")) {
        (true, true) => "html-and-text",
        (true, false) => "html-only",
        _ => "no-html",
    });
    if words <= FEW_WORDS {
        collector.inspect(|inspection| inspection.is_image_only = images > 0);
        collector.flag(if images > 0 { "image-only" } else { "very-short" });
    }
}
