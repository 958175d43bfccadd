//! An SMTP client for the one server that filtered mail goes to, with a pool of connections.

use std::io;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::Instant;

use crate::syntax::{Path, stuff};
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

pub struct Outgoing<'a> {
    pub transaction: &'a Transaction,
    pub recipients: &'a [&'a Path],
    /// The header, and the rest.
    pub content: [&'a [u8]; 2],
    /// Whether it goes to the recipients that are accepted even if others are not.
    pub separately: bool,
}

pub struct NextHop {
    address: String,
    /// With when each was last used. The newest is last.
    idle: Mutex<Vec<(Connection, Instant)>>,
}

impl NextHop {
    pub fn new(address: &str) -> Self {
        Self { address: address.into(), idle: Mutex::default() }
    }

    /// Closes the connections that have rested for at least so long.
    pub fn close_idle(&self, rested: Duration) {
        for (connection, _) in self.idle.lock().extract_if(.., |(_, used)| used.elapsed() >= rested) {
            let _ = connection.stream.get_ref().try_write(b"QUIT\r\n");
        }
    }

    /// For each recipient: what the next hop said as it took the message, or why it has not.
    pub async fn send(&self, outgoing: &Outgoing<'_>, deadline: Instant) -> Vec<Result<String, String>> {
        let late = |_| Err(io::Error::other("it did not answer in time (doors.next_hop_timeout)"));
        let replies = tokio::time::timeout_at(deadline, self.attempt(outgoing)).await.unwrap_or_else(late);
        let replies = replies.unwrap_or_else(|cause| vec![Err(cause.to_string()); outgoing.recipients.len()]);
        let failed = |cause| format!("the next hop at {} has not taken it: {cause}", self.address);
        replies.into_iter().map(|reply| reply.map(|said| format!("delivered: {said}")).map_err(failed)).collect()
    }

    async fn attempt(&self, outgoing: &Outgoing<'_>) -> io::Result<Vec<Result<String, String>>> {
        let pooled = self.idle.lock().pop();
        let mut begun = None;
        // The server may have closed it. No content has gone yet, so trying again cannot deliver twice.
        if let Some((mut connection, _)) = pooled {
            begun = connection.begin(outgoing).await.ok().map(|replies| (connection, replies));
        }
        let (mut connection, replies) = match begun {
            Some(begun) => begun,
            None => {
                let mut connection = Connection::open(&self.address).await?;
                let replies = connection.begin(outgoing).await?;
                (connection, replies)
            }
        };
        let (recipients, data) = replies.split_at(outgoing.recipients.len());
        let refusal = recipients.iter().find(|reply| !reply.starts_with('2'));
        // The only way out of DATA with no message is to drop the connection.
        let last = match refusal.filter(|_| !outgoing.separately) {
            Some(refusal) => refusal.clone(),
            None if !data[0].starts_with("354") => {
                return Ok(recipients
                    .iter()
                    .map(|own| Err(if own.starts_with('2') { &data[0] } else { own }.clone()))
                    .collect());
            }
            None => {
                let last = connection.finish(outgoing.content).await?;
                self.idle.lock().push((connection, Instant::now()));
                last
            }
        };
        let outcome = |own: &String| if own.starts_with('2') { &last } else { own }.clone();
        Ok(recipients
            .iter()
            .map(outcome)
            .map(|reply| if reply.starts_with('2') { Ok(reply) } else { Err(reply) })
            .collect())
    }
}

struct Connection {
    stream: BufReader<TcpStream>,
    /// The lines of its answer to EHLO, in upper case.
    offers: Vec<String>,
}

impl Connection {
    async fn open(address: &str) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let mut connection = Self { stream: BufReader::new(stream), offers: Vec::new() };
        positive(connection.reply().await?)?;
        connection.stream.write_all(b"EHLO siftline\r\n").await?;
        let lines = connection.lines().await?;
        positive(lines.last().cloned().unwrap_or_default())?;
        connection.offers = lines.iter().skip(1).filter_map(|line| Some(line.get(4..)?.to_ascii_uppercase())).collect();
        Ok(connection)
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

    /// Returns the replies to each RCPT, and then to DATA.
    async fn begin(&mut self, outgoing: &Outgoing<'_>) -> io::Result<Vec<String>> {
        let mut commands = self.forwarding(outgoing.transaction);
        commands.push(self.command("MAIL FROM", outgoing.transaction.sender.as_ref().unwrap_or(&Path::default())));
        let first_recipient = commands.len();
        commands.extend(outgoing.recipients.iter().map(|path| self.command("RCPT TO", path)));
        commands.push(b"DATA\r\n".to_vec());
        let mut replies = Vec::new();
        for group in commands.chunks(if self.offer("PIPELINING").is_some() { PIPELINED } else { 1 }) {
            self.stream.write_all(&group.concat()).await?;
            for _ in group {
                let reply = self.reply().await?;
                replies.push(if replies.len() + 1 == first_recipient { positive(reply)? } else { reply });
            }
        }
        Ok(replies.split_off(first_recipient))
    }

    async fn finish(&mut self, content: [&[u8]; 2]) -> io::Result<String> {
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
