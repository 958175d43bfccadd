//! Siftline beside the old filter, and the differences that the operator can settle.

use std::time::Duration;

use maud::{Markup, html};
use siftline_records::{Domain, Judgement, Observation, Reply, Topic};

use super::layout::{ago, badge, finder, form, number, page, table};
use crate::Fault;
use crate::comparison::{Comparison, Difference, DomainDay, Selection};
use crate::request::{Answer, PageResult, Request};
use crate::text::{shown, url};

const MAX_DIFFERENCES: usize = 50;
const MAX_DAYS: usize = 200;
const TIMEOUT: Duration = Duration::from_secs(10);

fn days(days: &[DomainDay]) -> Markup {
    let headings =
        ["Domain", "Day", ">Agree", ">Only Siftline", ">Only old", ">Siftline right", ">Old right", "Siftline would"];
    table(
        "By domain and day",
        &headings,
        html! {
            @for DomainDay { domain, day, tally } in days.iter().take(MAX_DAYS) {
                @let figures = [tally.both_ham + tally.both_spam, tally.only_siftline, tally.only_old, tally.siftline_right, tally.old_right];
                @let would = tally.would.iter().map(|(action, count)| format!("{action} {}", number(count)));
                tr {
                    td { a href=(url("/compare", &[("domain", domain.as_str())])) { (domain) } }
                    td { (day) }
                    @for figure in figures { td.figure { (number(figure)) } }
                    td { (would.collect::<Vec<_>>().join(", ")) }
                }
            }
        },
    )
}

fn difference(request: &Request, one: &Difference, verdicts: &[Judgement]) -> Result<Markup, Fault> {
    let Difference { id, time, domain, verdict, old_verdict, old_points, .. } = one;
    let sender = verdicts.iter().find(|mail| mail.id == *id).and_then(|mail| mail.sender.as_ref());
    let sender = sender.map_or("(no sender)".into(), |sender| shown(sender.as_str()));
    Ok(html! {
        li {
            div.grow {
                a href=(url("/search", &[("q", id.as_str())])) { bdi { (sender) } }
                div.detail { "To " (domain) ". The old filter said " (old_verdict) ", at " (old_points) " points." }
            }
            div.meta { (badge(request, *verdict)) (ago(*time)) }
            (form(request, "/compare", &[("id", id.as_str()), ("domain", request.get("domain"))], html! {
                button.small name="label" value="spam" aria-label={ "Spam: " (sender) } { "Spam" }
                button.small name="label" value="ham" aria-label={ "Not spam: " (sender) } { "Not spam" }
            }))
        }
    })
}

pub(super) fn show(request: &Request) -> PageResult {
    let console = request.console;
    let domain: Option<Domain> =
        Some(request.get("domain")).filter(|text| !text.is_empty()).map(str::parse).transpose()?;
    let selection = Selection { domain: domain.as_ref(), most_differences: MAX_DIFFERENCES };
    let comparison = Comparison::read(&request.index, &selection, |compared| console.pipeline.action(compared))?;
    let verdicts = request.index.verdicts(comparison.differences.iter().map(|one| &one.id))?;
    let differences =
        comparison.differences.iter().map(|one| difference(request, one, &verdicts)).collect::<Result<Vec<_>, _>>()?;
    page(
        request,
        "Compare",
        html! {
            p.lead { (comparison.conclusion().join(" ")) }
            (finder(request, "domain", "A domain", "Compare"))
            @if !comparison.days.is_empty() {
                h2 { "By domain and day" }
                p.detail { "Where they differ, only one of them calls the message spam. Who was right is what people have since said." }
                (days(&comparison.days))
                @if comparison.days.len() > MAX_DAYS { p.detail { "These are the first " (MAX_DAYS) ". Name a domain to see its own." } }
            }
            @if !differences.is_empty() {
                h2 { "Differences to settle" }
                p.detail { "Each has Siftline's verdict. Settle them from the top: what you say is learnt too." }
                ul.list { @for row in differences { (row) } }
            }
        },
    )
}

pub(super) fn settle(request: &Request) -> PageResult {
    let ruling = Observation::Ruling(request.get("id").parse()?, request.get("label").parse()?);
    let done = match request.link.call(Topic::Features, ruling.to_record(), TIMEOUT)? {
        Some(Reply::Refused(cause)) => return Err(Fault::Refused(cause)),
        Some(_) => "saved",
        None => "queued",
    };
    Ok(Answer::Go(url("/compare", &[("domain", request.get("domain")), ("done", done)])))
}
