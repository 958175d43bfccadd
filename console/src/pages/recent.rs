//! Recent verdicts: a user's own, and an administrator's search.

use std::sync::Arc;

use maud::{Markup, html};
use siftline_records::{Address, Held, Judgement, MessageId, Reason, ReasonEffect, Scope, Statement, Verdict};

use super::held::subject;
use super::layout::{ago, badge, empty, finder, form, page};
use crate::Fault;
use crate::request::{Answer, Outcome, Request};
use crate::text::{shown, url};

const MOST: usize = 100;
const MOST_SEARCHED: usize = 5000;

fn in_words(Reason { name, score, detail, points, effect }: &Reason) -> String {
    let words = match (&**name, score) {
        ("bayes", Some(score)) => format!("By its words: {:.0}% like spam", 100.0 * score),
        ("logreg", Some(score)) => format!("By its patterns: {:.0}% like spam", 100.0 * score),
        ("campaign", _) => "It is a copy of known spam".into(),
        ("personal", _) => "It is like a message that was reported from this address".into(),
        _ => format!("{name}: {}", shown(detail.as_deref().unwrap_or_default())),
    };
    match (effect, points) {
        (Some(ReasonEffect::Observe), _) => words + " (not counted)",
        (_, Some(points)) => format!("{words} ({points:+.1} points)"),
        _ => words,
    }
}

fn held_copy(request: &Request, id: &MessageId, user: &Address) -> Option<Arc<Held>> {
    let copies = request.console.view.quarantine.read().copies(id);
    copies.into_iter().find(|held| held.recipient.mailbox() == user.mailbox())
}

/// After "Not spam". The link names only the message, so that it cannot make the page offer some other sender.
fn offer_to_allow(request: &Request) -> Option<Markup> {
    let Ok(Scope::User(user)) = request.scope() else { return None };
    let mail = request.console.view.verdict(&request.get("wanted").parse().ok()?).ok()??;
    let sender = mail.sender.filter(|_| mail.recipients.iter().any(|own| own.address.mailbox() == user.mailbox()))?;
    let fields = [("for", user.as_str()), ("sender", sender.as_str()), ("action", "allow")];
    Some(form(
        request,
        "/lists",
        &fields,
        html! { div.row {
            span.grow { "Always allow mail from " bdi { (shown(sender.as_str())) } "?" }
            button { "Allow this sender" }
        } },
    ))
}

/// Each verdict has one recipient.
fn rows(request: &Request, verdicts: &[Judgement]) -> Markup {
    html! {
        ul.list {
            @for (mail, own) in verdicts.iter().filter_map(|mail| Some((mail, mail.recipients.first()?))) {
                @let was_refused = mail.model == 0 && mail.reasons.iter().any(|reason| reason.effect == Some(ReasonEffect::Refuse));
                @let sender = mail.sender.as_ref().map_or("(no sender)".into(), |sender| shown(sender.as_str()));
                @let held = held_copy(request, &mail.id, &own.address);
                li {
                    details.grow {
                        summary { @if let Some(held) = &held { bdi { (subject(held)) } " · " } bdi { (sender) } @if request.identity.user.as_ref() != Some(&own.address) { span.detail { " → " (own.address) } } }
                        ul.reasons { @for reason in &mail.reasons { li { (in_words(reason)) } } li { "Id: " code { (mail.id) } } }
                    }
                    div.meta { @if was_refused { span.badge.spam { "refused" } } @else if held.is_some() { span.badge.spam { "held" } } @else { (badge(own.verdict)) } (ago(mail.time)) }
                    (form(request, "/recent", &[("id", mail.id.as_str()), ("for", own.address.mailbox().as_str()), ("q", request.get("q")), ("list", request.path)], html! {
                        @let is_fixed = was_refused || own.verdict == Verdict::Virus;
                        button.small name="label" value="spam" disabled[is_fixed] aria-label={ "Spam: " (sender) } { "Spam" }
                        button.small name="label" value="ham" disabled[is_fixed] aria-label={ "Not spam: " (sender) } { "Not spam" }
                    }))
                }
            }
        }
    }
}

