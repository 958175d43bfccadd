//! Finds the messages in a PATH: a message file, an mbox, a Maildir, a folder of messages, or `-`.

use std::fs::File;
use std::io::{self, BufRead, Cursor};
use std::path::{Path, PathBuf};

use bytesize::ByteSize;

use super::entry::{BadInput, Entry};
use super::left_out::{self, LeftOut, is_mail};
use super::mbox::Mbox;
use super::stored::{Opened, Stored, is_mbox, without_mark};

const MAILDIR_BOXES: [&str; 2] = ["cur", "new"];

enum Pending {
    /// By the user.
    Named(PathBuf),
    InFolder(PathBuf),
    MaildirFile(PathBuf),
    LeftOut(PathBuf, LeftOut),
    Mbox(String, Mbox<Box<dyn BufRead + Send>>),
}

/// The messages in some PATHs, in order. A folder's files are taken in the order of their names.
pub struct Entries {
    /// The next is last.
    pending: Vec<Pending>,
    limit: ByteSize,
    is_for_learning: bool,
}

type Found = Result<Option<Entry>, BadInput>;

impl Entries {
    /// Every message, whatever its sender or its store says of it.
    pub fn new(paths: &[PathBuf], limit: ByteSize) -> Self {
        Self { pending: paths.iter().rev().cloned().map(Pending::Named).collect(), limit, is_for_learning: false }
    }

    /// What is marked as deleted, or is not mail, comes as an error that says so in [`BadInput::left_out`].
    pub fn to_learn(paths: &[PathBuf], limit: ByteSize) -> Self {
        Self { is_for_learning: true, ..Self::new(paths, limit) }
    }

    fn open(&mut self, path: &Path, is_named: bool) -> Found {
        let name = path.display().to_string();
        let bad = |cause| BadInput::new(&name, cause);
        if path == Path::new("-") {
            return self.open_file(&name, Opened::new(io::stdin(), 0).map_err(bad)?, true);
        }
        let file = File::open(path).map_err(bad)?;
        let metadata = file.metadata().map_err(bad)?;
        if !metadata.is_dir() {
            return self.open_file(&name, Opened::new(file, metadata.len()).map_err(bad)?, is_named);
        }
        let before = self.pending.len();
        self.list(path).map_err(bad)?;
        self.pending[before..].reverse();
        if self.pending.len() == before { Err(BadInput::new(name, "it holds no messages")) } else { Ok(None) }
    }

    fn leave_out(&mut self, path: PathBuf, reason: LeftOut) {
        self.pending.extend(self.is_for_learning.then_some(Pending::LeftOut(path, reason)));
    }

    fn add_file(&mut self, path: PathBuf, as_pending: fn(PathBuf) -> Pending) {
        match self.is_for_learning && left_out::is_named_deleted(&path) {
            true => self.leave_out(path, LeftOut::Deleted),
            false => self.pending.push(as_pending(path)),
        }
    }

    fn list(&mut self, folder: &Path) -> io::Result<()> {
        if is_maildir(folder) {
            return self.list_maildir(folder);
        }
        // Apple Mail keeps files there that it has taken out of messages.
        let is_apple_s = |path: &Path| path.ends_with("Attachments") && folder.join("Messages").is_dir();
        for path in children(folder)?.into_iter().filter(|path| !is_hidden(path)) {
            if is_apple_s(&path) {
                self.leave_out(path, LeftOut::NotMail);
            } else if path.is_file() || !path.exists() {
                // A pipe or a device would never end. A broken link is kept, to be reported.
                self.add_file(path, Pending::InFolder);
            } else if path.is_dir() && !path.is_symlink() && self.list(&path).is_err() {
                self.pending.push(Pending::Named(path));
            }
        }
        Ok(())
    }

    fn list_maildir(&mut self, folder: &Path) -> io::Result<()> {
        for path in children(folder)? {
            if MAILDIR_BOXES.iter().any(|name| path.ends_with(name)) && path.is_dir() {
                let files = children(&path)?.into_iter().filter(|path| !is_hidden(path) && path.is_file());
                files.for_each(|path| self.add_file(path, Pending::MaildirFile));
            } else if is_maildir(&path) {
                self.leave_out(path, LeftOut::OtherFolder);
            } else if path.is_file() && !is_hidden(&path) {
                self.leave_out(path, LeftOut::NotMail);
            }
        }
        Ok(())
    }

    fn open_file(&mut self, name: &str, opened: Opened, is_named: bool) -> Found {
        let bad = |cause| BadInput::new(name, cause);
        if is_mbox(&opened.start) && !opened.needs_converting() {
            return self.open_mbox(name, Box::new(opened.whole())).map_err(bad);
        }
        let is_sifted = self.is_for_learning && !is_named;
        // Told before it is read, since an index can be larger than any message.
        if is_sifted && !opened.needs_converting() && !opened.is_emlx() && !is_mail(&opened.start) {
            return Err(BadInput::leave_out(name, LeftOut::NotMail));
        }
        let Stored { bytes, is_deleted } = opened.message(self.limit).map_err(bad)?;
        if is_mbox(&bytes) {
            return self.open_mbox(name, Box::new(Cursor::new(without_mark(&bytes).to_vec()))).map_err(bad);
        }
        let start = &bytes[..bytes.len().min(64 << 10)];
        match (is_deleted, is_mail(start)) {
            (true, _) if is_sifted => Err(BadInput::leave_out(name, LeftOut::Deleted)),
            (_, false) if is_sifted => Err(BadInput::leave_out(name, LeftOut::NotMail)),
            (_, false) if self.is_for_learning && start.contains(&0) => Err(BadInput::new(name, "it is not mail")),
            _ => Ok(Some(Entry::bytes(name.to_owned(), bytes))),
        }
    }

    fn open_mbox(&mut self, name: &str, whole: Box<dyn BufRead + Send>) -> io::Result<Option<Entry>> {
        self.pending.push(Pending::Mbox(name.to_owned(), Mbox::new(whole, self.limit.0 as usize)?));
        Ok(None)
    }

    fn next_in_mbox(&mut self, name: String, mut mbox: Mbox<Box<dyn BufRead + Send>>) -> Found {
        let Some(bytes) = mbox.next_message().map_err(|cause| BadInput::new(&name, cause))? else { return Ok(None) };
        let numbered = if mbox.several { format!("{name}#{}", mbox.count) } else { name.clone() };
        // One message that is piped in is one that its user means.
        let reason =
            (self.is_for_learning && (mbox.several || name != "-")).then(|| left_out::in_mbox(&bytes)).flatten();
        self.pending.push(Pending::Mbox(name, mbox));
        match reason {
            Some(reason) => Err(BadInput::leave_out(numbered, reason)),
            None => Ok(Some(Entry::bytes(numbered, bytes))),
        }
    }
}

fn is_maildir(folder: &Path) -> bool {
    MAILDIR_BOXES.iter().any(|name| folder.join(name).is_dir())
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn children(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

impl Iterator for Entries {
    type Item = Result<Entry, BadInput>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let found = match self.pending.pop()? {
                Pending::MaildirFile(path) => Ok(Some(Entry::file(path.display().to_string(), path))),
                Pending::Named(path) => self.open(&path, true),
                Pending::InFolder(path) => self.open(&path, false),
                Pending::LeftOut(path, reason) => Err(BadInput::leave_out(path.display(), reason)),
                Pending::Mbox(name, mbox) => self.next_in_mbox(name, mbox),
            };
            if let Some(item) = found.transpose() {
                return Some(item);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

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
