//! The way that each copy has gone, from the client to the next hop.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use siftline_bus::{Error, Lookup};
use siftline_records::index::{Posting, Term};
use siftline_records::trail::{Arrival, Entry, Handling, Key, Titles};
use siftline_records::{
    Address, Binary, Domain, Fate, Fingerprint, Held, Judgement, MailboxHash, MessageId, Statement, Topic,
};

use super::{Index, Question};

/// How many of a user's latest messages a search looks through.
const MAX_SEARCHED: usize = 5000;

/// All that is known of one recipient's copy, but for its content.
#[derive(Serialize, Deserialize)]
pub struct Way {
    /// It has only that recipient.
    pub judgement: Judgement,
    pub recipient: Address,
    /// The address that it was sent to, if that is another mailbox's name.
    pub alias: Option<Address>,
    pub arrival: Arrival,
    /// In order.
    pub handlings: Vec<Handling>,
    pub said: Option<Statement>,
    pub(crate) doubt: Option<Box<Fingerprint>>,
    /// None if the site keeps none.
    pub(crate) titles: Option<Titles>,
    /// The mailbox's first copy that is held.
    pub(crate) held: Option<Held>,
}

/// As addresses are kept, with the part after any `@` in ASCII.
fn as_kept(word: &str) -> Option<String> {
    let (start, domain) = word.split_at(word.rfind('@').map_or(0, |at| at + 1));
    Some(format!("{start}{}", domain.parse::<Domain>().ok()?))
}

impl Way {
    /// One for each of a mailbox's addresses that a message went to.
    pub(crate) fn read(shard: &dyn Lookup, id: &MessageId, mailbox: MailboxHash) -> Result<Vec<Self>, Error> {
        let load = |key: Key| shard.load::<Entry>(Topic::Trail, key.to_string());
        let Some(Entry::Verdict(verdict)) = load(Key::Verdict(id, mailbox))? else { return Ok(Vec::new()) };
        let mut ways = Vec::new();
        for own in &verdict.recipients {
            let mut way = Self {
                judgement: verdict.only_for(own),
                recipient: own.address.clone(),
                alias: None,
                arrival: Arrival::default(),
                handlings: Vec::new(),
                said: None,
                doubt: None,
                titles: None,
                held: None,
            };
            for kind in [Key::Arrival, Key::Alias, Key::Settled, Key::LetOut, Key::Said, Key::Doubt] {
                match load(kind(id, mailbox))? {
                    Some(Entry::Arrival(arrival)) => way.arrival = arrival,
                    Some(Entry::Alias(alias, _)) => way.alias = Some(alias),
                    Some(Entry::Handling(handling)) => way.handlings.push(handling),
                    Some(Entry::Said(statement)) => way.said = Some(statement),
                    Some(Entry::Doubt(fingerprint)) => way.doubt = Some(fingerprint),
                    _ => {}
                }
            }
            ways.push(way);
        }
        Ok(ways)
    }

    /// Adds what only those may see who may read that mail.
    pub(crate) fn with_subject(mut self, shard: &dyn Lookup) -> Result<Self, Error> {
        let id = &self.judgement.id;
        self.titles = shard.load(Topic::Subjects, Titles::key(id, self.recipient.mailbox_hash()))?;
        // Where a mailbox has several copies, each has its recipient's name and then a detail.
        let name = self.recipient.as_str().rsplit_once('@').map_or(self.recipient.as_str(), |(name, _)| name);
        let copies = copies_for(shard, Held::prefix(id) + name, &self.recipient)?;
        self.held = copies.into_iter().find(|held| held.deleted.is_none());
        Ok(self)
    }

    /// None if the mail server was only given a verdict.
    pub fn fate(&self) -> Option<Fate> {
        let noted = self.handlings.last().map(|handling| handling.fate);
        noted.or(self.judgement.is_refused_unread().then_some(Fate::Refused))
    }

    /// The address in `From`, or else the envelope's.
    pub fn from(&self) -> Option<&Address> {
        self.arrival.author.as_ref().or(self.judgement.sender.as_ref())
    }

    pub(crate) fn subject(&self) -> Option<&str> {
        self.titles.as_ref().map(|titles| &*titles.subject).or(self.held.as_ref().map(|held| &*held.subject))
    }

    /// Whether each of these words, which are in lower case, is in its subject or in who it is from.
    fn shows(&self, words: &str) -> bool {
        let name = self.titles.as_ref().map_or("", |titles| &titles.name);
        let [from, sender] = [self.from(), self.judgement.sender.as_ref()].map(|one| one.map_or("", Address::as_str));
        let text = format!("{} {name} <{from}> {sender}", self.subject().unwrap_or_default()).to_lowercase();
        let has = |word: &str| {
            text.contains(word) || !word.is_ascii() && as_kept(word).is_some_and(|kept| text.contains(&kept))
        };
        words.split_whitespace().all(has)
    }
}

/// Those under `prefix` that are a user's.
fn copies_for(shard: &dyn Lookup, prefix: String, user: &Address) -> Result<Vec<Held>, Error> {
    let mailbox = user.mailbox();
    let mut copies = Vec::new();
    for stored in shard.walk(Topic::Quarantine, prefix) {
        copies.extend(Some(Held::decode(&stored?.1)?).filter(|held| held.recipient.mailbox() == mailbox));
    }
    Ok(copies)
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Recent {
    mailbox: MailboxHash,
    words: String,
    most: usize,
}

impl Question for Recent {
    const NAME: &str = "recent";
    type Answer = Vec<Way>;

    fn answer(&self, shard: &dyn Lookup) -> Result<Vec<Way>, Error> {
        let mut ways = Vec::new();
        // A retried delivery has one id, and several times.
        let mut seen = HashSet::new();
        for posting in
            shard.postings(Topic::Trail, Term::Received(self.mailbox), &Posting::default()).take(MAX_SEARCHED)
        {
            let Some((id, _)) = Key::copy_in(&posting?.key).filter(|(id, _)| seen.insert(id.clone())) else { continue };
            let way = Way::read(shard, &id, self.mailbox)?.into_iter().next().map(|way| way.with_subject(shard));
            ways.extend(way.transpose()?.filter(|way| way.shows(&self.words)));
            if ways.len() == self.most {
                break;
            }
        }
        Ok(ways)
    }
}

impl Index {
    /// A user's mail, newest first.
    pub(crate) fn recent(&self, user: &Address, words: &str, most: usize) -> Result<Vec<Way>, Error> {
        self.ask_about(user, Recent { mailbox: user.mailbox_hash(), words: words.to_lowercase(), most })
    }

    pub(crate) fn way(&self, id: &MessageId, user: &Address) -> Result<Option<Way>, Error> {
        Ok(Way::read(self, id, user.mailbox_hash())?.into_iter().next())
    }

    /// A user's copies of a message, the deleted ones too.
    pub(crate) fn copies_for(&self, id: &MessageId, user: &Address) -> Result<Vec<Held>, Error> {
        let mut copies = copies_for(&self.shard_with(user), Held::prefix(id), user)?;
        copies.retain(|held| held.time >= self.cutoff());
        Ok(copies)
    }
}
