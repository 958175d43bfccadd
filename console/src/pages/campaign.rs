//! The campaigns, and what is known of one.

use std::collections::{BTreeSet, HashMap};

use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};
use siftline_records::trail::{Arrival, Entry, Key, Titles, Voter};
use siftline_records::{
    Address, Binary, Campaign, CampaignId, Held, Judgement, Label, MessageId, Order, Status, Teacher, Topic,
};

use super::chart::{Chart, Column, ranking};
use super::held;
use super::layout::{ago, empty, form, number, page, table, zone_note};
use super::operator::order;
use crate::Fault;
use crate::request::{PageResult, Request};
use crate::text::{shown, url};

const MAX_ROWS: usize = 200;
/// Of each of a campaign's groups. They are the first by id, which is as good as a random sample.
const MAX_COPIES: usize = 2000;
const MAX_RANKED: usize = 10;
/// The chart has the shortest of these that gives it no more than so many columns.
const STEPS: [(i64, &str); 4] = [(5, "5 minutes"), (60, "hour"), (360, "6 hours"), (1440, "24 hours")];
const MAX_COLUMNS: i64 = 72;
const MIN_COLUMNS: i64 = 12;

fn find(request: &Request, id: &str) -> Result<(CampaignId, Campaign), Fault> {
    let all = request.console.pipeline.campaigns().map_err(Fault::Failed)?;
    all.into_iter().find(|(own, _)| Some(*own) == CampaignId::parse(id.as_bytes())).ok_or(Fault::Missing)
}

/// Some of each one's messages.
fn copies(request: &Request, campaigns: &[&Campaign], most: usize) -> Result<Vec<Vec<MessageId>>, Fault> {
    let groups = |campaign: &&Campaign| request.console.pipeline.groups(&campaign.fingerprint);
    let prefixes =
        Vec::from_iter(campaigns.iter().map(|own| Vec::from_iter(groups(own).into_iter().map(Key::copies_in))));
    let from_each_shard = most.div_ceil(request.index.shard_count() as usize);
    let pointers = request.index.under(Topic::Trail, prefixes.concat(), from_each_shard)?;
    let under = |prefix: &String| {
        let own = &pointers[pointers.partition_point(|(key, _)| *key < prefix.as_bytes())..];
        Vec::from_iter(
            own.iter()
                .take_while(|(key, _)| key.starts_with(prefix.as_bytes()))
                .filter_map(|(key, _)| Key::target(key)),
        )
    };
    Ok(prefixes.iter().map(|own| own.iter().flat_map(under).collect()).collect())
}

/// Of each: one copy's subject, or else its sender.
fn names(request: &Request, campaigns: &[(CampaignId, Campaign)]) -> Result<Vec<String>, Fault> {
    let index = &request.index;
    let copies = copies(request, &Vec::from_iter(campaigns.iter().map(|(_, campaign)| campaign)), 1)?;
    let ids = || copies.iter().filter_map(|own| own.first());
    // The best comes last.
    let mut names = Vec::new();
    for (key, value) in index.under(Topic::Trail, ids().map(Key::arrivals_of), 1)? {
        if let Entry::Arrival(Arrival { author: Some(author), .. }) = Entry::decode(&value)? {
            names.extend(Key::copy_in(&key).map(|(id, _)| (id, format!("From {author}"))));
        }
    }
    names.extend(index.some_copies(ids(), 1)?.into_iter().map(|held| (held.id, held.subject)));
    for (key, value) in index.under(Topic::Subjects, ids().map(Held::prefix), 1)? {
        names.extend(Key::copy_in(&key).map(|(id, _)| id).zip(Some(Titles::decode(&value)?.subject)));
    }
    let names = HashMap::<_, _>::from_iter(names.into_iter().filter(|(_, name)| !name.is_empty()));
    let name = |own: &Vec<MessageId>| names.get(own.first()?).map(|name| shown(name));
    Ok(campaigns.iter().zip(&copies).map(|((id, _), own)| name(own).unwrap_or_else(|| id.to_string())).collect())
}

