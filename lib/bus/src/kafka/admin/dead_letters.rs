//! Reads the dead letters back.

use std::collections::HashSet;
use std::time::Instant;

use siftline_records::{DeadLetter, Record, Topic};

use crate::Error;
use crate::kafka::Cluster;
use crate::kafka::client::chunk::{Assembled, Assembler};
use crate::kafka::client::reader::{Reader, detach};

impl Cluster {
    /// Visits, once each, the dead letters that have not been replayed.
    pub fn letters(&self, mut visit: impl FnMut(DeadLetter) -> Result<(), Error>) -> Result<(), Error> {
        // A receipt comes after its letter, and letters can be too large to hold, so the topic is read twice.
        let mut settled = HashSet::new();
        self.dead_records(|record| {
            settled.extend(DeadLetter::replayed(&record).map(str::to_owned));
            Ok(())
        })?;
        self.dead_records(|record| {
            DeadLetter::from_record(record)
                .filter(|letter| settled.insert(letter.id.clone()))
                .map_or(Ok(()), &mut visit)
        })
    }

    /// It stops at the topic's present end: a replay that fails again adds letters as this reads.
    fn dead_records(&self, mut visit: impl FnMut(Record) -> Result<(), Error>) -> Result<(), Error> {
        let ranges = self.extent(Topic::Dead)?;
        let mut reader = Reader::new(self, Topic::Dead)?;
        let mut assembler = Assembler::default();
        reader.start((0..).zip(ranges.iter().cloned()))?;
        while !reader.caught_up() {
            reader.read_messages(|message| {
                let (record, position) = detach(message);
                if position.offset >= ranges[position.partition as usize].end {
                    return Ok(());
                }
                assembler.push(record, position, Instant::now()).into_iter().try_for_each(|assembled| match assembled {
                    Assembled::Whole(record, _) => visit(record),
                    // Its worker died while writing it, and so wrote it again.
                    Assembled::Broken(..) => Ok(()),
                })
            })?;
        }
        Ok(())
    }
}
