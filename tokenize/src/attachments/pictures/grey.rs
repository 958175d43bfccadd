//! Decodes PNG, JPEG, GIF, WebP, BMP and a PDF's bare samples to shades of grey.

use std::io::{Cursor, Read};

use flate2::read::ZlibDecoder;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::attachments::numbers::{u16_at, u32_at};

/// One byte for each pixel, row by row.
pub(super) struct Grey {
    pub(super) width: usize,
    pub(super) pixels: Vec<u8>,
}

#[derive(PartialEq)]
pub(crate) enum Picture {
    File(Vec<u8>),
    Samples(Samples),
}

/// Rows of samples, each starting at a whole byte.
#[derive(PartialEq)]
pub(crate) struct Samples {
    pub(in crate::attachments) size: [usize; 2],
    pub(in crate::attachments) bits: usize,
    pub(in crate::attachments) is_deflated: bool,
    /// Whether each row starts with one of PNG's filters.
    pub(in crate::attachments) is_filtered: bool,
    /// Red, green and blue for each index, or nothing.
    pub(in crate::attachments) palette: Vec<u8>,
    pub(in crate::attachments) data: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Format {
    Png,
    Jpeg,
    Gif,
    WebP,
    Bmp,
}

fn format(bytes: &[u8]) -> Option<Format> {
    Some(match bytes {
        [0x89, b'P', b'N', b'G', ..] => Format::Png,
        [0xff, 0xd8, 0xff, ..] => Format::Jpeg,
        [b'G', b'I', b'F', b'8', ..] => Format::Gif,
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => Format::WebP,
        [b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..] => Format::Bmp,
        _ => return None,
    })
}

pub(crate) fn is_picture(bytes: &[u8]) -> bool {
    format(bytes).is_some()
}

fn jpeg_decoder(bytes: &[u8]) -> JpegDecoder<ZCursor<&[u8]>> {
    JpegDecoder::new_with_options(
        ZCursor::new(bytes),
        DecoderOptions::default().jpeg_set_out_colorspace(ColorSpace::Luma),
    )
}

impl Picture {
    /// Its width and height, from its header alone.
    pub(super) fn size(&self) -> Option<[usize; 2]> {
        let bytes = match self {
            Self::Samples(samples) => return Some(samples.size),
            Self::File(bytes) => &bytes[..],
        };
        let big_endian = |at: usize| Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
        match format(bytes)? {
            Format::Png => Some([big_endian(16)?, big_endian(20)?]),
            Format::Gif => Some([u16_at(bytes, 6)?, u16_at(bytes, 8)?]),
            Format::Bmp => Some([u32_at(bytes, 18)?, (u32_at(bytes, 22)? as i32).unsigned_abs() as usize]),
            Format::Jpeg => {
                let mut decoder = jpeg_decoder(bytes);
                decoder.decode_headers().ok()?;
                decoder.dimensions().map(Into::into)
            }
            Format::WebP => {
                let (width, height) = image_webp::WebPDecoder::new(Cursor::new(bytes)).ok()?.dimensions();
                Some([width as usize, height as usize])
            }
        }
    }

    /// Its size has been checked.
    pub(super) fn decode(&self) -> Option<Grey> {
        let size = self.size()?;
        let bytes = match self {
            Self::Samples(samples) => return samples.decode(),
            Self::File(bytes) => &bytes[..],
        };
        match format(bytes)? {
            Format::Png => png(bytes, size),
            Format::Jpeg => Grey::from_channels(size, jpeg_decoder(bytes).decode().ok()?),
            Format::Gif => gif(bytes, size),
            Format::Bmp => bmp(bytes, size),
            Format::WebP => {
                let mut decoder = image_webp::WebPDecoder::new(Cursor::new(bytes)).ok()?;
                let mut channels = vec![0; decoder.output_buffer_size()?];
                decoder.read_image(&mut channels).ok()?;
                Grey::from_channels(size, channels)
            }
        }
    }
}

fn luma(red: u8, green: u8, blue: u8) -> u8 {
    ((u16::from(red) + 2 * u16::from(green) + u16::from(blue)) / 4) as u8
}

fn on_white(grey: u8, alpha: u8) -> u8 {
    !((u16::from(!grey) * u16::from(alpha)) >> 8) as u8
}

fn shades(palette: &[u8], channels: usize) -> Vec<u8> {
    palette.chunks_exact(channels).map(|colour| luma(colour[0], colour[1], colour[2])).collect()
}

impl Grey {
    /// Each pixel has grey or three colours, with or without alpha.
    fn from_channels([width, height]: [usize; 2], bytes: Vec<u8>) -> Option<Self> {
        let pixels = match bytes.len().checked_div(width * height)? {
            1 => bytes,
            2 => bytes.as_chunks().0.iter().map(|&[grey, alpha]| on_white(grey, alpha)).collect(),
            3 => bytes.as_chunks().0.iter().map(|&[red, green, blue]| luma(red, green, blue)).collect(),
            4 => bytes.as_chunks().0.iter().map(|&[r, g, b, alpha]| on_white(luma(r, g, b), alpha)).collect(),
            _ => return None,
        };
        Some(Self { width, pixels })
    }
}

fn png(bytes: &[u8], size: [usize; 2]) -> Option<Grey> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    decoder.ignore_checksums(true);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let mut reader = decoder.read_info().ok()?;
    let mut channels = vec![0; reader.output_buffer_size()?];
    reader.next_frame(&mut channels).ok()?;
    Grey::from_channels(size, channels)
}

