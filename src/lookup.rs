//! Finds what a command wants to know about one domain, user or id.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use siftline_bus::embedded::Reader;
use siftline_bus::kafka::Cluster;
use siftline_bus::{Error, Follower, Lookup};
use siftline_console::trace::{Found, Search};
use siftline_console::{RemoteView, View};
use siftline_lists::Lists;
use siftline_records::{Held, MessageId, Scope, Topic};

use crate::config::Config;
use crate::{backend, terminal};

type Entries = Vec<(Bytes, Bytes)>;

/// The last resort on Kafka: each look-up reads its whole topic.
struct TopicScans(Cluster);

impl Lookup for TopicScans {
    fn list(&self, topic: Topic, prefix: &[u8], most: usize) -> Result<Entries, Error> {
        self.0.scan_for(topic, prefix, most)
    }
}

/// Asks a console worker, and reads the whole topic only if that fails.
struct Farm {
    cluster: Cluster,
    console: RemoteView,
    with_content: Arc<dyn Lookup>,
}

impl Farm {
    /// None if no console worker is ready.
    fn of(cluster: &Cluster) -> Option<Self> {
        let heartbeats = cluster.heartbeats().ok()?;
        let mut consoles = heartbeats.iter().filter(|one| one.stages.iter().any(|stage| stage == "console"));
        if consoles.all(|one| !one.waiting.is_empty()) {
            return None;
        }
        let console = RemoteView(cluster.outlet().ok()?);
        let with_content = cluster.fetching_content(Arc::new(console.clone()));
        Some(Self { cluster: cluster.clone(), console, with_content })
    }

    fn or_from_topic(
        &self,
        answer: Result<Entries, Error>,
        topic: Topic,
        prefix: &[u8],
        most: usize,
    ) -> Result<Entries, Error> {
        answer.or_else(|cause| {
            terminal::note(format_args!("reading all of {topic}: {cause}"));
            self.cluster.scan_for(topic, prefix, most)
        })
    }
}

impl Lookup for Farm {
    fn list(&self, topic: Topic, prefix: &[u8], most: usize) -> Result<Entries, Error> {
        self.or_from_topic(self.with_content.list(topic, prefix, most), topic, prefix, most)
    }
}

struct Source {
    lookup: Arc<dyn Lookup>,
    /// The same, if it asks a console worker.
    farm: Option<Arc<Farm>>,
}

impl Source {
    /// The quickest source of these topics. Without `may_ask`, no worker is asked.
    fn of(config: &Config, topics: &[Topic], may_ask: bool) -> Result<Self> {
        if !config.on_kafka() {
            let snapshot = Reader { data: &config.data, retention: &config.retention }.snapshot(topics)?;
            return Ok(Self { lookup: Arc::new(snapshot), farm: None });
        }
        let cluster = backend::cluster(config)?;
        Ok(match may_ask.then(|| Farm::of(&cluster)).flatten().map(Arc::new) {
            Some(farm) => Self { lookup: farm.clone(), farm: Some(farm) },
            None => Self { lookup: Arc::new(TopicScans(cluster)), farm: None },
        })
    }
}

/// The keys of a compacted topic that start with `prefix`, with their values.
pub(crate) fn list(config: &Config, topic: Topic, prefix: &str) -> Result<Entries> {
    Ok(Source::of(config, &[topic], !prefix.is_empty())?.lookup.list(topic, prefix.as_bytes(), usize::MAX)?)
}

/// A view that has only the verdicts of the last days.
pub(crate) fn history(config: &Config) -> Result<View> {
    Ok(View::of(config.retention.held, Arc::default(), Source::of(config, &[Topic::History], false)?.lookup))
}

pub(crate) fn trace(config: &Config, search: &Search, most: usize) -> Result<Found> {
    const TOPICS: [Topic; 2] = [Topic::History, Topic::Trail];
    let Source { mut lookup, farm } = Source::of(config, &TOPICS, true)?;
    match farm.map(|farm| farm.console.trace(search, most)) {
        Some(Ok(found)) => return Ok(found),
        Some(Err(cause)) => terminal::note(format_args!("reading all of history and trail: {cause}")),
        None if config.on_kafka() => terminal::note("no console worker is ready, so the latest mail may be missing"),
        None => {}
    }
    if config.on_kafka() {
        lookup = backend::cluster(config)?.copy_of(&TOPICS)?;
    }
    Ok(View::of(config.retention.held, Arc::default(), lookup).trace(search, |_| true, most)?)
}

/// Which held mail a command is about.
pub(crate) enum Wanted<'a> {
    /// All of it, with the lists and the preferences.
    Everything,
    In(&'a Scope),
    /// Every copy of each.
    Messages(&'a [MessageId]),
}

/// A view that has at least what is wanted, as it is now.
pub(crate) fn view(config: &Config, wanted: Wanted) -> Result<View> {
    let lists = Arc::new(Lists::default());
    if let Wanted::Everything = wanted {
        backend::inform(config, &[&*lists])?;
    }
    let is_narrow = !matches!(wanted, Wanted::Everything | Wanted::In(Scope::Site));
    let Source { lookup: source, farm } = Source::of(config, &View::TOPICS, is_narrow)?;
    let mut entries = Vec::new();
    match (wanted, farm) {
        (Wanted::In(scope), Some(farm)) => {
            entries = farm.or_from_topic(farm.console.held_for(scope.clone()), Topic::Quarantine, b"", usize::MAX)?;
        }
        (Wanted::Messages(ids), farm) if farm.is_some() || !config.on_kafka() => {
            for id in ids {
                entries.extend(source.list(Topic::Quarantine, Held::piece_prefix(id).as_bytes(), usize::MAX)?);
            }
        }
        _ => entries = source.list(Topic::Quarantine, b"", usize::MAX)?,
    }
    let view = View::of(config.retention.held, lists, source);
    entries.iter().try_for_each(|(key, value)| view.apply(Topic::Quarantine, key, value))?;
    Ok(view)
}
