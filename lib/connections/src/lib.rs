//! Shares connections and buffers out among clients. When either runs short, the slowest client makes way.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

#[derive(Default)]
pub struct Limits {
    pub connections: usize,
    /// Of all the clients' messages, and of one.
    pub buffered: ByteSize,
    pub message: ByteSize,
    /// A client that has taken less than this over its message is never evicted.
    pub grace: Duration,
}

struct Client {
    /// Since when the client has been sending its message. None while it waits for Siftline.
    since: Option<Instant>,
    bytes: usize,
    evicted: CancellationToken,
}

#[derive(Default)]
struct Clients {
    connected: HashMap<u64, Client>,
    bytes: usize,
    next: u64,
}

impl Clients {
    fn remove(&mut self, number: u64) -> Option<Client> {
        self.connected.remove(&number).inspect(|client| self.bytes -= client.bytes)
    }

    /// Returns whether anyone was slow enough.
    fn evict(&mut self, grace: Duration, among: impl Fn(&Client) -> bool) -> bool {
        let waiting = self.connected.iter().filter(|(_, client)| among(client));
        let slowest = waiting.filter_map(|(number, client)| Some((client.since?, *number))).min();
        let client = slowest.filter(|(since, _)| since.elapsed() >= grace).and_then(|(_, number)| self.remove(number));
        client.inspect(|client| client.evicted.cancel()).is_some()
    }
}

pub struct ConnectionBudget {
    clients: Mutex<Clients>,
    limits: Limits,
}

/// Why a message cannot be taken in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum OverBudget {
    TooLarge(ByteSize),
    /// It may pass.
    Full,
}

impl fmt::Display for OverBudget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge(limit) => write!(f, "the message is over the limit of {limit} (doors.max_message_size)"),
            Self::Full => f.write_str("too much mail is in hand (doors.max_buffered)"),
        }
    }
}

impl OverBudget {
    pub fn smtp_reply(self) -> String {
        format!("{} {self}", if self == Self::Full { "452 4.3.1" } else { "552 5.3.4" })
    }
}

impl ConnectionBudget {
    pub fn new(limits: Limits) -> Arc<Self> {
        Arc::new(Self { clients: Mutex::default(), limits })
    }

    pub fn admit(self: &Arc<Self>) -> Option<Allowance> {
        let mut clients = self.clients.lock();
        if clients.connected.len() >= self.limits.connections && !clients.evict(self.limits.grace, |_| true) {
            return None;
        }
        clients.next += 1;
        let number = clients.next;
        let evicted = CancellationToken::new();
        clients.connected.insert(number, Client { since: Some(Instant::now()), bytes: 0, evicted: evicted.clone() });
        Some(Allowance { budget: self.clone(), number, evicted })
    }
}

/// One connection's share.
pub struct Allowance {
    budget: Arc<ConnectionBudget>,
    number: u64,
    pub evicted: CancellationToken,
}

impl Allowance {
    /// Reserves memory for a message that has reached this size. After a failure it has none.
    pub fn reserve(&self, bytes: usize) -> Result<(), OverBudget> {
        let mut clients = self.budget.clients.lock();
        let Limits { buffered, message, grace, .. } = self.budget.limits;
        let mut client = clients.remove(self.number).ok_or(OverBudget::Full)?;
        let mut result = if bytes as u64 > message.0 { Err(OverBudget::TooLarge(message)) } else { Ok(()) };
        while result.is_ok() && (clients.bytes + bytes) as u64 > buffered.0 {
            result = if clients.evict(grace, |other| other.bytes > 0) { Ok(()) } else { Err(OverBudget::Full) };
        }
        client.bytes = if result.is_ok() { bytes } else { 0 };
        clients.bytes += client.bytes;
        clients.connected.insert(self.number, client);
        result
    }

    /// The client has sent its message, and is not to be evicted while Siftline works on it.
    pub fn begin_work(&self) {
        self.budget.clients.lock().connected.entry(self.number).and_modify(|client| client.since = None);
    }

    /// The message is done with.
    pub fn release(&self) {
        let _ = self.reserve(0);
        self.await_client();
    }

    /// It is the client's turn again, though the message is still buffered.
    pub fn await_client(&self) {
        self.budget
            .clients
            .lock()
            .connected
            .entry(self.number)
            .and_modify(|client| client.since = Some(Instant::now()));
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        self.budget.clients.lock().remove(self.number);
    }
}
