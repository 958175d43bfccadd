//! Finds records by their keys, or by what those start with.

use std::collections::{BTreeMap, HashMap};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_bus::{Error, Lookup, Stored};
use siftline_records::{Address, Binary, Setting, Topic};

use super::{Index, Page, Question, page};

/// From each shard, on a walk.
const PAGE: usize = 2048;

/// What is secret must not reach `replies`.
fn may_tell(topic: Topic, value: &[u8]) -> bool {
    match topic {
        Topic::Sessions | Topic::Audit => false,
        Topic::Preferences => !matches!(Setting::decode(value), Ok(Setting::Key(_) | Setting::Question(..))),
        _ => true,
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Values {
    pub(super) topic: Topic,
    pub(super) keys: Vec<Bytes>,
}

impl Question for Values {
    const NAME: &str = "values";
    type Answer = Vec<Stored>;

    fn answer(&self, shard: &dyn Lookup) -> Result<Self::Answer, Error> {
        let mut found = Vec::new();
        for key in &self.keys {
            let value = shard.get(self.topic, key)?.filter(|value| may_tell(self.topic, value));
            found.extend(value.map(|value| (key.clone(), value)));
        }
        Ok(found)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Keys {
    topic: Topic,
    /// Each prefix, with the key to start from.
    ranges: Vec<[Bytes; 2]>,
    /// In each range.
    most: usize,
}

impl Question for Keys {
    const NAME: &str = "keys";
    type Answer = Vec<Page<Bytes, Bytes>>;

    fn answer(&self, shard: &dyn Lookup) -> Result<Self::Answer, Error> {
        let read = |[prefix, start]: &[Bytes; 2]| {
            let mut found = shard.list(self.topic, prefix, start, self.most.saturating_add(1))?;
            let next = found.split_off(self.most.min(found.len())).pop().map(|(key, _)| key);
            found.retain(|(_, value)| may_tell(self.topic, value));
            Ok(Page { found, next })
        };
        self.ranges.iter().map(read).collect()
    }
}

impl Index {
    /// Those that there are.
    pub fn values(&self, topic: Topic, keys: impl IntoIterator<Item = Bytes>) -> Result<HashMap<Bytes, Bytes>, Error> {
        let mut by_shard = BTreeMap::<_, Vec<_>>::new();
        for key in keys {
            by_shard.entry(self.shard_of(topic, &key)?).or_default().push(key);
        }
        let asked = by_shard.into_iter().map(|(shard, keys)| (shard, Values { topic, keys })).collect();
        Ok(self.ask_each(asked, true)?.into_iter().flat_map(|(_, found)| found).collect())
    }

    /// Every console has the whole of a topic that is not sharded.
    fn pages(&self, question: Keys) -> Result<impl Iterator<Item = Page<Bytes, Bytes>> + use<>, Error> {
        let answers = match (question.topic.spec().is_sharded, question.ranges.first()) {
            (_, None) => Vec::new(),
            (true, _) => self.ask_all(&question)?,
            (false, Some([prefix, _])) => vec![self.ask(self.shard_of(question.topic, prefix)?, question)?],
        };
        Ok(answers.into_iter().flatten())
    }

    /// In order. Each shard gives at most so many for each prefix.
    pub(crate) fn under(
        &self,
        topic: Topic,
        prefixes: impl IntoIterator<Item = String>,
        most: usize,
    ) -> Result<Vec<Stored>, Error> {
        let ranges = prefixes.into_iter().map(Bytes::from).map(|prefix| [prefix.clone(), prefix]).collect();
        let found = self.pages(Keys { topic, ranges, most })?.flat_map(|page| page.found);
        Ok(BTreeMap::from_iter(found).into_iter().collect())
    }

    fn page(&self, topic: Topic, range: [Bytes; 2], most: usize) -> Result<Page<Bytes, Bytes>, Error> {
        self.pages(Keys { topic, ranges: vec![range], most }).map(Page::merged)
    }

    /// All the keys that begin with `prefix`, in order.
    pub fn walk(&self, topic: Topic, prefix: impl AsRef<[u8]>) -> impl Iterator<Item = Result<Stored, Error>> {
        let prefix = Bytes::copy_from_slice(prefix.as_ref());
        page::walk(prefix.clone(), move |start| self.page(topic, [prefix.clone(), start], PAGE))
    }
}

/// The tables of one shard, wherever it is.
pub(super) struct OneShard<'a>(&'a Index, u32);

impl Index {
    pub(super) fn shard_with(&self, user: &Address) -> OneShard<'_> {
        OneShard(self, self.shard_of_user(user))
    }
}

impl Lookup for OneShard<'_> {
    fn list(&self, topic: Topic, prefix: &[u8], start: &[u8], most: usize) -> Result<Vec<Stored>, Error> {
        let ranges = vec![[prefix, start].map(Bytes::copy_from_slice)];
        Ok(Page::merged(self.0.ask(self.1, Keys { topic, ranges, most })?).found)
    }
}

impl Lookup for Index {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        Ok(self.values(topic, [Bytes::copy_from_slice(key)])?.into_values().next())
    }

    fn list(&self, topic: Topic, prefix: &[u8], start: &[u8], most: usize) -> Result<Vec<Stored>, Error> {
        Ok(self.page(topic, [prefix, start].map(Bytes::copy_from_slice), most)?.first(most).found)
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::Scratch;

    use super::*;

    #[test]
    fn no_secret_is_in_an_answer() {
        let topic = Topic::Preferences;
        let tables = Scratch::new(&[topic]).unwrap();
        let user = "ann@example.org".parse().unwrap();
        let secrets = [Setting::Key("secret".into()), Setting::Question(user, Default::default())];
        secrets.iter().for_each(|setting| tables.put(topic, &setting.to_record()).unwrap());
        let keys = secrets.iter().map(|setting| setting.key().into()).collect();
        assert_eq!(Values { topic, keys }.answer(&tables).unwrap(), []);
        assert_eq!(Keys { topic, ranges: vec![Default::default()], most: 9 }.answer(&tables).unwrap()[0].found, []);
    }
}
