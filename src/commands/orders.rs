//! `model`, `reporters`, `erase`, `campaigns` and `recalls`: the operator's view of learning, and their orders to it.

use std::fs::File;
use std::io::{BufReader, BufWriter};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use serde_json::json;
use siftline_bus::{Answer, Exchange};
use siftline_model::{Campaigns, Model};
use siftline_records::{
    Address, Binary, Campaign, CampaignId, Label, Mark, Order, Rebuild, Record, Reply, Reporter, Topic, UserEvent,
};

use crate::arguments::{CampaignAction, Listing, ModelAction, ReporterAction};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::{self, one_line, print};
use crate::{lookup, private_file};

/// Sends records in turn. Returns the sum of what they were carried out on, or None if a worker has yet to finish.
pub(super) fn send(config: &Config, topic: Topic, records: impl IntoIterator<Item = Record>) -> Result<Option<u64>> {
    let connection = backend::connect(config, Traffic::Feedback)?;
    let mut exchange = Exchange::new(&connection.link, config.ingest.timeout);
    let mut total = Some(0);
    let mut take = |((), answer)| {
        total = match answer {
            Answer::Reply(Reply::Done(count)) => total.map(|total| total + count),
            Answer::Reply(Reply::Refused(cause)) => bail!(cause),
            Answer::Reply(other) => bail!("the pipeline answered {other:?}"),
            Answer::Silence(_) => None,
        };
        Ok(())
    };
    for record in records {
        exchange.send((), topic, record)?;
        exchange.ready()?.map_or(Ok(()), &mut take)?;
    }
    connection.link.flush()?;
    while let Some(answer) = exchange.wait()? {
        take(answer)?;
    }
    Ok(total)
}

fn order(config: &Config, orders: impl IntoIterator<Item = Order>) -> Result<Option<u64>> {
    send(
        config,
        Topic::Lessons,
        orders.into_iter().map(|order| order.named_by(&config.learn.pseudonym_key).to_record()),
    )
}

pub(super) fn tell(done: Option<u64>, outcome: impl FnOnce(u64) -> String) -> Result<()> {
    terminal::note(done.map_or("it is queued: a worker is still at it, or will do it when one starts".into(), outcome));
    Ok(())
}

fn mailboxes(users: &[Address]) -> impl Iterator<Item = Address> {
    users.iter().map(Address::mailbox)
}

pub(crate) fn model(config: &Config, action: ModelAction) -> Result<()> {
    match action {
        ModelAction::Status => {
            let model = backend::model(config)?;
            let [ham, spam] = [Label::Ham, Label::Spam].map(|label| model.messages(label));
            print([format!(
                "revision {}\nham {ham}\nspam {spam}\nchecksum {:016x}",
                model.revision(),
                model.checksum()
            )])
        }
        ModelAction::Rebuild { without, without_import, accept_loss } => {
            let without = mailboxes(&without).collect();
            let rebuild = Rebuild { without, drops_import: without_import, accepts_loss: accept_loss };
            tell(order(config, [Order::Rebuild(rebuild)])?, |count| {
                format!("the model is rebuilt from {count} lessons")
            })
        }
        ModelAction::Revert => tell(order(config, [Order::Revert])?, |count| {
            format!("the earlier model is back, with {count} later lessons")
        }),
        ModelAction::Export { file } => {
            let model = backend::model(config)?;
            ensure!(model.revision() > 0, "the model has learnt nothing, so there is nothing to export");
            match file == Path::new("-") {
                true => Ok(model.export(BufWriter::new(std::io::stdout()))?),
                false => private_file::replace(&file, |output| Ok(model.export(BufWriter::new(output))?)),
            }
        }
        ModelAction::Import { file } => {
            let model = match file == Path::new("-") {
                true => Model::import(std::io::stdin().lock()),
                false => File::open(&file).map_err(Into::into).and_then(|input| Model::import(BufReader::new(input))),
            };
            let model = model.with_context(|| file.display().to_string())?;
            let checksum = model.checksum();
            let pages = model.exported_pages().map(|page| Order::ImportPage(checksum, page));
            tell(order(config, pages.chain([Order::Import(checksum)]))?, |_| "the model is imported".into())
        }
    }
}

