//! Finds what is in quarantine.

mod search;

use std::collections::HashSet;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Error, Lookup};
use siftline_records::index::{Posting, Term, TermKey};
use siftline_records::trail::{Entry, Key};
use siftline_records::{Address, Binary, Doubt, Held, MessageId, Statement, Topic};

pub(super) use self::search::Search;
pub use self::search::{Query, Shelf};
use super::{Index, Page, Question, page};

/// How many mailboxes are gone through for one answer.
const OWNERS_AT_ONCE: usize = 1000;

/// The copies that have a term, in its order. Those that were held before `since` have expired.
pub(crate) fn with_term<'a>(
    shard: &'a dyn Lookup,
    term: Term,
    from: &Posting,
    since: Timestamp,
) -> impl Iterator<Item = Result<Held, Error>> + use<'a> {
    let load = move |posting: Result<Posting, Error>| shard.load::<Held>(Topic::Quarantine, posting?.key);
    let all = shard.postings(Topic::Quarantine, term, from).filter_map(move |posting| load(posting).transpose());
    all.filter(move |held| held.as_ref().is_ok_and(|held| held.time >= since) || held.is_err())
}

/// A key has the id, and then the recipient.
fn recipient_in(key: &[u8]) -> Option<Address> {
    str::from_utf8(key).ok()?.split_once(' ')?.1.parse().ok()
}

/// The mailboxes that have had mail held since a time.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Owners {
    since: Timestamp,
    start: Bytes,
}

impl Question for Owners {
    const NAME: &str = "owners";
    type Answer = Page<Bytes, Address>;

    /// It reads only each one's newest posting.
    fn answer(&self, shard: &dyn Lookup) -> Result<Self::Answer, Error> {
        let mut found = Vec::new();
        let mut start = self.start.clone();
        for _ in 0..OWNERS_AT_ONCE {
            let Some((key, _)) = shard.list(Topic::Quarantine, &Term::HELD_FOR_A_USER, &start, 1)?.pop() else {
                return Ok(Page { found, next: None });
            };
            let newest = Posting::parse(&key).filter(|newest| newest.rank < Posting::newest_first(self.since));
            found.extend(newest.and_then(|newest| Some((key.clone(), recipient_in(&newest.key)?.mailbox()))));
            // No key has this byte after the last rank.
            start = [&key[..size_of::<TermKey>()], &[u8::MAX; size_of::<u64>() + 1]].concat().into();
        }
        Ok(Page { found, next: Some(start) })
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct InDoubt {
    since: Timestamp,
    most: usize,
}

impl Question for InDoubt {
    const NAME: &str = "in-doubt";
    type Answer = Vec<(Held, Doubt)>;

    fn answer(&self, shard: &dyn Lookup) -> Result<Self::Answer, Error> {
        let mut found = Vec::new();
        for held in with_term(shard, Term::InDoubt, &Posting::default(), self.since).take(self.most) {
            let held = held?;
            let mailbox = held.recipient.mailbox_hash();
            if let Some(Entry::Doubt(fingerprint)) =
                shard.load(Topic::Trail, Key::Doubt(&held.id, mailbox).to_string())?
            {
                let said = shard.load(Topic::Trail, Key::Said(&held.id, mailbox).to_string())?;
                let is_labelled = matches!(said, Some(Entry::Said(said)) if said != Statement::Forget);
                let doubt = Doubt { fingerprint: *fingerprint, score: held.score, is_labelled };
                found.push((held, doubt));
            }
        }
        Ok(found)
    }
}

impl Index {
    /// It may be a deleted one.
    pub(crate) fn copy(&self, key: &str) -> Result<Option<Held>, Error> {
        let held = <dyn Lookup>::load::<Held>(self, Topic::Quarantine, key)?;
        Ok(held.filter(|held| held.time >= self.cutoff()))
    }

    /// Of these messages, the deleted ones too. Each shard gives at most so many of each.
    pub(crate) fn some_copies<'a>(
        &self,
        ids: impl IntoIterator<Item = &'a MessageId>,
        most: usize,
    ) -> Result<Vec<Held>, Error> {
        let stored = self.under(Topic::Quarantine, ids.into_iter().map(Held::prefix), most)?;
        let mut copies: Vec<_> = stored.iter().map(|(_, value)| Held::decode(value)).collect::<Result<_, _>>()?;
        copies.retain(|held| held.time >= self.cutoff());
        Ok(copies)
    }

    /// One for each recipient of each of these messages.
    pub fn copies<'a>(&self, ids: impl IntoIterator<Item = &'a MessageId>, shelf: Shelf) -> Result<Vec<Held>, Error> {
        let mut copies = self.some_copies(ids, usize::MAX)?;
        copies.retain(|held| Shelf::of(held) == shelf);
        Ok(copies)
    }

