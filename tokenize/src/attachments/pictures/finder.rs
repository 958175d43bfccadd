//! Looks for the three corner squares of a QR code, and gives the slow decoder only what lies around them.

use quircs::Quirc;

use super::grey::Grey;

/// The decoder is given a picture in which a module, the smallest square, is about this wide.
const MODULE_PIXELS: usize = 4;
/// The margin around the corner squares' centres. Their own width takes 3.5.
const MARGIN_MODULES: usize = 10;
/// A large code's own data has many.
const MAX_CORNERS: usize = 1000;
const MAX_SIZES: usize = 6;
const MAX_DECODED_PIXELS: usize = 2_000_000;

/// The centre of a square whose rows and columns read dark, light, dark, light, dark, as 1:1:3:1:1.
#[derive(Clone, Copy)]
struct Corner {
    x: usize,
    y: usize,
    /// Of all seven modules.
    width: usize,
    is_inverted: bool,
}

pub(super) fn codes(picture: &Grey) -> Vec<Vec<u8>> {
    let darkest = picture.pixels.iter().copied().min().unwrap_or(0);
    let lightest = picture.pixels.iter().copied().max().unwrap_or(0);
    // A coloured code, on a page that also has black and white, is missed at the first.
    let at_eighths = |eighths: u16| darkest + (u16::from(lightest - darkest) * eighths / 8) as u8;
    let found = |threshold: u8| {
        let corners = corners(picture, threshold);
        let alike = |is_inverted| corners.iter().copied().filter(|one| one.is_inverted == is_inverted).collect();
        [false, true].into_iter().flat_map(|is_inverted| decode(picture, threshold, alike(is_inverted))).collect()
    };
    [4, 6].into_iter().map(at_eighths).map(found).find(|codes: &Vec<_>| !codes.is_empty()).unwrap_or_default()
}

fn has_ratios(runs: [usize; 5]) -> bool {
    let width: usize = runs.iter().sum();
    // Each run may be out by six tenths of a module.
    width >= 7
        && runs
            .iter()
            .zip([1, 1, 3, 1, 1])
            .all(|(run, modules)| 10 * (7 * run).abs_diff(modules * width) <= 6 * width + (modules - 1) * 2 * width)
}

fn corners(picture: &Grey, threshold: u8) -> Vec<Corner> {
    let mut corners: Vec<Corner> = Vec::new();
    // A corner's centre is three modules high, so every other row is enough.
    for (y, row) in picture.pixels.chunks_exact(picture.width).enumerate().step_by(2) {
        let mut runs = [0; 5];
        let mut end = 0;
        for run in row.chunk_by(|a, b| (*a <= threshold) == (*b <= threshold)) {
            runs = [runs[1], runs[2], runs[3], runs[4], run.len()];
            end += run.len();
            if runs[2] <= runs[1] || !has_ratios(runs) {
                continue;
            }
            let x = end - runs[4] - runs[3] - runs[2].div_ceil(2);
            let width = runs.iter().sum();
            let is_known = corners.iter().any(|other| other.x.abs_diff(x).max(other.y.abs_diff(y)) < width / 2);
            if !is_known && let Some(y) = centre_of_column(picture, threshold, [x, y], width) {
                corners.push(Corner { x, y, width, is_inverted: run[0] > threshold });
                if corners.len() == MAX_CORNERS {
                    return corners;
                }
            }
        }
    }
    corners
}

/// None unless the column through this pixel has a corner's ratios too, and about its width.
fn centre_of_column(picture: &Grey, threshold: u8, [x, y]: [usize; 2], width: usize) -> Option<usize> {
    let is_dark = |y: usize| picture.pixels[y * picture.width + x] <= threshold;
    let centre = is_dark(y);
    let three_runs = |rows: &mut dyn Iterator<Item = usize>| {
        let mut shades = rows.take(width).map(is_dark).peekable();
        [centre, !centre, centre].map(|shade| std::iter::from_fn(|| shades.next_if_eq(&shade)).count())
    };
    let up = three_runs(&mut (0..y).rev());
    let down = three_runs(&mut (y..picture.pixels.len() / picture.width));
    let runs = [up[2], up[1], up[0] + down[0], down[1], down[2]];
    (has_ratios(runs) && runs.iter().sum::<usize>().abs_diff(width) <= width / 3).then(|| y - up[0] + runs[2] / 2)
}

