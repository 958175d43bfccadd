//! The spamd door, for `spamc`, Exim and whatever else speaks to SpamAssassin.

mod syntax;

use bytes::Bytes;
use siftline_records::{Address, Envelope, Receipt};
use siftline_smtp::plain;

use self::syntax::Request;
use super::connection::{Connection, Ended, MessageBuffer, inflate};
use super::context::DoorContext;
use crate::delivery::actions::{Action, REQUIRED_POINTS};
use crate::delivery::header::Header;
use crate::scanner::FeedbackError;

const MAX_HEADERS: usize = 32;
const OK: &str = "SPAMD/1.1 0 EX_OK\r\n";

pub(super) fn failure(cause: &str) -> String {
    format!("SPAMD/1.0 75 EX_TEMPFAIL: {}\r\n\r\n", plain(cause, 300))
}

fn mistake(cause: &str) -> String {
    format!("SPAMD/1.0 76 EX_PROTOCOL: {}\r\n\r\n", plain(cause, 300))
}

pub(super) async fn serve(context: &DoorContext, connection: &mut Connection) -> Result<(), Ended> {
    let mut head = Vec::new();
    for _ in 0..=MAX_HEADERS {
        let line = connection.line().await?.ok_or(Ended::Cut("a line is over the limit of 4096 bytes"))?;
        connection.in_message = true;
        head.extend_from_slice(&line);
        if line.trim_ascii().is_empty() || head.starts_with(b"PING ") && connection.is_drained() {
            break;
        }
    }
    connection.output = match Request::parse(&head) {
        None => mistake("expected a line such as CHECK SPAMC/1.5, and headers").into(),
        Some(request) if request.verb == "PING" => b"SPAMD/1.5 0 PONG\r\n".into(),
        Some(request) if request.verb == "SKIP" => Vec::new(),
        Some(request) => match message(connection, &request).await? {
            Ok(raw) => answer(context, &request, raw).await.unwrap_or_else(String::into_bytes),
            Err(fault) => fault.into(),
        },
    };
    connection.allowance.await_client();
    connection.flush().await
}

/// The inner error is the answer to give.
async fn message(connection: &mut Connection, request: &Request) -> Result<Result<Bytes, String>, Ended> {
    let Ok(mut left) = request.get("content-length").map(str::parse::<usize>).transpose() else {
        return Ok(Err(mistake("Content-length is not a number")));
    };
    let mut content = MessageBuffer::default();
    while left != Some(0) {
        let bytes = connection.available().await?;
        let used = bytes.len().min(left.unwrap_or(usize::MAX));
        match (used, left) {
            (0, Some(_)) => return Ok(Err(mistake("the message is shorter than its Content-length"))),
            (0, None) => break,
            _ => content.bytes.extend_from_slice(&bytes[..used]),
        }
        connection.consume(used);
        content.settle(&connection.allowance);
        left = left.map(|left| left - used);
    }
    let raw = content.finish(&connection.allowance).map_err(|fault| failure(&fault.to_string()));
    Ok(match request.get("compress") {
        None => raw,
        Some(_) => raw.and_then(|raw| {
            let inflated = inflate(flate2::read::ZlibDecoder::new(&raw[..]), &connection.allowance)
                .map_err(|cause| mistake(&cause.to_string()))?;
            inflated.map_err(|fault| failure(&fault.to_string()))
        }),
    })
}

