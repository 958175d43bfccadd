//! The mailbox index: held mail, verdicts and traces, wherever their [shards](siftline_records::index) are.
//!
//! Each [`Question`] is answered from one shard's tables. Without Kafka there is one shard, and it is in this process. On
//! Kafka a question goes to the console worker that has the shard, and the asker merges the answers.

mod answering;
pub(crate) mod held;
mod keys;
mod page;
mod verdicts;
pub(crate) mod ways;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use siftline_bus::kafka::{Cluster, ContentReader};
use siftline_bus::{Answer, Error, Exchange, Lookup, Outlet, clock};
use siftline_records::{Address, Binary, Record, Reply, Topic};

pub use self::answering::answer_plan;
pub(crate) use self::page::Page;
pub(crate) use self::verdicts::Indexer;

/// It has the question's name.
const HEADER: &str = "question";
/// How long a shard is waited for: by a page, and by anything else.
const TIMEOUTS: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(30)];
/// A question is lost if its shard moves, so it is asked again: after this long, and then after twice as long each time.
const FIRST_WAIT: Duration = Duration::from_millis(2500);
const BUSY_PAUSE: Duration = Duration::from_millis(100);

pub(crate) trait Question: Serialize + DeserializeOwned + Clone + 'static {
    const NAME: &'static str;
    type Answer: Serialize + DeserializeOwned + 'static;

    fn answer(&self, shard: &dyn Lookup) -> Result<Self::Answer, Error>;
}

/// A question or an answer, on its way.
#[derive(Serialize, Deserialize)]
struct Sent<T>(T);

impl<T: Serialize + DeserializeOwned + 'static> Binary for Sent<T> {
    const KIND: &'static str = "a question's";
}

struct Farm {
    cluster: Cluster,
    outlet: Outlet,
    shards: u32,
}

enum Shards {
    Here(Arc<dyn Lookup>),
    Farm(Box<Farm>),
}

#[derive(Clone)]
pub struct Index {
    shards: Arc<Shards>,
    /// On Kafka the shards have only pointers to the content of held mail.
    content: Option<Arc<ContentReader>>,
    pub(crate) held_for: Duration,
    /// For a page, which does without some shards: those that have not answered.
    missing: Option<Arc<Mutex<BTreeSet<u32>>>>,
}

impl Farm {
    /// The answers that come in time, each with its shard.
    fn ask<Q: Question>(&self, mut open: Vec<(u32, Q)>, timeout: Duration) -> Result<Vec<(u32, Q::Answer)>, Error> {
        let link = self.outlet.link();
        let started = Instant::now();
        let mut wait = FIRST_WAIT;
        let mut answers = Vec::new();
        while let Some(left) = timeout.checked_sub(started.elapsed()).filter(|_| !open.is_empty()) {
            let mut exchange = Exchange::new(&link, wait.min(left));
            for (shard, question) in open.drain(..) {
                let mut record = Record::new(shard.to_string(), Sent(question.clone()).encode());
                record.headers.push(HEADER, Q::NAME);
                exchange.send((shard, question), Topic::Questions, record)?;
            }
            while let Some((asked @ (shard, _), answer)) = exchange.wait()? {
                match answer {
                    Answer::Reply(Reply::Part { bytes, .. }) => answers.push((shard, Sent::decode(&bytes)?.0)),
                    Answer::Reply(Reply::Refused(cause)) => return Err(Error::Stage(cause)),
                    _ => open.push(asked),
                }
            }
            if !open.is_empty() {
                std::thread::sleep(BUSY_PAUSE);
                wait = wait.saturating_mul(2);
            }
        }
        Ok(answers)
    }
}

impl Index {
    /// `tables` have the whole of each topic. If they are a copy of a cluster's, that has the content of held mail.
    pub fn local(tables: Arc<dyn Lookup>, cluster: Option<&Cluster>, held_for: Duration) -> Self {
        let content = cluster.map(|cluster| cluster.content_reader().into());
        Self { shards: Shards::Here(tables).into(), content, held_for, missing: None }
    }

    pub fn of_farm(cluster: &Cluster, outlet: Outlet, held_for: Duration) -> Result<Self, Error> {
        let farm = Farm { cluster: cluster.clone(), outlet, shards: cluster.shard_count()? };
        let content = Some(cluster.content_reader().into());
        Ok(Self { shards: Shards::Farm(farm.into()).into(), content, held_for, missing: None })
    }

