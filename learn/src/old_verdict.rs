//! What a verdict of the old filter's weighs.
//!
//! A filter's "spam" is nearly always right, but its "ham" has all the spam that it has missed in it. So ham weighs less,
//! and far less where the model speaks against it. It still weighs something there: otherwise a newsletter that looks like
//! spam would never be learnt, however often it came.

use siftline_model::Model;
use siftline_records::{Features, Label};

/// Just under a report that is wholly believed.
const SPAM: f32 = 15.0 / 64.0;
const HAM: f32 = 1.0 / 8.0;
const DOUBTED_HAM: f32 = HAM / 16.0;
/// The log-odds of spam above which ham is doubted.
const DOUBT_FROM: f64 = 2.0;
/// With less than this weight of either label, the model has no opinion.
const LEAST_LEARNT: f64 = 2.0;

pub(crate) fn weight(model: &Model, features: &Features, label: Label) -> f32 {
    let has_opinion = || model.messages(Label::Ham).min(model.messages(Label::Spam)) >= LEAST_LEARNT;
    match label {
        Label::Spam => SPAM,
        Label::Ham if has_opinion() && model.score(features).is_some_and(|score| score.total().0 > DOUBT_FROM) => {
            DOUBTED_HAM
        }
        Label::Ham => HAM,
    }
}
