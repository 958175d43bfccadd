//! The quarantine: its list, and one message.

use bytesize::ByteSize;
use maud::{Markup, PreEscaped, html};
use siftline_records::index::Posting;
use siftline_records::{Held, Scope, Verdict};
use siftline_translations::Phrase;

use super::layout::{badge, empty, explained, finder, form, frame, moment, page, trouble, when, zone_note};
use crate::held_mail::WAITING_THREADS;
use crate::request::{Answer, PageResult, Request};
use crate::text::{shown, url};
use crate::{Fault, Preview, Query, Shelf, reasons};

const PAGE: usize = 50;
/// How many pages back "Newer" leads. Past those it leads to the first.
const MAX_STARTS: usize = 10;
const FRAME_HEAD: &str = "<!DOCTYPE html><meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
                          <style>body{margin:1rem;font:1rem/1.5 system-ui,sans-serif;overflow-wrap:anywhere}a[title]{color:#06c;text-decoration:underline}img{color:#666}</style>";

pub(super) fn subject(request: &Request, subject: &str) -> String {
    if subject.trim().is_empty() { request.say("no-subject") } else { shown(subject) }
}

pub(super) fn from(request: &Request, held: &Held) -> String {
    if held.from.is_empty() { request.say("no-sender") } else { shown(&held.from) }
}

pub(super) fn release_buttons(request: &Request) -> Markup {
    html! {
        button.primary name="action" value="learn" { (request.say("release-as-ham")) }
        button name="action" value="release" { (request.say("release-only")) }
    }
}

fn buttons(request: &Request, can_release: bool) -> Markup {
    html! {
        @if can_release { (release_buttons(request)) }
        button.danger name="action" value="delete" { (request.say("delete")) }
    }
}

/// Where a page starts, as a link has it: how many come before it, and its place in the index.
fn start(text: &str) -> Option<(usize, Posting)> {
    let (before, rest) = text.split_once(' ')?;
    let (rank, key) = rest.split_once(' ')?;
    Some((before.parse::<u32>().ok()? as usize, Posting { rank: rank.parse().ok()?, key: key.to_owned().into() }))
}

/// With `is_cut`, there can be more than the total.
fn pager(request: &Request, numbers: [usize; 3], is_cut: bool) -> String {
    let [first, last, total] = numbers.map(|number| request.wording().number(number));
    let total = if is_cut { total + "+" } else { total };
    request.say(Phrase::new("pager").with("first", first).with("last", last).with("total", total))
}

pub(super) fn list(request: &Request) -> PageResult {
    let identity = &request.identity;
    let is_own = request.path == "/held";
    let scopes = if is_own { identity.user.iter().cloned().map(Scope::User).collect() } else { identity.realm() };
    let words = request.get("q");
    if !is_own {
        request.audit_search("the quarantine")?;
    }
    let starts = Vec::from_iter(request.all("from").take(MAX_STARTS));
    let (skip, place) = starts.first().and_then(|text| start(text)).unwrap_or_default();
    let matches = request.index.search(&Query { shelf: Shelf::Held, scopes, words: words.into() }, place, PAGE)?;
    let found = Vec::from_iter(matches.page.found.iter().map(|(_, held)| held));
    let total = skip + matches.count;
    let days = request.index.held_for.as_secs().div_ceil(86_400);
    let link = |starts: &[&str], all: &str| {
        url(
            request.path,
            &Vec::from_iter([("q", words), ("all", all)].into_iter().chain(starts.iter().map(|one| ("from", *one)))),
        )
    };
    let older = matches.page.next.as_ref().map(|Posting { rank, key }| {
        let next = format!("{} {rank} {}", skip + found.len(), String::from_utf8_lossy(key));
        link(&[&[&*next][..], &starts].concat(), "")
    });
    let pages = html! {
        div.row.pager {
            span.grow { @if !found.is_empty() { (pager(request, [skip + 1, skip + found.len(), total], matches.is_cut)) } }
            @if let [_, newer @ ..] = &starts[..] { a href=(link(newer, "")) { (request.say("newer")) } }
            @if let Some(older) = &older { a href=(older) { (request.say("older")) } }
        }
    };
    // With no scripts, only a new page can tick each box. So what is ticked is always just what is sent.
    let is_all = request.get("all") == "yes";
    let held_mail = request.held_mail();
    let rows = html! {
        div.toolbar {
            @if is_all {
                a.choice href=(link(&starts, "")) { (request.say("select-none")) }
            } @else {
                a.choice href=(link(&starts, "yes")) { (request.say(Phrase::new("select-all").counting("count", found.len() as u64))) }
            }
            (buttons(request, true))
        }
        ul.list {
            @for held in &found {
                @let subject = subject(request, &held.subject);
                li {
                    input type="checkbox" name="item" value=(held.key()) checked[is_all] aria-label=(request.say(Phrase::new("select-one").with("subject", &subject)));
                    div.grow {
                        a.subject dir="auto" href=(url("/message", &[("item", &held.key())])) { (subject) }
                        div.detail { bdi { (from(request, held)) } @if !is_own { " → " (held.recipient) } }
                    }
                    div.meta { (badge(request, held.verdict)) (when(request, held.time)) }
                    @if held.verdict != Verdict::Virus && held_mail.may_release(held) {
                        button.small name="one" value=(held.key()) aria-label=(request.say(Phrase::new("release-one").with("subject", &subject))) { (request.say("not-spam")) }
                    }
                }
            }
        }
    };
    page(
        request,
        &if is_own { request.say("held-title") } else { "Quarantine".into() },
        html! {
            p.lead { (request.say(Phrase::new("held-lead").counting("days", days))) " " a href="/deleted" { (request.say("deleted-title")) } }
            @if total > 0 || !words.is_empty() { (finder(request, "q", &if is_own { request.say("find-by") } else { "Recipient, sender, subject or id".into() }, &request.say("search"))) }
            @match (found.is_empty(), words.is_empty()) {
                (true, true) => (empty(&request.say("held-empty"), &request.say("held-empty-hint"))),
                (true, false) => { (empty(&request.say("nothing-matches"), &request.say("held-no-match-hint"))) (pages) }
                (false, _) => {
                    (form(request, "/held", &[("list", request.path), ("q", words)], rows))
                    (pages)
                    (zone_note(request))
                }
            }
        },
    )
}

/// One that cannot be done does not stop the others.
pub(super) fn act(request: &Request) -> PageResult {
    let (action, keys) = match request.get("one") {
        "" => (request.get("action"), request.all("item").take(2 * PAGE).collect()),
        one => ("learn", vec![one]),
    };
    let held_mail = request.held_mail();
    let found = held_mail.in_parallel(WAITING_THREADS, &keys, |own, key| own.find(key));
    let copies = Vec::from_iter(found.iter().flatten().cloned());
    let released = |word| {
        held_mail
            .release(&copies, word == "learnt")
            .into_iter()
            .map(move |sent| Ok(if sent? { word } else { "already" }))
    };
    let mut outcomes = match action {
        "delete" => vec![held_mail.delete(&copies).map(|()| "deleted"); copies.len()],
        "release" => released("released").collect(),
        "learn" => released("learnt").collect(),
        _ => vec![Err(Fault::declined("because-no-action")); copies.len()],
    }
    .into_iter();
    let mut done = "none";
    let mut faults = Vec::new();
    for (key, held) in keys.iter().zip(found) {
        match held.and_then(|_| outcomes.next().unwrap_or(Err(Fault::Missing))) {
            Ok(word) => done = word,
            Err(fault) => faults.push((key, fault.logged(request.path))),
        }
    }
    let list = if request.get("list") == "/quarantine" { "/quarantine" } else { "/held" };
    match &faults[..] {
        [] => Ok(Answer::Go(url(list, &[("q", request.get("q")), ("done", done)]))),
        [(_, fault), ..] if faults.len() == keys.len() => {
            let (status, words) = explained(request, fault);
            Ok(trouble(request, status, &words))
        }
        _ => Ok(partly_done(request, keys.len(), &faults, list)),
    }
}

fn partly_done(request: &Request, asked: usize, faults: &[(&&str, Fault)], list: &str) -> Answer {
    let what = if request.get("action") == "delete" { "partly-deleted" } else { "partly-released" };
    let content = html! {
        p role="alert" { (request.say("partly-rest")) }
        ul.list {
            @for (key, fault) in faults {
                li { div.grow {
                    span.subject dir="auto" { (request.held_mail().find(key).map_or(request.say("a-message"), |held| subject(request, &held.subject))) }
                    div.detail { (explained(request, fault).1) }
                } }
            }
        }
        p { a href=(list) { (request.say("back-to-list")) } }
    };
    let title =
        request.say(Phrase::new(what).counting("done", (asked - faults.len()) as u64).counting("asked", asked as u64));
    Answer::Page(explained(request, &faults[0].1).0, frame(request, &title, content))
}

/// An administrator is told which check it was, and what that found.
fn why(request: &Request, held: &Held) -> String {
    match request.identity.administers(&held.recipient) && request.wording().tag() == "en" {
        true => held.cause.to_string(),
        false => reasons::cause(&request.wording(), held.cause.clone()),
    }
}

pub(super) fn facts(request: &Request, held: &Held, with_subject: bool) -> Markup {
    html! {
        dl {
            @if with_subject { dt { (request.say("field-subject")) } dd dir="auto" { (subject(request, &held.subject)) } }
            dt { (request.say("field-from")) } dd { bdi { (from(request, held)) } }
            dt { (request.say("field-to")) } dd { (held.recipient) }
            dt { (request.say("field-held")) } dd { (moment(request, held.time)) }
            dt { (request.say("field-why")) } dd {
                (badge(request, held.verdict)) " " (shown(&why(request, held)))
                @if let Some(until) = held.until { " " (request.say(Phrase::new("checked-again").with("time", moment(request, until)))) }
            }
        }
    }
}

pub(super) fn message(request: &Request) -> PageResult {
    let held_mail = request.held_mail();
    let identity = &request.identity;
    let held = held_mail.find(request.get("item"))?;
    let Preview { text, html, attachments } = Preview::of(&held_mail.read(&held)?);
    let can_release = held_mail.may_release(&held);
    let list = if identity.user == Some(held.recipient.mailbox()) { "/held" } else { "/quarantine" };
    let body = html.map_or_else(|| html! { div style="white-space:pre-wrap" { (text) } }, PreEscaped);
    Ok(Answer::Preview(frame(
        request,
        &subject(request, &held.subject),
        html! {
            (facts(request, &held, false))
            @if held.verdict == Verdict::Virus { p.notice.bad { (request.say("message-has-virus")) } }
            @else if !can_release { p.notice.bad { (request.say("message-has-blocked")) } }
            (form(request, "/held", &[("item", &held.key()), ("list", list)], html! { div.row { (buttons(request, can_release)) a href=(list) { (request.say("back-to-list")) } } }))
            @if !attachments.is_empty() {
                ul.files aria-label=(request.say("attachments")) { @for (name, bytes) in &attachments { li { bdi { (shown(name)) } " " span.detail { (ByteSize(*bytes as u64)) } } } }
            }
            iframe sandbox="" title=(request.say("the-message")) srcdoc={ (FRAME_HEAD) (body.0) } {}
            p.detail { (request.say("preview-hint")) " " (request.say("field-id")) ": " code { (held.id) } }
        },
    )))
}
