//! Finds blocked types of file, by name and by content, among attachments and the files that they hold.

use std::collections::HashSet;

use memchr::memmem;

use crate::attachments::{Document, File, pictures, signature};
use crate::mime::parts::Part;
use crate::text::fold;

/// How much of a file tells its type.
const HEAD_BYTES: usize = 4096;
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

/// A DOS program has no signature. But many a receipt, log or picture is named for a host, so a `.com` file is taken for a
/// program only if it is nothing else.
fn could_be_dos_program(content: &[u8]) -> bool {
    // The test file of virus scanners is a real one, and all of it is printable.
    const EICAR: &[u8] = b"X5O!P%@AP[";
    let head = &content[..content.len().min(HEAD_BYTES)];
    let is_legible = head.utf8_chunks().map(|chunk| chunk.invalid().len()).sum::<usize>() <= head.len() / 10;
    let is_text = signature::is_text(content) && is_legible || content.starts_with(b"-----BEGIN");
    let has_format =
        signature::content(content).is_some_and(|format| format != "program") || pictures::is_picture(content);
    content.starts_with(EICAR) || !is_text && !has_format
}

/// `could_run` says whether `.com` counts.
fn types_by_name(name: &str, could_run: bool) -> impl Iterator<Item = String> {
    extensions(name).filter(move |extension| extension != "com" || could_run && !ends_in_host(name))
}

/// Whether a name that ends in `.com` ends in an address or a host of three labels, or is macOS's note on another file.
fn ends_in_host(name: &str) -> bool {
    const DISGUISES: [&str; 9] = ["pdf", "doc", "docx", "xls", "xlsx", "txt", "jpg", "png", "zip"];
    let last_word = name.rsplit([' ', '/', '\\']).next().unwrap_or(name).to_lowercase();
    let labels = Vec::from_iter(last_word.rsplit('.').take(3));
    last_word.contains('@') || name.starts_with("._") || labels.len() == 3 && !DISGUISES.contains(&labels[1])
}

fn type_by_content(bytes: &[u8]) -> Option<&'static str> {
    let head = &bytes[..bytes.len().min(HEAD_BYTES)];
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
        None => signature::windows_type(bytes),
    }
}

#[derive(Default)]
pub(super) struct Files {
    pub(super) count: usize,
    pub(super) largest: usize,
    /// The first blocked type, and how it was found.
    pub(super) blocked: Option<String>,
}

impl Files {
    /// `is_packed` says that the part belongs to a message that is itself in a container.
    pub(super) fn attachment(&mut self, blocked: &[String], part: &Part, bytes: &[u8], is_packed: bool) {
        if !is_packed {
            self.count += 1;
            self.largest = self.largest.max(bytes.len());
        }
        let could_run = could_be_dos_program(bytes);
        let named = part.filename.iter().chain(&part.other_name).flat_map(|name| types_by_name(name, could_run));
        let declared = MEDIA
            .iter()
            .filter(|(media, _)| *media == part.media && part.filename.is_none())
            .map(|(_, name)| (*name).to_owned());
        self.note(blocked, named.chain(declared), "by its name", is_packed);
        self.note(blocked, type_by_content(bytes).map(str::to_owned), "by its content", is_packed);
    }

    pub(super) fn container(&mut self, blocked: &[String], container: &Document) {
        let could_run = |file: &File| file.is_sealed || could_be_dos_program(&file.content);
        let own = container.files.iter().flat_map(|file| types_by_name(&file.name, could_run(file)));
        // A name that is no file's own could be given to any of them.
        let known = HashSet::<&str>::from_iter(container.files.iter().map(|file| &*file.name));
        let is_known = |name: &str| known.contains(&*name.rsplit(['/', '\\']).next().unwrap_or(name).to_lowercase());
        let any_could_run = container.files.iter().any(could_run);
        let others =
            container.other_names.iter().flat_map(|name| types_by_name(name, any_could_run && !is_known(name)));
        self.note(blocked, own.chain(others), "by its name", true);
        let types = container.files.iter().filter_map(|file| type_by_content(&file.content));
        self.note(blocked, types.map(str::to_owned), "by its content", true);
    }

    fn note(&mut self, blocked: &[String], types: impl IntoIterator<Item = String>, how: &str, is_packed: bool) {
        let place = if is_packed { ", in an archive" } else { "" };
        let found =
            || types.into_iter().find(|name| blocked.contains(name)).map(|name| format!("{name}, {how}{place}"));
        self.blocked = self.blocked.take().or_else(found);
    }
}
