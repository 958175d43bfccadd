//! The `[actions]` section: what is done with mail, by its verdict and its points.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_records::{Address, Choice, Compared, Domain, Envelope, Measure, Preference, Thresholds, Verdict};

use super::fields::Headers;
use super::marking::OwnFields;

/// What SpamAssassin calls spam from, and so what existing rules expect.
pub(crate) const REQUIRED_POINTS: f64 = 5.0;
pub(super) const VIRUS_POINTS: f64 = 1000.0;
/// Beyond these log-odds the points grow faster. Certain spam then passes 15, from which many sites refuse mail.
const NEARLY_CERTAIN: f64 = 10.0;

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

impl Action {
    pub(super) fn name(self) -> &'static str {
        ["pass", "mark", "hold", "challenge", "quarantine", "refuse", "discard"][self as usize]
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Overrides {
    ok: Option<Action>,
    unsure: Option<Action>,
    spam: Option<Action>,
    virus: Option<Action>,
    blocked: Option<Action>,
    mark_from: Option<Measure>,
    quarantine_from: Option<Measure>,
    refuse_from: Option<Measure>,
    subject_tag: Option<String>,
    shadow: Option<bool>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Actions {
    ok: Action,
    unsure: Action,
    spam: Action,
    virus: Action,
    blocked: Action,
    mark_from: Measure,
    quarantine_from: Measure,
    refuse_from: Measure,
    #[serde(with = "humantime_serde")]
    pub(crate) hold_for: Duration,
    subject_tag: String,
    shadow: bool,
    #[serde(with = "humantime_serde")]
    pub(crate) shadow_timeout: Duration,
    domains: BTreeMap<Domain, Overrides>,
    outgoing: Overrides,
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
            mark_from: Measure::Points(REQUIRED_POINTS),
            quarantine_from: Measure::Off,
            refuse_from: Measure::Off,
            hold_for: Duration::from_secs(600),
            shadow: false,
            shadow_timeout: Duration::from_secs(3),
            outgoing: Overrides::default(),
            console: Default::default(),
            headers: Headers::default(),
            own_fields: Arc::default(),
            subject_tag: Default::default(),
            domains: Default::default(),
            spam_from: Default::default(),
        }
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

    /// A sentence for each of the higher thresholds that is set.
    pub fn describe_thresholds(&self) -> impl Iterator<Item = String> + use<> {
        [(self.quarantine_from, "held"), (self.refuse_from, "refused, where that is possible")].into_iter().filter_map(
            |(measure, outcome)| match measure {
                Measure::Points(points) => Some(format!("Mail with {points} points or more is {outcome}.")),
                _ => None,
            },
        )
    }

    /// What is done with mail that has a blocked type of file.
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

    fn overrides(&self) -> impl Iterator<Item = &Overrides> {
        self.domains.values().chain([&self.outgoing])
    }

    /// The site's action, and each that overrides it.
    fn every(&self, site: Action, own: fn(&Overrides) -> Option<Action>) -> impl Iterator<Item = Action> {
        self.overrides().filter_map(own).chain([site])
    }

    fn validate_thresholds(&self) -> Result<(), String> {
        let overrides = self.overrides().map(|own| [own.mark_from, own.quarantine_from, own.refuse_from]);
        for measures in overrides.chain([[self.mark_from, self.quarantine_from, self.refuse_from].map(Some)]) {
            let mut set = Vec::new();
            for measure in measures.into_iter().flatten() {
                match measure {
                    Measure::Off => {}
                    Measure::Points(points) if Thresholds::RANGE.contains(&points) => set.push(points),
                    _ => return Err("actions: a threshold is points from 1 to 100, or \"off\"".into()),
                }
            }
            if !set.is_sorted() {
                return Err("actions.mark_from, quarantine_from and refuse_from must rise, in that order".into());
            }
        }
        Ok(())
    }

    /// Every one that mail can get, once each.
    pub fn subject_tags(&self) -> Vec<String> {
        let tags = self.overrides().filter_map(|own| own.subject_tag.as_deref()).chain([&*self.subject_tag]);
        BTreeSet::from_iter(tags.map(str::trim).filter(|tag| !tag.is_empty())).into_iter().map(str::to_owned).collect()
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
        if !(Duration::from_millis(100)..=Duration::from_secs(300)).contains(&self.shadow_timeout) {
            return Err("actions.shadow_timeout must be from 100 ms to 5 minutes".into());
        }
        if self.outgoing.shadow.is_some() {
            return Err("actions.outgoing has no shadow: such mail goes by its sender's domain".into());
        }
        self.validate_thresholds()?;
        let mut tags = self.overrides().filter_map(|own| own.subject_tag.as_ref()).chain([&self.subject_tag]);
        match tags.all(|tag| tag.chars().count() <= 40 && !tag.contains(char::is_control)) {
            true => Ok(()),
            false => Err("actions.subject_tag may have up to 40 characters, on one line".into()),
        }
    }

    /// The site's own that are set, each with its name.
    pub fn thresholds(&self) -> impl Iterator<Item = (&'static str, f64)> + use<> {
        let all = ["mark", "hold", "refuse"].into_iter().zip(self.rules(None, false).thresholds(Thresholds::default()));
        all.filter(|(_, points)| *points != Thresholds::OFF)
    }

    /// On SpamAssassin's scale.
    pub fn points(&self, verdict: Verdict, score: f64) -> f64 {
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

    /// What it would do with such a message, for a recipient who has made no choices.
    pub fn usual(&self, &Compared { ref domain, verdict, score, has_blocked_type, .. }: &Compared) -> &'static str {
        let case =
            Case { verdict, points: self.points(verdict, score), is_blocked: has_blocked_type, is_ruled_spam: false };
        self.rules(Some(domain), false).decide(&case, Preference::default()).action.name()
    }

    pub(super) fn rules(&self, domain: Option<&Domain>, is_outgoing: bool) -> Rules<'_> {
        let layers = [is_outgoing.then_some(&self.outgoing), domain.and_then(|domain| self.domains.get(domain))];
        Rules { site: self, layers }
    }

