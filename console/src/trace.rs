//! Finds recent messages by what a help desk is told of them.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use siftline_bus::{Error, Lookup};
use siftline_records::index::{Posting, Term};
use siftline_records::trail::{Arrival, Handling, Key};
use siftline_records::{Address, Domain, Scope, Topic};

use crate::index::Question;
pub use crate::index::ways::Way;
use crate::{Fault, Index};

/// For one word, in each shard. Only its latest are looked through.
const MAX_CANDIDATES: usize = 2000;
const MAX_WORDS: usize = 8;

impl Way {
    fn matches(&self, word: &str) -> bool {
        let Arrival { author, queue_id, message_id, .. } = &self.arrival;
        let own = [Some(self.judgement.id.as_str()), queue_id.as_deref(), message_id.as_deref()];
        let mut ids = own.into_iter().flatten().chain(self.handlings.iter().filter_map(Handling::next_queue_id));
        let mut addresses =
            [author.as_ref(), self.judgement.sender.as_ref(), Some(&self.recipient), self.alias.as_ref()]
                .into_iter()
                .flatten();
        let mailbox = word.parse().ok().map(|address: Address| address.mailbox());
        let domain = word.trim_start_matches('@').parse().ok();
        ids.any(|id| id.to_lowercase() == word.to_lowercase())
            || addresses.any(|one| Some(one.mailbox()) == mailbox || domain.is_some() && one.domain() == domain)
    }
}

/// A message is found if it matches every word.
#[derive(Clone, Serialize, Deserialize)]
pub struct Search {
    words: Vec<String>,
    period: Option<Range<Timestamp>>,
}

