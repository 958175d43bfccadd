//! What is in quarantine, without the messages' content.

mod word_search;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use siftline_records::{Address, Binary, DecodeError, Doubt, Held, MessageId, Scope};

use self::word_search::{Serial, WordSearch};

struct Entry {
    held: Arc<Held>,
    serial: Serial,
}

/// Oldest first.
type Place = (Timestamp, Arc<str>);

pub struct Query<'a> {
    /// A message in any of these is found.
    pub scopes: &'a [Scope],
    /// Each word must be in its id, its addresses, its subject or its cause.
    pub words: &'a str,
    pub skip: usize,
    pub most: usize,
}

pub struct QuarantineIndex {
    lifetime: Duration,
    entries: BTreeMap<Place, Entry>,
    words: WordSearch,
    /// By key, which starts with the id.
    times: BTreeMap<Arc<str>, Timestamp>,
    users: HashMap<Address, BTreeSet<Place>>,
    /// Those that are held only for a while, by when they are due.
    due: BTreeSet<Place>,
    /// Those that need a notice, until this process knows that it has gone.
    unannounced: BTreeSet<Place>,
}

impl QuarantineIndex {
    pub fn new(lifetime: Duration) -> Self {
        Self {
            lifetime,
            entries: Default::default(),
            words: Default::default(),
            times: Default::default(),
            users: Default::default(),
            due: Default::default(),
            unannounced: Default::default(),
        }
    }

    pub fn lifetime(&self) -> Duration {
        self.lifetime
    }

    fn cutoff(&self) -> Timestamp {
        siftline_bus::clock::for_expiry().saturating_sub(self.lifetime).unwrap_or_default()
    }

    /// Takes in a record of `quarantine`.
    pub fn apply(&mut self, key: &[u8], value: &[u8]) -> Result<(), DecodeError> {
        let key: Arc<str> = String::from_utf8_lossy(key).into();
        self.remove(&key);
        while let Some((_, oldest)) = self.entries.keys().next().filter(|(time, _)| *time < self.cutoff()).cloned() {
            self.remove(&oldest);
        }
        if value.is_empty() {
            return Ok(());
        }
        let held = Arc::new(Held::decode(value)?);
        let place = (held.time, key.clone());
        self.users.entry(held.recipient.mailbox()).or_default().insert(place.clone());
        self.due.extend(held.until.map(|until| (until, key.clone())));
        self.unannounced.extend(held.needs_notice().then(|| place.clone()));
        self.times.insert(key, held.time);
        self.entries.insert(place, Entry { serial: self.words.add(held.clone()), held });
        Ok(())
    }

    fn remove(&mut self, key: &Arc<str>) -> Option<()> {
        let place = (self.times.remove(key)?, key.clone());
        let Entry { held, serial } = self.entries.remove(&place)?;
        self.words.remove(serial);
        self.unannounced.remove(&place);
        if let Some(until) = held.until {
            self.due.remove(&(until, key.clone()));
        }
        let user = held.recipient.mailbox();
        let own = self.users.get_mut(&user)?;
        own.remove(&place);
        own.is_empty().then(|| drop(self.users.remove(&user)))
    }

    pub fn get(&self, key: &str) -> Option<Arc<Held>> {
        let (key, time) = self.times.get_key_value(key).filter(|(_, time)| **time >= self.cutoff())?;
        Some(self.entries.get(&(*time, key.clone()))?.held.clone())
    }

    /// One for each recipient that the message is held for.
    pub fn copies(&self, id: &MessageId) -> Vec<Arc<Held>> {
        let prefix = format!("{id} ");
        let keys = self.times.range(Arc::from(&*prefix)..).take_while(|(key, _)| key.starts_with(&prefix));
        keys.filter_map(|(key, _)| self.get(key)).collect()
    }

    /// A page of what matches, newest first, and how many match in all.
    pub fn search(&self, query: &Query) -> (Vec<Arc<Held>>, usize) {
        let own = |user| {
            let places = self.users.get(user).into_iter().flatten();
            places.filter_map(|place| Some(self.entries.get(place)?.serial)).collect::<Vec<_>>()
        };
        let among = if let [Scope::User(user)] = query.scopes { Some(own(user)) } else { None };
        self.words.search(query, self.cutoff(), among.as_deref())
    }

    /// One copy of each message that is held and in doubt, newest first.
    pub(crate) fn in_doubt(&self, most: usize) -> Vec<Arc<Held>> {
        let mut seen = HashSet::new();
        let cutoff = self.cutoff();
        let current = self.entries.values().rev().map(|entry| &entry.held).take_while(|held| held.time >= cutoff);
        let doubtful = current.filter(|held| Doubt::arises(held.verdict, held.score) && !held.is_undeliverable());
        doubtful.filter(|held| seen.insert(&held.id)).take(most).cloned().collect()
    }

    pub(crate) fn due(&self, now: Timestamp) -> Vec<Arc<Held>> {
        self.due.iter().take_while(|(until, _)| *until <= now).filter_map(|(_, key)| self.get(key)).collect()
    }

    pub(crate) fn unannounced(&self) -> Vec<Arc<Held>> {
        self.unannounced.iter().filter_map(|(_, key)| self.get(key)).collect()
    }

    pub(crate) fn mark_announced(&mut self, held: &Held) {
        self.unannounced.remove(&(held.time, held.key().into()));
    }

    /// Those who have had mail held since then.
    pub(crate) fn users_since(&self, since: Timestamp) -> Vec<Address> {
        let recent = self.users.iter().filter(|(_, places)| places.last().is_some_and(|(time, _)| *time > since));
        recent.map(|(user, _)| user.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn held_mail_expires() {
        let day = Duration::from_secs(86_400);
        let id = MessageId::random();
        let mut quarantine = QuarantineIndex::new(30 * day);
        for (name, days) in [("old@example.org", 31), ("new@example.org", 29)] {
            let record = Held::new(id.clone(), Timestamp::now() - days * day, name.parse().unwrap()).to_record();
            quarantine.apply(&record.key, &record.value).unwrap();
            assert_eq!(
                quarantine.search(&Query { scopes: &[Scope::Site], words: name, skip: 0, most: 9 }).1,
                usize::from(days < 30)
            );
        }
        assert_eq!((quarantine.copies(&id).len(), quarantine.entries.len(), quarantine.users.len()), (1, 1, 1));
    }
}
