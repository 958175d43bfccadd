//! Zip archives, among them Word, Excel, PowerPoint and OpenDocument files.

use std::io::Cursor;

use html5gum::{Token, Tokenizer};
use zip::ZipArchive;

use super::budget::Budget;
use super::document::Document;

const MAX_FILES: usize = 500;
/// The zip reader tries each of these in turn as the archive's end, which on many of them takes quadratic time.
const MAX_END_MARKS: usize = 16;

pub(crate) fn open_zip(bytes: &[u8]) -> Option<ZipArchive<Cursor<&[u8]>>> {
    let sane = memchr::memmem::find_iter(bytes, b"PK\x05\x06").nth(MAX_END_MARKS).is_none();
    sane.then(|| ZipArchive::new(Cursor::new(bytes)).ok())?
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    let Some(mut archive) = open_zip(bytes) else {
        document.flags.push("archive-damaged");
        return document;
    };
    let is_office = ["[Content_Types].xml", "content.xml"].iter().any(|name| archive.index_for_name(name).is_some());
    for index in 0..archive.len().min(MAX_FILES) {
        let Ok((path, encrypted)) = archive.by_index_raw(index).map(|file| (file.name().to_owned(), file.encrypted()))
        else {
            continue;
        };
        let name = path.rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
        document.flags.extend(encrypted.then_some("archive-encrypted"));
        document.flags.extend((name == "vbaproject.bin").then_some("macro"));
        let wanted = !budget.is_spent() && if is_office { holds_office_text(&name) } else { is_readable(&name) };
        let content = wanted.then(|| archive.by_index(index).ok()).flatten().map(|file| budget.unpack(file));
        match is_office {
            true => read_xml(&content.unwrap_or_default(), &mut document),
            false if name.is_empty() => {}
            false => document.files.push((name, content.unwrap_or_default())),
        }
    }
    document
}

fn holds_office_text(name: &str) -> bool {
    let stem = name.strip_suffix(".xml").unwrap_or_default().trim_end_matches(|last: char| last.is_ascii_digit());
    name.ends_with(".xml.rels") || ["document", "header", "footer", "sharedstrings", "slide", "content"].contains(&stem)
}

fn is_readable(name: &str) -> bool {
    let extension = name.rsplit('.').next().unwrap_or_default();
    ["txt", "htm", "html", "shtml", "svg", "eml", "csv", "url", "pdf", "rtf", "docx", "xlsx", "pptx", "odt", "zip"]
        .contains(&extension)
}

/// Only paragraphs, cells and breaks divide the text: a word processor splits words into runs wherever it likes.
fn read_xml(xml: &[u8], document: &mut Document) {
    for token in Tokenizer::new(xml).flatten() {
        match token {
            Token::String(text) => document.text.push_str(&String::from_utf8_lossy(&text)),
            Token::StartTag(tag) => {
                let name = tag.name.rsplit(|byte| *byte == b':').next().unwrap_or_default();
                if matches!(name, b"p" | b"h" | b"si" | b"br" | b"tab" | b"s" | b"line-break" | b"instrtext") {
                    document.text.push('\n');
                }
                let targets = [&b"target"[..], b"xlink:href"].into_iter().filter_map(|name| tag.attributes.get(name));
                document.links.extend(targets.map(|target| target.to_vec()));
            }
            _ => {}
        }
    }
    document.text.push('\n');
}
