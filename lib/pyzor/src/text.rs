//! The text that a digest is made of. It must be what other sites' clients read, and so is not what a person would see.

use encoding_rs::Encoding;
use html5gum::{DefaultEmitter, Token, Tokenizer};
use mail_parser::decoders::base64::base64_decode;
use mail_parser::{Message, MessageParser, MessagePart, MimeHeaders, PartType};

const MAX_DEPTH: usize = 20;

pub(crate) fn is_space(character: char) -> bool {
    character.is_whitespace() || ('\x1c'..='\x1f').contains(&character)
}

/// What is not a valid escape stays as it is.
fn quoted_printable(mut rest: &[u8]) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut decoded = Vec::with_capacity(rest.len());
    loop {
        rest = match rest {
            [] | [b'='] => return decoded,
            [b'=', b'\r', b'\n', after @ ..] | [b'=', b'\n', after @ ..] => after,
            [b'=', b'=', after @ ..] => {
                decoded.push(b'=');
                after
            }
            [b'=', high, low, after @ ..] if let Some((high, low)) = digit(high).zip(digit(low)) => {
                decoded.push((high * 16 + low) as u8);
                after
            }
            [byte, after @ ..] => {
                decoded.push(*byte);
                after
            }
        };
    }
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

fn of_leaf(part: &MessagePart, body: &[u8]) -> String {
    let media = part.content_type().filter(|media| media.subtype().is_some());
    if media.is_some_and(|media| !media.ctype().eq_ignore_ascii_case("text")) {
        return body.iter().map(|byte| if byte.is_ascii() { char::from(*byte) } else { '\u{fffd}' }).collect();
    }
    let bytes = match &*part.content_transfer_encoding().unwrap_or_default().to_ascii_lowercase() {
        "quoted-printable" => quoted_printable(body),
        "base64" => {
            let is_digit = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/=".contains(byte);
            base64_decode(&Vec::from_iter(body.iter().copied().filter(is_digit))).unwrap_or_else(|| body.to_vec())
        }
        _ => body.to_vec(),
    };
    let text = decode(&bytes, part.content_type().and_then(|media| media.attribute("charset")));
    let is_html = media.and_then(|media| media.subtype()).is_some_and(|subtype| subtype.eq_ignore_ascii_case("html"));
    if is_html { without_markup(&text) } else { text }
}

fn walk(message: &Message, depth: usize, texts: &mut Vec<String>) {
    for part in &message.parts {
        match &part.body {
            PartType::Multipart(_) => {}
            PartType::Message(inner) if depth < MAX_DEPTH => walk(inner, depth + 1, texts),
            _ => {
                let body = message.raw_message.get(part.offset_body as usize..part.offset_end as usize);
                texts.push(of_leaf(part, body.unwrap_or_default()));
            }
        }
    }
}

/// A part that is not text is left in its transfer encoding.
pub(crate) fn of_parts(raw: &[u8]) -> Vec<String> {
    let mut texts = Vec::new();
    MessageParser::default().parse(raw).inspect(|message| walk(message, 0, &mut texts));
    texts
}
