//! Turns a page's tokens into a tree, and sets aside its sheets, scripts and comments.

use std::convert::Infallible;

use html5gum::{Emitter, State, Tokenizer};

use super::css::Source;
use super::elements;
use super::links::Destination;
use super::markup::{Markup, Sink};
use super::tree::{Attribute, Id, Span, Tree};

/// In one tag.
const MAX_ATTRIBUTES: usize = 1 << 16;

const MAX_PROLOGUE_BYTES: usize = 400;

pub(super) struct Parser<'a, S> {
    pub(super) markup: Markup<'a, S>,
    pub(super) tree: Tree,
    pub(super) styles: Source,
    /// The links that lead to a host, in the page's order.
    pub(super) anchors: Vec<(Id, Destination)>,
    pub(super) images: usize,
    target: Target,
    /// The name of the element whose end tag alone can end the raw text that is being read.
    raw_element: Span,
    tag: Tag,
    comment: Vec<u8>,
    /// XML has empty elements, CDATA and prefixes.
    is_xml: bool,
    open_svgs: usize,
    /// Whether it says so. Much mail does, and is shown as HTML all the same.
    is_xhtml: bool,
}

/// Where text goes.
#[derive(Clone, Copy, PartialEq)]
enum Target {
    Tree,
    Captions,
    Sheet,
    Script,
    /// A `script` element that is no script.
    Data,
}

/// The tag being read. Its pieces are at the end of the tree's markup.
#[derive(Default)]
struct Tag {
    name: Span,
    attributes: Vec<Attribute>,
    is_end: bool,
    is_empty: bool,
}

impl<'a, S: Sink> Parser<'a, S> {
    pub(super) fn run(html: &str, sink: &'a mut S) -> Self {
        let mut parser = Self {
            markup: Markup::new(sink),
            tree: Tree::for_page_of(html.len()),
            styles: Source::default(),
            anchors: Vec::new(),
            images: 0,
            target: Target::Tree,
            raw_element: Span::default(),
            tag: Tag::default(),
            comment: Vec::new(),
            is_xml: html.trim_start().starts_with("<?xml"),
            open_svgs: 0,
            is_xhtml: html[..html.floor_char_boundary(MAX_PROLOGUE_BYTES)].contains("/1999/xhtml"),
        };
        Tokenizer::new_with_emitter(html, &mut parser).for_each(drop);
        parser.tree.finish();
        parser
    }

    fn reads_xml(&self) -> bool {
        self.is_xml || self.open_svgs > 0
    }

    /// The tag's name, without the prefix that XML lets it have.
    fn local_name(&self) -> Span {
        let name = self.tag.name.range();
        let colon = self.reads_xml().then(|| memchr::memrchr(b':', self.tree.written(self.tag.name))).flatten();
        Span::new(name.start + colon.map_or(0, |colon| colon + 1)..name.end)
    }

    fn attribute(&self, name: &[u8]) -> Option<&[u8]> {
        let found = self.tag.attributes.iter().find(|attribute| self.tree.written(attribute.name) == name)?;
        Some(self.tree.written(found.value))
    }

    fn start_element(&mut self) -> Option<State> {
        let tree = &self.tree;
        let attributes = self.tag.attributes.iter().map(|own| (tree.written(own.name), tree.written(own.value)));
        let leads_to = self.markup.start_tag(tree.written(self.tag.name), attributes);
        let span = self.local_name();
        let name = tree.written(span);
        let is_empty = self.tag.is_empty && (self.reads_xml() || name == b"svg");
        let (target, state) = match name {
            b"script" | b"style" | b"title" if is_empty || self.tag.is_empty && self.is_xhtml => return None,
            b"script" if self.attribute(b"type").is_some_and(is_type_of_data) => (Target::Data, State::ScriptData),
            // XML has entities in a script too.
            b"script" if self.reads_xml() => (Target::Script, State::RcData),
            b"script" => (Target::Script, State::ScriptData),
            b"title" => (Target::Captions, State::RcData),
            b"style" => {
                let media = self.attribute(b"media").unwrap_or_default().to_vec();
                self.styles.sheets.push((media, Vec::new()));
                (Target::Sheet, State::RawText)
            }
            _ if elements::is_metadata(name) => {
                let is_sheet = self.attribute(b"rel").is_some_and(|rel| rel.eq_ignore_ascii_case(b"stylesheet"));
                self.styles.has_remote_sheet |= is_sheet;
                return None;
            }
            _ => {
                self.images += usize::from(name == b"img");
                self.open_svgs += usize::from(name == b"svg" && !is_empty);
                let leads_to = leads_to.filter(|_| name == b"a");
                self.anchors.extend(self.tree.start(span, &self.tag.attributes, is_empty).zip(leads_to));
                return None;
            }
        };
        self.target = target;
        self.raw_element = self.tag.name;
        Some(state)
    }

