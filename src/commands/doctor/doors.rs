//! Speaks to each door in its own protocol.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use siftline_records::Endpoint;

const TIMEOUT: Duration = Duration::from_secs(5);

/// What to send to a door, and what is in Siftline's answer.
fn exchange_for(door: &str) -> (&'static [u8], &'static [u8]) {
    match door {
        "lmtp" | "smtp" | "outgoing" => (b"", b"220 siftline "),
        // Version 6, with every action and no step left out. The answer names the three actions that Siftline takes.
        "milter" => (b"\0\0\0\x0dO\0\0\0\x06\0\0\x01\xff\0\0\0\0", b"O\0\0\0\x06\0\0\0\x19"),
        "spamd" | "reports" => (b"PING SPAMC/1.5\r\n\r\n", b"SPAMD/1.5 0 PONG"),
        "http" => (b"GET /v1/openapi.json HTTP/1.0\r\n\r\n", b" 200 OK"),
        _ => (b"request=smtpd_access_policy\nprotocol_state=CONNECT\n\n", b"action=DUNNO"),
    }
}

fn first_answer(mut stream: impl Read + Write, request: &[u8]) -> io::Result<Vec<u8>> {
    stream.write_all(request)?;
    let mut answer = vec![0; 512];
    let length = stream.read(&mut answer)?;
    answer.truncate(length);
    Ok(answer)
}

fn ask(endpoint: &Endpoint, request: &[u8]) -> io::Result<Vec<u8>> {
    if let Endpoint::Unix(path) = endpoint {
        let stream = UnixStream::connect(path)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        return first_answer(stream, request);
    }
    let address = endpoint.to_string().to_socket_addrs()?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
    let stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    first_answer(stream, request)
}

pub(super) fn greet(door: &str, address: &str) -> Result<String, String> {
    let endpoint = address.parse::<Endpoint>().map_err(|cause| cause.to_string())?;
    if matches!(endpoint, Endpoint::Tcp(_, 0)) {
        return Ok("it was not tried, since the system chooses its port".into());
    }
    let (request, expected) = exchange_for(door);
    let has = |answer: &[u8], part: &[u8]| answer.windows(part.len()).any(|window| window == part);
    match ask(&endpoint, request) {
        Ok(answer) if has(&answer, expected) => Ok(format!("it answers at {endpoint}")),
        Ok(answer) if has(&answer, b"doors.networks") => Err(format!(
            "{endpoint} turns this host away. If the mail server is here, add its address to doors.networks"
        )),
        Ok(answer) if has(&answer, b"tls.plain_networks") => Ok(format!("it answers at {endpoint}, and asks for TLS")),
        Ok(answer) if answer.is_empty() => Err(format!(
            "{endpoint} closes the connection at once. If the mail server is here, this host must be in doors.networks, and \
             with TLS in tls.plain_networks"
        )),
        Ok(_) => {
            Err(format!("what answers at {endpoint} is not this door. Stop the other program, or change doors.{door}"))
        }
        Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => {
            Err(format!("this user may not open {endpoint}. Check doors.socket_mode and doors.socket_group"))
        }
        Err(cause) => Err(format!("nothing answers at {endpoint} ({cause}). Start Siftline, or read its log")),
    }
}
