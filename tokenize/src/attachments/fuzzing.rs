//! The attachments' share of [`crate::fuzzing`].

use std::hint::black_box;

use super::pictures::{Picture, Pictures, Samples};
use super::{Budget, Document};

pub fn pdf(bytes: &[u8]) {
    black_box(super::pdf::read(bytes, &mut Budget::default()));
}

pub fn rtf(bytes: &[u8]) {
    black_box(super::rtf::read(bytes, &mut Budget::default()));
}

pub fn zip(bytes: &[u8]) {
    black_box(super::zip::has_files(bytes).then(|| super::zip::read(bytes, &mut Budget::default())));
}

pub fn onenote(bytes: &[u8]) {
    black_box(super::onenote::read(bytes, &mut Budget::default()));
}

pub fn compound_file(bytes: &[u8]) {
    black_box(super::ole::read(bytes, &mut Budget::default()));
}

pub fn ole_object(bytes: &[u8]) {
    super::ole::add_object(bytes, black_box(&mut Document::default()), &mut Budget::default());
}

pub fn calendar(bytes: &[u8]) {
    black_box(super::calendar::read(bytes, &mut Budget::default()));
}

pub fn office(name: &str, xml: &[u8]) {
    super::office::read_xml(name, xml, black_box(&mut Document::default()));
}

pub fn disc(bytes: &[u8]) {
    black_box(super::iso::is_image(bytes).then(|| super::iso::read(bytes, &mut Budget::default())));
}

pub fn disk(bytes: &[u8]) {
    black_box((super::disk::is_image(bytes), super::disk::read(bytes, &mut Budget::default())));
}

pub fn smime(bytes: &[u8]) {
    black_box(super::smime::read("a.txt.p7m", bytes, &mut Budget::default()));
}

pub fn uuencode(bytes: &[u8]) {
    black_box(super::uuencode::open(bytes, &mut Budget::default()));
}

/// A BMP file. Or else a PDF's samples, after a byte each for the width, the height, the form and the palette's length.
pub fn picture(bytes: &[u8]) {
    let mut pictures = Pictures::default();
    match *bytes {
        [b'B', b'M', ..] => pictures.add_file(bytes, &mut Budget::default()),
        [width, height, form, palette_bytes, ref rest @ ..] => {
            let (palette, data) = rest.split_at(rest.len().min(palette_bytes.into()));
            pictures.add(Picture::Samples(Samples {
                size: [width.into(), height.into()],
                bits: 1 << (form & 3),
                is_deflated: form & 4 != 0,
                is_filtered: form & 8 != 0,
                palette: palette.to_vec(),
                data: data.to_vec(),
            }));
        }
        _ => {}
    }
    black_box(pictures.codes());
}
