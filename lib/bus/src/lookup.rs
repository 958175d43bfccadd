//! Finds the records of compacted topics, by their keys or by their [terms](siftline_records::index).

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;
use siftline_records::index::{Posting, Term};
use siftline_records::{Binary, Topic};

use crate::Error;

/// How many keys a walk reads at once: at first, and at most.
const PAGE: [usize; 2] = [32, 1024];

/// A key, and its value.
pub type Stored = (Bytes, Bytes);

/// Finds keys in whichever partition they are.
pub trait Lookup: Send + Sync {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        Ok(self.list(topic, key, key, 1)?.pop().filter(|(own, _)| own == key).map(|(_, value)| value))
    }

    /// The first keys from `start` on that begin with `prefix`, in order, with their values.
    fn list(&self, topic: Topic, prefix: &[u8], start: &[u8], most: usize) -> Result<Vec<Stored>, Error>;
}

impl dyn Lookup + '_ {
    pub fn load<T: Binary>(&self, topic: Topic, key: impl AsRef<[u8]>) -> Result<Option<T>, Error> {
        Ok(self.get(topic, key.as_ref())?.map(|value| T::decode(&value)).transpose()?)
    }

    /// All the keys that begin with `prefix`. It reads them as they are wanted, and ends after an error.
    pub fn walk(&self, topic: Topic, prefix: impl AsRef<[u8]>) -> impl Iterator<Item = Result<Stored, Error>> {
        self.walk_from(topic, prefix.as_ref().to_vec(), prefix.as_ref().to_vec())
    }

    pub fn walk_from(
        &self,
        topic: Topic,
        prefix: Vec<u8>,
        start: Vec<u8>,
    ) -> impl Iterator<Item = Result<Stored, Error>> + use<'_> {
        let mut next = Some((start, PAGE[0]));
        let pages = std::iter::from_fn(move || {
            let (start, most) = next.take()?;
            Some(match self.list(topic, &prefix, &start, most) {
                Ok(page) => {
                    next = page.get(most - 1).map(|(last, _)| ([&last[..], &[0]].concat(), PAGE[1].min(4 * most)));
                    Vec::from_iter(page.into_iter().map(Ok))
                }
                Err(error) => vec![Err(error)],
            })
        });
        pages.flatten()
    }

    /// A term's postings in order, from this place on.
    pub fn postings(
        &self,
        topic: Topic,
        term: Term,
        from: &Posting,
    ) -> impl Iterator<Item = Result<Posting, Error>> + use<'_> {
        let stored = self.walk_from(topic, term.key().into(), from.under(term));
        stored.filter_map(|stored| stored.map(|(key, _)| Posting::parse(&key)).transpose())
    }
}

/// What a [`Follower`](crate::Follower) has been given for its topics on disk. A topic that it was never given is empty.
#[derive(Default)]
pub struct Lookups(RwLock<HashMap<Topic, Option<Arc<dyn Lookup>>>>);

impl Lookups {
    /// None takes it away for a while.
    pub fn set(&self, topic: Topic, lookup: Option<Arc<dyn Lookup>>) {
        self.0.write().insert(topic, lookup);
    }

    fn read<T: Default>(&self, topic: Topic, read: impl FnOnce(&dyn Lookup) -> Result<T, Error>) -> Result<T, Error> {
        match self.0.read().get(&topic) {
            Some(Some(lookup)) => read(&**lookup),
            Some(None) => Err(Error::Stage(format!("{topic} is being read again"))),
            None => Ok(T::default()),
        }
    }
}

impl Lookup for Lookups {
    fn get(&self, topic: Topic, key: &[u8]) -> Result<Option<Bytes>, Error> {
        self.read(topic, |lookup| lookup.get(topic, key))
    }

    fn list(&self, topic: Topic, prefix: &[u8], start: &[u8], most: usize) -> Result<Vec<Stored>, Error> {
        self.read(topic, |lookup| lookup.list(topic, prefix, start, most))
    }
}
