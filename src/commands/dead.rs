//! `dead`: lists, shows and replays the records that could not be handled.

use std::collections::BTreeSet;
use std::io::Write;

use anyhow::{Context, Result, bail};
use serde_json::json;
use siftline_bus::embedded::Reader;
use siftline_bus::{Answer, Exchange};
use siftline_bus::{Error, Link};
use siftline_records::{DeadLetter, Handler, Reply, Step, Topic};

use crate::arguments::{DeadAction, Listing};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::{self, Batch, one_line};

pub(crate) fn run(config: &Config, listing: &Listing, action: Option<DeadAction>) -> Result<()> {
    match action {
        None => list(config, listing),
        Some(DeadAction::Show { id }) => {
            let mut value = None;
            each(config, |letter| {
                value = (letter.id == id).then_some(letter.record.value).or(value.take());
                Ok(())
            })?;
            Ok(std::io::stdout().write_all(&value.with_context(|| unknown(&id))?)?)
        }
        Some(DeadAction::Replay { ids, step, all }) => replay(config, ids.into_iter().collect(), step, all),
    }
}

fn unknown(id: &str) -> String {
    format!("there is no dead letter {id}: `siftline dead` lists them")
}

fn each(config: &Config, visit: impl FnMut(DeadLetter) -> Result<(), Error>) -> Result<()> {
    match config.on_kafka() {
        true => backend::cluster(config)?.letters(visit)?,
        false => Reader { data: &config.data, retention: &config.retention }.letters(visit)?,
    }
    Ok(())
}

fn list(config: &Config, listing: &Listing) -> Result<()> {
    let mut lines = Vec::new();
    each(config, |DeadLetter { id, handler, time, cause, record }| {
        let step = handler.name();
        let bytes = record.value.len();
        lines.push((
            time,
            match listing.json {
                true => json!({"id": id, "time": time, "step": step, "bytes": bytes, "cause": cause}).to_string(),
                false => one_line(format_args!("{id} {time:.0} {step} {bytes} {cause}")),
            },
        ));
        Ok(())
    })?;
    lines.sort();
    terminal::print(lines.into_iter().map(|(_, line)| line))
}

fn replay(config: &Config, mut ids: BTreeSet<String>, step: Option<Step>, all: bool) -> Result<()> {
    let connection = backend::connect(config, Traffic::Mail)?;
    let mut exchange = Exchange::new(&connection.link, config.ingest.timeout);
    let mut batch = Batch::new(None);
    let mut count = 0;
    each(config, |letter| {
        if all || Some(letter.handler) == step.map(Handler::Step) || ids.remove(&letter.id) {
            let id = letter.id.clone();
            let sent =
                revive(config, &connection.link, &mut exchange, letter).map_err(|cause| format!("{id}: {cause:#}"));
            count += u64::from(batch.usable(sent).is_some());
        }
        Ok(())
    })?;
    ids.iter().for_each(|id| batch.skip(unknown(id)));
    batch.note(format_args!("{count} replayed"));
    batch.finish(None)
}

/// The letter stays listed until its record is safely back in the pipeline.
fn revive(config: &Config, link: &Link, exchange: &mut Exchange<()>, letter: DeadLetter) -> Result<()> {
    let receipt = DeadLetter::receipt(&letter.id);
    // It is still on its topic. Written again, it could replace a later value.
    if let Handler::Follower(_) = letter.handler {
        return Ok(link.keep(Topic::Dead, vec![receipt])?);
    }
    let cause = letter.cause.clone();
    let (topic, record) = letter.revived();
    // With no log behind it, mail is safe only once it has been answered.
    if topic == Topic::Mail && !config.on_kafka() {
        exchange.send((), topic, record)?;
        match exchange.wait()? {
            Some(((), Answer::Reply(Reply::Refused(other)))) if other != cause => bail!(other),
            Some(((), Answer::Reply(_))) => {}
            _ => bail!("the pipeline did not answer"),
        }
    } else {
        link.ask(u64::MAX, topic, record)?;
    }
    link.flush()?;
    Ok(link.keep(Topic::Dead, vec![receipt])?)
}
