//! The words that a text must have for a regular expression to match it.

use regex_syntax::hir::{Class, Hir, HirKind};

/// Shorter words are in nearly every text.
pub(super) const MIN_BYTES: usize = 4;

/// A text needs at least one word of each, in this order.
pub(super) type Clauses = Vec<Vec<String>>;

/// The same for a letter in either case.
pub(super) fn fold(character: char) -> char {
    fn only(mut characters: impl ExactSizeIterator<Item = char>) -> Option<char> {
        (characters.len() == 1).then(|| characters.next())?
    }
    let upper = only(character.to_uppercase()).unwrap_or(character);
    only(upper.to_lowercase()).unwrap_or(upper)
}

/// The one folded text that an expression matches, if there is just one.
fn exact(hir: &Hir) -> Option<String> {
    match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => Some(String::new()),
        HirKind::Literal(literal) => Some(str::from_utf8(&literal.0).ok()?.chars().map(fold).collect()),
        HirKind::Class(Class::Unicode(class)) => {
            let mut members = class.iter().flat_map(|range| range.start()..=range.end()).map(fold);
            members.next().filter(|first| members.all(|other| other == *first)).map(String::from)
        }
        HirKind::Class(Class::Bytes(class)) if class.is_ascii() => {
            let mut members = class.iter().flat_map(|range| range.start()..=range.end()).map(|byte| fold(byte.into()));
            members.next().filter(|first| members.all(|other| other == *first)).map(String::from)
        }
        _ => None,
    }
}

/// The length of its shortest word.
pub(super) fn rarity(clause: &[String]) -> Option<usize> {
    clause.iter().map(String::len).min()
}

fn clauses(hir: &Hir) -> Clauses {
    let word = |word: String| (word.len() >= MIN_BYTES).then(|| vec![word]);
    match hir.kind() {
        HirKind::Capture(capture) => clauses(&capture.sub),
        HirKind::Repetition(repetition) if repetition.min > 0 => clauses(&repetition.sub),
        HirKind::Concat(parts) => {
            let mut all = Clauses::new();
            let mut run = String::new();
            for part in parts {
                match exact(part) {
                    Some(text) => run += &text,
                    None => all.extend(word(std::mem::take(&mut run)).into_iter().chain(clauses(part))),
                }
            }
            all.into_iter().chain(word(run)).collect()
        }
        HirKind::Alternation(branches) => {
            let best = |branch| clauses(branch).into_iter().max_by_key(|clause| rarity(clause));
            branches.iter().map(best).collect::<Option<Vec<_>>>().map(|words| words.concat()).into_iter().collect()
        }
        _ => exact(hir).and_then(word).into_iter().collect(),
    }
}

/// Whether each match has a word of the first clause at its start, or of the last clause at its end.
fn has_word_at_edge(hir: &Hir, at_start: bool) -> bool {
    let inner = |hir: &Hir| has_word_at_edge(hir, at_start);
    match hir.kind() {
        HirKind::Capture(capture) => inner(&capture.sub),
        HirKind::Repetition(repetition) if repetition.min > 0 => inner(&repetition.sub),
        HirKind::Concat(parts) => {
            let mut inward = Vec::from_iter(parts);
            if !at_start {
                inward.reverse();
            }
            let edge: Vec<_> = inward.iter().copied().map_while(exact).collect();
            match edge.concat().len() {
                0 => inward.get(edge.len()).copied().is_some_and(inner),
                length => length >= MIN_BYTES,
            }
        }
        HirKind::Alternation(branches) => branches.iter().all(|branch| clauses(branch).len() == 1 && inner(branch)),
        _ => exact(hir).is_some_and(|word| word.len() >= MIN_BYTES),
    }
}

pub(super) struct RequiredWords {
    pub(super) clauses: Clauses,
    /// If each match starts with a word of the first clause, the length of the longest.
    pub(super) opening: Option<usize>,
    /// Whether each match ends with a word of the last clause.
    pub(super) closes: bool,
}

impl RequiredWords {
    pub(super) fn of(hir: &Hir) -> Self {
        let clauses = clauses(hir);
        let longest = clauses.first().and_then(|words| words.iter().map(String::len).max());
        Self { opening: longest.filter(|_| has_word_at_edge(hir, true)), closes: has_word_at_edge(hir, false), clauses }
    }
}
