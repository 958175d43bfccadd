//! Token probabilities with Robinson's smoothing, combined by Fisher's inverse chi-square.

use siftline_records::{Features, View};

use crate::cells::Cells;
use crate::counts;
use crate::example::Expert;

/// How many sightings the assumption that a token means nothing is worth.
const STRENGTH: f32 = 0.05;
/// Tokens nearer to one half than this are left out.
const MIN_DEVIATION: f32 = 0.35;
const MAX_TOKENS: usize = 1000;
const CHUNK: usize = 64;
/// With this many tokens, an expert has half of its say.
const FEW_TOKENS: f64 = 30.0;

/// Scales the commoner class's counts down to the other's. Without that, any word that the rarer class has not yet had
/// the chance to show would be evidence against it.
pub(crate) struct Prior([f32; 2]);

impl Prior {
    pub(crate) fn new(messages: [f64; 2]) -> Self {
        Self(messages.map(|count| (messages[0].min(messages[1]) / count) as f32))
    }

    #[inline]
    pub(crate) fn probability(&self, [ham, spam]: [f32; 2]) -> f32 {
        let ham = ham * self.0[0];
        let spam = spam * self.0[1];
        ((STRENGTH * 0.5 + spam) / (STRENGTH + ham + spam)).clamp(1e-4, 1.0 - 1e-4)
    }
}

/// Fisher's log-odds for each strong token. Tokens are far from independent, so the sum itself would overstate.
/// `meanwhile` is called for each token.
pub(crate) fn opinion(
    cells: &Cells,
    prior: &Prior,
    features: &Features,
    expert: Expert,
    mut meanwhile: impl FnMut(),
) -> f64 {
    let views = || View::ALL.into_iter().filter(|view| Expert::of(*view) == expert).map(|view| features.view(view));
    let mut strong = vec![0.0; views().map(<[u64]>::len).sum::<usize>() + 1];
    let mut count = 0;
    let mut buffer = [[0.0; 2]; CHUNK];
    for tokens in views().flat_map(|tokens| tokens.chunks(CHUNK)) {
        // Apart from the look-ups, the divisions are done with vector instructions.
        let mut places = buffer.iter_mut();
        counts::get_each(cells, tokens, |counts| {
            if let Some(place) = places.next() {
                *place = counts;
            }
            meanwhile();
        });
        for probability in &buffer.map(|counts| prior.probability(counts))[..tokens.len()] {
            strong[count] = *probability;
            count += usize::from((probability - 0.5).abs() >= MIN_DEVIATION);
        }
    }
    strong.truncate(count);
    if count > MAX_TOKENS {
        // Ties go to ham, so that the order of the tokens cannot matter.
        strong.select_nth_unstable_by(MAX_TOKENS, |a, b| {
            (b - 0.5).abs().total_cmp(&(a - 0.5).abs()).then(a.total_cmp(b))
        });
        strong.truncate(MAX_TOKENS);
    }
    fisher(&strong) / (strong.len() as f64 + FEW_TOKENS)
}

/// Compares how well chance explains the low probabilities with how well it explains the high ones.
fn fisher(probabilities: &[f32]) -> f64 {
    let tail = |of: fn(f64) -> f64| {
        // No product of this many can underflow.
        let products = probabilities.chunks(64).map(|chunk| chunk.iter().map(|p| of(f64::from(*p))).product::<f64>());
        ln_chi_square_tail(-products.map(f64::ln).sum::<f64>(), probabilities.len())
    };
    tail(|p| p) - tail(|p| 1.0 - p)
}

/// The log of the chance that chi-square with `2 * n` degrees of freedom is over `2 * m`.
fn ln_chi_square_tail(m: f64, n: usize) -> f64 {
    const LARGE: f64 = 1e200;
    let mut term = 1.0;
    let mut sum = 1.0;
    let mut exponent = -m;
    for i in 1..n {
        term *= m / i as f64;
        sum += term;
        if sum > LARGE {
            term /= LARGE;
            sum /= LARGE;
            exponent += LARGE.ln();
        } else if term < sum * 1e-17 {
            break;
        }
    }
    f64::ln(sum) + exponent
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
        assert_eq!(fisher(&[]), 0.0);
        assert!(fisher(&[0.25, 0.75]).abs() < 1e-9);
    }

    #[test]
    fn the_strongest_evidence_neither_overflows_nor_ties() {
        let most = fisher(&[0.9999; MAX_TOKENS]);
        let less = fisher(&[0.9999; MAX_TOKENS - 1]);
        assert!(most.is_finite() && most > less);
    }

    #[test]
    fn a_rare_token_is_pulled_towards_one_half() {
        let prior = Prior::new([100.0, 10.0]);
        assert!((prior.probability([0.0, 1.0]) - 1.025 / 1.05).abs() < 1e-6);
        assert!((prior.probability([1.0, 0.0]) - 0.025 / 0.15).abs() < 1e-6);
        assert!((prior.probability([10.0, 1.0]) - 0.5).abs() < 1e-6);
    }
}
