//! A sender's end of the pipeline: it sends records, and gets the replies to its own.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use crossbeam_channel::{Receiver, RecvTimeoutError};
use parking_lot::{Mutex, RwLock};
use siftline_records::{Binary, Headers, Record, Reply, Topic};

use crate::kafka::Receipt;
use crate::{Error, ReplyTimeout, Stop, telemetry};

/// The sender's own number for a record. Its replies come with it.
pub type RequestId = u64;

/// The `reply-to` header, and the key of a reply: `PARTITION/LINK/REQUEST`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ReplyTo {
    pub(crate) partition: u32,
    link: u64,
    pub(crate) request_id: RequestId,
}

impl ReplyTo {
    const HEADER: &str = "reply-to";

    pub(crate) fn read(headers: &Headers) -> Option<Self> {
        Self::parse(headers.text(Self::HEADER)?)
    }

    pub(crate) fn write(self, headers: &mut Headers) {
        headers.set(Self::HEADER, self.to_string());
    }

    /// With all else that says how its sender waits.
    pub(crate) fn remove(headers: &mut Headers) {
        [Self::HEADER, ReplyTimeout::HEADER, ReplyTimeout::END].into_iter().for_each(|name| headers.remove(name));
    }

    fn parse(text: &str) -> Option<Self> {
        let (partition, rest) = text.split_once('/')?;
        let (link, request_id) = rest.split_once('/')?;
        Some(Self {
            partition: partition.parse().ok()?,
            link: link.parse().ok()?,
            request_id: request_id.parse().ok()?,
        })
    }
}

impl fmt::Display for ReplyTo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.partition, self.link, self.request_id)
    }
}

type Mailbox = Box<dyn Fn(RequestId, &[u8]) + Send + Sync>;

/// Hands each reply to the link that waits for it.
#[derive(Default)]
pub(crate) struct ReplyRouter {
    open: RwLock<HashMap<u64, Mailbox>>,
    failure: Mutex<Option<Error>>,
}

impl ReplyRouter {
    /// Replies to links that have gone, or that another process holds, are dropped.
    pub(crate) fn deliver(&self, key: &[u8], value: &[u8]) {
        self.deliver_to(str::from_utf8(key).ok().and_then(ReplyTo::parse), value);
    }

    pub(crate) fn answer(&self, record: &Record, reply: &Reply) {
        self.deliver_to(ReplyTo::read(&record.headers), &reply.encode());
    }

    fn deliver_to(&self, to: Option<ReplyTo>, value: &[u8]) {
        if let Some(to) = to
            && let Some(mailbox) = self.open.read().get(&to.link)
        {
            mailbox(to.request_id, value);
        }
    }

    /// For a transport that carries one link's replies and no others.
    pub(crate) fn deliver_to_all(&self, request_id: RequestId, value: &Bytes) {
        self.open.read().values().for_each(|mailbox| mailbox(request_id, value));
    }

    /// Wakes every link with the error. The first error is the one kept.
    pub(crate) fn fail(&self, error: Error) {
        self.failure.lock().get_or_insert(error);
        self.open.write().clear();
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.failure.lock().clone().map_or(Ok(()), Err)
    }

    pub(crate) fn cause(&self) -> Error {
        self.check().err().unwrap_or(Error::Stopped)
    }
}

/// Records that may still be on their way out of this process.
#[derive(Default)]
pub struct Pending(pub(crate) Arc<Receipt>);

impl Pending {
    /// How long it is worth waiting for them, and how often to look.
    pub const TIMEOUT: Duration = Duration::from_secs(1);
    pub const INTERVAL: Duration = Duration::from_millis(1);

    /// Whether they have arrived. None until that is known.
    pub fn outcome(&self) -> Option<bool> {
        self.0.outcome()
    }

    pub fn wait(&self) {
        let started = Instant::now();
        while self.outcome().is_none() && started.elapsed() < Self::TIMEOUT {
            std::thread::sleep(Self::INTERVAL);
        }
    }
}

pub(crate) trait Transport: Send + Sync {
    /// Blocks while the transport is full.
    fn send(&self, topic: Topic, record: Record) -> Result<(), Error>;
    fn tell(&self, records: Vec<(Topic, Record)>) -> Result<Pending, Error>;
    fn flush(&self) -> Result<(), Error>;
    fn keep(&self, topic: Topic, records: Vec<Record>) -> Result<(), Error>;

    /// Whether [`Self::send`] would not block just now, with a record that is not large.
    fn sends_at_once(&self, _topic: Topic, _record: &Record) -> bool {
        false
    }

    /// Whether [`Self::tell`] would just now only gather records for `trail`, and so would not block.
    fn gathers_trail(&self) -> bool {
        false
    }

    /// On Kafka that is left to the brokers.
    fn purge(&self) -> Result<(), Error> {
        Ok(())
    }

    /// A line for each failing neighbour of the process that serves the data folder.
    fn failing_neighbours(&self) -> Result<Vec<String>, Error> {
        Ok(siftline_neighbours::failing())
    }

