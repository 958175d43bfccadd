//! A page's text with its paragraphs, hidden text and all.

use std::convert::Infallible;

use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{Span, Tokenizer};

/// What a tag, opening or closing, puts between the texts on either side of it.
fn gap(tag: &[u8]) -> &'static str {
    match tag {
        b"br" | b"div" => "\n",
        b"li" | b"th" | b"td" | b"dt" | b"dd" | b"embed" | [b'h', b'0'..=b'9'] => " ",
        b"p" | b"hr" | b"blockquote" | b"pre" | b"listing" | b"plaintext" | b"xmp" | b"title" => "\n\n",
        _ => "",
    }
}

/// The attribute in which a tag has a link.
fn link_attribute(tag: &[u8]) -> Option<&'static [u8]> {
    Some(match tag {
        b"a" | b"area" | b"link" | b"base" => b"href",
        b"img" | b"frame" | b"iframe" | b"embed" | b"script" | b"bgsound" => b"src",
        b"body" | b"table" | b"tr" | b"td" => b"background",
        b"form" => b"action",
        _ => return None,
    })
}

fn is_code_tag(tag: &[u8]) -> bool {
    matches!(tag, b"script" | b"style")
}

/// A start tag that is being read. It counts only once it is closed.
#[derive(Default)]
struct Tag {
    gap: &'static str,
    is_code: bool,
    /// Until the first attribute of this name has come.
    link_attribute: Option<&'static [u8]>,
    is_in_link: bool,
    link: Vec<u8>,
}

#[derive(Default)]
struct Text {
    written: String,
    is_after_gap: bool,
    /// Whether the last stretch of text ended with a space.
    has_last_space: bool,
}

impl Text {
    fn add_gap(&mut self, gap: &str) {
        if !gap.is_empty() {
            self.written.truncate(self.written.len() - usize::from(std::mem::take(&mut self.has_last_space)));
            self.written += gap;
            self.is_after_gap = true;
        }
    }

    fn add(&mut self, stretch: &str) {
        let start = self.written.len();
        let mut is_after_space = std::mem::take(&mut self.is_after_gap);
        for character in stretch.chars() {
            let is_space = character.is_ascii_whitespace() || ['\x0b', '\u{a0}'].contains(&character);
            self.written.extend(if is_space { (!is_after_space).then_some(' ') } else { Some(character) });
            is_after_space = is_space;
        }
        self.has_last_space = self.written[start..].ends_with(' ');
    }
}

/// Adds the page's links to `links`.
pub(super) fn of_page(html: &str, links: &mut Vec<String>) -> String {
    let mut text = Text::default();
    let mut is_code = false;
    let mut tag = Tag::default();
    let emitter = CallbackEmitter::new(|event: CallbackEvent, _: Span<()>| {
        match event {
            CallbackEvent::OpenStartTag { name } => {
                let link_attribute = link_attribute(name);
                tag = Tag { gap: gap(name), is_code: is_code_tag(name), link_attribute, ..Tag::default() };
            }
            CallbackEvent::AttributeName { name } => {
                tag.is_in_link = tag.link_attribute.take_if(|own| *own == name).is_some();
            }
            CallbackEvent::AttributeValue { value } if tag.is_in_link => tag.link.extend_from_slice(value),
            CallbackEvent::CloseStartTag { .. } => {
                let tag = std::mem::take(&mut tag);
                is_code |= tag.is_code;
                links.extend((!tag.link.is_empty()).then(|| String::from_utf8_lossy(&tag.link).into_owned()));
                text.add_gap(tag.gap);
            }
            CallbackEvent::EndTag { name } => {
                is_code &= !is_code_tag(name);
                text.add_gap(gap(name));
            }
            CallbackEvent::String { value } if !is_code => text.add(&String::from_utf8_lossy(value)),
            _ => {}
        }
        None::<Infallible>
    });
    let Ok(()) = Tokenizer::new_with_emitter(html, emitter).finish();
    text.written
}
