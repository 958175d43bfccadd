//! 7z archives.

use std::io::{Cursor, Read};

use sevenz_rust2::{Archive, BlockDecoder, Error, Password};
use siftline_compression::MAX_DICTIONARY_KIB;

use super::budget::Budget;
use super::document::Document;

const MAX_HEADER_KIB: usize = 8 << 10;
const MAX_NAMES: usize = 100_000;
const AES: &[u8] = &[0x06, 0xf1, 0x07, 0x01];

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    let mut source = Cursor::new(bytes);
    let password = Password::empty();
    let archive = match Archive::read_with_memory_limit(&mut source, &password, MAX_HEADER_KIB) {
        Ok(archive) => archive,
        Err(Error::PasswordRequired | Error::UnsupportedCompressionMethod(_)) => {
            document.encrypted();
            budget.leave_unread();
            return document;
        }
        Err(_) => {
            document.damaged(budget);
            return document;
        }
    };
    let files = archive.files.iter().filter(|file| !file.is_directory());
    document.other_names.extend(files.take(MAX_NAMES).map(|file| file.name().to_owned()));
    for (index, block) in archive.blocks.iter().enumerate() {
        if !budget.count_file() {
            break;
        }
        let limit = MAX_DICTIONARY_KIB as usize;
        let decoder = BlockDecoder::new_with_memory_limit(1, limit, index, &archive, &password, &mut source);
        if block.coders.iter().any(|coder| coder.encoder_method_id() == AES) {
            document.encrypted();
            let files = decoder.entries().iter().take_while(|_| budget.count_file());
            files.for_each(|file| document.add_name(file.name()));
            continue;
        }
        let read = decoder.for_each_entries(&mut |file, content| {
            if file.is_directory() || !budget.count_file() {
                return Ok(file.is_directory());
            }
            document.add_file(file.name(), &mut *content, budget);
            Ok(skip_rest(content, budget))
        });
        if !read.is_ok_and(|is_whole| is_whole) {
            document.damaged(budget);
        }
    }
    document
}

/// The files of a block are one stream, so the next starts only where all of this one has been unpacked.
fn skip_rest(mut content: impl Read, budget: &mut Budget) -> bool {
    let mut scrap = Vec::new();
    loop {
        scrap.clear();
        let is_sound = budget.unpack(&mut content, 1 << 20, &mut scrap);
        if !is_sound || scrap.is_empty() {
            return is_sound;
        }
    }
}
