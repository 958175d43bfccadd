//! Mail as it is stored: files, mbox, Maildir, and the index of a corpus.

pub(crate) mod entry;
pub(crate) mod files;
pub(crate) mod index;
pub(crate) mod left_out;
mod mbox;
mod stored;
