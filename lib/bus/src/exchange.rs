//! How a thread asks the pipeline and waits. It keeps a bounded number of records in flight, and gives their answers back in
//! the order sent.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;
use siftline_records::{Record, Reply, Topic};

use crate::{Error, Link, RequestId};

const MAX_RECORDS: usize = 2048;
const MAX_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub enum Answer {
    /// Never [`Reply::Delayed`]. A [`Reply::Part`] has the bytes of all the parts.
    Reply(Reply),
    /// Nothing came in time. With the cause of the delay, if a worker gave one.
    Silence(Option<String>),
}

struct Awaited<T> {
    tag: T,
    bytes: usize,
    reply: Option<Reply>,
    /// Of a reply that has not all come.
    parts: BTreeMap<u32, Bytes>,
}

impl<T> Awaited<T> {
    fn receive(&mut self, reply: Reply) {
        let Reply::Part { number, of, bytes } = reply else {
            self.reply.get_or_insert(reply);
            return;
        };
        self.parts.insert(number, bytes);
        if self.parts.len() == of as usize {
            let bytes = Vec::from_iter(std::mem::take(&mut self.parts).into_values()).concat().into();
            self.reply.get_or_insert(Reply::Part { number: 0, of: 1, bytes });
        }
    }
}

impl Link {
    /// Sends one record, and returns its reply if that comes in time.
    pub fn call(&self, topic: Topic, record: Record, timeout: Duration) -> Result<Option<Reply>, Error> {
        let mut exchange = Exchange::new(self, timeout);
        exchange.send((), topic, record)?;
        Ok(if let Some(((), Answer::Reply(reply))) = exchange.wait()? { Some(reply) } else { None })
    }
}

/// `T` is whatever the caller wants back with each answer.
pub struct Exchange<'a, T> {
    link: &'a Link,
    timeout: Duration,
    awaited: VecDeque<Awaited<T>>,
    /// The ticket of the first that is awaited.
    first: RequestId,
    bytes: usize,
    /// When the pipeline last answered, or was first asked.
    last_heard: Instant,
    /// Once the timeout has run out, nothing more is waited for until the pipeline answers again.
    silent: bool,
    delay: Option<String>,
}

impl<'a, T> Exchange<'a, T> {
    /// `timeout` is how long the pipeline may go without answering anything.
    pub fn new(link: &'a Link, timeout: Duration) -> Self {
        Self {
            link,
            timeout,
            awaited: VecDeque::new(),
            // So that a late reply to an earlier exchange on the link is not taken for one of its own.
            first: fastrand::u64(..1 << 62),
            bytes: 0,
            last_heard: Instant::now(),
            silent: false,
            delay: None,
        }
    }

    pub fn send(&mut self, tag: T, topic: Topic, record: Record) -> Result<(), Error> {
        if self.awaited.is_empty() && !self.silent {
            self.last_heard = Instant::now();
        }
        let bytes = record.value.len();
        self.link.ask(self.first + self.awaited.len() as RequestId, topic, record)?;
        self.awaited.push_back(Awaited { tag, bytes, reply: None, parts: BTreeMap::new() });
        self.bytes += bytes;
        Ok(())
    }

    pub fn unanswered(&self) -> usize {
        self.awaited.len()
    }

    /// The next answer, if it has come. It waits only while too much is in flight, so call it between sends.
    pub fn ready(&mut self) -> Result<Option<(T, Answer)>, Error> {
        self.answer(self.awaited.len() >= MAX_RECORDS || self.bytes >= MAX_BYTES)
    }

    /// Waits for the next answer. None when there are no more.
    pub fn wait(&mut self) -> Result<Option<(T, Answer)>, Error> {
        self.answer(true)
    }

    fn answer(&mut self, wait: bool) -> Result<Option<(T, Answer)>, Error> {
        while self.awaited.front().is_some_and(|first| first.reply.is_none()) {
            let timeout = if wait { self.timeout.saturating_sub(self.last_heard.elapsed()) } else { Duration::ZERO };
            match self.link.reply(timeout)? {
                Some((_, Reply::Delayed(cause))) => self.delay = Some(cause),
                Some((request_id, reply)) => {
                    self.last_heard = Instant::now();
                    self.silent = false;
                    let place =
                        request_id.checked_sub(self.first).and_then(|place| self.awaited.get_mut(place as usize));
                    if let Some(awaited) = place {
                        awaited.receive(reply);
                    }
                }
                None if wait => break,
                None => return Ok(None),
            }
        }
        let Some(Awaited { tag, bytes, reply, .. }) = self.awaited.pop_front() else { return Ok(None) };
        self.silent |= reply.is_none();
        self.first += 1;
        self.bytes -= bytes;
        Ok(Some((tag, reply.map_or_else(|| Answer::Silence(self.delay.clone()), Answer::Reply))))
    }
}
