//! The allow, block and reputation lists, and users' preferences. Each worker has them on disk, behind a bounded cache.

mod cache;
mod list;
mod patterns;
mod preferences;

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use siftline_bus::{Error, Follower, Lookup, Lookups};
use siftline_records::index::{PATTERN_RANK, Posting, Term};
use siftline_records::{Address, Claim, Forged, Listed, Reputation, Scope, Sender, Topic, client_network};

use self::cache::Cache;
use self::list::List;
use self::preferences::Layers;

pub const MAX_PATTERNS: usize = 100_000;

#[derive(Default)]
pub struct Lists {
    tables: Lookups,
    lists: Cache<List>,
    preferences: Cache<Layers>,
}

/// Whether an entry that matches a claim still does without its forged addresses.
fn is_earned(list: &List, listed: &Listed, claim: &Claim) -> bool {
    match claim.forged {
        Forged::Neither => true,
        Forged::EnvelopeSender => {
            let proven = Claim { addresses: [None, claim.addresses[1]], ..*claim };
            listed.names_recipient() || list.senders(&proven).contains(&listed.sender)
        }
        Forged::Both => matches!(listed.sender, Sender::Network(_)),
    }
}

impl Lists {
    pub fn tables(&self) -> &dyn Lookup {
        &self.tables
    }

    /// Those that have any entries, narrowest first.
    fn lists_for(&self, recipient: Option<&Address>) -> Result<Vec<Arc<List>>, Error> {
        let lists =
            Scope::of(recipient).map(|scope| self.lists.get(&scope.to_string(), || List::read(self.tables(), &scope)));
        lists.filter(|list| !list.as_ref().is_ok_and(|list| list.is_empty())).collect()
    }

    /// The entry that decides: one that names the recipient, or else a user's before their domain's before the site's,
    /// and then the most exact. Of those that name the recipient the site's comes first, so that a user cannot undo it.
    pub fn find(&self, claim: &Claim, recipient: Option<&Address>, now: Timestamp) -> Result<Option<Listed>, Error> {
        let lists = self.lists_for(recipient)?;
        let naming =
            |list| recipient.into_iter().flat_map(move |own| List::naming(list, own)).map(move |one| (list, one));
        let for_recipient = lists.iter().rev().map(Arc::as_ref).flat_map(naming);
        let for_sender = lists.iter().flat_map(|list| list.senders(claim).into_iter().map(move |one| (&**list, one)));
        for (list, sender) in for_recipient.chain(for_sender) {
            if let Some(listed) = list.entry(self.tables(), sender)?
                && listed.is_current(now)
                && (!listed.allowed || is_earned(list, &listed, claim))
            {
                return Ok(Some(listed));
            }
        }
        Ok(None)
    }

    /// Whether an entry is for mail to this very address, whoever sends it.
    pub fn names_recipient(&self, recipient: &Address, now: Timestamp) -> Result<bool, Error> {
        Ok(self.find(&Claim::default(), Some(recipient), now)?.is_some())
    }

    /// Whether the client has lately sent much spam, and the site does not allow it.
    pub fn is_disreputable(&self, client: IpAddr, now: Timestamp) -> Result<bool, Error> {
        let claim = Claim { client: Some(client), ..Claim::default() };
        let listing = self.tables().load(Topic::Reputation, Reputation::client_key(client_network(client)))?;
        Ok(matches!(listing, Some(Reputation::Client(_, expires)) if now < expires)
            && !self.find(&claim, None, now)?.is_some_and(|listed| listed.allowed))
    }

    /// A scope's first entries, the expired ones too.
    pub fn entries(&self, scope: &Scope, most: usize) -> Result<Vec<Listed>, Error> {
        list::entries(self.tables(), scope, most)
    }

