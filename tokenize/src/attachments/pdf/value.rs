//! PDF's values, as a tree.

use std::borrow::Cow;
use std::iter::Peekable;

use encoding_rs::WINDOWS_1252;

use super::syntax::{Item, items};

const MAX_DEPTH: usize = 12;

#[derive(Debug, Default)]
pub(super) enum Value<'a> {
    #[default]
    Null,
    False,
    Number(f32),
    Name(Cow<'a, [u8]>),
    Text(Vec<u8>),
    Reference(u32),
    Array(Vec<Self>),
    Dictionary(Vec<(Cow<'a, [u8]>, Self)>),
}

/// A name can spell any of its letters as `#` and two digits.
pub(super) fn unescaped(name: &[u8]) -> Cow<'_, [u8]> {
    if !name.contains(&b'#') {
        return name.into();
    }
    let escaped: Vec<_> = name.iter().map(|byte| if *byte == b'#' { b'%' } else { *byte }).collect();
    percent_encoding::percent_decode(&escaped).collect()
}

/// A text with no byte order mark should be in PDF's own encoding, which is near to Windows-1252. Some writers use UTF-8.
pub(super) fn unicode(text: &[u8]) -> String {
    str::from_utf8(text).map_or_else(|_| WINDOWS_1252.decode(text).0, Into::into).into_owned()
}

impl<'a> Value<'a> {
    /// The first value in the bytes.
    pub(super) fn parse(bytes: &'a [u8]) -> Self {
        let mut items = items(bytes).peekable();
        let closed_by = if matches!(items.peek(), Some(Item::Operator(b"<<" | b"["))) { 1 } else { 3 };
        Self::sequence(&mut items, closed_by, 0).into_iter().next().unwrap_or_default()
    }

    /// Up to `most` values, or to a closing bracket.
    fn sequence(items: &mut Peekable<impl Iterator<Item = Item<'a>>>, most: usize, depth: usize) -> Vec<Self> {
        let mut values = Vec::new();
        while values.len() < most
            && let Some(item) = items.next()
        {
            let value = match (item, &values[..]) {
                (Item::Operator(b"]" | b">>"), _) => break,
                (Item::Operator(b"[" | b"<<"), _) if depth == MAX_DEPTH => Self::Null,
                (Item::Operator(b"["), _) => Self::Array(Self::sequence(items, usize::MAX, depth + 1)),
                (Item::Operator(b"<<"), _) => Self::dictionary(Self::sequence(items, usize::MAX, depth + 1)),
                (Item::Operator(b"R"), &[.., Self::Number(number), Self::Number(_)]) => {
                    values.truncate(values.len() - 2);
                    Self::Reference(number as u32)
                }
                (Item::Operator(b"false"), _) => Self::False,
                (Item::Operator(_), _) => Self::Null,
                (Item::Number(number), _) => Self::Number(number),
                (Item::Name(name), _) => Self::Name(unescaped(name)),
                (Item::Text(text), _) => Self::Text(text),
            };
            values.push(value);
        }
        values
    }

    fn dictionary(values: Vec<Self>) -> Self {
        let mut values = values.into_iter();
        let entry = || {
            Some((values.find_map(|key| if let Self::Name(name) = key { Some(name) } else { None })?, values.next()?))
        };
        Self::Dictionary(std::iter::from_fn(entry).collect())
    }

    /// A copy that does not borrow.
    pub(super) fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::False => Value::False,
            Self::Number(number) => Value::Number(number),
            Self::Name(name) => Value::Name(name.into_owned().into()),
            Self::Text(text) => Value::Text(text),
            Self::Reference(number) => Value::Reference(number),
            Self::Array(values) => Value::Array(values.into_iter().map(Self::into_owned).collect()),
            Self::Dictionary(entries) => Value::Dictionary(
                entries.into_iter().map(|(key, value)| (key.into_owned().into(), value.into_owned())).collect(),
            ),
        }
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(super) fn entries(&self) -> &[(Cow<'a, [u8]>, Self)] {
        if let Self::Dictionary(entries) = self { entries } else { &[] }
    }

    /// Null if there is no such key.
    pub(super) fn get(&self, key: &str) -> &Self {
        self.entries().iter().find(|(own, _)| **own == *key.as_bytes()).map_or(&Value::Null, |(_, value)| value)
    }

    pub(super) fn has(&self, key: &str) -> bool {
        !self.get(key).is_null()
    }

    pub(super) fn array(&self) -> &[Self] {
        if let Self::Array(values) = self { values } else { &[] }
    }

    /// An array's values, or else the value itself.
    pub(super) fn one_or_many(&self) -> &[Self] {
        match self {
            Self::Array(_) | Self::Null => self.array(),
            one => std::slice::from_ref(one),
        }
    }

    pub(super) fn name(&self) -> &[u8] {
        if let Self::Name(name) = self { name } else { &[] }
    }

    pub(super) fn is(&self, name: &str) -> bool {
        self.name() == name.as_bytes()
    }

    pub(super) fn number(&self) -> Option<f32> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    pub(super) fn count(&self) -> Option<usize> {
        self.number().map(|number| number as usize)
    }

    pub(super) fn text(&self) -> Option<&[u8]> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub(super) fn unicode(&self) -> Option<String> {
        self.text().map(unicode)
    }

    /// Visits each dictionary in it.
    pub(super) fn visit(&self, visitor: &mut impl FnMut(&Self)) {
        if let Self::Dictionary(entries) = self {
            visitor(self);
            entries.iter().for_each(|(_, value)| value.visit(visitor));
        }
        self.array().iter().for_each(|value| value.visit(visitor));
    }

    pub(super) fn change_texts(&mut self, change: &impl Fn(&[u8]) -> Vec<u8>) {
        match self {
            Self::Text(text) => *text = change(text),
            Self::Array(values) => values.iter_mut().for_each(|value| value.change_texts(change)),
            Self::Dictionary(entries) => entries.iter_mut().for_each(|(_, value)| value.change_texts(change)),
            _ => {}
        }
    }
}
