//! Puts characters in the order in which they are drawn, and closes the gaps that are too narrow to see.

use std::borrow::Cow;

use super::fold::is_invisible;

pub(crate) const RIGHT_TO_LEFT_OVERRIDE: char = '\u{202e}';
pub(crate) const END_OF_OVERRIDE: char = '\u{202c}';
const LEFT_TO_RIGHT_OVERRIDE: char = '\u{202d}';
const HAIR_SPACE: char = '\u{200a}';
const MAX_OVERRIDE_DEPTH: usize = 8;
/// More hair spaces together are as wide as a space.
const MAX_HAIR_SPACES: usize = 2;
const MIN_WORD_CHARS: usize = 5;

fn is_narrow_space(character: char) -> bool {
    matches!(character, '\u{2005}' | '\u{2006}' | '\u{2008}' | '\u{2009}' | HAIR_SPACE | '\u{202f}' | '\u{205f}')
}

pub(super) fn as_shown(text: &str) -> Cow<'_, str> {
    // All of the characters that matter here start with this byte.
    let has = |is_wanted: fn(char) -> bool| {
        memchr::memchr_iter(0xe2, text.as_bytes()).any(|at| text[at..].starts_with(is_wanted))
    };
    let ordered = if has(|character| character == RIGHT_TO_LEFT_OVERRIDE) {
        in_drawn_order(text).into()
    } else {
        Cow::from(text)
    };
    if has(is_narrow_space) { with_gaps_closed(&ordered).into() } else { ordered }
}

/// Hebrew, Arabic and their like are read from the right, so an override leaves their words as they are.
fn is_read_from_the_right(character: char) -> bool {
    matches!(character, '\u{590}'..='\u{8ff}' | '\u{fb1d}'..='\u{fdff}' | '\u{fe70}'..='\u{fefc}')
        && character.is_alphabetic()
}

fn in_drawn_order(text: &str) -> String {
    let mut drawn = Vec::with_capacity(text.len());
    // Where each open override starts, and whether it runs from the right.
    let mut open: Vec<(usize, bool)> = Vec::new();
    let close = |drawn: &mut Vec<char>, open: &mut Vec<(usize, bool)>| {
        let Some((start, is_reversed)) = open.pop() else { return };
        let is_in_reversed = open.last().is_some_and(|(_, outer)| *outer);
        if is_reversed != is_in_reversed && !drawn[start..].iter().copied().any(is_read_from_the_right) {
            drawn[start..].reverse();
        }
    };
    for character in text.chars().chain(['\n']) {
        match character {
            RIGHT_TO_LEFT_OVERRIDE | LEFT_TO_RIGHT_OVERRIDE if open.len() < MAX_OVERRIDE_DEPTH => {
                open.push((drawn.len(), character == RIGHT_TO_LEFT_OVERRIDE));
            }
            END_OF_OVERRIDE => close(&mut drawn, &mut open),
            '\r' | '\n' => {
                while !open.is_empty() {
                    close(&mut drawn, &mut open);
                }
                drawn.push(character);
            }
            _ => drawn.push(character),
        }
    }
    drawn.into_iter().collect()
}

fn starts_with_word(characters: impl Iterator<Item = char>) -> bool {
    characters.take(MIN_WORD_CHARS).take_while(|character| character.is_alphabetic()).count() == MIN_WORD_CHARS
}

/// Beside a few letters, a hair space is as good as none. Any other narrow gap may or may not part two words, so it becomes
/// a mark across which they are read both ways.
fn with_gaps_closed(mut rest: &str) -> String {
    let mut closed = String::with_capacity(rest.len());
    while let Some(start) = rest.find(is_narrow_space) {
        closed.push_str(&rest[..start]);
        let gap = &rest[start..];
        rest = gap.trim_start_matches(|character| is_narrow_space(character) || is_invisible(character));
        let spaces = || gap[..gap.len() - rest.len()].chars().filter(|character| is_narrow_space(*character));
        let is_in_word = closed.ends_with(char::is_alphabetic) && rest.starts_with(char::is_alphabetic);
        let could_be_words = starts_with_word(closed.chars().rev()) && starts_with_word(rest.chars());
        let is_hair = spaces().all(|space| space == HAIR_SPACE);
        closed.push(match spaces().count() {
            ..=MAX_HAIR_SPACES if is_in_word && is_hair && could_be_words => '_',
            ..=MAX_HAIR_SPACES if is_in_word && is_hair => '\u{200b}',
            1 if is_in_word => '_',
            _ => ' ',
        });
    }
    closed + rest
}
