//! The spamd door, for `spamc`, Exim and whatever else speaks to SpamAssassin.

use std::io::Read;

use bytes::Bytes;
use siftline_records::{Address, Envelope, Receipt};

use super::Hall;
use super::room::{NoRoom, Seat};
use super::wire::{Content, Ended, Wire};
use crate::actions::{Action, REQUIRED_POINTS, plain};
use crate::desk::Untaught;
use crate::syntax::header::Header;
use crate::syntax::spamd::Request;

const MAX_HEADERS: usize = 32;
const OK: &str = "SPAMD/1.1 0 EX_OK\r\n";

pub(super) fn failure(cause: &str) -> String {
    format!("SPAMD/1.0 75 EX_TEMPFAIL: {}\r\n\r\n", plain(cause, 300))
}

fn mistake(cause: &str) -> String {
    format!("SPAMD/1.0 76 EX_PROTOCOL: {}\r\n\r\n", plain(cause, 300))
}

pub(super) async fn serve(hall: &Hall, wire: &mut Wire) -> Result<(), Ended> {
    let mut head = Vec::new();
    for _ in 0..=MAX_HEADERS {
        let line = wire.line().await?.ok_or(Ended::Cut("a line is over the limit of 4096 bytes"))?;
        wire.in_message = true;
        head.extend_from_slice(&line);
        if line.trim_ascii().is_empty() || head.starts_with(b"PING ") && wire.is_drained() {
            break;
        }
    }
    wire.output = match Request::parse(&head) {
        None => mistake("expected a line such as CHECK SPAMC/1.5, and headers").into(),
        Some(request) if request.verb == "PING" => b"SPAMD/1.5 0 PONG\r\n".into(),
        Some(request) if request.verb == "SKIP" => Vec::new(),
        Some(request) => match message(wire, &request).await? {
            Ok(raw) => answer(hall, &request, raw).await.unwrap_or_else(String::into_bytes),
            Err(fault) => fault.into(),
        },
    };
    wire.seat.answer();
    wire.flush().await
}

/// The inner error is the answer to give.
async fn message(wire: &mut Wire, request: &Request) -> Result<Result<Bytes, String>, Ended> {
    let Ok(mut left) = request.get("content-length").map(str::parse::<usize>).transpose() else {
        return Ok(Err(mistake("Content-length is not a number")));
    };
    let mut content = Content::default();
    while left != Some(0) {
        let bytes = wire.available().await?;
        let used = bytes.len().min(left.unwrap_or(usize::MAX));
        match (used, left) {
            (0, Some(_)) => return Ok(Err(mistake("the message is shorter than its Content-length"))),
            (0, None) => break,
            _ => content.bytes.extend_from_slice(&bytes[..used]),
        }
        wire.consume(used);
        content.settle(&wire.seat);
        left = left.map(|left| left - used);
    }
    let raw = content.finish(&wire.seat).map_err(|fault| failure(&fault.to_string()));
    Ok(match request.get("compress") {
        None => raw,
        Some(_) => raw.and_then(|raw| {
            let inflated = inflate(flate2::read::ZlibDecoder::new(&raw[..]), &wire.seat)
                .map_err(|cause| mistake(&cause.to_string()))?;
            inflated.map_err(|fault| failure(&fault.to_string()))
        }),
    })
}

/// Reads what a decompressor gives, for as long as there is room.
pub(super) fn inflate(mut input: impl Read, seat: &Seat) -> std::io::Result<Result<Bytes, NoRoom>> {
    let mut content = Content::default();
    while content.fault.is_none() && input.by_ref().take(1 << 16).read_to_end(&mut content.bytes)? > 0 {
        content.settle(seat);
    }
    Ok(content.finish(seat))
}

/// Exim puts the envelope before the message, as an mbox line and two fields.
fn take_envelope(raw: &mut Bytes) -> Envelope {
    let (header, mut envelope) = (Header::of(raw), Envelope::default());
    let mut start = header.span.start;
    for ((name, value, whole), expected) in header.fields().zip([&b"X-Envelope-From"[..], b"X-Envelope-To"]) {
        if header.span.start == 0 || name != expected {
            break;
        }
        let value = String::from_utf8_lossy(value);
        match name.ends_with(b"From") {
            true => (envelope.mail_from, envelope.bounce) = (value.parse().ok(), Envelope::is_null(&value)),
            false => {
                envelope.recipients =
                    value.split(',').filter_map(|one| one.parse().ok()).take(Envelope::MAX_RECIPIENTS).collect()
            }
        }
        start += whole.len();
    }
    *raw = raw.slice(start..);
    envelope
}

