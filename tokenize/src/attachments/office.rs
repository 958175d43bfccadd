//! The text and links in the XML of Office and OpenDocument files.

use html5gum::{Token, Tokenizer};
use memchr::memmem;

use super::document::Document;
use crate::text::prefix::has_prefix;

const TEXT_PIECES: [&str; 11] = [
    "document",
    "header",
    "footer",
    "footnotes",
    "endnotes",
    "comments",
    "sharedstrings",
    "sheet",
    "drawing",
    "slide",
    "content",
];

/// `sheet` for `sheet12.xml`.
fn stem(name: &str) -> &str {
    name.strip_suffix(".xml").unwrap_or_default().trim_end_matches(|last: char| last.is_ascii_digit())
}

/// Whether a zip archive with this file is a document.
pub(super) fn marks_a_document(path: &str) -> bool {
    ["[Content_Types].xml", "content.xml", "word/document.xml", "xl/workbook.xml", "ppt/presentation.xml"]
        .contains(&path)
}

pub(super) fn holds_text(name: &str) -> bool {
    name.ends_with(".xml.rels") || TEXT_PIECES.contains(&stem(name))
}

fn without_namespace(name: &[u8]) -> &[u8] {
    name.rsplit(|byte| *byte == b':').next().unwrap_or_default()
}

pub(super) fn read_xml(name: &str, xml: &[u8], document: &mut Document) {
    match stem(name) {
        "sheet" => read_sheet(xml, document),
        _ => read_prose(xml, document),
    }
    document.text.push('\n');
}

/// Only paragraphs, cells and breaks divide the text: a word processor splits words into runs wherever it likes.
fn read_prose(xml: &[u8], document: &mut Document) {
    // Of the open field, such as `HYPERLINK "…"`. It can be split into runs too.
    let mut instruction = Vec::new();
    let mut is_instruction = false;
    for token in Tokenizer::new(xml).flatten() {
        match token {
            Token::String(text) if is_instruction => instruction.extend_from_slice(&text),
            Token::String(text) => document.text.push_str(&String::from_utf8_lossy(&text)),
            Token::StartTag(tag) => {
                let name = without_namespace(&tag.name);
                is_instruction = name == b"instrtext" && !tag.self_closing;
                match name {
                    b"p" | b"h" | b"si" | b"br" | b"tab" | b"s" | b"line-break" | b"text" => document.text.push('\n'),
                    b"fldchar" => add_field_links(&std::mem::take(&mut instruction), document),
                    _ => {}
                }
                for (name, value) in &tag.attributes {
                    match without_namespace(name) {
                        b"target" | b"href" => document.links.push(value.to_vec()),
                        b"instr" => add_field_links(value, document),
                        _ => {}
                    }
                }
            }
            Token::EndTag(_) => is_instruction = false,
            _ => {}
        }
    }
    add_field_links(&instruction, document);
}

fn add_field_links(instruction: &[u8], document: &mut Document) {
    let arguments = instruction.split(|byte| *byte == b'"' || byte.is_ascii_whitespace());
    // A merged field can be called `user.email`.
    let is_link = has_prefix(instruction.trim_ascii_start(), "HYPERLINK");
    let links = arguments.filter(|argument| is_link || argument.contains(&b':') || argument.starts_with(b"\\\\"));
    document.links.extend(links.map(<[u8]>::to_vec));
}

/// Most cells are numbers, or point into the shared strings. The rest have a string inline, or from a formula.
fn read_sheet(xml: &[u8], document: &mut Document) {
    if ["inlineStr", "\"str\"", "'str'", "HYPERLINK"].iter().all(|mark| memmem::find(xml, mark.as_bytes()).is_none()) {
        return;
    }
    let mut cell_has_string = false;
    let mut element = Vec::new();
    for token in Tokenizer::new(xml).flatten() {
        match token {
            Token::StartTag(tag) => {
                element = without_namespace(&tag.name).to_vec();
                if element == b"c" {
                    cell_has_string = tag.attributes.get(&b"t"[..]).is_some_and(|kind| kind.as_slice() == b"str");
                    document.text.push('\n');
                }
            }
            Token::String(formula) if element == b"f" && memmem::find(&formula, b"HYPERLINK(").is_some() => {
                document.links.extend(formula.split(|byte| *byte == b'"').nth(1).map(<[u8]>::to_vec));
            }
            Token::String(text) if element == b"t" || element == b"v" && cell_has_string => {
                document.text.push_str(&String::from_utf8_lossy(&text));
            }
            Token::EndTag(_) => element.clear(),
            _ => {}
        }
    }
}
