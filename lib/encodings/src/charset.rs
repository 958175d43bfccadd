//! Bytes to text, whether the charset's label is right, wrong or missing.

use std::borrow::Cow;

use chardetng::EncodingDetector;
use encoding_rs::{Encoding, ISO_2022_JP, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::seven_bit;

/// How much the detector is shown.
const SAMPLE_BYTES: usize = 1024;
/// The body's label is looked up again for each piece of a header, so its length must not be the sender's choice.
const MAX_LABEL_BYTES: usize = 64;

/// Also returns the name of what was wrong with the label, if anything was.
pub fn decode<'a>(bytes: &'a [u8], label: Option<&str>) -> (Cow<'a, str>, Option<&'static str>) {
    if let Some((encoding, length)) = Encoding::for_bom(bytes) {
        return (encoding.decode_without_bom_handling(&bytes[length..]).0, None);
    }
    let label = label.map(|label| label[..label.floor_char_boundary(MAX_LABEL_BYTES)].trim_matches(['"', '\'', ' ']));
    let declared = label.and_then(named);
    if let Some(encoding) = utf16(bytes, declared) {
        return (encoding.decode_without_bom_handling(bytes).0, None);
    }
    let mislabelled = Some(if label.is_some() { "charset-wrong" } else { "charset-missing" });
    // Text in a legacy charset is hardly ever valid UTF-8 by chance.
    if let Ok(text) = simdutf8::basic::from_utf8(bytes) {
        if let Some(text) = seven_bit::decode(bytes, label) {
            return (text.into(), None);
        }
        if memchr::memchr_iter(0x1b, bytes).any(|escape| bytes.get(escape + 1) == Some(&b'$')) {
            return (
                ISO_2022_JP.decode_without_bom_handling(bytes).0,
                mislabelled.filter(|_| declared != Some(ISO_2022_JP)),
            );
        }
        if label.is_some_and(|label| label.to_ascii_lowercase().ends_with("utf-7"))
            && let Some(decode) = mail_parser::decoders::charsets::map::charset_decoder(b"utf-7")
        {
            return (decode(bytes).into(), None);
        }
        return (text.into(), mislabelled.filter(|_| declared != Some(UTF_8) && !text.is_ascii()));
    }
    if let Some(encoding) = declared.filter(|encoding| encoding.is_ascii_compatible()) {
        let text = encoding.decode_without_bom_handling(bytes).0;
        if is_plausible(&text, encoding) {
            return (text, None);
        }
    }
    let text = UTF_8.decode_without_bom_handling(bytes).0;
    (if is_plausible(&text, UTF_8) { text } else { detect(bytes).decode_without_bom_handling(bytes).0 }, mislabelled)
}

pub fn named(label: &str) -> Option<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes()).or_else(|| {
        let alias = match &*label.to_ascii_lowercase().replace('_', "-") {
            "cp932" => "shift_jis".into(),
            "cp936" | "gb2312-charset" => "gbk".into(),
            "cp949" | "ks-c-5601" => "euc-kr".into(),
            "cp950" | "chinesebig5" => "big5".into(),
            "cp874" => "windows-874".into(),
            other => other.replace("win-", "windows-").replace("cp-", "cp"),
        };
        Encoding::for_label_no_replacement(alias.as_bytes())
    })
}

/// UTF-16 without a byte order mark shows itself by its zeros, which are all at even or all at odd places.
fn utf16(bytes: &[u8], declared: Option<&'static Encoding>) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(256)];
    let declared = declared.filter(|encoding| [UTF_16LE, UTF_16BE].contains(encoding));
    if memchr::memchr(0, start).is_none() {
        return declared.filter(|_| str::from_utf8(bytes).is_err());
    }
    let zeros = |parity| start.iter().skip(parity).step_by(2).filter(|byte| **byte == 0).count();
    let even = zeros(0);
    let odd = zeros(1);
    let plain = even.max(odd) * 3 > start.len() && even.min(odd) * 8 < even.max(odd);
    (plain || declared.is_some()).then_some(if even > odd { UTF_16BE } else { UTF_16LE })
}

fn is_plausible(text: &str, encoding: &'static Encoding) -> bool {
    let mut foreign = 0;
    let mut bad = 0;
    let mut in_long_runs = 0;
    let mut run = 0;
    let mut before = ' ';
    let mut rest = text.chars();
    while let Some(character) = rest.next() {
        if character.is_ascii() {
            rest = rest.as_str()[Encoding::ascii_valid_up_to(rest.as_str().as_bytes())..].chars();
        }
        // A sign that repeats is a rule or an indent.
        let is_layout = !character.is_alphabetic() && (character == before || character.is_whitespace());
        run = if character.is_ascii() || is_layout { 0 } else { run + 1 };
        before = character;
        foreign += usize::from(!character.is_ascii());
        bad += usize::from(character == char::REPLACEMENT_CHARACTER);
        in_long_runs += usize::from(run >= 3);
        if foreign >= SAMPLE_BYTES {
            break;
        }
    }
    // Latin-1 is the label of mailers that do not know. Its real languages seldom have three accents or signs in a row.
    bad * 10 <= foreign && !(encoding == WINDOWS_1252 && in_long_runs >= 3 && in_long_runs * 5 > foreign)
}

/// The detector is slow, so it sees only the words that are not ASCII.
fn detect(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new();
    let mut shown = 0;
    for word in bytes.split_inclusive(u8::is_ascii_whitespace).filter(|word| !word.is_ascii()) {
        detector.feed(&word[..word.len().min(SAMPLE_BYTES)], false);
        shown += word.len();
        if shown >= SAMPLE_BYTES {
            break;
        }
    }
    detector.guess(None, false)
}

/// The charset in an HTML page's `meta` element.
pub fn of_page(html: &[u8]) -> Option<&str> {
    let start = &html[..html.len().min(2048)];
    let at = start.windows(8).position(|window| window.eq_ignore_ascii_case(b"charset="))?;
    let mut words = start[at + 8..].split(|byte| !byte.is_ascii_alphanumeric() && !b"-_".contains(byte));
    str::from_utf8(words.find(|word| !word.is_empty())?).ok()
}
