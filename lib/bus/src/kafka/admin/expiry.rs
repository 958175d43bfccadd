//! Notices input that Kafka deleted before a step had read it.
//!
//! A step only says which offsets it passed without a record. Most are the markers that end transactions, and it takes a
//! question to the brokers to tell, so that is left to another thread.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use jiff::Timestamp;
use rdkafka::Offset;
use siftline_records::{Control, Expiry, Step};

use super::control::Notes;
use crate::kafka::Cluster;
use crate::kafka::client::offsets::LagMeter;
use crate::{Error, metrics};

/// How long a loss is shown.
const MEMORY: Duration = Duration::from_secs(7 * 24 * 3600);
/// In one partition, between two looks.
const MAX_GAPS: usize = 1000;

#[derive(Clone)]
pub(crate) struct Gap {
    pub(crate) offsets: Range<i64>,
    /// Otherwise only the part before the partition's start is a loss.
    pub(crate) is_certain: bool,
}

/// By step and partition.
pub(crate) type Gaps = HashMap<(Step, u32), Vec<Gap>>;

impl Notes {
    fn expiry(&self, step: Step, partition: u32) -> Option<Expiry> {
        self.all.iter().find_map(|note| match note {
            Control::Expiry(expiry) if (expiry.step, expiry.partition) == (step, partition) => Some(*expiry),
            _ => None,
        })
    }
}

/// The offset before which losses are already accounted for, and how many of them are recent.
fn accounted(expiry: Option<Expiry>, topic_id: u128, now: Timestamp) -> (i64, u64) {
    let until = expiry.filter(|expiry| expiry.topic_id == topic_id).map_or(0, |expiry| expiry.until);
    (until, expiry.filter(|expiry| expiry.time + MEMORY > now).map_or(0, |expiry| expiry.records))
}

fn lost(gaps: &[Gap], partition_start: i64) -> impl Iterator<Item = Range<i64>> {
    let part = move |Gap { offsets, is_certain }: &Gap| {
        offsets.start..if *is_certain { offsets.end } else { offsets.end.min(partition_start) }
    };
    gaps.iter().map(part).filter(|offsets| !offsets.is_empty())
}

impl Cluster {
    pub(crate) fn note_gap(&self, step: Step, partition: u32, gap: Gap) {
        let mut all = self.shared.gaps.lock();
        let gaps = all.entry((step, partition)).or_default();
        let is_full = gaps.len() >= MAX_GAPS;
        match gaps.last_mut() {
            Some(last) if last.is_certain == gap.is_certain && (is_full || last.offsets.end == gap.offsets.start) => {
                last.offsets.end = gap.offsets.end;
            }
            _ if is_full => {}
            _ => gaps.push(gap),
        }
    }

    /// Counts, logs and records the losses among the gaps that have been noted.
    pub(crate) fn account_for_gaps(&self) -> Result<(), Error> {
        for step in Step::ALL {
            let gaps: Vec<_> = self.shared.gaps.lock().extract_if(|(own, _), _| *own == step).collect();
            if gaps.is_empty() {
                continue;
            }
            self.account_for(step, &gaps).inspect_err(|_| {
                for ((step, partition), gaps) in gaps {
                    gaps.into_iter().for_each(|gap| self.note_gap(step, partition, gap));
                }
            })?;
        }
        Ok(())
    }

    fn account_for(&self, step: Step, gaps: &[((Step, u32), Vec<Gap>)]) -> Result<(), Error> {
        let partitions: Vec<_> = gaps.iter().map(|((_, partition), _)| *partition).collect();
        let starts = self.offsets(step.input(), &partitions, Offset::Beginning)?;
        let losses = gaps
            .iter()
            .zip(starts)
            .map(|(((_, partition), gaps), start)| (*partition, lost(gaps, start.unwrap_or(0)).collect::<Vec<_>>()));
        let losses: Vec<_> = losses.filter(|(_, losses)| !losses.is_empty()).collect();
        if losses.is_empty() {
            return Ok(());
        }
        let notes = self.read_control()?;
        let topic_id = self.topic_id(step.input());
        let time = crate::clock::now();
        let mut records = Vec::new();
        for (partition, losses) in losses {
            let (mut until, earlier) = accounted(notes.expiry(step, partition), topic_id, time);
            let mut new = 0;
            for offsets in losses {
                new += (offsets.end - offsets.start.max(until)).max(0) as u64;
                until = until.max(offsets.end);
            }
            if new > 0 {
                let name = self.name(step.input());
                tracing::error!(partition, "up to {new} records of {name} expired before {} read them", step.name());
                metrics::count_expired(step, new);
                let expiry = Expiry { step, partition, until, topic_id, time, records: earlier + new };
                records.push(Control::Expiry(expiry).to_record());
            }
        }
        if !records.is_empty() {
            self.write_control(records).unwrap_or_else(|cause| tracing::warn!("`status` will not show that: {cause}"));
        }
        Ok(())
    }

    /// For each step that has lost any: how many records expired unread within the last week, whether or not a worker
    /// has seen that yet.
    pub fn expired_input(&self, meters: &[LagMeter]) -> Result<Vec<(Step, u64)>, Error> {
        self.refresh_topic_ids()?;
        let notes = self.read_control()?;
        let now = crate::clock::now();
        let mut all = Vec::new();
        for meter in meters {
            let step = meter.step();
            let progress = meter.progress(None)?;
            if step.spec().is_optional && progress.iter().all(|(_, done)| done.is_none()) {
                continue;
            }
            let in_partition = |(partition, (range, done)): (u32, (Range<i64>, Option<i64>))| {
                let (until, seen) = accounted(notes.expiry(step, partition), self.topic_id(step.input()), now);
                seen + (range.start - until.max(done.unwrap_or(0))).max(0) as u64
            };
            all.push((step, (0..).zip(progress).map(in_partition).sum()));
        }
        all.retain(|(_, records)| *records > 0);
        Ok(all)
    }
}
