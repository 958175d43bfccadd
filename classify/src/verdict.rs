//! From everything that is known of a message to a verdict for each of its recipients.

use jiff::Timestamp;
use siftline_bus::Error;
use siftline_model::{Likeness, LogOdds, Recognition, Score};
use siftline_records::{
    Judgement, Label, Reason, RecipientReason, RecipientVerdict, Scan, Status, Tokenized, Verdict, Version,
};

use crate::{Classifier, Replica};

/// A verdict, and what lies behind it.
pub struct Assessment {
    pub judgement: Judgement,
    /// None if the model is untrained.
    pub parts: Option<Score>,
    /// For a recipient with no model of their own.
    pub shared: LogOdds,
    pub campaign: Option<Recognition>,
    pub(crate) hits_trap: bool,
}

fn rounded(odds: LogOdds) -> f64 {
    (odds.probability() * 1e6).round() / 1e6
}

fn scored(name: &str, odds: LogOdds) -> Reason {
    Reason { name: name.into(), score: Some(rounded(odds)), detail: None }
}

fn noted(name: &str, detail: impl Into<String>) -> Reason {
    Reason { name: name.into(), score: None, detail: Some(detail.into()) }
}

impl Classifier {
    pub fn judge(&self, mail: &Tokenized, now: Timestamp) -> Result<Assessment, Error> {
        let (Replica { model, campaigns, .. }, envelope) = (&*self.replica, &mail.envelope);
        let (parts, revision) = {
            let model = model.read();
            (model.score(&mail.sample.features), model.revision())
        };
        let mut reasons = match parts {
            Some(Score { bayes, logreg }) => vec![scored("bayes", bayes), scored("logreg", logreg)],
            None => vec![noted("untrained", "the model has not yet learnt both ham and spam")],
        };
        let campaign = campaigns.read().recognise(&mail.sample.fingerprint, now);
        let confirmed = campaign.filter(|campaign| campaign.status == Status::Confirmed);
        reasons.extend(confirmed.map(|campaign| noted("campaign", campaign.id.to_string())));
        reasons.extend(
            campaign
                .filter(|one| one.copies >= self.bulk_from)
                .map(|one| noted("bulk", format!("{} copies", one.copies))),
        );
        let trapped = senders(mail).filter_map(|sender| campaigns.read().trapped(sender, now)).max();
        reasons.extend(trapped.map(|time| noted("trapped-sender", format!("wrote to a trap at {time:.0}"))));
        // A user could otherwise make any message spam by forwarding it to a trap, and a bounce only answers a forgery.
        let hits_trap = envelope.auth_user.is_none()
            && !envelope.bounce
            && envelope.recipients.iter().any(|address| self.automatic.traps.contains(address));
        reasons.extend(hits_trap.then(|| noted("trap", "it is addressed to a trap")));

        let mut shared = parts.map(Score::total);
        if confirmed.is_some() || hits_trap {
            shared = Some(shared.unwrap_or_default().settled(Label::Spam));
        }
        let recipients = self.recipients(mail, shared)?;
        let readers = || recipients.iter().filter(|one| one.reason != Some(RecipientReason::Trap));
        let agreed = readers().next().filter(|first| readers().all(|one| one.verdict == first.verdict));
        let (verdict, score) = agreed.map_or_else(|| self.decide(mail, shared), |first| (first.verdict, first.score));
        if readers().any(|one| one.reason == Some(RecipientReason::Personal)) {
            reasons.push(noted("personal", "it is like a message that a recipient reported"));
        }
        match &mail.scan {
            Scan::Off | Scan::Clean => {}
            Scan::Infected(signature) => reasons.insert(0, noted("virus", signature)),
            Scan::Unscanned(cause) => reasons.insert(0, noted("unscanned", cause)),
        }
        let judgement = Judgement {
            version: Version,
            id: mail.id.clone(),
            time: mail.time,
            verdict,
            score,
            reasons,
            recipients,
            client_ip: envelope.client_ip,
            authenticated: envelope.auth_user.is_some(),
            model: revision,
        };
        Ok(Assessment { judgement, parts, shared: shared.unwrap_or_default(), campaign, hits_trap })
    }

    /// With no odds, nothing is known.
    fn decide(&self, mail: &Tokenized, odds: Option<LogOdds>) -> (Verdict, f64) {
        let score = rounded(odds.unwrap_or_default());
        let verdict = match (&mail.scan, odds.map_or(Verdict::Unsure, |_| self.config.verdict(score))) {
            (Scan::Infected(_), _) => Verdict::Virus,
            (Scan::Unscanned(_), Verdict::Ok) => Verdict::Unsure,
            (_, by_score) => by_score,
        };
        (verdict, score)
    }

    fn recipients(&self, mail: &Tokenized, shared: Option<LogOdds>) -> Result<Vec<RecipientVerdict>, Error> {
        let (mut likeness, mut verdicts) = (None, Vec::new());
        for address in &mail.envelope.recipients {
            let own = match self.automatic.traps.contains(address) {
                true => Some((shared.unwrap_or_default().settled(Label::Spam), RecipientReason::Trap)),
                false => self.config.personal.then(|| self.replica.personal(address)).transpose()?.flatten().and_then(
                    |model| {
                        let likeness = likeness.get_or_insert_with(|| Likeness::of(&mail.sample));
                        Some((model.adjust(shared.unwrap_or_default(), likeness)?, RecipientReason::Personal))
                    },
                ),
            };
            let (verdict, score) = self.decide(mail, own.map(|(odds, _)| odds).or(shared));
            verdicts.push(RecipientVerdict {
                address: address.clone(),
                verdict,
                score,
                reason: own.map(|(_, reason)| reason),
            });
        }
        Ok(verdicts)
    }
}

/// The client's IP address and the envelope sender.
pub(crate) fn senders(mail: &Tokenized) -> impl Iterator<Item = &dyn std::fmt::Display> {
    let (ip, address) = (mail.envelope.client_ip.as_ref(), mail.envelope.mail_from.as_ref());
    ip.map(|ip| ip as _).into_iter().chain(address.map(|address| address as _))
}
