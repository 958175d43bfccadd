//! A pattern over bytes that can look around and refer back, as SpamAssassin's rules do.
//!
//! Those two need backtracking, which is slow. So a text is first tried on [looser](super::loosening) patterns. Each is
//! compiled when a text first gets as far as it.

use std::sync::OnceLock;

use fancy_regex::{BytesMode, Expr, Regex, RegexBuilder, RegexInput};

use super::loosening::{Loosened, SharedGroups, byte_parser, is_plain, uncounted};
use super::pattern::{self, Pattern, cause_of};
use super::possessive;
use super::sieve::Need;

/// A search that takes more steps than this finds nothing.
const MAX_STEPS: usize = 200_000;
/// A smaller pattern's own automaton is quick enough to need no sketch.
const MIN_SKETCHED_SIZE: usize = 500;
/// A backtracking search compiles an engine of its own for the whole, and for each look-around.
const SEARCH_COST: usize = 500;

pub(super) struct PerlPattern {
    source: String,
    pub(super) most: u32,
    /// Of compiling it, as a [size](pattern::size).
    pub(super) cost: usize,
    /// No match is shorter.
    least_bytes: usize,
    /// With an outline in the place of each letter's group, and no wide ranges.
    sketch: Option<Pattern>,
    loose: OnceLock<Pattern>,
    /// None where `loose` is the whole of it, and only one match is wanted.
    exact: Option<OnceLock<Option<Regex>>>,
}

fn backtracking(source: &str) -> Result<Regex, String> {
    // Other patterns are mostly left to automata, which a possessive run would shut out.
    let source = if Loosened::new(source).last_referred > 0 { &possessive::rewritten(source) } else { source };
    RegexBuilder::new(source).bytes_mode(BytesMode::Ascii).backtrack_limit(MAX_STEPS).build().map_err(cause_of)
}

/// The size of what was in its look-arounds, if the pattern can be seen to have no fault in what has been loosened. It has
/// so many groups outside them.
fn size_left_out(source: &str, loose: &Loosened, groups: usize) -> Option<usize> {
    let is_sound = is_plain(source)
        && loose.last_referred <= groups
        && Expr::parse_tree(source).is_ok_and(|tree| tree.named_groups.is_empty());
    let size = |inside: &&str| Some(pattern::size(&byte_parser().build().parse(inside).ok()?).min(pattern::SAFE_SIZE));
    is_sound.then(|| loose.left_out.iter().map(size).sum())?
}

impl PerlPattern {
    /// It counts up to `most` matches.
    pub(super) fn new<'a>(source: &'a str, most: u32, shared: &mut SharedGroups<'a>) -> Result<(Self, Need), String> {
        let short = shared.shorten(source);
        let loose = Loosened::new(&short);
        // With the flag, each letter would become a class, and parsing would take three times as long.
        let caseless = loose.pattern.strip_prefix("(?i)").filter(|rest| is_plain(rest));
        let hir = byte_parser().build().parse(caseless.unwrap_or(&loose.pattern)).map_err(cause_of)?;
        let need = Need::of(&hir, caseless.is_some());

        let needs_exact = most > 1 || loose.pattern != short;
        let groups = hir.properties().explicit_captures_len();
        let left_out = if needs_exact { size_left_out(&short, &loose, groups) } else { Some(0) };
        let size = pattern::size(&hir).saturating_mul(source.len().max(1)) / short.len().max(1);
        let whole_size = size.saturating_add(left_out.unwrap_or(source.len()));
        let may_fail = left_out.is_none() || whole_size >= pattern::SAFE_SIZE;
        let searches = if needs_exact { 1 + loose.left_out.len() } else { 0 };
        let is_large = size >= MIN_SKETCHED_SIZE && loose.last_referred == 0;
        let sketch = (is_large || short != source).then(|| uncounted(&loose.pattern));
        let sketch = sketch.filter(|sketch| *sketch != loose.pattern || short != source);
        let pattern = Self {
            source: source.to_owned(),
            most,
            cost: whole_size.saturating_add(pattern::BASE_COST + searches * SEARCH_COST),
            least_bytes: hir.properties().minimum_len().unwrap_or(0),
            sketch: sketch.map(|sketch| Pattern::new(sketch, byte_parser())),
            loose: OnceLock::new(),
            exact: needs_exact.then(OnceLock::new),
        };
        if may_fail {
            pattern.compile()?;
        }
        Ok((pattern, need))
    }

    pub(super) fn is_cheap(&self) -> bool {
        self.exact.is_none() && self.cost < MIN_SKETCHED_SIZE
    }

    fn loose(&self) -> &Pattern {
        self.loose.get_or_init(|| {
            let Loosened { pattern, last_referred, .. } = Loosened::new(&self.source);
            // Without its back-references it matches so much that exact counts would spare few texts.
            Pattern::new(if last_referred > 0 { uncounted(&pattern) } else { pattern }, byte_parser())
        })
    }

    fn compile(&self) -> Result<(), String> {
        self.loose().compile()?;
        if let Some(exact) = &self.exact {
            let _ = exact.set(Some(backtracking(&self.source)?));
        }
        Ok(())
    }

    /// Adds the text's matches to those that have been counted.
    pub(super) fn count(&self, text: &[u8], counted: u32) -> u32 {
        let is_likely = counted < self.most
            && text.len() >= self.least_bytes
            && self.sketch.as_ref().is_none_or(|sketch| sketch.is_match(text))
            && self.loose().is_match(text);
        let Some(exact) = self.exact.as_ref().filter(|_| is_likely) else { return counted + u32::from(is_likely) };
        let exact = exact.get_or_init(|| backtracking(&self.source).inspect_err(|cause| pattern::warn(cause)).ok());
        let input = || RegexInput::new(text).from_pos(self.loose().earliest_start(text));
        let matches = exact.iter().flat_map(|exact| exact.find_iter_input(input()).map_while(Result::ok));
        counted + matches.take((self.most - counted) as usize).count() as u32
    }
}

