//! ISO-2022-KR (RFC 1557) and HZ (RFC 1843). Each is an 8-bit charset without its high bits, between two shifts.

use encoding_rs::{EUC_KR, GBK};

const KOREAN_MARK: &[u8] = b"\x1b$)C";
const SHIFT_OUT: u8 = 0x0e;
const SHIFT_IN: u8 = 0x0f;

/// None if the bytes are in neither.
pub(super) fn decode(bytes: &[u8], label: Option<&str>) -> Option<String> {
    let is_labelled =
        |names: &[&str]| label.is_some_and(|label| names.iter().any(|name| label.eq_ignore_ascii_case(name)));
    let has_mark = || memchr::memchr_iter(0x1b, bytes).any(|at| bytes[at..].starts_with(KOREAN_MARK));
    if is_labelled(&["hz-gb-2312", "hz-gb2312", "hz"]) && bytes.is_ascii() {
        Some(GBK.decode_without_bom_handling(&from_hz(bytes)).0.into_owned())
    } else if (is_labelled(&["iso-2022-kr", "csiso2022kr"]) || has_mark()) && bytes.is_ascii() {
        Some(EUC_KR.decode_without_bom_handling(&from_iso_2022_kr(bytes)).0.into_owned())
    } else {
        None
    }
}

fn from_iso_2022_kr(mut rest: &[u8]) -> Vec<u8> {
    let mut wide = Vec::with_capacity(rest.len());
    let mut is_shifted = false;
    while let Some(&byte) = rest.first() {
        match byte {
            SHIFT_OUT | SHIFT_IN => is_shifted = byte == SHIFT_OUT,
            _ if rest.starts_with(KOREAN_MARK) => rest = &rest[KOREAN_MARK.len() - 1..],
            _ => wide.push(if is_shifted && byte.is_ascii_graphic() { byte | 0x80 } else { byte }),
        }
        is_shifted &= byte != b'\n';
        rest = &rest[1..];
    }
    wide
}

fn from_hz(mut rest: &[u8]) -> Vec<u8> {
    let mut wide = Vec::with_capacity(rest.len());
    let mut is_shifted = false;
    loop {
        let (output, length): (&[u8], _) = match *rest {
            [] => return wide,
            [b'~', brace @ (b'{' | b'}'), ..] => {
                is_shifted = brace == b'{';
                (&[], 2)
            }
            [b'~', b'~', ..] if !is_shifted => (b"~", 2),
            [b'~', b'\n', ..] => (&[], 2),
            [b'~', b'\r', b'\n', ..] => (&[], 3),
            [row @ b'!'..=b'~', cell @ b'!'..=b'~', ..] if is_shifted => (&[row | 0x80, cell | 0x80], 2),
            [byte, ..] => {
                is_shifted &= byte != b'\n';
                (&rest[..1], 1)
            }
        };
        wide.extend_from_slice(output);
        rest = &rest[length..];
    }
}
