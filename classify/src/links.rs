//! Puts a verdict off while the message's listener looks its links up, so that slow DNS never holds up a partition.
//!
//! The classifier keeps nothing meanwhile. The listener is given all that the verdict still needs, and sends that back.

use jiff::Timestamp;
use siftline_model::{LogOdds, Score};
use siftline_records::{Features, Scored, Tokenized, Verdict};

use crate::checks::is_sure_of_ham;
use crate::verdict::Reading;
use crate::{Assessment, Classifier};

pub(crate) fn are_worth_looking_up(mail: &Tokenized, assessment: &Assessment, now: Timestamp) -> bool {
    !mail.screening.links.is_empty()
        && mail.screening.links_until > Some(now)
        && assessment.judgement.verdict != Verdict::Virus
        && !is_sure_of_ham(assessment.parts.map(Score::total))
}

impl Classifier {
    pub(crate) fn put_off(&self, mut mail: Box<Tokenized>, assessment: &Assessment) -> Scored {
        let is_whole = assessment.is_personal || self.teaches_tokens(&mail, assessment);
        if !is_whole {
            mail.sample.features = Features { origin: mail.sample.features.origin.take(), ..Features::default() };
        }
        let parts = assessment.parts.map(|Score { bayes, logreg, by_expert: [header, body], .. }| {
            [bayes, logreg, header, body].map(|odds| odds.0)
        });
        Scored { mail, is_whole, parts, revision: assessment.judgement.model }
    }
}

pub(crate) fn resume(Scored { mail, is_whole, parts, revision }: Scored) -> (Box<Tokenized>, Reading) {
    let parts = parts.map(|parts| {
        let [bayes, logreg, header, body] = parts.map(LogOdds);
        Score { bayes, logreg, by_expert: [header, body], ..Score::default() }
    });
    (mail, Reading { parts, revision, is_whole })
}
