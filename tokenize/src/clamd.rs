//! Asks clamd about a message, with its `INSTREAM` command.

mod signatures;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_records::{Effect, Endpoint, Finding, Mail, Scan};

use self::signatures::Signatures;
use crate::attachments::signature;
use crate::mime::parts::Message;

const CHUNK_BYTES: usize = 256 << 10;
const MAX_REPLY_BYTES: u64 = 1024;
const MBOX_LINE: &[u8] = b"From siftline Thu Jan  1 00:00:00 1970\n";
/// The most parts of one message that are scanned one by one.
const MAX_PARTS: usize = 100;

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
    pub signatures: Signatures,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            address: String::new(),
            timeout: Duration::from_secs(20),
            on_failure: OnFailure::Defer,
            signatures: Signatures::default(),
        }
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
        if !(self.address.is_empty()
            || self.address.contains('/')
            || has_port
            || self.address.parse::<Endpoint>().is_ok())
        {
            return Err("clamd.address must be a socket's path, or HOST:PORT".into());
        }
        if self.timeout.is_zero() || self.timeout > Duration::from_secs(120) {
            return Err("clamd.timeout must be more than 0 and at most 2 minutes".into());
        }
        self.signatures.validate()
    }

    /// Only clamd's own `OK` is [`Scan::Clean`]. A signature that is a sign of spam adds a finding to the mail.
    pub fn scan(&self, mail: &mut Mail) -> Result<Scan, Unavailable> {
        if self.address.is_empty() {
            return Ok(Scan::Off);
        }
        match self.scan_mail(mail).map_err(|cause| self.unavailable(cause)) {
            Err(error) if self.on_failure == OnFailure::Pass => Ok(Scan::Unscanned(error.to_string())),
            result => result,
        }
    }

    /// What clamd says of these bytes, whatever the other settings are.
    pub fn scan_file(&self, bytes: &[u8]) -> Result<Scan, Unavailable> {
        self.ask(&[bytes]).map_err(|cause| self.unavailable(cause))
    }

    fn unavailable(&self, cause: io::Error) -> Unavailable {
        Unavailable { address: self.address.clone(), cause }
    }

    fn scan_mail(&self, mail: &mut Mail) -> io::Result<Scan> {
        let scan = self.ask(&as_mbox(&mail.raw))?;
        let Scan::Infected(name) = &scan else { return Ok(scan) };
        let Some(points) = self.signatures.points(name) else { return Ok(scan) };
        let rest = self.scan_parts(&mail.raw, name)?;
        mail.screening.findings.push(Finding::new("clamd", name, Effect::Points(points)));
        Ok(rest)
    }

    /// clamd stops at its first match, so a sign of spam in one part may have hidden a virus in another.
    fn scan_parts(&self, raw: &[u8], first_match: &str) -> io::Result<Scan> {
        let parts = Message::parse(raw).parts;
        if parts.len() > MAX_PARTS {
            return Ok(Scan::Infected(first_match.to_owned()));
        }
        let mut outcome = Scan::Clean;
        for part in parts {
            let (bytes, _) = part.transfer.decode(&part.body);
            // Within an archive, a document or a program it may still hide one. clamd gives a heuristic or a PUA only
            // when it finds nothing else.
            let is_inert = signature::content(&bytes)
                .map_or_else(|| signature::is_text(&bytes), |kind| ["png", "jpeg", "gif"].contains(&kind));
            let may_hide = |name: &str| !is_inert && !name.starts_with("Heuristics.") && !name.starts_with("PUA.");
            match self.ask(&[&bytes])? {
                Scan::Infected(name) if self.signatures.points(&name).is_none() || may_hide(&name) => {
                    return Ok(Scan::Infected(name));
                }
                unscanned @ Scan::Unscanned(_) => outcome = unscanned,
                _ => {}
            }
        }
        Ok(outcome)
    }

    fn ask(&self, pieces: &[&[u8]]) -> io::Result<Scan> {
        let timeout = Some(self.timeout);
        let address = Endpoint::normalize(&self.address);
        if address.contains('/') {
            let stream = UnixStream::connect(address.trim_start_matches("unix:"))?;
            stream.set_read_timeout(timeout).and(stream.set_write_timeout(timeout))?;
            return interpret(&send_instream(stream, pieces)?);
        }
        let mut connected = Err(io::Error::other("the name has no address"));
        for address in address.to_socket_addrs()? {
            connected = connected.or_else(|_| TcpStream::connect_timeout(&address, self.timeout));
        }
        let stream = connected?;
        stream.set_read_timeout(timeout).and(stream.set_write_timeout(timeout)).and(stream.set_nodelay(true))?;
        interpret(&send_instream(stream, pieces)?)
    }
}

/// The message as an mbox of one, since clamd knows mail by only a few spellings of its first line.
fn as_mbox(raw: &[u8]) -> Vec<&[u8]> {
    let first_word =
        raw.split(|byte| !byte.is_ascii_alphanumeric() && !b"-_.".contains(byte)).next().unwrap_or_default();
    // What has no header at all is a file, which clamd is to see as it is.
    if !raw.starts_with(b"From ") && !raw[first_word.len()..].trim_ascii_start().starts_with(b":") {
        return vec![raw];
    }
    let mut pieces = if raw.starts_with(b"From ") { Vec::new() } else { vec![MBOX_LINE] };
    let mut done = 0;
    // Such a line would end the message there, and its later parts would not be decoded.
    for at in memchr::memmem::find_iter(raw, b"\nFrom ") {
        if raw[..at].ends_with(b"\n") || raw[..at].ends_with(b"\n\r") {
            pieces.extend([&raw[done..=at], b">"]);
            done = at + 1;
        }
    }
    pieces.push(&raw[done..]);
    pieces
}

fn send_instream(mut stream: impl Read + Write, pieces: &[&[u8]]) -> io::Result<String> {
    let mut send = || {
        stream.write_all(b"zINSTREAM\0")?;
        for chunk in pieces.iter().flat_map(|piece| piece.chunks(CHUNK_BYTES)).chain([&[][..]]) {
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