fn status(status: Status) -> Markup {
    let (class, word) = match status {
        Status::Confirmed => ("spam", "confirmed"),
        Status::Cleared => ("ok", "cleared"),
        Status::Reported => ("unsure", "reported"),
        Status::Bulk => ("plain", "bulk"),
    };
    html! { span class={ "badge " (class) } { (word) } }
}

fn buttons(id: CampaignId, status: Status) -> Markup {
    html! {
        button.small name="confirm" value=(id) disabled[status == Status::Confirmed] aria-label={ "Confirm " (id) } { "Confirm" }
        button.small name="clear" value=(id) disabled[status == Status::Cleared] aria-label={ "Clear " (id) } { "Clear" }
    }
}

pub(super) fn list(request: &Request) -> PageResult {
    let mut all = request.console.pipeline.campaigns().map_err(Fault::Failed)?;
    all.sort_by_key(|(id, campaign)| (std::cmp::Reverse((campaign.copies, campaign.time)), *id));
    let names = names(request, &all[..all.len().min(MAX_ROWS)])?;
    let rows = html! {
        @for ((id, campaign @ Campaign { copies, votes: [ham, spam], time, .. }), name) in all.iter().zip(names) {
            li {
                div.grow {
                    a.subject dir="auto" href=(url("/campaign", &[("id", &id.to_string())])) { (name) }
                    div.detail { (number(copies)) @if *copies == 1 { " copy" } @else { " copies" } (format!(". Votes: {spam:.1} for spam, {ham:.1} for ham.")) }
                }
                div.meta { (status(campaign.status)) (ago(*time)) }
                div { (buttons(*id, campaign.status)) }
            }
        }
    };
    let content = html! {
        p.lead { "Messages that came in many copies, or were reported. Copies of a confirmed campaign are spam. Explain a message to find its campaign." }
        @if all.is_empty() { (empty("No campaigns", "One appears once a message has been reported, or has come many times.")) } @else {
            (form(request, "/campaigns", &[], html! { ul.list { (rows) } }))
            @if all.len() > MAX_ROWS { p.detail { "These are the largest " (MAX_ROWS) " of " (number(all.len())) "." } }
        }
    };
    page(request, "Campaigns", content)
}

pub(super) fn rule(request: &Request) -> PageResult {
    let (id, label) = match request.get("confirm") {
        "" => (request.get("clear"), Label::Ham),
        id => (id, Label::Spam),
    };
    let back = if request.get("id") == id { "/campaign" } else { "/campaigns" };
    order(request, Order::Rule(find(request, id)?.1.fingerprint.into(), label), back)
}

fn over_time(request: &Request, verdicts: &[Judgement]) -> Option<Markup> {
    let minutes = || verdicts.iter().map(|mail| mail.time.as_second() / 60);
    let [earliest, latest] = [minutes().min()?, minutes().max()?];
    let (step, unit) =
        STEPS.into_iter().find(|(step, _)| latest / step - earliest / step < MAX_COLUMNS).unwrap_or(STEPS[3]);
    let last = latest / step;
    let first = (earliest / step).clamp(last - MAX_COLUMNS + 1, last - MIN_COLUMNS + 1);
    let label = |place: i64| {
        request.wording().time("format-short", Timestamp::UNIX_EPOCH + SignedDuration::from_mins(place * step))
    };
    let column = |place: i64| {
        let own = || verdicts.iter().filter(|mail| mail.time.as_second() / 60 / step == place);
        let stopped = own().filter(|mail| mail.verdict.is_bad()).count();
        let passed = own().count() - stopped;
        Column {
            title: format!("From {}: {} passed, {} called spam", label(place), number(passed), number(stopped)),
            parts: vec![("ok", passed as f64), ("spam", stopped as f64)],
        }
    };
    let columns = (first..=last).map(column).collect();
    let chart = Chart { label: "Copies over time", columns, ends: [label(first), label(last + 1)], ..Chart::default() };
    Some(html! {
        h2 { "Its size over time" }
        p.detail { "Copies in each " (unit) ": " span.key.ok { "passed" } " or " span.key.spam { "called spam" } "." }
        (chart.draw_with_figures())
        (zone_note(request))
    })
}

