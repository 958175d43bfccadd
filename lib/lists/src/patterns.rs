//! Finds the few of a list's patterns that could cover an address, without trying them all.
//!
//! Each is filed under four bytes that it needs, whichever the fewest others are under.

use std::collections::{BTreeSet, HashMap};

use siftline_records::{Address, SenderPattern};

const ANCHOR_BYTES: usize = 4;

#[derive(Default)]
pub(crate) struct Patterns {
    /// In order, which decides among equals.
    all: Vec<SenderPattern>,
    anchored: HashMap<[u8; ANCHOR_BYTES], Vec<usize>>,
    /// Those that have no four bytes in a row.
    loose: Vec<usize>,
}

impl Patterns {
    pub(crate) fn new(all: BTreeSet<SenderPattern>) -> Self {
        let mut patterns = Self { all: Vec::from_iter(all), ..Self::default() };
        for (place, pattern) in patterns.all.iter().enumerate() {
            let anchors = pattern.literals().flat_map(|literal| literal.as_bytes().array_windows());
            match anchors.min_by_key(|anchor| patterns.anchored.get(*anchor).map_or(0, Vec::len)) {
                Some(anchor) => patterns.anchored.entry(*anchor).or_default().push(place),
                None => patterns.loose.push(place),
            }
        }
        patterns
    }

    /// Those that `matches`, of the ones that could cover any of these addresses. The most exact is first.
    pub(crate) fn find<'a>(
        &self,
        addresses: impl IntoIterator<Item = &'a Address>,
        matches: impl Fn(&SenderPattern) -> bool,
    ) -> Vec<SenderPattern> {
        let mut places = BTreeSet::from_iter(&self.loose);
        let forms = addresses.into_iter().flat_map(|address| [address.clone(), address.mailbox()]);
        for form in forms.take_while(|_| !self.anchored.is_empty()) {
            places.extend(form.as_str().as_bytes().array_windows().filter_map(|one| self.anchored.get(one)).flatten());
        }
        let mut found =
            Vec::from_iter(places.into_iter().map(|place| &self.all[*place]).filter(|one| matches(one)).cloned());
        found.sort_by_key(|pattern| std::cmp::Reverse(pattern.exactness()));
        found
    }
}

#[cfg(test)]
mod tests {
    use siftline_records::{Claim, Sender};

    use super::*;

    #[test]
    fn it_finds_what_trying_every_pattern_finds() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut made_of =
            |pieces: &[&str]| String::from_iter((0..rng.usize(1..4)).map(|_| pieces[rng.usize(..pieces.len())]));
        let patterns = (0..300).filter_map(|_| {
            let [local, host] = [(); 2].map(|()| made_of(&["ann", "bo", "*", "?", "+x"]));
            if let Ok(Sender::Pattern(pattern)) = format!("pattern:{local}@{host}").parse() {
                Some(pattern)
            } else {
                None
            }
        });
        let patterns = Patterns::new(patterns.collect());
        let mut hits = 0;
        for _ in 0..300 {
            let address = format!("{}@{}", made_of(&["ann", "bo", "+x"]), made_of(&["ann", "bo"])).parse().unwrap();
            let claim = Claim { addresses: [Some(&address), None], ..Claim::default() };
            let found = BTreeSet::from_iter(patterns.find([&address], |pattern| pattern.matches(&claim)));
            assert!(found.iter().eq(patterns.all.iter().filter(|pattern| pattern.matches(&claim))), "{address}");
            hits += found.len();
        }
        assert!(hits > 300);
    }
}
