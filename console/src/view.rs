//! A console's copy of the topics: small things in memory, and large ones on disk.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::RwLock;
use siftline_bus::{Error, Follower, Lookup, Pending, Tables};
use siftline_lists::Lists;
use siftline_records::{DailyCounts, DailyQuality, Json, MonthlyCounts, Quality, Topic};

use crate::counts::Totals;
use crate::{Fault, QuarantineIndex};

/// How long a page waits to see its own change.
const ECHO: Duration = Duration::from_secs(5);

pub struct View {
    pub quarantine: RwLock<QuarantineIndex>,
    pub lists: Arc<Lists>,
    /// Daily, and monthly.
    pub(crate) totals: [RwLock<Totals>; 2],
    pub(crate) quality: RwLock<Totals<Quality>>,
    lookups: RwLock<HashMap<Topic, Arc<dyn Lookup>>>,
    /// Whether it is kept current. A command's copy is not.
    is_followed: bool,
}

impl View {
    pub const TOPICS: [Topic; 11] = [
        Topic::Quarantine,
        Topic::StatsDaily,
        Topic::StatsMonthly,
        Topic::Held,
        Topic::History,
        Topic::Sessions,
        Topic::Audit,
        Topic::Reporters,
        Topic::StatsQuality,
        Topic::Trail,
        Topic::Subjects,
    ];

    /// `lists` are followed apart from it.
    pub fn new(held_for: Duration, lists: Arc<Lists>) -> Self {
        Self {
            quarantine: QuarantineIndex::new(held_for).into(),
            lists,
            totals: Default::default(),
            quality: Default::default(),
            lookups: RwLock::default(),
            is_followed: true,
        }
    }

    /// For a command. Its quarantine starts empty, and the rest comes from `source` as it is needed.
    pub fn of(held_for: Duration, lists: Arc<Lists>, source: Arc<dyn Lookup>) -> Self {
        let view = Self { is_followed: false, ..Self::new(held_for, lists) };
        view.topics()
            .iter()
            .filter(|topic| topic.spec().is_kept_on_disk)
            .for_each(|topic| view.set_lookup(*topic, Some(source.clone())));
        view
    }

    fn with_lookup<T>(&self, topic: Topic, read: impl FnOnce(&dyn Lookup) -> Result<T, Error>) -> Result<T, Fault> {
        match self.lookups.read().get(&topic) {
            Some(lookup) => Ok(read(&**lookup)?),
            None => Err(Fault::Failed(format!("{topic} is being read again"))),
        }
    }

    pub(crate) fn get(&self, topic: Topic, key: &str) -> Result<Option<Bytes>, Fault> {
        self.with_lookup(topic, |lookup| lookup.get(topic, key.as_bytes()))
    }

    pub fn list(&self, topic: Topic, prefix: &str, most: usize) -> Result<Vec<(Bytes, Bytes)>, Fault> {
        self.with_lookup(topic, |lookup| lookup.list(topic, prefix.as_bytes(), most))
    }

    /// On Kafka a change comes back a moment after it was written. This waits for that, so the next page shows it.
    pub(crate) fn await_echo(&self, is_seen: impl Fn() -> bool) {
        self.wait_for(ECHO, is_seen);
    }

    /// The same for a change to `trail`, which may never have been written.
    pub(crate) fn await_trail(&self, is_seen: impl Fn() -> bool) {
        self.wait_for(Pending::TIMEOUT, is_seen);
    }

    fn wait_for(&self, timeout: Duration, is_seen: impl Fn() -> bool) {
        let started = Instant::now();
        while self.is_followed && !is_seen() && started.elapsed() < timeout {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Follower for View {
    fn topics(&self) -> &'static [Topic] {
        &Self::TOPICS
    }

    fn apply(&self, topic: Topic, key: &[u8], value: &[u8]) -> Result<(), Error> {
        let number = |period: &dyn ToString| period.to_string().parse().unwrap_or(0);
        match topic {
            Topic::Quarantine => self.quarantine.write().apply(key, value)?,
            Topic::StatsDaily if !value.is_empty() => {
                let DailyCounts { domain, day, counts, .. } = DailyCounts::from_json(value)?;
                self.totals[0].write().set(domain, number(&day), counts);
            }
            Topic::StatsMonthly if !value.is_empty() => {
                let MonthlyCounts { domain, month, counts, .. } = MonthlyCounts::from_json(value)?;
                self.totals[1].write().set(domain, number(&month), counts);
            }
            Topic::StatsQuality if !value.is_empty() => {
                let DailyQuality { domain, day, quality, .. } = DailyQuality::from_json(value)?;
                self.quality.write().set(domain, number(&day), quality);
            }
            _ => {}
        }
        Ok(())
    }

    fn load(&self, tables: &dyn Tables, topic: Topic) -> Result<(), Error> {
        let fresh = Self::new(self.quarantine.read().lifetime(), self.lists.clone());
        tables.scan(topic, &mut |key, value| fresh.apply(topic, key, value))?;
        let [daily, monthly] = fresh.totals.map(RwLock::into_inner);
        match topic {
            Topic::Quarantine => *self.quarantine.write() = fresh.quarantine.into_inner(),
            Topic::StatsDaily => *self.totals[0].write() = daily,
            Topic::StatsQuality => *self.quality.write() = fresh.quality.into_inner(),
            _ => *self.totals[1].write() = monthly,
        }
        Ok(())
    }

    fn set_lookup(&self, topic: Topic, lookup: Option<Arc<dyn Lookup>>) {
        match lookup {
            Some(lookup) => self.lookups.write().insert(topic, lookup),
            None => self.lookups.write().remove(&topic),
        };
    }
}
