//! A pattern over bytes that can look around and refer back, as SpamAssassin's rules do.
//!
//! Those two need backtracking, which is slow. So a text is first tried on the pattern without them.

use fancy_regex::{BytesMode, Regex, RegexBuilder};
use regex_syntax::hir::Hir;

use super::pattern::{Pattern, cause_of};

/// A search that takes more steps than this finds nothing.
const MAX_STEPS: usize = 200_000;
const LOOK_AROUNDS: [&str; 4] = ["(?=", "(?!", "(?<=", "(?<!"];

pub(super) struct PerlPattern {
    loose: Pattern,
    /// None where `loose` is the whole of it, and only one match is wanted.
    exact: Option<Regex>,
    most: u32,
}

/// The length of the escape, the class or the character that the pattern starts with.
fn atom_length(pattern: &str) -> usize {
    let mut characters = pattern.chars();
    match characters.next() {
        Some('\\') => 1 + characters.next().map_or(0, char::len_utf8),
        Some('[') => {
            let mut length = if pattern.starts_with("[^") { 2 } else { 1 };
            length += usize::from(pattern[length..].starts_with(']'));
            while length < pattern.len() && !pattern[length..].starts_with(']') {
                let rest = &pattern[length..];
                length +=
                    if rest.starts_with('[') { rest.find(":]").map_or(1, |end| end + 2) } else { atom_length(rest) };
            }
            pattern.len().min(length + 1)
        }
        first => first.map_or(0, char::len_utf8),
    }
}

/// A pattern that matches wherever this one does, and needs no backtracking.
fn loosened(mut rest: &str) -> String {
    let mut loose = String::new();
    // How many groups are open in the look-around that is being left out.
    let mut open = 0;
    while !rest.is_empty() {
        let (atom, after) = rest.split_at(if rest.starts_with("(?>") { 3 } else { atom_length(rest) });
        match atom.as_bytes() {
            [b'(', ..] if open > 0 => open += 1,
            b")" if open > 0 => open -= 1,
            _ if open > 0 => {}
            b"(" if LOOK_AROUNDS.iter().any(|start| rest.starts_with(start)) => {
                open = 1;
                loose += "(?:)";
            }
            b"(?>" => loose += "(?:",
            [b'\\', b'1'..=b'9'] => loose += "(?s:.*)",
            _ => loose += atom,
        }
        rest = after;
    }
    loose
}

impl PerlPattern {
    /// It counts up to `most` matches. Every match is also one of the expression that is returned with it.
    pub(super) fn new(source: &str, most: u32) -> Result<(Self, Hir), String> {
        let loose = loosened(source);
        let parsed = regex_syntax::ParserBuilder::new().unicode(false).utf8(false).build().parse(&loose);
        let hir = parsed.map_err(cause_of)?;
        let build = || RegexBuilder::new(source).bytes_mode(BytesMode::Ascii).backtrack_limit(MAX_STEPS).build();
        let exact = (most > 1 || loose != source).then(build).transpose().map_err(cause_of)?;
        Ok((Self { loose: Pattern::new(&hir)?, exact, most }, hir))
    }

    pub(super) fn count<'a>(&self, texts: impl Iterator<Item = &'a [u8]>) -> u32 {
        let mut likely = texts.filter(|text| self.loose.is_match(text, 0..text.len()));
        let Some(exact) = &self.exact else { return likely.next().is_some().into() };
        likely.flat_map(|text| exact.find_iter(text).map_while(Result::ok)).take(self.most as usize).count() as u32
    }
}

/// Fails, with the cause, if a rule cannot have this pattern.
pub fn check_pattern(source: &str, most: u32) -> Result<(), String> {
    PerlPattern::new(source, most).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_try_never_hides_a_match() {
        let mut rng = fastrand::Rng::with_seed(1);
        let syntax =
            ["a", "b", "(a|b)", r"\1", "(?!a)", "(?<=[(b])", "(?=a(b))", "(?>a+)", "[[:alpha:]]", "|", "b*", r"\xe9"];
        let texts: [&[u8]; 6] = [b"", b"ab", b"aab", b"bb(a", b"a\xe9", b"bbb"];
        let mut matches = 0;
        for _ in 0..400 {
            let source: String = (0..rng.usize(1..5)).map(|_| syntax[rng.usize(..syntax.len())]).collect();
            let Ok(whole) = RegexBuilder::new(&source).bytes_mode(BytesMode::Ascii).build() else { continue };
            let (pattern, _) = PerlPattern::new(&source, 1).unwrap();
            for text in texts {
                assert_eq!(pattern.count([text].into_iter()) == 1, whole.is_match(text).unwrap(), "{source} {text:?}");
                matches += pattern.count([text].into_iter());
            }
        }
        assert!(matches > 300, "{matches}");
    }
}
