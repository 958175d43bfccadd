//! The pictures in a PDF that could show a QR code.

use flate2::bufread::ZlibDecoder;

use super::objects::{Object, Objects, is_flate};
use super::value::Value;
use crate::attachments::budget::Budget;
use crate::attachments::pictures::{MAX_FILE_BYTES, Picture, Samples, is_likely_size};

const MAX_IMAGES: usize = 16;

pub(super) fn pictures(objects: &Objects, budget: &mut Budget) -> Vec<Picture> {
    let images = objects.iter().filter(|object| object.value.get("Subtype").is("Image"));
    let likely = images.filter_map(|image| {
        let size = [objects.get(&image.value, "Width").count()?, objects.get(&image.value, "Height").count()?];
        is_likely_size(size[0], size[1]).then_some((image, size))
    });
    likely.take(MAX_IMAGES).filter_map(|(image, size)| picture(image, size, objects, budget)).collect()
}

fn picture(image: &Object, size: [usize; 2], objects: &Objects, budget: &mut Budget) -> Option<Picture> {
    let (data, filters) = objects.packed(image, budget).filter(|(data, _)| data.len() <= MAX_FILE_BYTES)?;
    let is_jpeg = |filter: &Value| filter.is("DCTDecode") || filter.is("DCT");
    let is_deflated = match filters {
        [] => false,
        [only] if is_flate(only) => true,
        [only] if is_jpeg(only) => return Some(Picture::File(data.into_owned())),
        [first, last] if is_flate(first) && is_jpeg(last) => {
            return Some(Picture::File(budget.unpack_text(ZlibDecoder::new(&data[..]))));
        }
        _ => return None,
    };
    let get = |key| objects.get(&image.value, key);
    let predictor = |parameters| objects.get(objects.resolve(parameters), "Predictor").count();
    Some(Picture::Samples(Samples {
        size,
        // A mask has no such key.
        bits: Some(get("BitsPerComponent").count().unwrap_or(1)).filter(|bits| [1, 2, 4, 8].contains(bits))?,
        is_deflated,
        is_filtered: get("DecodeParms").one_or_many().iter().filter_map(predictor).any(|predictor| predictor >= 10),
        palette: palette(get("ColorSpace"), objects, budget),
        data: data.into_owned(),
    }))
}

/// Is empty unless the colours are indexed.
fn palette(colour_space: &Value, objects: &Objects, budget: &mut Budget) -> Vec<u8> {
    let [_, _, highest, table] = colour_space.array() else { return Vec::new() };
    let in_stream = || objects.object(table).map(|stream| objects.text(stream, budget));
    let table = objects.resolve(table).text().map(<[u8]>::to_vec).or_else(in_stream).unwrap_or_default();
    match table.len() / highest.count().unwrap_or(0).saturating_add(1) {
        1 => table.into_iter().flat_map(|grey| [grey; 3]).collect(),
        3 => table,
        _ => Vec::new(),
    }
}
