//! Finds recent messages by what a help desk is told of them, and the way that each has gone.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use siftline_records::trail::{Arrival, Entry, Handling, Key, Titles};
use siftline_records::{Address, Binary, Fate, Judgement, MessageId, Statement, Topic, newest_first};

use crate::{Fault, View};

/// For one word. Only its latest are looked through.
const MAX_CANDIDATES: usize = 2000;
const MAX_WORDS: usize = 8;
/// So many digits of [`newest_first`] stand for 19 hours.
const PERIOD_DIGITS: usize = 7;

/// All that is known of one recipient's copy, but for its content.
#[derive(Serialize, Deserialize)]
pub struct Way {
    /// It has only that recipient.
    pub judgement: Judgement,
    pub recipient: Address,
    pub arrival: Arrival,
    /// In order.
    pub handlings: Vec<Handling>,
    pub said: Option<Statement>,
}

impl Way {
    /// None if the mail server was only given a verdict.
    pub fn fate(&self) -> Option<Fate> {
        let noted = self.handlings.last().map(|handling| handling.fate);
        noted.or(self.judgement.is_refused_unread().then_some(Fate::Refused))
    }

    /// The address in `From`, or else the envelope's.
    pub fn from(&self) -> Option<&Address> {
        self.arrival.author.as_ref().or(self.judgement.sender.as_ref())
    }

