//! Turns what the site's history knows of a message's sender into reasons and points.
//!
//! `impostor` and `lookalike` also cancel whatever made a message look like ham, if it fails authentication, or if it
//! passes and has a known domain's name as its own, a close lookalike domain, or both signs. A linked domain's record
//! is shown by `explain`, for up to four domains, and brings no points, because anyone can link to any domain.

use serde::{Deserialize, Serialize};
use siftline_model::{Borrowed, Familiarity, History, LogOdds, Model, Personal, Resemblance, Sign};
use siftline_records::{Address, Effect, Finding, Forged, Label, Measure, Origin, Proof, Scope, Tokenized};

use crate::Classifier;

/// A reason that is worth fewer points is not given.
const MIN_POINTS: f64 = 0.25;
/// With this many lessons, a record has half of its say.
const FEW_LESSONS: f64 = 2.0;
/// With this many messages of its rarer label, the model has half learnt what authentication means at this site.
const YOUNG: f64 = 50.0;
/// Until the site's mail says otherwise: the shares of ham and of spam that lack proof, and how many lessons that is worth.
const UNPROVEN_SHARES: [f64; 2] = [0.05, 0.5];
const ASSUMED_LESSONS: f64 = 4.0;

/// The `[history]` section: the most points that each reason can bring.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub known_sender: Measure,
    pub spam_sender: Measure,
    pub unproven_sender: Measure,
    pub impostor: Measure,
    pub lookalike: Measure,
    pub correspondent: Measure,
    pub thread: Measure,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            known_sender: Measure::Points(-5.0),
            spam_sender: Measure::Points(3.0),
            unproven_sender: Measure::Points(2.5),
            impostor: Measure::Points(3.0),
            lookalike: Measure::Points(3.0),
            correspondent: Measure::Points(-3.0),
            thread: Measure::Points(-3.0),
        }
    }
}

impl Config {
    pub const CHECKS: [&str; 7] =
        ["known-sender", "spam-sender", "unproven-sender", "impostor", "lookalike", "correspondent", "thread"];

    /// What the signs of an impostor and of a lookalike are worth. Points that the site has chosen count in full.
    fn worths(&self, model: &Model, [borrowed, lookalike]: [Option<Sign>; 2]) -> [f64; 2] {
        let default = Self::default();
        let borrowed = borrowed.filter(|_| self.impostor == default.impostor);
        let lookalike = lookalike.filter(|_| self.lookalike == default.lookalike);
        [borrowed, lookalike].map(|sign| sign.map_or(1.0, |sign| model.worth(sign)))
    }

    pub fn validate(&self) -> Result<(), String> {
        let Self { known_sender, spam_sender, unproven_sender, impostor, lookalike, correspondent, thread } = *self;
        let measures = [known_sender, spam_sender, unproven_sender, impostor, lookalike, correspondent, thread];
        match measures.iter().all(|measure| matches!(measure, Measure::Off | Measure::Points(_))) {
            true => Ok(()),
            false => Err("history: each setting is points or \"off\", and cannot defer or refuse".into()),
        }
    }
}

/// How surely a record has only this label, from 0 to 1. A little of the other counts for much.
fn purity(standing: Familiarity, label: Label) -> f64 {
    let counts = [standing.ham, standing.spam].map(f64::from);
    let own = counts[label as usize];
    let other = counts[label.other() as usize];
    ((own - 4.0 * other) / (own + other + FEW_LESSONS)).max(0.0)
}

fn describe(Familiarity { ham, spam, first_day }: Familiarity) -> String {
    let first = first_day.and_then(|day| jiff::Timestamp::from_second(i64::from(day) * 86_400).ok());
    let since = first.map_or(String::new(), |first| format!(" since {}", first.strftime("%Y-%m-%d")));
    format!("{:.0} ham and {:.0} spam{since}", ham.ceil(), spam.ceil())
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    /// `points` is given the setting's own.
    fn add(&mut self, name: &str, measure: Measure, points: impl FnOnce(f64) -> f64, detail: impl FnOnce() -> String) {
        let Measure::Points(most) = measure else { return };
        let points = points(most);
        if points.abs() >= MIN_POINTS {
            self.0.push(Finding::new(name, detail(), Effect::Points((points * 100.0).round() / 100.0)));
        }
    }
}

