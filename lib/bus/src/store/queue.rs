//! The records that are on their way from one embedded lane to another, in the column family `queue`.
//!
//! Each is added in the write of the lane that made it, and removed in the write of the lane that handles it. So after a
//! crash every record takes effect once.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, Record, Topic};

use super::{Store, Write};
use crate::Error;

pub(super) const FAMILY: &str = "queue";

/// Its key is its number: 8 bytes, big-endian.
#[derive(Serialize, Deserialize)]
pub(crate) struct Queued {
    pub(crate) topic: Topic,
    pub(crate) time: Timestamp,
    pub(crate) record: Record,
}

impl Binary for Queued {
    const KIND: &'static str = "a queued";
}

impl Store {
    /// In the order of their numbers.
    pub(crate) fn visit_queue(&self, mut visit: impl FnMut(u64, Queued) -> Result<(), Error>) -> Result<(), Error> {
        let Some(family) = self.db.cf_handle(FAMILY) else { return Ok(()) };
        for entry in self.db.iterator_cf(&family, rocksdb::IteratorMode::Start) {
            let (key, value) = entry.map_err(|error| self.fail(error))?;
            if let Some(number) = key.first_chunk().copied().map(u64::from_be_bytes) {
                visit(number, Queued::decode(&value)?)?;
            }
        }
        Ok(())
    }

    pub(crate) fn queued(&self, number: u64) -> Result<Option<Queued>, Error> {
        let Some(family) = self.db.cf_handle(FAMILY) else { return Ok(None) };
        let value = self.db.get_pinned_cf(&family, number.to_be_bytes()).map_err(|error| self.fail(error))?;
        Ok(value.map(|value| Queued::decode(&value)).transpose()?)
    }

    /// For when writes are lost. One may have removed such a record whose count a later write has kept.
    pub(super) fn drop_queued_counts(&self) -> Result<(), Error> {
        let Some(family) = self.db.cf_handle(FAMILY) else { return Ok(()) };
        self.visit_queue(|number, queued| match queued.topic {
            Topic::Verdicts | Topic::Tallies => {
                self.db.delete_cf(&family, number.to_be_bytes()).map_err(|error| self.fail(error))
            }
            _ => Ok(()),
        })
    }
}

impl Write<'_> {
    pub(crate) fn enqueue(&mut self, number: u64, queued: &Queued) {
        if let Some(family) = self.store.db.cf_handle(FAMILY) {
            self.batch.put_cf(&family, number.to_be_bytes(), queued.encode());
        }
    }

    pub(crate) fn dequeue(&mut self, numbers: &[u64]) {
        if let Some(family) = self.store.db.cf_handle(FAMILY) {
            numbers.iter().for_each(|number| self.batch.delete_cf(&family, number.to_be_bytes()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn golden_bytes() {
        let queued = Queued { topic: Topic::Verdicts, time: Timestamp::UNIX_EPOCH, record: Record::new("k", "v") };
        let expected = b"\x01\x02\0\0\0\x14\0\0\0\0\0\0\x001970-01-01T00:00:00Z\
            \x01\0\0\0\0\0\0\0k\x01\0\0\0\0\0\0\0v\0\0\0\0\0\0\0\0";
        assert_eq!(queued.encode(), expected[..]);
    }
}