/// An error is the answer to give.
async fn answer(hall: &Hall, request: &Request, mut raw: Bytes) -> Result<Vec<u8>, String> {
    let verb = &*request.verb;
    if verb == "TELL" {
        return tell(hall, request, raw).await.map(String::into_bytes);
    }
    if !["CHECK", "SYMBOLS", "REPORT", "REPORT_IFSPAM", "PROCESS", "HEADERS"].contains(&verb) {
        return Err(mistake("unknown command"));
    }
    let is_exim = (verb, request.minor_version) == ("REPORT", 2);
    let mut envelope = if is_exim { take_envelope(&mut raw) } else { Envelope::default() };
    if envelope.recipients.is_empty() {
        envelope.recipients.extend(request.get("user").and_then(|user| Address::qualified(user).ok()));
    }
    let mut arrival = hall.desk.receive(envelope, raw, None);
    let judgement = hall.desk.judge(&mut arrival).await.map_err(|cause| failure(&cause))?;
    let fate = hall.desk.common_fate(&arrival, &judgement);
    let flagged = fate.action != Action::Pass;
    // Clients compare the two numbers themselves.
    let points = if flagged { fate.points.max(REQUIRED_POINTS) } else { fate.points.min(REQUIRED_POINTS - 0.1) };
    let body = match verb {
        "CHECK" => None,
        "SYMBOLS" => Some(fate.symbols.iter().map(|(name, _)| &**name).collect::<Vec<_>>().join(",").into_bytes()),
        "REPORT_IFSPAM" if !flagged => Some(Vec::new()),
        "REPORT" | "REPORT_IFSPAM" => {
            let lines: String = fate.symbols.iter().map(|(name, value)| format!("{name} {value}\n")).collect();
            Some(format!("Siftline: {}, id {}\n{lines}", fate.verdict, judgement.id).into_bytes())
        }
        // The client would put the dangerous body back under any header.
        "HEADERS" if fate.is_dangerous => {
            return Err(failure("the message has a virus or a blocked type of file in it: use PROCESS"));
        }
        _ => {
            let mut message = hall.desk.filtered(&arrival, &judgement, &fate).await.map_err(|cause| failure(&cause))?;
            let header = Header::of(&message);
            let end = header.span.end + header.line_end().len();
            message.truncate(if verb == "HEADERS" { end } else { usize::MAX });
            Some(message)
        }
    };
    // spamc needs the length, and Exim fails on it.
    let length =
        body.as_ref().filter(|_| request.minor_version >= 3).map(|body| format!("Content-length: {}\r\n", body.len()));
    let (length, flag) = (length.unwrap_or_default(), if flagged { "True" } else { "False" });
    let head = format!("{OK}{length}Spam: {flag} ; {points:.1} / {REQUIRED_POINTS:.1}\r\n\r\n");
    Ok([head.into_bytes(), body.unwrap_or_default()].concat())
}

/// The protocol has no password, so this is only ever a user's report, and is weighed as one.
async fn tell(hall: &Hall, request: &Request, raw: Bytes) -> Result<String, String> {
    let class = request.get("message-class").map(str::to_ascii_lowercase);
    let (label, done) = match (request.get("set"), request.get("remove"), class.as_deref()) {
        (Some(places), _, Some(class @ ("spam" | "ham"))) => (class, format!("DidSet: {places}\r\n")),
        (None, Some(places), _) => ("forget", format!("DidRemove: {places}\r\n")),
        _ => return Err(mistake("TELL needs Set and a Message-class of spam or ham, or Remove")),
    };
    let user = request.get("user").ok_or_else(|| mistake("TELL needs a User"))?;
    let user = Address::qualified(user).or_else(|_| Address::qualified(&format!("{user}@localhost")));
    let user = user.map_err(|cause| mistake(&cause.to_string()))?;
    match hall.desk.teach(raw, &[("user", user.as_str()), ("label", label), ("form", "message")]).await {
        Ok(Receipt::AlreadyKnown | Receipt::NothingToForget) => Ok(format!("{OK}\r\n")),
        Ok(_) => Ok(format!("{OK}{}\r\n", done.replace('\r', "").replace('\n', "\r\n"))),
        Err(Untaught::Refused(cause)) => Err(mistake(&cause)),
        Err(Untaught::Failed(cause)) => Err(failure(&cause)),
    }
}
