//! Recent verdicts: a user's own, and an administrator's search.

use maud::{Markup, html};
use siftline_records::{Address, Judgement, Reason, ReasonEffect, Scope, Statement, Verdict};

use super::layout::{ago, badge, empty, finder, form, page};
use crate::Fault;
use crate::request::{Answer, Outcome, Request};
use crate::text::{shown, url};

const MOST: usize = 100;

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

/// Each verdict has one recipient.
fn rows(request: &Request, verdicts: &[Judgement]) -> Markup {
    html! {
        ul.list {
            @for (mail, own) in verdicts.iter().filter_map(|mail| Some((mail, mail.recipients.first()?))) {
                @let was_refused = mail.model == 0 && mail.reasons.iter().any(|reason| reason.effect == Some(ReasonEffect::Refuse));
                @let sender = mail.sender.as_ref().map_or("(no sender)".into(), |sender| shown(sender.as_str()));
                li {
                    details.grow {
                        summary { bdi { (sender) } @if request.identity.user.as_ref() != Some(&own.address) { span.detail { " → " (own.address) } } }
                        ul.reasons { @for reason in &mail.reasons { li { (in_words(reason)) } } li { "Id: " code { (mail.id) } } }
                    }
                    div.meta { @if was_refused { span.badge.spam { "refused" } } @else { (badge(own.verdict)) } (ago(mail.time)) }
                    (form(request, "/recent", &[("id", mail.id.as_str()), ("for", own.address.mailbox().as_str()), ("q", request.get("q"))], html! {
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
    let verdicts =
        if let Scope::User(user) = request.scope()? { request.console.view.recent(&user, MOST)? } else { Vec::new() };
    page(
        request,
        "Recent mail",
        html! {
            p.lead { "What the filter made of your latest mail. Open a line to see why, and tell it when it was wrong." }
            @if verdicts.is_empty() { (empty("No mail yet", "Mail that comes for you will be listed here.")) } @else { (rows(request, &verdicts)) }
        },
    )
}

pub(super) fn report(request: &Request) -> Outcome {
    let Scope::User(user) = request.scope()? else { return Err(Fault::Missing) };
    let label: Statement = request.get("label").parse()?;
    request.held_mail().report(&request.get("id").parse()?, &user, label)?;
    Ok(Answer::Go(url(
        if request.get("q").is_empty() { "/recent" } else { "/search" },
        &[("q", request.get("q")), ("done", "reported")],
    )))
}

pub(super) fn search(request: &Request) -> Outcome {
    let words = request.get("q");
    let view = &request.console.view;
    let identity = &request.identity;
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
