//! Finds telephone numbers, however they are spaced and whichever letters stand in for their digits.
//!
//! A number is given without its country's code and its leading zero, so that it is the same at home and from abroad.

/// In one text.
const MAX_NUMBERS: usize = 16;
const NORTH_AMERICAN_DIGITS: usize = 10;
/// Elsewhere, without the country's code.
const NATIONAL_DIGITS: std::ops::RangeInclusive<usize> = 8..=10;
/// With any prefix.
const MAX_DIGITS: usize = 16;
const MAX_GAP_BYTES: usize = 4;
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
    matches!(
        byte,
        b' ' | b'-'
            | b'.'
            | b'('
            | b')'
            | b'['
            | b']'
            | b'{'
            | b'}'
            | b'_'
            | b'~'
            | b'*'
            | b'/'
            | b'|'
            | b'\t'
            | b'\r'
            | b'\n'
    )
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

/// The longest number that starts here, and where it ends.
fn number_at(text: &[u8], start: usize) -> Option<(Vec<u8>, usize)> {
    let has_plus = text[start.saturating_sub(3)..start].contains(&b'+');
    let mut digits = [0; 2 * MAX_DIGITS];
    let mut count = 0;
    let mut found = None;
    let mut at = start;
    while let Some(word) = group(&text[at..]).filter(|word| count + word.len() <= MAX_DIGITS) {
        for digit in word.iter().copied().filter_map(as_digit) {
            digits[count] = digit;
            count += 1;
        }
        at += word.len();
        // A time, an amount or an address goes on from its digits.
        let goes_on = matches!(text[at..], [b':' | b',' | b'@', next, ..] if next.is_ascii_alphanumeric());
        if count >= *NATIONAL_DIGITS.start()
            && !goes_on
            && let Some(own) = national(&digits[..count], has_plus)
        {
            found = Some((own.to_vec(), at));
        }
        at += text[at..].iter().take(MAX_GAP_BYTES).take_while(|byte| is_gap(byte)).count();
    }
    found
}

/// `text` is folded and in lower case.
pub(crate) fn numbers(text: &str) -> Vec<Vec<u8>> {
    let text = text.as_bytes();
    let mut numbers = Vec::new();
    let mut at = 0;
    while let Some(digit) = next_digit(text, at) {
        let start = digit - text[at..digit].iter().rev().take_while(|byte| byte.is_ascii_alphanumeric()).count();
        // Links and codes are long, and full of digits.
        if text[..start].last().is_some_and(|before| b"/=&?%".contains(before)) || group(&text[start..]).is_none() {
            at = memchr::memchr2(b' ', b'\n', &text[digit..]).map_or(text.len(), |length| digit + length);
            continue;
        }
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

fn next_digit(text: &[u8], from: usize) -> Option<usize> {
    const BLOCK_BYTES: usize = 16;
    // Without an early end, a block is tested with vector instructions.
    let has_digit = |block: &[u8; BLOCK_BYTES]| block.iter().fold(false, |any, byte| any | byte.is_ascii_digit());
    let start = from + BLOCK_BYTES * text[from..].as_chunks().0.iter().take_while(|block| !has_digit(block)).count();
    Some(start + text[start..].iter().position(u8::is_ascii_digit)?)
}
