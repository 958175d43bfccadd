//! Reads HTML as it would be shown: the text that can be seen, the text that cannot, and the markup.

use std::convert::Infallible;

use html5gum::{Emitter, State, Tokenizer};

use super::links;
use super::style::{self, Sheet, Style};

/// Open elements. Past this, the middle of the stack is forgotten.
const MAX_DEPTH: usize = 128;
const MAX_NAME_BYTES: usize = 24;
const MAX_VALUE_BYTES: usize = 8192;
const WHITE: Style =
    Style { removed: None, invisible: None, tiny: None, colour: None, background: Some(Some([255; 3])) };

/// Is given a page's markup in the order in which it is written.
pub(crate) trait Sink {
    fn tag(&mut self, name: &[u8]);
    /// As `NAME@TAG`, with `=VALUE` after it for some names.
    fn attribute(&mut self, attribute: &[u8]);
    /// Returns the link's registered domain.
    fn link(&mut self, value: &[u8]) -> Option<String>;
    fn flag(&mut self, name: &'static str);
}

#[derive(Default)]
pub(crate) struct Page {
    pub(crate) visible: Vec<u8>,
    pub(crate) hidden: Vec<u8>,
    /// The title, and the text that stands in for pictures.
    pub(crate) captions: Vec<u8>,
    pub(crate) images: usize,
    /// Whether it has a `data:` link.
    pub(crate) has_inline_data: bool,
}

pub(crate) fn read(html: &str, sink: &mut impl Sink) -> Page {
    let mut page = Page { visible: Vec::with_capacity(html.len() / 2), ..Page::default() };
    let reader = Reader {
        sink,
        page: &mut page,
        sheet: Sheet::default(),
        open: Vec::new(),
        target: Target::Visible,
        code: Vec::new(),
        tag: Tag::default(),
        last_start: Vec::new(),
        anchor: None,
    };
    Tokenizer::new_with_emitter(html, reader).for_each(drop);
    page
}

/// Where text goes.
#[derive(Clone, Copy, PartialEq)]
enum Target {
    Visible,
    Hidden,
    Captions,
    Css,
    Script,
}

/// A tag's name, if it is short enough to be a known one.
type Name = [u8; 10];

fn short(name: &[u8]) -> Name {
    std::array::from_fn(|index| name.get(index).copied().unwrap_or(0))
}

/// The tag being read.
#[derive(Default)]
struct Tag {
    name: Vec<u8>,
    closing: bool,
    attribute: Vec<u8>,
    value: Vec<u8>,
    /// From weakest to strongest: old attributes, the sheet, the `style` attribute.
    styles: [Style; 3],
    leads_to: Option<String>,
}

struct Reader<'a, S> {
    sink: &'a mut S,
    page: &'a mut Page,
    sheet: Sheet,
    open: Vec<(Name, Style)>,
    target: Target,
    /// The open style sheet or script.
    code: Vec<u8>,
    tag: Tag,
    last_start: Vec<u8>,
    /// The open link's domain, and where its text starts.
    anchor: Option<(String, usize)>,
}

fn is_void(name: &[u8]) -> bool {
    matches!(
        name,
        b"br"
            | b"img"
            | b"hr"
            | b"meta"
            | b"input"
            | b"link"
            | b"area"
            | b"base"
            | b"col"
            | b"wbr"
            | b"embed"
            | b"source"
    )
}

/// Unknown tags, like `<b>`, do not break a word.
fn breaks_text(name: &[u8]) -> bool {
    matches!(
        name,
        b"p" | b"br"
            | b"div"
            | b"td"
            | b"tr"
            | b"th"
            | b"table"
            | b"li"
            | b"ul"
            | b"ol"
            | b"dl"
            | b"dd"
            | b"dt"
            | b"hr"
            | [b'h', b'1'..=b'6']
            | b"body"
            | b"center"
            | b"blockquote"
            | b"pre"
            | b"form"
            | b"option"
            | b"select"
            | b"button"
            | b"textarea"
            | b"text"
            | b"caption"
            | b"address"
            | b"section"
            | b"article"
            | b"header"
            | b"footer"
            | b"nav"
            | b"main"
            | b"aside"
            | b"figure"
            | b"figcaption"
            | b"fieldset"
            | b"details"
            | b"summary"
    )
}

