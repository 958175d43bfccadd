//! What is inside an attached document or archive.

use std::io::Read;

use siftline_encodings::charset;

use super::budget::{Budget, MAX_PIECE_BYTES};
use super::pictures::Picture;
use super::signature;
use crate::payloads::Payloads;

/// How much of a file tells its type.
const HEAD_BYTES: usize = 4096;
const MAX_NAME_CHARS: usize = 300;
/// Shorter bytes of no known type, out of a script, are a key or a hash.
const MIN_UNKNOWN_BYTES: usize = 1024;

/// A file in a container.
#[derive(Default)]
pub(crate) struct File {
    /// In lower case, without its folders. It can be empty.
    pub(crate) name: String,
    /// Only its start, unless it has more that is worth reading.
    pub(crate) content: Vec<u8>,
    /// Whether it is one of a document's own pieces, which nobody sees as a file.
    pub(crate) is_internal: bool,
    /// Whether its content cannot be had.
    pub(crate) is_sealed: bool,
}

impl File {
    pub(super) fn new(path: &str, content: Vec<u8>) -> Self {
        let name = path.rsplit(['/', '\\']).next().unwrap_or_default();
        // The end is what tells the type.
        let start = name.char_indices().nth_back(MAX_NAME_CHARS).map_or(0, |(at, _)| at);
        Self { name: name[start..].to_lowercase(), content, ..Self::default() }
    }

    pub(crate) fn extension(&self) -> &str {
        self.name.trim_end_matches(['.', ' ']).rsplit_once('.').map_or("", |(_, extension)| extension)
    }

    pub(crate) fn is_page(&self) -> bool {
        self.name.contains(".htm")
            || ["shtml", "xhtml", "svg"].contains(&self.extension())
            || signature::is_page(&self.content)
    }

    /// Whether it has text for people. Word shows a page or a text that is one of a document's pieces, as an `altChunk`.
    pub(crate) fn is_readable(&self) -> bool {
        let is_drawing = self.is_internal && self.extension() == "svg";
        !is_drawing && (self.is_page() || ["txt", "eml", "csv", "url"].contains(&self.extension()))
    }
}

#[derive(Default)]
pub(crate) struct Document {
    pub(crate) text: String,
    /// In HTML.
    pub(crate) pages: Vec<String>,
    pub(crate) links: Vec<Vec<u8>>,
    pub(crate) files: Vec<File>,
    /// Names that some unpackers would give to those files.
    pub(crate) other_names: Vec<String>,
    /// A message in MIME that the document stands for.
    pub(crate) message: Option<Vec<u8>>,
    pub(crate) pictures: Vec<Picture>,
    pub(crate) flags: Vec<&'static str>,
}

impl Document {
    /// Adds a file whose content cannot be had.
    pub(super) fn add_name(&mut self, path: &str) {
        self.files.push(File { is_sealed: true, ..File::new(path, Vec::new()) });
    }

    /// Adds a file, with as much of its content as is worth having.
    pub(super) fn add_file(&mut self, path: &str, mut content: impl Read, budget: &mut Budget) {
        let mut file = File::new(path, Vec::new());
        let mut is_sound = budget.unpack(&mut content, HEAD_BYTES, &mut file.content);
        if is_sound && file.content.len() == HEAD_BYTES {
            let more = match (budget.wants_whole)(&file.name, file.extension(), &file.content) {
                true => usize::MAX,
                false if file.is_readable() && !budget.is_text_spent() => MAX_PIECE_BYTES,
                false => 0,
            };
            is_sound = budget.unpack(content, more, &mut file.content);
        }
        self.files.push(file);
        if !is_sound {
            self.damaged(budget);
        }
    }

    pub(crate) fn add_payloads(&mut self, payloads: Payloads, budget: &mut Budget) {
        let Payloads { mut links, redirects, markup, mut files, mut names, .. } = payloads;
        self.links.append(&mut links);
        self.flags.extend(redirects.then_some("page-redirects"));
        self.other_names.append(&mut names);
        let has_type = |file: &[u8]| signature::content(file).or(signature::windows_type(file)).is_some();
        files.retain(|file| file.len() >= MIN_UNKNOWN_BYTES || has_type(file));
        if markup.is_empty() && files.is_empty() || !budget.may_open() {
            return;
        }
        if !markup.is_empty() {
            self.pages.push(charset::decode(budget.take_text(&markup), None).0.into_owned());
        }
        for file in files {
            if budget.count_file() && budget.spend(file.len()) {
                self.files.push(File::new("", file));
            }
        }
    }

    /// Whether [`Self::add_payloads`] has added nothing.
    pub(crate) fn is_empty(&self) -> bool {
        self.links.is_empty() && self.pages.is_empty() && self.files.is_empty() && self.other_names.is_empty()
    }

    pub(super) fn damaged(&mut self, budget: &mut Budget) {
        self.flags.push("archive-damaged");
        budget.leave_unread();
    }

    pub(super) fn encrypted(&mut self) {
        self.flags.push("archive-encrypted");
    }
}
