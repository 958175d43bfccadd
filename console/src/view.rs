//! What every console has the whole of: the daily totals in memory, and sessions, reporters and the audit log on disk.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use siftline_bus::{Error, Follower, Lookup, Lookups, Tables};
use siftline_lists::Lists;
use siftline_records::{DailyCounts, DailyQuality, Json, MonthlyCounts, Quality, Topic};

use crate::counts::Totals;

/// How long a page waits to see its own change.
const ECHO: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct View {
    pub(crate) lists: Arc<Lists>,
    /// Daily, and monthly.
    pub(crate) totals: [RwLock<Totals>; 2],
    pub(crate) quality: RwLock<Totals<Quality>>,
    tables: Lookups,
}

pub(crate) fn wait_for(timeout: Duration, is_seen: impl Fn() -> bool) {
    let started = Instant::now();
    while !is_seen() && started.elapsed() < timeout {
        std::thread::sleep(Duration::from_millis(2));
    }
}

impl View {
    /// `lists` are followed apart from it.
    pub fn new(lists: Arc<Lists>) -> Self {
        Self { lists, ..Self::default() }
    }

    pub(crate) fn tables(&self) -> &dyn Lookup {
        &self.tables
    }

    /// On Kafka a change comes back a moment after it was written. This waits for that, so the next page shows it.
    pub(crate) fn await_echo(&self, is_seen: impl Fn() -> Result<bool, Error>) {
        wait_for(ECHO, || is_seen().unwrap_or(false));
    }
}

impl Follower for View {
    fn topics(&self) -> &'static [Topic] {
        &[Topic::StatsDaily, Topic::StatsMonthly, Topic::StatsQuality, Topic::Sessions, Topic::Audit, Topic::Reporters]
    }

    fn apply(&self, topic: Topic, _: &[u8], value: &[u8]) -> Result<(), Error> {
        let number = |period: &dyn ToString| period.to_string().parse().unwrap_or(0);
        match topic {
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
        let fresh = Self::default();
        tables.scan(topic, &mut |key, value| fresh.apply(topic, key, value))?;
        let [daily, monthly] = fresh.totals.map(RwLock::into_inner);
        match topic {
            Topic::StatsDaily => *self.totals[0].write() = daily,
            Topic::StatsQuality => *self.quality.write() = fresh.quality.into_inner(),
            _ => *self.totals[1].write() = monthly,
        }
        Ok(())
    }

    fn set_lookup(&self, topic: Topic, lookup: Option<Arc<dyn Lookup>>) {
        self.tables.set(topic, lookup);
    }
}
