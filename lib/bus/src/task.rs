//! A record on its way through a step that keeps no state, and what its sender has said about waiting for it.
//!
//! Mail from a listener says how long the listener will wait. Mail whose time is up is passed over, since the mail
//! server will send it again. Mail that a program or a command writes is never passed over or turned away.

use std::fmt;
use std::time::{Duration, Instant};

use siftline_records::{Headers, Position, Record, Topic};

use crate::errands::Ticket;
use crate::kafka::Caller;
use crate::{Context, Failure};

/// How long a listener waits for its answer. It can always defer its own sender, so its record may be turned away.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ReplyTimeout {
    pub time: Duration,
    /// Whether the record is of no use once that has passed, or has failed. Mail that is passed on must still be judged.
    pub is_final: bool,
}

impl ReplyTimeout {
    pub(crate) const HEADER: &str = "patience";
    /// The Unix millisecond, by the brokers' clock, at which a final timeout ends.
    pub(crate) const END: &str = "reply-by";

    pub fn write(self, headers: &mut Headers) {
        headers.set(Self::HEADER, format!("{}{}", self.time.as_millis(), if self.is_final { "!" } else { "" }));
    }

    /// Takes off the time that the record has waited to be sent.
    pub fn spend(headers: &mut Headers, waited: Duration) {
        if let Some(timeout) = Self::read(headers) {
            Self { time: timeout.time.saturating_sub(waited), ..timeout }.write(headers);
        }
    }

    pub(crate) fn read(headers: &Headers) -> Option<Self> {
        let text = headers.text(Self::HEADER)?;
        let millis: u32 = text.trim_end_matches('!').parse().ok()?;
        Some(Self { time: Duration::from_millis(millis.into()), is_final: text.ends_with('!') })
    }

    /// How long after its sending the record is of any use.
    pub(crate) fn lifetime(headers: &Headers) -> Option<Duration> {
        Self::read(headers).filter(|timeout| timeout.is_final).map(|timeout| timeout.time)
    }

    /// When that ends, for a record that is sent now within this process.
    pub(crate) fn due(headers: &Headers) -> Option<Instant> {
        Self::lifetime(headers).map(|lifetime| Instant::now() + lifetime)
    }
}

pub(crate) type Work = Box<dyn FnOnce(&mut Context) -> Result<(), Failure> + Send>;

/// Where records wait for one scarce thing, such as clamd. Each queue has threads of its own.
#[derive(Debug, Clone, Copy)]
pub struct Queue {
    /// What they wait for. A sender that is turned away is told.
    pub name: &'static str,
    /// How many can be served at once just now.
    pub threads: usize,
    /// Whether it is for the few records that take long. Their listeners are told.
    pub is_slow: bool,
}

impl Queue {
    /// What a sender that is turned away is told.
    pub(crate) fn refusal(self) -> String {
        format!("too much mail is waiting for {}", self.name)
    }

    /// Has the rest of the record's work done there, while the step goes on to other records.
    pub fn errand(self, work: impl FnOnce(&mut Context) -> Result<(), Failure> + Send + 'static) -> Failure {
        Failure::Errand(Errand { queue: self, work: Box::new(work) })
    }
}

pub struct Errand {
    pub(crate) queue: Queue,
    pub(crate) work: Work,
}

impl fmt::Debug for Errand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.queue.fmt(f)
    }
}

pub(crate) struct Task {
    pub(crate) topic: Topic,
    pub(crate) record: Record,
    pub(crate) position: Position,
    /// When its sender gives it up.
    pub(crate) due: Option<Instant>,
    /// What is to be done next. None is to offer it to the stage.
    pub(crate) next: Option<Work>,
    /// Whether it has had to wait for something that was down.
    pub(crate) is_delayed: bool,
    pub(crate) is_abandoned: bool,
    pub(crate) ticket: Option<Ticket>,
    /// None unless it has come straight from a listener to a worker on Kafka.
    pub(crate) caller: Option<Caller>,
}

impl Task {
    pub(crate) fn new(topic: Topic, record: Record, position: Position, due: Option<Instant>) -> Self {
        Self {
            topic,
            record,
            position,
            due,
            next: None,
            is_delayed: false,
            is_abandoned: false,
            ticket: None,
            caller: None,
        }
    }

    /// Makes it a dead letter, without the stage seeing it.
    pub(crate) fn condemn(&mut self, cause: &'static str) {
        self.due = None;
        self.next = Some(Box::new(move |_| Err(Failure::Reject(cause.into()))));
    }

    pub(crate) fn is_overdue(&self) -> bool {
        self.due.is_some_and(|due| due < Instant::now())
    }
}
