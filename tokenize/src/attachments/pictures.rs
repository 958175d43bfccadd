//! Finds the QR codes in a message's pictures.
//!
//! It reads PNG, JPEG, GIF, WebP and BMP, also inside pages, documents and PDF files. Long banners, and fax or inline
//! pictures in a PDF, are left out.

mod finder;
mod grey;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub(super) use self::grey::Samples;
pub(crate) use self::grey::{Picture, is_picture};
use super::budget::Budget;

const MAX_PICTURES: usize = 6;
/// Of all that are decoded. An A4 page that is scanned at 300 dots an inch has nine million.
const MAX_PIXELS: usize = 10_000_000;
/// A larger file is a photograph.
pub(super) const MAX_FILE_BYTES: usize = 1 << 20;
/// The smallest code has 21 squares a side.
const MIN_SIDE: usize = 21;
/// A picture that is longer for its width is a banner or a rule.
const MAX_ASPECT: usize = 6;

/// Whether a picture of this size could show a code, and is not too costly.
pub(super) fn is_likely_size(width: usize, height: usize) -> bool {
    let short = width.min(height);
    short >= MIN_SIDE && width.max(height) / MAX_ASPECT <= short && width.saturating_mul(height) <= MAX_PIXELS
}

/// The pictures that are kept until it is known whether they are worth decoding.
#[derive(Default)]
pub(crate) struct Pictures(Vec<(Picture, [usize; 2])>);

impl Pictures {
    /// The most nearly square ones are kept.
    pub(crate) fn add(&mut self, picture: Picture) {
        // A logo or a placeholder is often there many times.
        if self.0.iter().any(|(kept, _)| *kept == picture) {
            return;
        }
        let size = catch_unwind(AssertUnwindSafe(|| picture.size())).ok().flatten();
        self.0.extend(size.filter(|[width, height]| is_likely_size(*width, *height)).map(|size| (picture, size)));
        self.0.sort_by_key(|(_, [width, height])| 8 * width.max(height) / width.min(height));
        self.0.truncate(MAX_PICTURES);
    }

    pub(crate) fn add_file(&mut self, bytes: &[u8], budget: &mut Budget) {
        if bytes.len() <= MAX_FILE_BYTES && is_picture(bytes) && budget.may_decode() {
            self.add(Picture::File(bytes.to_vec()));
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The content of each code.
    pub(crate) fn codes(self) -> Vec<Vec<u8>> {
        let mut codes = Vec::new();
        let mut pixels_left = MAX_PIXELS;
        for (picture, [width, height]) in self.0 {
            if width * height <= pixels_left {
                pixels_left -= width * height;
                let found = catch_unwind(AssertUnwindSafe(|| Some(finder::codes(&picture.decode()?))));
                codes.extend(found.ok().flatten().unwrap_or_default());
            }
        }
        codes
    }
}
