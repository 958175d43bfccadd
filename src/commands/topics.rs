//! `topics`: creates, checks, updates, grows and rewinds them.

use std::io::Write;

use anyhow::{Result, bail, ensure};
use siftline_bus::kafka::{Cluster, Created, Findings};
use siftline_records::Step;

use crate::arguments::Topics;
use crate::config::Config;
use crate::{backend, terminal};

pub(crate) fn run(config: &Config, action: Topics) -> Result<()> {
    match action {
        Topics::Create => {
            let mut cluster = backend::cluster(config)?;
            let Created { names, costs } = cluster.create_topics()?;
            terminal::print(names.iter().map(|name| format!("created {name}")))?;
            costs.iter().for_each(terminal::note);
            shard(&cluster)?;
            check(&cluster)
        }
        Topics::Check => check(&backend::cluster(config)?),
        Topics::Update { apply, delete_data } => update(backend::cluster(config)?, apply, delete_data),
        Topics::Rewind { records } => rewind(&backend::ready_cluster(config)?, records),
        Topics::Grow { partitions } => {
            grow(&backend::ready_cluster(config)?, partitions.unwrap_or(config.kafka.partitions))
        }
    }
}

fn shard(cluster: &Cluster) -> Result<()> {
    let announce = || terminal::note("moving held mail and traces into their shards, which reads all of them once");
    Ok(if cluster.is_sharded()? { Ok(()) } else { cluster.shard(announce) }?)
}

fn check(cluster: &Cluster) -> Result<()> {
    let Findings { faults, remarks } = cluster.check_topics()?;
    terminal::print(faults.clone())?;
    match &faults[..] {
        [] if remarks.is_empty() => terminal::note("every topic is as it should be"),
        [] => remarks.iter().for_each(terminal::note),
        [only] => bail!("{only}"),
        [first, others @ ..] => bail!("{first} (and {} more faults)", others.len()),
    }
    Ok(())
}

fn update(mut cluster: Cluster, apply: bool, delete_data: bool) -> Result<()> {
    let missing = cluster.missing_topics();
    let changes = cluster.topic_changes()?;
    terminal::print(missing.iter().map(|name| format!("{name}: a new topic")))?;
    let warning = |deletes| if deletes { " (deletes data)" } else { "" };
    terminal::print(changes.iter().map(|change| format!("{change}{}", warning(change.deletes_data()))))?;
    let is_sharded = cluster.is_sharded()?;
    terminal::print((!is_sharded).then(|| "held mail and traces: to be moved into their shards".into()))?;
    if changes.is_empty() && missing.is_empty() && is_sharded {
        terminal::note("every topic has the settings that the configuration asks for");
    } else if apply {
        ensure!(
            delete_data || !changes.iter().any(|change| change.deletes_data()),
            "nothing was changed, since that would delete data: add --delete-data, or raise [retention]"
        );
        let costs = cluster.apply(&changes)?;
        costs.iter().chain(&cluster.create_topics()?.costs).for_each(terminal::note);
        shard(&cluster)?;
    } else {
        terminal::note("nothing was changed: add --apply");
    }
    Ok(())
}

fn grow(cluster: &Cluster, partitions: u32) -> Result<()> {
    cluster.grow(partitions, |name| _ = writeln!(std::io::stdout(), "{name} now has {partitions} partitions"))?;
    terminal::note(format_args!("mail can now be shared among {partitions} workers of a stage"));
    Ok(())
}

fn rewind(cluster: &Cluster, most: u32) -> Result<()> {
    for step in [Step::Tokenize, Step::Classify] {
        terminal::print([format!("{} will read {} records again", step.name(), cluster.rewind(step, most)?)])?;
    }
    Ok(())
}
