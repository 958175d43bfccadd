//! From everything that is known of a message to a verdict for each of its recipients.

use jiff::Timestamp;
use siftline_bus::Error;
use siftline_model::{Likeness, LogOdds, Personal, Recognition, Score};
use siftline_records::{
    Address, Finding, Judgement, Label, Reason, RecipientReason, RecipientVerdict, Scan, Status, Strictness, Tokenized,
    Verdict, Version,
};

use crate::Classifier;
use crate::checks::{Checks, is_sure_of_ham};

/// A verdict, and what lies behind it.
pub struct Assessment {
    pub judgement: Judgement,
    /// None if the model is untrained.
    pub parts: Option<Score>,
    /// For a recipient with no model of their own.
    pub shared: LogOdds,
    pub campaign: Option<Recognition>,
    pub(crate) hits_trap: bool,
    /// Whether the message was compared with those that a recipient has reported.
    pub(crate) is_personal: bool,
}

/// What the shared model makes of a message.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    /// None if the model is untrained.
    pub(crate) parts: Option<Score>,
    pub(crate) revision: u64,
    /// Whether the message still has its tokens.
    pub(crate) is_whole: bool,
}

fn rounded(odds: LogOdds) -> f64 {
    (odds.probability() * 1e6).round() / 1e6
}

fn scored(name: &str, odds: LogOdds) -> Reason {
    Reason { name: name.into(), score: Some(rounded(odds)), ..Reason::default() }
}

impl Classifier {
    pub fn judge(&self, mail: &Tokenized, now: Timestamp) -> Result<Assessment, Error> {
        self.assess(mail, self.read(mail), now)
    }

    pub(crate) fn read(&self, mail: &Tokenized) -> Reading {
        let model = self.replica.model.read();
        Reading { parts: model.score(&mail.sample.features), revision: model.revision(), is_whole: true }
    }

    pub(crate) fn assess(&self, mail: &Tokenized, reading: Reading, now: Timestamp) -> Result<Assessment, Error> {
        let Reading { parts, revision, is_whole } = reading;
        let campaigns = &self.replica.campaigns;
        let envelope = &mail.envelope;
        let mut reasons = match parts {
            Some(Score { bayes, logreg, .. }) => vec![scored("bayes", bayes), scored("logreg", logreg)],
            None => vec![Reason::noted("untrained", "the model has not yet learnt both ham and spam")],
        };
        let campaign = campaigns.read().recognise(&mail.sample.fingerprint, now);
        let confirmed = campaign.filter(|campaign| campaign.status == Status::Confirmed);
        reasons.extend(confirmed.map(|campaign| Reason::noted("campaign", campaign.id.to_string())));
        reasons.extend(
            campaign
                .filter(|one| one.copies >= self.bulk_from)
                .map(|one| Reason::noted("bulk", format!("{} copies", one.copies))),
        );
        let trapped = senders(mail).filter_map(|sender| campaigns.read().trapped(sender, now)).max();
        reasons.extend(trapped.map(|time| Reason::noted("trapped-sender", format!("wrote to a trap at {time:.0}"))));
        // A user could otherwise make any message spam by forwarding it to a trap, and a bounce only answers a forgery.
        let hits_trap = envelope.auth_user.is_none()
            && !envelope.bounce
            && envelope.recipients.iter().any(|address| self.automatic.traps.contains(address));
        reasons.extend(hits_trap.then(|| Reason::noted("trap", "it is addressed to a trap")));

        let content = parts.map(Score::total);
        let history = self.history_findings(mail, content);
        let checks =
            Checks { classifier: self, mail, history: &history, ties: &[], sure_of_ham: is_sure_of_ham(content), now };
        let is_known_spam = confirmed.is_some() || hits_trap;
        let mut scorer = Scorer { checks, content, is_known_spam, likeness: None, rulings: Vec::new() };
        let mut recipients = Vec::new();
        let mut all_ties = Vec::new();
        for address in &envelope.recipients {
            let has_own = self.config.personal && !self.automatic.traps.contains(address);
            let own = has_own.then(|| self.replica.personal(address)).transpose()?.flatten();
            let ties =
                own.as_ref().filter(|_| content.is_some()).map(|own| self.own_ties(mail, address, own, &history));
            let mut ties = ties.unwrap_or_default();
            let (odds, reason) = scorer.odds(Some(address), own.as_ref().filter(|_| is_whole), &ties)?;
            let (verdict, score) = self.decide(mail, odds);
            recipients.push(RecipientVerdict { address: address.clone(), verdict, score, reason });
            ties.retain(|tie| !all_ties.contains(tie));
            all_ties.extend(ties);
        }
        let shared = scorer.odds(None, None, &[])?.0;
        reasons.extend(Checks { ties: &all_ties, ..checks }.reasons());
        reasons.extend(scorer.rulings);
        let is_personal = scorer.likeness.is_some();
        let readers = || recipients.iter().filter(|one| one.reason != Some(RecipientReason::Trap));
        let agreed = readers().next().filter(|first| readers().all(|one| one.verdict == first.verdict));
        let (verdict, score) = agreed.map_or_else(|| self.decide(mail, shared), |first| (first.verdict, first.score));
        if readers().any(|one| one.reason == Some(RecipientReason::Personal)) {
            reasons.push(Reason::noted("personal", "it is like a message that a recipient reported"));
        }
        match &mail.scan {
            Scan::Off | Scan::Clean => {}
            Scan::Infected(signature) => reasons.insert(0, Reason::noted("virus", signature)),
            Scan::Unscanned(cause) => reasons.insert(0, Reason::noted("unscanned", cause)),
        }
        let judgement = Judgement {
            version: Version,
            id: mail.id.clone(),
            time: mail.time,
            verdict,
            score,
            reasons,
            recipients,
            sender: envelope.mail_from.clone(),
            client_ip: envelope.client_ip,
            authenticated: envelope.auth_user.is_some(),
            model: revision,
        };
        Ok(Assessment { judgement, parts, shared: shared.unwrap_or_default(), campaign, hits_trap, is_personal })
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
}

struct Scorer<'a> {
    checks: Checks<'a>,
    content: Option<LogOdds>,
    /// By its campaign, or by a trap.
    is_known_spam: bool,
    likeness: Option<Likeness>,
    /// The reasons that the lists have given.
    rulings: Vec<Reason>,
}

