//! On Kafka, a command asks a console worker about one domain, user or id, and so need not read a whole topic.
//!
//! The questions go on `claims`, with a header that tells them from the claims.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_bus::kafka::CurrentCaches;
use siftline_bus::{Context, Error, Failure, Lookup, Outlet, Stage};
use siftline_records::{Binary, MessageId, Record, Reply, Scope, Topic};

use crate::claims::Claims;
use crate::trace::{Found, Search};
use crate::{Query, View};

const HEADER: &str = "question";
/// Sessions and preferences have secrets in them, which must not reach `replies`.
const OPEN_TOPICS: [Topic; 6] =
    [Topic::Quarantine, Topic::Held, Topic::StatsDaily, Topic::StatsMonthly, Topic::StatsQuality, Topic::Campaigns];
/// Past this many entries, the command reads the topic itself.
const MAX_ENTRIES: usize = 50_000;
const PART_BYTES: usize = 500_000;
/// Of an answer that is one value.
const PIECE_BYTES: usize = 50_000;
const TIMEOUT: Duration = Duration::from_secs(10);

type Entries = Vec<(Bytes, Bytes)>;

#[derive(Serialize, Deserialize)]
enum Question {
    Keys {
        topic: Topic,
        prefix: Bytes,
        most: u64,
    },
    HeldFor(Scope),
    /// With the most that are wanted.
    Trace(Search, u64),
}

impl Binary for Question {
    const KIND: &'static str = "a question";
}

/// The `claim` step of a worker that has a console's copies of the topics.
#[derive(Clone)]
pub struct Answerer {
    pub view: Arc<View>,
    pub caches: CurrentCaches,
}

impl Answerer {
    fn entries(&self, question: Question) -> Result<Entries, String> {
        let most_allowed = MAX_ENTRIES + 1;
        let entries = match question {
            Question::Keys { topic, prefix, most } if OPEN_TOPICS.contains(&topic) => {
                self.caches.list(topic, &prefix, most_allowed.min(most as usize)).map_err(|cause| cause.to_string())?
            }
            Question::Keys { topic, .. } => return Err(format!("{topic} cannot be asked about")),
            Question::Trace(search, most) => {
                let mut topics = [Topic::History, Topic::Trail].into_iter();
                topics.try_for_each(|topic| self.caches.await_end(topic)).map_err(|cause| cause.to_string())?;
                let found =
                    self.view.trace(&search, |_| true, most as usize).map_err(|cause| cause.to_string())?.encode();
                found.chunks(PIECE_BYTES).map(|piece| (Bytes::new(), found.slice_ref(piece))).collect()
            }
            Question::HeldFor(scope) => {
                self.caches.await_end(Topic::Quarantine).map_err(|cause| cause.to_string())?;
                let query = Query { scopes: &[scope], words: "", skip: 0, most: most_allowed };
                let found = self.view.quarantine.read().search(&query).0;
                found.iter().map(|held| (held.key().into(), held.encode())).collect()
            }
        };
        if entries.len() > MAX_ENTRIES { Err(format!("there are over {MAX_ENTRIES} entries")) } else { Ok(entries) }
    }
}

/// There is at least one part.
fn split(entries: Entries) -> Vec<Entries> {
    let mut parts = Vec::new();
    let mut part = Vec::new();
    let mut bytes = 0;
    for (key, value) in entries {
        if bytes > PART_BYTES {
            parts.push(std::mem::take(&mut part));
            bytes = 0;
        }
        bytes += key.len() + value.len() + 16;
        part.push((key, value));
    }
    parts.push(part);
    parts
}

impl Stage for Answerer {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        if record.headers.text(HEADER).is_none() {
            return Claims.handle(record, context);
        }
        match self.entries(Question::decode(&record.value)?).map(split) {
            Ok(all) => {
                let parts = all.len() as u32;
                (0..).zip(all).for_each(|(part, entries)| context.reply(&Reply::Listed { part, parts, entries }));
            }
            Err(cause) => context.reply(&Reply::Refused(cause)),
        }
        Ok(())
    }
}

/// A command's way to a console worker's copies of the topics.
#[derive(Clone)]
pub struct RemoteView(pub Outlet);

impl RemoteView {
    /// The entries of `quarantine` for one domain or user.
    pub fn held_for(&self, scope: Scope) -> Result<Entries, Error> {
        self.ask(&Question::HeldFor(scope))
    }

    pub fn trace(&self, search: &Search, most: usize) -> Result<Found, Error> {
        let pieces = self.ask(&Question::Trace(search.clone(), most as u64))?;
        Ok(Found::decode(&Vec::from_iter(pieces.into_iter().flat_map(|(_, piece)| piece)))?)
    }

    fn ask(&self, question: &Question) -> Result<Entries, Error> {
        let mut record = Record::new(MessageId::random().as_str(), question.encode());
        record.headers.push(HEADER, "1");
        match self.0.link().call(Topic::Claims, record, TIMEOUT)? {
            Some(Reply::Listed { entries, .. }) => Ok(entries),
            Some(Reply::Refused(cause)) => Err(Error::Stage(cause)),
            _ => Err(Error::Stage("no console worker answers".into())),
        }
    }
}

impl Lookup for RemoteView {
    fn list(&self, topic: Topic, prefix: &[u8], most: usize) -> Result<Entries, Error> {
        self.ask(&Question::Keys { topic, prefix: Bytes::copy_from_slice(prefix), most: most as u64 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_answer_is_split_into_records_that_a_broker_takes() {
        let entries: Entries = (0..3000).map(|number| (number.to_string().into(), vec![0; 1000].into())).collect();
        let parts = split(entries.clone());
        let size = |entries: &Entries| Reply::Listed { part: 0, parts: 1, entries: entries.clone() }.encode().len();
        assert!(parts.iter().all(|part| size(part) < 600_000));
        assert_eq!(parts.concat(), entries);
        assert_eq!(split(Vec::new()).len(), 1);
    }
}
