//! Shares connections and buffers out among clients. When either runs short, the slowest client makes way.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::Config;

/// A client that has taken less than this over its message keeps its place.
const SLOW: Duration = Duration::from_secs(2);

struct Place {
    /// Since when the client has been sending its message. None while it waits for Siftline.
    since: Option<Instant>,
    bytes: usize,
    evicted: CancellationToken,
}

#[derive(Default)]
struct Places {
    taken: HashMap<u64, Place>,
    bytes: usize,
    next: u64,
}

impl Places {
    fn leave(&mut self, number: u64) -> Option<Place> {
        self.taken.remove(&number).inspect(|place| self.bytes -= place.bytes)
    }

    /// Returns whether anyone was slow enough.
    fn evict(&mut self, among: impl Fn(&Place) -> bool) -> bool {
        let waiting = self.taken.iter().filter(|(_, place)| among(place));
        let slowest = waiting.filter_map(|(number, place)| Some((place.since?, *number))).min();
        let place = slowest.filter(|(since, _)| since.elapsed() > SLOW).and_then(|(_, number)| self.leave(number));
        place.inspect(|place| place.evicted.cancel()).is_some()
    }
}

pub(super) struct Room {
    places: Mutex<Places>,
    max_connections: usize,
    max_buffered: usize,
    max_message: ByteSize,
}

/// Why a message cannot be taken in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum NoRoom {
    TooLarge(ByteSize),
    /// It may pass.
    Full,
}

impl fmt::Display for NoRoom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge(limit) => write!(f, "the message is over the limit of {limit} (doors.max_message_size)"),
            Self::Full => f.write_str("too much mail is in hand (doors.max_buffered)"),
        }
    }
}

impl NoRoom {
    pub(super) fn smtp_reply(self) -> String {
        format!("{} {self}", if self == Self::Full { "452 4.3.1" } else { "552 5.3.4" })
    }
}

impl Room {
    pub(super) fn new(config: &Config) -> Arc<Self> {
        let (max_connections, max_buffered) = (config.max_connections, config.max_buffered.0 as usize);
        Arc::new(Self { places: Mutex::default(), max_connections, max_buffered, max_message: config.max_message_size })
    }

    pub(super) fn seat(self: &Arc<Self>) -> Option<Seat> {
        let mut places = self.places.lock();
        if places.taken.len() >= self.max_connections && !places.evict(|_| true) {
            return None;
        }
        places.next += 1;
        let (number, evicted) = (places.next, CancellationToken::new());
        places.taken.insert(number, Place { since: Some(Instant::now()), bytes: 0, evicted: evicted.clone() });
        Some(Seat { room: self.clone(), number, evicted })
    }
}

/// One connection's share.
pub(super) struct Seat {
    room: Arc<Room>,
    number: u64,
    pub(super) evicted: CancellationToken,
}

impl Seat {
    /// Claims room for a message that has reached this size. After a failure it has none.
    pub(super) fn hold(&self, bytes: usize) -> Result<(), NoRoom> {
        let (mut places, Room { max_buffered, max_message, .. }) = (self.room.places.lock(), &*self.room);
        let mut place = places.leave(self.number).ok_or(NoRoom::Full)?;
        let mut result = if bytes as u64 > max_message.0 { Err(NoRoom::TooLarge(*max_message)) } else { Ok(()) };
        while result.is_ok() && places.bytes + bytes > *max_buffered {
            result = if places.evict(|other| other.bytes > 0) { Ok(()) } else { Err(NoRoom::Full) };
        }
        place.bytes = if result.is_ok() { bytes } else { 0 };
        places.bytes += place.bytes;
        places.taken.insert(self.number, place);
        result
    }

    /// The client has sent its message, and is not to be evicted while Siftline works on it.
    pub(super) fn work(&self) {
        self.room.places.lock().taken.entry(self.number).and_modify(|place| place.since = None);
    }

    /// The message is done with.
    pub(super) fn rest(&self) {
        let _ = self.hold(0);
        self.answer();
    }

    /// It is the client's turn again, though the message still takes its room.
    pub(super) fn answer(&self) {
        self.room.places.lock().taken.entry(self.number).and_modify(|place| place.since = Some(Instant::now()));
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.room.places.lock().leave(self.number);
    }
}
