//! Joins the detectors' opinions into one score, and says what it rests on.

use std::borrow::Cow;

use siftline_records::{Features, Fingerprint, Label, Sample, View};

use crate::bayes::{self, Prior};
use crate::example::{self, Example, Expert};
use crate::logreg::{self, Opinion};
use crate::{Model, counts};

/// What turns each opinion into log-odds: the logistic regression's by [`Expert`], and Bayes's.
const LOGREG_WEIGHTS: [f64; 2] = [9.0, 7.5];
const BAYES_WEIGHT: f64 = 2.25;
/// Headers can be forged, and mailing lists carry spam, so a header can vouch for a message only this far.
const MAX_VOUCHING: f64 = 4.0;

/// What a message's opening must add to its log-odds before it counts. A few words say less surely than many.
const OPENING_HANDICAP: f64 = 2.5;

/// A message with fewer words has no room for padding.
const MIN_PADDED_WORDS: usize = 500;
/// How many more unknown words than known ones a message may have before the rest are taken for padding.
const MAX_UNKNOWN_SURPLUS: usize = 300;

/// A score as the natural log of the odds of spam. Unlike a probability, it does not saturate.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct LogOdds(pub f64);

impl LogOdds {
    /// As sure as a verdict needs to be, where something other than the content has decided it.
    const SURE: f64 = 12.0;

    /// At least sure of `label`.
    pub fn settled(self, label: Label) -> Self {
        let sign = f64::from(label.sign());
        // Scores that were less sure keep their order.
        Self(sign * (sign * self.0).max(Self::SURE + (sign * self.0 - Self::SURE) / 100.0))
    }

    pub fn probability(self) -> f64 {
        1.0 / (1.0 + (-self.0).exp())
    }
}

/// Each detector's part of a score, as if ham and spam were equally common.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Score {
    pub bayes: LogOdds,
    pub logreg: LogOdds,
    /// What the two together make of the header alone, and of the body alone.
    pub by_expert: [LogOdds; 2],
    /// Whether the message's opening has counted in the place of its whole text.
    pub is_by_opening: bool,
}

impl Score {
    pub fn total(self) -> LogOdds {
        LogOdds(self.bayes.0 + self.logreg.0)
    }
}

/// What the model holds on one of a message's tokens.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Evidence {
    pub token: u64,
    /// In how many messages it has been seen.
    pub ham: f32,
    pub spam: f32,
    /// That a message with this token is spam, by those counts.
    pub probability: f32,
    /// What its weight adds to this message's log-odds.
    pub pull: f64,
}

fn log_odds(expert: Expert, Opinion { margin, trust }: Opinion) -> f64 {
    LOGREG_WEIGHTS[expert as usize] * trust * margin
}

impl Model {
    /// None until it is trained.
    pub fn score(&self, features: &Features) -> Option<Score> {
        if !self.is_trained() {
            return None;
        }
        counts::prefetch(&self.cells, features);
        let features = self.without_padding(features);
        let messages @ [ham, spam] = self.totals.messages;
        let example = Example::new(&features);
        let prior = Prior::new(messages);
        // The weights are on their way from memory while Bayes's sums are done.
        let mut weights = example.keys().iter().map(|key| self.cells.geometry.weight(*key));
        let mut ask_for_weights = || self.cells.prefetch(weights.by_ref().take(2));
        let bayes =
            Expert::ALL.map(|expert| bayes::opinion(&self.cells, &prior, &features, expert, &mut ask_for_weights));
        self.cells.prefetch(weights);
        let [header, body] =
            Expert::ALL.map(|expert| log_odds(expert, logreg::opinion(&self.cells, example.groups(expert))));
        let opening = self.worse_opening(&features, &example, body);
        let body = opening.map_or(body, |(_, odds)| odds);
        let header = if header < 0.0 { MAX_VOUCHING * (header / MAX_VOUCHING).tanh() } else { header };
        Some(Score {
            bayes: LogOdds(BAYES_WEIGHT * (bayes[0] + bayes[1])),
            // The weights have learnt how common each class was in training, which says nothing about this message.
            logreg: LogOdds(header + body - ((spam + 1.0) / (ham + 1.0)).ln()),
            by_expert: [LogOdds(header + BAYES_WEIGHT * bayes[0]), LogOdds(body + BAYES_WEIGHT * bayes[1])],
            is_by_opening: opening.is_some(),
        })
    }

