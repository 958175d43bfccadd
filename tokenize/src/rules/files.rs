//! Finds blocked types of file, by name and by content, among attachments and inside zip archives.

use std::io::Read;

use memchr::memmem;

use crate::attachments::{open_zip, signature};
use crate::mime::parts::Part;
use crate::text::fold;

/// For all of a message's archives together. Past the first, only the names of files are read.
const MAX_OPENED_FILES: usize = 2000;
const MAX_UNPACKED_BYTES: u64 = 32 << 20;
const MAX_DEPTH: usize = 3;
/// How much of a file tells its type.
const HEAD_BYTES: u64 = 4096;

const SIGNATURES: [(&[u8], &str); 6] = [
    (b"L\0\0\0\x01\x14\x02\0", "lnk"),
    (b"ITSF\x03\0\0\0", "chm"),
    (b"REGEDIT4", "reg"),
    (b"Windows Registry Editor Version", "reg"),
    (b"\xff\xfeW\0i\0n\0d\0o\0w\0s\0 \0R\0e\0g\0i\0s\0t\0r\0y\0", "reg"),
    (b"MSCF\0\0\0\0", "cab"),
];
/// The class of a Windows Installer database, in a compound file's root entry.
const INSTALLER: &[u8] = b"\x84\x10\x0c\0\0\0\0\0\xc0\0\0\0\0\0\0\x46";
const MEDIA: [(&str, &str); 6] = [
    ("application/x-msdownload", "exe"),
    ("application/x-msdos-program", "exe"),
    ("application/vnd.microsoft.portable-executable", "exe"),
    ("application/x-msi", "msi"),
    ("application/hta", "hta"),
    ("application/x-ms-shortcut", "lnk"),
];

/// What Windows would take for the type. Text that runs right to left only changes how a name looks.
fn extensions(name: &str) -> impl Iterator<Item = String> {
    // Some programs end a name at a NUL, and NTFS ends one at a stream's name.
    [name, name.split('\0').next().unwrap_or(name), name.split("::").next().unwrap_or(name)].into_iter().filter_map(
        |name| {
            let shown: String =
                name.chars().filter(|character| !character.is_control() && !fold::is_invisible(*character)).collect();
            let bare = shown.trim_end_matches(|last: char| last.is_whitespace() || ".\"".contains(last));
            Some(bare.rsplit_once('.')?.1.trim().to_lowercase())
        },
    )
}

fn type_by_content(bytes: &[u8]) -> Option<&'static str> {
    let head = &bytes[..bytes.len().min(HEAD_BYTES as usize)];
    match signature::content(bytes) {
        // Text can start with those two letters too.
        Some("program") => head.contains(&0).then_some("exe"),
        Some("office") => memmem::find(bytes, INSTALLER).map(|_| "msi"),
        // Office documents are zip archives.
        Some("zip") => ["[Content_Types].xml", "mimetype"]
            .iter()
            .all(|name| memmem::find(bytes, name.as_bytes()).is_none())
            .then_some("zip"),
        Some(other) => Some(other),
        None if head.trim_ascii_start().starts_with(b"<") => {
            memmem::find(&head.to_ascii_lowercase(), b"<hta:application").map(|_| "hta")
        }
        None => SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start)).map(|(_, name)| *name),
    }
}

#[derive(Default)]
pub(super) struct Files {
    pub(super) count: usize,
    pub(super) largest: usize,
    /// The first blocked type, and how it was found.
    pub(super) blocked: Option<String>,
    /// Whether a limit kept something from being looked at.
    pub(super) is_unread: bool,
    opened: usize,
    unpacked: u64,
}

impl Files {
    pub(super) fn attachment(&mut self, blocked: &[String], part: &Part, bytes: &[u8]) {
        self.count += 1;
        self.largest = self.largest.max(bytes.len());
        if blocked.is_empty() {
            return;
        }
        // Mailers name an embedded picture after its Content-ID, which often ends with a domain.
        let is_picture = matches!(signature::content(bytes), Some("png" | "jpeg" | "gif"));
        let named = part.filename.iter().chain(&part.other_name).flat_map(|name| extensions(name));
        let declared = MEDIA
            .iter()
            .filter(|(media, _)| *media == part.media && part.filename.is_none())
            .map(|(_, name)| (*name).to_owned());
        self.note(blocked, named.filter(|name| !(is_picture && name == "com")).chain(declared), "by its name", 0);
        self.content(blocked, bytes, 0);
    }

    fn note(&mut self, blocked: &[String], types: impl IntoIterator<Item = String>, how: &str, depth: usize) {
        let place = if depth > 0 { ", in an archive" } else { "" };
        let found =
            || types.into_iter().find(|name| blocked.contains(name)).map(|name| format!("{name}, {how}{place}"));
        self.blocked = self.blocked.take().or_else(found);
    }

    fn content(&mut self, blocked: &[String], bytes: &[u8], depth: usize) {
        self.note(blocked, type_by_content(bytes).map(str::to_owned), "by its content", depth);
        if self.blocked.is_none() && bytes.starts_with(b"PK") && memmem::find(bytes, b"PK\x03\x04").is_some() {
            self.archive(blocked, bytes, depth + 1);
        }
    }

    fn archive(&mut self, blocked: &[String], bytes: &[u8], depth: usize) {
        // A file is named before its content and again in the directory, and unpackers differ on which they believe.
        for at in memmem::find_iter(bytes, b"PK\x03\x04") {
            let length =
                bytes.get(at + 26..at + 28).map_or(0, |length| usize::from(length[0]) | usize::from(length[1]) << 8);
            let name = bytes.get(at + 30..at + 30 + length).filter(|_| length < 1024).unwrap_or_default();
            self.note(blocked, extensions(&String::from_utf8_lossy(name)), "by its name", depth);
        }
        let Some(mut archive) = (depth <= MAX_DEPTH).then(|| open_zip(bytes)).flatten() else {
            self.is_unread = true;
            return;
        };
        self.note(blocked, archive.file_names().flat_map(extensions), "by its name", depth);
        for index in 0..archive.len() {
            self.opened += 1;
            if self.blocked.is_some() || self.opened > MAX_OPENED_FILES {
                self.is_unread |= self.blocked.is_none();
                return;
            }
            // An encrypted file shows only its name.
            let Ok(mut file) = archive.by_index(index) else { continue };
            let mut content = Vec::new();
            let _ = file.by_ref().take(HEAD_BYTES).read_to_end(&mut content);
            if content.starts_with(b"PK") || signature::content(&content) == Some("office") {
                let bytes_left = MAX_UNPACKED_BYTES.saturating_sub(self.unpacked);
                let _ = file.take(bytes_left).read_to_end(&mut content);
                self.unpacked += content.len() as u64;
                self.is_unread |= self.unpacked > MAX_UNPACKED_BYTES;
            }
            self.content(blocked, &content, depth);
        }
    }
}
