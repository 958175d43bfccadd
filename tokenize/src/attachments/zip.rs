//! Zip archives, among them Word, Excel, PowerPoint and OpenDocument files.

use std::io::{Cursor, Read};

use memchr::memmem;
use siftline_compression::{Compression, MAX_WINDOW_BYTES};
use zip::{CompressionMethod, ZipArchive};

use super::budget::Budget;
use super::document::{Document, File};
use super::numbers::{u16_at, u32_at};
use super::office;

const FILE_MARK: &[u8] = b"PK\x03\x04";
/// The zip reader tries each end mark in turn, and can search the whole archive for each.
const MAX_SEARCHED_BYTES: usize = 512 << 20;
const MAX_NAMES: usize = 100_000;
const MAX_NAME_BYTES: usize = 1024;

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

/// Unpackers find an archive by its end, so one that is named so can start with anything.
pub(super) fn is_zip(name: &str, bytes: &[u8]) -> bool {
    (bytes.starts_with(b"PK") || name.ends_with(".zip")) && memmem::find(bytes, FILE_MARK).is_some()
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document { other_names: local_names(bytes), ..Document::default() };
    let is_sane = memmem::find_iter(bytes, b"PK\x05\x06").nth(MAX_SEARCHED_BYTES / bytes.len()).is_none();
    let Some(mut archive) = is_sane.then(|| ZipArchive::new(Cursor::new(bytes)).ok()).flatten() else {
        document.damaged(budget);
        return document;
    };
    let is_office = ["[Content_Types].xml", "content.xml"].iter().any(|name| archive.index_for_name(name).is_some());
    let wants_text = is_office && budget.count_document();
    for index in 0..archive.len() {
        if !budget.count_file() {
            document.other_names.extend(archive.file_names().skip(index).take(MAX_NAMES).map(str::to_owned));
            break;
        }
        let path = archive.name_for_index(index).unwrap_or_default().to_owned();
        let name = File::new(&path, Vec::new()).name;
        let is_encrypted = archive.by_index_raw(index).is_ok_and(|file| file.encrypted());
        document.flags.extend((name == "vbaproject.bin").then_some("macro"));
        match content(&mut archive, index, bytes) {
            _ if is_encrypted => {
                document.encrypted();
                document.add_name(&path);
            }
            None => {
                document.damaged(budget);
                document.add_name(&path);
            }
            Some(content) if wants_text && office::holds_text(&name) && !budget.is_text_spent() => {
                let content = budget.unpack_text(content);
                office::read_xml(&name, &content, &mut document);
                document.files.push(File::new(&path, content));
            }
            Some(content) => document.add_file(&path, content, budget),
        }
    }
    document.files.iter_mut().for_each(|file| file.is_internal = is_office);
    document
}

/// A file is named before its content and again in the directory, and unpackers differ on which they believe.
fn local_names(bytes: &[u8]) -> Vec<String> {
    let name = |at: usize| {
        let length = u16_at(bytes, at + 26).filter(|length| *length < MAX_NAME_BYTES)?;
        Some(File::new(&String::from_utf8_lossy(bytes.get(at + 30..at + 30 + length)?), Vec::new()).name)
    };
    memmem::find_iter(bytes, FILE_MARK).take(MAX_NAMES).filter_map(name).collect()
}

fn content<'a>(archive: &'a mut Archive, index: usize, bytes: &'a [u8]) -> Option<Box<dyn Read + 'a>> {
    let (method, start, packed_bytes, size) = {
        let file = archive.by_index_raw(index).ok()?;
        (file.compression(), file.data_start()?, file.compressed_size(), file.size())
    };
    if [CompressionMethod::STORE, CompressionMethod::DEFLATE, CompressionMethod::DEFLATE64].contains(&method) {
        return Some(Box::new(archive.by_index(index).ok()?));
    }
    let packed = bytes.get(start as usize..)?.get(..packed_bytes as usize)?;
    if method != CompressionMethod::LZMA {
        return Some(Compression::of(packed)?.reader_within(packed, MAX_WINDOW_BYTES).ok()?);
    }
    // A version and the length of the properties come before those.
    let dictionary_bytes = u32_at(packed, 5)? as u32;
    let lzma = lzma_rust2::LzmaReader::new_with_props(packed.get(9..)?, size, packed[4], dictionary_bytes, None);
    Some(Box::new(lzma.ok()?))
}
