//! What becomes of one recipient's copy of a message, and the fields that tell of it.

use std::collections::HashMap;
use std::sync::Arc;

use siftline_header::{Header, NewField};
use siftline_records::{
    Address, Fate, Judgement, Preference, Reason, ReasonEffect, RecipientReason, RecipientVerdict, Verdict,
};
use siftline_smtp::plain;

use super::actions::{Action, Actions, Case, VIRUS_POINTS};
use super::fields::Summary;
use super::marking::OwnFields;

const MAX_DETAIL_CHARS: usize = 60;
/// In a header. The verdict has them all.
const MAX_REASONS: usize = 50;

/// By recipient.
pub(crate) type Preferences = HashMap<Address, Preference>;

/// What is to become of one recipient's copy.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Disposition {
    pub(crate) verdict: Verdict,
    pub(crate) action: Action,
    /// What takes the place of a refusal that cannot be made.
    next_lower: Action,
    /// Whether it is only to get the `X-Siftline-*` fields, whatever it is.
    pub(crate) is_shadow: bool,
    /// Whether it has a virus, or a blocked type of file.
    pub(crate) is_dangerous: bool,
    /// Whether it is outgoing mail on its way to another site.
    pub(crate) is_leaving: bool,
    /// On SpamAssassin's scale, to one decimal place.
    pub(crate) points: f64,
    /// The points from which this recipient's mail is marked.
    pub(crate) required: f64,
    pub(crate) fields: Vec<NewField>,
    pub(crate) tag: Option<String>,
    /// The reasons, named as rules are.
    pub(crate) symbols: Vec<(String, String)>,
    pub(crate) own_fields: Arc<OwnFields>,
}

impl Disposition {
    /// What it comes to once the message is accepted, and cannot be refused.
    pub(crate) fn accepted(self) -> Self {
        let action = match self.action {
            Action::Refuse if self.is_dangerous => Action::Quarantine,
            Action::Refuse => self.next_lower,
            Action::Challenge => Action::Pass,
            action => action,
        };
        Self { action, ..self }
    }

    /// Another site is not told the verdict, which would show a spammer what passes, and count against good mail there.
    pub(crate) fn leave_site(&mut self) {
        self.is_leaving = true;
        self.tag = None;
        self.fields.retain(|(name, _)| name == "X-Siftline-Id" || name == "DKIM-Signature");
    }

    /// What it comes to at a door that only advises the mail server.
    fn advised(self) -> Self {
        let action = match self.action {
            Action::Quarantine if self.is_dangerous => Action::Refuse,
            Action::Quarantine => Action::Mark,
            Action::Hold | Action::Challenge => Action::Pass,
            action => action,
        };
        Self { action, ..self }
    }

    /// Clients compare the points with the threshold themselves, so they must be on the side that the action is.
    pub(crate) fn advised_points(&self) -> f64 {
        match self.action {
            Action::Pass => self.points.min(self.required - 0.1),
            // Such a client can keep it from the mailbox only by refusing it.
            _ if self.is_dangerous => VIRUS_POINTS,
            _ => self.points.max(self.required),
        }
    }

    /// In Rspamd's words. Haraka and OpenSMTPD deliver what they are told to discard.
    pub(crate) fn rspamd_action(&self) -> &'static str {
        match self.action {
            Action::Pass | Action::Hold | Action::Challenge => "no action",
            Action::Mark if self.tag.is_some() => "rewrite subject",
            Action::Mark => "add header",
            Action::Discard if !self.is_dangerous => "discard",
            Action::Refuse | Action::Quarantine | Action::Discard => "reject",
        }
    }

    /// What becomes of the copy if its action is carried out.
    pub(crate) fn fate(&self) -> Fate {
        match self.action {
            Action::Pass => Fate::Delivered,
            Action::Mark => Fate::Marked,
            Action::Hold | Action::Challenge | Action::Quarantine => Fate::Held,
            Action::Refuse => Fate::Refused,
            Action::Discard => Fate::Discarded,
        }
    }

    pub(crate) fn is_held(&self) -> bool {
        matches!(self.action, Action::Hold | Action::Challenge | Action::Quarantine)
    }

    /// What replaces everything before the header's end.
    pub(crate) fn header(&self, header: &Header) -> Vec<u8> {
        self.own_fields.marked(header, &self.fields, self.tag.as_deref())
    }
}

/// The reasons as a header lists them, and as the names and values of symbols.
fn listed<'a>(all: impl Iterator<Item = &'a Reason>) -> (Vec<String>, Vec<(String, String)>) {
    let mut reasons = Vec::new();
    let mut symbols = Vec::new();
    for Reason { name, score, detail, points, effect } in all.take(MAX_REASONS) {
        let value = score.map_or_else(
            || plain(detail.as_deref().unwrap_or_default(), MAX_DETAIL_CHARS),
            |score| format!("{score:.6}"),
        );
        let value = match (effect, points) {
            (Some(ReasonEffect::Observe), _) => format!("observed: {value}"),
            (_, Some(points)) => format!("{points:+.1}: {value}"),
            _ => value,
        };
        reasons.push(format!("{name} ({})", value.replace(['(', ')', '\\'], " ")));
        symbols.push((format!("SIFTLINE_{}", name.to_ascii_uppercase().replace('-', "_")), value));
    }
    (reasons, symbols)
}

