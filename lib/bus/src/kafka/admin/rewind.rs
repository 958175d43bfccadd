//! Takes the tokenizers and the classifiers back in their input, after a failover.
//!
//! A mirror can have copied a group's offset, and not yet what its step made of the records before that.

use jiff::Timestamp;
use rdkafka::Offset;
use rdkafka::consumer::{CommitMode, Consumer};
use rdkafka::error::RDKafkaErrorCode;
use siftline_records::Step;

use crate::Error;
use crate::kafka::Cluster;
use crate::kafka::client::offsets::offset_list;

impl Cluster {
    /// By up to `most` records in each partition. Returns how many the step will read again.
    pub fn rewind(&self, step: Step, most: u32) -> Result<i64, Error> {
        let meter = self.lag_meter(step)?;
        let partitions = self.every_partition(step.input())?;
        // Older records could expire before they are read, which would be reported as a loss.
        let horizon = Timestamp::now().saturating_sub(self.retention.mail / 2).unwrap_or_default();
        let earliest = self.offsets(step.input(), &partitions, Offset::Offset(horizon.as_millisecond().max(0)))?;
        let mut starts = Vec::new();
        let mut again = 0;
        for (partition, places) in (0..).zip(meter.committed(&partitions)?.into_iter().zip(earliest)) {
            let (Some(done), Some(earliest)) = places else { continue };
            let start = earliest.max(done - i64::from(most)).min(done);
            starts.push((partition, start));
            again += done - start;
        }
        if again == 0 {
            return Ok(0);
        }
        let list = offset_list(&self.name(step.input()), &starts);
        match list.and_then(|list| meter.consumer.commit(&list, CommitMode::Sync)) {
            Err(error) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::UnknownMemberId) => {
                Err(Error::Setting(format!("a {} worker is running: stop them all first", step.name())))
            }
            committed => committed.map(|()| again).map_err(Error::kafka("rewind")),
        }
    }
}
