//! What is made of the old filter's verdict: a lesson, and a comparison with Siftline's own.

use std::collections::BTreeMap;

use siftline_records::{Compared, Judgement, Label, OldVerdict, RecipientReason, Tokenized};

use crate::Classifier;

/// Until the model holds this weight of a label, it is offered every sure verdict with that label.
const GROWN: f64 = 2500.0;

impl Classifier {
    /// One for each domain that the message came to.
    pub(crate) fn comparisons(&self, mail: &Tokenized, judgement: &Judgement) -> Vec<Compared> {
        if self.old_filter.is_none() || judgement.authenticated {
            return Vec::new();
        }
        let readers = judgement.recipients.iter().filter(|one| one.reason != Some(RecipientReason::Trap));
        let by_domain: BTreeMap<_, _> = readers.filter_map(|one| Some((one.address.domain()?, one))).collect();
        let old = OldVerdict::among(&mail.screening.findings);
        let compared = by_domain.into_iter().map(|(domain, own)| Compared {
            id: mail.id.clone(),
            time: mail.time,
            domain,
            digest: mail.sample.digest,
            verdict: own.verdict,
            score: own.score,
            has_blocked_type: judgement.has_blocked_type(),
            old,
        });
        compared.collect()
    }

    /// The label that the old filter is to teach of this message, if any.
    pub(crate) fn old_filter_s_lesson(&self, mail: &Tokenized, is_sampled: bool) -> Option<Label> {
        let config = self.old_filter.as_ref().filter(|config| config.learn && mail.envelope.auth_user.is_none())?;
        let label = config.sure_label(OldVerdict::among(&mail.screening.findings)?)?;
        (is_sampled || self.replica.model.read().messages(label) < GROWN).then_some(label)
    }
}
