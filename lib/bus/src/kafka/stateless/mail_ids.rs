//! Names mail that another program wrote with no `id`, so that it has the same id on any copy of the topic.
//!
//! The same bytes can be sent many times in one millisecond. So the name also has the record's place in its *run*, the
//! records in a row that have its timestamp, and the timestamp of the run before.

use std::collections::HashMap;

use siftline_records::{Mail, MessageId, Position, Record, Topic};
use xxhash_rust::xxh3::Xxh3;

use crate::Error;
use crate::kafka::Cluster;
use crate::kafka::client::chunk;

const FIRST_LOOK_BACK: i64 = 16;

#[derive(Clone, Copy)]
struct Run {
    millisecond: i64,
    /// How many records it has had, and the millisecond of the run before. None if it began before reading did.
    start: Option<(u64, i64)>,
}

impl Run {
    fn after(last: Option<Self>, millisecond: i64) -> Self {
        let start = last.and_then(|last| match last.millisecond == millisecond {
            true => last.start.map(|(length, before)| (length + 1, before)),
            false => Some((1, last.millisecond)),
        });
        Self { millisecond, start }
    }
}

/// By partition.
#[derive(Default)]
pub(super) struct MailIds(HashMap<u32, Run>);

impl MailIds {
    /// Must be given every record that is read, in order.
    pub(super) fn name(&mut self, cluster: &Cluster, record: &mut Record, position: Position) -> Result<(), Error> {
        let Position { partition, time, .. } = position;
        let mut run = Run::after(self.0.get(&partition).copied(), time.as_millisecond());
        if record.headers.all("id").all(|id| id.trim_ascii().is_empty()) && !chunk::is_later_piece(record) {
            let start = run.start.map_or_else(|| look_back(cluster, position), Ok)?;
            run.start = Some(start);
            let mut content = Xxh3::new();
            content.update(&record.value);
            record.headers.iter().for_each(|(_, value)| content.update(value));
            let origin = format!("{partition} {} {start:?} {}", run.millisecond, content.digest128());
            record.headers.set(Mail::DERIVED_ID, MessageId::derived(origin.as_bytes()).as_str());
        }
        self.0.insert(partition, run);
        Ok(())
    }

    pub(super) fn forget(&mut self, partition: u32) {
        self.0.remove(&partition);
    }
}

/// Finds the start of the run that this record is in.
fn look_back(cluster: &Cluster, Position { partition, offset, time }: Position) -> Result<(u64, i64), Error> {
    let first = if offset == 0 { 0 } else { cluster.ranges(Topic::Mail, &[partition])?[0].start };
    let mut distance = FIRST_LOOK_BACK;
    loop {
        let from = first.max(offset - distance);
        // Before a partition's first record there is taken to be a run at time 0.
        let mut run = (from == first).then_some(Run { millisecond: 0, start: Some((0, 0)) });
        if from < offset {
            cluster.read_partition(Topic::Mail, partition, from..offset, |position, _| {
                run = Some(Run::after(run, position.time.as_millisecond()));
                Ok(())
            })?;
        }
        if let Some(start) = Run::after(run, time.as_millisecond()).start {
            return Ok(start);
        }
        distance *= 8;
    }
}
