//! One SMTP connection to the next hop.

use std::io;
use std::pin::Pin;
use std::task::{Context, Waker};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::syntax::{Path, stuff};
use crate::tls::{Connector, Stream};
use crate::{Transaction, plain};

const MAX_REPLY_BYTES: u64 = 64 << 10;
/// The most recipients whose commands are sent before their replies are read, so that neither side's buffers can fill.
const PIPELINED: usize = 100;

/// The parameters that are passed on, each with the extension that it needs.
const PARAMETERS: [(&[u8], &str); 6] = [
    (b"BODY", "8BITMIME"),
    (b"SMTPUTF8", "SMTPUTF8"),
    (b"RET", "DSN"),
    (b"ENVID", "DSN"),
    (b"NOTIFY", "DSN"),
    (b"ORCPT", "DSN"),
];

pub(super) struct Connection {
    stream: BufReader<Stream>,
    pub(super) greeting: String,
    /// The lines of its answer to EHLO, in upper case.
    pub(super) offers: Vec<String>,
}

impl Connection {
    /// With `tls`, nothing is sent without it.
    pub(super) async fn open(address: &str, tls: Option<&Connector>) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let stream = BufReader::new(Box::new(stream) as Stream);
        let mut connection = Self { stream, greeting: String::new(), offers: Vec::new() };
        connection.greeting = positive(connection.reply().await?)?;
        connection.say_hello().await?;
        if let Some(tls) = tls {
            connection.offer("STARTTLS").ok_or_else(|| io::Error::other("it does not offer STARTTLS"))?;
            positive(connection.ask(b"STARTTLS\r\n").await?)?;
            // Whatever else has come in the clear goes with the buffer.
            connection.stream = BufReader::new(tls.connect(address, connection.stream.into_inner()).await?);
            connection.say_hello().await?;
        }
        Ok(connection)
    }

    async fn say_hello(&mut self) -> io::Result<()> {
        self.stream.write_all(b"EHLO siftline\r\n").await?;
        let lines = self.lines().await?;
        positive(lines.last().cloned().unwrap_or_default())?;
        self.offers = lines.iter().skip(1).filter_map(|line| Some(line.get(4..)?.to_ascii_uppercase())).collect();
        Ok(())
    }

    async fn lines(&mut self) -> io::Result<Vec<String>> {
        let mut input = (&mut self.stream).take(MAX_REPLY_BYTES);
        let mut lines = Vec::new();
        loop {
            let mut line = Vec::new();
            input.read_until(b'\n', &mut line).await?;
            if !line.ends_with(b"\n") {
                return Err(io::Error::other("it closed the connection"));
            }
            lines.push(plain(String::from_utf8_lossy(&line).trim_end(), 200));
            if line.get(3) != Some(&b'-') {
                return Ok(lines);
            }
        }
    }

    async fn reply(&mut self) -> io::Result<String> {
        Ok(self.lines().await?.pop().unwrap_or_default())
    }

    fn offer(&self, keyword: &str) -> Option<&str> {
        self.offers.iter().map(String::as_str).find(|line| line.split(' ').next() == Some(keyword))
    }

    fn command(&self, verb: &str, path: &Path) -> Vec<u8> {
        let mut line = [verb.as_bytes(), b":<", &path.address, b">"].concat();
        for (name, whole) in path.named() {
            if PARAMETERS.iter().any(|(known, extension)| *known == name && self.offer(extension).is_some()) {
                line.extend([b" ", whole].concat());
            }
        }
        [&line[..], b"\r\n"].concat()
    }

    /// As few XFORWARD commands as fit SMTP's limit on a line.
    fn forwarding(&self, transaction: &Transaction) -> Vec<Vec<u8>> {
        let offer = self.offer("XFORWARD").unwrap_or_default();
        let mut lines = Vec::<Vec<u8>>::new();
        for (name, value) in transaction.forwarded.iter().filter(|(name, _)| offer.split(' ').any(|own| own == **name))
        {
            let attribute = [b" ", name.as_bytes(), b"=", value].concat();
            match lines.last_mut().filter(|line| line.len() + attribute.len() <= 510) {
                Some(line) => line.extend(attribute),
                None => lines.push([b"XFORWARD", &attribute[..]].concat()),
            }
        }
        lines.into_iter().map(|line| [&line[..], b"\r\n"].concat()).collect()
    }

    pub(super) async fn ask(&mut self, command: &[u8]) -> io::Result<String> {
        self.stream.write_all(command).await?;
        self.reply().await
    }

    pub(super) async fn add_recipient(&mut self, path: &Path) -> io::Result<String> {
        self.ask(&self.command("RCPT TO", path)).await
    }

    /// Returns the replies to MAIL, and then to each RCPT.
    pub(super) async fn begin(&mut self, transaction: &Transaction, recipients: &[&Path]) -> io::Result<Vec<String>> {
        let mut commands = self.forwarding(transaction);
        let attributes = commands.len();
        commands.push(self.command("MAIL FROM", transaction.sender.as_ref().unwrap_or(&Path::default())));
        commands.extend(recipients.iter().map(|path| self.command("RCPT TO", path)));
        let mut replies = Vec::new();
        for group in commands.chunks(if self.offer("PIPELINING").is_some() { PIPELINED } else { 1 }) {
            self.stream.write_all(&group.concat()).await?;
            for _ in group {
                let reply = self.reply().await?;
                // A server that is closing the connection says so, and a new connection may fare better.
                if reply.starts_with("421") {
                    return Err(io::Error::other(reply));
                }
                replies.push(reply);
            }
        }
        Ok(replies.split_off(attributes))
    }

    /// It does not wait.
    pub(super) fn quit(mut self) {
        let _ = Pin::new(&mut self.stream).poll_write(&mut Context::from_waker(Waker::noop()), b"QUIT\r\n");
    }

    pub(super) async fn send_content(&mut self, content: [&[u8]; 2]) -> io::Result<String> {
        let mut wire = Vec::with_capacity(content[0].len() + content[1].len() + 64);
        content.into_iter().for_each(|part| stuff(part, &mut wire));
        wire.extend_from_slice(if wire.ends_with(b"\r\n") { b".\r\n" } else { b"\r\n.\r\n" });
        self.stream.write_all(&wire).await?;
        self.reply().await
    }
}

fn positive(reply: String) -> io::Result<String> {
    if reply.starts_with('2') { Ok(reply) } else { Err(io::Error::other(reply)) }
}
