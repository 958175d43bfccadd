//! A sender's way into Kafka. It reads one partition of `replies`, chosen at random, from its end.

use std::sync::Arc;

use parking_lot::Mutex;
use rdkafka::Offset;
use siftline_records::{Record, Topic};

use super::Cluster;
use super::reader::Reader;
use super::writer::Writer;
use crate::link::{Mailboxes, Transport};
use crate::stop::spawn;
use crate::{Error, Outlet, Output};

impl Cluster {
    pub fn outlet(&self) -> Result<Outlet, Error> {
        let reply_partition = fastrand::u32(..self.partitions(Topic::Replies)?);
        let mut reader = Reader::new(self, Topic::Replies)?;
        // Fixed before anything is sent, so that no reply can come before it.
        let end = reader.end(reply_partition)?;
        reader.start([(reply_partition, Offset::Offset(end))])?;

        let mailboxes = Arc::new(Mailboxes::default());
        let wanted = Arc::downgrade(&mailboxes);
        spawn("replies", move || {
            while let Some(mailboxes) = wanted.upgrade() {
                let read = reader.read(|_, key, value| {
                    mailboxes.deliver(key, value);
                    Ok(())
                });
                if let Err(error) = read {
                    return mailboxes.fail(error);
                }
            }
        })?;
        let sender = Sender { cluster: self.clone(), writer: Writer::new(self, &[])?, keeper: Mutex::default() };
        Ok(Outlet { transport: Arc::new(sender), mailboxes, reply_partition })
    }
}

struct Sender {
    cluster: Cluster,
    writer: Writer,
    /// One caller at a time has it, so the acknowledgements that it waits for are its own.
    keeper: Mutex<Option<Writer>>,
}

impl Transport for Sender {
    fn send(&self, topic: Topic, record: Record) -> Result<(), Error> {
        self.writer.send(&Output { topic, partition: None, record })
    }

    fn flush(&self) -> Result<(), Error> {
        self.writer.wait().map(drop)
    }

    fn keep(&self, topic: Topic, records: Vec<Record>) -> Result<(), Error> {
        let mut keeper = self.keeper.lock();
        let writer = keeper.take().map_or_else(|| Writer::new(&self.cluster, &[]), Ok)?;
        records
            .into_iter()
            .try_for_each(|record| writer.write(&[Output { topic, partition: None, record }]).map(drop))?;
        *keeper = Some(writer);
        Ok(())
    }
}
