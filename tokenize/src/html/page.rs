//! Lays out a page's text: what can be seen, and what cannot.
//!
//! An element's styles are worked out only if they could change a word, so those of spacers and pictures never are.

use std::iter::Peekable;

use super::css::{Cascade, Flow, Visibility};
use super::links::{self, Destination};
use super::markup::{Carried, Sink};
use super::parser::Parser;
use super::tree::{BODY, Event, Id, Tree};
use crate::text::shown::{END_OF_OVERRIDE, RIGHT_TO_LEFT_OVERRIDE};

/// Longer text of a link is prose, and names no domain.
const MAX_LABEL_BYTES: usize = 300;
/// Between the texts of two cells.
const MAX_GAP_BYTES: usize = 256;

#[derive(Default)]
pub(crate) struct Page {
    pub(crate) visible: Vec<u8>,
    pub(crate) hidden: Vec<u8>,
    /// The title, and the text that stands in for pictures.
    pub(crate) captions: Vec<u8>,
    /// The words that cells side by side seem to spell.
    pub(crate) joined: String,
    pub(crate) images: usize,
    pub(crate) carried: Carried,
}

pub(crate) fn read(html: &str, sink: &mut impl Sink) -> Page {
    let Parser { markup, tree, styles, anchors, images, .. } = Parser::run(html, sink);
    let mut layout = Layout {
        sink: markup.sink,
        tree: &tree,
        cascade: Cascade::new(&tree, &styles, html.len()),
        visible: Vec::with_capacity(tree.text.len() + tree.elements.len()),
        hidden: Vec::new(),
        is_in_hidden_word: false,
        is_reversed: false,
        last_shown: BODY,
        seams: Vec::new(),
        anchors: anchors.into_iter().peekable(),
        anchor: None,
    };
    for event in &tree.events {
        match *event {
            Event::Start(id) => layout.start(id),
            Event::End(id) => layout.end(id),
            Event::Text(id, span) => layout.text(id, &tree.text[span.range()]),
        }
    }
    if layout.cascade.has_given_up() {
        layout.sink.flag("styles-too-costly");
    }
    let Layout { visible, hidden, seams, .. } = layout;
    let text = if seams.is_empty() { "" } else { simdutf8::basic::from_utf8(&visible).unwrap_or_default() };
    let joined = joined(text, &seams);
    Page { visible, hidden, joined, images, captions: markup.captions, carried: markup.carried }
}

struct Layout<'a, S> {
    sink: &'a mut S,
    tree: &'a Tree,
    cascade: Cascade<'a>,
    visible: Vec<u8>,
    hidden: Vec<u8>,
    is_in_hidden_word: bool,
    is_reversed: bool,
    /// The element of the last visible text that is not blank.
    last_shown: Id,
    /// Where in the visible text a cell's last word ends, with another cell beside it.
    seams: Vec<usize>,
    anchors: Peekable<std::vec::IntoIter<(Id, Destination)>>,
    /// The open link, and where its text starts.
    anchor: Option<(Id, Destination, usize)>,
}

fn could_be_letter(byte: &u8) -> bool {
    byte.is_ascii_alphabetic() || !byte.is_ascii()
}

