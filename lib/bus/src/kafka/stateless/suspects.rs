//! Finds a record that kills its worker, by notes that go with the group's offsets, and so reach the next worker on any host.
//!
//! A worker that takes a partition over notes that it is trying it, and its first progress wipes the note. One that finds
//! the note there takes the records one at a time, and notes which it has in hand. One that finds that note buries the record.

use std::collections::{HashMap, HashSet};
use std::fmt;

/// The most records of a partition that are tried alone after one takeover. Each costs two requests to a broker.
const MAX_TRIED_ALONE: i64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Note {
    None,
    Trying,
    /// With the record's offset.
    Alone(i64),
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => Ok(()),
            Self::Trying => f.write_str("trying"),
            Self::Alone(offset) => write!(f, "alone {offset}"),
        }
    }
}

impl Note {
    pub(crate) fn read(text: &str) -> Self {
        match text.strip_prefix("alone ").and_then(|offset| offset.parse().ok()) {
            Some(offset) => Self::Alone(offset),
            None if text == "trying" => Self::Trying,
            None => Self::None,
        }
    }
}

/// By partition.
#[derive(Default)]
pub(crate) struct Suspects {
    /// Those that have given this worker nothing to do yet.
    untried: HashSet<u32>,
    /// The offset before which records are tried alone.
    until: HashMap<u32, i64>,
    killers: HashMap<u32, i64>,
}

impl Suspects {
    /// `end` finds where the partition ends.
    pub(crate) fn take_over(&mut self, partition: u32, offset: i64, note: Note, end: impl FnOnce() -> Option<i64>) {
        match (note != Note::None).then(end).flatten().filter(|end| *end > offset) {
            Some(end) => _ = self.until.insert(partition, end.min(offset + MAX_TRIED_ALONE)),
            None => _ = self.untried.insert(partition),
        }
        if let Note::Alone(killer) = note {
            self.killers.insert(partition, killer);
        }
    }

    pub(crate) fn forget(&mut self, partition: u32) {
        self.untried.remove(&partition);
        self.until.remove(&partition);
        self.killers.remove(&partition);
    }

    /// Whether this is the first record of the partition that the worker works on.
    pub(crate) fn is_first(&mut self, partition: u32) -> bool {
        !self.untried.is_empty() && self.untried.remove(&partition)
    }

    pub(crate) fn is_killer(&self, partition: u32, offset: i64) -> bool {
        self.killers.get(&partition) == Some(&offset)
    }

    pub(crate) fn any(&self) -> bool {
        !self.until.is_empty()
    }

    pub(crate) fn has(&self, partition: u32) -> bool {
        self.until.contains_key(&partition)
    }

    /// Clears the partitions whose suspects have all been tried, and returns them.
    pub(crate) fn clear(&mut self, reached: impl Fn(u32) -> Option<i64>) -> Vec<u32> {
        let cleared = self.until.extract_if(|partition, until| reached(*partition) >= Some(*until));
        cleared.map(|(partition, _)| partition).collect()
    }
}
