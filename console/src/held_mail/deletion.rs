//! Deletes held mail. A deleted copy stays for a day with a mark on it, so that its deletion can be undone.

use std::time::Duration;

use itertools::Itertools;
use siftline_bus::{Lookup, clock};
use siftline_records::index::{Posting, Term};
use siftline_records::{Fate, Held, Scope, Topic};

use super::HeldMail;
use crate::Fault;
use crate::index::held::with_term;

const LIFETIME: Duration = Duration::from_secs(24 * 3600);
const PURGED_AT_ONCE: usize = 1000;

impl HeldMail<'_> {
    fn shelve(&self, copies: &[Held], action: &str, fate: Fate) -> Result<(), Fault> {
        self.permit(action, copies)?;
        let deleted = (fate == Fate::Deleted).then(clock::for_keeping);
        self.keep(Topic::Quarantine, copies.iter().map(|held| Held { deleted, ..held.clone() }.to_record()))?;
        self.note(fate, copies.iter().map(|held| (held, None)));
        Ok(())
    }

    pub fn delete(&self, copies: &[Held]) -> Result<(), Fault> {
        self.shelve(copies, "delete", Fate::Deleted)
    }

    /// Puts deleted copies back in quarantine.
    pub fn restore(&self, copies: &[Held]) -> Result<(), Fault> {
        self.shelve(copies, "restore", Fate::Held)
    }

    /// Deletes them in a way that cannot be undone.
    pub fn delete_now(&self, copies: &[Held]) -> Result<(), Fault> {
        self.erase(copies)?;
        self.note(Fate::Deleted, copies.iter().map(|held| (held, None)));
        Ok(())
    }

    /// The same, with no word of it in their traces.
    pub(crate) fn erase(&self, copies: &[Held]) -> Result<(), Fault> {
        self.permit("delete", copies)?;
        self.purge(copies)
    }

    /// The content goes first, since nothing would lead to it after a failure. It is looked for again at the end, in case
    /// another process has removed the only other copy meanwhile.
    fn purge(&self, copies: &[Held]) -> Result<(), Fault> {
        let copies = Vec::from_iter(copies);
        self.round.removed.lock().extend(copies.iter().map(|held| held.key()));
        self.remove_content(&copies)?;
        self.unlist(&copies)?;
        self.remove_content(&copies)
    }

    pub(crate) fn purge_expired(&self, shard: &dyn Lookup) -> Result<(), Fault> {
        let from = Posting::at(Posting::newest_first(clock::for_expiry() - LIFETIME));
        let expired = with_term(shard, Term::Deleted(&Scope::Site), &from, Default::default());
        for some in &expired.chunks(PURGED_AT_ONCE) {
            let mut copies: Vec<_> = some.collect::<Result<_, _>>()?;
            copies.retain(|held| held.deleted.is_some());
            self.purge(&copies)?;
            self.round.removed.lock().clear();
        }
        Ok(())
    }
}
