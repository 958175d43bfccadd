//! What is plainly written into a script or a `data:` link: links, markup and files.
//!
//! A script is never run. Its strings are taken out and joined where it joins them, and each is decoded for as long as it
//! looks like base64, hexadecimal or percent-encoding. The work is limited to a few times the input's size.

pub(crate) mod decoding;
mod literals;

use memchr::memmem;

use self::literals::Literals;
use crate::text::hosts::is_host_or_address;

/// Encodings within one another.
const MAX_DEPTH: usize = 6;
/// How many times its input's size may be looked through.
const WORK_PER_BYTE: usize = 12;
const MAX_LINKS: usize = 64;
const MIN_FILE_BYTES: usize = 32;

/// What a script does with a value, as far as its words tell.
#[derive(Clone, Copy, Default)]
struct Habits {
    writes: bool,
    evaluates: bool,
    /// Whether the value is a piece of a longer one, which has its markup too.
    is_piece: bool,
}

#[derive(Default)]
pub(crate) struct Payloads {
    pub(crate) links: Vec<Vec<u8>>,
    /// Whether a script that has links also sends its reader somewhere.
    pub(crate) redirects: bool,
    pub(crate) markup: Vec<u8>,
    /// Whatever else was decoded. Much of it is noise.
    pub(crate) files: Vec<Vec<u8>>,
    /// Those under which a script saves something that it has made.
    pub(crate) names: Vec<String>,
    bytes_left: usize,
}

fn mentions(script: &[u8], words: &[&str]) -> bool {
    words.iter().any(|word| memmem::find(script, word.as_bytes()).is_some())
}

fn is_link(value: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&value[..value.len().min(300)]).to_ascii_lowercase();
    let Some(rest) = ["https://", "http://", "//"].iter().find_map(|scheme| start.strip_prefix(scheme)) else {
        return false;
    };
    let host = rest.split(['/', '?', '#', ':']).next().unwrap_or_default();
    let host = host.rsplit('@').next().unwrap_or_default();
    // Those at w3.org are the names of XML's namespaces.
    host != "www.w3.org" && is_host_or_address(host)
}

fn is_binary(value: &[u8]) -> bool {
    value.iter().take(1024).any(|byte| *byte < b' ' && !byte.is_ascii_whitespace())
}

impl Payloads {
    pub(crate) fn add_script(&mut self, script: &[u8]) {
        self.bytes_left += WORK_PER_BYTE * script.len();
        self.script(script, 0);
    }

    /// Takes a value that may be encoded, such as a `data:` link.
    pub(crate) fn add_value(&mut self, value: &[u8]) {
        self.bytes_left += WORK_PER_BYTE * value.len();
        self.value(value, Habits::default(), 0);
    }

    fn spend(&mut self, bytes: usize) -> bool {
        let is_allowed = bytes <= self.bytes_left;
        self.bytes_left -= if is_allowed { bytes } else { 0 };
        is_allowed
    }

    fn script(&mut self, script: &[u8], depth: usize) {
        let Literals { values, pieces, saved_as } = Literals::of(script);
        let habits = Habits {
            writes: mentions(script, &["write", "HTML", ".html", "srcdoc", "Blob", "Fragment"]),
            evaluates: mentions(script, &["eval", "Function", "setTimeout"]),
            is_piece: false,
        };
        let reverses = mentions(script, &["reverse"]);
        if mentions(script, &["Blob", "data:", "createObjectURL", "File("]) {
            self.names.extend(saved_as);
        }
        let links = self.links.len();
        for (place, mut value) in values.into_iter().enumerate() {
            self.value(&value, Habits { is_piece: pieces.contains(&place), ..habits }, depth);
            if reverses {
                value.reverse();
                self.value(&value, Habits { writes: value.starts_with(b"<"), ..Habits::default() }, depth);
            }
        }
        self.redirects |= self.links.len() > links && mentions(script, &["location", "open(", "launchURL"]);
    }

    fn value(&mut self, whole: &[u8], habits: Habits, depth: usize) {
        if depth > MAX_DEPTH || !self.spend(whole.len()) {
            return;
        }
        let value = whole.strip_prefix("\u{feff}".as_bytes()).unwrap_or(whole).trim_ascii();
        // A call or an assignment comes before any tag.
        let is_script = || memchr::memchr3(b'(', b'=', b'<', value).is_some_and(|at| value[at] != b'<');
        if is_binary(value) || value.starts_with(b"%PDF") || value.starts_with(b"{\\rtf") {
            self.files.extend((whole.len() >= MIN_FILE_BYTES).then(|| whole.to_vec()));
        } else if is_link(value) {
            // The first and the last are kept, so that padding at one end does not hide the rest.
            if self.links.len() == MAX_LINKS {
                self.links.remove(MAX_LINKS / 2);
            }
            self.links.push(value.to_vec());
        } else if let Some(decoded) = decoding::decoded(value) {
            self.value(&decoded, Habits { writes: true, evaluates: true, ..habits }, depth + 1);
        } else if habits.evaluates && is_script() {
            self.script(value, depth + 1);
        } else if habits.writes && !habits.is_piece && decoding::has_tag(value) {
            self.markup.extend_from_slice(value);
        }
    }
}