    /// Whether a list would be past its limit with these entries. Its patterns are in every worker's memory, so even the
    /// site's has a limit on those.
    pub fn overflows(&self, scope: &Scope, added: &[&Listed]) -> Result<bool, Error> {
        let is_pattern = |listed: &&Listed| matches!(listed.sender, Sender::Pattern(_));
        let mut keys = HashSet::<Bytes>::new();
        let most = match scope.max_entries() {
            Some(most) => {
                keys.extend(added.iter().map(|listed| listed.key().into()));
                let current =
                    self.entries(scope, 2 * most)?.into_iter().filter(|listed| listed.is_current(Timestamp::now()));
                keys.extend(current.map(|listed| listed.key().into()));
                most
            }
            None if added.iter().any(is_pattern) => {
                keys.extend(added.iter().copied().filter(is_pattern).map(|listed| listed.key().into()));
                for posting in self.tables().postings(Topic::Lists, Term::Inexact(scope), &Posting::at(PATTERN_RANK)) {
                    keys.insert(posting?.key);
                }
                MAX_PATTERNS
            }
            None => return Ok(false),
        };
        Ok(keys.len() > most)
    }

    pub fn entry(&self, key: &str) -> Result<Option<Listed>, Error> {
        self.tables().load(Topic::Lists, key)
    }
}

impl Follower for Lists {
    fn topics(&self) -> &'static [Topic] {
        &[Topic::Lists, Topic::Reputation, Topic::Preferences]
    }

    fn apply(&self, topic: Topic, key: &[u8], _: &[u8]) -> Result<(), Error> {
        let key = String::from_utf8_lossy(key);
        match topic {
            Topic::Lists => self.lists.forget(key.split_once('\n').unwrap_or_default().0),
            Topic::Preferences => self.preferences.forget(key.split_once(' ').unwrap_or_default().1),
            _ => {}
        }
        Ok(())
    }

    /// While one is away, what is in the caches still serves.
    fn set_lookup(&self, topic: Topic, lookup: Option<Arc<dyn Lookup>>) {
        let is_new = lookup.is_some();
        self.tables.set(topic, lookup);
        if is_new {
            self.lists.clear();
            self.preferences.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::Scratch;

    use super::*;

    pub(crate) fn on_scratch() -> (Lists, Arc<Scratch>) {
        let lists = Lists::default();
        let scratch = Arc::new(Scratch::new(lists.topics()).unwrap());
        lists.topics().iter().for_each(|topic| lists.set_lookup(*topic, Some(scratch.clone())));
        (lists, scratch)
    }

    const EXPIRY: Timestamp = Timestamp::constant(1 << 33, 0);

    /// The sender of the entry that decides, among these of the site's. A `+` allows.
    fn decider(entries: &[&str], sender: &str, client: &str, forged: bool, now: Timestamp) -> Option<String> {
        let (lists, scratch) = on_scratch();
        // A long list is read in another way.
        let fillers = (0..200).map(|number| format!("-{number}.example")).filter(|_| !client.contains('.'));
        for entry in entries.iter().map(ToString::to_string).chain(fillers) {
            let allowed = entry.starts_with('+');
            let sender = entry[1..].parse().unwrap();
            let record = Listed { expires: Some(EXPIRY), ..Listed::new(Scope::Site, sender, allowed) }.to_record();
            scratch.put(Topic::Lists, &record).unwrap();
        }
        let (address, forged) = (sender.parse().unwrap(), Forged::of(forged, forged));
        let claim = Claim { client: client.parse().ok(), addresses: [Some(&address), None], forged, is_at_rcpt: true };
        lists.find(&claim, None, now).unwrap().map(|listed| listed.sender.to_string())
    }

    #[test]
    fn the_most_exact_entry_decides_until_it_expires() {
        let entries =
            ["+bob@a.example.net", "-2001:db8:1::/48", "+2001:db8::/32", "-a.example.net", "+example.net", "-net"];
        for first in 0..entries.len() {
            let found = |now| decider(&entries[first..], "bob+x@a.example.net", "2001:db8:1::9", false, now);
            assert_eq!((found(Timestamp::now()).as_deref(), found(EXPIRY)), (Some(&entries[first][1..]), None));
        }
        assert_eq!(
            decider(&["-example.net", "-0.0.0.0/1"], "bob@notexample.net", "::1", false, Timestamp::now()),
            None
        );
    }

    #[test]
    fn a_forged_address_is_not_allowed() {
        let entries = ["+bob@example.net", "+example.net", "+192.0.2.0/24"];
        assert_eq!(decider(&entries, "bob@example.net", "198.51.100.1", true, Timestamp::now()), None);
        assert_eq!(decider(&entries, "bob@example.net", "192.0.2.1", true, Timestamp::now()).unwrap(), "192.0.2.0/24");
    }
}
