//! Deletes held mail in a way that can be undone for a while.
//!
//! A deleted copy leaves `quarantine` at once. Two records on `held` stand for it until it is purged: the copy itself,
//! found by its owner, and a mark, found by its id, that keeps the content.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_records::{Address, Binary, DecodeError, Fate, Held, HeldKind, MessageId, Record, Topic};

use super::HeldMail;
use crate::Fault;

const COPY: &str = HeldKind::Deleted.prefix();
const MARK: &str = HeldKind::Kept.prefix();
/// How long a deletion can be undone.
const LIFETIME: Duration = Duration::from_secs(24 * 3600);

#[derive(Serialize, Deserialize)]
struct Deleted {
    time: Timestamp,
    /// The copy's own record, which has its own version.
    record: Vec<u8>,
}

impl Binary for Deleted {
    const KIND: &'static str = "a deleted message's";
}

pub(crate) fn check_deletion(key: &[u8], value: &[u8]) -> Result<(), DecodeError> {
    if HeldKind::of(key) == HeldKind::Deleted {
        Held::decode(&Deleted::decode(value)?.record).map(drop)
    } else {
        Ok(())
    }
}

fn keys(held: &Held) -> [String; 2] {
    [format!("{COPY}{}\n{}", held.recipient.mailbox(), held.key()), format!("{MARK}{}", held.key())]
}

impl HeldMail<'_> {
    pub fn delete(&self, held: &Held) -> Result<(), Fault> {
        self.permit("delete", &held.id, &held.recipient)?;
        let [copy, mark] = keys(held);
        let deleted = Deleted { time: siftline_bus::clock::for_keeping(), record: held.encode().into() };
        self.link.keep(Topic::Held, vec![Record::new(&mark, "1"), Record::new(&copy, deleted.encode())])?;
        self.view.await_echo(|| {
            [&copy, &mark].iter().all(|key| self.view.get(Topic::Held, key).is_ok_and(|own| own.is_some()))
        });
        self.unlist(held)?;
        self.note(held, Fate::Deleted, None);
        Ok(())
    }

    /// One user's, or else all that they may see, with the latest deletion first.
    pub fn deleted(&self, user: Option<&Address>) -> Result<Vec<(Timestamp, Held)>, Fault> {
        let prefix = user.map_or(COPY.to_owned(), |user| format!("{COPY}{}\n", user.mailbox()));
        let mut all = Vec::new();
        for (_, value) in self.view.list(Topic::Held, &prefix, usize::MAX)? {
            let deleted = Deleted::decode(&value)?;
            let held = Held::decode(&deleted.record)?;
            all.extend(self.identity.may_read(&held.recipient).then_some((deleted.time, held)));
        }
        all.sort_by_key(|(time, _)| std::cmp::Reverse(*time));
        Ok(all)
    }

    /// Puts a deleted copy back in quarantine.
    pub fn restore(&self, held: &Held) -> Result<(), Fault> {
        self.permit("restore", &held.id, &held.recipient)?;
        let record = held.to_record();
        self.link.keep(Topic::Quarantine, vec![record.clone()])?;
        self.view.await_echo(|| self.view.quarantine.read().get(&held.key()).is_some());
        self.view.quarantine.write().apply(&record.key, &record.value)?;
        self.note(held, Fate::Held, None);
        self.forget_deletion(held)
    }

    fn forget_deletion(&self, held: &Held) -> Result<(), Fault> {
        let keys = keys(held);
        self.link.keep(Topic::Held, keys.iter().map(|key| Record::new(key, "")).collect())?;
        self.view.await_echo(|| keys.iter().all(|key| self.view.get(Topic::Held, key).is_ok_and(|own| own.is_none())));
        Ok(())
    }

    /// Whether a deleted copy other than the one with this key still needs the content.
    pub(super) fn is_kept_for_undo(&self, id: &MessageId, except: &str) -> Result<bool, Fault> {
        let marks = self.view.list(Topic::Held, &format!("{MARK}{id} "), 2)?;
        Ok(marks.iter().any(|(key, _)| &key[MARK.len()..] != except.as_bytes()))
    }

    /// Removes a copy for good, whether it is in quarantine or deleted.
    pub fn erase(&self, held: &Held) -> Result<(), Fault> {
        self.permit("delete", &held.id, &held.recipient)?;
        self.purge(held)
    }

    fn purge(&self, held: &Held) -> Result<(), Fault> {
        self.remove(held)?;
        self.forget_deletion(held)
    }

    pub(crate) fn purge_expired(&self, now: Timestamp) -> Result<(), Fault> {
        for (_, held) in self.deleted(None)?.iter().filter(|(time, _)| *time + LIFETIME < now) {
            // A crash can leave a copy in both places, and it is then not deleted.
            let is_listed = self.view.quarantine.read().get(&held.key()).is_some();
            if is_listed { self.forget_deletion(held) } else { self.purge(held) }?;
        }
        Ok(())
    }
}
