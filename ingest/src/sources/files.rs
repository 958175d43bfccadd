//! Finds the messages in a PATH: a message file, an mbox, a Maildir, a folder of messages, or `-`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use bytesize::ByteSize;
use siftline_textfile as textfile;

use super::mbox::Mbox;

/// How much of a file is looked at to tell what it is.
const START_BYTES: u64 = 4096;

/// One input that cannot be used. The others still can.
#[derive(Debug, thiserror::Error)]
#[error("{name}: {cause}")]
pub struct BadInput {
    name: String,
    cause: String,
}

impl BadInput {
    pub fn new(name: impl ToString, cause: impl ToString) -> Self {
        Self { name: name.to_string(), cause: cause.to_string() }
    }
}

#[derive(Debug)]
enum Content {
    /// Read only when it is wanted, and by the thread that wants it.
    File(PathBuf),
    Read(Vec<u8>),
}

/// One message.
#[derive(Debug)]
pub struct Entry {
    /// Its path, with `#N` for the Nth of an mbox.
    name: String,
    content: Content,
}

impl Entry {
    /// A file that is one message, whatever it holds.
    pub(crate) fn file(name: String, path: PathBuf) -> Self {
        Self { name, content: Content::File(path) }
    }

    /// How much memory it takes before it is read.
    pub fn bytes_held(&self) -> usize {
        match &self.content {
            Content::File(_) => 0,
            Content::Read(bytes) => bytes.len(),
        }
    }

    /// Returns its name and its bytes.
    pub fn read(self, limit: ByteSize) -> Result<(String, Bytes), BadInput> {
        let bytes = match self.content {
            Content::Read(bytes) => Ok(bytes),
            Content::File(path) => read_file(&path, limit),
        };
        match bytes.map(|bytes| if textfile::needs_recoding(&bytes) { textfile::recode(bytes) } else { bytes }) {
            Err(cause) => Err(BadInput::new(self.name, cause)),
            Ok(bytes) if bytes.len() as u64 > limit.0 => Err(BadInput::new(self.name, too_large(limit))),
            Ok(bytes) if without_mark(&bytes).trim_ascii_start().is_empty() => {
                Err(BadInput::new(self.name, "it is empty"))
            }
            Ok(bytes) => Ok((self.name, bytes.into())),
        }
    }
}

fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

fn too_large(limit: ByteSize) -> io::Error {
    io::Error::other(format!("it is over the limit of {limit} (ingest.max_message_size)"))
}

fn read_file(path: &Path, limit: ByteSize) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let size = file.metadata()?.len();
    read_rest(Vec::new(), file, size, limit)
}

/// `size` is that of the whole, or 0 if it is not known.
fn read_rest(mut start: Vec<u8>, rest: impl Read, size: u64, limit: ByteSize) -> io::Result<Vec<u8>> {
    if size > limit.0 {
        return Err(too_large(limit));
    }
    start.reserve((size as usize + 1).saturating_sub(start.len()));
    rest.take(limit.0 + 1).read_to_end(&mut start)?;
    if start.len() as u64 > limit.0 { Err(too_large(limit)) } else { Ok(start) }
}

enum Pending {
    Named(PathBuf),
    MaildirFile(PathBuf),
    Mbox(String, Mbox<Box<dyn BufRead + Send>>),
}

/// The messages in some PATHs, in order. A folder's files are taken in the order of their names.
pub struct Entries {
    /// The next is last.
    pending: Vec<Pending>,
    limit: ByteSize,
}

impl Entries {
    pub fn new(paths: &[PathBuf], limit: ByteSize) -> Self {
        Self { pending: paths.iter().rev().cloned().map(Pending::Named).collect(), limit }
    }

