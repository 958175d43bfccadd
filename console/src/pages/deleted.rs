//! Held mail that has lately been deleted, and can be restored.

use maud::html;

use super::held::{from, subject};
use super::layout::{empty, form, named, page, when};
use crate::Fault;
use crate::request::{Answer, PageResult, Request};
use crate::text::url;

const MAX_SHOWN: usize = 500;

pub(super) fn list(request: &Request) -> PageResult {
    let identity = &request.identity;
    let owner = identity.user.as_ref().filter(|_| !identity.is_administrator());
    let deleted = request.held_mail().deleted(owner)?;
    let rows = html! {
        ul.list {
            @for (time, held) in deleted.iter().take(MAX_SHOWN) {
                @let subject = subject(request, &held.subject);
                li {
                    div.grow {
                        span.subject dir="auto" { (subject) }
                        div.detail { bdi { (from(request, held)) } " → " (held.recipient) }
                    }
                    div.meta { (when(request, *time)) }
                    button.small name="item" value=(held.key()) aria-label=(named(request, "restore", &subject)) { (request.say("restore")) }
                }
            }
        }
    };
    page(
        request,
        &request.say("deleted-title"),
        html! {
            p.lead { (request.say("deleted-lead")) }
            @if deleted.is_empty() {
                (empty(&request.say("deleted-empty"), &request.say("deleted-empty-hint")))
            } @else {
                (form(request, "/deleted", &[], rows))
            }
        },
    )
}

pub(super) fn restore(request: &Request) -> PageResult {
    let key = request.get("item");
    let recipient = key.split_once(' ').and_then(|(_, recipient)| recipient.parse().ok()).ok_or(Fault::Missing)?;
    let held_mail = request.held_mail();
    let deleted = held_mail.deleted(Some(&recipient))?;
    let (_, held) = deleted.iter().find(|(_, held)| held.key() == key).ok_or(Fault::Missing)?;
    held_mail.restore(held)?;
    Ok(Answer::Go(url("/deleted", &[("done", "restored")])))
}
