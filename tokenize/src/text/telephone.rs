//! Finds telephone numbers, however they are spaced and whichever letters stand in for their digits.
//!
//! A number is given without its country's code and its leading zero, so that it is the same at home and from abroad.

use wide::u8x16;

/// In one text.
const MAX_NUMBERS: usize = 16;
/// A table of figures has a start of a number everywhere. After so many, only the end of the text is searched.
const MAX_TRIES: usize = 300;
const END_BYTES: usize = 2000;
const NORTH_AMERICAN_DIGITS: usize = 10;
/// Elsewhere, without the country's code.
const NATIONAL_DIGITS: std::ops::RangeInclusive<usize> = 8..=10;
/// With any prefix.
const MAX_DIGITS: usize = 16;
/// Of those, in its first 32 bytes. Letters can stand in for the rest.
const MIN_TRUE_DIGITS: u32 = 6;
/// Enough for a symbol with a space on each side.
const MAX_GAP_BYTES: usize = 6;
/// The countries' codes of two digits. Those that start with 1 or 7 have one, and the rest three (ITU-T E.164).
const TWO_DIGIT_CODES: &str = "20 27 30 31 32 33 34 36 39 40 41 43 44 45 46 47 48 49 51 52 53 54 55 56 57 58 60 61 62 63 64 65 66 \
    81 82 84 86 90 91 92 93 94 95 98";

fn as_digit(byte: u8) -> Option<u8> {
    match byte {
        b'0'..=b'9' => Some(byte),
        b'o' => Some(b'0'),
        b'l' | b'i' => Some(b'1'),
        _ => None,
    }
}

fn is_gap(byte: &u8) -> bool {
    !byte.is_ascii_alphanumeric() && !b":,;@%$=&+".contains(byte)
}

/// The word that `text` starts with, if it can be read as digits.
fn group(text: &[u8]) -> Option<&[u8]> {
    let word = &text[..text.iter().take(MAX_DIGITS + 1).take_while(|byte| byte.is_ascii_alphanumeric()).count()];
    let has_digit = word.iter().any(|byte| byte.is_ascii_digit() || *byte == b'o');
    (has_digit && word.iter().all(|byte| as_digit(*byte).is_some())).then_some(word)
}

/// The national number, if `digits` are a whole one.
fn national(digits: &[u8], has_plus: bool) -> Option<&[u8]> {
    let abroad = if has_plus { Some(digits) } else { digits.strip_prefix(b"00") };
    let north_american = |own| Some(own).filter(|own: &&[u8]| own.len() == NORTH_AMERICAN_DIGITS && own[0] > b'1');
    let own = match (abroad, digits) {
        (Some([b'1', own @ ..]), _) | (None, [b'1', own @ ..]) => return north_american(own),
        (Some([b'7', own @ ..]), _) | (None, [b'0', own @ ..]) => own,
        (Some(coded), _) => {
            let is_short = TWO_DIGIT_CODES.as_bytes().chunks(3).any(|code| coded.starts_with(&code[..2]));
            coded.get(if is_short { 2 } else { 3 }..)?
        }
        (None, own) => return north_american(own),
    };
    let own = own.strip_prefix(b"0").unwrap_or(own);
    // With no code before it, a shorter one is more often a date.
    Some(own).filter(|own| NATIONAL_DIGITS.contains(&own.len()) && (abroad.is_some() || own.len() > 8))
}

/// Whether digits in groups of these lengths are more likely a date, an IP address, or the start of something longer.
fn is_other_number(written: &[u8], groups: &[usize], has_more: bool) -> bool {
    match groups {
        [4, 2, 2, ..] => written.starts_with(b"19") || written.starts_with(b"20"),
        [..=3, ..=3, ..=3, ..=3] if written.iter().filter(|byte| **byte == b'.').count() == 3 => true,
        [.., 3] => has_more,
        _ => false,
    }
}

