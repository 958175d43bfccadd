//! How far a reporter is believed, and what several voices say together. It is all pure functions.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_records::{Label, Mark, Reporter};

use crate::Config;

/// The log-odds that a voice of weight 1 is right: nine times in ten.
const STRENGTH: f32 = 2.2;
/// What a new reporter is taken to have been right and wrong about.
const PRIOR: [f32; 2] = [3.0, 1.0];
/// A reputation rests on about this many of the latest reports.
const MEMORY: f32 = 100.0;
const PROVING_REPORTS: f32 = 10.0;
const PROVEN_REPUTATION: f32 = 0.85;
/// The most that all new reporters, and all proven ones, weigh together.
const CROWD_LIMITS: [(Standing, f32); 2] = [(Standing::New, 0.5), (Standing::Proven, 1.0)];

/// The model may be wrong, so its log-odds count for no more than this against a report.
const MAX_OPINION: f32 = 4.0;
/// The model bears a report out from the first of these log-odds. It contradicts one only from the second, since honest
/// users mostly report its mistakes.
const TELLING_OPINIONS: [f32; 2] = [2.0, -4.0];

/// By the reported [`Label`]: how far on the wrong side the model's log-odds can well be. Misfiled ham costs most, but a
/// spammer with an account must not be able to pass sure spam for everyone. A report of spam is believed only near the
/// middle, since people also press that button to unsubscribe.
const LIKELY_ERRORS: [f32; 2] = [10.0, 2.0];
/// The log-odds that a report within those bounds gains, and what it loses for each step beyond them.
const MISTAKE_ODDS: f32 = 1.0;
const STEEPNESS: f32 = 2.0;

/// In rising order. A voice is never outvoted by any number of a lower standing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    Ignored,
    New,
    /// Has a good reputation.
    Proven,
    /// Has a good reputation, and has been reporting for some days.
    Established,
    /// Votes with the established, and weighs more.
    Trusted,
    Operator,
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// The chance that their next report is right.
pub fn reputation(reporter: &Reporter) -> f32 {
    (reporter.agreed + PRIOR[0]) / (reporter.agreed + reporter.disagreed + PRIOR[0] + PRIOR[1])
}

impl Config {
    /// With the weight of the reporter's voice.
    pub fn standing(&self, reporter: &Reporter, now: Timestamp) -> (Standing, f32) {
        let chance = reputation(reporter);
        let age = reporter.since.map_or(0, |since| now.as_second() - since.as_second());
        let standing = match reporter.mark {
            Some(Mark::Ignored) => return (Standing::Ignored, 0.0),
            Some(Mark::Trusted) => return (Standing::Trusted, self.confirming_votes),
            None if reporter.agreed < PROVING_REPORTS || chance < PROVEN_REPUTATION => Standing::New,
            None if age < self.established_after.as_secs() as i64 => Standing::Proven,
            None => Standing::Established,
        };
        (standing, ((chance / (1.0 - chance)).ln() / STRENGTH).clamp(0.0, 1.0))
    }
}

/// Replaces what one report counted for: true if it was borne out, false if it was contradicted.
pub(crate) fn recredit(reporter: &mut Reporter, old: Option<bool>, new: Option<bool>) {
    for (credit, amount) in [(old, -1.0), (new, 1.0)] {
        let Some(agreed) = credit else { continue };
        let count = if agreed { &mut reporter.agreed } else { &mut reporter.disagreed };
        *count = (*count + amount).max(0.0);
    }
    let kept = (MEMORY / (reporter.agreed + reporter.disagreed)).min(1.0);
    reporter.agreed *= kept;
    reporter.disagreed *= kept;
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Voice {
    pub(crate) label: Label,
    pub(crate) standing: Standing,
    pub(crate) weight: f32,
}

impl Voice {
    pub(crate) fn is_established(&self) -> bool {
        self.standing >= Standing::Established
    }

    /// For choosing the strongest.
    pub(crate) fn rank(&self) -> (Standing, u32) {
        (self.standing, self.weight.to_bits())
    }
}

/// The net weight for spam. The voices below a standing can add or take away at most half of what it says.
pub(crate) fn tally(voices: impl Iterator<Item = Voice> + Clone) -> f32 {
    let ranks =
        CROWD_LIMITS.into_iter().chain([Standing::Established, Standing::Operator].map(|rank| (rank, f32::MAX)));
    ranks.fold(0.0, |below, (rank, limit)| {
        let is_own = |voice: &Voice| {
            voice.standing == rank || (voice.standing, rank) == (Standing::Trusted, Standing::Established)
        };
        let own = voices.clone().filter(is_own).map(|voice| voice.label.sign() * voice.weight).reduce(|a, b| a + b);
        own.map(|own| own.clamp(-limit, limit))
            .map_or(below, |own| own + below.clamp(-own.abs() / 2.0, own.abs() / 2.0))
    })
}

/// The chance that `label` is right, given the voices' tally and the model's log-odds of spam.
pub(crate) fn belief(label: Label, tally: f32, opinion: f32) -> f32 {
    1.0 / (1.0 + (-label.sign() * (STRENGTH * tally + opinion.clamp(-MAX_OPINION, MAX_OPINION))).exp())
}

/// The same for a report that is taken to be of the model's mistake. Its opinion then counts only where it is far off.
pub(crate) fn belief_in_mistake(label: Label, tally: f32, opinion: f32) -> f32 {
    let against = (-label.sign() * opinion - LIKELY_ERRORS[label as usize]).max(0.0);
    1.0 / (1.0 + (STEEPNESS * against - MISTAKE_ODDS - label.sign() * STRENGTH * tally).exp())
}

/// Whether a report is borne out by the other voices or, failing them, by a model that has not learnt from it.
pub(crate) fn credit(label: Label, others: f32, opinion: f32) -> Option<bool> {
    let others = label.sign() * others;
    let opinion = label.sign() * opinion;
    match others.abs() >= 1.0 {
        true => Some(others > 0.0),
        false => (opinion >= TELLING_OPINIONS[0] || opinion <= TELLING_OPINIONS[1]).then_some(opinion > 0.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_crowd_outvotes_one_voice_of_a_higher_standing() {
        let standings = [Standing::New, Standing::Proven, Standing::Established, Standing::Operator];
        for (rank, standing) in standings.into_iter().enumerate() {
            let crowd = standings[..rank].iter().map(|&standing| Voice { label: Label::Spam, standing, weight: 1.0 });
            let lone = Voice { label: Label::Ham, standing, weight: 0.4 };
            assert!(tally(crowd.cycle().take(10_000).chain([lone])) < 0.0, "{standing}");
        }
    }

    #[test]
    fn standing_takes_good_reports_and_time_and_is_lost_by_bad_ones() {
        let config = Config::default();
        let start = Timestamp::UNIX_EPOCH;
        let mut reporter = Reporter { since: Some(start), ..Reporter::default() };
        let later = start + config.established_after;
        assert_eq!(config.standing(&reporter, later).0, Standing::New);
        (0..5000).for_each(|_| recredit(&mut reporter, None, Some(true)));
        assert_eq!(
            [start, later].map(|now| config.standing(&reporter, now)),
            [(Standing::Proven, 1.0), (Standing::Established, 1.0)]
        );
        (0..80).for_each(|_| recredit(&mut reporter, None, Some(false)));
        assert_eq!(config.standing(&reporter, later), (Standing::New, 0.0));
    }
}
