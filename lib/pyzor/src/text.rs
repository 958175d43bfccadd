//! The text that a digest is made of. It must be what other sites' clients read, and so is not what a person would see.

use encoding_rs::Encoding;
use html5gum::{DefaultEmitter, Token, Tokenizer};

use crate::parts::{self, Part};

pub(crate) fn is_space(character: char) -> bool {
    character.is_whitespace() || ('\x1c'..='\x1f').contains(&character)
}

/// Bytes that the charset does not have are dropped. With none that is known, those are all but ASCII.
fn decode(bytes: &[u8], charset: Option<&str>) -> String {
    let label = charset.unwrap_or("ascii").trim().to_ascii_lowercase();
    match (&*label, Encoding::for_label_no_replacement(label.as_bytes())) {
        ("ascii" | "us-ascii", _) | (_, None) => {
            bytes.iter().filter(|byte| byte.is_ascii()).map(|byte| char::from(*byte)).collect()
        }
        // A browser would take this for Windows-1252.
        ("iso-8859-1" | "latin1" | "iso8859-1", _) => encoding_rs::mem::decode_latin1(bytes).into_owned(),
        (_, Some(encoding)) => encoding.decode_without_bom_handling(bytes).0.replace('\u{fffd}', ""),
    }
}

/// Each stretch of text between two tags is trimmed, and they are joined by spaces.
fn without_markup(html: &str) -> String {
    let mut stretches = Vec::new();
    let mut is_code = false;
    let is_code_tag = |name: &[u8]| matches!(name, b"script" | b"style");
    let mut tokens = Tokenizer::new_with_emitter(html, DefaultEmitter::default());
    while let Some(Ok(token)) = tokens.next() {
        match token {
            Token::StartTag(tag) if is_code_tag(&tag.name) => {
                is_code = true;
            }
            Token::EndTag(tag) if is_code_tag(&tag.name) => is_code = false,
            Token::String(text) if !is_code => {
                stretches.push(String::from_utf8_lossy(&text).trim_matches(is_space).to_owned());
            }
            _ => {}
        }
    }
    stretches.retain(|stretch| !stretch.is_empty());
    stretches.join(" ")
}

fn of_leaf(part: &Part) -> String {
    if !part.media.starts_with("text/") {
        return part.body.iter().map(|byte| if byte.is_ascii() { char::from(*byte) } else { '\u{fffd}' }).collect();
    }
    let text = decode(&part.content(), part.charset.as_deref());
    if part.media == "text/html" { without_markup(&text) } else { text }
}

/// A part that is not text is left in its transfer encoding.
pub(crate) fn of_parts(raw: &[u8]) -> Vec<String> {
    let mut texts = Vec::new();
    parts::for_each(raw, &mut |part| texts.push(of_leaf(part)));
    texts
}
