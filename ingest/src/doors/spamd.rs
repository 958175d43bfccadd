//! The spamd door, for `spamc`, Exim and whatever else speaks to SpamAssassin.

mod envelope;
mod syntax;

use bytes::Bytes;
use siftline_header::Header;
use siftline_records::{Envelope, Fate, Receipt};
use siftline_smtp::plain;

use self::syntax::Request;
use super::connection::{Connection, Ended, MessageBuffer, inflate};
use super::context::DoorContext;
use crate::delivery::actions::Action;
use crate::delivery::disposition::Disposition;
use crate::peer::Peer;
use crate::scanner::FeedbackError;

/// Enough for a `Rcpt` header for each of the most recipients.
const MAX_HEADERS: usize = Envelope::MAX_RECIPIENTS + 32;
const SCANS: [&str; 6] = ["CHECK", "SYMBOLS", "REPORT", "REPORT_IFSPAM", "PROCESS", "HEADERS"];
const OK: &str = "SPAMD/1.1 0 EX_OK\r\n";

/// Whether a connection that starts so is in this protocol, and not in HTTP.
pub(super) fn is_request(start: &[u8]) -> bool {
    let verb = start.split(|byte| *byte == b' ').next().unwrap_or_default();
    SCANS.iter().chain(&["PING", "TELL"]).any(|known| known.as_bytes() == verb)
}

/// An error is one line. After a blank one, `spamc -L` would take it for a success.
pub(super) fn failure(cause: &str) -> String {
    format!("SPAMD/1.0 75 EX_TEMPFAIL: {}\r\n", plain(cause, 300))
}

fn mistake(cause: &str) -> String {
    format!("SPAMD/1.0 76 EX_PROTOCOL: {}\r\n", plain(cause, 300))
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
            Ok(raw) => {
                let answer = answer(context, connection.peer, &request, raw).await;
                if SCANS.contains(&&*request.verb) {
                    siftline_bus::metrics::Answer::of_advice(&answer).count();
                }
                answer.unwrap_or_else(String::into_bytes)
            }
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

/// An error is the answer to give.
async fn answer(context: &DoorContext, peer: Peer, request: &Request, mut raw: Bytes) -> Result<Vec<u8>, String> {
    let verb = &*request.verb;
    if verb == "TELL" {
        return tell(context, peer, request, raw).await.map(String::into_bytes);
    }
    if !SCANS.contains(&verb) {
        return Err(mistake("unknown command"));
    }
    let mut envelope = match (verb, request.minor_version) {
        _ if request.is_rspamc => envelope::of_rspamc(request, &mut raw),
        ("REPORT", 2) => envelope::of_exim(&mut raw),
        _ => Envelope::default(),
    };
    let name = request.get("user").filter(|name| !request.is_rspamc && !envelope::is_service_account(name));
    if envelope.recipients.is_empty() {
        envelope.recipients.extend(name.and_then(|name| context.user(name, &raw)));
    }
    let mut arrival = context.scanner.receive(envelope, raw, request.get("queue-id"));
    let judgement = context.scanner.judge(&mut arrival).await.map_err(|cause| failure(&cause))?;
    let mut disposition = context.scanner.common_disposition(&arrival, &judgement);
    let flagged = disposition.action != Action::Pass;
    let points = disposition.advised_points();
    // Unless it asks for the whole message, the client is only advised.
    if request.is_rspamc || verb != "PROCESS" {
        let fate = if request.is_rspamc { disposition.fate() } else { disposition.fate().min(Fate::Marked) };
        context.scanner.note_common_fate(&arrival, &judgement, "spamd", &disposition, fate).await;
    }
    if request.is_rspamc {
        return Ok(rspamc_answer(&disposition, points, judgement.id.as_str()).into_bytes());
    }
    // spamd writes this field only on spam, and spamass-milter goes by its presence.
    disposition.fields.retain(|(name, _)| flagged || !name.eq_ignore_ascii_case("X-Spam-Flag"));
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
        // The client puts the body back under whatever header it gets, and passes the message unmarked on a failure.
        "HEADERS" => {
            let header = Header::of(&arrival.raw);
            Some([&disposition.header(&header)[..], header.line_end().as_bytes()].concat())
        }
        _ => Some(
            context
                .scanner
                .filtered(&arrival, &judgement, "spamd", &disposition)
                .await
                .map_err(|cause| failure(&cause))?,
        ),
    };
    // spamc needs the length, and Exim fails on it.
    let length =
        body.as_ref().filter(|_| request.minor_version >= 3).map(|body| format!("Content-length: {}\r\n", body.len()));
    let length = length.unwrap_or_default();
    let flag = if flagged { "True" } else { "False" };
    let head = format!("{OK}{length}Spam: {flag} ; {points:.1} / {:.1}\r\n\r\n", disposition.required);
    Ok([head.into_bytes(), body.unwrap_or_default()].concat())
}

