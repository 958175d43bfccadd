//! The lessons that the trainer has taken, in order. All its other state can be worked out again from this.
//!
//! It keeps at most `learn.max_lessons`. Each [`Tier`] has a queue of its lessons' numbers, and the oldest of the lowest tier
//! goes first. The model keeps what such a lesson taught, until it is rebuilt.

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error};
use siftline_records::{Binary, Digest, PseudonymKey, Sample, Statement, Teacher, Upgrade};

const ENTRIES: &[u8] = b"entry/";
/// Apart from the entries, so that those can be listed without reading them.
const SAMPLES: &[u8] = b"sample/";
const QUEUES_KEY: &[u8] = b"queues";
/// How many lessons one new one can push out. A journal that is over its limit so shrinks by degrees.
const MAX_DROPS: usize = 2;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) number: u64,
    pub(crate) time: Timestamp,
    pub(crate) teacher: Teacher,
    pub(crate) statement: Statement,
    pub(crate) digest: Digest,
}

impl Binary for Entry {
    const KIND: &'static str = "a journal";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<Self>];
}

/// In the order in which they are given up.
#[derive(Clone, Copy)]
enum Tier {
    Automatic,
    Reports,
    Operator,
}

impl Tier {
    const ALL: [Self; 3] = [Self::Automatic, Self::Reports, Self::Operator];

    fn of(teacher: &Teacher) -> Self {
        match teacher {
            Teacher::Automatic | Teacher::OldFilter | Teacher::Trap => Self::Automatic,
            Teacher::User(_) => Self::Reports,
            Teacher::Operator => Self::Operator,
        }
    }

    fn key(self, place: u64) -> Vec<u8> {
        key(&[b"queue/", &[self as u8][..]].concat(), place)
    }
}

/// The places that each tier's queue has. A lesson that is undone, or has expired, keeps its place until it is the oldest.
#[derive(Default, Serialize, Deserialize)]
struct Queues([std::ops::Range<u64>; 3]);

impl Binary for Queues {
    const KIND: &'static str = "a journal's";
}

impl Queues {
    fn len(&self) -> u64 {
        self.0.iter().map(|places| places.end - places.start).sum()
    }

    fn push(&mut self, context: &mut Context, entry: &Entry) -> Result<(), Error> {
        let tier = Tier::of(&entry.teacher);
        let end = &mut self.0[tier as usize].end;
        context.put(&tier.key(*end), entry.number.to_be_bytes().to_vec().into())?;
        *end += 1;
        context.put(&key(&by(&entry.teacher), entry.number), "1".into())
    }

    /// None if there is none, or if its lesson has gone.
    fn oldest(&self, context: &Context, tier: Tier) -> Result<Option<Entry>, Error> {
        let stored = context.get(&tier.key(self.0[tier as usize].start))?;
        stored.and_then(|bytes| number_in(&bytes)).map_or(Ok(None), |number| context.load(&key(ENTRIES, number)))
    }

    fn pop(&mut self, context: &mut Context, tier: Tier) -> Result<(), Error> {
        self.0[tier as usize].next().map_or(Ok(()), |place| context.put(&tier.key(place), Bytes::new()))
    }
}

fn key(prefix: &[u8], number: u64) -> Vec<u8> {
    [prefix, &number.to_be_bytes()].concat()
}

fn number_in(bytes: &[u8]) -> Option<u64> {
    bytes.try_into().ok().map(u64::from_be_bytes)
}

/// What starts the keys of a teacher's lessons, which go on in the order of time. An address has no line end in it.
fn by(teacher: &Teacher) -> Vec<u8> {
    let name = match teacher {
        Teacher::User(user) => &format!("user {user}"),
        Teacher::Operator => "operator",
        Teacher::Trap => "trap",
        Teacher::Automatic => "automatic",
        Teacher::OldFilter => "old filter",
    };
    format!("by/{name}\n").into()
}

/// Formats 1 and 2 kept only the entries and their samples.
pub(crate) fn index_earlier_entries(context: &mut Context) -> Result<(), Error> {
    if context.get(QUEUES_KEY)?.is_some() {
        return Ok(());
    }
    let mut queues = Queues::default();
    entries(context)?.iter().try_for_each(|entry| queues.push(context, entry))?;
    context.put(QUEUES_KEY, queues.encode())
}

/// Returns the lessons that have gone to make room.
pub(crate) fn add(context: &mut Context, entry: &Entry, sample: &Sample, most: u64) -> Result<Vec<Entry>, Error> {
    let mut queues: Queues = context.load(QUEUES_KEY)?.unwrap_or_default();
    let mut dropped = Vec::new();
    for tier in Tier::ALL {
        if queues.len() >= most && queues.oldest(context, tier)?.is_none() {
            queues.pop(context, tier)?;
        }
    }
    for _ in 0..MAX_DROPS {
        let lowest = Tier::ALL.into_iter().find(|tier| !queues.0[*tier as usize].is_empty());
        if let Some(tier) = lowest.filter(|_| queues.len() >= most) {
            dropped.extend(queues.oldest(context, tier)?);
            queues.pop(context, tier)?;
        }
    }
    dropped.iter().try_for_each(|entry| remove(context, entry))?;
    queues.push(context, entry)?;
    context.put(QUEUES_KEY, queues.encode())?;
    context.put(&key(ENTRIES, entry.number), entry.encode())?;
    context.put(&key(SAMPLES, entry.number), sample.encode())?;
    Ok(dropped)
}

pub(crate) fn remove(context: &mut Context, entry: &Entry) -> Result<(), Error> {
    let prefixes = [ENTRIES, SAMPLES, &by(&entry.teacher)];
    prefixes.into_iter().try_for_each(|prefix| context.put(&key(prefix, entry.number), Bytes::new()))
}

/// None once it has gone.
pub(crate) fn sample(context: &Context, number: u64) -> Result<Option<Sample>, Error> {
    context.load(&key(SAMPLES, number))
}

pub(crate) fn entries(context: &Context) -> Result<Vec<Entry>, Error> {
    let mut entries = Vec::new();
    context.visit(ENTRIES, &mut |_, value| {
        entries.push(Entry::decode(value)?);
        Ok(())
    })?;
    entries.sort_unstable_by_key(|entry| entry.number);
    Ok(entries)
}

/// Oldest first.
pub(crate) fn entries_by(context: &Context, teacher: &Teacher) -> Result<Vec<Entry>, Error> {
    let numbers = context.scan(&by(teacher))?.into_keys().filter_map(|bytes| number_in(&bytes));
    numbers.filter_map(|number| context.load(&key(ENTRIES, number)).transpose()).collect()
}

/// Takes away what is left of a teacher whose lessons have been removed, or have expired.
pub(crate) fn forget_teacher(context: &mut Context, teacher: &Teacher) -> Result<(), Error> {
    context.clear(&by(teacher))
}

/// Returns whether it had any address in it.
pub(crate) fn rename(context: &mut Context, pseudonyms: &PseudonymKey) -> Result<bool, Error> {
    let mut named = entries(context)?;
    named.retain(|entry| entry.teacher.named_by(pseudonyms) != entry.teacher);
    for entry in &named {
        let renamed = Entry { teacher: entry.teacher.named_by(pseudonyms), ..*entry };
        context.put(&key(ENTRIES, entry.number), renamed.encode())?;
        context.put(&key(&by(&entry.teacher), entry.number), Bytes::new())?;
        context.put(&key(&by(&renamed.teacher), entry.number), "1".into())?;
    }
    Ok(!named.is_empty())
}