/// Mail from a user who has signed in is not judged by its sender's history.
fn origin(mail: &Tokenized) -> Option<&Origin> {
    mail.sample.features.origin.as_deref().filter(|_| mail.envelope.auth_user.is_none())
}

impl Classifier {
    /// `content` is the model's score.
    pub(crate) fn history_findings(&self, mail: &Tokenized, content: Option<LogOdds>) -> Vec<Finding> {
        let Some(origin) = origin(mail) else { return Vec::new() };
        let model = self.replica.model.read();
        let history = model.history(origin);
        let mut findings = Findings::default();
        self.find_impostor(&model, origin, &history, content, &mut findings);
        let is_suspect = self.is_suspect(mail, &findings.0);
        // Points alone must not pass mail that an untrained model cannot judge.
        if content.is_none() {
            return findings.0;
        }
        let config = &self.history;
        if let Some([domain, address]) = history.sender {
            let record = || format!("its domain proves that it sent it, and has sent {}", describe(domain));
            // Anyone can get an address at some domains, so the address must earn half for itself.
            let trust = if is_suspect { 0.0 } else { purity(domain, Label::Ham).midpoint(purity(address, Label::Ham)) };
            findings.add("known-sender", config.known_sender, |most| most * trust, record);
            findings.add("spam-sender", config.spam_sender, |most| most * purity(domain, Label::Spam), record);
        }
        if matches!(origin.proof, Proof::Lacking(_)) && !history.is_discussion && !is_suspect {
            let rarer = model.messages(Label::Ham).min(model.messages(Label::Spam));
            let points = |most: f64| unproven_odds(history.proofs).clamp(0.0, most.max(0.0)) * YOUNG / (YOUNG + rarer);
            findings.add("unproven-sender", config.unproven_sender, points, || {
                "its author's domain does not prove that it sent it".into()
            });
        }
        if !is_suspect {
            self.find_ties(history.is_correspondent, history.is_in_thread, &mut findings);
        }
        findings.0
    }

    fn find_impostor(
        &self,
        model: &Model,
        origin: &Origin,
        history: &History,
        content: Option<LogOdds>,
        findings: &mut Findings,
    ) {
        // An impostor copies a known sender's words, so they must not speak for it. That is too much for what an honest
        // sender can have by chance, and where no server has checked who anybody is.
        let is_sure = match origin.proof {
            Proof::Unchecked => false,
            Proof::Lacking(_) => true,
            Proof::Given(_) => {
                let has_two_signs = history.borrowed.is_some() && history.lookalike.is_some();
                let is_close = history.lookalike == Some(Resemblance::Close) || history.has_lookalike_link;
                has_two_signs || is_close || history.borrowed == Some(Borrowed::Brand)
            }
        };
        let mut likeness_to_ham = if is_sure { -content.unwrap_or_default().0.min(0.0) } else { 0.0 };
        let [borrowed_worth, lookalike_worth] = self.history.worths(model, history.signs(origin));
        // It goes to the first of the two that counts.
        let is_observed = self.observed.has("impostor");
        if let Some(borrowed) = history.borrowed {
            let detail = match borrowed {
                Borrowed::Domain => "its author's domain proves its other mail, but not this message",
                Borrowed::Name => "its author's name is that of a known sender or user at another domain",
                Borrowed::Brand => "its author's name has the name of a known domain that it does not come from",
                Borrowed::Subject => "its subject is one that a known sender uses, and it comes from another domain",
            };
            findings.add(
                "impostor",
                self.history.impostor,
                |most| {
                    let cancelled = borrowed_worth * likeness_to_ham;
                    if !is_observed {
                        likeness_to_ham -= cancelled;
                    }
                    borrowed_worth * most + cancelled
                },
                || detail.into(),
            );
        }
        if history.lookalike.is_some() || history.has_lookalike_link {
            let detail = match history.lookalike.is_some() {
                true => "its author's domain is new, and looks like a known one",
                false => "it links to a domain that is new, and looks like a known one",
            };
            findings.add(
                "lookalike",
                self.history.lookalike,
                |most| lookalike_worth * (most + likeness_to_ham),
                || detail.into(),
            );
        }
    }

