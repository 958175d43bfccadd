//! The text, links, pictures and embedded files of a PDF.
//!
//! It scans for objects and never follows the cross-reference table, so damaged files are read. Every stream is unpacked
//! within the budget, which the PDF libraries do not offer.

mod annotations;
mod encryption;
mod font;
mod images;
mod objects;
mod syntax;
mod text;
mod value;

use std::collections::HashMap;

use memchr::memmem;

use self::font::Font;
use self::objects::Objects;
use self::text::Fonts;
use self::value::Value;
use super::budget::Budget;
use super::document::Document;

/// In all of a file's fonts together.
const MAX_CHARACTERS: usize = 200_000;
/// How far up the tree of pages their resources are looked for.
const MAX_ANCESTORS: usize = 16;

/// Readers allow up to a kilobyte of anything before the signature.
pub(super) fn starts_late(bytes: &[u8]) -> bool {
    memmem::find(&bytes[..bytes.len().min(1024)], b"%PDF-").is_some() && memmem::find(bytes, b"endobj").is_some()
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    let wants_text = budget.count_document();
    let (objects, is_encrypted) = Objects::scan(bytes, budget);
    document.flags.extend(is_encrypted.then_some("pdf-encrypted"));
    for object in objects.iter() {
        object.value.visit(&mut |dictionary| read_dictionary(dictionary, &objects, &mut document, budget));
    }
    if wants_text {
        document.text.insert_str(0, &read_text(&objects, budget));
        document.pictures = images::pictures(&objects, budget);
    }
    document
}

fn read_dictionary(dictionary: &Value, objects: &Objects, document: &mut Document, budget: &mut Budget) {
    annotations::read(dictionary, objects, document, budget);
    let is_active =
        |name: &str| dictionary.has(name) || dictionary.get("S").is(name) || dictionary.get("Type").is(name);
    document.flags.extend(["JavaScript", "Launch", "EmbeddedFile"].into_iter().any(is_active).then_some("pdf-active"));
    let streams = objects.get(dictionary, "EF");
    if let Some(stream) = ["UF", "F"].into_iter().find_map(|key| objects.object(streams.get(key)))
        && budget.count_file()
    {
        let mut names = ["UF", "F"].into_iter().filter_map(|key| objects.get(dictionary, key).unicode());
        let name = names.next().unwrap_or_default();
        document.other_names.extend(names);
        match objects.reader(stream, budget) {
            Some(content) => document.add_file(&name, content, budget),
            None => {
                document.add_name(&name);
                budget.leave_unread();
            }
        }
    }
}

/// The fonts of a page or a form, which can inherit them.
fn font_resources<'a>(objects: &'a Objects, owner: &'a Value<'a>) -> &'a Value<'a> {
    let mut owners = std::iter::successors(Some(owner), |owner| Some(objects.get(owner, "Parent"))).take(MAX_ANCESTORS);
    let resources =
        owners.find(|owner| owner.has("Resources")).map_or(&Value::Null, |owner| objects.get(owner, "Resources"));
    objects.get(resources, "Font")
}

fn read_text(objects: &Objects, budget: &mut Budget) -> String {
    let mut characters_left = MAX_CHARACTERS;
    let mut fonts = HashMap::new();
    let mut text = String::new();
    let mut shown = std::collections::HashSet::new();
    let is_owner = |value: &Value| {
        value.has("Contents") && !value.has("Rect") || value.get("Subtype").is("Form") || value.has("BBox")
    };
    let owners = objects.iter().filter(|object| is_owner(&object.value)).map(|owner| {
        let listed = objects.get(&owner.value, "Contents").array().iter();
        let streams = listed.chain([owner.value.get("Contents")]).filter_map(|stream| objects.object(stream));
        (font_resources(objects, &owner.value), streams.chain([owner]).collect())
    });
    // Where the pages are damaged, any stream with no type may be one of theirs.
    let any_fonts = objects.iter().map(|object| font_resources(objects, &object.value)).find(|fonts| !fonts.is_null());
    let has_pages = objects.iter().any(|object| object.value.has("Contents"));
    let strays = objects
        .iter()
        .filter(|object| !has_pages && ["Subtype", "Length1", "Type"].iter().all(|key| !object.value.has(key)));
    for (resources, streams) in owners.chain(strays.map(|stray| (&Value::Null, vec![stray]))) {
        if budget.is_text_spent() {
            break;
        }
        // A form with no fonts of its own uses its page's.
        let resources = if resources.is_null() { any_fonts.unwrap_or(resources) } else { resources };
        let streams: Vec<_> = streams;
        let unread = streams.into_iter().filter(|stream| stream.has_stream() && shown.insert(stream.number));
        let content = unread.map(|stream| objects.text(stream, budget)).collect::<Vec<_>>().join(&b'\n');
        if memmem::find(&content, b"BT").is_none() {
            continue;
        }
        // A font is known by where its dictionary is, since it need not be an object of its own.
        let named = || resources.entries().iter().map(|(name, font)| (&**name, objects.resolve(font)));
        for (_, font) in named() {
            let read = || Font::read(font, objects, &mut characters_left, budget);
            fonts.entry(std::ptr::from_ref(font)).or_insert_with(read);
        }
        let own: Fonts = named().map(|(name, font)| (name, &fonts[&std::ptr::from_ref(font)])).collect();
        text::show(&content, &own, &mut text);
    }
    text
}
