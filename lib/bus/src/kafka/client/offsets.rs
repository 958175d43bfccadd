//! Where partitions begin and end, and how far a step has got in them.

use std::ops::Range;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::KafkaResult;
use rdkafka::{Offset, TopicPartitionList};
use siftline_records::{Step, Topic};

use super::log::Logging;
use crate::Error;
use crate::kafka::stateless::suspects::Note;
use crate::kafka::{Cluster, config};
use crate::stop::TICK;

/// The offset of each of `partitions` in a broker's answer. None where it has none.
fn listed(answer: KafkaResult<TopicPartitionList>, name: &str, partitions: &[u32]) -> KafkaResult<Vec<Option<i64>>> {
    let answer = answer?;
    let offset = |partition: &u32| match answer.find_partition(name, *partition as i32) {
        Some(entry) => entry.error().map(|()| entry.offset().to_raw().filter(|offset| *offset >= 0)),
        None => Ok(None),
    };
    partitions.iter().map(offset).collect()
}

fn request(name: &str, partitions: &[u32], offset: Offset) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    partitions.iter().try_for_each(|partition| list.add_partition_offset(name, *partition as i32, offset))?;
    Ok(list)
}

pub(crate) fn offset_list(topic: &str, offsets: &[(u32, i64)]) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    for (partition, offset) in offsets {
        list.add_partition_offset(topic, *partition as i32, Offset::Offset(*offset))?;
    }
    Ok(list)
}

/// The offset of the consumer's group in each of `partitions`, and its note. None where it has none.
pub(crate) fn committed<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    name: &str,
    partitions: &[u32],
    timeout: Duration,
) -> Result<Vec<(Option<i64>, Note)>, Error> {
    let answer = request(name, partitions, Offset::Invalid).and_then(|list| consumer.committed_offsets(list, timeout));
    let note = |partition: &u32| {
        let entry = answer.as_ref().ok().and_then(|list| list.find_partition(name, *partition as i32));
        entry.map_or(Note::None, |entry| Note::read(entry.metadata()))
    };
    let notes = Vec::from_iter(partitions.iter().map(note));
    let offsets = listed(answer, name, partitions).map_err(Error::kafka("read a group's offsets"))?;
    Ok(offsets.into_iter().zip(notes).collect())
}

impl Cluster {
    pub(crate) fn every_partition(&self, topic: Topic) -> Result<Vec<u32>, Error> {
        Ok((0..self.partitions(topic)?).collect())
    }

    /// `when` is the beginning, the end, or a Unix millisecond. None where no record is that late.
    pub(crate) fn offsets(&self, topic: Topic, partitions: &[u32], when: Offset) -> Result<Vec<Option<i64>>, Error> {
        let name = self.name(topic);
        let timeout = self.config.timeout;
        let started = Instant::now();
        loop {
            // Nothing else takes the client's complaints off its queue.
            while self.probe.poll(Duration::ZERO).is_some() {}
            let answer = request(&name, partitions, when).and_then(|list| self.probe.offsets_for_times(list, timeout));
            match listed(answer, &name, partitions) {
                // A partition that is new, or is changing leader, has no one to ask for a moment.
                Err(_) if started.elapsed() < timeout => std::thread::sleep(TICK),
                offsets => return offsets.map_err(|cause| Error::kafka("find offsets")(format!("{name}: {cause}"))),
            }
        }
    }

    /// The offsets that each partition has, with those of open transactions.
    pub(crate) fn ranges(&self, topic: Topic, partitions: &[u32]) -> Result<Vec<Range<i64>>, Error> {
        let starts = self.offsets(topic, partitions, Offset::Beginning)?;
        let ends = self.offsets(topic, partitions, Offset::End)?;
        let ranges: Option<_> = starts.into_iter().zip(ends).map(|(start, end)| Some(start?..end?)).collect();
        ranges.ok_or_else(|| Error::kafka("find offsets")(format!("no answer about {}", self.name(topic))))
    }

    pub(crate) fn group(&self, step: Step) -> String {
        format!("{}{}", self.config.prefix, step.name())
    }

    pub fn lag_meter(&self, step: Step) -> Result<LagMeter, Error> {
        let settings = [
            ("group.id", &*self.group(step)),
            ("enable.auto.commit", "false"),
            ("isolation.level", "read_uncommitted"),
        ];
        Ok(LagMeter {
            consumer: self.client(&settings).create_with_context(Logging).map_err(config::refused)?,
            cluster: self.clone(),
            step,
        })
    }
}

/// Reads a group's offsets without joining it.
pub struct LagMeter {
    pub(crate) consumer: BaseConsumer<Logging>,
    cluster: Cluster,
    step: Step,
}

impl LagMeter {
    pub fn step(&self) -> Step {
        self.step
    }

    /// The present end of each partition of the step's input.
    pub fn ends(&self) -> Result<Vec<i64>, Error> {
        self.cluster.recount_partitions(self.step.input())?;
        let ranges = self.cluster.extent(self.step.input())?;
        Ok(ranges.into_iter().map(|range| range.end).collect())
    }

    /// How many records the step has yet to finish: before `ends`, or in all. Workers commit once a second, so it can
    /// be that much behind.
    pub fn read(&self, ends: Option<&[i64]>) -> Result<u64, Error> {
        let lag = |(partition, (range, done)): (usize, (Range<i64>, Option<i64>))| {
            (ends.map_or(range.end, |ends| ends[partition]) - done.unwrap_or(0).max(range.start)).max(0) as u64
        };
        Ok(self.progress(ends.map(|ends| ends.len() as u32))?.into_iter().enumerate().map(lag).sum())
    }

    /// The offsets that each partition has, and the group's among them. It is for so many partitions, or for all.
    pub(crate) fn progress(&self, count: Option<u32>) -> Result<Vec<Progress>, Error> {
        let topic = self.step.input();
        let count = count.map_or_else(|| self.cluster.recount_partitions(topic), Ok)?;
        let partitions: Vec<_> = (0..count).collect();
        let committed = self.committed(&partitions)?;
        Ok(self.cluster.ranges(topic, &partitions)?.into_iter().zip(committed).collect())
    }

    pub(crate) fn committed(&self, partitions: &[u32]) -> Result<Vec<Option<i64>>, Error> {
        while self.consumer.poll(Duration::ZERO).is_some() {}
        let name = self.cluster.name(self.step.input());
        let committed = committed(&self.consumer, &name, partitions, self.cluster.config.timeout)?;
        Ok(committed.into_iter().map(|(offset, _)| offset).collect())
    }
}

type Progress = (Range<i64>, Option<i64>);
