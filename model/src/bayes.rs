//! Token probabilities with Robinson's smoothing, combined by Fisher's inverse chi-square.

use siftline_records::Features;

use crate::cells::Cells;
use crate::{LogOdds, counts};

/// How many sightings the assumption that a token means nothing is worth.
const STRENGTH: f32 = 0.45;
/// Tokens nearer to one half than this are left out.
const MIN_DEVIATION: f32 = 0.1;
const MAX_TOKENS: usize = 150;

/// Scales counts as if ham and spam were equally common.
pub(crate) struct Prior([f32; 2]);

impl Prior {
    pub(crate) fn new(messages: [f64; 2]) -> Self {
        Self(messages.map(|count| 1.0 / count as f32))
    }

    pub(crate) fn probability(&self, [ham, spam]: [f32; 2]) -> f32 {
        let (ham_rate, spam_rate, seen) = (ham * self.0[0], spam * self.0[1], ham + spam);
        ((STRENGTH * 0.5 + seen * spam_rate / (ham_rate + spam_rate)) / (STRENGTH + seen)).clamp(1e-4, 1.0 - 1e-4)
    }
}

pub(crate) fn score(cells: &Cells, messages: [f64; 2], features: &Features) -> LogOdds {
    let prior = Prior::new(messages);
    let known = features.tokens.iter().flatten().filter_map(|token| counts::get(cells, *token));
    let mut strong: Vec<_> =
        known.map(|counts| prior.probability(counts)).filter(|p| (p - 0.5).abs() >= MIN_DEVIATION).collect();
    if strong.len() > MAX_TOKENS {
        // Ties go to ham, so that the order of the tokens cannot matter.
        strong.select_nth_unstable_by(MAX_TOKENS, |a, b| {
            (b - 0.5).abs().total_cmp(&(a - 0.5).abs()).then(a.total_cmp(b))
        });
        strong.truncate(MAX_TOKENS);
    }
    fisher(&strong)
}

/// Compares how well chance explains the low probabilities with how well it explains the high ones.
fn fisher(probabilities: &[f32]) -> LogOdds {
    let tail = |of: fn(f64) -> f64| {
        let surprise: f64 = probabilities.iter().map(|p| -of(f64::from(*p)).ln()).sum();
        ln_chi_square_tail(surprise, probabilities.len())
    };
    LogOdds(tail(|p| p) - tail(|p| 1.0 - p))
}

/// The log of the chance that chi-square with `2 * n` degrees of freedom is over `2 * m`.
fn ln_chi_square_tail(m: f64, n: usize) -> f64 {
    let (mut term, mut sum) = (1.0, 1.0);
    for i in 1..n {
        term *= m / i as f64;
        sum += term;
    }
    f64::ln(sum) - m
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_agrees_with_chi_square_tables() {
        for (chi_square, freedom, chance) in [(5.991, 2, 0.05), (23.209, 10, 0.01), (124.342, 100, 0.05)] {
            assert!((ln_chi_square_tail(chi_square / 2.0, freedom / 2).exp() - chance).abs() < 1e-4);
        }
    }

    #[test]
    fn no_evidence_and_balanced_evidence_are_even_odds() {
        assert_eq!(fisher(&[]), LogOdds(0.0));
        assert!(fisher(&[0.25, 0.75]).0.abs() < 1e-9);
    }

    #[test]
    fn the_strongest_evidence_neither_overflows_nor_ties() {
        let (most, less) = (fisher(&[0.9999; MAX_TOKENS]), fisher(&[0.9999; MAX_TOKENS - 1]));
        assert!(most.0.is_finite() && most > less);
    }

    #[test]
    fn a_rare_token_is_pulled_towards_one_half() {
        let prior = Prior::new([100.0, 10.0]);
        assert!((prior.probability([0.0, 1.0]) - 1.225 / 1.45).abs() < 1e-6);
        assert!((prior.probability([10.0, 1.0]) - 0.5).abs() < 1e-6);
    }
}
