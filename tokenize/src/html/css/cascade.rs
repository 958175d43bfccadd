//! Puts together what HTML, the sheets and the `style` attribute say of an element, when it is first asked about.

use std::collections::HashMap;

use selectors::matching::QuirksMode;

use super::computed::{Computed, Flow, Visibility};
use super::declarations::{Block, Declared, Display, Paint, Switch};
use super::matching::{Candidate, Steps};
use super::media;
use super::sheet::{Sheet, parser};
use super::values::{self, Amount, EM_PIXELS, Variables};
use crate::html::tree::{Id, Tree};

/// The steps of matching that any page may take, and those that each of its bytes adds.
const BASE_STEPS: usize = 10_000;
const STEPS_PER_BYTE: usize = 4;
const MAX_REMEMBERED_STYLES: usize = 4096;
const BLACK: values::Colour = [0, 0, 0, 255];

/// What a page says of styles, outside its elements.
#[derive(Default)]
pub(in crate::html) struct Source {
    /// Each with its `media` attribute first.
    pub(in crate::html) sheets: Vec<(Vec<u8>, Vec<u8>)>,
    pub(in crate::html) has_remote_sheet: bool,
    pub(in crate::html) has_doctype: bool,
}

/// An element on both screens together.
#[derive(Clone, Copy)]
pub(in crate::html) struct Look {
    pub(in crate::html) visibility: Visibility,
    pub(in crate::html) flow: Flow,
    pub(in crate::html) is_reversed: bool,
}

impl Look {
    fn of([phone, desktop]: &[Computed; 2]) -> Self {
        let visibility = desktop.visibility();
        Self {
            visibility: if phone.visibility() == visibility { visibility } else { Visibility::Varies },
            flow: if desktop.flow == Flow::Removed { phone.flow } else { desktop.flow },
            is_reversed: desktop.is_reversed,
        }
    }
}

pub(in crate::html) struct Cascade<'a> {
    tree: &'a Tree,
    sheet: Sheet,
    mode: QuirksMode,
    variables: Variables<'a>,
    steps: Steps,
    /// A page says the same in many `style` attributes.
    inline: HashMap<&'a [u8], Block>,
    /// Each element's place among those that are computed. Zero is none.
    places: Vec<u32>,
    /// The first is the window's.
    computed: Vec<([Computed; 2], Look)>,
    /// An element, and its ancestors that are not yet computed.
    waiting: Vec<Id>,
}

fn text(bytes: &[u8]) -> &str {
    simdutf8::basic::from_utf8(bytes).unwrap_or_default()
}

impl<'a> Cascade<'a> {
    pub(in crate::html) fn new(tree: &'a Tree, source: &'a Source, page_bytes: usize) -> Self {
        let mut sheet = Sheet::default();
        let mut variables = Variables::default();
        for (media, css) in &source.sheets {
            let css = text(css).trim();
            let css = css.strip_prefix("<![CDATA[").unwrap_or(css);
            sheet.add(css, media::screens(&mut parser(text(media))), &mut variables);
        }
        // A sheet that is not seen could give the text any colour.
        let window = [Computed::window((!source.has_remote_sheet && !sheet.imports).then_some(BLACK)); 2];
        Self {
            tree,
            sheet,
            mode: if source.has_doctype { QuirksMode::NoQuirks } else { QuirksMode::Quirks },
            variables,
            steps: Steps::new(BASE_STEPS + STEPS_PER_BYTE * page_bytes),
            inline: HashMap::new(),
            places: vec![0; tree.elements.len()],
            computed: vec![(window, Look::of(&window))],
            waiting: Vec::new(),
        }
    }

    /// Whether a limit has kept some of the sheets' rules from being applied.
    pub(in crate::html) fn has_given_up(&self) -> bool {
        self.sheet.is_cut || self.steps.are_spent()
    }

    pub(in crate::html) fn look(&mut self, id: Id) -> Look {
        let mut place = 0;
        for ancestor in std::iter::successors(Some(id), |own| self.tree.element(*own).parent) {
            place = self.places[ancestor as usize] as usize;
            if place != 0 {
                break;
            }
            self.waiting.push(ancestor);
        }
        while let Some(next) = self.waiting.pop() {
            let screens = self.compute(next, self.computed[place].0);
            place = self.computed.len();
            self.computed.push((screens, Look::of(&screens)));
            self.places[next as usize] = place as u32;
        }
        self.computed[place].1
    }

    fn compute(&mut self, id: Id, [phone, desktop]: [Computed; 2]) -> [Computed; 2] {
        let (by_html, style) = by_html(self.tree, id);
        let inline = style.map(|style| self.inline(style));
        let by_sheet = self.sheet.declared(Candidate { tree: self.tree, id, steps: &self.steps }, self.mode);
        let declared = |screen: usize| {
            let by_sheet = by_sheet.as_ref().map(|blocks| &blocks[screen]);
            let block = match (&inline, by_sheet) {
                (Some(inline), Some(by_sheet)) => &inline.over(by_sheet),
                (Some(only), None) | (None, Some(only)) => only,
                (None, None) => return by_html,
            };
            block.important.over(&block.normal).over(&by_html)
        };
        let on_desktop = desktop.child(&declared(1));
        let is_alike = phone == desktop && by_sheet.is_none_or(|[first, second]| first == second);
        [if is_alike { on_desktop } else { phone.child(&declared(0)) }, on_desktop]
    }

    fn inline(&mut self, style: &'a [u8]) -> Block {
        if self.inline.len() == MAX_REMEMBERED_STYLES {
            self.inline.clear();
        }
        *self.inline.entry(style).or_insert_with(|| Block::parse(&mut parser(text(style)), &mut self.variables))
    }
}

/// What an element's name and its old attributes declare, and its `style` attribute.
fn by_html(tree: &Tree, id: Id) -> (Declared, Option<&[u8]>) {
    let name = tree.name(id);
    let mut declared = Declared::default();
    declared.display = match name {
        b"td" | b"th" => Some(Display::Cell),
        b"template" | b"datalist" => Some(Display::None),
        _ => tree.element(id).breaks_text.then_some(Display::Block),
    };
    match name {
        b"bdo" => declared.set(Switch::OverridesDirection, true),
        b"table" | b"tr" | b"td" | b"th" => declared.set(Switch::Grows, true),
        b"dialog" | b"iframe" | b"noembed" | b"noframes" | b"rp" => declared.set(Switch::Doubtful, true),
        _ => {}
    }
    let paint = |value: &[u8]| Some(values::colour(text(value)).map_or(Paint::Unknown, Paint::Colour));
    let mut style = None;
    // Of two with one name, the first counts.
    for (attribute, value) in tree.attributes(id).rev() {
        match (attribute, name) {
            (b"style", _) => style = Some(value),
            (b"hidden", _) => declared.display = Some(Display::None),
            (b"background", _) => declared.set(Switch::HasPicture, !value.is_empty()),
            (b"bgcolor", _) => declared.background = paint(value),
            (b"color", b"font") | (b"text", b"body") => declared.colour = paint(value),
            (b"size", b"font") => declared.font_size = Some(Amount::Pixels(EM_PIXELS)),
            // A link has its own colour.
            (b"href", b"a") => declared.colour = Some(Paint::Unknown),
            (b"dir", _) => declared.set(Switch::RightToLeft, value.eq_ignore_ascii_case(b"rtl")),
            _ => {}
        }
    }
    (declared, style)
}
