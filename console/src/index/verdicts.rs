//! Recent verdicts: the `index` step puts each in its recipients' shards.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Failure, Lookup, Stage};
use siftline_records::trail::{self, Entry, Key};
use siftline_records::{Binary, Json, Judgement, MessageId, Record, Topic};

use super::{Index, Page, Question};

/// Of one message's mailboxes, in each shard.
const MAX_PARTS: usize = 20;

pub(crate) struct Indexer;

impl Stage for Indexer {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        // `count` makes the dead letter.
        if let Ok(judgement) = Judgement::from_json(&record.value) {
            trail::of_verdict(&judgement).for_each(|part| context.publish(Topic::Trail, None, part));
        }
        Ok(())
    }
}

/// The first verdicts by id. Ids are hashes, so these are as good as a random sample.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Sample(usize);

impl Question for Sample {
    const NAME: &str = "sample";
    type Answer = Page<Bytes, Judgement>;

    fn answer(&self, shard: &dyn Lookup) -> Result<Self::Answer, Error> {
        let mut found = Vec::new();
        for stored in shard.walk_from(Topic::Trail, Vec::new(), Key::FIRST_OF_A_MESSAGE.into()) {
            let (key, value) = stored?;
            if found.len() == self.0 {
                return Ok(Page { found, next: Some(key) });
            } else if let Entry::Verdict(part) = Entry::decode(&value)? {
                found.push((key, part));
            }
        }
        Ok(Page { found, next: None })
    }
}

/// Each message's, from its mailboxes' parts.
fn joined(parts: impl IntoIterator<Item = Judgement>) -> Vec<Judgement> {
    let mut by_id = BTreeMap::<_, Judgement>::new();
    for mut part in parts {
        let recipients = std::mem::take(&mut part.recipients);
        by_id.entry(part.id.to_string()).or_insert(part).recipients.extend(recipients);
    }
    by_id.into_values().collect()
}

impl Index {
    pub(crate) fn trail(&self, key: Key) -> Result<Option<Entry>, Error> {
        <dyn Lookup>::load(self, Topic::Trail, key.to_string())
    }

    /// With about so many recipients in all, and whether those are only a sample.
    pub(crate) fn some_verdicts(&self, most: usize) -> Result<(Vec<Judgement>, bool), Error> {
        let Page { found, next } = Page::merged(self.ask_all(&Sample(most.div_ceil(self.shard_count() as usize)))?);
        Ok((joined(found.into_iter().map(|(_, part)| part)), next.is_some()))
    }

    /// One that was for very many lacks some of its recipients.
    pub(crate) fn verdicts<'a>(&self, ids: impl IntoIterator<Item = &'a MessageId>) -> Result<Vec<Judgement>, Error> {
        let mut parts = Vec::new();
        for (_, value) in self.under(Topic::Trail, ids.into_iter().map(Key::verdicts_of), MAX_PARTS)? {
            if let Entry::Verdict(part) = Entry::decode(&value)? {
                parts.push(part);
            }
        }
        Ok(joined(parts))
    }
}