/// The longest number that starts here, and where it ends.
fn number_at(text: &[u8], start: usize) -> Option<(Vec<u8>, usize)> {
    let has_plus = matches!(text[..start], [.., b'+'] | [.., b'+', b' ' | b'(']);
    let mut digits = [0; MAX_DIGITS];
    let mut groups = [0; MAX_DIGITS];
    let mut count = 0;
    let mut found = None;
    let mut at = start;
    for last in 0..MAX_DIGITS {
        let Some(word) = group(&text[at..]).filter(|word| count + word.len() <= MAX_DIGITS) else { break };
        digits[count..].iter_mut().zip(word).for_each(|(digit, byte)| *digit = as_digit(*byte).unwrap_or(b'0'));
        count += word.len();
        groups[last] = word.len();
        let end = at + word.len();
        at = end + text[end..].iter().take(MAX_GAP_BYTES).take_while(|byte| is_gap(byte)).count();
        // A time, an amount or an address goes on from its digits.
        let goes_on = || matches!(text[end..], [b':' | b',' | b'@', next, ..] if next.is_ascii_alphanumeric());
        if count >= *NATIONAL_DIGITS.start()
            && let Some(own) = national(&digits[..count], has_plus)
            && !goes_on()
            && (has_plus || !is_other_number(&text[start..end], &groups[..=last], group(&text[at..]).is_some()))
        {
            found = Some((own.to_vec(), end));
        }
    }
    found
}

/// `text` is folded and in lower case.
pub(crate) fn numbers(text: &str) -> Vec<Vec<u8>> {
    let text = text.as_bytes();
    let mut numbers = Vec::new();
    let mut at = 0;
    for tries in 0.. {
        if tries == MAX_TRIES {
            at = at.max(text.len().saturating_sub(END_BYTES));
        }
        let Some(digit) = next_crowded_digit(text, at) else { break };
        let word = digit - text[at..digit].iter().rev().take_while(|byte| byte.is_ascii_alphanumeric()).count();
        let is_in_link = text[..word].last().is_some_and(|before| b"/=&?%".contains(before));
        let Some(start) = [word, digit].into_iter().find(|start| !is_in_link && group(&text[*start..]).is_some())
        else {
            // Links and codes are long, and full of digits.
            at = memchr::memchr2(b' ', b'\n', &text[digit..]).map_or(text.len(), |length| digit + length);
            continue;
        };
        match number_at(text, start) {
            Some((number, end)) => {
                // The first and the last are kept, so that padding at one end does not hide the rest.
                if numbers.len() == MAX_NUMBERS {
                    numbers.remove(MAX_NUMBERS / 2);
                }
                numbers.push(number);
                at = end;
            }
            None => at = digit + text[digit..].iter().take_while(|byte| byte.is_ascii_alphanumeric()).count(),
        }
    }
    numbers
}

/// A bit for each digit among the first 32 bytes.
fn digit_mask(text: &[u8]) -> u32 {
    let block = text.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(|at| *text.get(at).unwrap_or(&0)));
    let half = |bytes: &[u8; 16]| {
        let values = u8x16::from_array(*bytes) - u8x16::splat(b'0');
        values.min(u8x16::splat(9)).simd_eq(values).to_bitmask()
    };
    <[u8; 32]>::as_slice(&block).as_chunks().0.iter().rfold(0, |mask, bytes| mask << 16 | half(bytes))
}

/// The next digit that has enough others close after it to start a number. Most stand alone, in a date or a price.
fn next_crowded_digit(text: &[u8], mut at: usize) -> Option<usize> {
    while at < text.len() {
        let mask = digit_mask(&text[at..]);
        match mask.trailing_zeros() as usize {
            0 if mask.count_ones() >= MIN_TRUE_DIGITS => return Some(at),
            0 => at += mask.trailing_ones() as usize,
            distance => at += distance,
        }
    }
    None
}