    fn end_element(&mut self) {
        let span = self.local_name();
        match std::mem::replace(&mut self.target, Target::Tree) {
            Target::Tree => {
                self.open_svgs = self.open_svgs.saturating_sub((self.tree.written(span) == b"svg").into());
                self.tree.end(span);
            }
            Target::Captions => self.markup.captions.push(b'\n'),
            Target::Script => self.markup.carried.script.extend_from_slice(b"\n;\n"),
            Target::Data => self.markup.carried.stored.push(b'\n'),
            Target::Sheet => {}
        }
    }

    fn here(&self) -> Span {
        Span::new(self.tree.markup.len()..self.tree.markup.len())
    }

    fn begin_tag(&mut self, is_end: bool) {
        self.tag.name = self.here();
        self.tag.attributes.clear();
        self.tag.is_end = is_end;
        self.tag.is_empty = false;
    }
}

fn is_type_of_data(media: &[u8]) -> bool {
    let media = String::from_utf8_lossy(media).to_ascii_lowercase();
    media.contains('/') && !media.contains("script")
}

/// `span` is empty, or ends where `markup` does.
fn extend(span: &mut Span, markup: &mut Vec<u8>, bytes: &[u8]) {
    let start = markup.len() - span.range().len();
    markup.extend_from_slice(bytes);
    *span = Span::new(start..markup.len());
}

impl<S: Sink> Emitter for &mut Parser<'_, S> {
    type Token = Infallible;

    fn emit_string(&mut self, text: &[u8]) {
        match (self.target, self.styles.sheets.last_mut()) {
            (Target::Captions, _) => self.markup.captions.extend_from_slice(text),
            (Target::Script, _) => self.markup.carried.script.extend_from_slice(text),
            (Target::Data, _) => {
                self.markup.carried.stored.extend(text.iter().filter(|byte| !byte.is_ascii_whitespace()))
            }
            (Target::Sheet, Some((_, sheet))) => sheet.extend_from_slice(text),
            _ => self.tree.add_text(text),
        }
    }

    fn init_start_tag(&mut self) {
        self.begin_tag(false);
    }

    fn init_end_tag(&mut self) {
        self.begin_tag(true);
    }

    fn push_tag_name(&mut self, name: &[u8]) {
        extend(&mut self.tag.name, &mut self.tree.markup, name);
    }

    fn init_attribute(&mut self) {
        self.tag.attributes.truncate(MAX_ATTRIBUTES);
        self.tag.attributes.push(Attribute::default());
    }

    fn push_attribute_name(&mut self, name: &[u8]) {
        if let Some(attribute) = self.tag.attributes.last_mut() {
            extend(&mut attribute.name, &mut self.tree.markup, name);
        }
    }

    fn push_attribute_value(&mut self, value: &[u8]) {
        if let Some(attribute) = self.tag.attributes.last_mut() {
            extend(&mut attribute.value, &mut self.tree.markup, value);
        }
    }

    fn set_self_closing(&mut self) {
        self.tag.is_empty = true;
    }

    fn emit_current_tag(&mut self) -> Option<State> {
        if self.tag.is_end {
            self.end_element();
            return None;
        }
        self.start_element()
    }

    fn current_is_appropriate_end_tag_token(&mut self) -> bool {
        self.tag.is_end && self.tree.written(self.tag.name) == self.tree.written(self.raw_element)
    }

    fn adjusted_current_node_present_but_not_in_html_namespace(&mut self) -> bool {
        self.reads_xml()
    }

    fn init_comment(&mut self) {
        self.comment.clear();
        self.markup.sink.flag(if self.tree.ends_in_letter() { "comment-after-letter" } else { "comment" });
    }

    fn push_comment(&mut self, text: &[u8]) {
        self.comment.extend_from_slice(text);
    }

    fn emit_current_comment(&mut self) {
        self.markup.comment(&self.comment);
    }

    fn init_doctype(&mut self) {
        self.styles.has_doctype = true;
    }

    fn should_emit_errors(&mut self) -> bool {
        false
    }

    fn pop_token(&mut self) -> Option<Infallible> {
        None
    }

    fn emit_eof(&mut self) {}
    fn set_last_start_tag(&mut self, _: Option<&[u8]>) {}
    fn emit_error(&mut self, _: html5gum::Error) {}
    fn emit_current_doctype(&mut self) {}
    fn set_force_quirks(&mut self) {}
    fn push_doctype_name(&mut self, _: &[u8]) {}
    fn set_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn set_doctype_system_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_system_identifier(&mut self, _: &[u8]) {}
}
