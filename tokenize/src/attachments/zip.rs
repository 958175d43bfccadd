//! Zip archives, among them Word, Excel, PowerPoint and OpenDocument files.
//!
//! A file is described before its content and again in the directory, and unpackers differ on which they believe. So the
//! files that the directory leaves out are read too: those of a damaged archive, and the first of two with one name.

use std::io::{Cursor, Read};
use std::ops::Range;

use flate2::bufread::DeflateDecoder;
use memchr::memmem;
use siftline_compression::{Compression, MAX_WINDOW_BYTES};
use zip::{CompressionMethod, ZipArchive};

use super::budget::Budget;
use super::document::{Document, File};
use super::numbers::{clipped, u16_at, u32_at};
use super::office;

const FILE_MARK: &[u8] = b"PK\x03\x04";
const END_MARK: &[u8] = b"PK\x05\x06";
/// Of a directory's end that has no comment.
const END_BYTES: usize = 22;
const MAX_COMMENT_BYTES: usize = 1024;
/// The zip reader tries each end mark in turn, and can search the whole archive for each.
const MAX_SEARCHED_BYTES: usize = 512 << 20;
const MAX_NAMES: usize = 100_000;
const MAX_NAME_BYTES: usize = 1024;

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

pub(super) fn has_files(bytes: &[u8]) -> bool {
    memmem::find(bytes, FILE_MARK).is_some()
}

/// Unpackers find an archive by its end, so one can start with anything.
pub(super) fn ends_as_zip(bytes: &[u8]) -> bool {
    let tail = &bytes[bytes.len().saturating_sub(END_BYTES + MAX_COMMENT_BYTES)..];
    memmem::rfind(tail, END_MARK)
        .is_some_and(|at| u16_at(tail, at + END_BYTES - 2) == tail.len().checked_sub(at + END_BYTES))
}

/// What stands before a file's content.
struct LocalHeader<'a> {
    at: usize,
    path: String,
    is_encrypted: bool,
    method: usize,
    /// Zero if it is given only after the content.
    packed_bytes: usize,
    /// On to the archive's end.
    content: &'a [u8],
}

impl<'a> LocalHeader<'a> {
    fn at(bytes: &'a [u8], at: usize) -> Option<Self> {
        let length = u16_at(bytes, at + 26).filter(|length| *length < MAX_NAME_BYTES)?;
        Some(Self {
            at,
            path: String::from_utf8_lossy(bytes.get(at + 30..at + 30 + length)?).into_owned(),
            is_encrypted: u16_at(bytes, at + 6)? & 1 != 0,
            method: u16_at(bytes, at + 8)?,
            packed_bytes: u32_at(bytes, at + 18)?,
            content: bytes.get(at + 30 + length + u16_at(bytes, at + 28)?..).unwrap_or_default(),
        })
    }

    fn content(&self) -> Option<Box<dyn Read + 'a>> {
        let up_to_next = || memmem::find(self.content, b"PK\x07\x08").unwrap_or(self.content.len());
        Some(match self.method {
            0 if self.packed_bytes == 0 && self.content.starts_with(b"PK") => Box::new(std::io::empty()),
            0 if self.packed_bytes == 0 => Box::new(&self.content[..up_to_next()]),
            0 => Box::new(clipped(self.content, 0, self.packed_bytes)),
            8 => Box::new(DeflateDecoder::new(self.content)),
            _ => Compression::of(self.content)?.reader_within(self.content, MAX_WINDOW_BYTES).ok()?,
        })
    }
}

struct Unpacker<'a> {
    document: Document,
    budget: &'a mut Budget,
    wants_text: bool,
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let marks = memmem::find_iter(bytes, FILE_MARK).take(MAX_NAMES);
    let headers = Vec::from_iter(marks.filter_map(|at| LocalHeader::at(bytes, at)));
    let is_sane = memmem::find_iter(bytes, END_MARK).nth(MAX_SEARCHED_BYTES / bytes.len()).is_none();
    let archive = is_sane.then(|| ZipArchive::new(Cursor::new(bytes)).ok()).flatten();
    let is_office = match &archive {
        Some(archive) => archive.file_names().any(office::marks_a_document),
        None => headers.iter().any(|header| office::marks_a_document(&header.path)),
    };
    let other_names = Vec::from_iter(headers.iter().map(|header| File::new(&header.path, Vec::new()).name));
    let wants_text = is_office && budget.count_document();
    let mut unpacker = Unpacker { document: Document { other_names, ..Document::default() }, budget, wants_text };
    let mut listed = Vec::new();
    match archive {
        Some(archive) => listed = unpacker.add_listed(archive, bytes),
        None => unpacker.document.damaged(unpacker.budget),
    }
    unpacker.add_unlisted(&headers, listed, bytes.len());
    let mut document = unpacker.document;
    document.files.iter_mut().for_each(|file| file.is_internal = is_office);
    document
}

impl Unpacker<'_> {
    /// Returns where each file lies.
    fn add_listed(&mut self, mut archive: Archive, bytes: &[u8]) -> Vec<Range<usize>> {
        let mut places = Vec::new();
        for index in 0..archive.len() {
            if !self.budget.count_file() {
                self.document.other_names.extend(archive.file_names().skip(index).take(MAX_NAMES).map(str::to_owned));
                break;
            }
            let path = archive.name_for_index(index).unwrap_or_default().to_owned();
            let Ok(file) = archive.by_index_raw(index) else {
                self.document.damaged(self.budget);
                self.document.other_names.push(path);
                continue;
            };
            let is_encrypted = file.encrypted();
            let end = file.data_start().unwrap_or(0).saturating_add(file.compressed_size());
            places.push(file.header_start() as usize..end as usize);
            drop(file);
            self.add(&path, is_encrypted, content(&mut archive, index, bytes));
        }
        places
    }

    fn add_unlisted(&mut self, headers: &[LocalHeader], mut listed: Vec<Range<usize>>, archive_bytes: usize) {
        listed.sort_by_key(|place| place.start);
        let mut listed = listed.into_iter().peekable();
        // A mark before this is inside some file's content.
        let mut end = 0;
        for header in headers {
            while let Some(place) = listed.next_if(|place| place.start <= header.at) {
                end = end.max(place.end);
            }
            if header.at < end {
                continue;
            }
            if !self.budget.count_file() {
                break;
            }
            self.add(&header.path, header.is_encrypted, header.content());
            if header.packed_bytes <= header.content.len() {
                end = archive_bytes - header.content.len() + header.packed_bytes;
            }
        }
    }

    fn add(&mut self, path: &str, is_encrypted: bool, content: Option<Box<dyn Read + '_>>) {
        let Self { document, budget, wants_text } = self;
        let name = File::new(path, Vec::new()).name;
        document.flags.extend((name == "vbaproject.bin").then_some("macro"));
        match content {
            _ if is_encrypted => {
                document.encrypted();
                document.add_name(path);
            }
            None => {
                document.damaged(budget);
                document.add_name(path);
            }
            Some(content) if *wants_text && office::holds_text(&name) && !budget.is_text_spent() => {
                let content = budget.unpack_text(content);
                office::read_xml(&name, &content, document);
                document.files.push(File::new(path, content));
            }
            Some(content) => document.add_file(path, content, budget),
        }
    }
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
