//! What the lists, and the checks before the classifier, do to a score.

use jiff::Timestamp;
use siftline_bus::Error;
use siftline_model::LogOdds;
use siftline_records::{
    Address, Claim, Effect, Finding, Label, OldVerdict, Reason, ReasonEffect, RecipientReason, Scope, Tokenized,
};

use crate::Classifier;

/// Below these log-odds, about one chance in a hundred, the classifier is sure of ham.
const SURE_OF_HAM: f64 = -4.6;

pub(crate) fn is_sure_of_ham(content: Option<LogOdds>) -> bool {
    content.is_some_and(|odds| odds.0 < SURE_OF_HAM)
}

/// The checks on one message.
#[derive(Clone, Copy)]
pub(crate) struct Checks<'a> {
    pub(crate) classifier: &'a Classifier,
    pub(crate) mail: &'a Tokenized,
    pub(crate) history: &'a [Finding],
    /// From recipients' own outgoing mail.
    pub(crate) ties: &'a [Finding],
    pub(crate) sure_of_ham: bool,
    pub(crate) now: Timestamp,
}

impl Checks<'_> {
    fn findings(&self) -> impl Iterator<Item = &Finding> {
        self.mail
            .screening
            .findings
            .iter()
            .chain(self.history)
            .chain(self.ties)
            .filter(|one| !(self.sure_of_ham && matches!(one.effect, Effect::Doubt(_))))
    }

    fn effects(&self, recipient: Option<&Address>) -> impl Iterator<Item = Effect> {
        self.findings()
            .filter(move |one| one.bears_on(recipient) && !self.classifier.observed.has(&one.name))
            .map(|one| one.effect)
    }

    fn reason(&self, reason: Reason) -> Reason {
        let observed = self.classifier.observed.has(&reason.name).then_some(ReasonEffect::Observe);
        Reason { effect: observed.or(reason.effect), ..reason }
    }

    pub(crate) fn reasons(&self) -> Vec<Reason> {
        let mut reasons = Vec::new();
        for Finding { name, detail, effect, .. } in self.findings() {
            let (points, effect) = match *effect {
                _ if name == OldVerdict::NAME => (None, Some(ReasonEffect::Observe)),
                Effect::Points(points) | Effect::Doubt(points) => (Some(points), None),
                Effect::Spam => (None, Some(ReasonEffect::Spam)),
                Effect::Refuse => (None, Some(ReasonEffect::Refuse)),
            };
            reasons.push(self.reason(Reason { points, effect, ..Reason::noted(name, detail) }));
        }
        // One check can find the same of many recipients.
        reasons.dedup();
        reasons
    }

    /// With no odds and no points, nothing is known.
    pub(crate) fn with_points(&self, odds: Option<LogOdds>, recipient: Option<&Address>) -> Option<LogOdds> {
        let points = self
            .effects(recipient)
            .map(|effect| if let Effect::Points(points) | Effect::Doubt(points) = effect { points } else { 0.0 });
        Some(points.sum::<f64>())
            .filter(|sum| *sum != 0.0)
            .map(|sum| LogOdds(odds.unwrap_or_default().0 + sum))
            .or(odds)
    }

    /// The label that overrides the score, if one does. A list's entry adds its reason.
    pub(crate) fn ruling(
        &self,
        recipient: Option<&Address>,
        reasons: &mut Vec<Reason>,
    ) -> Result<Option<(Label, Option<RecipientReason>)>, Error> {
        if self.effects(recipient).any(|effect| effect == Effect::Spam) {
            return Ok(Some((Label::Spam, None)));
        }
        if let Some(address) = recipient
            && self.classifier.lists.is_void(address, self.mail.time)?
        {
            let reason = Reason::noted("temporary-address", "it has expired, or is revoked");
            reasons.extend((!reasons.contains(&reason)).then_some(reason));
            return Ok(Some((Label::Spam, Some(RecipientReason::Blocked))));
        }
        let Tokenized { envelope, author, screening, .. } = self.mail;
        let claim = Claim {
            client: envelope.client_ip,
            addresses: [envelope.mail_from.as_ref(), author.as_ref()],
            forged: screening.forged,
            is_at_rcpt: false,
        };
        if let Some(listed) = self.classifier.lists.find(&claim, recipient, self.now)? {
            let (name, label, own) = match listed.allowed {
                true => ("allow-list", Label::Ham, RecipientReason::Allowed),
                false => ("block-list", Label::Spam, RecipientReason::Blocked),
            };
            let reason = self.reason(Reason::noted(
                name,
                match listed.scope {
                    _ if !listed.allowed && listed.names_recipient() => Reason::BLOCKED_RECIPIENT,
                    Scope::Site => "the site's",
                    Scope::Domain(_) => "a domain's",
                    Scope::User(_) => "a user's",
                },
            ));
            let applies = reason.effect.is_none();
            reasons.extend((!reasons.contains(&reason)).then_some(reason));
            if applies {
                return Ok(Some((label, Some(own))));
            }
        }
        Ok(self.effects(recipient).any(|effect| effect == Effect::Refuse).then_some((Label::Spam, None)))
    }
}
