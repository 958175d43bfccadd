//! Walks through parts, containers and the messages in those, and reads each piece as what it is.

use siftline_encodings::charset;
use siftline_encodings::transfer::Transfer;
use siftline_header::encoded_words;

use super::reading::Reading;
use super::{attachment, links, page, text};
use crate::attachments::pictures::Pictures;
use crate::attachments::{self, Budget, Document, File, signature, uuencode};
use crate::html::markup::Carried;
use crate::mime::parts::{Message, Part, looks_like_message};
use crate::mime::{flowed, quoted};
use crate::payloads::Payloads;
use crate::payloads::decoding::data_link;
use crate::tokens::Kind;

const TYPE: Kind = Kind::markup("type");
const CHARSET: Kind = Kind::markup("charset");
/// Of a page's `data:` links.
const MAX_INLINE_PICTURES: usize = 24;

/// How a text is written.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Plain,
    /// With `delsp=yes`.
    Flowed,
    Page,
}

impl Form {
    fn of(part: &Part, bytes: &[u8]) -> Self {
        let is_page = part.media.ends_with("html")
            || part.media.starts_with("image/svg")
            || part.extension().is_some_and(|extension| extension.contains("htm") || extension == "svg")
            || signature::is_page(bytes);
        match (is_page, part.deletes_spaces) {
            (true, _) => Self::Page,
            (false, true) => Self::Flowed,
            (false, false) => Self::Plain,
        }
    }
}

pub(super) struct Walk<'a> {
    pub(super) reading: &'a mut Reading,
    pub(super) budget: Budget,
    pub(super) pictures: Pictures,
    pub(super) images: usize,
    /// How many of the words were in the message's attachments.
    pub(super) attached_words: usize,
}

impl<'a> Walk<'a> {
    pub(super) fn new(reading: &'a mut Reading) -> Self {
        let budget = Budget::new(reading.access);
        Self { reading, budget, pictures: Pictures::default(), images: 0, attached_words: 0 }
    }

    fn is_packed(&self) -> bool {
        self.budget.depth() > 0
    }

    pub(super) fn message(&mut self, message: &Message) {
        message.damage.iter().for_each(|damage| self.reading.collector.flag(damage));
        if message.damage.contains(&"too-many-parts") {
            self.reading.inspect(|inspection| inspection.is_too_deep = true);
        }
        message.containers.iter().for_each(|media| _ = self.reading.collector.token(TYPE, media.as_bytes()));
        // What a client shows first gets first call on the limits: the page, then plain text, then attachments.
        let mut parts: Vec<_> = message.parts.iter().collect();
        parts.sort_by_key(|part| (part.is_attachment(), part.media != "text/html"));
        for part in parts {
            if self.is_packed() && !self.budget.count_file() {
                break;
            }
            let before = self.reading.words;
            self.part(part);
            // These two wrap the whole of a message, and a client shows what is in them.
            let is_wrapper = part.media.ends_with("pkcs7-mime") || part.media.ends_with("ms-tnef");
            if part.is_attachment() && !is_wrapper && !self.is_packed() {
                self.attached_words += self.reading.words - before;
                self.reading.has_attachment = true;
            }
        }
        for subject in &message.inner_subjects {
            text::read(encoded_words::decode(subject, None), self.reading);
        }
    }

    fn part(&mut self, part: &Part) {
        let (bytes, oddity) = part.transfer.decode(&part.body);
        if let Some(oddity) = &oddity {
            self.reading.collector.flag(oddity);
        }
        self.reading.collector.token(TYPE, part.media.as_bytes());
        let declared_text = part.media.starts_with("text/") || part.media.starts_with("message/");
        if part.is_attachment() || !declared_text {
            attachment::read(part, &bytes, self.reading);
            let is_packed = self.is_packed();
            self.reading.inspect(|inspection| inspection.attachment(part, &bytes, is_packed));
        }
        let is_file =
            !declared_text || part.is_attachment() || part.media == "text/rtf" || attachments::is_calendar(&bytes);
        if is_file && self.container(&part.filename.as_deref().unwrap_or_default().to_lowercase(), &bytes) {
            return;
        }
        if part.is_message() || !declared_text && looks_like_message(&bytes) {
            return self.packed_message(&bytes);
        }
        if !declared_text && !signature::is_text(&bytes) {
            self.images += usize::from(part.media.starts_with("image/"));
            return self.pictures.add_file(&bytes, &mut self.budget);
        }
        let form = Form::of(part, &bytes);
        let is_page = form == Form::Page;
        if is_page && part.is_attachment() && !self.budget.may_decode() {
            return;
        }
        let label = part.charset.as_deref().or_else(|| is_page.then(|| charset::of_page(&bytes)).flatten());
        if let Some(label) = &label {
            _ = self.reading.collector.token(CHARSET, label.to_ascii_lowercase().as_bytes());
        }
        if part.transfer == Transfer::Base64 && !part.attached && bytes.is_ascii() {
            self.reading.collector.flag("needless-base64");
        }
        let (quoted_parts, around) = (!is_page).then(|| quoted::encoded_parts(&bytes)).flatten().unzip();
        if let Some(fault) = self.text(around.as_deref().unwrap_or(&bytes), label, form) {
            self.reading.collector.flag(fault);
        }
        for part in quoted_parts.iter().flatten() {
            let bytes = part.transfer.decode(&part.body).0;
            self.text(&bytes, part.charset.as_deref(), Form::of(part, &bytes));
        }
    }

