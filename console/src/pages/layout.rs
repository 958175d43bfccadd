//! The frame of every page, and the small parts that pages share.

use hyper::StatusCode;
use jiff::Timestamp;
use maud::{DOCTYPE, Markup, html};
use siftline_records::{Scope, Verdict};
use siftline_translations::Phrase;

use crate::Fault;
use crate::request::{Answer, PageResult, Request};
use crate::text::url;

fn navigation(request: &Request) -> Markup {
    let identity = &request.identity;
    let realm = identity.realm().first().map(Scope::to_string).unwrap_or_default();
    let [own_mail, held, recent, preferences] =
        ["nav-own", "nav-held", "nav-recent", "preferences"].map(|id| request.say(id));
    let groups = [
        (
            &*own_mail,
            identity.user.is_some(),
            vec![(&*held, "/held".into()), (&*recent, "/recent".into()), (&*preferences, "/preferences".into())],
        ),
        (
            "Administration",
            identity.is_administrator(),
            vec![
                ("Counts", "/counts".into()),
                ("Quarantine", "/quarantine".into()),
                ("Search", "/search".into()),
                (
                    if identity.is_operator { "Lists" } else { "Domain settings" },
                    url("/preferences", &[("for", &realm)]),
                ),
            ],
        ),
        (
            "The filter",
            identity.is_operator,
            ["Overview", "Health", "Campaigns", "Labels", "Reporters", "Explain", "Audit", "Compare"]
                .map(|name| (name, format!("/{}", name.to_lowercase())))
                .into(),
        ),
    ];
    let is_own = request.scope().is_ok_and(|scope| identity.user.clone().map(Scope::User) == Some(scope));
    let is_current = |place: &str| {
        place.split('?').next() == Some(request.path)
            && (request.path != "/preferences" || place.contains('?') != is_own)
    };
    html! {
        nav aria-label=(request.say("nav-label")) {
            @for (heading, _, links) in groups.iter().filter(|(_, shown, _)| *shown) {
                ul aria-label=(heading) lang=[(*heading != own_mail).then_some("en")] {
                    li.heading aria-hidden="true" { (heading) }
                    @for (name, place) in links { li { a href=(place) aria-current=[is_current(place).then_some("page")] { (name) } } }
                }
            }
        }
    }
}

pub(super) fn frame(request: &Request, title: &str, content: Markup) -> Markup {
    // A page is told what was just done by a name, so that a link cannot put words on it.
    let notice = Some(Phrase::new(format!("done-{}", request.get("done")))).filter(Phrase::is_known);
    html! {
        (DOCTYPE)
        html lang=(request.wording().tag()) {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Siftline" }
                link rel="stylesheet" href="/style.css";
                link rel="icon" href="/icon.svg";
            }
            body.alone[!request.is_signed_in] {
                a.skip href="#main" { (request.say("skip")) }
                header {
                    a.brand href="/" { img src="/icon.svg" alt="" width="24" height="24"; "Siftline" }
                    @if request.is_signed_in {
                        span.who { (request.identity.name) }
                        @if !request.is_by_proxy { (form(request, "/signout", &[], html! { button.quiet { (request.say("sign-out")) } })) }
                    }
                }
                @if request.is_signed_in { (navigation(request)) }
                main #main tabindex="-1" {
                    h1 dir="auto" { (title) }
                    @if let Some(notice) = notice { p.notice role="status" { (request.say(notice)) } }
                    @if request.index.is_partial() { p.notice.bad role="alert" { (request.say("partial")) } }
                    (content)
                }
            }
        }
    }
}

pub(super) fn page(request: &Request, title: &str, content: Markup) -> PageResult {
    Ok(Answer::Page(StatusCode::OK, frame(request, title, content)))
}

/// What happened and what to do, in sentences. Only an operator is told the cause of a failure.
pub(crate) fn explained(request: &Request, fault: &Fault) -> (StatusCode, String) {
    let refused = |cause: &str| (StatusCode::BAD_REQUEST, Phrase::new("fault-refused").with("cause", cause));
    let (status, phrase) = match fault {
        Fault::Missing => (StatusCode::NOT_FOUND, Phrase::new("fault-missing")),
        Fault::Refused(cause) => refused(cause),
        Fault::Declined(cause) => refused(&request.say(cause.clone())),
        Fault::Failed(cause) => {
            let detail = if request.identity.is_operator { format!(": {cause}") } else { String::new() };
            (StatusCode::SERVICE_UNAVAILABLE, Phrase::new("fault-failed").with("detail", detail))
        }
    };
    (status, request.say(phrase))
}