    /// `own_sender` is that of outgoing mail, whose domain decides if the recipient's has no setting.
    pub(crate) fn is_shadow(&self, recipient: Option<&Address>, own_sender: Option<&Address>) -> bool {
        let of_domain = |address: Option<&Address>| self.domains.get(&address?.domain()?)?.shadow;
        match self.domains.is_empty() {
            true => self.shadow,
            false => of_domain(recipient).or_else(|| of_domain(own_sender)).unwrap_or(self.shadow),
        }
    }

    /// Whether nothing may happen to this message, for any of its recipients.
    pub(crate) fn is_all_shadow(&self, envelope: &Envelope) -> bool {
        let own_sender = envelope.auth_user.as_ref().and(envelope.mail_from.as_ref());
        match &envelope.recipients[..] {
            [] => self.is_site_in_shadow(),
            all => all.iter().all(|recipient| self.is_shadow(Some(recipient), own_sender)),
        }
    }

    pub fn is_site_in_shadow(&self) -> bool {
        self.shadow && self.domains.values().all(|own| own.shadow != Some(false))
    }

    pub fn has_shadow(&self) -> bool {
        self.shadow || self.domains.values().any(|own| own.shadow == Some(true))
    }
}

/// What an action is chosen by.
pub(super) struct Case {
    pub(super) verdict: Verdict,
    pub(super) points: f64,
    /// Whether it has a blocked type of file.
    pub(super) is_blocked: bool,
    /// Whether a list or a check has made it spam, whatever its points.
    pub(super) is_ruled_spam: bool,
}

pub(super) struct Decision {
    pub(super) action: Action,
    /// For mail that cannot be refused.
    pub(super) next_lower: Action,
    /// The points from which mail is marked.
    pub(super) required: f64,
}

/// The settings that bear on one recipient's copy.
pub(super) struct Rules<'a> {
    site: &'a Actions,
    /// The narrowest first.
    layers: [Option<&'a Overrides>; 2],
}

impl<'a> Rules<'a> {
    fn setting<T>(&self, own: impl Fn(&'a Overrides) -> Option<T>, site: T) -> T {
        self.layers.into_iter().flatten().find_map(own).unwrap_or(site)
    }

    pub(super) fn subject_tag(&self) -> &'a str {
        self.setting(|own| own.subject_tag.as_deref(), &self.site.subject_tag)
    }

    /// Those for marking, holding and refusing.
    fn thresholds(&self, chosen: Thresholds) -> [f64; 3] {
        let points = |measure| if let Measure::Points(points) = measure { points } else { Thresholds::OFF };
        [
            chosen.mark.unwrap_or(points(self.setting(|own| own.mark_from, self.site.mark_from))),
            chosen.quarantine.unwrap_or(points(self.setting(|own| own.quarantine_from, self.site.quarantine_from))),
            chosen.refuse.unwrap_or(points(self.setting(|own| own.refuse_from, self.site.refuse_from))),
        ]
    }

    pub(super) fn decide(&self, case: &Case, preference: Preference) -> Decision {
        let site = self.site;
        let [mark_from, quarantine_from, refuse_from] = self.thresholds(preference.thresholds);
        let for_spam = match preference.spam {
            Some(Choice::Mark) => Action::Mark,
            Some(Choice::Quarantine) => Action::Quarantine,
            Some(Choice::Discard) => Action::Discard,
            None => self.setting(|own| own.spam, site.spam),
        };
        let from = |threshold: f64, action| if case.points >= threshold { action } else { Action::Pass };
        let held = from(quarantine_from, Action::Quarantine);
        let mut next_lower = held.max(Action::Mark);
        let lowest = mark_from.min(quarantine_from).min(refuse_from);
        let is_marked = case.points >= mark_from || case.verdict == Verdict::Spam && case.is_ruled_spam;
        let action = match case.verdict {
            Verdict::Virus => self.setting(|own| own.virus, site.virus),
            Verdict::Spam if case.is_blocked => self.setting(|own| own.blocked, site.blocked),
            _ if is_marked || case.points >= lowest => {
                let for_spam = if is_marked { for_spam } else { Action::Mark };
                if case.points >= refuse_from && for_spam != Action::Refuse {
                    next_lower = held.max(for_spam);
                }
                for_spam.max(held).max(from(refuse_from, Action::Refuse))
            }
            Verdict::Ok => self.setting(|own| own.ok, site.ok),
            Verdict::Unsure | Verdict::Spam => self.setting(|own| own.unsure, site.unsure),
        };
        Decision { action, next_lower, required: lowest.min(*Thresholds::RANGE.end()) }
    }
}