    fn find_ties(&self, is_correspondent: bool, is_in_thread: bool, findings: &mut Findings) {
        if is_correspondent {
            findings.add(
                "correspondent",
                self.history.correspondent,
                |most| most,
                || "its recipient has written to its author".into(),
            );
        }
        if is_in_thread {
            findings.add(
                "thread",
                self.history.thread,
                |most| most,
                || "it goes on with a thread that its recipient is in".into(),
            );
        }
    }

    /// A check that is only observed casts no doubt.
    fn is_suspect(&self, mail: &Tokenized, findings: &[Finding]) -> bool {
        let is_in_force = |name: &str| !self.observed.has(name) && findings.iter().any(|one| one.name == name);
        mail.screening.forged == Forged::Both || is_in_force("impostor") || is_in_force("lookalike")
    }

    /// What a recipient's own outgoing mail adds to the findings that are `shared` by all recipients.
    pub(crate) fn own_ties(
        &self,
        mail: &Tokenized,
        user: &Address,
        own: &Personal,
        shared: &[Finding],
    ) -> Vec<Finding> {
        let Some(origin) = origin(mail).filter(|_| !self.is_suspect(mail, shared)) else { return Vec::new() };
        let has = |name: &str| shared.iter().any(|finding| finding.name == name);
        // Nobody outside a thread knows its ids, but anyone can write an address.
        let is_correspondent =
            !has("correspondent") && !matches!(origin.proof, Proof::Lacking(_)) && own.has_written_to(origin);
        let mut findings = Findings::default();
        self.find_ties(is_correspondent, !has("thread") && own.is_in_thread(origin), &mut findings);
        let scope = Scope::User(user.mailbox());
        findings.0.into_iter().map(|finding| Finding { scope: scope.clone(), ..finding }).collect()
    }

    /// What else is known of the message, for a person: each as a name and a sentence. None of it brings points.
    pub fn remarks(&self, mail: &Tokenized) -> Vec<(&'static str, String)> {
        let Some(origin) = origin(mail) else { return Vec::new() };
        let history = self.replica.model.read().history(origin);
        let is_new = |standing: &Familiarity| standing.ham + standing.spam == 0.0;
        let sender = match (history.sender, origin.proof) {
            (Some([domain, _]), _) if is_new(&domain) => {
                "its domain proves that it sent it, and has not been seen before".into()
            }
            (Some([domain, _]), _) => format!("its domain's record is {}", describe(domain)),
            (None, Proof::Lacking(_)) => {
                "its domain does not prove that it sent it, so that domain's record does not apply".into()
            }
            (None, _) => "no server has checked who sent it, so no domain's record applies".into(),
        };
        let link = |link: &Familiarity| match is_new(link) {
            true => "it links to a domain that has not been seen before".into(),
            false => format!("it links to a domain whose record is {}", describe(*link)),
        };
        let mut remarks = vec![("sender", sender)];
        remarks.extend(history.links.iter().map(|standing| ("link", link(standing))));
        remarks.dedup();
        remarks.extend(
            origin.is_off_subject.then(|| ("off-subject", "its body has none of the words of its subject".into())),
        );
        remarks.extend(
            origin
                .says_nothing
                .then(|| ("says-nothing", "it says next to nothing besides its link or attachment".into())),
        );
        remarks
    }
}

/// The log of how much likelier spam is than ham to lack proof, at this site.
fn unproven_odds([lacking, given]: [Familiarity; 2]) -> f64 {
    let share = |lacking: f32, given: f32, assumed: f64| {
        (f64::from(lacking) + assumed * ASSUMED_LESSONS) / (f64::from(lacking + given) + ASSUMED_LESSONS)
    };
    (share(lacking.spam, given.spam, UNPROVEN_SHARES[1]) / share(lacking.ham, given.ham, UNPROVEN_SHARES[0])).ln()
}
