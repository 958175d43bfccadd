//! What goes between a worker and its reader, which are one binary.
//!
//! The worker sends a [`Setup`], and the reader says whether it is ready. Then each message is a [`Request`], its job and its
//! bytes, and is answered with the job's output. Each of those is a frame: its length (4 bytes, little-endian), and its bytes.
//! An empty frame before the answer says that the reader has begun to search pictures.

use std::io::{self, Read, Write};
use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use siftline_records::Binary;

use super::jobs::JobKind;

/// The largest message, with room to spare.
const MAX_FRAME_BYTES: usize = 512 << 20;

/// The checks to make, as TOML, if there are any. Then the site's subject tags.
pub(super) type Setup = (Option<String>, Vec<String>);
pub(super) type Readiness = Result<(), String>;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Limits {
    /// Of the processor.
    pub(super) time: Duration,
    pub(super) memory: u64,
    pub(super) seeks_qr_codes: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Request {
    pub(super) kind: JobKind,
    pub(super) limits: Limits,
}

#[derive(Serialize, Deserialize)]
struct Value<T>(T);

impl<T: Serialize + DeserializeOwned + 'static> Binary for Value<T> {
    const KIND: &'static str = "a reader's";
}

pub(super) fn send_bytes(output: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    output.write_all(&(bytes.len() as u32).to_le_bytes())?;
    output.write_all(bytes)
}

pub(super) fn send<T: Serialize + DeserializeOwned + 'static>(output: &mut impl Write, value: T) -> io::Result<()> {
    send_bytes(output, &Value(value).encode())
}

pub(super) fn receive_bytes(input: &mut impl Read) -> io::Result<Bytes> {
    let mut length = [0; 4];
    input.read_exact(&mut length)?;
    let length = Some(u32::from_le_bytes(length) as usize).filter(|length| *length <= MAX_FRAME_BYTES);
    let length = length.ok_or(io::ErrorKind::InvalidData)?;
    // Unlike `read_exact`, this needs no buffer of zeros.
    let mut bytes = Vec::with_capacity(length);
    match input.take(length as u64).read_to_end(&mut bytes)? == length {
        true => Ok(bytes.into()),
        false => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

pub(super) fn receive<T: Serialize + DeserializeOwned + 'static>(input: &mut impl Read) -> io::Result<T> {
    decode(&receive_bytes(input)?)
}

pub(super) fn decode<T: Serialize + DeserializeOwned + 'static>(frame: &[u8]) -> io::Result<T> {
    Value::decode(frame).map(|Value(value)| value).map_err(io::Error::other)
}
