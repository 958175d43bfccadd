//! Searches all of a quarantine. The text lies in one block of memory, since a search reads every entry's.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;
use memchr::memmem::Finder;
use siftline_records::{Address, Domain, Held, Scope};
use xxhash_rust::xxh3::xxh3_64;

use super::Query;

const MAX_WORDS: usize = 20;

/// Names a row for as long as it is there. Later rows have higher ones.
pub(super) type Serial = u64;

struct Row {
    serial: Serial,
    time: Timestamp,
    /// Hashes of the recipient's domain and mailbox.
    owners: [u64; 2],
    text: Range<usize>,
    /// None once it is removed.
    held: Option<Arc<Held>>,
}

#[derive(Default)]
pub(super) struct WordSearch {
    /// In lower case.
    text: Vec<u8>,
    rows: Vec<Row>,
    next_serial: Serial,
    removed: usize,
}

fn domain_hash(domain: Option<&Domain>) -> u64 {
    xxh3_64(domain.map_or("", Domain::as_str).as_bytes())
}

fn mailbox_hash(mailbox: &Address) -> u64 {
    xxh3_64(mailbox.as_str().as_bytes())
}

/// The hash only spares most rows a closer look.
fn is_within(row: &Row, held: &Held, (scope, hash): (&Scope, u64)) -> bool {
    match scope {
        Scope::Site => true,
        Scope::Domain(domain) => row.owners[0] == hash && held.recipient.domain().as_ref() == Some(domain),
        Scope::User(user) => row.owners[1] == hash && held.recipient.mailbox() == *user,
    }
}

impl WordSearch {
    pub(super) fn add(&mut self, held: Arc<Held>) -> Serial {
        let Held { id, time, recipient, from, subject, cause, .. } = &*held;
        let sender = held.envelope.mail_from.as_ref().map_or("", Address::as_str);
        let start = self.text.len();
        self.text.extend(format!("{id} {recipient} {sender} {from} {subject} {cause}").to_lowercase().bytes());
        let owners = [domain_hash(recipient.domain().as_ref()), mailbox_hash(&recipient.mailbox())];
        let serial = self.next_serial;
        self.next_serial += 1;
        self.rows.push(Row { serial, time: *time, owners, text: start..self.text.len(), held: Some(held) });
        serial
    }

    fn index(&self, serial: Serial) -> Option<usize> {
        self.rows.binary_search_by_key(&serial, |row| row.serial).ok()
    }

    pub(super) fn remove(&mut self, serial: Serial) {
        if self.index(serial).and_then(|index| self.rows[index].held.take()).is_some() {
            self.removed += 1;
        }
        if self.removed > self.rows.len() / 4 {
            self.close_gaps();
        }
    }

    fn close_gaps(&mut self) {
        self.rows.retain(|row| row.held.is_some());
        let mut end = 0;
        for row in &mut self.rows {
            self.text.copy_within(row.text.clone(), end);
            row.text = end..end + row.text.len();
            end = row.text.end;
        }
        self.text.truncate(end);
        self.removed = 0;
    }

    /// A page of what matches from `cutoff` on, newest first, and how many match. `among` narrows it to some rows.
    pub(super) fn search(&self, query: &Query, cutoff: Timestamp, among: Option<&[Serial]>) -> (Vec<Arc<Held>>, usize) {
        let lower = query.words.to_lowercase();
        let words: Vec<_> = lower.split_whitespace().take(MAX_WORDS).map(Finder::new).collect();
        let hash = |scope: &Scope| match scope {
            Scope::Site => 0,
            Scope::Domain(domain) => domain_hash(Some(domain)),
            Scope::User(user) => mailbox_hash(user),
        };
        let scopes: Vec<_> = query.scopes.iter().map(|scope| (scope, hash(scope))).collect();
        let wanted = query.skip.saturating_add(query.most);
        let mut newest = BinaryHeap::new();
        let mut total = 0;
        let consider = |index: usize| {
            let row = &self.rows[index];
            let text = &self.text[row.text.clone()];
            let is_match = row.time >= cutoff
                && row.held.as_ref().is_some_and(|held| scopes.iter().any(|scope| is_within(row, held, *scope)))
                && words.iter().all(|word| word.find(text).is_some());
            if !is_match {
                return;
            }
            total += 1;
            // The text starts with the id, which puts messages of one time in the same order in every console.
            let rank = Reverse((row.time, text, index));
            if newest.len() < wanted {
                newest.push(rank);
            } else if let Some(mut oldest) = newest.peek_mut().filter(|oldest| rank < **oldest) {
                *oldest = rank;
            }
        };
        match among {
            Some(serials) => serials.iter().filter_map(|serial| self.index(*serial)).for_each(consider),
            None => (0..self.rows.len()).rev().for_each(consider),
        }
        let page = newest.into_sorted_vec().into_iter().skip(query.skip);
        (page.filter_map(|Reverse((.., index))| self.rows[index].held.clone()).collect(), total)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_plain_list_would_as_rows_come_and_go() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut search = WordSearch::default();
        let mut kept = Vec::new();
        for number in 0..2000 {
            let recipient = format!("user{}@d{}.example", rng.u8(..3), rng.u8(..3)).parse().unwrap();
            let time = Timestamp::from_second(rng.i64(..50).rem_euclid(50)).unwrap();
            let subject = rng.choice(["Cheap pills", "Lunch", "Cheap lunch"]).unwrap().into();
            let held =
                Arc::new(Held { subject, ..Held::new(format!("{number:04}").parse().unwrap(), time, recipient) });
            kept.push((search.add(held.clone()), held));
            if rng.u8(..) < 110 {
                search.remove(kept.swap_remove(rng.usize(..kept.len())).0);
            }
        }
        kept.sort_by_key(|(_, held)| Reverse((held.time, held.key())));
        let cutoff = Timestamp::from_second(10).unwrap();
        let is_wanted = |held: &&Arc<Held>| {
            let recipient = held.recipient.as_str();
            let is_in_scope = recipient.ends_with("@d1.example") || recipient == "user2@d2.example";
            is_in_scope && held.time >= cutoff && held.subject == "Cheap lunch"
        };
        let expected: Vec<_> = kept.iter().map(|(_, held)| held).filter(is_wanted).cloned().collect();
        let scopes = ["d1.example", "user2@d2.example"].map(|scope| scope.parse().unwrap());
        let query = Query { scopes: &scopes, words: "LUNCH cheap", skip: 7, most: 20 };
        assert_eq!(search.search(&query, cutoff, None), (expected[7..27].to_vec(), expected.len()));
    }
}
