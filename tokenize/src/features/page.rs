//! An HTML page's markup as tokens, and its visible and hidden text.

use super::reading::Reading;
use super::{links, text};
use crate::html::page::{self, Sink};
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

    fn link(&mut self, value: &[u8]) -> Option<String> {
        links::read_attribute(value, self)
    }

    fn flag(&mut self, name: &'static str) {
        self.collector.flag(name);
    }
}

pub(super) struct Summary {
    pub(super) images: usize,
    /// Whether it has a `data:` link.
    pub(super) has_inline_data: bool,
}

pub(super) fn read(html: &str, reading: &mut Reading) -> Summary {
    let page = page::read(html, reading);
    let hidden = page.hidden.trim_ascii();
    if !hidden.is_empty() {
        reading.collector.magnitude(const { Kind::fact("hidden-bytes") }, hidden.len().div_ceil(100));
    }
    // Nobody sends a page with nothing to see, so then the styles were misjudged.
    if page.visible.trim_ascii().is_empty() && page.images == 0 {
        text::read_bytes(page.hidden, reading);
    } else {
        text::read_marked(&String::from_utf8_lossy(hidden), HIDDEN, MAX_HIDDEN_WORDS, &mut reading.collector);
        text::read_bytes(page.visible, reading);
    }
    text::read_bytes(page.captions, reading);
    Summary { images: page.images, has_inline_data: page.has_inline_data }
}
