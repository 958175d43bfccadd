//! The help desk's search: each message's way, from the client to the next hop.

use maud::{Markup, html};
use siftline_records::trail::{Arrival, Handling};

use super::layout::{badge, empty, moment, page as in_frame, zone_note};
use super::ways::{Row, offer_to_allow};
use crate::request::{PageResult, Request};
use crate::text::{shown, url};
use crate::trace::{Found, Search, Way};
use crate::{Fault, reasons};

const MOST: usize = 100;
/// So few are shown opened.
const FEW: usize = 3;

fn way(request: &Request, Way { judgement, recipient, alias, arrival, handlings, .. }: &Way) -> Markup {
    let Arrival { helo, queue_id, message_id, .. } = arrival;
    let points = request.console.pipeline.points(judgement.verdict, judgement.score);
    let ids = [
        ("Queue id", queue_id.as_deref()),
        ("Message-ID", message_id.as_deref()),
        ("Siftline id", Some(judgement.id.as_str())),
    ];
    html! {
        dl.more {
            dt { "Arrived" } dd { (moment(request, judgement.time)) }
            dt { "Client" } dd {
                (judgement.client_ip.map_or("not known".into(), |ip| ip.to_string()))
                @if let Some(helo) = helo { ", greeting as " bdi { (shown(helo)) } }
                @if judgement.authenticated { ", signed in" }
            }
            dt { "Envelope" } dd { bdi { (judgement.sender.as_ref().map_or("<>".into(), |sender| shown(sender.as_str()))) } " → " @if let Some(alias) = alias { (alias) " → " } (recipient) }
            dt { "Checks" } dd { @for reason in &judgement.reasons { div { (reasons::in_full(&request.wording(), reason)) } } }
            @if !judgement.is_refused_unread() {
                dt { "Score" } dd { (badge(request, judgement.verdict)) " " (format!("{:.6}, or {points:.1} points", judgement.score)) }
            }
            @for Handling { time, fate, place, reply } in handlings {
                dt { "Action" } dd { (fate.name()) " (" (place) "), " (moment(request, *time)) }
                @if let Some(reply) = reply { dt { "Reply" } dd { code { (shown(reply)) } } }
            }
            @if handlings.is_empty() { dt { "Action" } dd { "None is recorded. Whoever asked may have been given only the verdict." } }
            @for (name, id) in ids { @if let Some(id) = id { dt { (name) } dd { code { (shown(id)) } } } }
        }
    }
}

pub(super) fn page(request: &Request) -> PageResult {
    let words = request.get("q");
    let wording = request.wording();
    let day = Some(request.get("day")).filter(|text| !text.is_empty()).map(str::parse).transpose();
    let day = day.map_err(|_| Fault::Refused("give the day as 2026-12-01".into()))?;
    let search = Search::new(words, day.map(|day| (day, &wording.zone)))?;
    request.audit_search("recent verdicts")?;
    let Found { ways, is_cut } = request.index.trace(&search, request.identity.readable(), true, MOST)?;
    let rows = Vec::from_iter(ways.into_iter().map(|way| Row::of(request, way)));
    in_frame(
        request,
        "Search",
        html! {
            @if let Some(offer) = offer_to_allow(request) { (offer) }
            p.lead { "Find what became of recent mail. Give a sender's or a recipient's whole address, or both, or a queue id, a Message-ID or an X-Siftline-Id. A domain beside those narrows the search." }
            form.row role="search" action="/search" {
                input type="search" name="q" value=(words) aria-label="Addresses or an id" placeholder="Addresses or an id" autocapitalize="none";
                input type="date" name="day" value=(request.get("day")) aria-label="Day";
                button { "Search" }
            }
            @if !rows.is_empty() {
                ul.list.ways { @for row in &rows { (row.line(request, way(request, &row.way), rows.len() <= FEW)) } }
            } @else if !words.is_empty() {
                (empty("Nothing matches", "It may be too old, or may never have reached the filter. Mail that was only deferred at RCPT, as by greylisting, is in the mail server's log."))
            }
            @if is_cut { p.detail { "There may be more. Give a day, or another address." } }
            @if !words.is_empty() {
                p { a href=(url("/quarantine", &[("q", words)])) { "Look for it in the quarantine" } ", which keeps mail for longer." }
                (zone_note(request))
            }
        },
    )
}
