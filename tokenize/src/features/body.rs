//! Reads a message's body: its parts, what is packed in those, and counts over all of it.

use super::content::Walk;
use super::reading::Reading;
use super::{links, text};
use crate::mime::parts::Message;
use crate::tokens::Kind;

/// A message with no more words than this is very short.
const FEW_WORDS: usize = 12;

pub(crate) fn read(message: &Message, reading: &mut Reading) {
    reading.fingerprinter.begin_body();
    reading.echo.begin_body();
    reading.collector.begin_body();
    let before = reading.words;
    let mut walk = Walk::new(reading);
    walk.message(message);
    let Walk { reading, budget, pictures, images, attached_words, .. } = walk;
    let words = reading.words - before;
    reading.own_words = words - attached_words;
    if !pictures.is_empty() && reading.qr_guard.as_ref().is_none_or(|allows| allows()) {
        for code in pictures.codes() {
            reading.collector.flag("qr-code");
            match links::read_attribute(&code, reading) {
                Some(_) => reading.collector.flag("link-in-qr-code"),
                None => text::read_bytes(code, reading),
            }
        }
    }
    reading.has_unread_file |= budget.is_unread();
    reading.inspect(|inspection| {
        inspection.is_unread = budget.is_unread();
        inspection.is_too_deep |= budget.is_too_deep();
    });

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
