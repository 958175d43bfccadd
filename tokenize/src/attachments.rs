//! Reads attached documents and archives: one module for each format, behind [`open`] and one [`Budget`].

mod archive;
mod budget;
mod document;
mod formats;
mod pdf;
mod rtf;
pub(crate) mod signature;

pub(crate) use self::archive::open_zip;
pub(crate) use self::budget::Budget;
pub(crate) use self::formats::open;
