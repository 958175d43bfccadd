//! Every lesson that the trainer has taken, in order. All its other state can be worked out again from this.

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error};
use siftline_records::{Binary, Digest, PseudonymKey, Sample, Statement, Teacher, Upgrade};

const ENTRIES: &[u8] = b"entry/";
/// Apart from the entries, so that those can be listed without reading them.
const SAMPLES: &[u8] = b"sample/";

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

fn key(prefix: &[u8], number: u64) -> Vec<u8> {
    [prefix, &number.to_be_bytes()].concat()
}

pub(crate) fn add(context: &mut Context, entry: &Entry, sample: &Sample) -> Result<(), Error> {
    context.put(&key(ENTRIES, entry.number), entry.encode())?;
    context.put(&key(SAMPLES, entry.number), sample.encode())
}

pub(crate) fn remove(context: &mut Context, number: u64) -> Result<(), Error> {
    [ENTRIES, SAMPLES].into_iter().try_for_each(|prefix| context.put(&key(prefix, number), Bytes::new()))
}

/// None once it has expired.
pub(crate) fn sample(context: &Context, number: u64) -> Result<Option<Sample>, Error> {
    context.load(&key(SAMPLES, number))
}

pub(crate) fn entries(context: &Context) -> Result<Vec<Entry>, Error> {
    context.scan(ENTRIES)?.values().map(|value| Ok(Entry::decode(value)?)).collect()
}

/// Returns whether it had any address in it.
pub(crate) fn rename(context: &mut Context, pseudonyms: &PseudonymKey) -> Result<bool, Error> {
    let mut named = entries(context)?;
    named.retain(|entry| entry.teacher.named_by(pseudonyms) != entry.teacher);
    for entry in &named {
        let renamed = Entry { teacher: entry.teacher.named_by(pseudonyms), ..*entry };
        context.put(&key(ENTRIES, entry.number), renamed.encode())?;
    }
    Ok(!named.is_empty())
}