/// Only its first frame.
fn gif(bytes: &[u8], [width, height]: [usize; 2]) -> Option<Grey> {
    let mut options = gif::DecodeOptions::new();
    options.set_color_output(gif::ColorOutput::RGBA);
    options.set_memory_limit(gif::MemoryLimit::Bytes((4 * width as u64 * height as u64).try_into().ok()?));
    let mut decoder = options.read_info(bytes).ok()?;
    let frame = decoder.read_next_frame().ok()??;
    Grey::from_channels([frame.width.into(), frame.height.into()], frame.buffer.to_vec())
}

/// The `index`th sample of a row, where a sample has up to 8 bits.
fn sample(row: &[u8], index: usize, bits: usize) -> u8 {
    row.get(index * bits / 8).map_or(0, |byte| (byte << (index * bits % 8)) >> (8 - bits))
}

/// Only without compression.
fn bmp(bytes: &[u8], [width, height]: [usize; 2]) -> Option<Grey> {
    let bits = u16_at(bytes, 28).filter(|bits| [1, 4, 8, 24, 32].contains(bits))?;
    let (header, data) = bytes.split_at_checked(u32_at(bytes, 10)?)?;
    let palette = shades(header.get(14 + u32_at(bytes, 14)?..)?, 4);
    let mut rows: Vec<_> = data.chunks_exact((width * bits).div_ceil(32) * 4).take(height).collect();
    if u32_at(bytes, 22)? as i32 > 0 {
        rows.reverse();
    }
    let shade = |row: &[u8], x: usize| match bits {
        24 | 32 => row[x * bits / 8 + 1],
        _ => palette.get(usize::from(sample(row, x, bits))).copied().unwrap_or(0),
    };
    Some(Grey { width, pixels: rows.into_iter().flat_map(|row| (0..width).map(move |x| shade(row, x))).collect() })
}

impl Samples {
    /// The number of colours is worked out from the length, so that a colour space need not be understood.
    fn decode(&self) -> Option<Grey> {
        let Self { size: [width, height], bits, .. } = *self;
        let row_bytes = |colours: usize| (width * colours * bits).div_ceil(8) + usize::from(self.is_filtered);
        let mut data = Vec::new();
        match self.is_deflated {
            true => _ = ZlibDecoder::new(&self.data[..]).take((row_bytes(4) * height) as u64).read_to_end(&mut data),
            false => data.clone_from(&self.data),
        }
        let colours = [4, 3, 1].into_iter().find(|colours| row_bytes(*colours) * height <= data.len())?;
        let palette = shades(&self.palette, 3);
        let mut pixels = Vec::with_capacity(width * height);
        let mut above = vec![0; row_bytes(colours)];
        for row in data.chunks_exact_mut(row_bytes(colours)).take(height) {
            let (filter, row) = row.split_at_mut(usize::from(self.is_filtered));
            if let [filter] = *filter {
                unfilter(filter, row, &above, (colours * bits).div_ceil(8));
                above[..row.len()].copy_from_slice(row);
            }
            let scaled = |index: usize| sample(row, index, bits) * (u8::MAX / (u8::MAX >> (8 - bits)));
            pixels.extend((0..width).map(|x| match colours {
                1 if !palette.is_empty() => palette.get(usize::from(sample(row, x, bits))).copied().unwrap_or(0),
                1 => scaled(x),
                3 => luma(scaled(3 * x), scaled(3 * x + 1), scaled(3 * x + 2)),
                _ => !scaled(4 * x + 1).saturating_add(scaled(4 * x + 3)),
            }));
        }
        Some(Grey { width, pixels })
    }
}

fn unfilter(filter: u8, row: &mut [u8], above: &[u8], pixel_bytes: usize) {
    for at in 0..row.len() {
        let (left, corner) = at.checked_sub(pixel_bytes).map_or((0, 0), |before| (row[before], above[before]));
        let up = above[at];
        row[at] = row[at].wrapping_add(match filter {
            1 => left,
            2 => up,
            3 => left.midpoint(up),
            4 => {
                let estimate = i16::from(left) + i16::from(up) - i16::from(corner);
                [left, up, corner].into_iter().min_by_key(|near| estimate.abs_diff((*near).into())).unwrap_or(left)
            }
            _ => return,
        });
    }
}
