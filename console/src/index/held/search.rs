//! Searches the quarantine, at a cost that does not grow with it.
//!
//! A shard reads the latest copies in the scopes, where a part of a word is enough. Past those, it reads only the copies that
//! have the rarest of the words whole. A thorough search reads them all, a stretch at a time.

use itertools::Itertools;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Error, Lookup};
use siftline_records::index::{Posting, Term, words};
use siftline_records::{Held, Scope, Topic};

use super::recipient_in;
use crate::index::{Index, Page, Question, page};

const MAX_WORDS: usize = 20;
/// How many copies are read for one search in each of the two ways, in all the shards together.
const MAX_READ: usize = 20_000;
/// A posting costs so much less than a copy.
const POSTINGS_PER_COPY: usize = 5;
/// From each shard, on a walk.
const WALKING_PAGE: usize = 1000;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Shelf {
    Held,
    Deleted,
}

impl Shelf {
    pub(crate) fn of(held: &Held) -> Self {
        if held.deleted.is_some() { Self::Deleted } else { Self::Held }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Query {
    pub shelf: Shelf,
    /// A message in any of these is found.
    pub scopes: Vec<Scope>,
    /// Each word must be in its id, its addresses, its subject or its cause.
    pub words: String,
}

impl Query {
    /// All that is held there.
    pub fn of(scope: Scope) -> Self {
        Self { shelf: Shelf::Held, scopes: vec![scope], words: String::new() }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Search {
    query: Query,
    since: Timestamp,
    from: Posting,
    most: usize,
    /// How many copies may be read.
    budget: usize,
    is_thorough: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Matches {
    /// Newest first.
    pub(crate) page: Page<Posting, Held>,
    /// From the page's start on.
    pub(crate) count: usize,
    /// Whether there can be more than that.
    pub(crate) is_cut: bool,
}

/// One shard's search, as far as it has got.
struct Searcher<'a> {
    search: &'a Search,
    shard: &'a dyn Lookup,
    text: &'a str,
    matches: Matches,
}

impl Searcher<'_> {
    fn matching(&self, posting: &Posting) -> Result<Option<Held>, Error> {
        let Search { query, since, .. } = self.search;
        Ok(self.shard.load::<Held>(Topic::Quarantine, &posting.key)?.filter(|held| {
            let text = if self.text.is_empty() { String::new() } else { held.searched_text() };
            Shelf::of(held) == query.shelf
                && Posting::newest_first(held.deleted.unwrap_or(held.time)) == posting.rank
                && held.time >= *since
                && self.text.split_whitespace().take(MAX_WORDS).all(|word| text.contains(word))
        }))
    }

    /// Returns where it has had to stop.
    fn go_through(&mut self, postings: impl Iterator<Item = Result<Posting, Error>>) -> Result<Option<Posting>, Error> {
        let Search { query, since, most, budget, is_thorough, .. } = self.search;
        let mut left = budget * POSTINGS_PER_COPY;
        for posting in postings {
            let posting = posting?;
            let is_full = self.matches.page.found.len() == *most;
            if posting.rank > Posting::newest_first(*since) {
                break;
            } else if left == 0 || is_full && *is_thorough {
                return Ok(Some(posting));
            }
            left -= 1;
            let is_in_scope =
                |scope: &Scope| *scope == Scope::Site || recipient_in(&posting.key).is_some_and(|own| scope.has(&own));
            if !query.scopes.iter().any(is_in_scope) {
                continue;
            }
            // What is only counted need not be read, unless there are words to look for.
            if !is_full || !self.text.is_empty() {
                left = left.saturating_sub(POSTINGS_PER_COPY - 1);
                let Some(held) = self.matching(&posting)? else { continue };
                self.matches.page.found.extend((!is_full).then(|| (posting.clone(), held)));
            }
            self.matches.count += 1;
            if is_full {
                self.matches.page.next.get_or_insert(posting);
            }
        }
        Ok(None)
    }

    fn rarest_word(&self, from: &Posting) -> Option<&str> {
        let count =
            |word| self.shard.postings(Topic::Quarantine, Term::Word(word), from).take(self.search.budget).count();
        words(self.text).take(MAX_WORDS).min_by_key(|word| count(word))
    }
}

impl Question for Search {
    const NAME: &str = "held";
    type Answer = Matches;

    fn answer(&self, shard: &dyn Lookup) -> Result<Matches, Error> {
        let Query { shelf, scopes, words } = &self.query;
        let matches = Matches { page: Page { found: Vec::new(), next: None }, count: 0, is_cut: false };
        let mut searcher = Searcher { search: self, shard, text: &words.trim().to_lowercase(), matches };
        let term = |scope| if *shelf == Shelf::Held { Term::Held(scope) } else { Term::Deleted(scope) };
        let by_scope = scopes.iter().map(|scope| shard.postings(Topic::Quarantine, term(scope), &self.from));
        let in_order = by_scope.kmerge_by(|one, other| one.as_ref().ok() < other.as_ref().ok());
        let mut stop = searcher.go_through(in_order.dedup_by(|one, other| one.as_ref().ok() == other.as_ref().ok()))?;
        if let Some(from) = stop.as_ref().filter(|_| !self.is_thorough && searcher.matches.page.next.is_none())
            && let Some(word) = searcher.rarest_word(from)
        {
            stop = searcher.go_through(shard.postings(Topic::Quarantine, Term::Word(word), from))?;
        }
        let Matches { page, count, .. } = searcher.matches;
        Ok(Matches { is_cut: stop.is_some(), page: Page { next: page.next.or(stop), ..page }, count })
    }
}

impl Index {
    fn matches(&self, query: &Query, from: Posting, most: usize, is_thorough: bool) -> Result<Matches, Error> {
        let search = Search { query: query.clone(), since: self.cutoff(), from, most, budget: MAX_READ, is_thorough };
        let all = match &query.scopes[..] {
            [Scope::User(user)] => vec![self.ask_about(user, search)?],
            _ if is_thorough => self.ask_all(&search)?,
            _ => self.ask_all(&Search { budget: MAX_READ.div_ceil(self.shard_count() as usize), ..search })?,
        };
        let count = all.iter().map(|one| one.count).sum();
        Ok(Matches {
            count,
            is_cut: all.iter().any(|one| one.is_cut),
            page: Page::merged(all.into_iter().map(|one| one.page)),
        })
    }

    pub(crate) fn search(&self, query: &Query, from: Posting, most: usize) -> Result<Matches, Error> {
        let matches = self.matches(query, from, most, false)?;
        Ok(Matches { page: matches.page.first(most), ..matches })
    }

    /// Newest first.
    pub fn all_held(&self, query: Query) -> impl Iterator<Item = Result<Held, Error>> {
        let read = move |from| self.matches(&query, from, WALKING_PAGE, true).map(|matches| matches.page);
        page::walk(Posting::default(), read).map(|found| Ok(found?.1))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::index::tests::index_of;

    #[test]
    fn it_finds_what_a_plain_list_would_however_little_it_may_read_at_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        let now = Timestamp::now();
        let mut all = Vec::from_iter((0..2000).map(|number| {
            let recipient = format!("user{}@d{}.example", rng.u8(..3), rng.u8(..3)).parse().unwrap();
            let time = now - rng.u32(..40) * Duration::from_secs(86_401);
            let subject = rng.choice(["Cheap pills", "Lunch", "Cheap lunch"]).unwrap().into();
            let deleted = (rng.u8(..4) == 0).then_some(now);
            Held { subject, deleted, ..Held::new(format!("{number:04}").parse().unwrap(), time, recipient) }
        }));
        let index = index_of(all.iter().map(|held| (Topic::Quarantine, held.to_record())));
        let scopes =
            ["d1.example", "user1@d1.example", "user2@d2.example"].map(|scope| scope.parse::<Scope>().unwrap());
        all.retain(|held| held.deleted.is_none() && held.time >= index.cutoff() && held.subject == "Cheap lunch");
        all.retain(|held| {
            held.recipient.as_str().ends_with("@d1.example") || held.recipient.as_str() == "user2@d2.example"
        });
        all.sort_by_key(|held| (std::cmp::Reverse(held.time), held.key()));
        let query = |words: &str| Query { shelf: Shelf::Held, scopes: scopes.to_vec(), words: words.into() };

        let first = index.search(&query("LUNCH chea"), Posting::default(), 20).unwrap();
        assert_eq!((first.count, first.is_cut), (all.len(), false));
        assert!(first.page.found.iter().map(|(_, held)| held).eq(&all[..20]));
        for (words, is_thorough) in [("LUNCH cheap", false), ("unch heap", true)] {
            let search =
                |from| Search { query: query(words), since: index.cutoff(), from, most: 3, budget: 4, is_thorough };
            let found = page::walk(Posting::default(), |from| index.ask(0, search(from)).map(|matches| matches.page));
            assert_eq!(Vec::from_iter(found.map(|found| found.unwrap().1)), all);
        }
    }
}
