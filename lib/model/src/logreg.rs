//! Online logistic regression over hashed features, with AdaGrad's steps in their dual-averaging form.
//!
//! A cell is a weight and the sum of its squared gradients. The weight depends only on that sum and on the sum of the
//! gradients themselves. Both are plain sums over messages, so one message's share can be taken out again.

use serde::{Deserialize, Serialize};
use siftline_records::Label;

use crate::cells::{Cells, Changed, pack, unpack};
use crate::example::{Example, Expert, Group};

const RATE: f32 = 0.2;
/// Added to the squared gradients, so that a slight error makes a slight step.
const SMOOTHING: f32 = 1e-4;
/// An expert is trained as if the other would say the same.
const TRAINING_SCALE: f32 = 2.0;
/// Smaller errors change nothing, which is most of the time and keeps the model's records small.
const MIN_ERROR: f32 = 0.05;
/// A share that would change by less than this part of itself is left as it is.
const TOLERANCE: f32 = 0.2;
/// By [`Label`]. Misfiled ham costs more.
const COST: [f32; 2] = [1.5, 1.0];

/// A feature with this sum of squared gradients is half familiar.
const FAMILIAR: f32 = 1.0 / 300.0;
/// How much an expert is discounted for unfamiliar features.
const CAUTION: f64 = 20.0;
/// An expert with this many features has half of its say.
const FEW_FEATURES: f64 = 100.0;

/// Once this many lessons have been learnt, each weight's sums are halved in every as many more.
const HALF_LIFE: u64 = 100_000;
/// A weight that has faded to this is dropped.
const MIN_WEIGHT: f32 = 1e-3;

const CHUNK: usize = 256;

/// What one expert makes of a message.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Opinion {
    pub(crate) margin: f64,
    /// What the margin is multiplied by in a score.
    pub(crate) trust: f64,
}

pub(crate) fn weight(cells: &Cells, key: u32) -> f32 {
    unpack(cells.all()[cells.geometry.weight(key)])[0]
}

/// Asks for all of a message's weights at once, so that their cache misses overlap.
fn prefetch(cells: &Cells, example: &Example) {
    cells.prefetch(example.keys().iter().map(|key| cells.geometry.weight(*key)));
}

/// A loop that only loads leaves the sums to vector instructions.
#[inline]
fn fetch<'a>(cells: &Cells, keys: &[u32], buffer: &'a mut [u64; CHUNK]) -> &'a mut [u64] {
    let all = cells.all();
    let geometry = cells.geometry;
    buffer.iter_mut().zip(keys).for_each(|(cell, key)| *cell = all[geometry.weight(*key)]);
    &mut buffer[..keys.len()]
}

/// Sums two small terms of each key's cell. It does so in fixed point, so that the keys' order cannot matter.
#[inline]
fn sums(cells: &Cells, keys: &[u32], terms: impl Fn([f32; 2]) -> [f32; 2]) -> [f64; 2] {
    const ONE: f32 = 65536.0;
    // Adding this leaves a small number's nearest integer in the low bits. Unlike `as i32`, it vectorizes.
    const ROUNDER: f32 = 12_582_912.0;
    let fixed = |value: f32| (value * ONE + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i32;
    let mut buffer = [0; CHUNK];
    let mut totals = [0i64; 2];
    for keys in keys.chunks(CHUNK) {
        let (first, second) = fetch(cells, keys, &mut buffer).iter().fold((0i32, 0i32), |(first, second), cell| {
            let terms = terms(unpack(*cell));
            (first.wrapping_add(fixed(terms[0])), second.wrapping_add(fixed(terms[1])))
        });
        totals = [totals[0] + i64::from(first), totals[1] + i64::from(second)];
    }
    totals.map(|total| total as f64 / f64::from(ONE))
}

pub(crate) fn opinion<'a>(cells: &Cells, groups: impl Iterator<Item = Group<'a>>) -> Opinion {
    let mut margin = 0.0;
    let mut unfamiliar = 0.0;
    let mut whole = f64::MIN_POSITIVE;
    let mut count = 0.0;
    for Group { keys, scale } in groups {
        let [weights, novelty] = sums(cells, keys, |[weight, squares]| [weight, FAMILIAR / (FAMILIAR + squares)]);
        let scale = f64::from(scale);
        margin += scale * weights;
        unfamiliar += scale * scale * novelty;
        whole += scale * scale * keys.len() as f64;
        count += keys.len() as f64;
    }
    Opinion { margin, trust: count / (count + FEW_FEATURES) / (1.0 + CAUTION * unfamiliar / whole).sqrt() }
}

/// One message's share of the weights: each expert's gradient. The default is no share.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Fit {
    gradients: [f32; 2],
    /// The lesson's weight. A lighter one takes a smaller step even on a feature that is new.
    weight: f32,
    /// How many lessons the model had had when the share was set.
    lessons: u64,
}

impl Fit {
    pub fn is_none(&self) -> bool {
        self.gradients == [0.0; 2]
    }

