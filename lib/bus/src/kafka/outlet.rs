//! A sender's way into Kafka. It reads one partition of `replies`, chosen at random, from its end.
//!
//! With only one partition to read, a sender's cost does not grow with the farm.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use siftline_neighbours::Neighbour;
use siftline_records::{Record, Topic};

use super::client::reader::Reader;
use super::client::writer::{Receipt, Writer};
use super::stateless::dispatch::LINGERING;
use super::{Caller, Cluster};
use crate::link::{ReplyRouter, Transport};
use crate::pace::Pace;
use crate::stop::spawn;
use crate::{Error, Outlet, Output, Pending, ReplyTimeout, clock};

/// Only Siftline reads `mail`, so it can have a codec that some clients lack.
const FOR_MAIL: [(&str, &str); 2] = [("compression.type", "zstd"), ("compression.level", "1")];
/// With fewer records on their way than these, a producer's queue has room for one more: of any size, and of a note's.
const FEW_RECORDS: usize = 64;
const FEW_NOTES: usize = 10_000;

impl Cluster {
    pub fn outlet(&self) -> Result<Outlet, Error> {
        let reply_partition = fastrand::u32(..self.partitions(Topic::Replies)?);
        let mut reader = Reader::new(self, Topic::Replies)?;
        // Fixed before anything is sent, so that no reply can come before it.
        let ranges = self.ranges(Topic::Replies, &[reply_partition])?;
        reader.start(ranges.into_iter().map(|range| (reply_partition, range.end..range.end)))?;

        let reply_router = Arc::new(ReplyRouter::default());
        let wanted = Arc::downgrade(&reply_router);
        let cluster = self.clone();
        let mut topic_id = self.topic_id(Topic::Replies);
        spawn("replies", move || {
            while let Some(reply_router) = wanted.upgrade() {
                let earlier_id = std::mem::replace(&mut topic_id, cluster.topic_id(Topic::Replies));
                let is_new_topic = earlier_id != 0 && earlier_id != topic_id;
                let restarted = if is_new_topic { cluster.restart(&mut reader, reply_partition) } else { Ok(()) };
                let read = restarted.and_then(|()| {
                    reader.read(|_, key, value| {
                        reply_router.deliver(key, value);
                        Ok(())
                    })
                });
                if let Err(error) = read {
                    return reply_router.fail(error);
                }
            }
        })?;
        let sender = Sender {
            cluster: self.clone(),
            kafka: self.neighbour(),
            reply_router: reply_router.clone(),
            mail: Arc::new(Writer::connected(self, &FOR_MAIL)?.into()),
            other: Arc::new(Writer::connected(self, &[])?.into()),
            keeper: Mutex::default(),
            lingering: Mutex::default(),
        };
        Ok(Outlet { transport: Arc::new(sender), reply_router, reply_partition })
    }

    /// For when `replies` has been made again.
    fn restart(&self, reader: &mut Reader, partition: u32) -> Result<(), Error> {
        if partition >= self.partitions(Topic::Replies)? {
            let name = self.name(Topic::Replies);
            return Err(Error::Setting(format!("{name} has been made again with fewer partitions: start this again")));
        }
        *reader = Reader::new(self, Topic::Replies)?;
        reader.start([(partition, 0..0)])
    }
}

struct Sender {
    cluster: Cluster,
    kafka: Arc<Neighbour>,
    reply_router: Arc<ReplyRouter>,
    mail: Arc<RwLock<Writer>>,
    other: Arc<RwLock<Writer>>,
    /// It is made when it is first needed, and again after a failure.
    keeper: Mutex<Option<Arc<Writer>>>,
    /// For the trail. The writer is made when this process first gets busy.
    lingering: Mutex<(Pace, Option<Writer>)>,
}

