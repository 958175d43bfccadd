//! Undoes what a mail store has done to a file: compression, Apple's emlx and Outlook's msg. Refuses other stores by name.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use bytesize::ByteSize;
use memchr::memmem;
use siftline_compression::Compression;

/// How much of a file is looked at to tell what it is.
const START_BYTES: u64 = 4096;
const COMPOUND_FILE: &[u8] = b"\xd0\xcf\x11\xe0";
const EMLX_DELETED: u64 = 1 << 1;
const TO_MAILDIR: &str = "convert it with `doveadm backup -u USER maildir:FOLDER`";

/// Whether an editor has saved a message as UTF-16, or with bare CRs for line ends.
fn needs_recoding(start: &[u8]) -> bool {
    start.starts_with(b"\xff\xfe") || start.starts_with(b"\xfe\xff") || has_bare_returns(start)
}

fn has_bare_returns(bytes: &[u8]) -> bool {
    memchr::memchr(b'\n', bytes).is_none() && memchr::memchr_iter(b'\r', bytes).nth(1).is_some()
}

fn recode(mut bytes: Vec<u8>) -> Vec<u8> {
    if encoding_rs::Encoding::for_bom(&bytes).is_some() {
        bytes = encoding_rs::UTF_8.decode(&bytes).0.into_owned().into_bytes();
    }
    if has_bare_returns(&bytes) {
        bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    bytes
}

pub(super) fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

pub(super) fn too_large(limit: ByteSize) -> io::Error {
    io::Error::other(format!("it is over the limit of {limit} (ingest.max_message_size)"))
}

pub(super) fn is_mbox(start: &[u8]) -> bool {
    without_mark(start).trim_ascii_start().starts_with(b"From ")
}

/// The name of a mail store that is not read, and how to convert it.
fn other_store(start: &[u8]) -> Option<(&'static str, &'static str)> {
    Some(match start {
        [b'!', b'B', b'D', b'N', ..] => ("an Outlook PST or OST file", "convert it with `readpst -r -o FOLDER FILE`"),
        [b'1' | b'2', b' ', b'M', ..]
            if memmem::find(&start[..start.len().min(64)], b"\n\x01\x02N").is_some()
                || start.len() < 32 && start[3..].starts_with(b"1e C") =>
        {
            ("in Dovecot's mdbox or sdbox format", TO_MAILDIR)
        }
        _ if start.starts_with(b"CRYPTED\x03\x07") => (
            "encrypted by Dovecot's mail_crypt",
            "convert it with `doveadm -o plugin/mail_crypt_save_version=0 backup -u USER maildir:FOLDER`",
        ),
        [0xcf, 0xad, 0x12, 0xfe, ..] => ("an Outlook Express dbx file", "convert it with `undbx FILE FOLDER`"),
        [0x1a, 0, 0, 3 | 4, 0, 0, ..] => {
            ("a Notes NSF database", "copy its mail to an IMAP server, and fetch that with `mbsync`")
        }
        _ if [&b"*mbx*\r\n"[..], b"\x01\x01\x01\x01\n"].iter().any(|mark| start.starts_with(mark)) => {
            ("a mailbox in the mbx or MMDF format", "convert it with `mailutil copy FILE '#driver.unix/NEW'`")
        }
        _ => return None,
    })
}

/// The name of an archive, and how to unpack it.
fn archive(start: &[u8]) -> Option<(&'static str, &'static str)> {
    Some(match start {
        [b'P', b'K', 3, 4, ..] => ("a zip archive", "unpack it with `unzip FILE`"),
        [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', 0x1a, ..] => {
            ("a 7z or RAR archive", "unpack it with `7z x FILE`")
        }
        _ if matches!(start.get(257..263), Some(b"ustar\0" | b"ustar ")) && start[..100].contains(&0) => {
            ("a tar archive", "unpack it with `tar -xf FILE`")
        }
        _ => return None,
    })
}

fn refusal((what, remedy): (&str, &str)) -> io::Error {
    io::Error::other(format!("it is {what}, which Siftline does not read: {remedy}"))
}

/// A file whose compression is undone, and whose start has been read.
pub(super) struct Opened {
    pub(super) start: Vec<u8>,
    rest: Box<dyn Read + Send>,
    /// Of the whole, or 0 if it is not known.
    size: u64,
}

pub(super) struct Stored {
    pub(super) bytes: Vec<u8>,
    pub(super) is_deleted: bool,
}

impl Opened {
    pub(super) fn new(input: impl Read + Send + 'static, size: u64) -> io::Result<Self> {
        let mut opened = Self::plain(Box::new(input), size)?;
        if let Some(compression) = Compression::of(&opened.start) {
            let unpacked = compression.reader(opened.whole()).map_err(|cause| damaged(compression, cause))?;
            opened = Self::plain(Box::new(Unpacking(compression, unpacked)), 0)?;
        }
        other_store(&opened.start).map_or(Ok(opened), |store| Err(refusal(store)))
    }

    fn plain(mut rest: Box<dyn Read + Send>, size: u64) -> io::Result<Self> {
        // Most files are read whole straight afterwards.
        let mut start = Vec::with_capacity(size.clamp(START_BYTES, 1 << 20) as usize + 1);
        rest.by_ref().take(START_BYTES).read_to_end(&mut start)?;
        Ok(Self { start, rest, size })
    }

    pub(super) fn whole(self) -> impl BufRead + Send {
        BufReader::with_capacity(64 << 10, Cursor::new(without_mark(&self.start).to_vec()).chain(self.rest))
    }

    /// Whether its start is not text, and yet it may be mail.
    pub(super) fn needs_converting(&self) -> bool {
        self.start.starts_with(COMPOUND_FILE) || siftline_outlook::is_tnef(&self.start) || needs_recoding(&self.start)
    }

    pub(super) fn is_emlx(&self) -> bool {
        emlx_length(&self.start).is_some()
    }

    /// All of it, as MIME. It can still be an mbox, if that was saved in another encoding.
    pub(super) fn message(self, limit: ByteSize) -> io::Result<Stored> {
        let Self { start: mut bytes, rest, size } = self;
        archive(&bytes).map_or(Ok(()), |archive| Err(refusal(archive)))?;
        if size > limit.0 {
            return Err(too_large(limit));
        }
        bytes.reserve((size as usize + 1).saturating_sub(bytes.len()));
        if bytes.len() as u64 == START_BYTES {
            rest.take(limit.0 + 1).read_to_end(&mut bytes)?;
        }
        if bytes.len() as u64 > limit.0 {
            return Err(too_large(limit));
        }
        let mut is_deleted = false;
        if let Some(converted) = siftline_outlook::to_mime(&bytes, limit.0 as usize) {
            bytes = converted
                .is_whole
                .then_some(converted.message)
                .ok_or_else(|| io::Error::other("it is a damaged Outlook file"))?;
        } else if let Some((message, flags)) = emlx(&bytes) {
            is_deleted = flags & EMLX_DELETED != 0;
            bytes = message.to_vec();
        } else if needs_recoding(&bytes) {
            bytes = recode(bytes);
        }
        Ok(Stored { bytes, is_deleted })
    }
}

fn damaged(compression: Compression, cause: io::Error) -> io::Error {
    io::Error::other(format!("its {} compression is damaged or cut short ({cause})", compression.name()))
}

/// Names the compression in its errors.
struct Unpacking(Compression, Box<dyn Read + Send>);

impl Read for Unpacking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|cause| damaged(self.0, cause))
    }
}

/// The number on an emlx file's first line, and what follows that.
fn emlx_length(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let end = bytes.iter().take(24).position(|byte| *byte == b'\n')?;
    Some((str::from_utf8(&bytes[..end]).ok()?.trim_end().parse().ok()?, &bytes[end + 1..]))
}

/// The message, and the flags in the property list after it.
fn emlx(bytes: &[u8]) -> Option<(&[u8], u64)> {
    let (length, rest) = emlx_length(bytes)?;
    let is_at_end = |at: &usize| {
        rest.get(*at..).is_some_and(|after| after.is_empty() || after.trim_ascii_start().starts_with(b"<?xml"))
    };
    // The length is out if the file's line ends have been changed.
    let by_search = || memmem::rfind(rest, b"<?xml").filter(|at| memmem::find(&rest[*at..], b"<plist").is_some());
    let (message, list) = rest.split_at(Some(length).filter(is_at_end).or_else(by_search)?);
    let flags = || {
        let (_, after) = str::from_utf8(list).ok()?.split_once("<key>flags</key>")?;
        after.split_once("<integer>")?.1.split('<').next()?.trim().parse().ok()
    };
    Some((message, flags().unwrap_or(0)))
}
