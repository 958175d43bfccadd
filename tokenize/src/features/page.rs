//! An HTML page's markup as tokens, and its visible and hidden text.

use super::reading::Reading;
use super::{links, text};
use crate::html::links::Destination;
use crate::html::markup::{Carried, Sink};
use crate::html::page::{self, Page};
use crate::tokens::Kind;

const TAG: Kind = Kind::markup("tag");
const ATTRIBUTE: Kind = Kind::markup("attribute");
const HIDDEN: Kind = Kind::markup("hidden");
const MAX_HIDDEN_WORDS: usize = 200;

impl Sink for Reading {
    fn tag(&mut self, name: &[u8]) {
        self.collector.token(TAG, name);
    }

    fn attribute(&mut self, attribute: &[u8]) {
        self.collector.token(ATTRIBUTE, attribute);
    }

    fn link(&mut self, value: &[u8]) -> Option<Destination> {
        links::read_attribute(value, self)
    }

    fn flag(&mut self, name: &'static str) {
        self.collector.flag(name);
    }
}

/// Takes a page's links, and none of its markup.
struct LinksAlone<'a>(&'a mut Reading);

impl Sink for LinksAlone<'_> {
    fn link(&mut self, value: &[u8]) -> Option<Destination> {
        self.0.link(value)
    }

    fn flag(&mut self, name: &'static str) {
        self.0.flag(name);
    }

    fn tag(&mut self, _: &[u8]) {}
    fn attribute(&mut self, _: &[u8]) {}
}

pub(super) struct Summary {
    pub(super) images: usize,
    pub(super) carried: Carried,
}

pub(super) fn read(html: &str, reading: &mut Reading) -> Summary {
    let Page { visible, hidden, captions, joined, images, mut carried } = page::read(html, reading);
    if !carried.script.is_empty() {
        // A script can keep what it needs in hidden text too.
        carried.stored.extend_from_slice(&hidden);
    }
    let hidden_bytes = hidden.trim_ascii().len();
    if hidden_bytes > 0 {
        reading.collector.magnitude(const { Kind::fact("hidden-bytes") }, hidden_bytes.div_ceil(100));
    }
    // Nobody sends a page with nothing to see, so then the styles were misjudged.
    if visible.trim_ascii().is_empty() && images == 0 {
        text::read_bytes(hidden, reading);
    } else {
        let hidden = simdutf8::basic::from_utf8(&hidden).unwrap_or_default();
        text::read_marked(hidden, HIDDEN, MAX_HIDDEN_WORDS, &mut reading.collector);
        text::read_variants(&joined, &mut reading.collector);
        text::read_bytes(visible, reading);
    }
    text::read_bytes(captions, reading);
    if !carried.conditional.is_empty() {
        let for_outlook = page::read(&String::from_utf8_lossy(&carried.conditional), &mut LinksAlone(reading));
        text::read_bytes(for_outlook.visible, reading);
    }
    Summary { images, carried }
}
