//! The quarantine: its list, and one message.

use bytesize::ByteSize;
use maud::{Markup, PreEscaped, html};
use siftline_records::{Held, Scope, Verdict};

use super::layout::{ago, badge, empty, explained, finder, form, frame, moment, number, page, trouble};
use crate::request::{Answer, Outcome, Request};
use crate::text::{shown, url};
use crate::{Fault, Preview, Query};

const PAGE: usize = 50;
const FRAME_HEAD: &str = "<!DOCTYPE html><meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
                          <style>body{margin:1rem;font:1rem/1.5 system-ui,sans-serif;overflow-wrap:anywhere}a[title]{color:#06c;text-decoration:underline}img{color:#666}</style>";

pub(super) fn subject(held: &Held) -> String {
    if held.subject.trim().is_empty() { "(no subject)".into() } else { shown(&held.subject) }
}

pub(super) fn from(held: &Held) -> String {
    if held.from.is_empty() { "(no sender)".into() } else { shown(&held.from) }
}

fn buttons(can_release: bool) -> Markup {
    html! {
        @if can_release {
            button.primary name="action" value="learn" { "Release: not spam" }
            button name="action" value="release" { "Release only" }
        }
        button.danger name="action" value="delete" { "Delete" }
    }
}

pub(super) fn list(request: &Request) -> Outcome {
    let identity = &request.identity;
    let is_own = request.path == "/held";
    let scopes = if is_own { identity.user.iter().cloned().map(Scope::User).collect() } else { identity.realm() };
    let words = request.get("q");
    if !is_own {
        request.audit_search("the quarantine")?;
    }
    let skip = request.get("skip").parse::<u32>().unwrap_or(0) as usize;
    let (found, total, days) = {
        let quarantine = request.console.view.quarantine.read();
        let (found, total) = quarantine.search(&Query { scopes: &scopes, words, skip, most: PAGE });
        (found, total, quarantine.lifetime().as_secs().div_ceil(86_400))
    };
    let from_here = |skip: usize| url(request.path, &[("q", words), ("skip", &skip.to_string())]);
    // With no scripts, only a new page can tick each box. So what is ticked is always just what is sent.
    let is_all = request.get("all") == "yes";
    let held_mail = request.held_mail();
    let rows = html! {
        div.toolbar {
            @if is_all {
                a.choice href=(from_here(skip)) { "Select none" }
            } @else {
                a.choice href={ (from_here(skip)) "&all=yes" } { "Select all " (found.len()) }
            }
            (buttons(true))
        }
        ul.list {
            @for held in &found {
                li {
                    input type="checkbox" name="item" value=(held.key()) checked[is_all] aria-label={ "Select " (subject(held)) };
                    div.grow {
                        a.subject dir="auto" href=(url("/message", &[("item", &held.key())])) { (subject(held)) }
                        div.detail { bdi { (from(held)) } @if !is_own { " → " (held.recipient) } }
                    }
                    div.meta { (badge(held.verdict)) (ago(held.time)) }
                    @if held.verdict != Verdict::Virus && held_mail.may_release(held) {
                        button.small name="one" value=(held.key()) aria-label={ "Release as not spam: " (subject(held)) } { "Not spam" }
                    }
                }
            }
        }
    };
    page(
        request,
        if is_own { "Held mail" } else { "Quarantine" },
        html! {
            p.lead { "Mail is kept here for " (days) @if days == 1 { " day" } @else { " days" } ", and then deleted. " a href="/deleted" { "Deleted mail" } }
            @if total > 0 || !words.is_empty() { (finder(request, "q", if is_own { "Sender or subject" } else { "Recipient, sender, subject or id" }, "Search")) }
            @match (found.is_empty(), words.is_empty()) {
                (true, true) => (empty("Nothing is held", "When the filter holds a message back, it will be here.")),
                (true, false) => (empty("Nothing matches", "Try fewer words, or only part of an address.")),
                (false, _) => {
                    (form(request, "/held", &[("list", request.path), ("q", words)], rows))
                    div.row.pager {
                        span.grow { (number(skip + 1)) "–" (number(skip + found.len())) " of " (number(total)) }
                        @if skip > 0 { a href=(from_here(skip.saturating_sub(PAGE))) { "Newer" } }
                        @if skip + found.len() < total { a href=(from_here(skip + PAGE)) { "Older" } }
                    }
                }
            }
        },
    )
}

/// One that cannot be done does not stop the others.
pub(super) fn act(request: &Request) -> Outcome {
    let (action, keys) = match request.get("one") {
        "" => (request.get("action"), request.all("item").take(2 * PAGE).collect()),
        one => ("learn", vec![one]),
    };
    let held_mail = request.held_mail();
    let mut done = "none";
    let mut faults = Vec::new();
    for key in &keys {
        let outcome = held_mail.find(key).and_then(|held| match action {
            "delete" => held_mail.delete(&held).map(|()| "deleted"),
            "release" => Ok(if held_mail.release(&held, false)? { "released" } else { "already" }),
            "learn" => Ok(if held_mail.release(&held, true)? { "learnt" } else { "already" }),
            _ => Err(Fault::Refused("no action was chosen".into())),
        });
        match outcome {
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
    let what = if request.get("action") == "delete" { "deleted" } else { "released" };
    let content = html! {
        p role="alert" { "These were not:" }
        ul.list {
            @for (key, fault) in faults {
                li { div.grow {
                    span.subject dir="auto" { (request.held_mail().find(key).map_or("A message".into(), |held| subject(&held))) }
                    div.detail { (explained(request, fault).1) }
                } }
            }
        }
        p { a href=(list) { "Back to the list" } }
    };
    let title = format!("{} of {asked} messages were {what}", asked - faults.len());
    Answer::Page(explained(request, &faults[0].1).0, frame(request, &title, content))
}

pub(super) fn facts(held: &Held, with_subject: bool) -> Markup {
    html! {
        dl {
            @if with_subject { dt { "Subject" } dd dir="auto" { (subject(held)) } }
            dt { "From" } dd { bdi { (from(held)) } }
            dt { "To" } dd { (held.recipient) }
            dt { "Held" } dd { (moment(held.time)) }
            dt { "Why" } dd {
                (badge(held.verdict)) " " (shown(&held.cause))
                @if let Some(until) = held.until { " It will be checked again at " (moment(until)) "." }
            }
        }
    }
}

pub(super) fn message(request: &Request) -> Outcome {
    let held_mail = request.held_mail();
    let identity = &request.identity;
    let held = held_mail.find(request.get("item"))?;
    let Preview { text, html, attachments } = Preview::of(&held_mail.read(&held)?);
    let can_release = held_mail.may_release(&held);
    let list = if identity.user == Some(held.recipient.mailbox()) { "/held" } else { "/quarantine" };
    let body = html.map_or_else(|| html! { div style="white-space:pre-wrap" { (text) } }, PreEscaped);
    Ok(Answer::Preview(frame(
        request,
        &subject(&held),
        html! {
            (facts(&held, false))
            @if held.verdict == Verdict::Virus { p.notice.bad { "This message has a virus in it. Only an operator can release it." } }
            @else if !can_release { p.notice.bad { "This message has a blocked type of file in it. Your postmaster can release it." } }
            (form(request, "/held", &[("item", &held.key()), ("list", list)], html! { div.row { (buttons(can_release)) a href=(list) { "Back to the list" } } }))
            @if !attachments.is_empty() {
                ul.files aria-label="Attachments" { @for (name, bytes) in &attachments { li { bdi { (shown(name)) } " " span.detail { (ByteSize(*bytes as u64)) } } } }
            }
            iframe sandbox="" title="The message" srcdoc={ (FRAME_HEAD) (body.0) } {}
            p.detail { "Pictures are not loaded, and links do not open. Point at a link to see where it leads. Id: " code { (held.id) } }
        },
    )))
}
