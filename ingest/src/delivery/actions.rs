//! The `[actions]` section, and the fields that tell of a verdict.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_lists::Lists;
use siftline_records::{
    Address, Choice, Domain, Judgement, Reason, ReasonEffect, RecipientReason, RecipientVerdict, Verdict,
};
use siftline_smtp::plain;

use super::fields::{Headers, Summary};
use super::header::{Field, Header, OwnFields};

/// What SpamAssassin calls spam from, and so what existing rules expect.
pub(crate) const REQUIRED_POINTS: f64 = 5.0;
const VIRUS_POINTS: f64 = 1000.0;
/// Beyond these log-odds the points grow faster. Certain spam then passes 15, from which many sites refuse mail.
const NEARLY_CERTAIN: f64 = 10.0;
const MAX_DETAIL_CHARS: usize = 60;
/// In a header. The verdict has them all.
const MAX_REASONS: usize = 50;

/// From the mildest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Action {
    Pass,
    Mark,
    /// For a while, and then judge it again.
    Hold,
    /// Hold it, and refuse it with a link that passes it.
    Challenge,
    Quarantine,
    Refuse,
    Discard,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Overrides {
    ok: Option<Action>,
    unsure: Option<Action>,
    spam: Option<Action>,
    virus: Option<Action>,
    blocked: Option<Action>,
    subject_tag: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Actions {
    ok: Action,
    unsure: Action,
    spam: Action,
    virus: Action,
    blocked: Action,
    #[serde(with = "humantime_serde")]
    pub(crate) hold_for: Duration,
    subject_tag: String,
    domains: BTreeMap<Domain, Overrides>,
    /// The score from which mail is spam, which is another section's.
    #[serde(skip)]
    pub spam_from: f64,
    /// So is where the console's links lead.
    #[serde(skip)]
    pub console: String,
    /// And so are these.
    #[serde(skip)]
    pub headers: Headers,
    #[serde(skip)]
    pub(crate) own_fields: Arc<OwnFields>,
}

impl Default for Actions {
    fn default() -> Self {
        Self {
            ok: Action::Pass,
            unsure: Action::Pass,
            spam: Action::Mark,
            virus: Action::Refuse,
            blocked: Action::Quarantine,
            hold_for: Duration::from_secs(600),
            console: Default::default(),
            headers: Headers::default(),
            own_fields: Arc::default(),
            subject_tag: Default::default(),
            domains: Default::default(),
            spam_from: Default::default(),
        }
    }
}

/// What is to become of one recipient's copy.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Disposition {
    pub(crate) verdict: Verdict,
    pub(crate) action: Action,
    /// Whether it has a virus, or a blocked type of file.
    pub(crate) is_dangerous: bool,
    /// On SpamAssassin's scale, to one decimal place.
    pub(crate) points: f64,
    pub(crate) fields: Vec<Field>,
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
            Action::Refuse => Action::Mark,
            Action::Challenge => Action::Pass,
            action => action,
        };
        Self { action, ..self }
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

    pub(crate) fn is_held(&self) -> bool {
        matches!(self.action, Action::Hold | Action::Challenge | Action::Quarantine)
    }

    /// What replaces everything before the header's end.
    pub(crate) fn header(&self, header: &Header) -> Vec<u8> {
        header.marked(&self.fields, self.tag.as_deref(), &self.own_fields)
    }
}