    /// Makes the checkpoint with this number in the data folder.
    fn checkpoint(&self, _number: u64) -> Result<(), Error> {
        Err(Error::Setting("this folder is only a worker's cache: on Kafka, the topics hold everything".into()))
    }
}

/// A way into the pipeline, which many links can share.
#[derive(Clone)]
pub struct Outlet {
    pub(crate) transport: Arc<dyn Transport>,
    pub(crate) reply_router: Arc<ReplyRouter>,
    pub(crate) reply_partition: u32,
}

impl Outlet {
    /// Waits until asked to stop, or until the pipeline fails.
    pub fn outlast(&self, stop: &Stop) -> Result<(), Error> {
        while !stop.requested() {
            self.reply_router.check()?;
            std::thread::sleep(crate::stop::TICK);
        }
        Ok(())
    }

    pub fn link(&self) -> Link {
        // Unbounded, yet it holds no more than its link has asked for.
        let (mailbox, replies) = crossbeam_channel::unbounded();
        let id = fastrand::u64(..);
        let mailbox = move |request_id, value: &[u8]| drop(mailbox.send((request_id, Bytes::copy_from_slice(value))));
        self.reply_router.open.write().insert(id, Box::new(mailbox));
        Link { outlet: self.clone(), id, replies }
    }
}

pub struct Link {
    outlet: Outlet,
    id: u64,
    replies: Receiver<(RequestId, Bytes)>,
}

impl Link {
    /// For another thread, which must not take this one's replies.
    pub fn another(&self) -> Self {
        self.outlet.link()
    }

    pub fn ask(&self, request_id: RequestId, topic: Topic, mut record: Record) -> Result<(), Error> {
        self.outlet.reply_router.check()?;
        ReplyTo { partition: self.outlet.reply_partition, link: self.id, request_id }.write(&mut record.headers);
        let span = telemetry::span("ingest", &record.headers);
        telemetry::propagate(&span, &mut record.headers);
        span.in_scope(|| self.outlet.transport.send(topic, record))
    }

    /// Whether [`Self::ask`] would not block just now, with a record that is not large.
    pub fn asks_at_once(&self, topic: Topic, record: &Record) -> bool {
        self.outlet.transport.sends_at_once(topic, record)
    }

    /// The same for [`Self::tell`].
    pub fn tells_at_once(&self, records: &[(Topic, Record)]) -> bool {
        records.iter().all(|(topic, _)| *topic == Topic::Trail) && self.outlet.transport.gathers_trail()
    }

    /// From now on, gives each reply to `take` in the thread that has it, and not to [`Self::reply`]. `take` must not block.
    /// It is dropped when the pipeline fails.
    pub fn hand_replies_to(&self, take: impl Fn(RequestId, Reply) + Send + Sync + 'static) {
        let decoded = |value: &[u8]| Reply::decode(value).unwrap_or_else(|cause| Reply::Delayed(cause.to_string()));
        let mailbox = move |request_id, value: &[u8]| take(request_id, decoded(value));
        self.outlet.reply_router.open.write().insert(self.id, Box::new(mailbox));
    }

    /// Sends records that get no answer, to `verdicts` or to the topics that are [asides](siftline_records::TopicSpec::is_aside).
    pub fn tell(&self, records: Vec<(Topic, Record)>) -> Result<Pending, Error> {
        self.outlet.transport.tell(records)
    }

    pub(crate) fn checkpoint(&self, number: u64) -> Result<(), Error> {
        self.outlet.transport.checkpoint(number)
    }

    pub fn failing_neighbours(&self) -> Result<Vec<String>, Error> {
        self.outlet.transport.failing_neighbours()
    }

    /// Waits until what has been deleted from an embedded store is off its disk.
    pub fn purge(&self) -> Result<(), Error> {
        self.outlet.transport.purge()
    }

    /// Returns once the records would survive a power cut. Without Kafka, those for a step are only handed to it.
    pub fn keep(&self, topic: Topic, records: Vec<Record>) -> Result<(), Error> {
        self.outlet.transport.keep(topic, records)
    }

    /// The next reply, if one comes in time. A request can get more than one.
    pub fn reply(&self, timeout: Duration) -> Result<Option<(RequestId, Reply)>, Error> {
        self.encoded_reply(timeout)?.map(|(request_id, value)| Ok((request_id, Reply::decode(&value)?))).transpose()
    }

    pub(crate) fn encoded_reply(&self, timeout: Duration) -> Result<Option<(RequestId, Bytes)>, Error> {
        match self.replies.recv_timeout(timeout) {
            Ok(reply) => Ok(Some(reply)),
            Err(RecvTimeoutError::Timeout) => self.outlet.reply_router.check().map(|()| None),
            Err(RecvTimeoutError::Disconnected) => Err(self.outlet.reply_router.cause()),
        }
    }

    /// Waits until what was sent is safe: acknowledged by Kafka or, once answered, counted and synced by the embedded
    /// pipeline.
    pub fn flush(&self) -> Result<(), Error> {
        self.outlet.transport.flush()
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.outlet.reply_router.open.write().remove(&self.id);
    }
}
