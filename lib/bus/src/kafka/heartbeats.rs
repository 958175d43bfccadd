//! Which workers are alive. Ingest workers join no group, so the groups' members would not tell.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use rdkafka::Offset;
use siftline_records::{Binary, Heartbeat, MessageId, Record, Topic};

use super::Cluster;
use super::reader::Reader;
use super::writer::Writer;
use crate::{Error, Output};

/// A worker that has been silent for this long is taken to be gone.
const SILENCE: Duration = Duration::from_secs(10);

/// Says, when dropped, that the worker has stopped.
pub struct HeartbeatWriter {
    writer: Writer,
    key: MessageId,
}

impl HeartbeatWriter {
    pub const INTERVAL: Duration = Duration::from_secs(2);

    pub fn beat(&self, heartbeat: &Heartbeat) -> Result<(), Error> {
        self.write(Record::new(self.key.as_str(), heartbeat.encode()))
    }

    fn write(&self, record: Record) -> Result<(), Error> {
        self.writer.write(&[Output { topic: Topic::Workers, partition: Some(0), record }]).map(drop)
    }
}

impl Drop for HeartbeatWriter {
    fn drop(&mut self) {
        let _ = self.write(Record::new(self.key.as_str(), ""));
    }
}

impl Cluster {
    pub fn heartbeat_writer(&self) -> Result<HeartbeatWriter, Error> {
        let settings = [("enable.idempotence", "false"), ("message.timeout.ms", "2000")];
        Ok(HeartbeatWriter { writer: Writer::new(self, &settings)?, key: MessageId::random() })
    }

    /// The last word of each worker that is alive.
    pub fn heartbeats(&self) -> Result<Vec<Heartbeat>, Error> {
        let since = Offset::Offset((Timestamp::now() - SILENCE).as_millisecond());
        let [Some(start)] = self.offsets(Topic::Workers, &[0], since)?[..] else { return Ok(Vec::new()) };
        let mut reader = Reader::new(self, Topic::Workers)?;
        let mut latest = BTreeMap::new();
        reader.start(self.ranges(Topic::Workers, &[0])?.into_iter().map(|range| (0, start..range.end)))?;
        while !reader.caught_up() {
            reader.read(|_, key, value| {
                latest.insert(key.to_vec(), Heartbeat::decode(value).ok());
                Ok(())
            })?;
        }
        Ok(latest.into_values().flatten().collect())
    }
}
