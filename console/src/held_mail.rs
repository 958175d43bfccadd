//! What can be done with held mail, by a page or by a command. Whatever is done to many copies is done to them together.

mod deletion;
mod release;

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use siftline_bus::{Link, clock};
use siftline_lists::Lists;
use siftline_records::trail::{Entry, Handling, Key};
use siftline_records::{
    Address, Audit, Binary, Domain, Fate, Feedback, Held, MessageId, Observation, Outcome, Record, Reply, Statement,
    Topic, Version, newest_first,
};

pub(crate) use self::release::Departure;
pub use self::release::{Dangers, Inspector};
use crate::mailer::Stall;
use crate::{Fault, Identity, Index, Mailer};

/// Kafka keeps a report until a learner comes, so a person need not wait long for one.
const LEARNING_TIMEOUT: Duration = Duration::from_secs(5);
/// For work that is nearly all waiting.
pub(crate) const WAITING_THREADS: usize = 256;

/// What is remembered through one request, one command, or one round of a scheduled job.
#[derive(Default)]
pub struct Round {
    pub(crate) stall: Stall,
    /// The keys of the copies that have been removed. A command's own copy of the index still has them.
    removed: Mutex<HashSet<String>>,
}

#[derive(Clone)]
pub struct HeldMail<'a> {
    pub index: &'a Index,
    pub lists: &'a Lists,
    pub link: &'a Link,
    pub mailer: &'a Mailer,
    pub identity: &'a Identity,
    pub inspector: &'a dyn Inspector,
    pub users_release_blocked: bool,
    /// The site's, if they are named.
    pub domains: &'a [Domain],
    pub round: Arc<Round>,
}

fn expired() -> Fault {
    Fault::Failed("part of the message has expired, or has not yet come".into())
}