impl Actions {
    /// The mildest of the live recipients' dispositions, for a door that has one piece of advice for them all.
    pub(crate) fn common_disposition(&self, preferences: &Preferences, judgement: &Judgement) -> Disposition {
        // A user with no domain has a model, but no lists or preferences. Those are found by the header's recipients.
        let readers = match &judgement.recipients[..] {
            [user, others @ ..]
                if !user.address.as_str().contains('@') && !user.address.is_role() && !others.is_empty() =>
            {
                if user.reason == Some(RecipientReason::Personal) { std::slice::from_ref(user) } else { others }
            }
            all => all,
        };
        let own =
            readers.iter().map(|one| self.disposition(preferences, judgement, Some(&one.address), false).advised());
        own.min_by(|a, b| (a.is_shadow, a.action).cmp(&(b.is_shadow, b.action)).then(a.points.total_cmp(&b.points)))
            .unwrap_or_else(|| self.disposition(preferences, judgement, None, false).advised())
    }

    /// `claims_role` is for mail that says it was sent to postmaster or abuse. Its sender can say so, so it spares only spam.
    pub(crate) fn disposition(
        &self,
        preferences: &Preferences,
        judgement: &Judgement,
        recipient: Option<&Address>,
        claims_role: bool,
    ) -> Disposition {
        let own = judgement.recipients.iter().find(|one| Some(&one.address) == recipient);
        let (verdict, score, reason) = own.map_or(
            (judgement.verdict, judgement.score, None),
            |&RecipientVerdict { verdict, score, reason, .. }| (verdict, score, reason),
        );
        let rules = self.rules(recipient.and_then(Address::domain).as_ref(), judgement.authenticated);
        let preference = recipient.and_then(|address| preferences.get(address).cloned()).unwrap_or_default();
        let has_effect = |effect| judgement.reasons.iter().any(|one| one.effect == Some(effect));
        let is_blocked = judgement.has_blocked_type();
        let points = self.points(verdict, score);
        let is_ruled_spam = has_effect(ReasonEffect::Spam) || reason == Some(RecipientReason::Blocked);
        let decision = rules.decide(&Case { verdict, points, is_blocked, is_ruled_spam }, preference);
        let action = match verdict {
            _ if reason == Some(RecipientReason::Trap) => Action::Discard,
            Verdict::Spam if has_effect(ReasonEffect::Refuse) => Action::Refuse,
            _ => decision.action,
        };
        let is_role = recipient.is_some_and(Address::is_role);
        let is_spared = verdict != Verdict::Virus && !is_blocked && (is_role || claims_role);
        // With no model, or no verdict at all, every message would be held.
        let is_blind = judgement.model == 0 || judgement.reasons.iter().any(|one| one.name == "untrained");
        let action = match action {
            Action::Hold | Action::Challenge | Action::Quarantine
                if verdict == Verdict::Unsure && (is_blind || is_spared) =>
            {
                Action::Pass
            }
            // No person would see the link in a bounce's refusal, and a user who signed in is known.
            Action::Challenge if judgement.sender.is_none() || judgement.authenticated => Action::Pass,
            _ if is_spared => action.min(Action::Mark),
            // Abuse is reported with samples, which the postmaster can then release.
            _ if is_role && verdict != Verdict::Virus => action.min(Action::Quarantine),
            _ => action,
        };
        let (reasons, symbols) = listed(judgement.reasons_for(own));
        let is_shadow = self.is_shadow(recipient, judgement.sender.as_ref().filter(|_| judgement.authenticated));
        let is_marked = !is_shadow && !matches!(action, Action::Pass | Action::Hold | Action::Challenge);
        let tests = symbols.iter().map(|(name, _)| &**name).collect();
        let required = decision.required;
        let mut fields = match is_shadow {
            true => vec![("X-Siftline-Shadow".into(), action.name().into())],
            false => self.headers.fields(&Summary { is_marked, verdict: verdict.name(), points, required, tests }),
        };
        fields.extend([
            ("X-Siftline-Id".into(), judgement.id.to_string()),
            ("X-Siftline-Verdict".into(), verdict.to_string()),
            ("X-Siftline-Score".into(), format!("{score:.6}")),
            // Last, since a message that starts with a blank would add to whichever field is before it.
            ("X-Siftline-Reasons".into(), reasons.join(",\n\t")),
        ]);
        Disposition {
            verdict,
            action: if is_shadow { Action::Pass } else { action },
            next_lower: decision.next_lower,
            is_shadow,
            is_leaving: false,
            is_dangerous: !is_shadow && (verdict == Verdict::Virus || is_blocked && action > Action::Mark),
            points,
            required,
            fields,
            tag: Some(rules.subject_tag().trim()).filter(|tag| is_marked && !tag.is_empty()).map(str::to_owned),
            symbols,
            own_fields: if is_shadow { Arc::default() } else { self.own_fields.clone() },
        }
    }
}