    fn open(&mut self, name: &str, path: &Path) -> io::Result<Option<Entry>> {
        if path == Path::new("-") {
            return self.open_stream(name, io::stdin(), 0);
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_dir() {
            return self.open_stream(name, file, metadata.len());
        }
        let before = self.pending.len();
        self.list(path)?;
        self.pending[before..].reverse();
        if self.pending.len() == before { Err(io::Error::other("it holds no messages")) } else { Ok(None) }
    }

    /// Hidden names are left out: among them are a Maildir's other folders, such as `.Junk`.
    fn list(&mut self, folder: &Path) -> io::Result<()> {
        let boxes: Vec<_> =
            ["cur", "new"].map(|name| folder.join(name)).into_iter().filter(|path| path.is_dir()).collect();
        for path in &boxes {
            self.pending.extend(children(path)?.into_iter().filter(|path| path.is_file()).map(Pending::MaildirFile));
        }
        for path in if boxes.is_empty() { children(folder)? } else { Vec::new() } {
            if !path.is_dir() {
                // A pipe or a device would never end. A broken link is kept, to be reported.
                self.pending.extend((path.is_file() || !path.exists()).then_some(Pending::Named(path)));
            } else if !path.is_symlink() && self.list(&path).is_err() {
                self.pending.push(Pending::Named(path));
            }
        }
        Ok(())
    }

    fn open_stream(
        &mut self,
        name: &str,
        mut input: impl Read + Send + 'static,
        size: u64,
    ) -> io::Result<Option<Entry>> {
        let mut start = Vec::with_capacity(START_BYTES as usize);
        input.by_ref().take(START_BYTES).read_to_end(&mut start)?;
        let is_mbox = |start: &[u8]| without_mark(start).trim_ascii_start().starts_with(b"From ");
        let rest: Box<dyn Read + Send> = if is_mbox(&start) && !textfile::needs_recoding(&start) {
            Box::new(input)
        } else {
            start = read_rest(start, input, size, self.limit)?;
            if textfile::needs_recoding(&start) {
                start = textfile::recode(start);
            }
            if !is_mbox(&start) {
                return Ok(Some(Entry { name: name.to_owned(), content: Content::Read(start) }));
            }
            Box::new(io::empty())
        };
        let whole = BufReader::with_capacity(64 << 10, Cursor::new(without_mark(&start).to_vec()).chain(rest));
        self.pending.push(Pending::Mbox(name.to_owned(), Mbox::new(Box::new(whole) as Box<_>, self.limit.0 as usize)?));
        Ok(None)
    }
}

fn children(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")));
    paths.sort();
    Ok(paths)
}

impl Iterator for Entries {
    type Item = Result<Entry, BadInput>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let found = match self.pending.pop()? {
                Pending::MaildirFile(path) => Ok(Some(Entry::file(path.display().to_string(), path))),
                Pending::Named(path) => {
                    let name = path.display().to_string();
                    self.open(&name, &path).map_err(|cause| BadInput::new(name, cause))
                }
                Pending::Mbox(name, mut mbox) => match mbox.next_message() {
                    Ok(Some(bytes)) => {
                        let numbered = if mbox.several { format!("{name}#{}", mbox.count) } else { name.clone() };
                        self.pending.push(Pending::Mbox(name, mbox));
                        Ok(Some(Entry { name: numbered, content: Content::Read(bytes) }))
                    }
                    Ok(None) => Ok(None),
                    Err(cause) => Err(BadInput::new(name, cause)),
                },
            };
            if let Some(item) = found.transpose() {
                return Some(item);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: ByteSize = ByteSize::kb(1);

    /// Writes the files, and reads the folder that holds them.
    fn read(files: &[(&str, &[u8])]) -> Vec<Result<(String, Bytes), String>> {
        let folder = tempfile::tempdir().unwrap();
        for (name, bytes) in files {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, bytes).unwrap();
        }
        let short = |text: String| text.replace(&format!("{}/", folder.path().display()), "");
        let entries = Entries::new(&[folder.path().to_owned()], LIMIT).map(|entry| entry?.read(LIMIT));
        entries
            .map(|read| read.map(|(name, bytes)| (short(name), bytes)).map_err(|bad| short(bad.to_string())))
            .collect()
    }

    #[test]
    fn a_maildir_gives_its_delivered_mail_only() {
        let files =
            ["new/2", "cur/1:2,S", "tmp/3", ".Junk/cur/4", "dovecot.index"].map(|name| (name, &b"Subject: a\n"[..]));
        let names: Vec<_> = read(&files).into_iter().map(|read| read.unwrap().0).collect();
        assert_eq!(names, ["cur/1:2,S", "new/2"]);
    }

    #[test]
    fn a_bad_file_is_named_and_the_rest_are_read() {
        let read = read(&[("a", b""), ("b", &[b'x'; 1001]), ("c", b"\xef\xbb\xbf\r\n"), ("d/e", b"Subject: a\n")]);
        assert_eq!(read[0], Err("a: it is empty".into()));
        assert_eq!(read[1], Err("b: it is over the limit of 1000 B (ingest.max_message_size)".into()));
        assert_eq!(read[2..], [Err("c: it is empty".into()), Ok(("d/e".into(), "Subject: a\n".into()))]);
    }

    #[test]
    fn an_mbox_reads_the_same_however_it_was_saved() {
        let mbox = "From a@example.org Mon Oct  5 10:00:00 2026\nSubject: é\n\nb\n\n".repeat(2);
        let utf16: Vec<_> = format!("\u{feff}{mbox}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in [utf16, format!("\u{feff}\n{mbox}").into(), mbox.replace('\n', "\r").into()] {
            let expected = ["m#1", "m#2"].map(|name| Ok((name.into(), "Subject: é\n\nb\n".into())));
            assert_eq!(read(&[("m", &saved)]), expected);
        }
    }
}