    /// Whether any console worker answers.
    pub fn is_served(&self) -> bool {
        let nothing = keys::Values { topic: Topic::Quarantine, keys: Vec::new() };
        self.for_a_page().ask_all(&nothing).is_ok_and(|answers| !answers.is_empty())
    }

    /// One whose questions to all the shards do without those that are slow to answer.
    pub(crate) fn for_a_page(&self) -> Self {
        Self { missing: Some(Arc::default()), ..self.clone() }
    }

    /// One that fails unless every shard answers.
    pub(crate) fn whole(&self) -> Self {
        Self { missing: None, ..self.clone() }
    }

    /// Whether it has done without a shard.
    pub(crate) fn is_partial(&self) -> bool {
        self.missing.as_ref().is_some_and(|missing| !missing.lock().is_empty())
    }

    /// The shards that this process keeps, each with its number.
    pub(crate) fn own_shards(&self) -> Vec<(u32, Arc<dyn Lookup>)> {
        match &*self.shards {
            Shards::Here(tables) => vec![(0, tables.clone())],
            Shards::Farm(farm) => farm.cluster.followed_topics().own(),
        }
    }

    pub(crate) fn shard_count(&self) -> u32 {
        if let Shards::Farm(farm) = &*self.shards { farm.shards } else { 1 }
    }

    fn shard_of(&self, topic: Topic, key: &[u8]) -> Result<u32, Error> {
        if let Shards::Farm(farm) = &*self.shards { farm.cluster.shard_of(topic, key) } else { Ok(0) }
    }

    fn shard_of_user(&self, user: &Address) -> u32 {
        user.mailbox_hash().shard(self.shard_count())
    }

    /// What was held before this has expired.
    pub(crate) fn cutoff(&self) -> Timestamp {
        clock::for_expiry().saturating_sub(self.held_for).unwrap_or_default()
    }

    /// The answers, each with its shard. Without `needs_all`, a page can be given only some.
    fn ask_each<Q: Question>(&self, mut asked: Vec<(u32, Q)>, needs_all: bool) -> Result<Vec<(u32, Q::Answer)>, Error> {
        let farm = match &*self.shards {
            Shards::Here(tables) => {
                return asked.into_iter().map(|(shard, one)| Ok((shard, one.answer(&**tables)?))).collect();
            }
            Shards::Farm(farm) => farm,
        };
        let mut silent = BTreeSet::from_iter(asked.iter().map(|(shard, _)| *shard));
        // A page waits for each only once.
        asked.retain(|(shard, _)| self.missing.as_ref().is_none_or(|missing| !missing.lock().contains(shard)));
        let answers = farm.ask(asked, TIMEOUTS[usize::from(self.missing.is_none())])?;
        answers.iter().for_each(|(shard, _)| _ = silent.remove(shard));
        self.missing.iter().for_each(|missing| missing.lock().extend(&silent));
        match silent.first().filter(|_| needs_all || self.missing.is_none()) {
            Some(shard) => Err(Error::Stage(format!(
                "no console worker answers for shard {shard} of the mailboxes: its worker has stopped, or is still copying it"
            ))),
            None => Ok(answers),
        }
    }

    pub(crate) fn ask<Q: Question>(&self, shard: u32, question: Q) -> Result<Q::Answer, Error> {
        self.ask_each(vec![(shard, question)], true)?.pop().map(|(_, answer)| answer).ok_or(Error::Stopped)
    }

    fn ask_about<Q: Question>(&self, user: &Address, question: Q) -> Result<Q::Answer, Error> {
        self.ask(self.shard_of_user(user), question)
    }

    pub(crate) fn ask_all<Q: Question>(&self, question: &Q) -> Result<Vec<Q::Answer>, Error> {
        let asked = (0..self.shard_count()).map(|shard| (shard, question.clone())).collect();
        Ok(self.ask_each(asked, false)?.into_iter().map(|(_, answer)| answer).collect())
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use siftline_bus::Scratch;

    use super::*;

    /// With held mail kept for 30 days.
    pub(crate) fn index_of(records: impl IntoIterator<Item = (Topic, Record)>) -> Index {
        let tables = Scratch::new(&Vec::from_iter(Topic::sharded())).unwrap();
        records.into_iter().for_each(|(topic, record)| tables.put(topic, &record).unwrap());
        Index::local(Arc::new(tables), None, Duration::from_secs(30 * 86_400))
    }
}
