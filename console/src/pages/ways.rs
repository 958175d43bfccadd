//! The list of what became of messages, as a user's Recent page and an administrator's search have it.

use maud::{Markup, html};
use siftline_records::{Address, Cause, Fate, Judgement, Scope, Sender, Statement, Verdict};
use siftline_translations::Phrase;

use super::held;
use super::layout::{badge, form, named, when};
use crate::reasons;
use crate::request::Request;
use crate::text::{shown, url};
use crate::trace::Way;

/// Whether it was refused for who it is to, which allowing its sender does not change.
fn is_for_a_closed_address(judgement: &Judgement) -> bool {
    match judgement.cause() {
        Cause::BlockedRecipient | Cause::EndedAddress => true,
        Cause::Check { name, .. } => ["relay", "unknown-recipient"].contains(&&*name),
        _ => false,
    }
}

/// One copy, for someone who may read it.
pub(super) struct Row {
    pub(super) way: Way,
    /// None if the site keeps none.
    pub(super) subject: Option<String>,
    pub(super) from: String,
}

impl Row {
    pub(super) fn of(request: &Request, way: Way) -> Self {
        let from = match (way.titles.as_ref().map_or("", |titles| &titles.name), way.from()) {
            ("", None) => request.say("no-sender"),
            ("", Some(address)) => address.to_string(),
            (name, None) => name.to_owned(),
            (name, Some(address)) => format!("{name} <{address}>"),
        };
        Self { subject: way.subject().map(|text| held::subject(request, text)), from: shown(&from), way }
    }

    pub(super) fn title(&self) -> &str {
        self.subject.as_ref().unwrap_or(&self.from)
    }

    pub(super) fn fate(&self) -> Option<Fate> {
        if self.way.held.is_some() { Some(Fate::Held) } else { self.way.fate() }
    }

    fn badge(&self, request: &Request) -> Markup {
        let verdict = self.way.judgement.verdict;
        let Some(fate) = self.fate() else { return badge(request, verdict) };
        let colour = match fate {
            Fate::Delivered | Fate::Released => Verdict::Ok,
            Fate::Deferred => Verdict::Unsure,
            _ if verdict == Verdict::Virus => Verdict::Virus,
            _ => Verdict::Spam,
        };
        html! { span class={ "badge " (colour) } { (request.say(Phrase::new(format!("fate-{}", fate.name())))) } }
    }

    fn why(&self, request: &Request) -> String {
        let wording = request.wording();
        let mut why = match (&self.way.held, self.fate()) {
            // It can have been judged again since.
            (Some(held), _) if held.is_undeliverable() || held.verdict != self.way.judgement.verdict => {
                shown(&reasons::cause(&wording, held.cause.clone()))
            }
            (_, Some(Fate::Deferred)) => wording.say("cause-deferred"),
            _ => reasons::chief(&wording, &self.way.judgement, request.console.pipeline.spam_from()),
        };
        let said = match self.way.said {
            Some(Statement::Spam) => Some("said-spam"),
            Some(Statement::Ham) => Some("said-ham"),
            _ => None,
        };
        let gone = (self.way.held.is_none() && self.fate() == Some(Fate::Held)).then_some("held-no-more");
        why.extend(gone.into_iter().chain(said).map(|id| format!(" {}", wording.say(id))));
        why
    }

    pub(super) fn buttons(&self, request: &Request) -> Markup {
        let Way { judgement, recipient, said, .. } = &self.way;
        let user = recipient.mailbox();
        // No message came, so there is nothing to learn.
        if judgement.is_refused_unread() {
            let sender = judgement.sender.as_ref().filter(|_| !is_for_a_closed_address(judgement));
            return html! { @if let Some(sender) = sender { (allow_button(request, &user, sender, &Sender::lasting(sender, &user))) } };
        }
        let place = [("q", request.get("q")), ("day", request.get("day")), ("list", request.path)];
        let fields = [&[("id", judgement.id.as_str()), ("for", user.as_str())][..], &place].concat();
        let is_virus = judgement.verdict == Verdict::Virus;
        let is_known_ham =
            *said == Some(Statement::Ham) && self.way.held.is_none() && self.fate() != Some(Fate::Deleted);
        let buttons = html! {
            button.small name="label" value="spam" disabled[is_virus || *said == Some(Statement::Spam)] aria-label=(named(request, "spam", self.title())) { (request.say("spam")) }
            button.small name="label" value="ham" disabled[is_virus || is_known_ham] aria-label=(named(request, "not-spam", self.title())) { (request.say("not-spam")) }
        };
        form(request, "/recent", &fields, buttons)
    }

    /// `more` shows when the line is opened.
    pub(super) fn line(&self, request: &Request, more: Markup, is_open: bool) -> Markup {
        let recipient = &self.way.recipient;
        html! {
            li {
                details.grow open[is_open] {
                    summary {
                        bdi { (self.title()) }
                        span.detail {
                            @if self.subject.is_some() { bdi { (self.from) } }
                            @if request.identity.user.as_ref() != Some(recipient) { " → " (recipient) }
                        }
                        span.detail { (self.why(request)) }
                    }
                    (more)
                    @if let Some(held) = &self.way.held { p.more { a href=(url("/message", &[("item", &held.key())])) { (request.say("read-held")) } } }
                }
                div.meta { (self.badge(request)) (when(request, self.way.judgement.time)) }
                (self.buttons(request))
            }
        }
    }
}

fn allow_button(request: &Request, user: &Address, sender: &Address, entry: &Sender) -> Markup {
    let fields = [("for", user.as_str()), ("sender", &entry.to_string()), ("action", "allow")];
    let label = named(request, "allow-sender", &shown(sender.as_str()));
    form(request, "/lists", &fields, html! { button.small aria-label=(label) { (request.say("allow-sender")) } })
}

/// After "Not spam". The link names only the message, so that it cannot make the page offer some other sender.
pub(super) fn offer_to_allow(request: &Request) -> Option<Markup> {
    let Ok(Scope::User(user)) = request.scope() else { return None };
    let way = request.index.way(&request.get("wanted").parse().ok()?, &user).ok()??;
    // A newsletter has another envelope sender each time.
    let sender = way.from()?.clone();
    let entry = match way.judgement.sender.as_ref() == Some(&sender) {
        true => Sender::lasting(&sender, &user),
        false => Sender::Address(sender.clone()),
    };
    let question = Phrase::new("offer-allow").with("sender", shown(sender.as_str()));
    Some(
        html! { div.row.offer { span.grow { (request.say(question)) } (allow_button(request, &user, &sender, &entry)) } },
    )
}
