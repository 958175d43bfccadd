//! Reads a message's body: each part's text as words, and its structure as tokens.

use super::reading::Reading;
use super::{attachment, links, page, text};
use crate::attachments::{self, Budget, signature};
use crate::mime::parts::{Message, Part};
use crate::mime::transfer::Transfer;
use crate::mime::{charset, encoded_words};
use crate::tokens::Kind;

const TYPE: Kind = Kind::markup("type");
const CHARSET: Kind = Kind::markup("charset");
/// Documents in an archive in an archive are still read.
const MAX_ARCHIVE_DEPTH: usize = 3;
/// A message with no more words than this is very short.
const FEW_WORDS: usize = 12;

fn looks_like_html(bytes: &[u8]) -> bool {
    let start = bytes.trim_ascii_start();
    ["<html", "<!doctype html", "<body", "<head"]
        .iter()
        .any(|tag| start.get(..tag.len()).is_some_and(|s| s.eq_ignore_ascii_case(tag.as_bytes())))
}

/// Reads what is inside a document or an archive, if `bytes` are one. Returns whether they are.
fn read_document(bytes: &[u8], depth: usize, budget: &mut Budget, reading: &mut Reading) -> bool {
    if depth >= MAX_ARCHIVE_DEPTH {
        return false;
    }
    let Some(document) = attachments::open(bytes, budget) else { return false };
    document.flags.iter().for_each(|flag| reading.collector.flag(flag));
    document.links.iter().for_each(|link| _ = links::read_attribute(link, reading));
    text::read(document.text.into(), reading);
    for (name, bytes) in &document.files {
        attachment::read_name(name, &mut reading.collector);
        if !read_document(bytes, depth + 1, budget, reading) && signature::is_text(bytes) {
            match (charset::decode(bytes, None).0, looks_like_html(bytes) || name.contains(".htm")) {
                (html, true) => _ = page::read(&html, reading),
                (text, false) => text::read(text, reading),
            }
        }
    }
    true
}

/// Returns the number of images.
fn read_part(part: &Part, budget: &mut Budget, reading: &mut Reading) -> usize {
    let (bytes, oddity) = part.transfer.decode(&part.body);
    oddity.inspect(|oddity| reading.collector.flag(oddity));
    reading.collector.token(TYPE, part.media.as_bytes());
    let declared_text = part.media.starts_with("text/") || part.media.starts_with("message/");
    if part.attached || part.filename.is_some() || !declared_text {
        attachment::read(part, &bytes, reading);
        reading.inspect(|inspection| inspection.attachment(part, &bytes));
    }
    let is_file = !declared_text || part.filename.is_some() || part.media == "text/rtf";
    if is_file && read_document(&bytes, 0, budget, reading) || !declared_text && !signature::is_text(&bytes) {
        return usize::from(part.media.starts_with("image/"));
    }
    let is_page = part.media.ends_with("html")
        || part.extension().is_some_and(|extension| extension.contains("htm") || extension == "svg")
        || looks_like_html(&bytes);
    let label = part.charset.as_deref().or_else(|| is_page.then(|| charset::of_page(&bytes)).flatten());
    label.inspect(|label| _ = reading.collector.token(CHARSET, label.to_ascii_lowercase().as_bytes()));
    let (text, fault) = charset::decode(&bytes, label);
    fault.inspect(|fault| reading.collector.flag(fault));
    if part.transfer == Transfer::Base64 && !part.attached && bytes.is_ascii() {
        reading.collector.flag("needless-base64");
    }
    if is_page {
        return page::read(&text, reading);
    }
    text::read(text, reading);
    0
}

pub(crate) fn read(message: &Message, reading: &mut Reading) {
    message.damage.iter().for_each(|damage| reading.collector.flag(damage));
    message.containers.iter().for_each(|media| _ = reading.collector.token(TYPE, media.as_bytes()));
    reading.fingerprinter.begin_body();
    // What a client shows first gets first call on the limits: the page, then plain text, then attachments.
    let mut parts: Vec<_> = message.parts.iter().collect();
    parts.sort_by_key(|part| (part.attached || part.filename.is_some(), part.media != "text/html"));
    let before = reading.words;
    let mut budget = Budget::default();
    let images: usize = parts.into_iter().map(|part| read_part(part, &mut budget, reading)).sum();
    for subject in &message.inner_subjects {
        text::read(encoded_words::decode(subject, None), reading);
    }

    let words = reading.words - before;
    reading.collector.magnitude(const { Kind::fact("words") }, words);
    reading.collector.magnitude(const { Kind::fact("images") }, images);
    reading.collector.magnitude(const { Kind::fact("parts") }, message.parts.len());
    let has = |media| message.parts.iter().any(|part| part.media == media);
    reading.collector.flag(match (has("text/html"), has("text/plain")) {
        (true, true) => "html-and-text",
        (true, false) => "html-only",
        _ => "no-html",
    });
    if words <= FEW_WORDS {
        reading.inspect(|inspection| inspection.is_image_only = images > 0);
        reading.collector.flag(if images > 0 { "image-only" } else { "very-short" });
    }
}
