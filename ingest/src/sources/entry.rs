//! One stored message, or why it cannot be used.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use bytes::Bytes;
use bytesize::ByteSize;

use super::left_out::LeftOut;
use super::stored::{Opened, too_large, without_mark};

/// One input that cannot be used. The others still can.
#[derive(Debug, thiserror::Error)]
#[error("{name}: {cause}")]
pub struct BadInput {
    name: String,
    cause: String,
    /// If there is nothing wrong with it, except that it is not to be learnt.
    pub left_out: Option<LeftOut>,
}

impl BadInput {
    pub fn new(name: impl ToString, cause: impl ToString) -> Self {
        Self { name: name.to_string(), cause: cause.to_string(), left_out: None }
    }

    pub(super) fn leave_out(name: impl ToString, reason: LeftOut) -> Self {
        Self { left_out: Some(reason), ..Self::new(name, reason) }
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
    pub(super) fn file(name: String, path: PathBuf) -> Self {
        Self { name, content: Content::File(path) }
    }

    pub(super) fn bytes(name: String, bytes: Vec<u8>) -> Self {
        Self { name, content: Content::Read(bytes) }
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
        let read_file = |path| -> io::Result<_> {
            let file = File::open(path)?;
            let size = file.metadata()?.len();
            Ok(Opened::new(file, size)?.message(limit)?.bytes)
        };
        let bytes = match self.content {
            Content::Read(bytes) => Ok(bytes),
            Content::File(path) => read_file(path),
        };
        match bytes {
            Err(cause) => Err(BadInput::new(self.name, cause)),
            Ok(bytes) if bytes.len() as u64 > limit.0 => Err(BadInput::new(self.name, too_large(limit))),
            Ok(bytes) if without_mark(&bytes).trim_ascii_start().is_empty() => {
                Err(BadInput::new(self.name, "it is empty"))
            }
            Ok(bytes) => Ok((self.name, bytes.into())),
        }
    }
}