/// Exim puts the envelope before the message, as an mbox line and two fields.
fn take_envelope(raw: &mut Bytes) -> Envelope {
    let header = Header::of(raw);
    let mut envelope = Envelope::default();
    let mut start = header.span.start;
    for ((name, value, whole), expected) in header.fields().zip([&b"X-Envelope-From"[..], b"X-Envelope-To"]) {
        if header.span.start == 0 || name != expected {
            break;
        }
        let value = String::from_utf8_lossy(value);
        match name.ends_with(b"From") {
            true => {
                envelope.mail_from = value.parse().ok();
                envelope.bounce = Envelope::is_null(&value);
            }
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
async fn answer(context: &DoorContext, request: &Request, mut raw: Bytes) -> Result<Vec<u8>, String> {
    let verb = &*request.verb;
    if verb == "TELL" {
        return tell(context, request, raw).await.map(String::into_bytes);
    }
    if !["CHECK", "SYMBOLS", "REPORT", "REPORT_IFSPAM", "PROCESS", "HEADERS"].contains(&verb) {
        return Err(mistake("unknown command"));
    }
    let is_exim = (verb, request.minor_version) == ("REPORT", 2);
    let mut envelope = if is_exim { take_envelope(&mut raw) } else { Envelope::default() };
    if envelope.recipients.is_empty() {
        envelope.recipients.extend(request.get("user").and_then(|user| Address::qualified(user).ok()));
    }
    let mut arrival = context.scanner.receive(envelope, raw, None);
    let judgement = context.scanner.judge(&mut arrival).await.map_err(|cause| failure(&cause))?;
    let disposition = context.scanner.common_disposition(&arrival, &judgement);
    let flagged = disposition.action != Action::Pass;
    // Clients compare the two numbers themselves.
    let points =
        if flagged { disposition.points.max(REQUIRED_POINTS) } else { disposition.points.min(REQUIRED_POINTS - 0.1) };
    let body = match verb {
        "CHECK" => None,
        "SYMBOLS" => {
            Some(disposition.symbols.iter().map(|(name, _)| &**name).collect::<Vec<_>>().join(",").into_bytes())
        }
        "REPORT_IFSPAM" if !flagged => Some(Vec::new()),
        "REPORT" | "REPORT_IFSPAM" => {
            let lines: String = disposition.symbols.iter().map(|(name, value)| format!("{name} {value}\n")).collect();
            Some(format!("Siftline: {}, id {}\n{lines}", disposition.verdict, judgement.id).into_bytes())
        }
        // The client would put the dangerous body back under any header.
        "HEADERS" if disposition.is_dangerous => {
            return Err(failure("the message has a virus or a blocked type of file in it: use PROCESS"));
        }
        _ => {
            let mut message =
                context.scanner.filtered(&arrival, &judgement, &disposition).await.map_err(|cause| failure(&cause))?;
            let header = Header::of(&message);
            let end = header.span.end + header.line_end().len();
            message.truncate(if verb == "HEADERS" { end } else { usize::MAX });
            Some(message)
        }
    };
    // spamc needs the length, and Exim fails on it.
    let length =
        body.as_ref().filter(|_| request.minor_version >= 3).map(|body| format!("Content-length: {}\r\n", body.len()));
    let length = length.unwrap_or_default();
    let flag = if flagged { "True" } else { "False" };
    let head = format!("{OK}{length}Spam: {flag} ; {points:.1} / {REQUIRED_POINTS:.1}\r\n\r\n");
    Ok([head.into_bytes(), body.unwrap_or_default()].concat())
}

/// The protocol has no password, so this is only ever a user's report, and is weighed as one.
async fn tell(context: &DoorContext, request: &Request, raw: Bytes) -> Result<String, String> {
    let class = request.get("message-class").map(str::to_ascii_lowercase);
    let (label, done) = match (request.get("set"), request.get("remove"), class.as_deref()) {
        (Some(places), _, Some(class @ ("spam" | "ham"))) => (class, format!("DidSet: {places}\r\n")),
        (None, Some(places), _) => ("forget", format!("DidRemove: {places}\r\n")),
        _ => return Err(mistake("TELL needs Set and a Message-class of spam or ham, or Remove")),
    };
    let user = request.get("user").ok_or_else(|| mistake("TELL needs a User"))?;
    let user = Address::qualified(user).or_else(|_| Address::qualified(&format!("{user}@localhost")));
    let user = user.map_err(|cause| mistake(&cause.to_string()))?;
    match context.scanner.teach(raw, &[("user", user.as_str()), ("label", label), ("form", "message")]).await {
        Ok(Receipt::AlreadyKnown | Receipt::NothingToForget) => Ok(format!("{OK}\r\n")),
        Ok(_) => Ok(format!("{OK}{}\r\n", done.replace('\r', "").replace('\n', "\r\n"))),
        Err(FeedbackError::Refused(cause)) => Err(mistake(&cause)),
        Err(FeedbackError::Failed(cause)) => Err(failure(&cause)),
    }
}