/// How many messages have each value.
fn commonest(headings: [&str; 2], verdicts: &[Judgement], values: impl Fn(&Judgement) -> BTreeSet<String>) -> Markup {
    let mut counts = HashMap::new();
    verdicts.iter().flat_map(values).for_each(|value| *counts.entry(shown(&value)).or_default() += 1);
    html! { @if !counts.is_empty() { h2 { (headings[0]) } (ranking(headings, counts, verdicts.len() as u64, MAX_RANKED)) } }
}

fn voters(voters: &[Voter]) -> Markup {
    let name = |teacher: &Teacher| match teacher {
        Teacher::User(user) => {
            html! { a href=(url("/reporters", &[("q", user.as_str())])) { bdi { (shown(user.as_str())) } } }
        }
        Teacher::Operator => html! { "The operator" },
        Teacher::Trap => html! { "A trap" },
        Teacher::Automatic | Teacher::OldFilter => html! { "A filter" },
    };
    let rows = html! {
        @for Voter { teacher, label, standing, weight } in voters {
            tr { td.name { (name(teacher)) } td { (label) } td { (standing) } td.figure { (format!("{weight:.1}")) } }
        }
    };
    html! {
        h2 { "Who voted" }
        @if voters.is_empty() { p.detail { "No vote is recorded." } } @else {
            p.detail { "Only the votes of established and trusted users, traps and the operator settle a campaign." }
            (table("Who voted", &["Who", "Said", "Standing", ">Weight"], rows))
        }
    }
}

pub(super) fn show(request: &Request) -> PageResult {
    let index = &request.index;
    let (id, campaign) = find(request, request.get("id"))?;
    let copies = copies(request, &[&campaign], MAX_COPIES)?.concat();
    let verdicts = index.verdicts(&copies)?;
    let example = index.some_copies(&copies, 1)?.into_iter().find(|held| held.deleted.is_none());
    let votes = if let Some(Entry::Voters(votes)) = index.trail(Key::Voters(id))? { votes } else { Vec::new() };
    let domain = |address: &Address| address.domain().map(|domain| domain.to_string());
    let content = html! {
        (form(request, "/campaigns", &[("id", &id.to_string())], html! { div.row {
            span.grow { (status(campaign.status)) " Campaign " code { (id) } ", with " (number(campaign.copies)) @if campaign.copies == 1 { " copy." } @else { " copies." } }
            div { (buttons(id, campaign.status)) }
        } }))
        @if let Some(held) = example {
            p { "An example that is held: " a dir="auto" href=(url("/message", &[("item", &held.key())])) { (held::subject(request, &held.subject)) } }
        } @else { p.detail { "No copy is held, so there is no example to read." } }
        @if (verdicts.len() as u64) < campaign.copies { p.detail { "What follows is from " (number(verdicts.len())) " of its copies." } }
        @if let Some(chart) = over_time(request, &verdicts) { (chart) }
        (commonest(["Its senders", "Sender"], &verdicts, |mail| [mail.sender.as_ref().map_or("<>".into(), Address::to_string)].into()))
        (commonest(["Their domains", "Domain"], &verdicts, |mail| mail.sender.iter().filter_map(domain).collect()))
        (commonest(["Its clients", "Client"], &verdicts, |mail| mail.client_ip.iter().map(ToString::to_string).collect()))
        (commonest(["The domains that it went to", "Domain"], &verdicts, |mail| mail.recipients.iter().filter_map(|own| domain(&own.address)).collect()))
        (voters(&votes))
    };
    page(request, &names(request, &[(id, campaign)])?.concat(), content)
}
