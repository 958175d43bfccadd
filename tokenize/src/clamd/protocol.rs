//! One command to one clamd.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::ToSocketAddrs;
use std::time::Duration;

use siftline_records::{Endpoint, Scan};
use socket2::{Domain, SockAddr, Socket, Type};

const CHUNK_BYTES: usize = 256 << 10;
const MAX_REPLY_BYTES: u64 = 64 << 10;

fn connect(address: &str, timeout: Duration) -> io::Result<Socket> {
    let open = |address: &SockAddr| {
        let socket = Socket::new(address.domain(), Type::STREAM, None)?;
        // The second also limits the wait to connect, which lasts while a hung clamd's backlog is full.
        socket.set_read_timeout(Some(timeout)).and(socket.set_write_timeout(Some(timeout)))?;
        if address.domain() != Domain::UNIX {
            socket.set_tcp_nodelay(true)?;
        }
        socket.connect(address).map(|()| socket)
    };
    let address = Endpoint::normalize(address);
    if address.contains('/') {
        return open(&SockAddr::unix(address.trim_start_matches("unix:"))?);
    }
    let no_address = Err(io::Error::other("the name has no address"));
    address.to_socket_addrs()?.fold(no_address, |connected, address| connected.or_else(|_| open(&address.into())))
}

/// An error is its cause.
fn ask(address: &str, timeout: Duration, send: impl FnOnce(&mut Socket) -> io::Result<()>) -> Result<String, String> {
    let exchange = || {
        let mut socket = connect(address, timeout)?;
        match send(&mut socket) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Err(error),
            // clamd hangs up on a stream that is too long, but says so first.
            sent => {
                let mut reply = Vec::new();
                let received = BufReader::new(socket.take(MAX_REPLY_BYTES)).read_until(0, &mut reply);
                if reply.pop() == Some(0) {
                    return Ok(String::from_utf8_lossy(&reply).replace(char::is_control, " "));
                }
                sent.and(received).and(Err(io::Error::other("it hung up without an answer")))
            }
        }
    };
    exchange().map_err(|error| match (error.kind(), error.raw_os_error()) {
        (io::ErrorKind::WouldBlock, _) | (_, Some(nix::libc::EINPROGRESS)) => "it did not answer in time".into(),
        _ => error.to_string(),
    })
}

/// clamd answers this even while all its threads are scanning, so no mail can make it fail.
pub(super) fn ping(address: &str, timeout: Duration) -> Result<(), String> {
    ask(address, timeout, |socket| socket.write_all(b"zPING\0")).map(drop)
}

/// Its `MaxThreads`.
pub(super) fn threads(address: &str, timeout: Duration) -> Option<usize> {
    threads_in(&ask(address, timeout, |socket| socket.write_all(b"zSTATS\0")).ok()?)
}

fn threads_in(statistics: &str) -> Option<usize> {
    statistics.split_once("THREADS:")?.1.split_whitespace().skip_while(|word| *word != "max").nth(1)?.parse().ok()
}

pub(super) fn scan(address: &str, timeout: Duration, pieces: &[&[u8]]) -> Result<Scan, String> {
    let send = |socket: &mut Socket| {
        socket.write_all(b"zINSTREAM\0")?;
        for chunk in pieces.iter().flat_map(|piece| piece.chunks(CHUNK_BYTES)).chain([&[][..]]) {
            socket.write_all(&(chunk.len() as u32).to_be_bytes())?;
            socket.write_all(chunk)?;
        }
        Ok(())
    };
    interpret(&ask(address, timeout, send)?)
}

/// A message that is too much for clamd will be so on every retry, so that is no failure.
fn interpret(reply: &str) -> Result<Scan, String> {
    let answer = reply.strip_prefix("stream: ").unwrap_or(reply).trim();
    match answer.strip_suffix(" FOUND") {
        Some(name) if name.starts_with("Heuristics.Limits.Exceeded") => Ok(Scan::Unscanned(format!("clamd: {name}"))),
        Some(name) => Ok(Scan::Infected(name.to_owned())),
        None if reply == "stream: OK" => Ok(Scan::Clean),
        None if answer.contains("size limit exceeded") => {
            Ok(Scan::Unscanned("the message is over clamd's StreamMaxLength".into()))
        }
        None => Err(format!("it answered {answer:.200?}")),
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

    #[test]
    fn the_threads_are_read_from_the_statistics() {
        assert_eq!(
            threads_in("POOLS: 1 STATE: VALID PRIMARY THREADS: live 1  idle 0 max 12 idle-timeout 30"),
            Some(12)
        );
        assert_eq!(threads_in("UNKNOWN COMMAND"), None);
    }
}
