//! Finds a PDF's objects, and unpacks their streams.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{Cursor, Read};

use flate2::bufread::ZlibDecoder;
use memchr::memmem;

use super::encryption::Cipher;
use super::syntax::{self, items};
use super::value::Value;
use crate::attachments::budget::Budget;
use crate::attachments::numbers::clipped;

const MAX_OBJECTS: usize = 20_000;
const MAX_VALUE_BYTES: usize = 64 << 10;
/// In all. A value takes some tens of times its text in memory.
const MAX_PARSED_BYTES: usize = 2 << 20;
const MAX_FILTERS: usize = 3;
const MAX_IDENTIFIER_BYTES: usize = 256;

pub(super) struct Object<'a> {
    pub(super) number: u32,
    pub(super) generation: u16,
    pub(super) value: Value<'a>,
    /// As it is in the file, and on to the object's end.
    stream: &'a [u8],
}

impl Object<'_> {
    pub(super) fn has_stream(&self) -> bool {
        !self.stream.is_empty()
    }
}

#[derive(Default)]
pub(super) struct Objects<'a> {
    /// In the file's order.
    all: Vec<Object<'a>>,
    places: HashMap<u32, usize>,
    cipher: Option<Cipher>,
    parsed_bytes: usize,
}

impl<'a> Objects<'a> {
    /// Also returns whether the file is encrypted. There are no objects if it then needs a password.
    pub(super) fn scan(bytes: &'a [u8], budget: &mut Budget) -> (Self, bool) {
        let mut objects = Self::default();
        let mut start = 0;
        for end in memmem::find_iter(bytes, b"endobj") {
            if !objects.has_room() {
                break;
            }
            objects.add_raw(&bytes[std::mem::replace(&mut start, end + 6)..end]);
        }
        let trailer = objects.encrypted_trailer(bytes);
        if let Some(trailer) = &trailer {
            let settings = objects.get(trailer, "Encrypt");
            let opens = |id: Vec<u8>| Cipher::for_empty_password(settings, &id, &objects);
            let Some(cipher) = objects.identifiers(trailer, bytes).into_iter().find_map(opens) else {
                return (Self::default(), true);
            };
            for Object { number, generation, value, .. } in &mut objects.all {
                value.change_texts(&|text| cipher.decrypt_text(*number, *generation, text));
            }
            objects.cipher = Some(cipher);
        }
        for place in 0..objects.all.len() {
            if objects.all[place].value.get("Type").is("ObjStm") && objects.has_room() {
                let first = objects.get(&objects.all[place].value, "First").count().unwrap_or(0);
                objects.add_inner(first, &objects.text(&objects.all[place], budget));
            }
        }
        budget.spend_text(objects.parsed_bytes);
        (objects, trailer.is_some())
    }

    fn has_room(&self) -> bool {
        self.all.len() < MAX_OBJECTS && self.parsed_bytes < MAX_PARSED_BYTES
    }

