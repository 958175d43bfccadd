//! Where a step has got to in one partition of its input. It is the last record of each transaction in the step's state.
//!
//! An offset alone would not do. A mirror, a truncation and a topic that is made again all give it to another record.
//!
//! So it also has the time and a hash of the last record handled. If that record is not at the offset, the step
//! searches for it by time. If it is gone, the step goes on from the first later record.

use std::ops::Range;

use rdkafka::Offset;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, Position, Record, Step};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::kafka::Cluster;
use crate::kafka::client::seeker::Seeker;
use crate::store::{Store, Table};
use crate::{Error, Output, Place};

pub(crate) const KEY: &[u8] = b"offset";
/// How many records a step that knows repeats reads again, when it cannot be sure where it was.
const OVERLAP: i64 = 100_000;

pub(crate) fn hash(key: &[u8], value: &[u8]) -> u64 {
    xxh3_64_with_seed(value, xxh3_64(key))
}

/// A record, by what a copy of its topic keeps.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Landmark {
    millisecond: i64,
    hash: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    /// The next offset, in the input topic that has this id.
    pub(crate) offset: i64,
    input_id: u128,
    /// The last record that was handled.
    last: Option<Landmark>,
    /// Records up to this Unix millisecond have probably been handled before.
    pub(crate) reread_until: Option<i64>,
    /// Of the step's topics, when its outputs were last known to be whole.
    pub(crate) lineage: u64,
    /// The entries of the [outbox](super::outbox) that have yet to be written.
    pub(crate) outbox: Range<u64>,
    /// It rises with each transaction, so that no two bookmarks are alike.
    serial: u64,
}

impl Binary for Bookmark {
    const KIND: &'static str = "a bookmark";
}

impl Bookmark {
    pub(crate) fn pass(&mut self, record: &Record, position: Position) {
        self.offset = position.offset + 1;
        self.last =
            Some(Landmark { millisecond: position.time.as_millisecond(), hash: hash(&record.key, &record.value) });
    }

    /// The record that ends a transaction.
    pub(crate) fn next_output(&mut self, table: Table) -> Output {
        self.serial += 1;
        Output { topic: table.topic, partition: Some(table.partition), record: Record::new(KEY, self.encode()) }
    }

    /// The same place as `earlier`, for a transaction that takes no effect yet.
    pub(crate) fn next_output_at(&mut self, earlier: &Self, table: Table) -> Output {
        self.serial += 1;
        Self { serial: self.serial - 1, ..earlier.clone() }.next_output(table)
    }
}

/// A bookmark as the state has it.
pub(crate) struct Stored {
    pub(crate) value: Vec<u8>,
    /// A Unix second.
    pub(crate) written: i64,
}

impl Stored {
    pub(crate) fn read(store: &Store, table: Table) -> Result<Option<Self>, Error> {
        let mut stored = None;
        store.scan_with_times(table, KEY, 1, crate::clock::for_expiry(), |key, value, written| {
            stored = (key == KEY).then(|| Self { value: value.to_vec(), written });
            Ok(())
        })?;
        Ok(stored)
    }
}

/// Where to go on from.
pub(crate) struct Resumption {
    pub(crate) bookmark: Bookmark,
    /// Whether the last record that was handled is still there, so that none after it can have expired.
    pub(crate) is_unbroken: bool,
}

/// Finds bookmarks in one step's input.
pub(crate) struct Finder<'a> {
    pub(crate) cluster: &'a Cluster,
    pub(crate) step: Step,
    pub(crate) lineage: u64,
    pub(crate) seeker: Seeker,
}

/// What the brokers say of a partition of the input.
pub(crate) struct InputPartition {
    pub(crate) number: u32,
    pub(crate) offsets: Range<i64>,
    /// The consumer group's offset.
    pub(crate) committed: Option<i64>,
}