impl Search {
    /// The words can be as they stand in a header or a log, or in a question such as `from A to B`.
    pub fn new(text: &str, day: Option<(Date, &TimeZone)>) -> Result<Self, Fault> {
        let is_filler = |word: &str| ["", "from", "to", "message-id", "id"].contains(&&*word.to_ascii_lowercase());
        let bare = |word: &str| {
            let inside = word.split_once('<').and_then(|(_, rest)| rest.split_once('>'));
            inside.map_or(word.trim_end_matches([':', ',', ';']), |(inside, _)| inside).to_owned()
        };
        let is_name = |word: &&str| {
            word.trim_end_matches(['.', '"']).chars().all(|one| one.is_alphabetic() || "\"',-".contains(one))
        };
        let mut given = Vec::new();
        for word in text.split_whitespace() {
            // As in `Ann Lee <ann@example.org>`.
            while word.starts_with('<') && given.last().is_some_and(is_name) {
                given.pop();
            }
            given.push(word);
        }
        let words = Vec::from_iter(given.into_iter().map(bare).filter(|word| !is_filler(word)));
        if words.len() > MAX_WORDS {
            return Err(Fault::Refused(format!("a search may have up to {MAX_WORDS} words")));
        }
        let period = |(date, zone): (Date, &TimeZone)| {
            let start = |date: Date| Some(date.to_zoned_datetime(zone.clone()).ok()?.timestamp());
            Some(start(date)?..start(date.tomorrow().ok()?)?).filter(|period| period.start >= Timestamp::UNIX_EPOCH)
        };
        let period = day.map(|day| period(day).ok_or_else(|| Fault::Refused(format!("{} is too far off", day.0))));
        Ok(Self { words, period: period.transpose()? })
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Found {
    /// Newest first.
    pub ways: Vec<Way>,
    /// Whether there may be more.
    pub is_cut: bool,
}

/// What one word leads to.
#[derive(Default)]
struct Candidates {
    postings: BTreeSet<Posting>,
    is_cut: bool,
}

/// It leads to nothing, and only narrows what the other words find.
fn is_a_domain(word: &str) -> bool {
    word.contains('.') && word.trim_start_matches('@').parse::<Domain>().is_ok()
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Trace {
    search: Search,
    scopes: Vec<Scope>,
    shows_subjects: bool,
    most: usize,
}

impl Trace {
    fn candidates(&self, shard: &dyn Lookup, word: &str) -> Result<Candidates, Error> {
        let period = self.search.period.clone().unwrap_or(Timestamp::MIN..Timestamp::MAX);
        let [first, last] = [period.end, period.start].map(Posting::newest_first);
        let mailbox = Address::qualified(word).ok().map(|address| address.mailbox());
        let of_mailbox = mailbox.iter().flat_map(|own| [Term::Name(own.as_str()), Term::Received(own.mailbox_hash())]);
        let mut found = Candidates::default();
        // A Message-ID looks like an address, and can have a + in it.
        for term in of_mailbox.chain([Term::Name(word)]) {
            let postings = shard.postings(Topic::Trail, term, &Posting::at(first));
            let in_period =
                postings.take_while(|posting| posting.as_ref().map_or(true, |posting| posting.rank <= last));
            let latest: Vec<_> = in_period.take(MAX_CANDIDATES).collect::<Result<_, _>>()?;
            found.is_cut |= latest.len() == MAX_CANDIDATES;
            found.postings.extend(latest);
        }
        for stored in word.parse().iter().flat_map(|id| shard.walk(Topic::Trail, Key::verdicts_of(id))) {
            found.postings.insert(Posting { rank: 0, key: stored?.0 });
        }
        Ok(found)
    }

    fn wants(&self, way: &Way) -> bool {
        let Search { words, period } = &self.search;
        period.as_ref().is_none_or(|period| period.contains(&way.judgement.time))
            && self.scopes.iter().any(|scope| scope.has(&way.recipient))
            && words.iter().all(|word| way.matches(word))
    }
}

impl Question for Trace {
    const NAME: &str = "trace";
    type Answer = Found;

    fn answer(&self, shard: &dyn Lookup) -> Result<Found, Error> {
        let mut by_word = Vec::new();
        for word in &self.search.words {
            by_word.extend(
                Some(self.candidates(shard, word)?).filter(|own| !own.postings.is_empty() || !is_a_domain(word)),
            );
        }
        let narrowest = by_word.into_iter().min_by_key(|one| (one.is_cut, one.postings.len()));
        let Candidates { postings, is_cut } = narrowest.unwrap_or_default();
        let mut seen = HashSet::new();
        let mut ways = Vec::new();
        for (id, mailbox) in postings.iter().filter_map(|posting| Key::copy_in(&posting.key)) {
            if ways.len() <= self.most && seen.insert(Key::Verdict(&id, mailbox).to_string()) {
                for way in Way::read(shard, &id, mailbox)?.into_iter().filter(|way| self.wants(way)) {
                    ways.push(if self.shows_subjects { way.with_subject(shard)? } else { way });
                }
            }
        }
        Ok(Found { ways, is_cut })
    }
}

impl Index {
    /// Of the copies for recipients in any of `scopes`.
    pub fn trace(
        &self,
        search: &Search,
        scopes: Vec<Scope>,
        shows_subjects: bool,
        most: usize,
    ) -> Result<Found, Error> {
        let all = self.ask_all(&Trace { search: search.clone(), scopes, shows_subjects, most })?;
        let is_cut = all.iter().any(|found| found.is_cut);
        let mut ways = Vec::from_iter(all.into_iter().flat_map(|found| found.ways));
        ways.sort_by_cached_key(|way| (std::cmp::Reverse(way.judgement.time), way.recipient.clone()));
        let is_cut = is_cut || ways.len() > most;
        ways.truncate(most);
        Ok(Found { ways, is_cut })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_taken_as_a_header_or_a_log_has_them() {
        let words = Search::new("4Fx9: from=<a@b.example>, TO c@d.example Message-ID: <1@e>", None).unwrap().words;
        assert_eq!(words, ["4Fx9", "a@b.example", "c@d.example", "1@e"]);
        let words = Search::new("4Fx9 \"Müller, J.\" <j@b.example> to d.example <1@e>", None).unwrap().words;
        assert_eq!(words, ["4Fx9", "j@b.example", "d.example", "1@e"]);
    }
}
