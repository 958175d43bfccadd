//! A classifier's copy of what has been learnt. Threads score against it while the runner keeps it current.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use siftline_bus::{Error, Follower, Lookup, Lookups, Tables};
use siftline_model::{Campaigns, Model, Personal};
use siftline_records::{Address, ModelSummary, Topic};

pub struct Replica {
    pub model: RwLock<Model>,
    pub campaigns: RwLock<Campaigns>,
    personal: Lookups,
    campaign_lifetime: Duration,
}

impl Replica {
    pub fn new(campaign_lifetime: Duration) -> Self {
        Self {
            model: RwLock::default(),
            campaigns: Campaigns::new(campaign_lifetime).into(),
            personal: Lookups::default(),
            campaign_lifetime,
        }
    }

    /// It has the checksum if the model has not changed since the `last` summary.
    pub fn summary(&self, last: Option<ModelSummary>) -> ModelSummary {
        let model = self.model.read();
        let summary = model.summary();
        let resting = last.filter(|last| ModelSummary { checksum: None, ..*last } == summary);
        ModelSummary { checksum: resting.map(|last| last.checksum.unwrap_or_else(|| model.checksum())), ..summary }
    }

    pub(crate) fn personal(&self, user: &Address) -> Result<Option<Personal>, Error> {
        let tables: &dyn Lookup = &self.personal;
        let [first, second] =
            Personal::keys(user.mailbox().reporter().as_str()).map(|key| tables.load(Topic::Personal, key));
        Ok(Personal::of_parts([first?, second?]))
    }
}

impl Follower for Replica {
    fn topics(&self) -> &'static [Topic] {
        &[Topic::Model, Topic::Campaigns, Topic::Personal]
    }

    fn apply(&self, topic: Topic, key: &[u8], value: &[u8]) -> Result<(), Error> {
        let applied = match topic {
            Topic::Model if !value.is_empty() => self.model.write().apply(value),
            Topic::Campaigns => self.campaigns.write().apply(key, value),
            _ => Ok(()),
        };
        applied.map_err(|error| Error::Stage(error.to_string()))
    }

    fn load(&self, tables: &dyn Tables, topic: Topic) -> Result<(), Error> {
        let fresh = Self::new(self.campaign_lifetime);
        tables.scan(topic, &mut |key, value| fresh.apply(topic, key, value))?;
        match topic {
            Topic::Model => *self.model.write() = fresh.model.into_inner(),
            _ => *self.campaigns.write() = fresh.campaigns.into_inner(),
        }
        Ok(())
    }

    fn is_whole(&self, topic: Topic) -> bool {
        topic != Topic::Model || self.model.read().is_whole()
    }

    fn set_lookup(&self, topic: Topic, lookup: Option<Arc<dyn Lookup>>) {
        self.personal.set(topic, lookup);
    }
}
