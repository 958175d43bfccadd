//! A page's elements and text. All of it lies in a few vectors, so that a tree costs few allocations.

use std::ops::Range;

use super::elements;

/// Open elements. Past this, the middle of the stack is forgotten.
const MAX_DEPTH: usize = 128;
/// Past either, further elements only break the text.
const MAX_EVENTS: usize = 1 << 20;
const MAX_ATTRIBUTES: usize = 1 << 20;

/// An element's place in the page's order.
pub(super) type Id = u32;
/// Every page has these two, whether it names them or not.
pub(super) const ROOT: Id = 0;
pub(super) const BODY: Id = 1;

#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    start: u32,
    end: u32,
}

impl Span {
    pub(super) fn new(range: Range<usize>) -> Self {
        Self { start: range.start as u32, end: range.end as u32 }
    }

    pub(super) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Attribute {
    pub(super) name: Span,
    pub(super) value: Span,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Element {
    name: Span,
    attributes: Span,
    pub(super) parent: Option<Id>,
    pub(super) previous: Option<Id>,
    pub(super) next: Option<Id>,
    pub(super) first_child: Option<Id>,
    last_child: Option<Id>,
    pub(super) has_text: bool,
    pub(super) breaks_text: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Event {
    Start(Id),
    End(Id),
    /// With the element that it is in.
    Text(Id, Span),
}

pub(super) struct Tree {
    /// Tags' names, and attributes' names and values. Names are in lower case.
    pub(super) markup: Vec<u8>,
    pub(super) text: Vec<u8>,
    pub(super) elements: Vec<Element>,
    attributes: Vec<Attribute>,
    pub(super) events: Vec<Event>,
    open: Vec<Id>,
}

impl Tree {
    pub(super) fn for_page_of(bytes: usize) -> Self {
        let elements = (bytes / 64).min(4096);
        let mut tree = Self {
            markup: Vec::with_capacity(bytes + 16),
            text: Vec::with_capacity(bytes / 2),
            elements: Vec::with_capacity(elements),
            attributes: Vec::with_capacity(2 * elements),
            events: Vec::with_capacity(4 * elements),
            open: Vec::new(),
        };
        tree.start_implied("html");
        tree.start_implied("body");
        tree
    }

    pub(super) fn element(&self, id: Id) -> &Element {
        &self.elements[id as usize]
    }

    pub(super) fn written(&self, span: Span) -> &[u8] {
        &self.markup[span.range()]
    }

    pub(super) fn name(&self, id: Id) -> &[u8] {
        self.written(self.element(id).name)
    }

    /// Their names and values.
    pub(super) fn attributes(&self, id: Id) -> impl ExactSizeIterator<Item = (&[u8], &[u8])> + DoubleEndedIterator {
        let own = &self.attributes[self.element(id).attributes.range()];
        own.iter().map(|attribute| (self.written(attribute.name), self.written(attribute.value)))
    }

    fn current(&self) -> Id {
        self.open.last().copied().unwrap_or(BODY)
    }

    pub(super) fn add_text(&mut self, text: &[u8]) {
        let start = self.text.len();
        self.text.extend_from_slice(text);
        let current = self.current();
        match self.events.last_mut() {
            Some(Event::Text(_, span)) => span.end = self.text.len() as u32,
            _ => self.events.push(Event::Text(current, Span::new(start..self.text.len()))),
        }
        self.elements[current as usize].has_text = true;
    }

    /// Whether the last thing in it is a letter.
    pub(super) fn ends_in_letter(&self) -> bool {
        matches!(self.events.last(), Some(Event::Text(..))) && self.text.last().is_some_and(u8::is_ascii_alphabetic)
    }

    fn start_implied(&mut self, name: &str) {
        let start = self.markup.len();
        self.markup.extend_from_slice(name.as_bytes());
        self.push(Span::new(start..self.markup.len()), Span::default());
    }

    fn push(&mut self, name: Span, attributes: Span) {
        let id = self.elements.len() as Id;
        let parent = self.open.last().copied();
        let previous = parent.and_then(|parent| {
            let parent = &mut self.elements[parent as usize];
            parent.first_child.get_or_insert(id);
            parent.last_child.replace(id)
        });
        if let Some(previous) = previous {
            self.elements[previous as usize].next = Some(id);
        }
        let breaks_text = elements::breaks_text(self.written(name));
        self.elements.push(Element { name, attributes, parent, previous, breaks_text, ..Element::default() });
        self.events.push(Event::Start(id));
        if self.open.len() == MAX_DEPTH {
            self.open.drain(MAX_DEPTH / 4..MAX_DEPTH / 2);
        }
        self.open.push(id);
    }

    /// Closes the elements from this place in the stack on.
    fn close_from(&mut self, place: usize) {
        self.events.extend(self.open.drain(place..).rev().map(Event::End));
    }

    /// The place in the stack of the nearest open element of this kind, unless one for which `stops` holds is nearer.
    fn find_open(&self, name: &[u8], stops: fn(&[u8]) -> bool) -> Option<usize> {
        let kind = elements::kind(name);
        let is_alike = |id: Id| elements::kind(self.name(id)) == kind;
        let place = self.open.iter().rposition(|id| is_alike(*id) || stops(self.name(*id)))?;
        (place > BODY as usize && is_alike(self.open[place])).then_some(place)
    }

    /// Returns the new element. `is_empty` says that it ends at once, as XML can.
    pub(super) fn start(&mut self, name: Span, attributes: &[Attribute], is_empty: bool) -> Option<Id> {
        if self.events.len() >= MAX_EVENTS || self.attributes.len() + attributes.len() > MAX_ATTRIBUTES {
            self.close_from(BODY as usize + 1);
            self.add_text(if elements::breaks_text(self.written(name)) { b"\n" } else { b"" });
            return None;
        }
        self.attributes.extend_from_slice(attributes);
        let attributes = Span::new(self.attributes.len() - attributes.len()..self.attributes.len());
        let own = self.written(name);
        if let b"html" | b"body" = own {
            let id = if own == b"html" { ROOT } else { BODY };
            let element = &mut self.elements[id as usize];
            if element.attributes.range().is_empty() {
                element.attributes = attributes;
            }
            return None;
        }
        let is_void = elements::is_void(own);
        let is_row = own == b"tr";
        let ended = match own {
            _ if elements::ends_its_like(own) => self.find_open(own, elements::is_container),
            _ if elements::ends_a_paragraph(own) && self.name(self.current()) == b"p" => Some(self.open.len() - 1),
            _ => None,
        };
        if let Some(place) = ended {
            self.close_from(place);
        }
        if is_row && self.name(self.current()) == b"table" {
            self.start_implied("tbody");
        }
        self.push(name, attributes);
        let id = self.current();
        if is_void || is_empty {
            self.close_from(self.open.len() - 1);
        }
        Some(id)
    }

    pub(super) fn end(&mut self, name: Span) {
        match self.find_open(self.written(name), |_| false) {
            Some(place) => self.close_from(place),
            // Of the end tags that end nothing, only these two show.
            None if matches!(self.written(name), b"p" | b"br") => _ = self.start(name, &[], true),
            None => {}
        }
    }

    pub(super) fn finish(&mut self) {
        self.close_from(BODY as usize + 1);
    }
}
