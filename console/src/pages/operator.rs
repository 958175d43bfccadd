//! The operator's view of the filter itself.

use std::time::Duration;

use maud::html;
use siftline_records::{Address, Audit, Binary, Heartbeat, Mark, Order, Reply, Reporter, Topic};

use super::layout::{ago, empty, finder, form, moment, number, page, table};
use crate::request::{Answer, NO_MESSAGE, PageResult, Request};
use crate::text::{shown, url};
use crate::{Fault, Health};

const MAX_ROWS: usize = 200;
const TIMEOUT: Duration = Duration::from_secs(10);
/// A step that keeps up has less than this.
const MUCH_LAG: u64 = 10_000;

pub(super) fn health(request: &Request) -> PageResult {
    let Health { workers, lags, model } = request.console.pipeline.health().map_err(Fault::Failed)?;
    let serving = |stage: &str| {
        workers.as_ref().map_or(1, |all| {
            all.iter().filter(|one| one.stages.iter().any(|own| own == stage) && one.waiting.is_empty()).count()
        })
    };
    page(
        request,
        "Health",
        html! {
            p.lead { @if workers.is_some() { "A farm on Kafka." } @else { "Every stage runs in this one process." } " Lag is the records that a step has yet to finish." }
            div.tiles {
                div { span { "Ham learnt" } strong { (number(model.messages[0].round())) } }
                div { span { "Spam learnt" } strong { (number(model.messages[1].round())) } }
                div { span { "Last lesson" } strong { @if let Some(time) = model.changed { (ago(time)) } @else { "never" } } }
            }
            (table("Steps", &["Stage", "Step", ">Workers", ">Lag", "State"], html! {
                @for (step, lag) in &lags {
                    tr {
                        td { (step.stage()) } td { (step.name()) } td.figure { (serving(step.stage())) } td.figure { (number(lag)) }
                        td {
                            @match (serving(step.stage()), *lag) {
                                (0, _) => span.badge.virus { "down" },
                                (_, MUCH_LAG..) => span.badge.unsure { "behind" },
                                _ => span.badge.ok { "well" },
                            }
                        }
                    }
                }
            }))
            @if let Some(workers) = &workers {
                h2 { "Workers" }
                (table("Workers", &["Stages", "Host", ">Process", "Release", "State"], html! {
                    @for Heartbeat { stages, host, pid, release, waiting, .. } in workers {
                        tr {
                            td { (stages.join(", ")) } td { (shown(host)) } td.figure { (pid) } td { (release) }
                            td { @if waiting.is_empty() { span.badge.ok { "ready" } } @else { "Waiting for " (waiting.join(", ")) } }
                        }
                    }
                }))
            }
        },
    )
}

pub(super) fn order(request: &Request, order: Order, back: &str) -> PageResult {
    let record = order.named_by(&request.console.pseudonyms).to_record();
    let done = match request.link.call(Topic::Lessons, record, TIMEOUT)? {
        Some(Reply::Refused(cause)) => return Err(Fault::Refused(cause)),
        Some(_) => "saved",
        None => "queued",
    };
    Ok(Answer::Go(url(back, &[("q", request.get("q")), ("id", request.get("id")), ("done", done)])))
}