    /// What is left at `lessons` of an expert's gradient and of its square.
    fn share(self, expert: Expert, lessons: u64) -> [f32; 2] {
        let age = lessons.max(HALF_LIFE).saturating_sub(self.lessons.max(HALF_LIFE));
        let gradient = self.gradients[expert as usize];
        let left = (-(age as f32) / HALF_LIFE as f32).exp2();
        [gradient * left, gradient * gradient * left / self.weight.max(f32::MIN_POSITIVE)]
    }
}

/// A change to the sums of each feature in a group.
#[derive(Clone, Copy)]
struct Step([f32; 2]);

impl Step {
    fn new([gradient, square]: [f32; 2], scale: f32) -> Self {
        Self([RATE * gradient * scale, square * scale * scale])
    }

    #[inline]
    fn taken_from(self, [weight, before]: [f32; 2]) -> [f32; 2] {
        let after = (before + self.0[1]).max(0.0);
        let weight = (weight * (before + SMOOTHING).sqrt() + self.0[0]) / (after + SMOOTHING).sqrt();
        // When a feature's only message is taken out, all that is left is rounding.
        if after > before * 1e-4 { [weight, after] } else { [0.0; 2] }
    }
}

/// Replaces a message's share with the one that it would get if it came now, for the first time.
///
/// So what a message holds depends on the other messages, and not on whether they came before it.
pub(crate) fn refit(
    cells: &mut Cells,
    changed: &mut Changed,
    example: &Example,
    label: Label,
    weight: f32,
    old: Fit,
    lessons: u64,
) -> Fit {
    let sign = label.sign();
    let cost = weight * COST[label as usize];
    prefetch(cells, example);
    let gradients = Expert::ALL.map(|expert| {
        let without = old.share(expert, lessons).map(|sum| -sum);
        let margin = example.groups(expert).map(|Group { keys, scale }| {
            let step = Step::new(without, scale);
            let [weights, _] = match without[1] {
                0.0 => sums(cells, keys, |[weight, _]| [weight, 0.0]),
                _ => sums(cells, keys, |cell| [step.taken_from(cell)[0], 0.0]),
            };
            weights as f32 * scale
        });
        let error = 1.0 / (1.0 + (sign * TRAINING_SCALE * margin.sum::<f32>()).exp());
        let new = if error < MIN_ERROR { 0.0 } else { sign * error * cost };
        let held = -without[0];
        if (new - held).abs() <= TOLERANCE * held.abs() { None } else { Some(new) }
    });
    if gradients == [None; 2] {
        return old;
    }
    let kept = |expert: Expert| gradients[expert as usize].unwrap_or(old.share(expert, lessons)[0]);
    let new = Fit { gradients: Expert::ALL.map(kept), weight, lessons };
    replace(cells, changed, example, [old, new]);
    new
}

pub(crate) fn unfit(cells: &mut Cells, changed: &mut Changed, example: &Example, old: Fit, lessons: u64) {
    replace(cells, changed, example, [old, Fit { lessons, ..Fit::default() }]);
}

fn replace(cells: &mut Cells, changed: &mut Changed, example: &Example, fits @ [_, new]: [Fit; 2]) {
    let geometry = cells.geometry;
    let mut buffer = [0; CHUNK];
    for expert in Expert::ALL {
        let [old, new] = fits.map(|fit| fit.share(expert, new.lessons));
        for Group { keys, scale } in example.groups(expert).filter(|_| old != new) {
            let step = Step::new([new[0] - old[0], new[1] - old[1]], scale);
            for keys in keys.chunks(CHUNK) {
                let fetched = fetch(cells, keys, &mut buffer);
                fetched.iter_mut().for_each(|cell| *cell = pack(step.taken_from(unpack(*cell))));
                let all = cells.all_mut();
                for (at, cell) in keys.iter().map(|key| geometry.weight(*key)).zip(fetched) {
                    all[at] = *cell;
                    changed.mark(at);
                }
            }
        }
    }
}

/// Halves the sums of this lesson's share of the weights.
pub(crate) fn fade(cells: &mut Cells, changed: &mut Changed, lessons: u64) {
    let Some(turn) = lessons.checked_sub(HALF_LIFE) else { return };
    let geometry = cells.geometry;
    let start = |turn: u64| turn * geometry.half_cells() as u64 / HALF_LIFE;
    for at in (start(turn % HALF_LIFE)..start(turn % HALF_LIFE + 1)).map(|number| geometry.nth_weight(number)) {
        let cell = &mut cells.all_mut()[at];
        if *cell != 0 {
            let [weight, squares] = unpack(*cell);
            let weight = weight / 2.0 * ((squares + SMOOTHING) / (squares / 2.0 + SMOOTHING)).sqrt();
            *cell = if weight.abs() < MIN_WEIGHT { 0 } else { pack([weight, squares / 2.0]) };
            changed.mark(at);
        }
    }
}
