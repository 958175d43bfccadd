//! Finds what a command wants to know, at a cost that suits how much that is.

use std::sync::Arc;

use anyhow::Result;
use siftline_bus::embedded::Reader;
use siftline_bus::kafka::Cluster;
use siftline_bus::{Follower, Stored};
use siftline_console::Index;
use siftline_directory::Directory;
use siftline_lists::Lists;
use siftline_records::{Scope, Topic};

use crate::config::Config;
use crate::{backend, terminal};

/// None if no console worker answers.
fn served_index(config: &Config, cluster: &Cluster) -> Option<Index> {
    let heartbeats = cluster.heartbeats().ok()?;
    heartbeats.iter().find(|one| one.stages.iter().any(|stage| stage == "console"))?;
    Index::of_farm(cluster, cluster.outlet().ok()?, config.retention.held).ok().filter(Index::is_served)
}

/// These topics as they are now, for a command that reads most of them. On Kafka they are copied to a temporary folder.
pub(crate) fn copy(config: &Config, topics: &[Topic]) -> Result<Index> {
    if !config.on_kafka() {
        let snapshot = Reader { data: &config.data, retention: &config.retention }.snapshot(topics)?;
        return Ok(Index::local(Arc::new(snapshot), None, config.retention.held));
    }
    let cluster = backend::cluster(config)?;
    Ok(Index::local(cluster.copy_of(topics)?, Some(&cluster), config.retention.held))
}

/// Has at least these topics. On Kafka it asks the console workers, and copies the topics only if none answers.
pub(crate) fn index(config: &Config, topics: &[Topic]) -> Result<Index> {
    if config.on_kafka() {
        let cluster = backend::ready_cluster(config)?;
        if topics.iter().any(|topic| topic.spec().is_sharded) {
            cluster.require_sharding()?;
        }
        if let Some(index) = served_index(config, &cluster) {
            return Ok(index);
        }
        if topics.contains(&Topic::Trail) {
            terminal::note("no console worker is ready, so the latest mail may be missing");
        }
    }
    copy(config, topics)
}

/// `index` has the topics of whatever will be asked.
pub(crate) fn lists(index: &Index) -> Lists {
    let lists = Lists::default();
    lists.topics().iter().for_each(|topic| lists.set_lookup(*topic, Some(Arc::new(index.clone()))));
    lists
}

/// Tells the operator if they have named an alias, under which its owner's mail is not found.
pub(crate) fn note_alias(config: &Config, scope: &Scope) {
    let Scope::User(address) = scope else { return };
    let owner = || {
        let directory = Directory::open(Some(&config.recipients).filter(|own| own.has_aliases())?).ok()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
        runtime.block_on(directory.mailbox_of(address, None)).ok()?
    };
    if let Some(owner) = owner().filter(|_| !address.is_role()) {
        terminal::note(format_args!(
            "{address} is an alias: its mail comes under {owner}, so you may mean that address"
        ));
    }
}

/// The keys of a compacted topic that start with `prefix`, with their values.
pub(crate) fn list(config: &Config, topic: Topic, prefix: &str) -> Result<Vec<Stored>> {
    let index = if prefix.is_empty() { copy(config, &[topic]) } else { index(config, &[topic]) }?;
    Ok(index.walk(topic, prefix).collect::<Result<_, _>>()?)
}