impl Actions {
    /// What is done with spam by default, in words.
    pub fn describe_spam(&self) -> &'static str {
        match self.spam {
            Action::Pass | Action::Hold | Action::Challenge => "delivered",
            Action::Quarantine => "held, where you can release it",
            Action::Mark => "delivered, marked with X-Spam-Flag: YES",
            Action::Refuse => "refused, or else marked with X-Spam-Flag: YES",
            Action::Discard => "discarded",
        }
    }

    /// The same for mail with a blocked type of file.
    pub fn describe_blocked(&self) -> &'static str {
        match self.blocked {
            Action::Pass | Action::Hold | Action::Challenge => "is delivered",
            Action::Mark => "is delivered, marked as spam",
            Action::Quarantine => "is held, and you are sent a notice",
            Action::Refuse => "is refused, or else it is held and you are sent a notice",
            Action::Discard => "is discarded",
        }
    }

    /// What a domain's users get who have made no choice. None if it is not one that they could make.
    pub fn choice(&self, domain: Option<&Domain>) -> Option<Choice> {
        match domain.and_then(|domain| self.domains.get(domain)?.spam).unwrap_or(self.spam) {
            Action::Mark => Some(Choice::Mark),
            Action::Quarantine => Some(Choice::Quarantine),
            Action::Discard => Some(Choice::Discard),
            _ => None,
        }
    }

    /// The site's action, and each domain's.
    fn every(&self, site: Action, own: fn(&Overrides) -> Option<Action>) -> impl Iterator<Item = Action> {
        self.domains.values().filter_map(own).chain([site])
    }

    pub fn challenges(&self) -> bool {
        self.every(self.unsure, |own| own.unsure).any(|action| action == Action::Challenge)
    }

    pub fn validate(&self) -> Result<(), String> {
        if self.every(self.virus, |own| own.virus).any(|action| action < Action::Quarantine) {
            return Err("actions.virus must be \"quarantine\", \"refuse\" or \"discard\": an infected message never reaches a mailbox".into());
        }
        let mut sure = self
            .every(self.ok, |own| own.ok)
            .chain(self.every(self.spam, |own| own.spam))
            .chain(self.every(self.blocked, |own| own.blocked));
        if sure.any(|action| matches!(action, Action::Hold | Action::Challenge)) {
            return Err("only actions.unsure can be \"hold\" or \"challenge\"".into());
        }
        if !(1..=86_400).contains(&self.hold_for.as_secs()) {
            return Err("actions.hold_for must be from 1 second to 1 day".into());
        }
        let mut tags = self.domains.values().filter_map(|own| own.subject_tag.as_ref()).chain([&self.subject_tag]);
        match tags.all(|tag| tag.chars().count() <= 40 && !tag.contains(char::is_control)) {
            true => Ok(()),
            false => Err("actions.subject_tag may have up to 40 characters, on one line".into()),
        }
    }

    fn points(&self, verdict: Verdict, score: f64) -> f64 {
        let log_odds = |score: f64| (score.clamp(1e-6, 1.0 - 1e-6) / (1.0 - score).max(1e-6)).ln();
        let certainty = 2.5 * (log_odds(score) - NEARLY_CERTAIN).max(0.0);
        let points =
            (10.0 * (REQUIRED_POINTS + log_odds(score) + certainty - log_odds(self.spam_from))).round() / 10.0 + 0.0;
        match verdict {
            Verdict::Virus => VIRUS_POINTS,
            Verdict::Spam => points.max(REQUIRED_POINTS),
            Verdict::Ok | Verdict::Unsure => points.min(REQUIRED_POINTS - 0.1),
        }
    }

    /// The mildest of the recipients' dispositions, for a door that has one piece of advice for them all.
    pub(crate) fn common_disposition(&self, lists: &Lists, judgement: &Judgement) -> Disposition {
        // A user with no domain has a model, but no lists or preferences. Those are found by the header's recipients.
        let readers = match &judgement.recipients[..] {
            [user, others @ ..]
                if !user.address.as_str().contains('@') && !user.address.is_role() && !others.is_empty() =>
            {
                if user.reason == Some(RecipientReason::Personal) { std::slice::from_ref(user) } else { others }
            }
            all => all,
        };
        let own = readers.iter().map(|one| self.disposition(lists, judgement, Some(&one.address), false).advised());
        own.min_by(|a, b| a.action.cmp(&b.action).then(a.points.total_cmp(&b.points)))
            .unwrap_or_else(|| self.disposition(lists, judgement, None, false).advised())
    }

    /// `claims_role` is for mail that says it was sent to postmaster or abuse. Its sender can say so, so it spares only spam.
    pub(crate) fn disposition(
        &self,
        lists: &Lists,
        judgement: &Judgement,
        recipient: Option<&Address>,
        claims_role: bool,
    ) -> Disposition {
        let own = judgement.recipients.iter().find(|one| Some(&one.address) == recipient);
        let (verdict, score, reason) = own.map_or(
            (judgement.verdict, judgement.score, None),
            |&RecipientVerdict { verdict, score, reason, .. }| (verdict, score, reason),
        );
        let none = Overrides::default();
        let domain = recipient
            .filter(|_| !self.domains.is_empty())
            .and_then(|address| self.domains.get(&address.domain()?))
            .unwrap_or(&none);
        let is_blocked = judgement.has_blocked_type();
        let chosen = || match lists.preference(recipient?).spam? {
            Choice::Mark => Some(Action::Mark),
            Choice::Quarantine => Some(Action::Quarantine),
            Choice::Discard => Some(Action::Discard),
        };
        let action = match verdict {
            _ if reason == Some(RecipientReason::Trap) => Action::Discard,
            Verdict::Ok => domain.ok.unwrap_or(self.ok),
            Verdict::Unsure => domain.unsure.unwrap_or(self.unsure),
            Verdict::Spam if judgement.reasons.iter().any(|one| one.effect == Some(ReasonEffect::Refuse)) => {
                Action::Refuse
            }
            Verdict::Spam if is_blocked => domain.blocked.unwrap_or(self.blocked),
            Verdict::Spam => chosen().or(domain.spam).unwrap_or(self.spam),
            Verdict::Virus => domain.virus.unwrap_or(self.virus),
        };
        let is_spared =
            verdict != Verdict::Virus && (recipient.is_some_and(Address::is_role) || claims_role && !is_blocked);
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
            _ => action,
        };
        let mut reasons = Vec::new();
        let mut symbols = Vec::new();
        for Reason { name, score, detail, points, effect } in judgement.reasons_for(own).take(MAX_REASONS) {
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
        let points = self.points(verdict, score);
        let flagged = !matches!(action, Action::Pass | Action::Hold | Action::Challenge);
        let tests = symbols.iter().map(|(name, _)| &**name).collect();
        let summary = Summary { is_marked: flagged, verdict: verdict.name(), points, required: REQUIRED_POINTS, tests };
        let mut fields = self.headers.fields(&summary);
        fields.extend([
            ("X-Siftline-Id".into(), judgement.id.to_string()),
            ("X-Siftline-Verdict".into(), verdict.to_string()),
            ("X-Siftline-Score".into(), format!("{score:.6}")),
            // Last, since a message that starts with a blank would add to whichever field is before it.
            ("X-Siftline-Reasons".into(), reasons.join(",\n\t")),
        ]);
        let tag = Some(domain.subject_tag.as_ref().unwrap_or(&self.subject_tag).trim())
            .filter(|tag| flagged && !tag.is_empty());
        let is_dangerous = verdict == Verdict::Virus || is_blocked && action > Action::Mark;
        Disposition {
            verdict,
            action,
            is_dangerous,
            points,
            fields,
            tag: tag.map(str::to_owned),
            symbols,
            own_fields: self.own_fields.clone(),
        }
    }
}
