//! One scope's list. A short one is read whole. Of a long one, only what cannot be looked up by key is.

use std::collections::{BTreeSet, HashMap};

use ipnet::IpNet;
use siftline_bus::{Error, Lookup};
use siftline_records::index::{PATTERN_RANK, Posting, Term};
use siftline_records::{Address, Binary, Claim, Listed, Scope, Sender, Topic};

use crate::patterns::Patterns;

const MAX_SHORT: usize = 100;

pub(crate) struct List {
    scope: Scope,
    /// None for a long one.
    entries: Option<HashMap<Sender, Listed>>,
    /// Of its networks' prefixes.
    lengths: BTreeSet<u8>,
    patterns: Patterns,
}

pub(crate) fn entries(tables: &dyn Lookup, scope: &Scope, most: usize) -> Result<Vec<Listed>, Error> {
    let stored = tables.walk(Topic::Lists, format!("{scope}\n")).take(most);
    stored.map(|stored| Ok(Listed::decode(&stored?.1)?)).collect()
}

/// All its patterns, and one network of each length.
fn inexact_senders(tables: &dyn Lookup, scope: &Scope) -> Result<Vec<Sender>, Error> {
    let from = |rank| tables.postings(Topic::Lists, Term::Inexact(scope), &Posting::at(rank));
    let mut networks = Vec::<Posting>::new();
    while let Some(next) = from(networks.last().map_or(0, |last| last.rank + 1)).next().transpose()?
        && next.rank < PATTERN_RANK
    {
        networks.push(next);
    }
    let sender =
        |posting: Result<Posting, _>| Ok(tables.load(Topic::Lists, posting?.key)?.map(|own: Listed| own.sender));
    networks.into_iter().map(Ok).chain(from(PATTERN_RANK)).filter_map(|posting| sender(posting).transpose()).collect()
}

impl List {
    /// With its weight in a cache.
    pub(crate) fn read(tables: &dyn Lookup, scope: &Scope) -> Result<(Self, usize), Error> {
        let short = Some(entries(tables, scope, MAX_SHORT + 1)?).filter(|first| first.len() <= MAX_SHORT);
        let senders = match &short {
            Some(all) => all.iter().map(|listed| listed.sender.clone()).collect(),
            None => inexact_senders(tables, scope)?,
        };
        let weight = senders.len();
        let mut lengths = BTreeSet::new();
        let mut patterns = BTreeSet::new();
        for sender in senders {
            match sender {
                Sender::Network(network) => _ = lengths.insert(network.prefix_len()),
                Sender::Pattern(pattern) => _ = patterns.insert(pattern),
                Sender::Address(_) | Sender::Domain(_) => {}
            }
        }
        let entries = short.map(|all| all.into_iter().map(|listed| (listed.sender.clone(), listed)).collect());
        Ok((Self { scope: scope.clone(), entries, lengths, patterns: Patterns::new(patterns) }, weight))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.as_ref().is_some_and(HashMap::is_empty)
    }

    pub(crate) fn entry(&self, tables: &dyn Lookup, sender: Sender) -> Result<Option<Listed>, Error> {
        match &self.entries {
            Some(all) => Ok(all.get(&sender).cloned()),
            None => tables.load(Topic::Lists, Listed::new(self.scope.clone(), sender, false).key()),
        }
    }

    /// The senders that a claim could be listed as, most exact first.
    pub(crate) fn senders(&self, claim: &Claim) -> Vec<Sender> {
        let addresses = || claim.addresses.into_iter().flatten();
        let mut senders: Vec<_> =
            addresses().flat_map(|one| [one.clone(), one.mailbox()]).map(Sender::Address).collect();
        senders.dedup();
        senders
            .extend(self.patterns.find(addresses(), |pattern| pattern.matches(claim)).into_iter().map(Sender::Pattern));
        let networks = self.lengths.iter().rev().filter_map(|length| IpNet::new(claim.client?, *length).ok());
        senders.extend(networks.map(|network| Sender::Network(network.trunc())));
        let names: Vec<_> = addresses().filter_map(|address| address.domain()).collect();
        let mut suffixes: Vec<_> = names
            .iter()
            .flat_map(|name| std::iter::successors(Some(name.as_str()), |name| Some(name.split_once('.')?.1)))
            .collect();
        suffixes.sort_by_key(|suffix| std::cmp::Reverse(suffix.matches('.').count()));
        suffixes.dedup();
        senders.extend(suffixes.into_iter().filter_map(|suffix| suffix.parse().ok()).map(Sender::Domain));
        senders
    }

    /// The entries that could name the recipient, most exact first.
    pub(crate) fn naming(&self, recipient: &Address) -> impl Iterator<Item = Sender> + use<> {
        self.patterns.find([recipient], |pattern| pattern.matches_recipient(recipient)).into_iter().map(Sender::Pattern)
    }
}
