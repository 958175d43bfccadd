//! The frame of every page, and the small parts that pages share.

use hyper::StatusCode;
use jiff::Timestamp;
use maud::{DOCTYPE, Markup, html};
use siftline_records::{Scope, Verdict};

use crate::Fault;
use crate::request::{Answer, Outcome, Request};
use crate::text::url;

/// A page says what was just done by one of these names, so that a link cannot put words on it.
const NOTICES: [(&str, &str); 12] = [
    ("released", "Released. It is on its way to the mailbox."),
    ("learnt", "Released, and learnt as not spam."),
    ("already", "That had already been released."),
    ("deleted", "Deleted. For a day, you can undo that under Deleted mail."),
    ("restored", "Restored. It is held again."),
    ("none", "Tick at least one message first."),
    ("reported", "Thank you. The filter has learnt from that."),
    ("kept", "The filter has learnt from that, but the message stays held. Ask your postmaster to release it."),
    ("saved", "Saved. It takes effect within seconds."),
    ("removed", "Removed."),
    ("created", "Your new address is at the top of the list."),
    ("queued", "That is queued, and will show here once it is done."),
];

fn navigation(request: &Request) -> Markup {
    let identity = &request.identity;
    let realm = identity.realm().first().map(Scope::to_string).unwrap_or_default();
    let groups = [
        (
            "Your mail",
            identity.user.is_some(),
            vec![("Held", "/held".into()), ("Recent", "/recent".into()), ("Preferences", "/preferences".into())],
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
            ["Health", "Campaigns", "Reporters", "Explain", "Audit", "Compare"]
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
        nav aria-label="Pages" {
            @for (heading, _, links) in groups.iter().filter(|(_, shown, _)| *shown) {
                ul aria-label=(heading) {
                    li.heading aria-hidden="true" { (heading) }
                    @for (name, place) in links { li { a href=(place) aria-current=[is_current(place).then_some("page")] { (name) } } }
                }
            }
        }
    }
}

pub(super) fn frame(request: &Request, title: &str, content: Markup) -> Markup {
    let notice = NOTICES.iter().find(|(name, _)| *name == request.get("done"));
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Siftline" }
                link rel="stylesheet" href="/style.css";
                link rel="icon" href="/icon.svg";
            }
            body.alone[!request.is_signed_in] {
                a.skip href="#main" { "Skip to the content" }
                header {
                    a.brand href="/" { img src="/icon.svg" alt="" width="24" height="24"; "Siftline" }
                    @if request.is_signed_in {
                        span.who { (request.identity.name) }
                        @if !request.is_by_proxy { (form(request, "/signout", &[], html! { button.quiet { "Sign out" } })) }
                    }
                }
                @if request.is_signed_in { (navigation(request)) }
                main #main tabindex="-1" {
                    h1 dir="auto" { (title) }
                    @if let Some((_, words)) = notice { p.notice role="status" { (words) } }
                    (content)
                }
            }
        }
    }
}

pub(super) fn page(request: &Request, title: &str, content: Markup) -> Outcome {
    Ok(Answer::Page(StatusCode::OK, frame(request, title, content)))
}

/// What happened and what to do, in sentences. Only an operator is told the cause of a failure.
pub(crate) fn explained(request: &Request, fault: &Fault) -> (StatusCode, String) {
    match fault {
        Fault::Missing => (
            StatusCode::NOT_FOUND,
            "There is nothing here. It may have been released or deleted, or have expired.".into(),
        ),
        Fault::Refused(cause) => (StatusCode::BAD_REQUEST, format!("That was not done: {cause}.")),
        Fault::Failed(cause) => {
            let detail = if request.identity.is_operator { format!(": {cause}") } else { String::new() };
            (StatusCode::SERVICE_UNAVAILABLE, format!("That cannot be done just now{detail}. Please try again later."))
        }
    }
}

pub(crate) fn trouble(request: &Request, status: StatusCode, words: &str) -> Answer {
    let title = match status {
        StatusCode::NOT_FOUND => "Not found",
        StatusCode::FORBIDDEN => "Reload the page",
        StatusCode::TOO_MANY_REQUESTS => "Too many attempts",
        StatusCode::SERVICE_UNAVAILABLE => "Try again later",
        _ => "Not done",
    };
    Answer::Page(
        status,
        frame(request, title, html! { p role="alert" { (words) } p { a href="/" { "Go to the first page" } } }),
    )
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
            input type="search" name=(name) value=(request.get(name)) aria-label=(label) placeholder=(label);
            button { (button) }
        }
    }
}

pub(super) fn empty(heading: &str, words: &str) -> Markup {
    html! { div.empty { strong { (heading) } p { (words) } } }
}

pub(super) fn badge(verdict: Verdict) -> Markup {
    html! { span class={ "badge " (verdict) } { (verdict) } }
}

/// The server does not know the reader's time zone, so it says how long ago.
pub(super) fn ago(time: Timestamp) -> Markup {
    let words = match Timestamp::now().duration_since(time).as_secs() {
        ..60 => "just now".into(),
        seconds @ 60..3600 => format!("{} min ago", seconds / 60),
        seconds @ 3600..172_800 => format!("{} h ago", seconds / 3600),
        seconds => format!("{} days ago", seconds / 86_400),
    };
    html! { time datetime=(format!("{time:.0}")) title=(moment(time)) { (words) } }
}

pub(super) fn moment(time: Timestamp) -> String {
    time.strftime("%-d %b %Y, %H:%M UTC").to_string()
}

/// With commas between its thousands.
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
                thead { tr { @for heading in headings { th.figure[heading.starts_with('>')] scope="col" { (heading.trim_start_matches('>')) } } } }
                tbody { (rows) }
            }
        }
    }
}
