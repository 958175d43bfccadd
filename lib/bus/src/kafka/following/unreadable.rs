//! Keeps records that cannot be read out of the copies of a followed topic.

use std::collections::HashSet;

use siftline_records::{DeadLetter, DecodeError, Handler, Position, Record, Topic};

use crate::kafka::Cluster;
use crate::kafka::client::writer::Writer;
use crate::{Error, Output, metrics};

/// Every worker meets the same ones, so only the first few are logged and copied to the dead letters.
const MAX_LETTERS: usize = 100;

/// Fails if a value of a compacted topic is not what belongs under its key.
pub type RecordCheck = fn(Topic, &[u8], &[u8]) -> Result<(), DecodeError>;

impl Cluster {
    /// Why a record is to be passed over. An error is a record of a newer version, which must not be.
    pub(crate) fn fault_in(&self, topic: Topic, key: &[u8], value: &[u8]) -> Result<Option<DecodeError>, DecodeError> {
        match (!value.is_empty()).then(|| (self.record_check)(topic, key, value).err()).flatten() {
            Some(newer) if newer.is_newer() && !self.config.set_aside_newer => Err(newer),
            fault => Ok(fault),
        }
    }
}

/// What one copy of a topic has met.
#[derive(Default)]
pub(crate) struct Unreadable {
    letters: Vec<Output>,
    count: usize,
    /// The keys whose latest value is of a newer version, and the last such error.
    newer_keys: HashSet<Vec<u8>>,
    newer: Option<DecodeError>,
}

impl Unreadable {
    /// Returns whether the record may be copied.
    pub(crate) fn admits(
        &mut self,
        cluster: &Cluster,
        topic: Topic,
        position: Position,
        key: &[u8],
        value: &[u8],
    ) -> bool {
        match cluster.fault_in(topic, key, value) {
            Ok(None) => {
                if !self.newer_keys.is_empty() {
                    self.newer_keys.remove(key);
                }
                return true;
            }
            Ok(Some(fault)) => {
                let cause = format!("on {topic}, {fault}");
                metrics::count_unreadable(topic);
                self.count += 1;
                if self.count <= MAX_LETTERS {
                    let letter =
                        DeadLetter::new(Handler::Follower(topic), Record::new(key, value.to_vec()), position, cause);
                    let Position { partition, offset, .. } = position;
                    tracing::warn!(partition, offset, id = letter.id, "dead letter: {}", letter.cause);
                    self.letters.push(Output { topic: Topic::Dead, partition: None, record: letter.into_record() });
                }
            }
            Err(newer) => {
                let Position { partition, offset, .. } = position;
                if self.newer_keys.insert(key.to_vec()) && self.newer_keys.len() <= MAX_LETTERS {
                    tracing::warn!(partition, offset, "on {topic}, {newer}");
                }
                self.newer = Some(newer);
            }
        }
        false
    }

    /// While it has one, the copy must not be taken to have got past it.
    pub(crate) fn newer(&self) -> Option<&DecodeError> {
        self.newer.as_ref().filter(|_| !self.newer_keys.is_empty())
    }

    pub(crate) fn send_letters(&mut self, cluster: &Cluster) -> Result<(), Error> {
        let letters = std::mem::take(&mut self.letters);
        if letters.is_empty() { Ok(()) } else { Writer::connected(cluster, &[])?.write(&letters).map(drop) }
    }
}
