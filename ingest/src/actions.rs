//! The `[actions]` section, and the fields that tell of a verdict.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use siftline_records::{Address, Domain, Judgement, Reason, ReasonEffect, RecipientReason, RecipientVerdict, Verdict};

use crate::policy::is_role;
use crate::syntax::header::{Field, Header};

/// What SpamAssassin calls spam from, and so what existing rules expect.
pub(crate) const REQUIRED_POINTS: f64 = 5.0;
const VIRUS_POINTS: f64 = 1000.0;
const MAX_DETAIL_CHARS: usize = 60;
/// In a header. The verdict has them all.
const MAX_REASONS: usize = 50;

/// From the mildest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Action {
    Pass,
    Mark,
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
    subject_tag: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Actions {
    ok: Action,
    unsure: Action,
    spam: Action,
    virus: Action,
    subject_tag: String,
    domains: BTreeMap<Domain, Overrides>,
    /// The score from which mail is spam, which is another section's.
    #[serde(skip)]
    pub spam_from: f64,
}

impl Default for Actions {
    fn default() -> Self {
        let (subject_tag, domains, spam_from) = Default::default();
        Self {
            ok: Action::Pass,
            unsure: Action::Pass,
            spam: Action::Mark,
            virus: Action::Refuse,
            subject_tag,
            domains,
            spam_from,
        }
    }
}

/// What is to become of one recipient's copy.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Fate {
    pub(crate) verdict: Verdict,
    pub(crate) action: Action,
    /// On SpamAssassin's scale, to one decimal place.
    pub(crate) points: f64,
    pub(crate) fields: Vec<Field>,
    pub(crate) tag: Option<String>,
    /// The reasons, named as rules are.
    pub(crate) symbols: Vec<(String, String)>,
    /// Our name in authentication results, which no incoming field may bear.
    pub(crate) server: Option<String>,
}

/// Text from outside, made safe for a field's value or a reply.
pub(crate) fn plain(text: &str, most: usize) -> String {
    text.chars().take(most).map(|character| if character.is_ascii_graphic() { character } else { ' ' }).collect()
}

impl Fate {
    /// What replaces everything before the header's end.
    pub(crate) fn header(&self, header: &Header) -> Vec<u8> {
        header.marked(&self.fields, self.tag.as_deref(), self.server.as_deref())
    }
}

impl Actions {
    /// What is done with spam by default, in words.
    pub fn describe_spam(&self) -> &'static str {
        match self.spam {
            Action::Pass => "delivered",
            Action::Mark => "delivered, marked with X-Spam-Flag: YES",
            Action::Refuse => "refused, or else marked with X-Spam-Flag: YES",
            Action::Discard => "discarded",
        }
    }

    pub fn validate(&self) -> Result<(), String> {
        let mut virus = self.domains.values().filter_map(|own| own.virus).chain([self.virus]);
        if virus.any(|action| action < Action::Refuse) {
            return Err(
                "actions.virus must be \"refuse\" or \"discard\": an infected message never reaches a mailbox".into()
            );
        }
        let mut tags = self.domains.values().filter_map(|own| own.subject_tag.as_ref()).chain([&self.subject_tag]);
        match tags.all(|tag| *tag == plain(tag, 40)) {
            true => Ok(()),
            false => Err("actions.subject_tag may have up to 40 printable ASCII characters".into()),
        }
    }

    fn points(&self, verdict: Verdict, score: f64) -> f64 {
        let log_odds = |score: f64| (score.clamp(1e-6, 1.0 - 1e-6) / (1.0 - score).max(1e-6)).ln();
        let points = (10.0 * (REQUIRED_POINTS + log_odds(score) - log_odds(self.spam_from))).round() / 10.0 + 0.0;
        match verdict {
            Verdict::Virus => VIRUS_POINTS,
            Verdict::Spam => points.max(REQUIRED_POINTS),
            Verdict::Ok | Verdict::Unsure => points.min(REQUIRED_POINTS - 0.1),
        }
    }

    pub(crate) fn common_fate(&self, judgement: &Judgement) -> Fate {
        let own = judgement.recipients.iter().map(|one| self.fate(judgement, Some(&one.address)));
        own.min_by(|a, b| a.action.cmp(&b.action).then(a.points.total_cmp(&b.points)))
            .unwrap_or_else(|| self.fate(judgement, None))
    }

    pub(crate) fn fate(&self, judgement: &Judgement, recipient: Option<&Address>) -> Fate {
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
        let action = match verdict {
            _ if reason == Some(RecipientReason::Trap) => Action::Discard,
            Verdict::Ok => domain.ok.unwrap_or(self.ok),
            Verdict::Unsure => domain.unsure.unwrap_or(self.unsure),
            Verdict::Spam if judgement.reasons.iter().any(|one| one.effect == Some(ReasonEffect::Refuse)) => {
                Action::Refuse
            }
            Verdict::Spam => domain.spam.unwrap_or(self.spam),
            Verdict::Virus => domain.virus.unwrap_or(self.virus),
        };
        let is_spared = verdict != Verdict::Virus && recipient.is_some_and(is_role);
        let action = if is_spared { action.min(Action::Mark) } else { action };
        // One recipient is not told what another has reported, and a sender must not find the traps out.
        let is_shown = |one: &&Reason| match &*one.name {
            "personal" => reason == Some(RecipientReason::Personal),
            "allow-list" => reason == Some(RecipientReason::Allowed) || recipient.is_none(),
            "block-list" => reason == Some(RecipientReason::Blocked) || recipient.is_none(),
            name => !name.starts_with("trap"),
        };
        let (mut reasons, mut symbols) = (Vec::new(), Vec::new());
        for Reason { name, score, detail, points, effect } in
            judgement.reasons.iter().filter(is_shown).take(MAX_REASONS)
        {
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
        let (points, flagged) = (self.points(verdict, score), action != Action::Pass);
        let (answer, stars) =
            if flagged { ("Yes", points.min(50.0)) } else { ("No", points.min(REQUIRED_POINTS - 1.0)) };
        let tests: Vec<_> = symbols.iter().map(|(name, _)| &**name).collect();
        let fields = vec![
            ("X-Spam-Flag", answer.to_ascii_uppercase()),
            (
                "X-Spam-Status",
                format!("{answer}, score={points:.1} required={REQUIRED_POINTS:.1}\n\ttests={}", tests.join(",\n\t")),
            ),
            ("X-Spam-Level", "*".repeat(stars as usize)),
            ("X-Siftline-Id", judgement.id.to_string()),
            ("X-Siftline-Verdict", verdict.to_string()),
            ("X-Siftline-Score", format!("{score:.6}")),
            // Last, since a message that starts with a blank would add to whichever field is before it.
            ("X-Siftline-Reasons", reasons.join(",\n\t")),
        ];
        let tag = Some(domain.subject_tag.as_ref().unwrap_or(&self.subject_tag).trim())
            .filter(|tag| flagged && !tag.is_empty());
        Fate { verdict, action, points, fields, tag: tag.map(str::to_owned), symbols, server: None }
    }
}
