//! Held mail that has lately been deleted, and can be restored.

use maud::html;

use super::held::{from, subject};
use super::layout::{empty, form, named, page, when};
use crate::request::{Answer, PageResult, Request};
use crate::text::url;
use crate::{Fault, Query, Shelf};

const MAX_SHOWN: usize = 500;

pub(super) fn list(request: &Request) -> PageResult {
    let query = Query { shelf: Shelf::Deleted, scopes: request.identity.readable(), words: String::new() };
    let deleted = request.index.search(&query, Default::default(), MAX_SHOWN)?.page.found;
    let rows = html! {
        ul.list {
            @for (_, held) in &deleted {
                @let subject = subject(request, &held.subject);
                li {
                    div.grow {
                        span.subject dir="auto" { (subject) }
                        div.detail { bdi { (from(request, held)) } " → " (held.recipient) }
                    }
                    div.meta { (when(request, held.deleted.unwrap_or(held.time))) }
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
    let held_mail = request.held_mail();
    let held = Some(held_mail.find_any(request.get("item"))?).filter(|held| held.deleted.is_some());
    held_mail.restore(&[held.ok_or(Fault::Missing)?])?;
    Ok(Answer::Go(url("/deleted", &[("done", "restored")])))
}
