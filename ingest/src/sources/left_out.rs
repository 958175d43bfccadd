//! What a mail store holds that is not to be learnt.

use std::fmt;
use std::path::Path;

use siftline_header::Header;

use super::stored::without_mark;

const COMMON_FIELDS: [&str; 10] = [
    "from",
    "to",
    "subject",
    "date",
    "received",
    "message-id",
    "return-path",
    "delivered-to",
    "content-type",
    "mime-version",
];
/// A header that is longer than the start of its file may have none of those in it.
const MANY_FIELD_BYTES: usize = 3000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum LeftOut {
    Deleted,
    NotMail,
    /// Such as `.Junk`, whose label is seldom the inbox's.
    OtherFolder,
}

impl fmt::Display for LeftOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Deleted => "marked as deleted",
            Self::NotMail => "not mail",
            Self::OtherFolder => "another folder of the Maildir",
        })
    }
}

/// By its start.
pub(super) fn is_mail(start: &[u8]) -> bool {
    let lines = || {
        without_mark(start)
            .trim_ascii_start()
            .split(|byte| *byte == b'\n')
            .take_while(|line| !line.trim_ascii().is_empty())
    };
    let name =
        |line: &'_ [u8]| line.iter().position(|byte| *byte == b':').map(|colon| line[..colon].to_ascii_lowercase());
    let is_common = |line| {
        name(line).is_some_and(|name| COMMON_FIELDS.iter().any(|common| name.trim_ascii_end() == common.as_bytes()))
    };
    let is_field = |line: &[u8]| {
        line[0].is_ascii_whitespace() || name(line).is_some_and(|name| name.iter().all(u8::is_ascii_graphic))
    };
    let is_text = !lines().next().unwrap_or_default().contains(&0);
    is_text && lines().any(is_common)
        || lines().take_while(|line| is_field(line)).map(<[u8]>::len).sum::<usize>() > MANY_FIELD_BYTES
}

/// By a Maildir's `T` flag, or by the mark that MH puts before the number.
pub(super) fn is_named_deleted(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    // Where a file's name cannot have a colon, another sign stands for it.
    let flags = [":2,", ";2,", "!2,"].into_iter().find_map(|mark| name.rsplit_once(mark));
    flags.is_some_and(|(_, flags)| flags.contains('T'))
        || name.strip_prefix([',', '#']).is_some_and(|number| number.parse::<u64>().is_ok())
}

/// By the fields that programs keep their marks in.
pub(super) fn in_mbox(message: &[u8]) -> Option<LeftOut> {
    let header = Header::of(message);
    let value = |name: &str| str::from_utf8(header.get(name)?.value.trim_ascii()).ok();
    let has_bit = |digits: Option<&str>, bit: u32| {
        digits.and_then(|digits| u32::from_str_radix(digits, 16).ok()).is_some_and(|flags| flags & bit != 0)
    };
    let evolution = value("X-Evolution").and_then(|value| value.split([';', '-']).nth(1));
    let is_deleted = has_bit(value("X-Mozilla-Status"), 0x8)
        || has_bit(value("X-Mozilla-Status2"), 0x20_0000)
        || has_bit(evolution, 0x2)
        || value("X-Gmail-Labels").is_some_and(|labels| labels.split(',').any(|label| label == "Trash"))
        || value("X-Status")
            .is_some_and(|flags| flags.contains('D') && flags.bytes().all(|flag| b"ADFT".contains(&flag)));
    // An IMAP server keeps its own numbers in a first message that is none.
    if value("X-IMAP").is_some() && value("Subject").is_some_and(|subject| subject.contains("FOLDER INTERNAL DATA")) {
        return Some(LeftOut::NotMail);
    }
    is_deleted.then_some(LeftOut::Deleted)
}
