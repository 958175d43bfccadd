//! Mail as it is stored: files, mbox, Maildir, and the index of a corpus.

pub(crate) mod files;
pub(crate) mod index;
mod mbox;