impl Sender {
    /// Returns whether it did.
    fn send_if_busy(&self, output: &Output) -> Result<bool, Error> {
        let (pace, writer) = &mut *self.lingering.lock();
        if !pace.is_busy_after(1) {
            return Ok(false);
        }
        let sound = writer.take().filter(|writer| !writer.has_failed());
        writer.insert(sound.map_or_else(|| Writer::new(&self.cluster, &LINGERING), Ok)?).send(output).map(|()| true)
    }
}

impl Transport for Sender {
    fn send(&self, topic: Topic, mut record: Record) -> Result<(), Error> {
        let (writer, settings) =
            if topic == Topic::Mail { (&self.mail, &FOR_MAIL[..]) } else { (&self.other, &[][..]) };
        // Any tokenizer can take any message. Without keys, those sent together go in one batch, which compresses better.
        if topic == Topic::Mail {
            record.key.clear();
        }
        if self.kafka.is_down() {
            return Err(Error::Unreachable {
                brokers: self.cluster.brokers.clone(),
                cause: "no broker answers".into(),
            });
        }
        if let Some((lifetime, now)) = ReplyTimeout::lifetime(&record.headers).zip(clock::of_brokers()) {
            record.headers.set(ReplyTimeout::END, (now + lifetime).as_millisecond().to_string());
        }
        let output = Output { topic, partition: None, record };
        let caller = || {
            let (writer, output) = (writer.clone(), output.clone());
            // If that fails too, the listener's time runs out, and its mail server keeps the message.
            let fall_back = move || drop(writer.read().send(&output));
            Caller { reply_router: self.reply_router.clone(), fall_back: Some(Box::new(fall_back)) }
        };
        if self.cluster.shared.inlet.offer(topic, &output.record, caller)? {
            return Ok(());
        }
        let sent = writer.read().send_politely(&output);
        if sent.is_err() && writer.read().has_failed() {
            *writer.write() = Writer::connected(&self.cluster, settings)?;
        }
        sent
    }

    fn sends_at_once(&self, topic: Topic, record: &Record) -> bool {
        let has_room = || self.mail.try_read().is_some_and(|own| own.awaited() < FEW_RECORDS && !own.has_failed());
        self.cluster.shared.inlet.would_take(topic, record) || topic == Topic::Mail && has_room()
    }

    fn gathers_trail(&self) -> bool {
        let mut lingering = self.lingering.try_lock();
        let Some((pace, Some(writer))) = lingering.as_deref_mut() else { return false };
        pace.is_busy_after(0) && writer.awaited() < FEW_NOTES && !writer.has_failed()
    }

    fn tell(&self, records: Vec<(Topic, Record)>) -> Result<Pending, Error> {
        let pending = Pending::default();
        for (topic, record) in records {
            let output = Output { topic, partition: None, record };
            // Counts rest on the others, so those are always waited for.
            if topic != Topic::Trail || !self.send_if_busy(&output)? {
                self.other.read().send_with_receipt(&output, &pending.0)?;
            }
        }
        Ok(pending)
    }

    fn flush(&self) -> Result<(), Error> {
        [&self.mail, &self.other].iter().try_for_each(|writer| writer.read().wait().map(drop))?;
        let lingering = self.lingering.lock().1.take();
        lingering.map_or(Ok(()), |writer| writer.wait().map(drop))
    }

    fn keep(&self, topic: Topic, records: Vec<Record>) -> Result<(), Error> {
        let writer = match &mut *self.keeper.lock() {
            Some(writer) => writer.clone(),
            none => none.insert(Writer::connected(&self.cluster, &[])?.into()).clone(),
        };
        let receipt = Arc::<Receipt>::default();
        let send = |record| writer.send_with_receipt(&Output { topic, partition: None, record }, &receipt);
        // The writer knows the cause, unless another caller has taken it.
        let kept = records
            .into_iter()
            .try_for_each(send)
            .and_then(|()| receipt.wait().map_err(|own| writer.check().err().unwrap_or(own)));
        kept.inspect_err(|_| drop(self.keeper.lock().take_if(|own| Arc::ptr_eq(own, &writer))))
    }
}
