//! A sender's way into Kafka. It reads one partition of `replies`, chosen at random, from its end.

use std::sync::Arc;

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
        Ok(Outlet { transport: Arc::new(Writer::new(self, &[])?), mailboxes, reply_partition })
    }
}

impl Transport for Writer {
    fn send(&self, topic: Topic, record: Record) -> Result<(), Error> {
        Writer::send(self, &Output { topic, partition: None, record })
    }

    fn flush(&self) -> Result<(), Error> {
        self.wait().map(drop)
    }
}
