//! How good a run was, as the TREC Spam Track measures it.

use std::fmt;

use siftline_records::{Label, Verdict};

/// The normal quantile of a 95% interval.
const Z: f64 = 1.959_964;

#[derive(Clone, Copy)]
pub(super) struct Scored {
    pub(super) label: Label,
    pub(super) score: f64,
    pub(super) verdict: Verdict,
}

/// A share, with its 95% confidence interval.
#[derive(Debug, Clone, Copy)]
pub(super) struct Estimate {
    pub(super) value: f64,
    interval: [f64; 2],
}

impl Estimate {
    /// Wilson's interval, which is sound for counts near zero.
    fn of(count: usize, total: usize) -> Self {
        let value = count as f64 / total as f64;
        let n = total as f64;
        let spread = Z * (value * (1.0 - value) / n + Z * Z / (4.0 * n * n)).sqrt();
        let bound = |side: f64| ((value + Z * Z / (2.0 * n) + side * spread) / (1.0 + Z * Z / n)).clamp(0.0, 1.0);
        Self { value, interval: [bound(-1.0), bound(1.0)] }
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [low, high] = self.interval.map(|bound| 100.0 * bound);
        let places = f.precision().unwrap_or(2);
        write!(f, "{:.places$}% (95% interval {low:.places$} to {high:.places$})", 100.0 * self.value)
    }
}

/// Each label's scores, in order. Neither list is empty.
pub(super) struct Ranking {
    ham: Vec<f64>,
    spam: Vec<f64>,
}

/// The share of `sorted` that is above `score`, with ties as half.
fn share_above(sorted: &[f64], score: f64) -> f64 {
    let below = sorted.partition_point(|s| *s < score);
    let not_above = sorted.partition_point(|s| *s <= score);
    1.0 - (below + not_above) as f64 / (2 * sorted.len()) as f64
}

impl Ranking {
    pub(super) fn new(outcomes: &[Scored]) -> Option<Self> {
        let [ham, spam] = [Label::Ham, Label::Spam].map(|label| {
            let mut scores: Vec<_> = outcomes.iter().filter(|one| one.label == label).map(|one| one.score).collect();
            scores.sort_by(f64::total_cmp);
            scores
        });
        (!ham.is_empty() && !spam.is_empty()).then_some(Self { ham, spam })
    }

    /// 1-ROCA: the chance that a ham scores above a spam. The interval is DeLong's, on the logit scale.
    pub(super) fn area_above_curve(&self) -> Estimate {
        let by_spam: Vec<_> = self.spam.iter().map(|score| share_above(&self.ham, *score)).collect();
        let by_ham: Vec<_> = self.ham.iter().map(|score| 1.0 - share_above(&self.spam, *score)).collect();
        let value = by_spam.iter().sum::<f64>() / by_spam.len() as f64;
        if value <= 0.0 || value >= 1.0 {
            let rarer = self.ham.len().min(self.spam.len());
            return Estimate::of(value as usize * rarer, rarer);
        }
        let variance = |shares: &[f64]| {
            let n = shares.len() as f64;
            shares.iter().map(|share| (share - value).powi(2)).sum::<f64>() / (n * (n - 1.0).max(1.0))
        };
        let spread = Z * (variance(&by_spam) + variance(&by_ham)).sqrt() / (value * (1.0 - value));
        let bound = |shift: f64| 1.0 / (1.0 + (1.0 - value) / value * (-shift).exp());
        Estimate { value, interval: [bound(-spread), bound(spread)] }
    }

    /// How much spam is missed by the lowest threshold that misfiles no more than `misfiled` ham.
    fn missed(&self, misfiled: usize) -> usize {
        let threshold = self.ham[self.ham.len() - 1 - misfiled];
        self.spam.partition_point(|score| *score <= threshold)
    }

    /// The corners of the ROC curve: the shares of ham misfiled and of spam missed.
    pub(super) fn curve(&self) -> Vec<(f64, f64)> {
        let ham = self.ham.len() as f64;
        let spam = self.spam.len() as f64;
        let mut corners = Vec::new();
        let mut before = None;
        for (misfiled, missed) in (0..self.ham.len()).map(|misfiled| (misfiled as f64, self.missed(misfiled) as f64)) {
            if before != Some(missed) {
                corners.extend(before.map(|before| (misfiled / ham, before / spam)));
                corners.push((misfiled / ham, missed / spam));
            }
            before = Some(missed);
        }
        corners.extend(before.map(|missed| (1.0, missed / spam)));
        corners
    }
}

/// The lines of `eval`'s summary. With `by_verdict`, they include the errors at the configured thresholds.
pub(super) fn summary(outcomes: &[Scored], by_verdict: bool) -> Vec<String> {
    let Some(ranking) = Ranking::new(outcomes) else {
        return vec!["there are no figures without both ham and spam".into()];
    };
    let ham = ranking.ham.len();
    let spam = ranking.spam.len();
    let row = |name: &str, count, total| format!("{name}: {count} of {total}, {}", Estimate::of(count, total));
    let mut lines = vec![
        format!("1-ROCA: {:.4}", ranking.area_above_curve()),
        row("spam missed at 0.1% of ham misfiled", ranking.missed(ham / 1000), spam),
    ];
    let count = |label, verdict| outcomes.iter().filter(|one| one.label == label && one.verdict == verdict).count();
    let misfiled = count(Label::Ham, Verdict::Spam);
    let missed = spam - count(Label::Spam, Verdict::Spam);
    if by_verdict {
        lines.extend([
            row("ham misfiled as spam", misfiled, ham),
            row("spam misfiled as ok or unsure", missed, spam),
            row("unsure", count(Label::Ham, Verdict::Unsure) + count(Label::Spam, Verdict::Unsure), ham + spam),
            row("accuracy", ham + spam - misfiled - missed, ham + spam),
        ]);
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranking(ham: &[f64], spam: &[f64]) -> Ranking {
        Ranking { ham: ham.to_vec(), spam: spam.to_vec() }
    }

    #[test]
    fn intervals_agree_with_published_values() {
        // Newcombe (1998), "Two-sided confidence intervals for the single proportion", table II.
        assert_eq!(Estimate::of(81, 263).to_string(), "30.80% (95% interval 25.53 to 36.62)");
        assert_eq!(Estimate::of(0, 20).to_string(), "0.00% (95% interval 0.00 to 16.11)");
    }

    #[test]
    fn a_tie_is_half_an_error() {
        let Estimate { value, interval: [low, high] } = ranking(&[1.0, 2.0, 4.0], &[2.0, 5.0]).area_above_curve();
        assert!((value - 1.5 / 6.0).abs() < 1e-12 && 0.0 < low && low < value && value < high && high < 1.0);
        assert_eq!(ranking(&[1.0], &[2.0]).area_above_curve().value, 0.0);
    }

    #[test]
    fn the_curve_steps_down_as_more_ham_is_misfiled() {
        assert_eq!(ranking(&[1.0, 3.0], &[2.0, 5.0]).curve(), [(0.0, 0.5), (0.5, 0.5), (0.5, 0.0), (1.0, 0.0)]);
    }
}