    /// Returns what was wrong with the charset's label, if anything was.
    fn text(&mut self, bytes: &[u8], label: Option<&str>, form: Form) -> Option<&'static str> {
        let may_have_files = form != Form::Page || bytes.trim_ascii_start().starts_with(b"begin");
        let (files, around) = may_have_files.then(|| uuencode::open(bytes, &mut self.budget)).flatten().unzip();
        let bytes = around.as_deref().unwrap_or(bytes);
        let (text, fault) = charset::decode(if self.is_packed() { self.budget.take_text(bytes) } else { bytes }, label);
        match form {
            Form::Page => self.page(&text),
            Form::Flowed => text::read(flowed::joined(&text).into(), self.reading),
            Form::Plain => text::read(text, self.reading),
        }
        if let Some(files) = files {
            self.reading.collector.flag("uuencoded");
            self.document(files);
        }
        fault
    }

    fn page(&mut self, html: &str) {
        let page::Summary { images, carried } = page::read(html, self.reading);
        let Carried { script, data_links, pictures, mut names, frames, stored, .. } = carried;
        self.images += images;
        for picture in pictures.iter().take(MAX_INLINE_PICTURES).filter_map(|link| data_link(link)) {
            self.pictures.add_file(&picture, &mut self.budget);
        }
        let mut payloads = Payloads::default();
        payloads.markup = frames;
        payloads.names.append(&mut names);
        data_links.iter().for_each(|link| payloads.add_value(link));
        if !script.is_empty() {
            payloads.add_script(&script);
            stored.split(u8::is_ascii_whitespace).for_each(|value| payloads.add_value(value));
        }
        let mut document = Document::default();
        document.add_payloads(payloads, &mut self.budget);
        if !document.is_empty() {
            self.budget.descend();
            self.document(document);
            self.budget.ascend();
        }
    }

    /// Reads what is inside a document or an archive, if `bytes` are one. Returns whether they are.
    fn container(&mut self, name: &str, bytes: &[u8]) -> bool {
        let documents = attachments::open(name, bytes, &mut self.budget);
        let is_container = !documents.is_empty();
        documents.into_iter().for_each(|document| self.document(document));
        is_container
    }

    fn document(&mut self, document: Document) {
        self.reading.inspect(|inspection| inspection.container(&document));
        let Document { text, pages, links, files, message, pictures, flags, .. } = document;
        flags.iter().for_each(|flag| self.reading.collector.flag(flag));
        links.iter().for_each(|link| _ = links::read_attribute(link, self.reading));
        text::read(text.into(), self.reading);
        pages.iter().for_each(|page| self.page(page));
        pictures.into_iter().for_each(|picture| self.pictures.add(picture));
        if let Some(message) = &message {
            self.packed_message(message);
        }
        self.budget.descend();
        files.into_iter().for_each(|file| self.file(&file));
        self.budget.ascend();
    }

    fn file(&mut self, file: &File) {
        let File { name, content, is_internal, .. } = file;
        if !is_internal && !name.is_empty() {
            attachment::read_name(name, &mut self.reading.collector);
        }
        if self.container(name, content) {
        } else if looks_like_message(content) || file.extension() == "eml" {
            self.packed_message(content);
        } else if !signature::is_text(content) {
            self.pictures.add_file(content, &mut self.budget);
        } else if file.is_readable() {
            match file.is_page() {
                true => self.text(content, charset::of_page(content), Form::Page),
                false => self.text(content, None, Form::Plain),
            };
        } else if let Some((files, _)) = uuencode::open(content, &mut self.budget) {
            self.document(files);
        }
    }

    fn packed_message(&mut self, raw: &[u8]) {
        if !self.budget.may_open() || !self.budget.spend(raw.len()) {
            return;
        }
        let message = Message::parse(raw);
        if let Some(subject) = message.fields.get("Subject") {
            text::read(encoded_words::decode(self.budget.take_text(subject.value), None), self.reading);
        }
        self.budget.descend();
        self.message(&message);
        self.budget.ascend();
    }
}
