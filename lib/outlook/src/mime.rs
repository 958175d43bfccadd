//! Writes an item as a message. The same item always gives the same bytes.

use base64::prelude::*;
use encoding_rs::Encoding;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::item::property::*;
use crate::item::{Attachment, Item, Properties};

/// It can grow eightfold.
const MAX_COMPRESSED_RTF_BYTES: usize = 4 << 20;
/// From 1601, where Windows starts its time, to 1970.
const EPOCH_SECONDS: i64 = 11_644_473_600;

pub(crate) fn write(item: &Item) -> Vec<u8> {
    message(item, 0).into_bytes()
}

fn message(item: &Item, depth: usize) -> String {
    let code_page = item.code_page([MESSAGE_CODE_PAGE, INTERNET_CODE_PAGE]);
    let properties = &item.properties;
    let received = properties.text(TRANSPORT_HEADERS, code_page).map(|header| without_content_fields(&header));
    let header = received.filter(|header| !header.is_empty()).unwrap_or_else(|| own_header(item, code_page));
    let plain = properties.text(BODY, code_page).map(|text| text.replace("\r\n", "\n"));
    let html = properties.text(HTML, item.code_page([INTERNET_CODE_PAGE, MESSAGE_CODE_PAGE]));
    let rich = html.is_none().then(|| rich_text(properties)).flatten();
    if html.is_none() && rich.is_none() && item.attachments.is_empty() {
        return format!("{header}Content-Type: text/plain; charset=utf-8\n\n{}", plain.unwrap_or_default());
    }
    let mut parts = Vec::new();
    parts.extend(plain.map(|text| part("Content-Type: text/plain; charset=utf-8", text.as_bytes())));
    parts.extend(html.map(|text| part("Content-Type: text/html; charset=utf-8", text.as_bytes())));
    parts.extend(rich.map(|rtf| part("Content-Type: text/rtf", &rtf)));
    parts.extend(item.attachments.iter().map(|attachment| attached(attachment, code_page, depth)));
    let boundary = format!("=_item_{depth}");
    let parts: String = parts.iter().map(|part| format!("--{boundary}\n{part}\n")).collect();
    format!("{header}Content-Type: multipart/mixed; boundary=\"{boundary}\"\n\n{parts}--{boundary}--\n")
}

fn part(fields: &str, content: &[u8]) -> String {
    format!("{fields}\nContent-Transfer-Encoding: base64\n\n{}", BASE64_STANDARD.encode(content))
}

fn attached(Attachment { properties, item }: &Attachment, code_page: &'static Encoding, depth: usize) -> String {
    if let Some(item) = item {
        return format!("Content-Type: message/rfc822\n\n{}", message(item, depth + 1));
    }
    let mut names =
        [LONG_FILENAME, SHORT_FILENAME, DISPLAY_NAME].into_iter().filter_map(|id| properties.text(id, code_page));
    let mut parameter = |name: &str| match names.next() {
        Some(value) => format!("; {name}*=utf-8''{}", utf8_percent_encode(&value, NON_ALPHANUMERIC)),
        None => String::new(),
    };
    let [filename, other_name] = [parameter("filename"), parameter("name")];
    // The rest are told by their content, which a type that lies cannot hide.
    let is_plain = |media: &String| media.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/+-.".contains(&byte));
    let media = properties.text(MEDIA_TYPE, code_page).filter(is_plain).map(|media| media.to_ascii_lowercase());
    let media = media.filter(|media| ["text/", "image/", "application/"].iter().any(|kind| media.starts_with(kind)));
    let media = media.as_deref().unwrap_or("application/octet-stream");
    let fields = format!("Content-Type: {media}{other_name}\nContent-Disposition: attachment{filename}");
    part(&fields, properties.bytes(ATTACHED_DATA).unwrap_or_default())
}

/// MS-OXRTFCP. The decoder believes the sizes in the header, so they are checked first.
fn rich_text(properties: &Properties) -> Option<Vec<u8>> {
    let bytes = properties.bytes(RTF_COMPRESSED)?;
    let number = |at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
    if bytes.get(8..12)? == b"MELA" {
        return Some(bytes.get(16..)?.to_vec());
    }
    let packed = bytes.get(..number(0)? + 4).filter(|packed| (16..MAX_COMPRESSED_RTF_BYTES).contains(&packed.len()))?;
    let text = (number(4)? <= 9 * packed.len()).then(|| compressed_rtf::decompress_rtf(packed).ok())??;
    Some(text.chars().map(|character| character as u8).collect())
}

/// The header that the message arrived with, less what describes a body that Outlook has since taken apart.
fn without_content_fields(header: &str) -> String {
    let mut kept = String::new();
    let mut keeps = false;
    for line in header.trim_start().lines().take_while(|line| !line.is_empty()) {
        if !line.starts_with([' ', '\t']) {
            // Exchange 2003 puts a line that is no field first.
            let name = line.split_once(':').map(|(name, _)| name.to_ascii_lowercase());
            keeps = name
                .is_some_and(|name| !name.contains(' ') && !name.starts_with("content-") && !name.starts_with("--"));
        }
        if keeps {
            kept.extend([line, "\n"]);
        }
    }
    kept
}

/// For an item that never left Exchange.
fn own_header(item: &Item, code_page: &'static Encoding) -> String {
    let mailbox = |properties: &Properties, names: &[u16], addresses: &[u16]| {
        let text = |id: &u16| properties.text(*id, code_page);
        let address = addresses.iter().filter_map(text).find(|address| address.contains('@'));
        match (names.iter().find_map(text), address) {
            (Some(name), Some(address)) if name != address => Some(format!("{} <{address}>", quoted(&name))),
            (name, address) => address.or(name.as_deref().map(quoted)),
        }
    };
    let recipients = |kind: u32| {
        let own = item.recipients.iter().filter(|one| one.number(RECIPIENT_TYPE).unwrap_or(1) & 3 == kind);
        let all: Vec<_> = own.filter_map(|one| mailbox(one, &[DISPLAY_NAME], &[SMTP_ADDRESS, ADDRESS])).collect();
        (!all.is_empty()).then(|| all.join(", "))
    };
    let properties = &item.properties;
    let authors = [AUTHOR_SMTP_ADDRESS, AUTHOR_ADDRESS, SENDER_SMTP_ADDRESS, SENDER_ADDRESS];
    let fields = [
        ("From", mailbox(properties, &[AUTHOR_NAME, SENDER_NAME], &authors)),
        ("To", recipients(1)),
        ("Cc", recipients(2)),
        ("Subject", properties.text(SUBJECT, code_page)),
        ("Date", date(properties)),
        ("Message-ID", properties.text(MESSAGE_ID, code_page)),
        ("In-Reply-To", properties.text(IN_REPLY_TO, code_page)),
    ];
    let line =
        |(name, value): (&str, Option<String>)| Some(format!("{name}: {}\n", value?.replace(char::is_control, " ")));
    fields.into_iter().filter_map(line).collect()
}

fn quoted(name: &str) -> String {
    match name.chars().all(|character| character.is_alphanumeric() || character == ' ') {
        true => name.to_owned(),
        false => format!("\"{}\"", name.replace(['"', '\\'], "")),
    }
}

fn date(properties: &Properties) -> Option<String> {
    let ticks = i64::from_le_bytes(*properties.bytes(SUBMIT_TIME)?.first_chunk()?);
    let time = jiff::Timestamp::from_second(ticks / 10_000_000 - EPOCH_SECONDS).ok()?;
    Some(time.strftime("%a, %d %b %Y %H:%M:%S +0000").to_string())
}