    /// Gives what reads any of these messages. That gives None if a part has expired.
    pub(crate) fn contents(
        &self,
        copies: &[&Held],
    ) -> Result<impl Fn(&Held) -> Result<Option<Bytes>, Error> + use<'_>, Error> {
        let keys = HashSet::<_>::from_iter(copies.iter().flat_map(|held| held.piece_keys()).map(Bytes::from));
        let stored = self.values(Topic::Held, keys)?;
        Ok(move |held: &Held| {
            let mut raw = Vec::new();
            for key in held.piece_keys() {
                let piece = match (stored.get(key.as_bytes()), &self.content) {
                    (Some(pointer), Some(reader)) => reader.fetch(key.as_bytes(), pointer)?,
                    (piece, _) => piece.cloned(),
                };
                raw.extend_from_slice(&piece.unwrap_or_default());
            }
            Ok((raw.len() as u64 == held.bytes).then(|| raw.into()))
        })
    }

    /// Those in one shard who have had mail held since then.
    pub(crate) fn owners(&self, shard: u32, since: Timestamp) -> impl Iterator<Item = Result<Address, Error>> {
        let start = Bytes::from_static(&Term::HELD_FOR_A_USER);
        page::walk(start, move |start| self.ask(shard, Owners { since, start })).map(|found| Ok(found?.1))
    }

    /// One copy of each of the latest messages that are held and in doubt, newest first.
    pub(crate) fn in_doubt(&self, most: usize) -> Result<Vec<(Held, Doubt)>, Error> {
        let question = InDoubt { since: self.cutoff(), most: most.div_ceil(self.shard_count() as usize) };
        let mut all = Vec::from_iter(self.ask_all(&question)?.into_iter().flatten());
        all.sort_by_cached_key(|(held, _)| (Posting::newest_first(held.time), held.key()));
        let mut seen = HashSet::new();
        all.retain(|(held, _)| seen.insert(held.id.clone()));
        Ok(all)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::index::tests::index_of;

    const DAY: Duration = Duration::from_secs(86_400);

    #[test]
    fn held_mail_expires_and_each_recent_owner_is_named_once() {
        let id = MessageId::random();
        let now = Timestamp::now();
        let many = (0..2 * OWNERS_AT_ONCE).map(|number| (MessageId::random(), 0, format!("u{}@b.example", number / 2)));
        let two = [(31, "old@a.example"), (29, "new@a.example")].map(|(days, name)| (id.clone(), days, name.into()));
        let copies = many.chain(two).map(|(id, days, name)| Held::new(id, now - days * DAY, name.parse().unwrap()));
        let index = index_of(copies.map(|held| (Topic::Quarantine, held.to_record())));
        let names = index.copies([&id], Shelf::Held).unwrap().into_iter().map(|held| held.recipient.to_string());
        assert_eq!(Vec::from_iter(names), ["new@a.example"]);
        assert_eq!(index.owners(0, now - DAY).map(Result::unwrap).count(), OWNERS_AT_ONCE);
    }
}
