//! Acknowledges what a client has sent before waiting for more.
//!
//! Linux holds an acknowledgement back for 40 ms, in the hope of an answer to carry it. But a milter answers few of its
//! packets, and Postfix sends the next only once the last is acknowledged.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

pub(super) struct PromptAcks {
    stream: TcpStream,
    /// Whether something has been read since the last write.
    is_owed: bool,
}

impl PromptAcks {
    pub(super) fn new(stream: TcpStream) -> Self {
        Self { stream, is_owed: false }
    }
}

impl AsyncRead for PromptAcks {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        if std::mem::replace(&mut self.is_owed, read.is_ready()) && read.is_pending() {
            #[cfg(target_os = "linux")]
            let _ = self.stream.set_quickack(true);
        }
        read
    }
}

impl AsyncWrite for PromptAcks {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.is_owed = false;
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