impl HeldMail<'_> {
    /// The results are in the items' order.
    pub(crate) fn in_parallel<T: Sync, R: Send>(
        &self,
        threads: usize,
        items: &[T],
        work: impl Fn(&HeldMail, &T) -> R + Sync,
    ) -> Vec<R> {
        if items.len() < 2 {
            return items.iter().map(|item| work(self, item)).collect();
        }
        let next = AtomicUsize::new(0);
        let results = Mutex::new(Vec::new());
        let take_turns = || {
            let own = HeldMail { link: &self.link.another(), ..self.clone() };
            let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            for (place, item) in places.map_while(|place| Some((place, items.get(place)?))) {
                let result = work(&own, item);
                results.lock().push((place, result));
            }
        };
        std::thread::scope(|scope| (0..threads.min(items.len())).for_each(|_| drop(scope.spawn(take_turns))));
        let mut results = results.into_inner();
        results.sort_by_key(|(place, _)| *place);
        results.into_iter().map(|(_, result)| result).collect()
    }

    /// Anything done to another's mail is logged first, and is not done if that fails.
    fn permit<'h>(&self, action: &str, copies: impl IntoIterator<Item = &'h Held>) -> Result<(), Fault> {
        let copies = Vec::from_iter(copies.into_iter().map(|held| (&held.id, &held.recipient)));
        match copies.iter().all(|(_, recipient)| self.identity.may_read(recipient)) {
            true => self.audit(action, copies),
            false => Err(Fault::Missing),
        }
    }

    /// What one does to one's own is not logged.
    pub(crate) fn audit<'c>(
        &self,
        action: &str,
        copies: impl IntoIterator<Item = (&'c MessageId, &'c Address)>,
    ) -> Result<(), Fault> {
        let Identity { user, is_stand_in, name, .. } = self.identity;
        let record = |(id, recipient): (&MessageId, &Address)| {
            let audit = Audit {
                time: clock::now(),
                actor: name.clone(),
                action: action.into(),
                id: id.clone(),
                recipient: recipient.clone(),
            };
            Record::new(format!("{}{}", newest_first(audit.time), MessageId::random()), audit.encode())
        };
        let others =
            copies.into_iter().filter(|(_, recipient)| *is_stand_in || user.as_ref() != Some(&recipient.mailbox()));
        self.keep(Topic::Audit, others.map(record))
    }

    pub(crate) fn keep(&self, topic: Topic, records: impl IntoIterator<Item = Record>) -> Result<(), Fault> {
        let records = Vec::from_iter(records);
        Ok(if records.is_empty() { Ok(()) } else { self.link.keep(topic, records) }?)
    }

    /// One that is not theirs is as if it did not exist. It may be a deleted one.
    pub(crate) fn find_any(&self, key: &str) -> Result<Held, Fault> {
        self.index.copy(key)?.filter(|held| self.identity.may_read(&held.recipient)).ok_or(Fault::Missing)
    }

    pub(crate) fn find(&self, key: &str) -> Result<Held, Fault> {
        Some(self.find_any(key)?).filter(|held| held.deleted.is_none()).ok_or(Fault::Missing)
    }

    pub(crate) fn content(&self, held: &Held) -> Result<Bytes, Fault> {
        self.index.contents(&[held])?(held)?.ok_or_else(expired)
    }

    pub fn read(&self, held: &Held) -> Result<Bytes, Fault> {
        self.permit("read", [held])?;
        self.content(held)
    }

    /// Leaves word that they have left the quarantine, or come back. Each has the next hop's reply, if it went there.
    fn note<'h>(&self, fate: Fate, copies: impl IntoIterator<Item = (&'h Held, Option<String>)>) {
        let mut records = Vec::new();
        for (held @ Held { id, recipient, .. }, reply) in copies {
            let mailbox = recipient.mailbox_hash();
            // What the next hop refused was no mistake of the filter's.
            if reply.is_some() && !held.is_undeliverable() {
                records.push((Topic::Outcomes, Outcome::LetOut(mailbox, fate).to_record(id)));
            }
            let handling = Handling { time: clock::now(), fate, place: "quarantine".into(), reply };
            records.push((Topic::Trail, Key::LetOut(id, mailbox).with(&Entry::Handling(handling))));
        }
        match self.link.tell(records) {
            Ok(pending) => pending.wait(),
            Err(cause) => tracing::warn!("it is not noted that copies are {}: {cause}", fate.name()),
        }
    }

    /// Starts its time in quarantine again.
    pub(crate) fn renew(&self, held: &Held) -> Result<(), Fault> {
        self.keep(Topic::Held, Held::pieces(&held.id, &self.content(held)?))?;
        let renewed = self.index.copy(&held.key())?.map(|held| Held { time: clock::for_keeping(), ..held });
        self.keep(Topic::Quarantine, renewed.iter().map(Held::to_record))
    }

    fn unlist(&self, copies: &[&Held]) -> Result<(), Fault> {
        self.keep(Topic::Quarantine, copies.iter().map(|held| Record::new(held.key(), "")))?;
        self.round.removed.lock().extend(copies.iter().map(|held| held.key()));
        Ok(())
    }

    /// The content goes with its last copy. It stays unless every shard says that it has none.
    fn remove_content(&self, unlisted: &[&Held]) -> Result<(), Fault> {
        let ids = HashSet::<_>::from_iter(unlisted.iter().map(|held| &held.id));
        let mut others = self.index.whole().some_copies(ids, usize::MAX)?;
        others.retain(|held| !self.round.removed.lock().contains(&held.key()));
        let needed = HashSet::<_>::from_iter(others.iter().map(|held| &held.id));
        let keys = unlisted.iter().filter(|held| !needed.contains(&held.id)).flat_map(|held| held.piece_keys());
        self.keep(Topic::Held, HashSet::<_>::from_iter(keys).into_iter().map(|key| Record::new(key, "")))
    }

    /// Files it as the recipient's own report.
    pub(crate) fn report(&self, id: &MessageId, user: &Address, label: Statement) -> Result<(), Fault> {
        if !self.identity.may_read(user) {
            return Err(Fault::Missing);
        }
        self.audit(if label == Statement::Spam { "report as spam" } else { "report as not spam" }, [(id, user)])?;
        match self.send_report(id, user, label)? {
            Some(Reply::Refused(_)) => Err(Fault::declined("because-too-old")),
            // With no answer, it may not even have left this process.
            None => Ok(self.link.flush()?),
            Some(_) => Ok(()),
        }
    }

    fn send_report(&self, id: &MessageId, user: &Address, label: Statement) -> Result<Option<Reply>, Fault> {
        let feedback = Feedback { version: Version, id: id.clone(), user: user.clone(), label };
        Ok(self.link.call(
            Topic::Features,
            Observation::Report(feedback, clock::now()).to_record(),
            LEARNING_TIMEOUT,
        )?)
    }
}