    fn matches(&self, word: &str) -> bool {
        let Arrival { author, queue_id, message_id, .. } = &self.arrival;
        let own = [Some(self.judgement.id.as_str()), queue_id.as_deref(), message_id.as_deref()];
        let mut ids = own.into_iter().flatten().chain(self.handlings.iter().filter_map(Handling::next_queue_id));
        let mut addresses =
            [author.as_ref(), self.judgement.sender.as_ref(), Some(&self.recipient)].into_iter().flatten();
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

    /// What the times in keys can start with, latest first.
    fn key_times(&self) -> BTreeSet<String> {
        let Some(Range { start, end }) = self.period else { return [String::new()].into() };
        let times = [start, start + end.duration_since(start) / 2, end];
        times.into_iter().map(|time| newest_first(time)[..PERIOD_DIGITS].to_owned()).collect()
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Found {
    /// Newest first.
    pub ways: Vec<Way>,
    /// Whether there may be more.
    pub is_cut: bool,
}

impl Binary for Found {
    const KIND: &'static str = "a trace";
}

/// What one word leads to.
#[derive(Default)]
struct Candidates {
    received: Vec<Judgement>,
    ids: Vec<MessageId>,
    is_cut: bool,
}

impl Candidates {
    fn count(&self) -> usize {
        self.received.len() + self.ids.len()
    }
}

impl View {
    pub(crate) fn trail(&self, key: Key) -> Result<Option<Entry>, Fault> {
        Ok(self.get(Topic::Trail, &key.to_string())?.map(|value| Entry::decode(&value)).transpose()?)
    }

    /// The ids in the pointers whose keys start so.
    pub(crate) fn pointers(&self, prefix: &str, most: usize) -> Result<Vec<MessageId>, Fault> {
        Ok(self.list(Topic::Trail, prefix, most)?.iter().filter_map(|(key, _)| Key::target(key)).collect())
    }

    pub(crate) fn arrival(&self, id: &MessageId) -> Result<Arrival, Fault> {
        Ok(if let Some(Entry::Arrival(arrival)) = self.trail(Key::Arrival(id))? { arrival } else { Arrival::default() })
    }

    /// Only for one who may read that mail.
    pub(crate) fn titles(&self, id: &MessageId) -> Result<Option<Titles>, Fault> {
        Ok(self.get(Topic::Subjects, id.as_str())?.map(|value| Titles::decode(&value)).transpose()?)
    }

    /// `judgement` has one recipient.
    pub(crate) fn way(&self, judgement: Judgement) -> Result<Way, Fault> {
        let recipient = judgement.recipients.first().ok_or(Fault::Missing)?.address.clone();
        let id = &judgement.id;
        let mut handlings = Vec::new();
        let mut said = None;
        for key in [Key::Settled(id, &recipient), Key::LetOut(id, &recipient), Key::Said(id, &recipient)] {
            match self.trail(key)? {
                Some(Entry::Handling(handling)) => handlings.push(handling),
                Some(Entry::Said(statement)) => said = Some(statement),
                _ => {}
            }
        }
        Ok(Way { arrival: self.arrival(id)?, judgement, recipient, handlings, said })
    }

    fn candidates(&self, word: &str, times: &BTreeSet<String>) -> Result<Candidates, Fault> {
        let mailbox = Address::qualified(word).ok().map(|address| address.mailbox());
        // A Message-ID looks like an address, and can have a + in it.
        let terms =
            BTreeSet::from_iter([word].into_iter().chain(mailbox.as_ref().map(Address::as_str)).map(Key::found_by));
        let mut found = Candidates::default();
        for time in times {
            for term in &terms {
                let ids = self.pointers(&format!("{term}{time}"), MAX_CANDIDATES)?;
                found.is_cut |= ids.len() == MAX_CANDIDATES;
                found.ids.extend(ids);
            }
            if let Some(user) = &mailbox {
                let received = self.received(user, time, MAX_CANDIDATES)?;
                found.is_cut |= received.len() == MAX_CANDIDATES;
                found.received.extend(received);
            }
        }
        let by_id = word.parse().ok().map(|id| self.verdict(&id)).transpose()?.flatten();
        found.ids.extend(by_id.map(|judgement| judgement.id));
        Ok(found)
    }

    /// `may_see` is asked about each recipient.
    pub fn trace(&self, search: &Search, may_see: impl Fn(&Address) -> bool, most: usize) -> Result<Found, Fault> {
        let times = search.key_times();
        let by_word = search.words.iter().map(|word| self.candidates(word, &times)).collect::<Result<Vec<_>, _>>()?;
        // A domain leads to nothing, and only narrows what the other words find.
        let narrowest = by_word.into_iter().filter(|one| one.count() > 0).min_by_key(|one| (one.is_cut, one.count()));
        let Candidates { received: mut copies, ids, mut is_cut } = narrowest.unwrap_or_default();
        for id in HashSet::<_>::from_iter(ids) {
            let mail = self.verdict(&id)?;
            copies.extend(mail.iter().flat_map(|mail| mail.recipients.iter().map(|own| mail.only_for(own))));
        }
        copies.retain(|copy| search.period.as_ref().is_none_or(|period| period.contains(&copy.time)));
        copies.retain(|copy| copy.recipients.iter().all(|own| may_see(&own.address)));
        copies.sort_by_key(|copy| std::cmp::Reverse(copy.time));
        let mut seen = HashSet::new();
        let mut ways = Vec::new();
        for copy in copies {
            let way = self.way(copy)?;
            if search.words.iter().all(|word| way.matches(word))
                && seen.insert((way.judgement.id.clone(), way.recipient.clone()))
            {
                if ways.len() == most {
                    is_cut = true;
                    break;
                }
                ways.push(way);
            }
        }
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

    #[test]
    fn the_keys_of_a_day_cover_each_of_its_hours_in_any_zone() {
        let zone = TimeZone::get("Europe/Helsinki").unwrap();
        for date in Date::constant(2026, 1, 1).series(jiff::Span::new().days(1)).take(365) {
            let search = Search::new("", Some((date, &zone))).unwrap();
            let period = search.period.clone().unwrap();
            let seconds = (period.start.as_second()..period.end.as_second()).step_by(599);
            let mut keys = seconds.map(|second| newest_first(Timestamp::constant(second, 0)));
            assert!(keys.all(|key| search.key_times().contains(&key[..PERIOD_DIGITS])), "{date}");
        }
    }
}