impl<S: Sink> Reader<'_, S> {
    fn style(&self) -> Style {
        self.open.last().map_or(Style::default(), |(_, style)| *style)
    }

    fn retarget(&mut self) {
        // A sheet can paint a background that is not seen here, and then white text may well be visible.
        let style = match self.sheet.sets_background {
            true => Style { colour: None, ..self.style() },
            false => self.style().over(WHITE),
        };
        let target = if style.hides_text() { Target::Hidden } else { Target::Visible };
        if target == Target::Hidden && self.target != target {
            self.page.hidden.push(b' ');
        }
        self.target = target;
    }

    fn break_text(&mut self) {
        match self.target {
            Target::Hidden if self.style().removed == Some(true) => self.page.hidden.push(b' '),
            _ => self.page.visible.push(b'\n'),
        }
    }

    fn finish_attribute(&mut self) {
        let Tag { name, closing, attribute, value, styles, leads_to } = &mut self.tag;
        if attribute.is_empty() || *closing {
            attribute.clear();
            value.clear();
            return;
        }
        // A link can hold another in base64, which needs its letter case.
        if !matches!(&attribute[..], b"alt" | b"href" | b"xlink:href" | b"src" | b"action" | b"content") {
            value.make_ascii_lowercase();
        }
        let mut with_value = false;
        match &attribute[..] {
            b"href" | b"xlink:href" | b"action" | b"formaction" | b"src" => {
                self.page.has_inline_data |= value.starts_with(b"data:");
                let domain = self.sink.link(value);
                *leads_to = if attribute == b"src" { leads_to.take() } else { domain };
            }
            b"content" if name == b"meta" => {
                let domain = links::refresh_target(value).and_then(|target| self.sink.link(target));
                if domain.is_some() {
                    self.sink.flag("page-redirects");
                }
            }
            b"alt" => self.page.captions.extend(value.iter().chain(b"\n")),
            b"style" => styles[2] = Style::parse(value),
            b"class" => styles[1] = styles[1].over(self.sheet.style(b'.', value)),
            b"id" => styles[1] = self.sheet.style(b'#', value).over(styles[1]),
            b"hidden" => styles[0].removed = Some(true),
            b"background" => styles[0].background = Some(None),
            b"bgcolor" => {
                styles[0].background = styles[0].background.or(Some(style::colour(value)));
                with_value = true;
            }
            b"color" | b"text" => {
                styles[0].colour = Some(style::colour(value));
                with_value = true;
            }
            b"size" | b"face" | b"align" | b"type" | b"method" | b"name" | b"http-equiv" | b"border" | b"lang" => {
                with_value = true
            }
            _ => {}
        }
        attribute.push(b'@');
        attribute.extend_from_slice(name);
        if with_value && value.len() <= MAX_NAME_BYTES {
            attribute.push(b'=');
            attribute.extend_from_slice(value);
        }
        self.sink.attribute(attribute);
        attribute.clear();
        value.clear();
    }

    fn start_element(&mut self, name: &[u8]) -> Option<State> {
        self.sink.tag(name);
        let (target, state) = match name {
            b"script" => (Target::Script, State::ScriptData),
            b"style" => (Target::Css, State::RawText),
            b"title" => (Target::Captions, State::RcData),
            _ => {
                self.open_element(name);
                return None;
            }
        };
        self.target = target;
        self.last_start = name.to_vec();
        Some(state)
    }

    fn open_element(&mut self, name: &[u8]) {
        match name {
            b"img" => self.page.images += 1,
            b"a" => {
                self.end_anchor();
                self.anchor = self.tag.leads_to.take().map(|domain| (domain, self.page.visible.len()));
                // A link has its own colour.
                self.tag.styles[0].colour = Some(None);
            }
            // These need no end tag: the next of their kind ends them.
            b"p" | b"li" | b"td" | b"th" | b"tr" | b"option" => {
                self.close(name, &["table", "ul", "ol", "div"].map(|container| short(container.as_bytes())))
            }
            _ => {}
        }
        let [old, sheet, own] = self.tag.styles;
        let style = own.over(sheet).over(old).within(self.style());
        if breaks_text(name) && style.removed != Some(true) {
            self.break_text();
        }
        if !is_void(name) {
            if self.open.len() == MAX_DEPTH {
                self.open.drain(MAX_DEPTH / 4..MAX_DEPTH / 2);
            }
            self.open.push((short(name), style));
        }
        self.retarget();
    }

    /// Closes the nearest open element of this name, unless one of `containers` is nearer.
    fn close(&mut self, name: &[u8], containers: &[Name]) {
        let name = short(name);
        if let Some(at) = self.open.iter().rposition(|(open, _)| *open == name || containers.contains(open))
            && self.open[at].0 == name
        {
            self.open.truncate(at);
        }
    }

    fn end_element(&mut self, name: &[u8]) {
        match self.target {
            Target::Css => {
                self.code.make_ascii_lowercase();
                self.sheet.add(&self.code);
                self.code.clear();
            }
            Target::Script => {
                if links::script_targets(&self.code).filter_map(|target| self.sink.link(target)).count() > 0 {
                    self.sink.flag("page-redirects");
                }
                self.code.clear();
            }
            Target::Captions => self.page.captions.push(b'\n'),
            _ if breaks_text(name) => self.break_text(),
            _ if name == b"a" => self.end_anchor(),
            _ => {}
        }
        self.close(name, &[]);
        self.retarget();
    }

    fn end_anchor(&mut self) {
        let Some((domain, start)) = self.anchor.take() else { return };
        let label = &self.page.visible[start..];
        if label.len() < 300
            && label.contains(&b'.')
            && links::named_domain(&String::from_utf8_lossy(label)).is_some_and(|named| named != domain)
        {
            self.sink.flag("link-text-names-another-domain");
        }
    }

    fn begin_tag(&mut self, closing: bool) {
        let tag = &mut self.tag;
        tag.closing = closing;
        tag.styles = Default::default();
        tag.leads_to = None;
        [&mut tag.name, &mut tag.attribute, &mut tag.value].into_iter().for_each(Vec::clear);
    }

    fn within_word(&self) -> bool {
        self.target == Target::Visible && self.page.visible.last().is_some_and(u8::is_ascii_alphabetic)
    }
}