pub(crate) fn reporters(config: &Config, listing: &Listing, action: Option<ReporterAction>) -> Result<()> {
    let (users, mark, word) = match action {
        None => return list_reporters(config, listing),
        Some(ReporterAction::Undo(users)) => {
            return tell(order(config, mailboxes(&users.users).map(Order::Undo))?, |count| {
                format!("{count} lessons undone")
            });
        }
        Some(ReporterAction::Trust(users)) => (users, Some(Mark::Trusted), "trusted"),
        Some(ReporterAction::Ignore(users)) => (users, Some(Mark::Ignored), "ignored"),
        Some(ReporterAction::Unmark(users)) => (users, None, "left to their reputation"),
    };
    tell(order(config, mailboxes(&users.users).map(|user| Order::Mark(user, mark)))?, |count| format!("{count} {word}"))
}

fn list_reporters(config: &Config, listing: &Listing) -> Result<()> {
    let mut all = Vec::new();
    let now = Timestamp::now();
    backend::scan(config, Topic::Reporters, &mut |user, value| {
        all.push((String::from_utf8_lossy(user).into_owned(), Reporter::decode(value)?));
        Ok(())
    })?;
    let heading = (!listing.json).then(|| "STANDING    REPUTATION WEIGHT REPORTS USER".to_owned());
    print(heading.into_iter().chain(all.iter().map(|(user, reporter @ Reporter { reports, .. })| {
        let (standing, weight) = config.learn.standing(reporter, now);
        let reputation = siftline_learn::reputation(reporter);
        match listing.json {
            true => json!({"user": user, "standing": standing, "reputation": short(reputation), "weight": short(weight), "reports": reports}).to_string(),
            false => format!("{standing:<11} {reputation:>10.2} {weight:>6.2} {reports:>7} {}", one_line(user)),
        }
    })))
}

fn short(number: f32) -> f64 {
    (f64::from(number) * 1e3).round() / 1e3
}

pub(crate) fn erase(config: &Config, users: &[Address]) -> Result<()> {
    if let Some(name) = users.iter().find(|name| name.as_str().contains('*')) {
        bail!("{name} is not one user, so nothing is erased: name each user's own address");
    }
    super::quarantine::erase(config, users)?;
    let done = send(config, Topic::Users, users.iter().map(|user| UserEvent::Erase.to_record(user)))?;
    if !config.on_kafka() {
        backend::connect(config, Traffic::Feedback)?.link.purge()?;
    }
    ensure!(
        done.is_some(),
        "the erasure is not done: no `learn` worker has answered, so reports and personal models remain. Run this again \
         when one is ready"
    );
    tell(done, |count| format!("erased, and {count} lessons undone"))
}

pub(crate) fn campaigns(config: &Config, listing: &Listing, action: Option<CampaignAction>) -> Result<()> {
    let mut known = Campaigns::new(config.retention.campaigns);
    let wanted = match &action {
        Some(CampaignAction::Confirm { id } | CampaignAction::Clear { id }) => id.trim().to_ascii_lowercase(),
        None => String::new(),
    };
    lookup::list(config, Topic::Campaigns, &wanted)?.iter().try_for_each(|(key, value)| known.apply(key, value))?;
    let (id, label, word) = match action {
        None => return list_campaigns(&known, listing),
        Some(CampaignAction::Confirm { id }) => (id, Label::Spam, "confirmed"),
        Some(CampaignAction::Clear { id }) => (id, Label::Ham, "cleared"),
    };
    let campaign = CampaignId::parse(id.trim().as_bytes()).and_then(|id| known.get(id));
    let campaign = campaign.with_context(|| format!("there is no campaign {id}: `siftline campaigns` lists them"))?;
    tell(order(config, [Order::Rule(campaign.fingerprint.clone().into(), label)])?, |_| format!("{id} is {word}"))
}

fn list_campaigns(known: &Campaigns, listing: &Listing) -> Result<()> {
    let mut all = known.list(Timestamp::now());
    all.sort_by_key(|(id, campaign)| (std::cmp::Reverse((campaign.copies, campaign.time)), *id));
    let heading = (!listing.json).then(|| "ID               STATUS      COPIES  SPAM   HAM LAST".to_owned());
    print(heading.into_iter().chain(all.iter().map(|(id, Campaign { status, copies, votes: [ham, spam], time, .. })| {
        match listing.json {
            true => json!({"id": id.to_string(), "status": status, "copies": copies, "spam_votes": short(*spam), "ham_votes": short(*ham), "time": time}).to_string(),
            false => format!("{id} {:<9} {copies:>8} {spam:>5.1} {ham:>5.1} {time:.0}", format!("{status:?}").to_lowercase()),
        }
    })))
}

pub(crate) fn recalls(config: &Config) -> Result<()> {
    let mut lines = Vec::new();
    backend::scan(config, Topic::Recalls, &mut |_, value| {
        lines.push(String::from_utf8_lossy(value).into_owned());
        Ok(())
    })?;
    print(lines)
}
