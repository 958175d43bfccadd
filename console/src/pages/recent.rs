//! A user's recent mail, and their reports of it.

use maud::{Markup, html};
use siftline_bus::Pending;
use siftline_records::trail::{Entry, Key};
use siftline_records::{Doubt, Fate, MessageId, Scope, Statement};
use siftline_translations::Phrase;

use super::layout::{empty, finder, page, zone_note};
use super::ways::{Row, offer_to_allow};
use crate::request::{Answer, PageResult, Request};
use crate::text::{shown, url};
use crate::view::wait_for;
use crate::{Fault, reasons};

const MOST: usize = 100;
const MOST_ASKED: usize = 3;

/// About the doubtful mail that they were given, where an answer would teach most.
fn label_requests(request: &Request, rows: &[Row]) -> Markup {
    let is_in_doubt = |row: &&Row| Doubt::arises(row.way.judgement.verdict, row.way.judgement.score);
    let was_given = |row: &&Row| matches!(row.fate(), None | Some(Fate::Delivered | Fate::Marked));
    let mut candidates = Vec::new();
    let mut doubts = Vec::new();
    for row in rows.iter().filter(is_in_doubt).filter(was_given) {
        if let Some(fingerprint) = row.way.doubt.clone() {
            let is_labelled = row.way.said.and_then(Statement::label).is_some();
            doubts.push(Doubt { fingerprint: *fingerprint, score: row.way.judgement.score, is_labelled });
            candidates.push(row);
        }
    }
    let queue = request.console.pipeline.label_queue(&doubts);
    html! {
        @if !queue.is_empty() {
            section.ask aria-labelledby="ask" {
                h2 #ask { (request.say("ask-title")) }
                p.detail { (request.say("ask-lead")) }
                ul.list {
                    @for asked in queue.iter().take(MOST_ASKED) {
                        @let row = candidates[asked.members[0]];
                        li {
                            div.grow {
                                span.subject dir="auto" { (row.title()) }
                                @if row.subject.is_some() { div.detail { bdi { (row.from) } } }
                                div.detail { (request.say(Phrase::new("ask-copies").counting("count", asked.copies))) }
                            }
                            (row.buttons(request))
                        }
                    }
                }
            }
        }
    }
}

fn more(request: &Request, row: &Row) -> Markup {
    let judgement = &row.way.judgement;
    let other_sender = judgement.sender.as_ref().filter(|sender| Some(*sender) != row.way.from());
    let wording = request.wording();
    html! {
        ul.reasons {
            @for reason in &judgement.reasons { li { (reasons::in_plain_words(&wording, reason)) } }
            @if let Some(sender) = other_sender { li { (wording.say(Phrase::new("envelope-sender").with("sender", shown(sender.as_str())))) } }
            li { (wording.say("field-id")) ": " code { (judgement.id) } }
        }
    }
}

pub(super) fn list(request: &Request) -> PageResult {
    let scope = request.scope()?;
    let words = request.get("q");
    let mut rows = Vec::new();
    if let Scope::User(user) = &scope {
        request.audit("read recent verdicts", &scope)?;
        rows = request.index.recent(user, words, MOST)?.into_iter().map(|way| Row::of(request, way)).collect();
    }
    let requests = label_requests(request, if words.is_empty() { &rows } else { &[] });
    page(
        request,
        &request.say("recent-title"),
        html! {
            @if let Some(offer) = offer_to_allow(request) { (offer) }
            p.lead { (request.say("recent-lead")) }
            @if !rows.is_empty() || !words.is_empty() { (finder(request, "q", &request.say("find-by"), &request.say("search"))) }
            (requests)
            @match (rows.is_empty(), words.is_empty()) {
                (true, true) => (empty(&request.say("recent-empty"), &request.say("recent-empty-hint"))),
                (true, false) => (empty(&request.say("nothing-matches"), &request.say("recent-no-match-hint"))),
                (false, _) => {
                    ul.list.ways { @for row in &rows { (row.line(request, more(request, row), false)) } }
                    @if rows.len() == MOST { p.detail { (request.say(Phrase::new("recent-more").counting("count", MOST as u64))) } }
                    (zone_note(request))
                }
            }
        },
    )
}

/// "Not spam" releases a held copy too, and one whose deletion can still be undone.
pub(super) fn report(request: &Request) -> PageResult {
    let Scope::User(user) = request.scope()? else { return Err(Fault::Missing) };
    let label: Statement = request.get("label").parse()?;
    let id: MessageId = request.get("id").parse()?;
    let held_mail = request.held_mail();
    let fate = request.index.way(&id, &user)?.and_then(|way| Some(way.handlings.last()?.fate));
    let is_gone =
        label == Statement::Ham && matches!(fate, Some(Fate::Held | Fate::Deleted | Fate::Refused | Fate::Discarded));
    let mut copies = Vec::new();
    if label == Statement::Ham {
        copies = request.index.copies_for(&id, &user)?;
        held_mail.restore(&Vec::from_iter(copies.iter().filter(|held| held.deleted.is_some()).cloned()))?;
        copies.iter_mut().for_each(|held| held.deleted = None);
    }
    let done = if copies.is_empty() {
        held_mail.report(&id, &user, label).map(|()| if is_gone { "gone" } else { "reported" })?
    } else if copies.iter().all(|held| held_mail.may_release(held)) {
        if held_mail.release_all(&copies, true)? { "learnt" } else { "already" }
    } else {
        held_mail.report(&id, &user, label).map(|()| "kept")?
    };
    // The learner leaves word of it a moment later, or never.
    let said = || request.index.trail(Key::Said(&id, user.mailbox_hash())).ok().flatten();
    wait_for(Pending::TIMEOUT, || said() == Some(Entry::Said(label)));
    let list = if request.get("list") == "/search" { "/search" } else { "/recent" };
    let wanted = if label == Statement::Ham { id.as_str() } else { "" };
    let place = [("q", request.get("q")), ("day", request.get("day")), ("for", user.as_str())];
    Ok(Answer::Go(url(list, &[&place[..], &[("wanted", wanted), ("done", done)]].concat())))
}
