//! Finds the fingerprints that a message is a copy of, without comparing it with them all.
//!
//! Copies share at least one of their [bands](Fingerprint::bands)' keys. Entries with the same key are chained, newest first, so a look-up's work has a bound.

use std::collections::HashMap;

use siftline_records::{CampaignId, Fingerprint};

const KEYS: usize = Fingerprint::BANDS;
const END: u32 = u32::MAX;

pub struct Nearby<T> {
    /// Oldest first. A removed entry leaves a gap until the chains are next rebuilt.
    entries: Vec<Option<(CampaignId, T)>>,
    /// Before this, there are only gaps.
    first: usize,
    places: HashMap<CampaignId, usize>,
    /// For each key of each entry: the key, and the next link in its chain.
    links: Vec<(u32, u32)>,
    heads: Vec<u32>,
}

impl<T> Default for Nearby<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), first: 0, places: HashMap::new(), links: Vec::new(), heads: Vec::new() }
    }
}

impl<T: AsRef<Fingerprint>> Nearby<T> {
    /// How many entries with one key a look-up for a verdict considers.
    pub const QUICK: usize = 16;

    pub fn get(&self, id: CampaignId) -> Option<&T> {
        Some(&self.entries[*self.places.get(&id)?].as_ref()?.1)
    }

    /// The fingerprint must not be changed.
    pub fn get_mut(&mut self, id: CampaignId) -> Option<&mut T> {
        Some(&mut self.entries[*self.places.get(&id)?].as_mut()?.1)
    }

    /// Oldest first.
    pub fn iter(&self) -> impl Iterator<Item = (CampaignId, &T)> {
        self.entries[self.first..].iter().flatten().map(|(id, value)| (*id, value))
    }

    pub fn remove(&mut self, id: CampaignId) -> Option<T> {
        let (_, value) = self.entries[self.places.remove(&id)?].take()?;
        self.first += self.entries[self.first..].iter().take_while(|entry| entry.is_none()).count();
        Some(value)
    }

    /// Removes the oldest entries while there are more than `most`, or they are stale. Returns their ids.
    pub fn trim(&mut self, most: usize, is_stale: impl Fn(&T) -> bool) -> Vec<CampaignId> {
        let next = || {
            let (id, _) = self.iter().next().filter(|(_, value)| self.places.len() > most || is_stale(value))?;
            self.remove(id).map(|_| id)
        };
        std::iter::from_fn(next).collect()
    }

    /// The entry becomes the newest.
    pub fn insert(&mut self, id: CampaignId, value: T) {
        self.remove(id);
        if self.links.len() + KEYS > self.heads.len() {
            let entries = std::mem::take(self).entries;
            let live = entries.iter().flatten().count();
            self.heads = vec![END; (live * 5 / 4 + 64).next_power_of_two() * KEYS];
            entries.into_iter().flatten().for_each(|(id, value)| self.link(id, value));
        }
        self.link(id, value);
    }

    fn head(&self, key: u32) -> usize {
        ((u64::from(key) * self.heads.len() as u64) >> 32) as usize
    }

    fn link(&mut self, id: CampaignId, value: T) {
        for key in value.as_ref().bands() {
            let head = self.head(key);
            let link = self.links.len() as u32;
            self.links.push((key, if key == 0 { END } else { std::mem::replace(&mut self.heads[head], link) }));
        }
        self.places.insert(id, self.entries.len());
        self.entries.push(Some((id, value)));
    }

    /// The entries that `fingerprint` resembles, and how much: the closest first, and then by id.
    pub fn copies(&self, fingerprint: &Fingerprint, depth: usize) -> Vec<(CampaignId, &T, f32)> {
        if self.places.is_empty() {
            return Vec::new();
        }
        let mut places = Vec::new();
        for key in fingerprint.bands().into_iter().filter(|key| *key != 0) {
            let follow = |link: u32| (link != END).then_some(link as usize);
            let chain = std::iter::successors(follow(self.heads[self.head(key)]), |link| follow(self.links[*link].1));
            let own = chain.filter(|link| self.links[*link].0 == key).map(|link| link / KEYS);
            places.extend(own.filter(|place| self.entries[*place].is_some()).take(depth));
        }
        places.sort_unstable();
        places.dedup();
        let entries = places.into_iter().filter_map(|place| self.entries[place].as_ref());
        let mut found: Vec<_> =
            entries.filter_map(|(id, value)| Some((*id, value, value.as_ref().resemblance(fingerprint)?))).collect();
        found.sort_by(|a, b| b.2.total_cmp(&a.2).then(a.0.cmp(&b.0)));
        found
    }
}

#[cfg(test)]
mod tests {
    use siftline_records::{Campaign, Sketch};

    use super::*;

    /// A fifth of its shingles depend on `variant`.
    fn campaign(number: u64, variant: u64) -> Campaign {
        let size = 25 + number % 500;
        let shingle =
            |at: u64| fastrand::Rng::with_seed(number << 32 | at << 8 | if at % 5 == 4 { variant } else { 0 }).u64(..);
        let text = Some(Sketch::of((0..size).map(shingle), size as usize / 3));
        Campaign { fingerprint: Fingerprint { text, ..Fingerprint::default() }, ..Campaign::default() }
    }

    #[test]
    fn it_finds_the_copies_of_the_newest_entries_and_nothing_else() {
        let mut nearby = Nearby::default();
        for number in 0..5000 {
            nearby.insert(CampaignId(number), campaign(number, 1));
            nearby.trim(1000, |_| false);
        }
        assert!(nearby.links.len() <= 2048 * KEYS);
        let mut hits = 0;
        for number in 0..5000 {
            let found = nearby.copies(&campaign(number, 2).fingerprint, 16);
            assert!(found.iter().all(|(id, ..)| id.0 == number && number >= 4000));
            hits += found.len();
        }
        assert!(hits >= 990, "{hits}");
    }
}
