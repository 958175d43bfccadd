//! A page's text with its paragraphs, hidden text and all.

use html5gum::{DefaultEmitter, StartTag, Token, Tokenizer};

/// What a tag, opening or closing, puts between the texts on either side of it.
fn gap(tag: &[u8]) -> &'static str {
    match tag {
        b"br" | b"div" => "\n",
        b"li" | b"th" | b"td" | b"dt" | b"dd" | b"embed" | [b'h', b'0'..=b'9'] => " ",
        b"p" | b"hr" | b"blockquote" | b"pre" | b"listing" | b"plaintext" | b"xmp" | b"title" => "\n\n",
        _ => "",
    }
}

fn link(tag: &StartTag<()>) -> Option<String> {
    let attribute: &[u8] = match &tag.name[..] {
        b"a" | b"area" | b"link" | b"base" => b"href",
        b"img" | b"frame" | b"iframe" | b"embed" | b"script" | b"bgsound" => b"src",
        b"body" | b"table" | b"tr" | b"td" => b"background",
        b"form" => b"action",
        _ => return None,
    };
    tag.attributes.get(attribute).map(|value| String::from_utf8_lossy(value).into_owned())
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
    let is_code_tag = |name: &[u8]| matches!(name, b"script" | b"style");
    for token in Tokenizer::new_with_emitter(html, DefaultEmitter::default()).flatten() {
        match token {
            Token::StartTag(tag) => {
                is_code |= is_code_tag(&tag.name);
                links.extend(link(&tag));
                text.add_gap(gap(&tag.name));
            }
            Token::EndTag(tag) => {
                is_code &= !is_code_tag(&tag.name);
                text.add_gap(gap(&tag.name));
            }
            Token::String(stretch) if !is_code => text.add(&String::from_utf8_lossy(&stretch)),
            _ => {}
        }
    }
    text.written
}
