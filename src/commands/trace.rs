//! `trace`: each message's way, from the client to the next hop.

use anyhow::{Result, ensure};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::json;
use siftline_console::trace::{Found, Search, Way};
use siftline_records::trail::{Arrival, Handling};
use siftline_records::{Judgement, Locale, Reason, ReasonEffect, Scope, Statement, Topic};

use crate::arguments::Trace;
use crate::config::Config;
use crate::lookup;
use crate::terminal::{self, one_line};

const MOST: usize = 1000;

fn object(way: &Way, points: f64) -> String {
    let Judgement { id, time, verdict, score, reasons, sender, client_ip, authenticated, .. } = &way.judgement;
    let Arrival { author, helo, queue_id, message_id, .. } = &way.arrival;
    let actions = way.handlings.iter().map(|Handling { time, fate, place, reply }| {
        json!({"time": time, "fate": fate.name(), "place": place, "reply": reply})
    });
    json!({
        "id": id, "time": time, "sender": sender, "author": author, "recipient": way.recipient, "alias": way.alias,
        "client_ip": client_ip, "helo": helo, "authenticated": authenticated, "queue_id": queue_id, "message_id": message_id,
        "reasons": reasons, "verdict": verdict, "score": score, "points": points,
        "fate": way.fate().map(|fate| fate.name()), "actions": Vec::from_iter(actions), "reported": way.said,
    })
    .to_string()
}

fn check(Reason { name, score, detail, points, effect }: &Reason) -> String {
    let finding = score.map_or_else(|| detail.clone().unwrap_or_default(), |score| format!("{score:.6}"));
    let weight = match (effect, points) {
        (Some(ReasonEffect::Observe), _) => " (observed)".into(),
        (_, Some(points)) => format!(" ({points:+.1} points)"),
        _ => String::new(),
    };
    format!("{name}: {finding}{weight}")
}

fn paragraph(way: &Way, points: f64, zone: &TimeZone) -> Vec<String> {
    let Judgement { id, time, verdict, score, reasons, sender, client_ip, authenticated, .. } = &way.judgement;
    let Arrival { author, helo, queue_id, message_id, .. } = &way.arrival;
    let local = |time: &Timestamp| time.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M:%S %Z").to_string();
    let client = [
        client_ip.map(|ip| ip.to_string()),
        helo.as_ref().map(|name| format!("({name})")),
        authenticated.then(|| "signed in".into()),
    ];
    let client = Vec::from_iter(client.into_iter().flatten()).join(" ");
    let mut facts = vec![
        ("Id", Some(id.to_string())),
        ("Sent to", way.alias.as_ref().map(ToString::to_string)),
        ("Queue id", queue_id.clone()),
        ("Message-ID", message_id.clone()),
        ("Author", author.as_ref().filter(|author| Some(*author) != sender.as_ref()).map(ToString::to_string)),
        ("Client", Some(client).filter(|client| !client.is_empty())),
    ];
    facts.extend(reasons.iter().map(|reason| ("Check", Some(check(reason)))));
    facts.push((
        "Score",
        (!way.judgement.is_refused_unread()).then(|| format!("{verdict}, {score:.6}, {points:.1} points")),
    ));
    for Handling { time, fate, place, reply } in &way.handlings {
        facts.extend([
            ("Action", Some(format!("{} ({place}), {}", fate.name(), local(time)))),
            ("Reply", reply.clone()),
        ]);
    }
    facts.push(("Action", way.handlings.is_empty().then(|| "none is recorded".into())));
    facts.push(("Reported", way.said.and_then(Statement::label).map(|label| format!("as {label}"))));
    let heading =
        format!("{} {} -> {}", local(time), sender.as_ref().map_or("<>", |sender| sender.as_str()), way.recipient);
    let lines = facts.into_iter().filter_map(|(name, value)| Some(format!("  {name:<10} {}", value?)));
    [heading].into_iter().chain(lines).map(one_line).collect()
}

pub(crate) fn run(config: &Config, options: &Trace) -> Result<()> {
    let zone = config.languages()?.wording(&Locale::default(), "").zone;
    let search = Search::new(&options.words.join(" "), options.day.map(|day| (day, &zone)))?;
    let Found { ways, is_cut } =
        lookup::index(config, &[Topic::Trail])?.trace(&search, vec![Scope::Site], false, MOST)?;
    ensure!(!ways.is_empty() || is_cut, "no message within retention.verdicts matches: give whole addresses or ids");
    let actions = config.complete_actions();
    let points = |way: &Way| actions.points(way.judgement.verdict, way.judgement.score);
    match options.listing.json {
        true => terminal::print(ways.iter().map(|way| object(way, points(way))))?,
        false => terminal::print(
            Vec::from_iter(ways.iter().map(|way| paragraph(way, points(way), &zone))).join(&String::new()),
        )?,
    }
    if is_cut {
        terminal::note("there may be more: give --day, or another address");
    }
    Ok(())
}