pub(crate) fn trouble(request: &Request, status: StatusCode, words: &str) -> Answer {
    let title = request.say(match status {
        StatusCode::NOT_FOUND => "title-missing",
        StatusCode::FORBIDDEN => "title-stale",
        StatusCode::TOO_MANY_REQUESTS => "title-too-many",
        StatusCode::SERVICE_UNAVAILABLE => "title-failed",
        _ => "title-refused",
    });
    let content = html! { p role="alert" { (words) } p { a href="/" { (request.say("first-page")) } } };
    Answer::Page(status, frame(request, &title, content))
}

/// One that changes something.
pub(super) fn form(request: &Request, action: &str, hidden: &[(&str, &str)], content: Markup) -> Markup {
    html! {
        form method="post" action=(action) {
            input type="hidden" name="csrf" value=(request.csrf());
            @for (name, value) in hidden { input type="hidden" name=(name) value=(value); }
            (content)
        }
    }
}

/// A box whose words go to this page again, as `name`.
pub(super) fn finder(request: &Request, name: &str, label: &str, button: &str) -> Markup {
    html! {
        form.row role="search" action=(request.path) {
            @if name != "for" && !request.get("for").is_empty() { input type="hidden" name="for" value=(request.get("for")); }
            input type="search" name=(name) value=(request.get(name)) aria-label=(label) placeholder=(label);
            button { (button) }
        }
    }
}

pub(super) fn empty(heading: &str, words: &str) -> Markup {
    html! { div.empty { strong { (heading) } p { (words) } } }
}

pub(super) fn badge(request: &Request, verdict: Verdict) -> Markup {
    html! { span class={ "badge " (verdict) } { (request.say(Phrase::new(format!("verdict-{verdict}")))) } }
}

/// A button's name for a screen reader, with what it acts on.
pub(super) fn named(request: &Request, action: &'static str, what: &str) -> String {
    request.say(Phrase::new("named").with("action", request.say(action)).with("what", what))
}

pub(super) fn ago(time: Timestamp) -> Markup {
    let words = match Timestamp::now().duration_since(time).as_secs() {
        ..60 => "just now".into(),
        seconds @ 60..3600 => format!("{} min ago", seconds / 60),
        seconds @ 3600..172_800 => format!("{} h ago", seconds / 3600),
        seconds => format!("{} days ago", seconds / 86_400),
    };
    html! { time datetime=(format!("{time:.0}")) { (words) } }
}

/// For a list, in the reader's time zone.
pub(super) fn when(request: &Request, time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) title=(moment(request, time)) { (request.wording().time("format-short", time)) } }
}

pub(super) fn moment(request: &Request, time: Timestamp) -> String {
    request.wording().time("format-moment", time)
}

/// It goes under a list that has times in it.
pub(super) fn zone_note(request: &Request) -> Markup {
    let zone = Phrase::new("times-in-zone").with("zone", request.wording().zone.iana_name().unwrap_or("UTC"));
    html! { p.detail {
        (request.say(zone))
        @if request.identity.user.is_some() { " " a href="/preferences#locale" { (request.say("change-zone")) } }
    } }
}

/// For the pages that are only in English.
pub(super) fn number(value: impl ToString) -> String {
    let digits = value.to_string();
    digits
        .char_indices()
        .flat_map(|(at, digit)| [(at > 0 && (digits.len() - at).is_multiple_of(3)).then_some(','), Some(digit)])
        .flatten()
        .collect()
}

/// A heading that starts with `>` is over numbers. On a phone, a table scrolls sideways within its box.
pub(super) fn table(label: &str, headings: &[&str], rows: Markup) -> Markup {
    html! {
        div.scroll role="region" aria-label=(label) tabindex="0" {
            table {
                thead { tr { @for heading in headings { @if heading.is_empty() { td {} } @else { th.figure[heading.starts_with('>')] scope="col" { (heading.trim_start_matches('>')) } } } } }
                tbody { (rows) }
            }
        }
    }
}

pub(super) fn back_to_preferences(scope: &Scope, done: &str) -> PageResult {
    Ok(Answer::Go(url("/preferences", &[("for", &scope.to_string()), ("done", done)])))
}
