//! Spells a name so that all those which look like it come out the same.

use super::fold::{ascii_lookalike, is_invisible};

/// Only its letters and digits are kept.
pub(crate) fn skeleton(name: &str) -> String {
    let mut plain = String::with_capacity(name.len());
    for character in name.chars().filter(|character| character.is_alphanumeric() && !is_invisible(*character)) {
        let letter = if character.is_ascii() { character } else { ascii_lookalike(character).unwrap_or(character) };
        match letter.to_ascii_lowercase() {
            '0' => plain.push('o'),
            '1' | 'i' => plain.push('l'),
            '3' => plain.push('e'),
            '5' => plain.push('s'),
            'n' if plain.ends_with('r') => plain.replace_range(plain.len() - 1.., "m"),
            'v' if plain.ends_with('v') => plain.replace_range(plain.len() - 1.., "w"),
            other => plain.extend(other.to_lowercase()),
        }
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_look_alike_are_the_same() {
        for name in ["WarmMail", "warm-mail", "vvarrnmai1", "wаrmmаil", "wärmmaíl", "Warm\u{200b}MaiI"] {
            assert_eq!(skeleton(name), skeleton("warmmail"), "{name}");
        }
        assert_ne!(skeleton("wormmail"), skeleton("warmmail"));
    }
}
