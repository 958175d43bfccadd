//! The files that a document holds as OLE objects (MS-OLEDS). A *package* wraps any file, and a double click opens it.

use std::io::Cursor;

use cfb::CompoundFile;

use super::budget::Budget;
use super::document::Document;
use super::numbers::{clipped, u16_at, u32_at, utf16_le};

/// Reads a compound file's objects, and not its own text.
pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    let Ok(mut file) = CompoundFile::open(Cursor::new(bytes)) else { return document };
    let streams = Vec::from_iter(file.walk().filter(cfb::Entry::is_stream));
    for entry in streams {
        let is_named = |name: &str| entry.name().eq_ignore_ascii_case(name);
        let is_native = is_named("\u{1}Ole10Native");
        if !(is_native || is_named("Package") || is_named("Contents")) || !budget.count_file() {
            continue;
        }
        match file.open_stream(entry.path()) {
            Ok(stream) if is_native => {
                let mut native = Vec::new();
                budget.unpack(stream, usize::MAX, &mut native);
                // Its size comes first.
                add_native(native.get(4..).unwrap_or_default(), &mut document, budget);
            }
            Ok(stream) => document.add_file("", stream, budget),
            Err(_) => document.damaged(budget),
        }
    }
    document
}

/// Takes a length of four bytes, and so many units of `width` bytes, or as many as there are.
fn counted<'a>(rest: &mut &'a [u8], width: usize) -> Option<&'a [u8]> {
    let taken = clipped(rest, 4, u32_at(rest, 0)?.saturating_mul(width));
    *rest = &rest[4 + taken.len()..];
    Some(taken)
}

fn terminated<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    rest.split_off(..=memchr::memchr(0, rest)?)
}

fn narrow(name: &[u8]) -> String {
    String::from_utf8_lossy(name).trim_end_matches('\0').to_owned()
}

/// An object in the form of OLE 1, as RTF has it.
pub(super) fn add_object(object: &[u8], document: &mut Document, budget: &mut Budget) {
    // After a version and a format come the names of a class, a topic and an item, and then the data.
    let mut rest = object.get(8..).unwrap_or_default();
    if let [Some(_), Some(_), Some(_), Some(native)] = [(); 4].map(|()| counted(&mut rest, 1))
        && budget.count_file()
    {
        add_native(native, document, budget);
    }
}

fn add_native(native: &[u8], document: &mut Document, budget: &mut Budget) {
    const PACKAGE: usize = 2;
    const EMBEDDED: usize = 3;
    let mut rest = native.get(2..).unwrap_or_default();
    let (Some(PACKAGE), Some(label), Some(source)) = (u16_at(native, 0), terminated(&mut rest), terminated(&mut rest))
    else {
        return document.add_file("", native, budget);
    };
    let mut names = vec![narrow(label), narrow(source)];
    let mut content = &[][..];
    if rest.split_off(..4).and_then(|kind| u16_at(kind, 2)) == Some(EMBEDDED) {
        names.extend(counted(&mut rest, 1).map(narrow));
        content = counted(&mut rest, 1).unwrap_or_default();
        // Newer writers give the three names again, in UTF-16.
        names.extend([(); 3].into_iter().filter_map(|()| counted(&mut rest, 2)).map(utf16_le));
    }
    document.add_file(&narrow(source), content, budget);
    document.other_names.append(&mut names);
}
