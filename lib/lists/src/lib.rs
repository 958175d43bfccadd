//! The allow, block and reputation lists, and users' preferences, as the workers hold them.

mod preferences;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use jiff::Timestamp;
use parking_lot::RwLock;
use siftline_bus::{Error, Follower, Tables};
use siftline_records::{Address, Binary, Claim, Forged, Listed, Scope, Sender, SenderPattern, Topic};

use self::preferences::Settings;

/// For the operator's lists together, and for the reputation list.
pub const MAX_ENTRIES: usize = 1_000_000;

#[derive(Default)]
struct Entries {
    /// By key: whether it allows, when it expires, and whether it is imported.
    all: BTreeMap<Box<[u8]>, (bool, Option<Timestamp>, bool)>,
    /// Every prefix length that a network has had.
    lengths: BTreeSet<u8>,
    /// Every pattern that each scope has had. They cannot be found by key.
    patterns: BTreeMap<Scope, BTreeSet<SenderPattern>>,
    /// The size at which expired entries are next dropped.
    sweep_at: usize,
}

impl Entries {
    fn apply(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        if value.is_empty() {
            self.all.remove(key);
            return Ok(());
        }
        let Listed { scope, sender, allowed, expires, imported } = Listed::decode(value)?;
        match sender {
            Sender::Network(network) => _ = self.lengths.insert(network.prefix_len()),
            Sender::Pattern(pattern) => _ = self.patterns.entry(scope).or_default().insert(pattern),
            Sender::Address(_) | Sender::Domain(_) => {}
        }
        if self.all.len() >= self.sweep_at {
            self.sweep();
        }
        self.all.insert(key.into(), (allowed, expires, imported));
        Ok(())
    }

    /// Past the limit, those that would expire soonest go too.
    fn sweep(&mut self) {
        let mut cut = siftline_bus::clock::for_expiry();
        let mut times: Vec<_> = self.all.values().filter_map(|(_, expires, _)| *expires).collect();
        if let Some(surplus) = times.len().checked_sub(MAX_ENTRIES + 1) {
            cut = cut.max(*times.select_nth_unstable(surplus).1);
        }
        self.all.retain(|_, (_, expires, _)| expires.is_none_or(|expires| expires > cut));
        self.sweep_at = self.all.len() * 5 / 4 + 1000;
    }

    /// The sender in a key. A release may have stored a spelling that is now read as another, and it must stay removable.
    fn spelt(&self, scope: &Scope, text: &str) -> Option<Sender> {
        let parsed = text.parse::<Sender>().ok();
        let is_spelt_so = |sender: &Sender| sender.to_string() == text;
        if parsed.as_ref().is_some_and(is_spelt_so) {
            return parsed;
        }
        let patterns = self.patterns.get(scope).into_iter().flatten().cloned().map(Sender::Pattern);
        text.parse().ok().map(Sender::Network).into_iter().chain(patterns).find(is_spelt_so).or(parsed)
    }

    /// The senders that a claim could be listed as in one scope, most exact first.
    fn senders(&self, claim: &Claim, scope: &Scope) -> Vec<Sender> {
        let addresses = || claim.addresses.iter().flatten();
        let mut senders: Vec<_> =
            addresses().flat_map(|one| [(*one).clone(), one.mailbox()]).map(Sender::Address).collect();
        let patterns = self.patterns.get(scope).into_iter().flatten();
        let mut patterns: Vec<_> = patterns.filter(|pattern| pattern.matches(claim)).collect();
        patterns.sort_by_key(|pattern| std::cmp::Reverse(pattern.exactness()));
        senders.extend(patterns.into_iter().cloned().map(Sender::Pattern));
        let networks = self.lengths.iter().rev().filter_map(|length| IpNet::new(claim.client?, *length).ok());
        senders.extend(networks.map(|network| Sender::Network(network.trunc())));
        let names: Vec<_> = addresses().filter_map(|address| address.domain()).collect();
        let mut suffixes: Vec<_> = names
            .iter()
            .flat_map(|name| std::iter::successors(Some(name.as_str()), |name| Some(name.split_once('.')?.1)))
            .collect();
        suffixes.sort_by_key(|suffix| std::cmp::Reverse(suffix.matches('.').count()));
        senders.extend(suffixes.into_iter().filter_map(|suffix| suffix.parse().ok()).map(Sender::Domain));
        senders
    }

    /// The entries that could name the recipient. The site's come first, so that a user cannot undo one.
    fn for_recipient(&self, recipient: &Address) -> Vec<(Scope, Sender)> {
        let mut found = Vec::new();
        for scope in Scope::of(Some(recipient)) {
            let patterns = self.patterns.get(&scope).into_iter().flatten();
            let mut own = Vec::from_iter(patterns.filter(|pattern| pattern.matches_recipient(recipient)));
            own.sort_by_key(|pattern| pattern.exactness());
            found.extend(own.into_iter().map(|pattern| (scope.clone(), Sender::Pattern(pattern.clone()))));
        }
        found.reverse();
        found
    }

