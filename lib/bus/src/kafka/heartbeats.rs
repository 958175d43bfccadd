//! Which workers are alive. Ingest workers join no group, so the groups' members would not tell.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use rdkafka::Offset;
use siftline_records::{Binary, DecodeError, Heartbeat, MessageId, Record, Topic};

use super::Cluster;
use super::client::reader::Reader;
use super::client::writer::Writer;
use crate::{Error, Output, clock};

/// A worker that has been silent for this long is taken to be gone.
const SILENCE: Duration = Duration::from_secs(10);

/// A broker's time that took longer to come is too stale to replace an earlier one.
const MAX_ROUND_TRIP: Duration = Duration::from_millis(500);

/// Says, when dropped, that the worker has stopped.
pub struct HeartbeatWriter {
    writer: Writer,
    key: MessageId,
}

impl HeartbeatWriter {
    pub const INTERVAL: Duration = Duration::from_secs(2);

    /// The broker's answer tells this process the time.
    pub fn beat(&self, heartbeat: &Heartbeat) -> Result<(), Error> {
        let started = Instant::now();
        self.write(Record::new(self.key.as_str(), heartbeat.encode()))?;
        let is_fresh = started.elapsed() < MAX_ROUND_TRIP || clock::of_brokers().is_none();
        if let Some(time) = self.writer.take_append_time().filter(|_| is_fresh) {
            clock::hear_from_brokers(time);
        }
        Ok(())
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

    pub fn heartbeat_reader(&self) -> Result<HeartbeatReader, Error> {
        Ok(HeartbeatReader { cluster: self.clone(), reader: Reader::new(self, Topic::Workers)? })
    }

    pub fn heartbeats(&self) -> Result<Vec<Heartbeat>, Error> {
        self.heartbeat_reader()?.read()
    }
}

pub struct HeartbeatReader {
    cluster: Cluster,
    reader: Reader,
}

impl HeartbeatReader {
    /// The last word of each worker that is alive. It fails if one is of a newer version than this program reads.
    pub fn read(&mut self) -> Result<Vec<Heartbeat>, Error> {
        let Self { cluster, reader } = self;
        let since = Offset::Offset((clock::of_brokers().unwrap_or_else(Timestamp::now) - SILENCE).as_millisecond());
        let [Some(start)] = cluster.offsets(Topic::Workers, &[0], since)?[..] else { return Ok(Vec::new()) };
        let mut latest = BTreeMap::new();
        reader.start(cluster.ranges(Topic::Workers, &[0])?.into_iter().map(|range| (0, start..range.end)))?;
        let mut read = Ok(());
        while read.is_ok() && !reader.caught_up() {
            read = reader.read(|_, key, value| {
                latest.insert(key.to_vec(), Heartbeat::decode(value));
                Ok(())
            });
        }
        read.and(reader.stop())?;
        let usable = latest.into_values().filter(|one| one.as_ref().err().is_none_or(DecodeError::is_newer));
        Ok(usable.collect::<Result<_, _>>()?)
    }
}
