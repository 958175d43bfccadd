//! TNEF (MS-OXTNEF): a list of attributes, some of which are lists of properties.

use crate::item::{Attachment, Item, Properties, kind, property};

const SIGNATURE: &[u8] = b"\x78\x9f\x3e\x22";
const MAX_ATTACHMENTS: usize = 5000;

mod attribute {
    pub(super) const SUBJECT: u16 = 0x8004;
    pub(super) const BODY: u16 = 0x800c;
    pub(super) const ATTACHED_DATA: u16 = 0x800f;
    pub(super) const ATTACHMENT_TITLE: u16 = 0x8010;
    /// Each attachment starts with it.
    pub(super) const RENDERING: u16 = 0x9002;
    pub(super) const MESSAGE_PROPERTIES: u16 = 0x9003;
    pub(super) const ATTACHMENT_PROPERTIES: u16 = 0x9005;
    pub(super) const CODE_PAGE: u16 = 0x9007;
}

pub fn is_tnef(bytes: &[u8]) -> bool {
    bytes.starts_with(SIGNATURE)
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    /// As much of it as there is.
    fn take_up_to(&mut self, length: usize) -> &'a [u8] {
        self.take(length.min(self.0.len())).unwrap_or_default()
    }

    fn number(&mut self) -> Option<u32> {
        self.take(4)?.try_into().ok().map(u32::from_le_bytes)
    }

    /// Bytes after their length, and padded to a multiple of four.
    fn sized(&mut self) -> Option<&'a [u8]> {
        let length = self.number()? as usize;
        let value = self.take(length)?;
        self.take_up_to(length.wrapping_neg() % 4);
        Some(value)
    }
}

/// Also returns whether all of it was read. Checksums are not checked: what a careless reader would open is looked at.
pub(crate) fn read(bytes: &[u8]) -> (Item, bool) {
    let mut input = Input(bytes.get(SIGNATURE.len() + 2..).unwrap_or_default());
    let mut item = Item::default();
    let mut is_whole = true;
    while let (Some(_level), Some(id), Some(length)) = (input.take(1), input.number(), input.number()) {
        let value = input.take_up_to(length as usize);
        let _checksum = input.take_up_to(2);
        is_whole &= value.len() == length as usize && take_attribute(&mut item, id as u16, value).is_some();
    }
    (item, is_whole)
}

fn take_attribute(item: &mut Item, id: u16, value: &[u8]) -> Option<()> {
    match id {
        attribute::SUBJECT => item.properties.set(property::SUBJECT, kind::TEXT, value.to_vec()),
        attribute::BODY => item.properties.set(property::BODY, kind::TEXT, value.to_vec()),
        attribute::CODE_PAGE => item.properties.set(property::MESSAGE_CODE_PAGE, kind::BINARY, value.to_vec()),
        attribute::MESSAGE_PROPERTIES => read_properties(Input(value), &mut item.properties)?,
        attribute::RENDERING => _ = new_attachment(item)?,
        attribute::ATTACHMENT_TITLE => {
            attachment_for(item, property::SHORT_FILENAME)?.set(property::SHORT_FILENAME, kind::TEXT, value.to_vec());
        }
        attribute::ATTACHED_DATA => {
            attachment_for(item, property::ATTACHED_DATA)?.set(property::ATTACHED_DATA, kind::BINARY, value.to_vec());
        }
        attribute::ATTACHMENT_PROPERTIES => {
            read_properties(Input(value), attachment_for(item, property::LONG_FILENAME)?)?
        }
        _ => {}
    }
    Some(())
}

fn new_attachment(item: &mut Item) -> Option<&mut Properties> {
    (item.attachments.len() < MAX_ATTACHMENTS).then(|| &mut item.attachments.push_mut(Attachment::default()).properties)
}

/// The last attachment, or a new one if that has this property already, so that no value hides another.
fn attachment_for(item: &mut Item, id: u16) -> Option<&mut Properties> {
    match item.attachments.last().is_some_and(|last| last.properties.bytes(id).is_none()) {
        true => item.attachments.last_mut().map(|last| &mut last.properties),
        false => new_attachment(item),
    }
}

fn read_properties(mut input: Input, properties: &mut Properties) -> Option<()> {
    const FIRST_NAMED: u16 = 0x8000;
    const MULTIPLE: u16 = 0x1000;
    const GUID_BYTES: usize = 16;
    for _ in 0..input.number()? {
        let tag = input.number()?;
        let id = (tag >> 16) as u16;
        let own_kind = tag as u16 & !MULTIPLE;
        if id >= FIRST_NAMED {
            input.take(GUID_BYTES)?;
            let _name = if input.number()? == 0 { input.take(4)? } else { input.sized()? };
        }
        let fixed_bytes = match own_kind {
            kind::OBJECT | kind::TEXT | kind::UNICODE | kind::BINARY => None,
            0x05..=0x07 | 0x14 | 0x40 => Some(8),
            0x48 => Some(GUID_BYTES),
            _ => Some(4),
        };
        let count = if tag as u16 & MULTIPLE != 0 || fixed_bytes.is_none() { input.number()? } else { 1 };
        for _ in 0..count {
            let value = if let Some(length) = fixed_bytes { input.take(length)? } else { input.sized()? };
            // An object starts with the id of its interface. An attached message is then TNEF again.
            let value = if own_kind == kind::OBJECT { value.get(GUID_BYTES..)? } else { value };
            if !value.is_empty() {
                properties.set(id, own_kind, value.to_vec());
            }
        }
    }
    Some(())
}
