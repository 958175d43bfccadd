//! A user's recent mail, and their reports of it.

use maud::{Markup, html};
use siftline_records::trail::{Entry, Key};
use siftline_records::{Address, Domain, Doubt, Fate, MessageId, Scope, Statement};
use siftline_translations::Phrase;

use super::layout::{empty, finder, page, zone_note};
use super::ways::{Row, held_copies, offer_to_allow};
use crate::request::{Answer, PageResult, Request};
use crate::text::{shown, url};
use crate::{Fault, reasons};

const MOST: usize = 100;
const MOST_SEARCHED: usize = 5000;
const MOST_ASKED: usize = 3;

/// As addresses are kept, with the part after any `@` in ASCII.
fn as_kept(word: &str) -> Option<String> {
    let (start, domain) = word.split_at(word.rfind('@').map_or(0, |at| at + 1));
    Some(format!("{start}{}", domain.parse::<Domain>().ok()?))
}

fn matching(request: &Request, user: &Address, words: &str) -> Result<Vec<Row>, Fault> {
    let view = &request.console.view;
    let words = words.to_lowercase();
    let mut rows = Vec::new();
    for judgement in view.recent(user, if words.is_empty() { MOST } else { MOST_SEARCHED })? {
        let row = Row::of(request, view.way(judgement)?)?;
        let sender = row.way.judgement.sender.as_ref().map_or("", Address::as_str);
        let text = format!("{} {} {sender}", row.title(), row.from).to_lowercase();
        let has = |word: &str| {
            text.contains(word) || !word.is_ascii() && as_kept(word).is_some_and(|kept| text.contains(&kept))
        };
        rows.extend(words.split_whitespace().all(has).then_some(row));
        if rows.len() == MOST {
            break;
        }
    }
    Ok(rows)
}

/// About the doubtful mail that they were given, where an answer would teach most.
fn label_requests(request: &Request, rows: &[Row]) -> Result<Markup, Fault> {
    let is_in_doubt = |row: &&Row| Doubt::arises(row.way.judgement.verdict, row.way.judgement.score);
    let was_given = |row: &&Row| matches!(row.fate(), None | Some(Fate::Delivered | Fate::Marked));
    let mut candidates = Vec::new();
    let mut doubts = Vec::new();
    for row in rows.iter().filter(is_in_doubt).filter(was_given) {
        if let Some(Entry::Doubt(fingerprint)) = request.console.view.trail(Key::Doubt(&row.way.judgement.id))? {
            let is_labelled = row.way.said.and_then(Statement::label).is_some();
            doubts.push(Doubt { fingerprint: *fingerprint, score: row.way.judgement.score, is_labelled });
            candidates.push(row);
        }
    }
    let queue = request.console.pipeline.label_queue(&doubts);
    Ok(html! {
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
    })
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
        rows = matching(request, user, words)?;
    }
    let requests = label_requests(request, if words.is_empty() { &rows } else { &[] })?;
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
    let view = &request.console.view;
    let held_mail = request.held_mail();
    let fate = |key| if let Ok(Some(Entry::Handling(handling))) = view.trail(key) { Some(handling.fate) } else { None };
    let fate = fate(Key::LetOut(&id, &user)).or_else(|| fate(Key::Settled(&id, &user)));
    let is_gone =
        label == Statement::Ham && matches!(fate, Some(Fate::Held | Fate::Deleted | Fate::Refused | Fate::Discarded));
    let mut copies = Vec::new();
    if label == Statement::Ham {
        let deleted = held_mail.deleted(Some(&user))?;
        deleted.iter().filter(|(_, held)| held.id == id).try_for_each(|(_, held)| held_mail.restore(held))?;
        copies = held_copies(request, &id, &user);
    }
    let done = if copies.is_empty() {
        held_mail.report(&id, &user, label).map(|()| if is_gone { "gone" } else { "reported" })?
    } else if copies.iter().all(|held| held_mail.may_release(held)) {
        let released = copies.iter().map(|held| held_mail.release(held, true)).collect::<Result<Vec<_>, _>>()?;
        if released.contains(&true) { "learnt" } else { "already" }
    } else {
        held_mail.report(&id, &user, label).map(|()| "kept")?
    };
    view.await_trail(|| view.trail(Key::Said(&id, &user)) == Ok(Some(Entry::Said(label))));
    let list = if request.get("list") == "/search" { "/search" } else { "/recent" };
    let wanted = if label == Statement::Ham { id.as_str() } else { "" };
    let place = [("q", request.get("q")), ("day", request.get("day")), ("for", user.as_str())];
    Ok(Answer::Go(url(list, &[&place[..], &[("wanted", wanted), ("done", done)]].concat())))
}