    fn find(&self, claim: &Claim, recipient: Option<&Address>, now: Timestamp) -> Option<Listed> {
        if self.all.is_empty() {
            return None;
        }
        let for_sender = Scope::of(recipient)
            .flat_map(|scope| self.senders(claim, &scope).into_iter().map(move |sender| (scope.clone(), sender)));
        let for_recipient = recipient.filter(|_| !self.patterns.is_empty()).map(|own| self.for_recipient(own));
        let mut found = for_recipient.into_iter().flatten().chain(for_sender).filter_map(|(scope, sender)| {
            let listed = Listed::new(scope, sender, false);
            self.all.get(listed.key().as_bytes()).map(|&(allowed, expires, imported)| Listed {
                allowed,
                expires,
                imported,
                ..listed
            })
        });
        found.find(|listed| listed.is_current(now) && (!listed.allowed || self.is_earned(listed, claim)))
    }

    /// Whether an entry that matches a claim still does without its forged addresses.
    fn is_earned(&self, listed: &Listed, claim: &Claim) -> bool {
        match claim.forged {
            Forged::Neither => true,
            Forged::EnvelopeSender => {
                let proven = Claim { addresses: [None, claim.addresses[1]], ..*claim };
                listed.names_recipient() || self.senders(&proven, &listed.scope).contains(&listed.sender)
            }
            Forged::Both => matches!(listed.sender, Sender::Network(_)),
        }
    }
}

#[derive(Default)]
pub struct Lists {
    own: RwLock<Entries>,
    reputation: RwLock<Entries>,
    settings: RwLock<Settings>,
}

impl Lists {
    /// The entry that decides: one that names the recipient, or else a user's before their domain's before the site's,
    /// and then the most exact.
    pub fn find(&self, claim: &Claim, recipient: Option<&Address>, now: Timestamp) -> Option<Listed> {
        self.own.read().find(claim, recipient, now)
    }

    /// Whether the client has lately sent much spam, and the site does not allow it.
    pub fn is_disreputable(&self, client: IpAddr, now: Timestamp) -> bool {
        let claim = Claim { client: Some(client), ..Claim::default() };
        self.reputation.read().find(&claim, None, now).is_some()
            && !self.find(&claim, None, now).is_some_and(|listed| listed.allowed)
    }

    /// One scope's entries or else all, the expired ones too.
    pub fn entries(&self, scope: Option<&Scope>) -> Vec<Listed> {
        let own = self.own.read();
        let prefix = scope.map_or(String::new(), |scope| format!("{scope}\n")).into_bytes();
        let found = own.all.range(Box::from(&prefix[..])..).take_while(|(key, _)| key.starts_with(&prefix));
        let entries = found.filter_map(|(key, &(allowed, expires, imported))| {
            let (scope, sender) = str::from_utf8(key).ok()?.split_once('\n')?;
            let scope = scope.parse().ok()?;
            Some(Listed { sender: own.spelt(&scope, sender)?, scope, allowed, expires, imported })
        });
        entries.collect()
    }

    pub fn count(&self) -> usize {
        self.own.read().all.len()
    }

    /// What the entry with this key does, if there is one.
    pub fn allows(&self, key: &str) -> Option<bool> {
        self.own.read().all.get(key.as_bytes()).map(|(allowed, ..)| *allowed)
    }

    fn of(&self, topic: Topic) -> &RwLock<Entries> {
        if topic == Topic::Lists { &self.own } else { &self.reputation }
    }
}

impl Follower for Lists {
    fn topics(&self) -> &'static [Topic] {
        &[Topic::Lists, Topic::Reputation, Topic::Preferences]
    }

    fn apply(&self, topic: Topic, key: &[u8], value: &[u8]) -> Result<(), Error> {
        match topic {
            Topic::Preferences => self.settings.write().apply(key, value),
            _ => self.of(topic).write().apply(key, value),
        }
    }

    fn load(&self, tables: &dyn Tables, topic: Topic) -> Result<(), Error> {
        let fresh = Self::default();
        tables.scan(topic, &mut |key, value| fresh.apply(topic, key, value))?;
        match topic {
            Topic::Preferences => *self.settings.write() = fresh.settings.into_inner(),
            _ => *self.of(topic).write() = std::mem::take(&mut *fresh.of(topic).write()),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXPIRY: Timestamp = Timestamp::constant(1 << 33, 0);

    /// The sender of the entry that decides, among these of the site's. A `+` allows.
    fn decider(entries: &[&str], sender: &str, client: &str, forged: bool, now: Timestamp) -> Option<String> {
        let lists = Lists::default();
        for entry in entries {
            let allowed = entry.starts_with('+');
            let sender = entry[1..].parse().unwrap();
            let record = Listed { expires: Some(EXPIRY), ..Listed::new(Scope::Site, sender, allowed) }.to_record();
            lists.apply(Topic::Lists, &record.key, &record.value).unwrap();
        }
        let (address, forged) = (sender.parse().unwrap(), Forged::of(forged, forged));
        let claim = Claim { client: client.parse().ok(), addresses: [Some(&address), None], forged, is_at_rcpt: true };
        lists.find(&claim, None, now).map(|listed| listed.sender.to_string())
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