pub(super) fn list(request: &Request) -> Outcome {
    let scope = request.scope()?;
    let words = request.get("q").to_lowercase();
    if matches!(scope, Scope::User(_)) {
        request.audit("read recent verdicts", &scope)?;
    }
    let most = if words.is_empty() { MOST } else { MOST_SEARCHED };
    let mut verdicts =
        if let Scope::User(user) = &scope { request.console.view.recent(user, most)? } else { Vec::new() };
    verdicts.retain(|mail| mail.sender.as_ref().map_or("", Address::as_str).contains(&words));
    verdicts.truncate(MOST);
    page(
        request,
        "Recent mail",
        html! {
            @if let Some(offer) = offer_to_allow(request) { (offer) }
            p.lead { "What the filter made of your latest mail. Open a line to see why, and tell it when it was wrong." }
            @if !verdicts.is_empty() || !words.is_empty() { (finder(request, "q", "Part of the sender's address", "Search")) }
            @match (verdicts.is_empty(), words.is_empty()) {
                (true, true) => (empty("No mail yet", "Mail that comes for you will be listed here.")),
                (true, false) => (empty("Nothing matches", "It may be too old, or may never have reached the filter.")),
                (false, _) => (rows(request, &verdicts)),
            }
        },
    )
}

/// "Not spam" releases a held copy too.
pub(super) fn report(request: &Request) -> Outcome {
    let Scope::User(user) = request.scope()? else { return Err(Fault::Missing) };
    let label: Statement = request.get("label").parse()?;
    let id: MessageId = request.get("id").parse()?;
    let held_mail = request.held_mail();
    let done = match held_copy(request, &id, &user).filter(|_| label == Statement::Ham) {
        Some(held) if held_mail.may_release(&held) => {
            if held_mail.release(&held, true)? {
                "learnt"
            } else {
                "already"
            }
        }
        Some(_) => held_mail.report(&id, &user, label).map(|()| "kept")?,
        None => held_mail.report(&id, &user, label).map(|()| "reported")?,
    };
    let is_search = !request.get("q").is_empty() && request.get("list") != "/recent";
    let wanted = if label == Statement::Ham { id.as_str() } else { "" };
    Ok(Answer::Go(url(
        if is_search { "/search" } else { "/recent" },
        &[("q", request.get("q")), ("for", user.as_str()), ("wanted", wanted), ("done", done)],
    )))
}

pub(super) fn search(request: &Request) -> Outcome {
    let words = request.get("q");
    let view = &request.console.view;
    let identity = &request.identity;
    request.audit_search("recent verdicts")?;
    let by_id = words.parse().ok().map(|id| view.verdict(&id)).transpose()?.flatten();
    let mut found: Vec<_> =
        by_id.iter().flat_map(|mail| mail.recipients.iter().map(|own| mail.only_for(own))).collect();
    if let Ok(user) = Address::qualified(words) {
        found.extend(view.recent(&user, MOST)?);
    }
    found.retain(|mail| mail.recipients.iter().all(|own| identity.may_read(&own.address)));
    page(
        request,
        "Search",
        html! {
            @if let Some(offer) = offer_to_allow(request) { (offer) }
            p.lead { "Find recent verdicts by a recipient's whole address, or by the id in a message's X-Siftline-Id." }
            (finder(request, "q", "Recipient or message id", "Search"))
            @if !found.is_empty() {
                (rows(request, &found))
                p { a href=(url("/quarantine", &[("q", words)])) { "Look for it in the quarantine" } }
            } @else if !words.is_empty() {
                (empty("Nothing matches", "It may be too old, or may never have reached the filter."))
            }
        },
    )
}
