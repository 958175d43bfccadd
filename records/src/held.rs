//! The `held` topic: messages that are kept in place of being delivered.

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Binary, Envelope, MessageId, Record};

const PIECE_BYTES: usize = 800_000;

/// Its key is the message's id. The message is in pieces, keyed by the id, a space and a number of four digits.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Held {
    pub time: Timestamp,
    pub envelope: Envelope,
    pub cause: String,
    pub bytes: u64,
}

impl Binary for Held {
    const KIND: &'static str = "a held message's";
}

impl Held {
    /// This record is last, so that a message which is listed is whole.
    pub fn into_records(self, id: &MessageId, raw: &Bytes) -> Vec<Record> {
        let piece = |(number, piece)| Record::new(format!("{id} {number:04}"), raw.slice_ref(piece));
        raw.chunks(PIECE_BYTES).enumerate().map(piece).chain([Record::new(id.as_str(), self.encode())]).collect()
    }
}
