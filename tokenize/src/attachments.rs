//! Opens attached documents, archives and pictures: one module for each format, behind [`open`] and one [`Budget`].
//!
//! Crates read zip, 7z, RAR, tar, CAB, compound files, the compressors, pictures and QR codes, and a panic in one costs
//! only that attachment. PDF, disk images, ISO 9660, UDF, TNEF, RTF, OLE packages, OneNote, S/MIME's wrapper and calendars
//! have readers of our own.

mod budget;
mod cabinet;
mod calendar;
mod compressed;
mod disk;
mod document;
mod formats;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod iso;
mod numbers;
mod office;
mod ole;
mod onenote;
mod pdf;
pub(crate) mod pictures;
mod rar;
mod rtf;
mod seven_zip;
pub(crate) mod signature;
mod smime;
mod tar;
mod udf;
pub(crate) mod uuencode;
mod zip;

pub(crate) use self::budget::{Access, Budget};
pub(crate) use self::calendar::is_calendar;
pub(crate) use self::document::{Document, File};
pub(crate) use self::formats::open;