/// Exim makes `$spam_action` of the second line, and `$spam_report` of that and the rest.
fn rspamc_answer(disposition: &Disposition, points: f64, id: &str) -> String {
    let flag = if disposition.action == Action::Pass { "False" } else { "True" };
    let symbols: String = disposition.symbols.iter().map(|(name, _)| format!("Symbol: {name}(0.00)\r\n")).collect();
    format!(
        "RSPAMD/1.3 0 EX_OK\r\nMetric: default; {flag}; {points:.2} / {:.2} / 0.0\r\nAction: {}\r\n\
         {symbols}Message: Siftline: {}, id {id}\r\n",
        disposition.required,
        disposition.rspamd_action(),
        disposition.verdict,
    )
}

/// This is only ever a user's report. The protocol has no password, and its client can name any user.
async fn tell(context: &DoorContext, peer: Peer, request: &Request, raw: Bytes) -> Result<String, String> {
    if !matches!(peer, Peer::Proven) {
        let cure = "send it to the Unix socket in doors.reports, or show a certificate of tls.client_ca_file";
        tracing::warn!(
            client = peer.ip().map(display),
            "a report is refused, since anybody could have made it: {cure}"
        );
        return Err(format!("SPAMD/1.0 77 EX_NOPERM: this port takes no reports: {cure}\r\n"));
    }
    let class = request.get("message-class").map(str::to_ascii_lowercase);
    let label = match (request.get("set"), request.get("remove"), class.as_deref()) {
        (Some(_), _, Some(class @ ("spam" | "ham"))) => class,
        (None, Some(_), _) => "forget",
        _ => return Err(mistake("TELL needs Set and a Message-class of spam or ham, or Remove")),
    };
    let user = request.get("user").ok_or_else(|| mistake("TELL needs a User"))?;
    let user = context.user(user, &raw).ok_or_else(|| mistake("the User is neither a name nor an address"))?.reporter();
    let confirmation = |name: &str| {
        request
            .get(&name.to_ascii_lowercase())
            .map_or(String::new(), |places| format!("Did{name}: {}\r\n", plain(places, 40)))
    };
    // `spamc -C` takes it for a failure unless its report is confirmed, however often it has made it.
    let is_report =
        ["set", "remove"].iter().any(|name| request.get(name).is_some_and(|places| places.contains("remote")));
    match context.scanner.teach(raw, &[("user", user.as_str()), ("label", label), ("form", "message")]).await {
        Ok(Receipt::AlreadyKnown | Receipt::NothingToForget) if !is_report => Ok(format!("{OK}\r\n")),
        Ok(_) => Ok(format!("{OK}{}{}\r\n", confirmation("Set"), confirmation("Remove"))),
        Err(FeedbackError::Refused(cause)) => Err(mistake(&cause)),
        Err(FeedbackError::Failed(cause)) => Err(failure(&cause)),
    }
}