    fn within_limit<'b>(&mut self, value: &'b [u8]) -> &'b [u8] {
        self.parsed_bytes += value.len().min(MAX_VALUE_BYTES);
        &value[..value.len().min(MAX_VALUE_BYTES)]
    }

    fn add(&mut self, object: Object<'a>) {
        self.places.insert(object.number, self.all.len());
        self.all.push(object);
    }

    /// `raw` ends before `endobj`.
    fn add_raw(&mut self, raw: &'a [u8]) {
        let Some(at) = memmem::find(raw, b"obj") else { return };
        let words = raw[..at].rsplit(|byte| !byte.is_ascii_digit()).filter(|word| !word.is_empty());
        let mut numbers = words.map(|word| str::from_utf8(word).ok()?.parse::<u32>().ok());
        let [generation, number] = [(); 2].map(|()| numbers.next().flatten().unwrap_or(0));
        let body = &raw[at + 3..];
        let start = memmem::find_iter(body, b"stream").find(|at| body[..*at].trim_ascii_end().ends_with(b">>"));
        let (value, stream) = start.map_or((body, &[][..]), |at| (&body[..at], &body[at + 6..]));
        let stream = [&b" "[..], b"\r", b"\n"].iter().fold(stream, |rest, end| rest.strip_prefix(*end).unwrap_or(rest));
        let value = Value::parse(self.within_limit(value));
        self.add(Object { number, generation: generation as u16, value, stream });
    }

    /// An object stream starts with each object's number and offset.
    fn add_inner(&mut self, first: usize, stream: &[u8]) {
        let (head, body) = stream.split_at_checked(first).unwrap_or_default();
        let numbers: Vec<_> = items(head).map_while(|item| Some(item.number()? as usize)).collect();
        let pairs = numbers.as_chunks().0;
        for (index, &[number, start]) in pairs.iter().enumerate() {
            let end = pairs.get(index + 1).map_or(body.len(), |[_, next]| *next);
            let Some(raw) = body.get(start..end).filter(|_| self.has_room()) else { return };
            let value = Value::parse(self.within_limit(raw)).into_owned();
            self.add(Object { number: number as u32, generation: 0, value, stream: &[] });
        }
    }

    /// The trailer, if it says that the file is encrypted. A cross-reference stream's dictionary serves as one.
    fn encrypted_trailer(&self, bytes: &'a [u8]) -> Option<Value<'a>> {
        let at = memmem::rfind_iter(bytes, b"/Encrypt").find(|at| !bytes[at + 8..].starts_with(b"M"))?;
        let start = |word: &[u8]| memmem::rfind(&bytes[..at], word).map(|start| start + word.len());
        let rest = &bytes[start(b"trailer").max(start(b"obj"))?..];
        Some(Value::parse(&rest[..rest.len().min(MAX_VALUE_BYTES)])).filter(|trailer| trailer.has("Encrypt"))
    }

    /// What the first half of the file's identifier can be. A linearized file has two trailers, and only one need have it.
    fn identifiers(&self, trailer: &Value, bytes: &[u8]) -> Vec<Vec<u8>> {
        let first = |list: &Value| list.array().first().and_then(Value::text).map(<[u8]>::to_vec);
        let written = |at: usize| first(&Value::parse(clipped(bytes, at + 3, MAX_IDENTIFIER_BYTES)));
        let own = first(self.get(trailer, "ID")).unwrap_or_default();
        std::iter::once(own).chain(memmem::find_iter(bytes, b"/ID").filter_map(written).take(2)).collect()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Object<'a>> {
        self.all.iter()
    }

    /// The object that a reference is to.
    pub(super) fn object(&self, reference: &Value) -> Option<&Object<'a>> {
        let Value::Reference(number) = reference else { return None };
        Some(&self.all[*self.places.get(number)?])
    }

    pub(super) fn resolve<'b>(&'b self, value: &'b Value<'b>) -> &'b Value<'b> {
        self.object(value).map_or(value, |object| &object.value)
    }

    pub(super) fn get<'b>(&'b self, dictionary: &'b Value<'b>, key: &str) -> &'b Value<'b> {
        self.resolve(dictionary.get(key))
    }

    /// The stream without its encryption and its ASCII filters, and the filters that are left.
    pub(super) fn packed<'b>(
        &'b self,
        object: &'b Object,
        budget: &mut Budget,
    ) -> Option<(Cow<'b, [u8]>, &'b [Value<'b>])> {
        let whole = &object.stream[..memmem::rfind(object.stream, b"endstream").unwrap_or(object.stream.len())];
        let stated = self.get(&object.value, "Length").count().and_then(|length| whole.split_at_checked(length));
        let bytes = stated.filter(|(_, rest)| rest.trim_ascii().is_empty()).map_or(whole, |(bytes, _)| bytes);
        let mut bytes = match &self.cipher {
            Some(_) if !budget.spend(bytes.len()) => return None,
            Some(cipher) => cipher.decrypt_stream(object.number, object.generation, bytes).into(),
            None => Cow::Borrowed(bytes),
        };
        let mut filters =
            Some(self.get(&object.value, "Filter").one_or_many()).filter(|all| all.len() <= MAX_FILTERS)?;
        while let [first, rest @ ..] = filters {
            bytes = match self.resolve(first).name() {
                b"ASCII85Decode" | b"A85" => syntax::ascii85(&bytes).into(),
                b"ASCIIHexDecode" | b"AHx" => syntax::hexadecimal(&bytes).into(),
                b"Crypt" => bytes,
                _ => break,
            };
            budget.spend(bytes.len()).then_some(())?;
            filters = rest;
        }
        Some((bytes, filters))
    }

    /// None if it has a filter that is not read.
    pub(super) fn reader<'b>(&'b self, object: &'b Object, budget: &mut Budget) -> Option<Box<dyn Read + 'b>> {
        let (mut bytes, filters) = self.packed(object, budget)?;
        filters.iter().all(|filter| is_flate(self.resolve(filter))).then_some(())?;
        // Each is unpacked by itself, or a stream could inflate to an endless run of empty blocks for the next.
        for _ in 1..filters.len() {
            bytes = budget.unpack_text(ZlibDecoder::new(&bytes[..])).into();
        }
        Some(if filters.is_empty() {
            Box::new(Cursor::new(bytes))
        } else {
            Box::new(ZlibDecoder::new(Cursor::new(bytes)))
        })
    }

    pub(super) fn text(&self, object: &Object, budget: &mut Budget) -> Vec<u8> {
        let reader = (!budget.is_text_spent()).then(|| self.reader(object, budget)).flatten();
        reader.map(|reader| budget.unpack_text(reader)).unwrap_or_default()
    }
}

pub(super) fn is_flate(filter: &Value) -> bool {
    filter.is("FlateDecode") || filter.is("Fl")
}
