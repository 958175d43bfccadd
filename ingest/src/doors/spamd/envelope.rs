//! Finds a message's envelope, which spamd's protocol has no place for.

use std::net::Ipv4Addr;

use bytes::Bytes;
use siftline_header::{Header, Received};
use siftline_records::{Address, Envelope, parse_client_ip, split_unquoted};

use super::syntax::Request;

/// `spamc` names the account that runs it unless it is told otherwise. These are no mailbox's owner.
const SERVICE_ACCOUNTS: [&str; 16] = [
    "root",
    "nobody",
    "daemon",
    "mail",
    "vmail",
    "filter",
    "amavis",
    "postfix",
    "exim",
    "debian-exim",
    "spamd",
    "debian-spamd",
    "spamassassin",
    "spamfilter",
    "spamass-milter",
    "sa-milt",
];

fn addresses(list: &str) -> impl Iterator<Item = Address> {
    split_unquoted(list, &[',']).into_iter().filter_map(|one| one.parse().ok())
}

/// Takes off what Exim puts before the message: an mbox line, the sender unless that is null, and the recipients.
fn take_preface(raw: &mut Bytes) -> Option<Envelope> {
    let header = Header::of(raw);
    let mut start = Some(header.span.start).filter(|start| *start > 0)?;
    let mut fields = header.fields().peekable();
    let mut take = |wanted: &str| {
        let field = fields.next_if(|field| field.name == wanted)?;
        start += field.whole.len();
        Some(field.text())
    };
    let sender = take("X-Envelope-From");
    let recipients = take("X-Envelope-To");
    let envelope = Envelope {
        mail_from: sender.as_deref().and_then(Envelope::sender),
        bounce: sender.as_deref().map_or(recipients.is_some(), Envelope::is_null),
        recipients: addresses(recipients.as_deref().unwrap_or_default()).take(Envelope::MAX_RECIPIENTS).collect(),
        ..Envelope::default()
    };
    drop(fields);
    *raw = raw.slice(start..);
    Some(envelope)
}

/// For Exim's spamd variant. The client is known only by the `Received` field that Exim has just written.
pub(super) fn of_exim(raw: &mut Bytes) -> Envelope {
    let Some(envelope) = take_preface(raw) else { return Envelope::default() };
    let header = Header::of(raw);
    let Some(field) = header.get("Received").filter(|_| !envelope.recipients.is_empty()) else { return envelope };
    let text = field.text();
    let hop = Received::parse(&text);
    let is_local = hop.protocol().is_some_and(|protocol| protocol.starts_with("local"));
    Envelope {
        client_ip: if is_local { Some(Ipv4Addr::LOCALHOST.into()) } else { hop.client() },
        helo: hop.helo().map(str::to_owned),
        // Exim does not write the user's name there.
        auth_user: hop.has_signed_in().then(|| Envelope::UNNAMED_ACCOUNT.into()),
        ..envelope
    }
}

/// For Exim's rspamd variant, which has it in the request.
pub(super) fn of_rspamc(request: &Request, raw: &mut Bytes) -> Envelope {
    take_preface(raw);
    Envelope {
        mail_from: request.get("from").and_then(Envelope::sender),
        bounce: request.get("from").is_some_and(Envelope::is_null),
        recipients: request.all("rcpt").flat_map(addresses).take(Envelope::MAX_RECIPIENTS).collect(),
        client_ip: request.get("ip").and_then(|ip| parse_client_ip(ip).ok()?),
        helo: request.get("helo").map(str::to_owned),
        auth_user: request.get("user").filter(|name| !name.is_empty()).map(str::to_owned),
    }
}

pub(super) fn is_service_account(name: &str) -> bool {
    SERVICE_ACCOUNTS.iter().any(|account| name.eq_ignore_ascii_case(account))
}