impl Finder<'_> {
    pub(crate) fn resume(&self, stored: Option<&Stored>, input: &InputPartition) -> Result<Resumption, Error> {
        let input_id = self.cluster.topic_id(self.step.input());
        let fresh = Bookmark { input_id, lineage: self.lineage, ..Bookmark::default() };
        let bare_offset = stored.and_then(|stored| str::from_utf8(&stored.value).ok()?.parse().ok());
        let (bookmark, found) = match (stored, bare_offset) {
            (None, _) => (fresh, None),
            // Release 0.1.0 wrote only the offset, in decimal. It had handled nothing that was written after that.
            (Some(stored), Some(offset)) => {
                let last = Landmark { millisecond: stored.written * 1000 + 999, hash: 0 };
                let found = self.is_credible(offset, last, input)?.then_some(offset);
                (Bookmark { offset, last: Some(last), ..fresh }, found)
            }
            (Some(stored), None) => {
                let bookmark = Bookmark::decode(&stored.value)?;
                let found = self.find(&bookmark, input_id, input)?;
                (bookmark, found)
            }
        };
        let Range { start, end } = input.offsets;
        let mut offset = match (found, bookmark.last) {
            (Some(offset), _) => offset,
            (None, Some(last)) => {
                let later = Offset::Offset(last.millisecond + 1);
                self.cluster.offsets(self.step.input(), &[input.number], later)?[0].unwrap_or(end)
            }
            (None, None) if self.step.spec().knows_repeats => start,
            (None, None) => input.committed.filter(|committed| *committed <= end).unwrap_or(start),
        };
        let is_unsure = self.step.spec().knows_repeats && (found.is_none() || bookmark.lineage != self.lineage);
        if is_unsure {
            offset -= OVERLAP;
        }
        let reread_until = bookmark.last.filter(|_| is_unsure).map(|last| last.millisecond).max(bookmark.reread_until);
        // Its offset is no longer the one after that record.
        let last = bookmark.last.filter(|_| !is_unsure);
        Ok(Resumption {
            is_unbroken: found.is_some_and(|offset| offset >= start),
            bookmark: Bookmark { offset: offset.max(start), input_id, last, reread_until, ..bookmark },
        })
    }

    /// The offset that the bookmark stands for now.
    fn find(&self, bookmark: &Bookmark, input_id: u128, input: &InputPartition) -> Result<Option<i64>, Error> {
        let is_same_topic = bookmark.input_id == input_id;
        if is_same_topic && bookmark.offset <= input.offsets.start {
            return Ok(Some(bookmark.offset));
        }
        // The hash is 0 until the first record after an upgrade from 0.1.0.
        let Some(last) = bookmark.last.filter(|last| last.hash != 0) else {
            return Ok(Some(bookmark.offset).filter(|offset| is_same_topic && *offset <= input.offsets.end));
        };
        let place = Place { offset: bookmark.offset - 1, millisecond: last.millisecond };
        let found = self.seeker.locate(input.number, place, |key, value| hash(key, value) == last.hash)?;
        Ok(found.map(|(offset, _)| offset + 1))
    }

    fn is_credible(&self, offset: i64, last: Landmark, input: &InputPartition) -> Result<bool, Error> {
        let Range { start, end } = input.offsets;
        if offset > end || input.committed >= Some(offset) || offset <= start {
            return Ok(offset <= end && (offset >= start || input.committed >= Some(offset)));
        }
        let time = self.seeker.time_at(input.number, offset - 1)?;
        Ok(time.is_some_and(|time| time <= last.millisecond))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn golden_bytes() {
        let last = Some(Landmark { millisecond: 3, hash: 4 });
        let bookmark =
            Bookmark { offset: 1, input_id: 2, last, reread_until: None, lineage: 5, outbox: 6..7, serial: 8 };
        let words = |words: &[u64]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
        assert_eq!(
            bookmark.encode(),
            [&[1][..], &words(&[1, 2, 0]), &[1], &words(&[3, 4]), &[0], &words(&[5, 6, 7, 8])].concat()
        );
    }
}