/// Letters and the code's own data can look like a corner too, so each size that three corners share is tried.
fn decode(picture: &Grey, threshold: u8, mut corners: Vec<Corner>) -> Vec<Vec<u8>> {
    corners.sort_by_key(|corner| std::cmp::Reverse(corner.width));
    let mut rest = &corners[..];
    let sizes = std::iter::from_fn(|| {
        loop {
            let widest = rest.first()?.width;
            let alike = &rest[..rest.partition_point(|other| widest - other.width <= widest / 4)];
            rest = &rest[rest.partition_point(|other| widest - other.width <= widest / 16)..];
            if alike.len() >= 3 {
                return Some(alike);
            }
        }
    });
    let mut found = sizes.take(MAX_SIZES).map(|alike| decode_around(picture, threshold, alike));
    found.find(|codes| !codes.is_empty()).unwrap_or_default()
}

fn decode_around(picture: &Grey, threshold: u8, corners: &[Corner]) -> Vec<Vec<u8>> {
    let typical = corners[corners.len() / 2];
    let span = |of: fn(&Corner) -> usize| {
        let places = || corners.iter().map(|corner| of(corner) as isize);
        let (least, most) = (places().min().unwrap_or(0), places().max().unwrap_or(0));
        // In a code that is turned, the fourth corner lies outside the other three.
        let margin = (MARGIN_MODULES * typical.width / 7) as isize + (most - least) / 2;
        (least - margin, (most - least + 2 * margin) as usize * 7 * MODULE_PIXELS / typical.width)
    };
    let (left, width) = span(|corner| corner.x);
    let (top, height) = span(|corner| corner.y);
    if width * height > MAX_DECODED_PIXELS {
        return Vec::new();
    }
    let source = |start: isize, at: usize| {
        usize::try_from(start + ((2 * at + 1) * typical.width / (14 * MODULE_PIXELS)) as isize).ok()
    };
    let columns: Vec<_> = (0..width).map(|x| source(left, x).filter(|x| *x < picture.width)).collect();
    let mut pixels = Vec::with_capacity(width * height);
    for y in 0..height {
        let row = source(top, y).and_then(|y| picture.pixels.chunks_exact(picture.width).nth(y));
        let is_ink =
            |x: &Option<usize>| row.zip(*x).is_some_and(|(row, x)| (row[x] <= threshold) != typical.is_inverted);
        pixels.extend(columns.iter().map(|x| if is_ink(x) { 0 } else { u8::MAX }));
    }
    let read = |pixels: &[u8]| -> Vec<_> {
        Quirc::default()
            .identify(width, height, pixels)
            .filter_map(|code| Some(code.ok()?.decode().ok()?.payload))
            .collect()
    };
    let codes = read(&pixels);
    if !codes.is_empty() {
        return codes;
    }
    // The decoder needs sharp corners, and many generators round them. Those of an upright code are the outermost.
    let outermost = |key: fn(&Corner) -> isize| corners.iter().copied().min_by_key(key);
    let keys: [fn(&Corner) -> isize; 3] =
        [|one| (one.x + one.y) as isize, |one| one.y as isize - one.x as isize, |one| one.x as isize - one.y as isize];
    for corner in keys.into_iter().filter_map(outermost) {
        let scaled = |at: usize, start: isize| {
            (2 * (at as isize - start) as usize + 1) * 7 * MODULE_PIXELS / (2 * typical.width)
        };
        draw_corner(&mut pixels, width, [scaled(corner.x, left), scaled(corner.y, top)]);
    }
    read(&pixels)
}

fn draw_corner(pixels: &mut [u8], width: usize, centre: [usize; 2]) {
    let [left, top] = centre.map(|at| at.saturating_sub(7 * MODULE_PIXELS / 2));
    for (y, row) in pixels.chunks_exact_mut(width).skip(top).take(7 * MODULE_PIXELS).enumerate() {
        for (x, pixel) in row.iter_mut().skip(left).take(7 * MODULE_PIXELS).enumerate() {
            let ring = (x / MODULE_PIXELS).abs_diff(3).max((y / MODULE_PIXELS).abs_diff(3));
            *pixel = if ring == 2 { u8::MAX } else { 0 };
        }
    }
}