fn append(buffer: &mut Vec<u8>, bytes: &[u8], limit: usize) {
    buffer.extend_from_slice(&bytes[..bytes.len().min(limit - buffer.len())]);
}

impl<S: Sink> Emitter for Reader<'_, S> {
    type Token = Infallible;

    fn emit_string(&mut self, text: &[u8]) {
        match self.target {
            Target::Visible => self.page.visible.extend_from_slice(text),
            Target::Hidden => {
                self.page.hidden.extend_from_slice(text);
                // Hidden letters join what is around them. Blank space is still a gap.
                if text.trim_ascii().is_empty() && self.style().removed != Some(true) {
                    self.page.visible.push(b' ');
                }
            }
            Target::Captions => self.page.captions.extend_from_slice(text),
            Target::Css | Target::Script => self.code.extend_from_slice(text),
        }
    }

    fn init_start_tag(&mut self) {
        self.begin_tag(false);
    }

    fn init_end_tag(&mut self) {
        self.begin_tag(true);
    }

    fn push_tag_name(&mut self, name: &[u8]) {
        append(&mut self.tag.name, name, MAX_NAME_BYTES);
    }

    fn init_attribute(&mut self) {
        self.finish_attribute();
    }

    fn push_attribute_name(&mut self, name: &[u8]) {
        append(&mut self.tag.attribute, name, MAX_NAME_BYTES);
    }

    fn push_attribute_value(&mut self, value: &[u8]) {
        append(&mut self.tag.value, value, MAX_VALUE_BYTES);
    }

    fn emit_current_tag(&mut self) -> Option<State> {
        self.finish_attribute();
        let name = std::mem::take(&mut self.tag.name);
        let mut state = None;
        match self.tag.closing {
            true => self.end_element(&name),
            false => state = self.start_element(&name),
        }
        self.tag.name = name;
        state
    }

    fn current_is_appropriate_end_tag_token(&mut self) -> bool {
        self.tag.closing && self.tag.name == self.last_start
    }

    fn init_comment(&mut self) {
        self.sink.flag(if self.within_word() { "comment-after-letter" } else { "comment" });
    }

    fn emit_eof(&mut self) {
        self.end_anchor();
    }

    fn should_emit_errors(&mut self) -> bool {
        false
    }

    fn pop_token(&mut self) -> Option<Infallible> {
        None
    }

    fn set_last_start_tag(&mut self, _: Option<&[u8]>) {}
    fn emit_error(&mut self, _: html5gum::Error) {}
    fn emit_current_comment(&mut self) {}
    fn emit_current_doctype(&mut self) {}
    fn set_self_closing(&mut self) {}
    fn set_force_quirks(&mut self) {}
    fn push_comment(&mut self, _: &[u8]) {}
    fn push_doctype_name(&mut self, _: &[u8]) {}
    fn init_doctype(&mut self) {}
    fn set_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn set_doctype_system_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_system_identifier(&mut self, _: &[u8]) {}
}
