//! Asks clamd about a message, with its `INSTREAM` command.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_records::Scan;

const CHUNK_BYTES: usize = 256 << 10;
const MAX_REPLY_BYTES: u64 = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnFailure {
    /// The message waits, or its sender is told to try again.
    Defer,
    /// The message goes on, marked as unscanned.
    Pass,
}

/// The `[clamd]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// A socket's path, or `HOST:PORT`. Empty for no scanner.
    pub address: String,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    pub on_failure: OnFailure,
}

impl Default for Config {
    fn default() -> Self {
        Self { address: String::new(), timeout: Duration::from_secs(20), on_failure: OnFailure::Defer }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot scan with clamd at {address}: {cause}")]
pub struct Unavailable {
    address: String,
    cause: io::Error,
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        let has_port = self.address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        if !(self.address.is_empty() || self.address.contains('/') || has_port) {
            return Err("clamd.address must be a socket's path, or HOST:PORT".into());
        }
        if self.timeout.is_zero() || self.timeout > Duration::from_secs(120) {
            return Err("clamd.timeout must be more than 0 and at most 2 minutes".into());
        }
        Ok(())
    }

    /// Only clamd's own `OK` is [`Scan::Clean`].
    pub fn scan(&self, message: &[u8]) -> Result<Scan, Unavailable> {
        if self.address.is_empty() {
            return Ok(Scan::Off);
        }
        let unavailable = |cause| Unavailable { address: self.address.clone(), cause };
        match self.ask(message).and_then(|reply| interpret(&reply)).map_err(unavailable) {
            Err(error) if self.on_failure == OnFailure::Pass => Ok(Scan::Unscanned(error.to_string())),
            result => result,
        }
    }

    fn ask(&self, message: &[u8]) -> io::Result<String> {
        let timeout = Some(self.timeout);
        if self.address.contains('/') {
            let stream = UnixStream::connect(self.address.trim_start_matches("unix:"))?;
            stream.set_read_timeout(timeout).and(stream.set_write_timeout(timeout))?;
            return send_instream(stream, message);
        }
        let mut connected = Err(io::Error::other("the name has no address"));
        for address in self.address.to_socket_addrs()? {
            connected = connected.or_else(|_| TcpStream::connect_timeout(&address, self.timeout));
        }
        let stream = connected?;
        stream.set_read_timeout(timeout).and(stream.set_write_timeout(timeout)).and(stream.set_nodelay(true))?;
        send_instream(stream, message)
    }
}

fn send_instream(mut stream: impl Read + Write, message: &[u8]) -> io::Result<String> {
    let mut send = || {
        stream.write_all(b"zINSTREAM\0")?;
        for chunk in message.chunks(CHUNK_BYTES).chain([&[][..]]) {
            stream.write_all(&(chunk.len() as u32).to_be_bytes())?;
            stream.write_all(chunk)?;
        }
        Ok(())
    };
    // clamd hangs up on a stream that is too long, but says so first.
    let sent: io::Result<()> = send();
    let mut reply = Vec::new();
    let received = BufReader::new(stream.take(MAX_REPLY_BYTES)).read_until(0, &mut reply);
    match (reply.pop(), sent.and(received)) {
        (Some(0), _) => Ok(String::from_utf8_lossy(&reply).replace(char::is_control, " ")),
        (_, Err(error)) if error.kind() == io::ErrorKind::WouldBlock => {
            Err(io::Error::other("it did not answer in time"))
        }
        (_, Err(error)) => Err(error),
        (_, Ok(_)) => Err(io::Error::other("it hung up without an answer")),
    }
}

/// A message that is too much for clamd will be so on every retry, so it is marked and not held.
fn interpret(reply: &str) -> io::Result<Scan> {
    let answer = reply.strip_prefix("stream: ").unwrap_or(reply).trim();
    match answer.strip_suffix(" FOUND") {
        Some(name) if name.starts_with("Heuristics.Limits.Exceeded") => Ok(Scan::Unscanned(format!("clamd: {name}"))),
        Some(name) => Ok(Scan::Infected(name.to_owned())),
        None if reply == "stream: OK" => Ok(Scan::Clean),
        None if answer.contains("size limit exceeded") => {
            Ok(Scan::Unscanned("the message is over clamd's StreamMaxLength".into()))
        }
        None => Err(io::Error::other(format!("it answered {answer:?}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_ok_is_clean_and_a_limit_is_no_virus() {
        assert_eq!(interpret("stream: OK").unwrap(), Scan::Clean);
        assert_eq!(interpret("stream: Some.Name FOUND").unwrap(), Scan::Infected("Some.Name".into()));
        for reply in ["stream: Heuristics.Limits.Exceeded.MaxFiles FOUND", "INSTREAM size limit exceeded. ERROR"] {
            assert!(matches!(interpret(reply), Ok(Scan::Unscanned(_))), "{reply}");
        }
        for reply in ["", "OK", "stream: Can't allocate memory ERROR", "UNKNOWN COMMAND"] {
            assert!(interpret(reply).is_err(), "{reply}");
        }
    }
}
