//! A message as MAPI has it: properties by number (MS-OXPROPS), recipients and attachments.

use std::collections::HashMap;

use encoding_rs::{Encoding, UTF_8, UTF_16LE, WINDOWS_1252};

pub(crate) mod property {
    pub(crate) const SUBJECT: u16 = 0x0037;
    pub(crate) const SUBMIT_TIME: u16 = 0x0039;
    pub(crate) const AUTHOR_NAME: u16 = 0x0042;
    pub(crate) const AUTHOR_ADDRESS: u16 = 0x0065;
    pub(crate) const TRANSPORT_HEADERS: u16 = 0x007d;
    pub(crate) const RECIPIENT_TYPE: u16 = 0x0c15;
    pub(crate) const SENDER_NAME: u16 = 0x0c1a;
    pub(crate) const SENDER_ADDRESS: u16 = 0x0c1f;
    pub(crate) const BODY: u16 = 0x1000;
    pub(crate) const RTF_COMPRESSED: u16 = 0x1009;
    pub(crate) const HTML: u16 = 0x1013;
    pub(crate) const MESSAGE_ID: u16 = 0x1035;
    pub(crate) const IN_REPLY_TO: u16 = 0x1042;
    pub(crate) const DISPLAY_NAME: u16 = 0x3001;
    pub(crate) const ADDRESS: u16 = 0x3003;
    pub(crate) const ATTACHED_DATA: u16 = 0x3701;
    pub(crate) const SHORT_FILENAME: u16 = 0x3704;
    pub(crate) const LONG_FILENAME: u16 = 0x3707;
    pub(crate) const MEDIA_TYPE: u16 = 0x370e;
    pub(crate) const SMTP_ADDRESS: u16 = 0x39fe;
    pub(crate) const INTERNET_CODE_PAGE: u16 = 0x3fde;
    pub(crate) const MESSAGE_CODE_PAGE: u16 = 0x3ffd;
    pub(crate) const SENDER_SMTP_ADDRESS: u16 = 0x5d01;
    pub(crate) const AUTHOR_SMTP_ADDRESS: u16 = 0x5d02;
}

/// The types of property that are told apart.
pub(crate) mod kind {
    pub(crate) const OBJECT: u16 = 0x000d;
    pub(crate) const TEXT: u16 = 0x001e;
    pub(crate) const UNICODE: u16 = 0x001f;
    pub(crate) const BINARY: u16 = 0x0102;
}

#[derive(Default)]
pub(crate) struct Properties(HashMap<u16, (u16, Vec<u8>)>);

impl Properties {
    pub(crate) fn set(&mut self, id: u16, kind: u16, value: Vec<u8>) {
        self.0.insert(id, (kind, value));
    }

    pub(crate) fn bytes(&self, id: u16) -> Option<&[u8]> {
        self.0.get(&id).map(|(_, value)| &value[..])
    }

    pub(crate) fn number(&self, id: u16) -> Option<u32> {
        self.bytes(id)?.first_chunk().copied().map(u32::from_le_bytes)
    }

    /// None if it is blank. `code_page` is for text that is not in Unicode.
    pub(crate) fn text(&self, id: u16, code_page: &'static Encoding) -> Option<String> {
        let (kind, value) = self.0.get(&id)?;
        let encoding = match *kind {
            kind::UNICODE => UTF_16LE,
            _ if str::from_utf8(value).is_ok() && !value.contains(&0x1b) => UTF_8,
            _ => code_page,
        };
        let text = encoding.decode_without_bom_handling(value).0;
        Some(text.trim_end_matches('\0').to_owned()).filter(|text| !text.trim().is_empty())
    }
}

#[derive(Default)]
pub(crate) struct Attachment {
    pub(crate) properties: Properties,
    /// An attached message that is stored as an item, and not as a file.
    pub(crate) item: Option<Item>,
}

#[derive(Default)]
pub(crate) struct Item {
    pub(crate) properties: Properties,
    pub(crate) recipients: Vec<Properties>,
    pub(crate) attachments: Vec<Attachment>,
}

impl Item {
    /// The first of these properties that names a known code page.
    pub(crate) fn code_page(&self, ids: [u16; 2]) -> &'static Encoding {
        ids.into_iter().find_map(|id| encoding(self.properties.number(id)?)).unwrap_or(WINDOWS_1252)
    }
}

fn encoding(code_page: u32) -> Option<&'static Encoding> {
    let label = match code_page {
        866 => "ibm866".into(),
        932 => "shift_jis".into(),
        936 | 54936 => "gbk".into(),
        949 | 51949 => "euc-kr".into(),
        950 => "big5".into(),
        20866 => "koi8-r".into(),
        21866 => "koi8-u".into(),
        28591..=28605 => format!("iso-8859-{}", code_page - 28590),
        50220..=50222 => "iso-2022-jp".into(),
        51932 => "euc-jp".into(),
        65001 => "utf-8".into(),
        _ => format!("windows-{code_page}"),
    };
    Encoding::for_label(label.as_bytes())
}