pub(super) fn reporters(request: &Request) -> PageResult {
    let words = request.get("q").to_lowercase();
    let pseudonyms = &request.console.pseudonyms;
    let start = Address::qualified(&words).map_or(words.clone(), |user| pseudonyms.name(&user).to_string());
    let first = |start: &str| {
        request.console.view.tables().list(Topic::Reporters, start.as_bytes(), start.as_bytes(), MAX_ROWS + 1)
    };
    let mut records = first(&start)?;
    // Until the first lesson with a new key, reporters are still under their addresses.
    if records.is_empty() && start != words {
        records = first(&words)?;
    }
    let mut all = Vec::new();
    for (user, value) in records {
        all.push((String::from_utf8_lossy(&user).into_owned(), Reporter::decode(&value)?));
    }
    let rows = html! {
        @for (user, reporter) in all.iter().take(MAX_ROWS) {
            @let (standing, reputation) = request.console.pipeline.standing(reporter);
            @let marks: &[_] = if reporter.mark.is_some() { &["Unmark", "Undo"] } else { &["Trust", "Ignore", "Undo"] };
            tr {
                td { bdi { (shown(user)) } } td { (standing) } td.figure { (format!("{:.0}%", 100.0 * reputation)) } td.figure { (number(reporter.reports)) }
                td.actions { @for word in marks { button.small.danger[*word == "Undo"] name=(word.to_lowercase()) value=(user) aria-label={ (word) " " (user) } { (word) } } }
            }
        }
    };
    page(
        request,
        "Reporters",
        html! {
            p.lead { "Users who have reported mail, and how often they were right. Undo takes back all that one has taught the shared model." }
            @if !all.is_empty() || !words.is_empty() { (finder(request, "q", if pseudonyms.is_set() { "A whole address, or the start of a pseudonym" } else { "The start of an address" }, "Search")) }
            @if all.is_empty() { (empty("No reporters", "A user appears here with their first report.")) } @else {
                (form(request, "/reporters", &[("q", &words)], table("Reporters", &["User", "Standing", ">Reputation", ">Reports", ">Actions"], rows)))
                @if all.len() > MAX_ROWS { p.detail { "These are the first " (MAX_ROWS) ". Search to find others." } }
            }
        },
    )
}

pub(super) fn mark(request: &Request) -> PageResult {
    let action = ["trust", "ignore", "unmark", "undo"]
        .into_iter()
        .find(|name| !request.get(name).is_empty())
        .ok_or(Fault::Missing)?;
    let user = Address::qualified(request.get(action))?.mailbox();
    if action == "undo" && request.get("sure").is_empty() {
        return page(
            request,
            "Undo their reports?",
            form(
                request,
                "/reporters",
                &[("undo", user.as_str()), ("sure", "yes")],
                html! {
                    p { "This takes back everything that " strong { (user) } " has taught the shared model. It cannot be redone." }
                    div.row { button.danger { "Undo" } a href="/reporters" { "Cancel" } }
                },
            ),
        );
    }
    let mark = [("trust", Mark::Trusted), ("ignore", Mark::Ignored)]
        .into_iter()
        .find(|(name, _)| *name == action)
        .map(|(_, mark)| mark);
    order(request, if action == "undo" { Order::Undo(user) } else { Order::Mark(user, mark) }, "/reporters")
}

pub(super) fn explain(request: &Request) -> PageResult {
    let raw = request.get("message");
    let explained =
        (!raw.is_empty()).then(|| request.console.pipeline.explain(raw.into())).transpose().map_err(Fault::Failed)?;
    page(
        request,
        "Explain",
        html! {
            p.lead { "Paste a message's source, with its headers. It is not stored, counted or learnt." }
            @if let Some(explained) = explained { pre tabindex="0" { (explained) } }
            (form(request, "/explain", &[], html! {
                textarea name="message" rows="14" aria-label="The message" spellcheck="false" required { (raw) }
                button.primary { "Explain" }
            }))
        },
    )
}

pub(super) fn audit(request: &Request) -> PageResult {
    let entries = request.console.view.tables().list(Topic::Audit, b"", b"", MAX_ROWS)?;
    let entries = entries.iter().map(|(_, value)| Audit::decode(value)).collect::<Result<Vec<_>, _>>()?;
    page(
        request,
        "Audit log",
        html! {
            p.lead { "Whatever was done to someone else's mail or settings, and every search of others' mail. " code { "siftline audit" } " prints all of it." }
            @if entries.is_empty() { (empty("Nothing yet", "Nobody has read, released or deleted another person's mail.")) } @else {
                (table("Audit log", &["When", "Who", "What", "Whose mail", "Message"], html! {
                    @for Audit { time, actor, action, id, recipient } in &entries {
                        tr { td { (moment(request, *time)) } td { bdi { (shown(actor)) } } td { (action) } td { (recipient) } td { @if id.as_str() != NO_MESSAGE { a href=(url("/search", &[("q", id.as_str())])) { code { (format!("{:.12}", id.as_str())) } } } } }
                    }
                }))
            }
        },
    )
}
