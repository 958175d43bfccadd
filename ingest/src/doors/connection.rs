//! A client's connection, on which nothing can block for long or grow without limit.

use std::io::Read;
use std::time::Duration;

use bytes::Bytes;
use siftline_smtp::tls::{Acceptor, Stream};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio_util::sync::CancellationToken;

use siftline_connections::{Allowance, OverBudget};

use crate::peer::Peer;
use crate::slow_lane;

const MAX_LINE_BYTES: usize = 4096;
const BUFFER_BYTES: usize = 32 << 10;

pub(super) enum Ended {
    /// The client has closed the connection, or it has failed.
    Gone,
    /// Siftline closes it, for this cause.
    Cut(&'static str),
}

pub(super) struct Connection {
    stream: BufReader<Stream>,
    pub(super) peer: Peer,
    pub(super) allowance: Allowance,
    /// It is sent when the client has nothing more to be read, which is what pipelining needs.
    pub(super) output: Vec<u8>,
    /// Whether a message has begun, and so is let finish when the doors close.
    pub(super) in_message: bool,
    pub(super) has_tls: bool,
    closing: CancellationToken,
    idle_timeout: Duration,
    /// Nothing is read after this. What has been read is still answered.
    pub(super) deadline: Option<tokio::time::Instant>,
}

impl Connection {
    pub(super) fn new(
        stream: Stream,
        peer: Peer,
        allowance: Allowance,
        closing: CancellationToken,
        idle_timeout: Duration,
    ) -> Self {
        let stream = BufReader::with_capacity(BUFFER_BYTES, stream);
        Self {
            stream,
            peer,
            allowance,
            output: Vec::new(),
            in_message: false,
            has_tls: false,
            closing,
            idle_timeout,
            deadline: None,
        }
    }

    pub(super) fn into_parts(self) -> (BufReader<Stream>, Allowance) {
        (self.stream, self.allowance)
    }

    /// What has arrived and is not yet consumed is taken as the start of the handshake.
    pub(super) async fn start_tls(&mut self, acceptor: &Acceptor) -> Result<(), Ended> {
        self.flush().await?;
        let plain = std::mem::replace(&mut self.stream, BufReader::new(Box::new(tokio::io::empty())));
        let accept = async {
            let stream = acceptor.accept(Box::new(plain)).await;
            stream.inspect_err(|cause| tracing::warn!("a client's TLS has failed: {cause}"))
        };
        let stream = Self::in_time(&self.allowance, self.idle_timeout, accept).await?;
        self.stream = BufReader::with_capacity(BUFFER_BYTES, stream);
        self.has_tls = true;
        if acceptor.needs_certificate() {
            self.peer = Peer::Proven;
        }
        Ok(())
    }

    async fn in_time<T>(
        allowance: &Allowance,
        limit: Duration,
        work: impl Future<Output = std::io::Result<T>>,
    ) -> Result<T, Ended> {
        let done = allowance.evicted.run_until_cancelled(tokio::time::timeout(limit, work)).await;
        let done = done.ok_or(Ended::Cut("this client is too slow while others wait"))?;
        done.map_err(|_| Ended::Cut("this client has been idle for too long (doors.idle_timeout)"))?
            .map_err(|_| Ended::Gone)
    }

    pub(super) async fn flush(&mut self) -> Result<(), Ended> {
        let output = std::mem::take(&mut self.output);
        if !output.is_empty() {
            slow_lane::leave();
        }
        Self::in_time(&self.allowance, self.idle_timeout, self.stream.write_all(&output)).await
    }

    /// What has arrived. It is empty once the client has no more to send.
    pub(super) async fn available(&mut self) -> Result<&[u8], Ended> {
        let is_late = self.deadline.is_some_and(|deadline| deadline <= tokio::time::Instant::now());
        if self.stream.buffer().is_empty() || self.output.len() > BUFFER_BYTES || is_late {
            self.flush().await?;
        }
        // Most of a milter's packets come together, and need no timer or wait.
        if !self.stream.buffer().is_empty() && self.in_message && !is_late {
            return Ok(self.stream.buffer());
        }
        let read = Self::in_time(&self.allowance, self.idle_timeout, self.stream.fill_buf());
        let late = Err(Ended::Cut("this connection has lasted too long (doors.max_connection_time)"));
        let read = async {
            match self.deadline {
                _ if is_late => late,
                Some(deadline) => tokio::time::timeout_at(deadline, read).await.unwrap_or(late),
                None => read.await,
            }
        };
        match self.in_message {
            true => read.await,
            false => self.closing.run_until_cancelled(read).await.unwrap_or(Err(Ended::Cut("Siftline is stopping"))),
        }
    }

    /// The same, where the client must have more to send.
    pub(super) async fn more(&mut self) -> Result<&[u8], Ended> {
        Some(self.available().await?).filter(|bytes| !bytes.is_empty()).ok_or(Ended::Gone)
    }

    pub(super) fn is_drained(&self) -> bool {
        self.stream.buffer().is_empty()
    }

    pub(super) fn consume(&mut self, count: usize) {
        self.stream.consume(count);
    }

    /// None for a line that is over the limit, which is skipped.
    pub(super) async fn line(&mut self) -> Result<Option<Vec<u8>>, Ended> {
        let mut line = Vec::new();
        loop {
            let bytes = self.more().await?;
            let end = memchr::memchr(b'\n', bytes);
            let used = end.map_or(bytes.len(), |end| end + 1);
            line.extend_from_slice(&bytes[..used.min(MAX_LINE_BYTES + 1 - line.len())]);
            self.consume(used);
            if end.is_some() {
                return Ok(Some(line).filter(|line| line.len() <= MAX_LINE_BYTES));
            }
        }
    }

    pub(super) async fn exactly(&mut self, length: usize) -> Result<Vec<u8>, Ended> {
        let mut read = Vec::new();
        while read.len() < length {
            let bytes = self.more().await?;
            let used = bytes.len().min(length - read.len());
            read.extend_from_slice(&bytes[..used]);
            self.consume(used);
        }
        Ok(read)
    }
}

/// A message on its way in. Once there is no room for it, the rest is dropped as it comes.
#[derive(Default)]
pub(super) struct MessageBuffer {
    pub(super) bytes: Vec<u8>,
    pub(super) fault: Option<OverBudget>,
}

impl MessageBuffer {
    /// Is called each time that `bytes` has grown.
    pub(super) fn settle(&mut self, allowance: &Allowance) {
        slow_lane::expect(self.bytes.len());
        self.fault = self.fault.or_else(|| allowance.reserve(self.bytes.len()).err());
        if self.fault.is_some() {
            self.bytes = Vec::new();
        }
    }

    pub(super) fn add(&mut self, bytes: &[u8], allowance: &Allowance) {
        self.bytes.extend_from_slice(bytes);
        self.settle(allowance);
    }

    pub(super) fn finish(self, allowance: &Allowance) -> Result<Bytes, OverBudget> {
        allowance.begin_work();
        self.fault.map_or(Ok(self.bytes.into()), Err)
    }
}

/// Reads what a decompressor gives, for as long as there is room.
pub(super) fn inflate(mut input: impl Read, allowance: &Allowance) -> std::io::Result<Result<Bytes, OverBudget>> {
    let mut content = MessageBuffer::default();
    while content.fault.is_none() && input.by_ref().take(1 << 16).read_to_end(&mut content.bytes)? > 0 {
        content.settle(allowance);
    }
    Ok(content.finish(allowance))
}
