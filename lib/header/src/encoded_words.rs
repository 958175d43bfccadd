//! A header's text: RFC 2047 encoded words, and raw bytes in whatever charset.

use std::borrow::Cow;

use mail_parser::decoders::base64::base64_decode;
use memchr::memmem;

use siftline_encodings::{charset, transfer};

const MAX_WORD_BYTES: usize = 4096;

/// Raw 8-bit text is taken to be in `fallback`, the charset of the body.
pub fn decode<'a>(value: &'a [u8], fallback: Option<&str>) -> Cow<'a, str> {
    let raw = |bytes: &'a [u8]| match simdutf8::basic::from_utf8(bytes) {
        Ok(text) if memchr::memchr(0x1b, bytes).is_none() => text.into(),
        _ => charset::decode(bytes, fallback).0,
    };
    let value = value.trim_ascii();
    let mut text = String::new();
    let mut done = 0;
    // Neighbouring words are decoded together, since some mailers split a letter between two.
    let mut pending: Option<(&str, Vec<u8>)> = None;
    let flush = |text: &mut String, pending: Option<(&str, Vec<u8>)>| {
        if let Some((label, bytes)) = &pending {
            text.push_str(&charset::decode(bytes, Some(label)).0);
        }
    };
    for start in memchr::memchr_iter(b'?', value).filter_map(|at| at.checked_sub(1)).filter(|at| value[*at] == b'=') {
        let Some((label, mut bytes, length)) = (start >= done).then(|| word(&value[start..])).flatten() else {
            continue;
        };
        let gap = &value[done..start];
        let adjacent = pending.is_some() && gap.trim_ascii().is_empty();
        match &mut pending {
            Some((earlier, joined)) if adjacent && earlier.eq_ignore_ascii_case(label) => joined.append(&mut bytes),
            _ => flush(&mut text, pending.replace((label, bytes))),
        }
        if !adjacent {
            text.push_str(&raw(gap));
        }
        done = start + length;
    }
    if done == 0 {
        return raw(value);
    }
    flush(&mut text, pending);
    text.push_str(&raw(&value[done..]));
    text.into()
}

/// Reads `=?CHARSET?B?TEXT?=`, and returns the charset, the bytes and the word's length.
fn word(raw: &[u8]) -> Option<(&str, Vec<u8>, usize)> {
    let label_end = 2 + memchr::memchr(b'?', raw[..raw.len().min(64)].get(2..)?)?;
    let label = str::from_utf8(&raw[2..label_end]).ok()?.split('*').next()?;
    let &[encoding @ (b'B' | b'b' | b'Q' | b'q'), b'?'] = raw[label_end + 1..].first_chunk()? else { return None };
    let rest = &raw[label_end + 3..];
    let rest = &rest[..rest.len().min(MAX_WORD_BYTES)];
    // Another word's start ends the search, which keeps a header full of them linear.
    let first = memchr::memchr(b'?', rest)?;
    let end = first + memmem::find(&rest[first..rest.len().min(first + 80)], b"?=")?;
    let bytes = match encoding {
        b'B' | b'b' => base64_decode(&rest[..end])?,
        _ => {
            transfer::quoted_printable(
                &rest[..end].iter().map(|&b| if b == b'_' { b' ' } else { b }).collect::<Vec<_>>(),
            )
            .0
        }
    };
    Some((label, bytes, label_end + 3 + end + 2))
}
