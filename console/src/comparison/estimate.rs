//! What the labels so far say of all the differences.
//!
//! In shadow, users see only the old filter's mistakes, so those are all that they report. A user's word therefore
//! settles its own message and no other. Only the operator's rulings are a sample of the rest.

use serde::Serialize;
use siftline_records::Label;

use super::Pair;

/// For 95% confidence.
const Z: f64 = 1.96;
const THRESHOLDS: [f64; 9] = [0.5, 0.8, 0.9, 0.95, 0.99, 0.995, 0.999, 0.9999, 0.99999];

/// Messages of which some are known to be ham, and some spam.
#[derive(Clone, Copy, Default)]
struct Group {
    ham: f64,
    spam: f64,
    unknown: f64,
    /// How many the operator has ruled on, and how many of those were ham.
    rulings: f64,
    ham_rulings: f64,
}

impl Group {
    fn of<'a>(pairs: impl Iterator<Item = &'a Pair>) -> Self {
        let mut group = Self::default();
        for pair in pairs {
            match pair.said {
                None => group.unknown += 1.0,
                Some((Label::Ham, _)) => group.ham += 1.0,
                Some((Label::Spam, _)) => group.spam += 1.0,
            }
            if let Some((label, true)) = pair.said {
                group.rulings += 1.0;
                group.ham_rulings += f64::from(label == Label::Ham);
            }
        }
        group
    }

    fn size(self) -> f64 {
        self.ham + self.spam + self.unknown
    }

    fn ham_share(self) -> Option<f64> {
        (self.rulings > 0.0).then(|| self.ham_rulings / self.rulings)
    }

    fn ham_at(self, share: f64) -> f64 {
        self.ham + self.unknown * share
    }

    /// The least and the most ham that it has, by Wilson's interval.
    fn ham_range(self) -> [f64; 2] {
        let shares = self.ham_share().map_or([0.0, 1.0], |share| {
            let middle = self.ham_rulings + Z * Z / 2.0;
            let spread = Z * (self.rulings * share * (1.0 - share) + Z * Z / 4.0).sqrt();
            [middle - spread, middle + spread].map(|end| (end / (self.rulings + Z * Z)).clamp(0.0, 1.0))
        });
        shares.map(|share| self.ham_at(share))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Ranking {
    Ahead,
    Behind,
    Undecided,
}

/// How many fewer mistakes Siftline has made than the old filter.
#[derive(Clone, Copy, Serialize)]
pub struct Lead {
    pub low: i64,
    pub high: i64,
    /// By the best estimate. What nobody has ruled on counts against Siftline.
    pub misfiles_more_ham: bool,
}

impl Lead {
    pub(super) fn of(pairs: &[Pair]) -> Self {
        let [own, old] = [Label::Spam, Label::Ham]
            .map(|label| Group::of(pairs.iter().filter(|pair| pair.differs() && pair.own_label() == label)));
        // Siftline is wrong on the ham that only it calls spam, and right on the ham that only the old filter does.
        let lead = |own_ham: f64, old_ham: f64| own.size() - 2.0 * own_ham + 2.0 * old_ham - old.size();
        let [own_least, own_most] = own.ham_range();
        let [old_least, old_most] = old.ham_range();
        Self {
            low: lead(own_most, old_least).round() as i64,
            high: lead(own_least, old_most).round() as i64,
            misfiles_more_ham: own.ham_at(own.ham_share().unwrap_or(1.0)) > old.ham_at(old.ham_share().unwrap_or(0.0)),
        }
    }

    pub(super) fn standing(self) -> Ranking {
        match self {
            Self { low: 1.., misfiles_more_ham: false, .. } => Ranking::Ahead,
            Self { high: ..0, .. } => Ranking::Behind,
            _ => Ranking::Undecided,
        }
    }
}

/// The ham in each band of scores, from the lowest, of the mail that the old filter gave this label.
fn ham_by_band(pairs: &[Pair], old_label: Label) -> Vec<f64> {
    let band = |pair: &Pair| THRESHOLDS.partition_point(|threshold| *threshold <= pair.compared.score);
    let is_spared = old_label == Label::Ham;
    // A band with no ruling is taken to be the worst for Siftline that it can be: no band has more ham than a lower one.
    let mut share = if is_spared { 1.0 } else { 0.0 };
    let ham = |number| {
        let group = Group::of(pairs.iter().filter(|pair| pair.old.label == old_label && band(pair) == number));
        share = group.ham_share().unwrap_or(if is_spared { share } else { 0.0 });
        group.ham_at(share)
    };
    (0..=THRESHOLDS.len()).map(ham).collect()
}

/// The lowest at which the ham that only Siftline would stop is no more than the ham that only the old filter did.
pub(super) fn threshold(pairs: &[Pair]) -> Option<f64> {
    let [spared, stopped] = [Label::Ham, Label::Spam].map(|label| ham_by_band(pairs, label));
    let is_safe = |at: &usize| spared[at + 1..].iter().sum::<f64>() <= stopped[..=*at].iter().sum();
    let stops_any = |at: &usize| pairs.iter().any(|pair| pair.compared.score >= THRESHOLDS[*at]);
    (0..THRESHOLDS.len()).filter(stops_any).find(is_safe).map(|at| THRESHOLDS[at])
}

#[cfg(test)]
mod tests {
    use siftline_records::{Compared, MessageId, OldVerdict, Verdict};

    use super::*;

    fn pairs(count: usize, score: f64, old: Label, said: Option<(Label, bool)>) -> impl Iterator<Item = Pair> {
        (0..count).map(move |_| {
            let old = OldVerdict { label: old, points: 0.0, threshold: 0.0 };
            let compared = Compared {
                id: MessageId::random(),
                time: Default::default(),
                domain: "example.org".parse().unwrap(),
                digest: Default::default(),
                verdict: if score >= 0.99 { Verdict::Spam } else { Verdict::Ok },
                score,
                has_blocked_type: false,
                old: Some(old),
            };
            Pair { compared, old, said }
        })
    }

    #[test]
    fn users_reports_alone_prove_nothing_and_the_operator_s_rulings_do() {
        let lead = |is_operator| {
            let settled = pairs(30, 1.0, Label::Ham, Some((Label::Spam, is_operator)));
            Lead::of(&Vec::from_iter(settled.chain(pairs(100, 1.0, Label::Ham, None))))
        };
        assert_eq!((lead(false).low, lead(false).high, lead(false).standing()), (-70, 130, Ranking::Undecided));
        // With none in 30, Wilson's upper bound is 11.35%.
        assert_eq!((lead(true).low, lead(true).high, lead(true).standing()), (107, 130, Ranking::Ahead));
    }

    #[test]
    fn more_spam_caught_does_not_make_up_for_misfiled_ham_and_a_higher_threshold_is_offered() {
        let all: Vec<_> = pairs(30, 1.0, Label::Ham, Some((Label::Spam, true)))
            .chain(pairs(3, 0.992, Label::Ham, Some((Label::Ham, true))))
            .chain(pairs(1, 0.1, Label::Spam, Some((Label::Ham, false))))
            .collect();
        assert_eq!((Lead::of(&all).standing(), threshold(&all)), (Ranking::Undecided, Some(0.995)));
    }
}