/// Fails, with the cause, if a rule cannot have this pattern.
pub fn check_pattern(source: &str, most: u32) -> Result<(), String> {
    PerlPattern::new(source, most, &mut SharedGroups::default())?.0.compile()
}

#[cfg(test)]
mod tests {
    use super::super::sieve::{Scratch, Sieve};
    use super::*;

    /// A group for one letter, which is long enough to be shared.
    fn letter(spellings: &str) -> String {
        format!("(?:{spellings}{})", r"|[\xd0][\x90\xb0]".repeat(8))
    }

    #[test]
    fn unicode_flags_and_braced_escapes_keep_their_meaning() {
        let new = |source| PerlPattern::new(source, 1, &mut SharedGroups::default());
        for source in
            ["(?i)(?u)привет", "(?i)(?u:überweisung)", r"(?u)\p{Lu}+\s", r"(?u:\x{41f}+)", "(?i)[A-Z&&a-z]BCD"]
        {
            let (pattern, need) = new(source).unwrap();
            let text = "ПРИВЕТ ÜBERWEISUNG abcd".as_bytes();
            let candidates = Sieve::new(&[need]).candidates(text, &mut Scratch::default()).len();
            assert_eq!((candidates, pattern.count(text, 0)), (1, 1), "{source}");
        }
        assert!(new(r"(?=a)(?u)\xe9").is_err());
    }

    #[test]
    fn the_first_tries_never_hide_a_match_and_only_what_compiles_is_taken() {
        let mut rng = fastrand::Rng::with_seed(1);
        let letters = [letter(r"[a@]|\xe9"), letter("b|=?(?:ab)|[^a-z]"), letter(".b|a")];
        let plain = [
            "a",
            "b",
            "B",
            "(a|b)",
            "[[:alpha:]]",
            "|",
            "b*",
            "b++",
            "a{2}",
            "(?:[ab]{1,300})",
            "([a-b]{0,99}){3}",
            "[^b]+",
            r"\xe9",
            "(?i)",
            "(?s)",
            "(?x) ",
        ];
        let fancy = [r"\1", r"\2", "(?!a)", "(?<=[(b])", "(?=a(b))", "(?>a+)", r"(?<!\1+)", "(?![b-a])", "(?<n>a)"];
        let syntax =
            [&plain[..], &fancy, &letters.each_ref().map(String::as_str), &[&letters[0], &letters[1]]].concat();
        let texts: [&[u8]; 10] =
            [b"", b"ab", b"aab", b"bb(a", b"a\xe9", b"bbb", b"AbBA", b"\nb@=ab", b"\xd0\xb0\xd0\x90b", b"abab@@a"];
        let source = |_| (0..rng.usize(1..6)).map(|_| syntax[rng.usize(..syntax.len())]).collect::<String>();
        let sources = Vec::from_iter((0..1500).map(source));
        let shared = &mut SharedGroups::default();
        let (mut matches, mut sketched, mut refused) = (0, 0, 0);
        for source in &sources {
            let Ok((pattern, need)) = PerlPattern::new(source, 1, shared) else {
                assert!(check_pattern(source, 1).is_err(), "{source}");
                refused += 1;
                continue;
            };
            assert_eq!(check_pattern(source, 1), Ok(()), "{source}");
            let Ok(whole) = RegexBuilder::new(source).bytes_mode(BytesMode::Ascii).build() else { continue };
            let sieve = Sieve::new(&[need]);
            for text in texts {
                let is_candidate = !sieve.candidates(text, &mut Scratch::default()).is_empty();
                let is_match = is_candidate && pattern.count(text, 0) == 1;
                assert_eq!(is_match, whole.is_match(text).unwrap(), "{source} {text:?}");
                matches += usize::from(is_match);
                sketched += usize::from(is_match && pattern.sketch.is_some());
            }
        }
        assert!(matches > 1500 && sketched > 300 && refused > 100, "{matches} {sketched} {refused}");
    }
}