    /// The opinion on a message's opening and its log-odds, if those are higher than the `whole` body's. Good words that
    /// follow the spam then gain it little.
    fn worse_opening(&self, features: &Features, example: &Example, whole: f64) -> Option<(Opinion, f64)> {
        let words = Some(&features.opening).filter(|words| !words.is_empty())?;
        let opinion = logreg::opinion(&self.cells, example.groups_with(words));
        Some((opinion, log_odds(Expert::Body, opinion) - OPENING_HANDICAP)).filter(|(_, odds)| *odds > whole)
    }

    /// A view has a fixed length, so a flood of made-up words would thin out the real ones.
    fn without_padding<'a>(&self, features: &'a Features) -> Cow<'a, Features> {
        let mut kept = Cow::Borrowed(features);
        for view in [View::Word, View::Pair].into_iter().filter(|_| features.view(View::Word).len() >= MIN_PADDED_WORDS)
        {
            let tokens = features.view(view);
            let mut is_known = Vec::with_capacity(tokens.len());
            counts::get_each(&self.cells, tokens, |counts| is_known.push(counts != [0.0; 2]));
            let known = is_known.iter().filter(|is_known| **is_known).count();
            // Most pairs are new even in ordinary mail, so they are cut only when the words have been.
            if tokens.len() <= 2 * known + MAX_UNKNOWN_SURPLUS {
                break;
            }
            let with =
                |wanted| tokens.iter().zip(&is_known).filter(move |(_, own)| **own == wanted).map(|(token, _)| *token);
            let mut unknown = Vec::from_iter(with(false));
            let (lowest, ..) = unknown.select_nth_unstable(known + MAX_UNKNOWN_SURPLUS);
            kept.to_mut().tokens[view as usize] = with(true).chain(lowest.iter().copied()).collect();
        }
        kept
    }

    /// The message's fingerprint, without what it has in common with ham.
    pub fn telling_part(&self, sample: &Sample) -> Fingerprint {
        let Fingerprint { text, files, .. } = &sample.fingerprint;
        let [ham, spam] = self.totals.messages.map(|count| count.max(1.0) as f32);
        let counts = |token: &u64| {
            (!self.cells.all().is_empty()).then(|| counts::get(&self.cells, *token)).flatten().unwrap_or_default()
        };
        let is_usual = |token: &u64| counts(token)[0] / ham > counts(token)[1] / spam / 2.0;
        let sampled =
            sample.features.view(View::Pair).iter().filter_map(|pair| Some((pair, text.as_ref()?.bin_holding(*pair))));
        let usual = sampled.filter(|(pair, bin)| *bin != 0 && is_usual(pair)).fold(0, |mask, (_, bin)| mask | bin);
        Fingerprint { text: *text, usual, files: files.iter().copied().filter(|file| counts(file)[0] == 0.0).collect() }
    }

    /// For each of the message's tokens that the model knows.
    pub fn evidence(&self, features: &Features) -> Vec<Evidence> {
        if !self.is_trained() {
            return Vec::new();
        }
        let features = self.without_padding(features);
        let prior = Prior::new(self.totals.messages);
        let example = Example::new(&features);
        let mut all = Vec::new();
        let [header, body] = Expert::ALL.map(|expert| logreg::opinion(&self.cells, example.groups(expert)));
        let opening = self.worse_opening(&features, &example, log_odds(Expert::Body, body));
        let trust = [header, opening.map_or(body, |(opinion, _)| opinion)].map(|opinion| opinion.trust);
        for view in View::ALL {
            let tokens = features.view(view);
            let expert = Expert::of(view) as usize;
            let scale = |token: u64| match view {
                View::Word if opening.is_some() && features.opening.contains(&example::key(token)) => {
                    example::scale(example::length(view), features.opening.len())
                }
                View::Word | View::Pair if opening.is_some() => 0.0,
                _ => example::scale(example::length(view), tokens.len()),
            };
            all.extend(tokens.iter().filter_map(|&token| {
                let counts @ [ham, spam] = counts::get(&self.cells, token)?;
                let weight = f64::from(logreg::weight(&self.cells, example::key(token)));
                let pull = LOGREG_WEIGHTS[expert] * trust[expert] * f64::from(scale(token)) * weight;
                Some(Evidence { token, ham, spam, probability: prior.probability(counts), pull })
            }));
        }
        all
    }
}