impl Scorer<'_> {
    /// With no recipient, they are the odds for one who has no lists or model of their own.
    fn odds(
        &mut self,
        recipient: Option<&Address>,
        model: Option<&Personal>,
        ties: &[Finding],
    ) -> Result<(Option<LogOdds>, Option<RecipientReason>), Error> {
        let checks = Checks { ties, ..self.checks };
        let Checks { classifier, mail, .. } = checks;
        let mut odds = checks.with_points(self.content, recipient);
        let strictness =
            recipient.map(|user| classifier.lists.preference(user)).transpose()?.and_then(|own| own.strictness);
        odds = odds.map(|odds| LogOdds(odds.0 + strictness.map_or(0.0, Strictness::points)));
        if self.is_known_spam {
            odds = Some(odds.unwrap_or_default().settled(Label::Spam));
        }
        let trap = recipient
            .filter(|address| classifier.automatic.traps.contains(address))
            .map(|_| (Label::Spam, Some(RecipientReason::Trap)));
        let ruling = if trap.is_some() { trap } else { checks.ruling(recipient, &mut self.rulings)? };
        if let Some((label, reason)) = ruling {
            return Ok((Some(odds.unwrap_or_default().settled(label)), reason));
        }
        let own = model.and_then(|model| {
            model.adjust(odds.unwrap_or_default(), self.likeness.get_or_insert_with(|| Likeness::of(&mail.sample)))
        });
        Ok((own.or(odds), own.map(|_| RecipientReason::Personal)))
    }
}

/// The client's IP address and the envelope sender.
pub(crate) fn senders(mail: &Tokenized) -> impl Iterator<Item = &dyn std::fmt::Display> {
    let ip = mail.envelope.client_ip.as_ref();
    let address = mail.envelope.mail_from.as_ref();
    ip.map(|ip| ip as _).into_iter().chain(address.map(|address| address as _))
}
