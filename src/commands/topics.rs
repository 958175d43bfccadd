//! `topics`: creates, checks, updates and grows them.

use std::io::Write;

use anyhow::{Result, bail, ensure};
use siftline_bus::kafka::Cluster;

use crate::arguments::Topics;
use crate::config::Config;
use crate::{backend, terminal};

pub(crate) fn run(config: &Config, action: Topics) -> Result<()> {
    match action {
        Topics::Create => {
            let mut cluster = backend::cluster(config)?;
            terminal::print(cluster.create_topics()?.iter().map(|name| format!("created {name}")))?;
            check(&cluster)
        }
        Topics::Check => check(&backend::cluster(config)?),
        Topics::Update { apply, delete_data } => update(&backend::ready_cluster(config)?, apply, delete_data),
        Topics::Grow { partitions } => {
            grow(&backend::ready_cluster(config)?, partitions.unwrap_or(config.kafka.partitions))
        }
    }
}

fn check(cluster: &Cluster) -> Result<()> {
    let faults = cluster.check_topics()?;
    terminal::print(faults.clone())?;
    match &faults[..] {
        [] => terminal::note(cluster.waste().unwrap_or("every topic is as it should be".into())),
        [only] => bail!("{only}"),
        [first, others @ ..] => bail!("{first} (and {} more faults)", others.len()),
    }
    Ok(())
}

fn update(cluster: &Cluster, apply: bool, delete_data: bool) -> Result<()> {
    let changes = cluster.topic_changes()?;
    let warning = |deletes| if deletes { " (deletes data)" } else { "" };
    terminal::print(changes.iter().map(|change| format!("{change}{}", warning(change.deletes_data()))))?;
    if changes.is_empty() {
        terminal::note("every topic has the settings that the configuration asks for");
    } else if apply {
        ensure!(
            delete_data || !changes.iter().any(|change| change.deletes_data()),
            "nothing was changed, since that would delete data: add --delete-data, or raise [retention]"
        );
        cluster.apply(&changes)?;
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
