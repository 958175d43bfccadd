//! Reads and writes the `control` topic.

use std::sync::Arc;

use siftline_records::{Binary, Control, Record, Step, Topic};

use crate::kafka::Cluster;
use crate::kafka::client::writer::Writer;
use crate::{Error, Output, Tables};

/// What `control` held when it was read.
#[derive(Default)]
pub(crate) struct Notes {
    pub(crate) all: Vec<Control>,
}

impl Cluster {
    pub(crate) fn read_control(&self) -> Result<Arc<Notes>, Error> {
        let mut notes = Notes::default();
        self.scan(Topic::Control, &mut |_, value| {
            notes.all.extend(Control::decode(value));
            Ok(())
        })?;
        Ok(notes.into())
    }

    /// As it was when this process first needed it, or when a topic was last made again.
    pub(crate) fn known_control(&self) -> Result<Arc<Notes>, Error> {
        let mut known = self.shared.control.lock();
        if let Some(notes) = &*known {
            return Ok(notes.clone());
        }
        Ok(known.insert(self.read_control()?).clone())
    }

    pub(crate) fn write_control(&self, records: impl IntoIterator<Item = Record>) -> Result<(), Error> {
        self.partitions(Topic::Control)?;
        let outputs = records.into_iter().map(|record| Output { topic: Topic::Control, partition: Some(0), record });
        Writer::connected(self, &[])?.write(&outputs.collect::<Vec<_>>()).map(drop)
    }

    /// How many partitions the topic's keys are spread over.
    pub(crate) fn used_partitions(&self, topic: Topic) -> Result<u32, Error> {
        let found = self.partitions(topic)?;
        if !topic.pins_keys() {
            return Ok(found);
        }
        if let Some(fixed) = topic.spec().fixed_partitions {
            return Ok(found.min(fixed));
        }
        let recorded = self.recorded_partitions(topic)?;
        let state = Step::ALL.into_iter().filter(|step| step.input() == topic).find_map(Step::state);
        let in_state = state.and_then(|state| self.partitions(state).ok());
        Ok(recorded.or(in_state).unwrap_or(found).clamp(1, found))
    }

    /// Records the partitions in use of each topic that has no such record yet.
    pub(crate) fn pin_partitions(&self) -> Result<(), Error> {
        let mut records = Vec::new();
        for topic in Topic::ALL.into_iter().filter(|topic| topic.pins_keys() && topic.spec().fixed_partitions.is_none())
        {
            if !matches!(topic, Topic::State(_)) && self.recorded_partitions(topic)?.is_none() {
                records.push(Control::Partitions(topic, self.used_partitions(topic)?).to_record());
            }
        }
        if records.is_empty() {
            return Ok(());
        }
        *self.shared.control.lock() = None;
        self.write_control(records)
    }

    /// The commands that make and check the topics ask this while `control` may be missing.
    pub(crate) fn recorded_partitions(&self, topic: Topic) -> Result<Option<u32>, Error> {
        if self.partitions(Topic::Control).is_err() {
            return Ok(None);
        }
        Ok(self.known_control()?.all.iter().find_map(|note| match note {
            Control::Partitions(own, count) if *own == topic => Some(*count),
            _ => None,
        }))
    }
}
