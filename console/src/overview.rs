//! What the filter has lately made of incoming mail, worked out from a sample of the verdicts.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use siftline_records::{Judgement, Reason, ReasonEffect, Verdict};

use crate::reasons::tipping_check;
use crate::{Console, Fault, Index};

const MAX_SAMPLE: usize = 10_000;
/// What has stopped a message where no check has.
const CLASSIFIER: &str = "the classifier";

/// Each figure counts a message once for each recipient.
#[derive(Default)]
pub(crate) struct Overview {
    pub(crate) messages: usize,
    pub(crate) is_sample: bool,
    pub(crate) copies: u64,
    /// By whole points, rounded down.
    pub(crate) spread: BTreeMap<i64, u64>,
    pub(crate) reasons: HashMap<String, u64>,
    /// Of spam and viruses, by what decided each.
    pub(crate) stops: HashMap<String, u64>,
}

fn name(reason: &Reason) -> String {
    let is_observed = reason.effect == Some(ReasonEffect::Observe);
    if is_observed { format!("{} (observed)", reason.name) } else { reason.name.clone() }
}

impl Overview {
    pub(crate) fn read(console: &Console, index: &Index) -> Result<Self, Fault> {
        let (verdicts, is_sample) = index.some_verdicts(MAX_SAMPLE)?;
        let mut overview = Self { is_sample, ..Self::default() };
        for mail in verdicts.iter().filter(|mail| console.pipeline.is_incoming(mail)) {
            overview.messages += 1;
            mail.recipients.iter().for_each(|own| overview.add(console, &mail.only_for(own)));
        }
        Ok(overview)
    }

    fn add(&mut self, console: &Console, copy: &Judgement) {
        self.copies += 1;
        // These have no score of their own.
        if copy.verdict != Verdict::Virus && !copy.is_refused_unread() {
            *self.spread.entry(console.pipeline.points(copy.verdict, copy.score).floor() as i64).or_default() += 1;
        }
        // Every message has the detectors' scores.
        for name in BTreeSet::from_iter(copy.reasons.iter().filter(|reason| reason.score.is_none()).map(name)) {
            *self.reasons.entry(name).or_default() += 1;
        }
        if copy.verdict.is_bad() {
            let deciding = copy.deciding_reason().or_else(|| tipping_check(copy, console.pipeline.spam_from()));
            *self.stops.entry(deciding.map_or(CLASSIFIER.into(), name)).or_default() += 1;
        }
    }
}
