//! What a page's tags and attributes say, apart from how its text looks.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use super::links::{self, Destination};
use crate::text::prefix::{after_prefix, has_prefix};

/// Of a name, and of a value that is a part of its token.
const MAX_NAME_BYTES: usize = 24;
/// An attribute that keeps something for a script is at least this long.
const MIN_STORED_BYTES: usize = 24;

/// Is given a page's markup in the order in which it is written.
pub(crate) trait Sink {
    fn tag(&mut self, name: &[u8]);
    /// As `NAME@TAG`, with `=VALUE` after it for some names.
    fn attribute(&mut self, attribute: &[u8]);
    fn link(&mut self, value: &[u8]) -> Option<Destination>;
    fn flag(&mut self, name: &'static str);
}

/// What a page carries besides its own text, still as it is written.
#[derive(Default)]
pub(crate) struct Carried {
    /// All of its scripts and event handlers.
    pub(crate) script: Vec<u8>,
    /// Its `data:` links, but for those of pictures.
    pub(crate) data_links: Vec<Vec<u8>>,
    pub(crate) pictures: Vec<Vec<u8>>,
    /// The names under which those links are saved.
    pub(crate) names: Vec<String>,
    /// The pages that are written into its frames.
    pub(crate) frames: Vec<u8>,
    /// What a script could take out of an attribute or a block of data, one to a line.
    pub(crate) stored: Vec<u8>,
    /// The markup that only Outlook shows.
    pub(crate) conditional: Vec<u8>,
}

pub(super) struct Markup<'a, S> {
    pub(super) sink: &'a mut S,
    pub(super) carried: Carried,
    /// The title, and the text that stands in for pictures.
    pub(super) captions: Vec<u8>,
    token: Vec<u8>,
}

fn clipped(name: &[u8]) -> &[u8] {
    &name[..name.len().min(MAX_NAME_BYTES)]
}

/// Whether markup that follows a tag has a word before the next, other than an entity's name or a style sheet.
fn starts_with_word(markup: &[u8]) -> bool {
    let text = &markup[..memchr::memchr(b'<', markup).unwrap_or(markup.len())];
    let before_entity = |piece: &[u8]| piece.iter().take_while(|byte| **byte != b'&').any(u8::is_ascii_alphabetic);
    !text.contains(&b'{') && text.split(|byte| *byte == b';').any(before_entity)
}

fn add_line(lines: &mut Vec<u8>, line: &[u8]) {
    lines.extend_from_slice(line);
    lines.push(b'\n');
}

impl<'a, S: Sink> Markup<'a, S> {
    pub(super) fn new(sink: &'a mut S) -> Self {
        Self { sink, carried: Carried::default(), captions: Vec::new(), token: Vec::new() }
    }

    /// Returns where the tag leads, if it is a link.
    pub(super) fn start_tag<'v>(
        &mut self,
        tag: &[u8],
        attributes: impl Iterator<Item = (&'v [u8], &'v [u8])>,
    ) -> Option<Destination> {
        let data_links = self.carried.data_links.len();
        let mut leads_to = None;
        let mut saved_as = None;
        for (name, value) in attributes {
            match name {
                [.., b':', b'h', b'r', b'e', b'f'] | b"href" | b"action" | b"formaction" => {
                    leads_to = self.link(tag, value)
                }
                b"src" | b"data" => _ = self.link(tag, value),
                b"content" if tag == b"meta" => {
                    let destination = links::refresh_target(value).and_then(|target| self.link(tag, target));
                    if destination.is_some() {
                        self.sink.flag("page-redirects");
                    }
                }
                b"alt" => add_line(&mut self.captions, value),
                b"srcdoc" => add_line(&mut self.carried.frames, value),
                b"download" => saved_as = Some(value),
                [b'o', b'n', ..] => add_line(&mut self.carried.script, value),
                b"value" | [b'd', b'a', b't', b'a', b'-', ..] if value.len() >= MIN_STORED_BYTES => {
                    add_line(&mut self.carried.stored, value);
                }
                _ => {}
            }
            self.attribute_token(tag, name, value);
        }
        if let Some(name) = saved_as.filter(|_| self.carried.data_links.len() > data_links) {
            self.carried.names.push(String::from_utf8_lossy(name).into_owned());
        }
        self.sink.tag(clipped(tag));
        leads_to
    }

    fn link(&mut self, tag: &[u8], value: &[u8]) -> Option<Destination> {
        if has_prefix(value.trim_ascii_start(), "data:") {
            let is_picture = matches!(tag, b"img" | b"image" | b"link");
            let links = if is_picture { &mut self.carried.pictures } else { &mut self.carried.data_links };
            links.push(value.trim_ascii().to_vec());
        } else if let Some(script) = after_prefix(value.trim_ascii_start(), "javascript:") {
            add_line(&mut self.carried.script, &Cow::from(percent_decode(script)));
        }
        self.sink.link(value)
    }

    fn attribute_token(&mut self, tag: &[u8], name: &[u8], value: &[u8]) {
        let token = &mut self.token;
        token.clear();
        token.extend_from_slice(clipped(name));
        token.push(b'@');
        token.extend_from_slice(clipped(tag));
        let has_telling_value = matches!(
            name,
            b"bgcolor"
                | b"color"
                | b"text"
                | b"size"
                | b"face"
                | b"align"
                | b"type"
                | b"method"
                | b"name"
                | b"http-equiv"
                | b"border"
                | b"lang"
        );
        if has_telling_value && value.len() <= MAX_NAME_BYTES {
            token.push(b'=');
            token.extend(value.iter().map(u8::to_ascii_lowercase));
        }
        self.sink.attribute(token);
    }

    /// Outlook shows what is in `<!--[if mso]>…<![endif]-->`. Most such comments only hold a layout or Word's settings.
    pub(super) fn comment(&mut self, comment: &[u8]) {
        let Some(rest) = after_prefix(comment.trim_ascii_start(), "[if") else { return };
        let Some(end) = memchr::memchr(b'>', rest) else { return };
        let (condition, markup) = rest.split_at(end + 1);
        let markup = &markup[..memchr::memmem::rfind(markup, b"<![").unwrap_or(markup.len())];
        let in_lower_case = markup.to_ascii_lowercase();
        let has = |word: &[u8]| memchr::memmem::find(&in_lower_case, word).is_some();
        let has_text = || in_lower_case.split(|byte| *byte == b'>').any(starts_with_word) && !has(b"<xml");
        let condition = String::from_utf8_lossy(condition).to_ascii_lowercase();
        let is_for_outlook = ["mso", "vml", "ie", "true"].iter().any(|word| condition.contains(word))
            && !condition.trim_start().starts_with('!');
        if is_for_outlook && (has(b"href") || has_text()) {
            add_line(&mut self.carried.conditional, markup);
        }
    }
}
