//! Holds a batch's outputs in the step's own state, when they are too many for one transaction.
//!
//! They are first put there, in as many transactions as it takes. One more moves the bookmark, and notes the entries in
//! it. They are then written out, and removed, a transaction's worth at a time. So a crash leaves either nothing done, or
//! the rest for the partition's next owner to finish.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, Record, Topic};

use crate::store::{Store, Table};
use crate::{Error, Output};

/// An entry's key goes on with its number: 8 bytes, big-endian.
const PREFIX: &[u8] = b"outbox ";
/// An entry is larger only if it has a single output.
const ENTRY_BYTES: usize = 256 << 10;
/// What a record costs a transaction besides its content.
const RECORD_OVERHEAD: usize = 100;

#[derive(Serialize, Deserialize)]
struct Entry(Vec<(Topic, Option<u32>, Record)>);

impl Binary for Entry {
    const KIND: &'static str = "an outbox";
}

pub(super) fn size(outputs: &[Output]) -> usize {
    outputs.iter().map(|Output { record, .. }| record.key.len() + record.value.len() + RECORD_OVERHEAD).sum()
}

/// Splits them, in order, into groups of at most so many bytes or else one output.
pub(super) fn grouped(outputs: impl IntoIterator<Item = Output>, most: usize) -> impl Iterator<Item = Vec<Output>> {
    let mut outputs = outputs.into_iter().peekable();
    std::iter::from_fn(move || {
        let mut group = vec![outputs.next()?];
        let mut bytes = size(&group);
        while let Some(next) = outputs.next_if(|next| bytes + size(std::slice::from_ref(next)) <= most) {
            bytes += size(std::slice::from_ref(&next));
            group.push(next);
        }
        Some(group)
    })
}

fn key(number: u64) -> Vec<u8> {
    [PREFIX, &number.to_be_bytes()].concat()
}

fn in_state(table: Table, key: &[u8], value: Bytes) -> Output {
    Output { topic: table.topic, partition: Some(table.partition), record: Record::new(key, value) }
}

/// The records that put `outputs` in the outbox, numbered from 0.
pub(super) fn entries(table: Table, outputs: Vec<Output>) -> impl Iterator<Item = Output> {
    grouped(outputs, ENTRY_BYTES).zip(0..).map(move |(group, number)| {
        let entry = Entry(group.into_iter().map(|output| (output.topic, output.partition, output.record)).collect());
        in_state(table, &key(number), entry.encode())
    })
}

/// The outputs in an entry, and then the record that removes it.
pub(super) fn take(store: &Store, table: Table, number: u64) -> Result<Vec<Output>, Error> {
    let entry =
        store.get(table, &key(number), crate::clock::for_expiry())?.map(|value| Entry::decode(&value)).transpose()?;
    let outputs = entry.into_iter().flat_map(|entry| entry.0);
    let outputs = outputs.map(|(topic, partition, record)| Output { topic, partition, record });
    Ok(outputs.chain([in_state(table, &key(number), Bytes::new())]).collect())
}

/// The records that remove every entry, for when a crash has left some that never took effect.
pub(super) fn clearance(store: &Store, table: Table) -> Result<Vec<Output>, Error> {
    let mut removals = Vec::new();
    store.scan_table(table, PREFIX, crate::clock::for_expiry(), &mut |key, _| {
        removals.push(in_state(table, key, Bytes::new()));
        Ok(())
    })?;
    Ok(removals)
}

#[cfg(test)]
mod tests {
    use siftline_records::Step;

    use super::*;

    #[test]
    fn golden_bytes() {
        let table = Table { topic: Topic::State(Step::Train), partition: 0 };
        let output = Output { topic: Topic::Model, partition: Some(3), record: Record::new("k", "v") };
        let record = entries(table, vec![output]).next().unwrap().record;
        let expected = b"\x01\x01\0\0\0\0\0\0\0\x07\0\0\0\x01\x03\0\0\0\
            \x01\0\0\0\0\0\0\0k\x01\0\0\0\0\0\0\0v\0\0\0\0\0\0\0\0";
        assert_eq!((&record.key[..], &record.value[..]), (&b"outbox \0\0\0\0\0\0\0\0"[..], &expected[..]));
    }
}
