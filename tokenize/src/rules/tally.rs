//! What each rule comes to for one message.
//!
//! Most rules have no score, and are only parts of others. So a pattern that could match is first only noted, and is tried
//! if the value of a rule with a score still turns on it.

use super::meta::Bounds;
use super::perl_pattern::PerlPattern;
use super::rule_file::Composite;

/// A message of many short paragraphs could give every rule a trial on each. When so many have been noted, all are made.
const MAX_TRIALS: usize = 8192;

/// A pattern that may match a text.
struct Trial<'a> {
    number: usize,
    pattern: &'a PerlPattern,
    text: &'a [u8],
}

pub(super) struct Tally<'a> {
    /// By rule.
    values: Vec<Bounds>,
    trials: Vec<Trial<'a>>,
}

/// How a file's rules rest on each other.
pub(super) struct Structure {
    /// Each is after its parts.
    pub(super) composites: Vec<Composite>,
    /// The numbers of the rules that hit where their patterns do not match.
    pub(super) negated: Vec<usize>,
    /// By rule.
    pub(super) has_score: Vec<bool>,
}

impl<'a> Tally<'a> {
    pub(super) fn new(structure: &Structure) -> Self {
        Self { values: vec![Bounds::ZERO; structure.has_score.len()], trials: Vec::new() }
    }

    pub(super) fn set(&mut self, number: usize, count: u32) {
        self.values[number] = Bounds::exactly(count.into());
    }

    pub(super) fn note(&mut self, number: usize, pattern: &'a PerlPattern, text: &'a [u8]) {
        self.values[number].most = pattern.most.into();
        self.trials.push(Trial { number, pattern, text });
        if self.trials.len() >= MAX_TRIALS {
            self.make_trials(|_| true);
        }
    }

    /// `is_due` must say the same of all of one rule's.
    fn make_trials(&mut self, is_due: impl Fn(&Trial) -> bool) {
        for Trial { number, pattern, text } in self.trials.extract_if(.., |trial| is_due(trial)) {
            self.values[number] = Bounds::exactly(pattern.count(text, self.values[number].least as u32).into());
        }
    }

    /// By rule. The values of those with no score may be wrong.
    pub(super) fn finish(mut self, structure: &Structure) -> Vec<Bounds> {
        // The cheap patterns' results spare most of the others.
        for is_last_round in [false, true] {
            let wanted = Self::wanted(&self.resolved(structure), structure);
            self.make_trials(|trial| wanted[trial.number] && (is_last_round || trial.pattern.is_cheap()));
        }
        self.resolved(structure)
    }

    /// The values with those of the negated rules and the composites worked out.
    fn resolved(&self, structure: &Structure) -> Vec<Bounds> {
        let mut values = self.values.clone();
        for &number in &structure.negated {
            values[number] = Bounds { least: 1.0 - values[number].most, most: 1.0 - values[number].least };
        }
        for Composite { number, meta, parts } in &structure.composites {
            values[*number] = meta.bounds(|place| values[parts[place]]);
        }
        values
    }

    /// By rule: whether a score turns on it.
    fn wanted(values: &[Bounds], structure: &Structure) -> Vec<bool> {
        let mut wanted = structure.has_score.clone();
        for Composite { number, meta, parts } in structure.composites.iter().rev() {
            if wanted[*number] && !values[*number].is_exact() {
                meta.open_names(|place| values[parts[place]]).into_iter().for_each(|place| wanted[parts[place]] = true);
            }
        }
        wanted
    }
}

#[cfg(test)]
mod tests {
    use super::super::loosening::SharedGroups;
    use super::*;

    #[test]
    fn few_trials_are_kept_and_every_match_is_counted() {
        let (pattern, _) = PerlPattern::new("a", 1000, &mut SharedGroups::default()).unwrap();
        let structure = Structure { composites: Vec::new(), negated: Vec::new(), has_score: vec![true] };
        let mut tally = Tally::new(&structure);
        for number in 0..100_000 {
            tally.note(0, &pattern, if number % 1000 == 999 { b"a" } else { b"b" });
            assert!(tally.trials.len() < MAX_TRIALS);
        }
        assert_eq!(tally.finish(&structure), [Bounds::exactly(100.0)]);
    }
}