impl<S: Sink> Layout<'_, S> {
    fn is_in_word(&self) -> bool {
        self.visible.last().is_some_and(|last| !last.is_ascii_whitespace())
    }

    fn start(&mut self, id: Id) {
        let element = self.tree.element(id);
        if element.breaks_text && element.previous.is_some_and(|previous| previous <= self.last_shown) {
            self.note_seam(id);
        }
        self.edge(id);
        if let Some((_, destination)) = self.anchors.next_if(|(anchor, _)| *anchor == id) {
            self.end_anchor();
            self.anchor = Some((id, destination, self.visible.len()));
        }
    }

    fn end(&mut self, id: Id) {
        if self.anchor.as_ref().is_some_and(|(anchor, ..)| *anchor == id) {
            self.end_anchor();
        }
        self.edge(id);
    }

    /// Either edge of an element can end a word.
    fn edge(&mut self, id: Id) {
        let by_name = self.tree.element(id).breaks_text;
        self.is_in_hidden_word = self.is_in_hidden_word && !by_name;
        let breaks_text = match self.is_in_word().then(|| self.cascade.look(id).flow) {
            Some(Flow::Removed) => false,
            Some(Flow::Block) => true,
            Some(Flow::Inline | Flow::Beside) | None => by_name,
        };
        if breaks_text {
            self.set_reversed(false);
            self.visible.push(b'\n');
        }
    }

    fn note_seam(&mut self, id: Id) {
        let start = self.visible.len().saturating_sub(MAX_GAP_BYTES);
        let before = self.visible[start..].trim_ascii_end();
        let seam = start + before.len();
        if before.last().is_some_and(could_be_letter)
            && self.seams.last() != Some(&seam)
            && matches!(self.cascade.look(id).flow, Flow::Inline | Flow::Beside)
        {
            self.seams.push(seam);
        }
    }

    /// Text that is drawn backwards is marked as Unicode marks it, and is turned round when it is folded.
    fn set_reversed(&mut self, is_reversed: bool) {
        if std::mem::replace(&mut self.is_reversed, is_reversed) != is_reversed {
            let mark = if is_reversed { RIGHT_TO_LEFT_OVERRIDE } else { END_OF_OVERRIDE };
            self.visible.extend_from_slice(mark.encode_utf8(&mut [0; 4]).as_bytes());
        }
    }

    fn text(&mut self, id: Id, text: &[u8]) {
        let is_blank = text.trim_ascii().is_empty();
        if is_blank && !self.is_in_word() {
            self.is_in_hidden_word = false;
            return self.visible.extend_from_slice(text);
        }
        let look = self.cascade.look(id);
        let is_hidden = match look.visibility {
            Visibility::Visible => false,
            Visibility::Hidden => true,
            // Honest mail hides whole words from some screens, but never a piece of one.
            Visibility::Varies => {
                self.visible.last().is_some_and(u8::is_ascii_alphabetic) && text.iter().all(u8::is_ascii_graphic)
            }
        };
        if is_hidden {
            if !self.is_in_hidden_word {
                self.hidden.push(b' ');
            }
            self.hidden.extend_from_slice(text);
            // Hidden letters join what is around them. Blank space is still a gap.
            if is_blank && look.flow != Flow::Removed {
                self.visible.push(b' ');
            }
        } else {
            self.set_reversed(look.is_reversed);
            match look.is_reversed {
                // A line end would end the override.
                true => self.visible.extend(text.iter().map(|byte| *byte.max(&b' '))),
                false => self.visible.extend_from_slice(text),
            }
            self.last_shown = if is_blank { self.last_shown } else { id };
        }
        self.is_in_hidden_word = is_hidden;
    }

    fn end_anchor(&mut self) {
        let Some((_, destination, start)) = self.anchor.take() else { return };
        let label = &self.visible[start..];
        if label.len() < MAX_LABEL_BYTES
            && label.contains(&b'.')
            && let Some(named) = links::named_domain(&String::from_utf8_lossy(label))
            && let Some(flag) = destination.disagreement(&named)
        {
            self.sink.flag(flag);
        }
    }
}

/// The letters on the two sides of each seam, as one word. A capital after small letters starts a word of its own.
fn joined(text: &str, seams: &[usize]) -> String {
    let mut words = String::new();
    let mut last_end = None;
    for (before, after) in seams.iter().filter_map(|seam| text.split_at_checked(*seam)) {
        let left = &before[before.trim_end_matches(char::is_alphabetic).len()..];
        let after = after.trim_ascii_start();
        let rest = after.trim_start_matches(char::is_alphabetic);
        let right = &after[..after.len() - rest.len()];
        if left.is_empty()
            || right.is_empty()
            || right.starts_with(char::is_uppercase) && left.ends_with(char::is_lowercase)
        {
            continue;
        }
        if last_end != Some(before.len()) {
            words.extend([" ", left]);
        }
        words.push_str(right);
        last_end = Some(text.len() - rest.len());
    }
    words
}
