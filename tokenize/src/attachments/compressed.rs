//! One file under a compressor, such as gzip or xz.

use siftline_compression::{Compression, MAX_WINDOW_BYTES};

use super::budget::Budget;
use super::document::Document;

pub(super) fn read(name: &str, bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    let Some(content) =
        Compression::of(bytes).and_then(|compression| compression.reader_within(bytes, MAX_WINDOW_BYTES).ok())
    else {
        document.damaged(budget);
        return document;
    };
    // Unpackers differ on whether they use the name inside or the one outside.
    let outer = match name.rsplit_once('.') {
        Some((stem, "svgz")) => format!("{stem}.svg"),
        Some((stem, _)) => stem.to_owned(),
        None => String::new(),
    };
    let inner = gzip_name(bytes);
    if budget.count_file() {
        document.add_file(inner.as_ref().unwrap_or(&outer), content, budget);
    }
    document.other_names.push(outer);
    document
}

fn gzip_name(bytes: &[u8]) -> Option<String> {
    let decoder = flate2::bufread::GzDecoder::new(bytes);
    Some(String::from_utf8_lossy(decoder.header()?.filename()?).into_owned())
}
