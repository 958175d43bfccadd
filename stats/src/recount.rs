//! Counts verdicts again, with none of the pipeline's state, to check the published totals against.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use siftline_records::{Binary, Counts, Day, Domain, Json, Judgement};
use xxhash_rust::xxh3::xxh3_128;

use crate::count::is_retry;
use crate::{Settings, total};

pub struct Recount {
    settings: Settings,
    /// The Unix second at which each id of the present partition was counted, by its hash.
    counted: HashMap<u128, i64>,
    pub counts: BTreeMap<(Day, Domain), Counts>,
}

impl Recount {
    pub fn new(settings: Settings) -> Self {
        Self { settings, counted: HashMap::new(), counts: BTreeMap::new() }
    }

    /// All of an id's verdicts are in one partition.
    pub fn begin_partition(&mut self) {
        self.counted.clear();
    }

    /// Takes a record of `verdicts` that was written at `time`. Junk is passed over, as `count` does.
    pub fn add_verdict(&mut self, value: &[u8], time: Timestamp) {
        let Ok(judgement) = Judgement::from_json(value) else { return };
        let id = xxh3_128(judgement.id.as_str().as_bytes());
        let is_counted = self.counted.get(&id).is_some_and(|first| is_retry(*first, time, self.settings.retry_window));
        if is_counted || !self.settings.config.is_incoming(&judgement) {
            return;
        }
        self.counted.insert(id, time.as_second());
        for (domain, verdict) in judgement.verdicts_by_domain() {
            self.counts.entry((Day::of(judgement.time), domain)).or_default().count(verdict);
        }
    }

    /// Takes a latest value of `state.total`, which knows what has been imported.
    pub fn add_import(&mut self, key: &[u8], value: &[u8]) {
        if let Some(((domain, day, _), counts)) = total::imported_day(key).zip(Counts::decode(value).ok()) {
            *self.counts.entry((day, domain)).or_default() += counts;
        }
    }
}
