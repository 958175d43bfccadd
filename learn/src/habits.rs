//! What this site's reports are like, and so how much a report teaches.
//!
//! Where users report only the filter's mistakes, the model's opinion says little against a report, since it is the reason
//! for the report. Those are believed in full. Where they also report mail that was filed rightly, or that the model is
//! sure of, a report that contradicts it is more often a slip or a lie. Those teach a quarter as much, and are doubted.

use serde::{Deserialize, Serialize};
use siftline_records::{Address, Binary, Label};
use xxhash_rust::xxh3::xxh3_64;

use crate::trust;

pub(crate) const KEY: &[u8] = b"habits";
/// The weight of a lesson that is wholly believed, where reports are doubted. The operator's is 1.
pub(crate) const CAUTIOUS_WEIGHT: f32 = 0.25;
/// Doubted reports still count a little. Otherwise one early mistake could shut out all that would correct it.
const MIN_BELIEF: f32 = 0.05;
const MIN_BELIEF_IN_MISTAKE: f32 = 0.3;

/// The habits rest on about this many of the latest reports.
const MEMORY: f32 = 100.0;
/// A user's report is noted only after those of this many others, so one user makes at most a fifth of the habits.
const TURN: usize = 4;
/// How many reports the first assumption is worth.
const ASSUMED_REPORTS: f32 = 20.0;
/// By [`Label`]: the model's log-odds for the reported label, in a mistake that it can well have made.
const MISTAKES: [std::ops::Range<f32>; 2] = [-12.0..0.0, -12.0..6.0];
/// The shares of such reports at which they begin to be believed more, and are believed in full.
const TELLING_SHARES: [f32; 2] = [0.5, 0.8];

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Habits {
    mistakes: f32,
    reports: f32,
    /// A few bits of each of the latest reporters' hashes, which are too few to name anyone.
    latest: [Option<u8>; TURN],
}

impl Binary for Habits {
    const KIND: &'static str = "a site's habits";
}

/// Such fractions add up and come out again exactly.
fn in_steps(weight: f32) -> f32 {
    (64.0 * weight).round() / 64.0
}

fn at_least(least: f32, belief: f32) -> f32 {
    if belief >= least { belief } else { 0.0 }
}

/// Of a lesson that no person has given.
pub(crate) fn cautious_weight(label: Label, tally: f32, opinion: f32) -> f32 {
    in_steps(CAUTIOUS_WEIGHT * at_least(MIN_BELIEF, trust::belief(label, tally, opinion)))
}

impl Habits {
    /// `opinion` is the model's log-odds of spam.
    pub(crate) fn note(&mut self, user: &Address, label: Label, opinion: f32) {
        let mark = Some(xxh3_64(user.as_str().as_bytes()) as u8);
        if self.latest.contains(&mark) {
            return;
        }
        self.latest.rotate_right(1);
        self.latest[0] = mark;
        let kept = 1.0 - 1.0 / MEMORY;
        self.mistakes = kept * self.mistakes + f32::from(MISTAKES[label as usize].contains(&(label.sign() * opinion)));
        self.reports = kept * self.reports + 1.0;
    }

    /// Of a report. `is_vouched_for` says that someone reliable has taught the model. Until then it has no verdicts that
    /// users could be correcting.
    pub(crate) fn weight(&self, is_vouched_for: bool, label: Label, tally: f32, opinion: f32) -> f32 {
        let assumed_mistakes = if is_vouched_for { ASSUMED_REPORTS } else { 0.0 };
        let share = (self.mistakes + assumed_mistakes) / (self.reports + ASSUMED_REPORTS);
        let [least, full] = TELLING_SHARES;
        let faith = ((share - least) / (full - least)).clamp(0.0, 1.0);
        let in_full = at_least(MIN_BELIEF_IN_MISTAKE, trust::belief_in_mistake(label, tally, opinion));
        in_steps(faith * in_full + (1.0 - faith) * cautious_weight(label, tally, opinion))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn user(number: usize) -> Address {
        format!("user{number}@example.org").parse().unwrap()
    }

    #[test]
    fn one_user_who_reports_all_of_their_junk_does_not_change_what_others_teach() {
        let mut habits = Habits::default();
        let before = habits.weight(true, Label::Spam, 0.5, 1.0);
        (0..500).for_each(|_| habits.note(&user(0), Label::Spam, 30.0));
        assert_eq!(habits.weight(true, Label::Spam, 0.5, 1.0), before);
    }

    #[test]
    fn a_near_miss_teaches_much_only_where_reports_are_of_mistakes_and_a_sure_ham_never_does() {
        let after = |opinions: &[f32]| {
            let mut habits = Habits::default();
            for (number, opinion) in (0..500).zip(opinions.iter().cycle()) {
                habits.note(&user(number), Label::Spam, *opinion);
            }
            [1.0, -10.0].map(|opinion| habits.weight(true, Label::Spam, 0.5, opinion))
        };
        assert_eq!(after(&[-3.0, 2.0]), [57.0 / 64.0, 0.0]);
        assert_eq!(after(&[2.0, 20.0, 30.0]), [14.0 / 64.0, 1.0 / 64.0]);
        assert_eq!(after(&[2.0, -20.0, -30.0]), [14.0 / 64.0, 1.0 / 64.0]);
    }
}
