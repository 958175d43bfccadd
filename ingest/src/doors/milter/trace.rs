//! The `Received` field that the mail server would have added, which a milter is not shown.

use std::net::IpAddr;

use siftline_header::NewField;
use siftline_smtp::plain;

use super::{Client, Message};

const MAX_NAME_CHARS: usize = 255;

/// Whatever the client has said stays one word.
fn word(text: &str) -> String {
    plain(text, MAX_NAME_CHARS).replace([' ', '(', ')', '<', '>', '\\', '"', ';', '@'], "?")
}

/// For a copy that is held. A user who has signed in is not traced, since the mail server may be set to hide that.
pub(super) fn received(client: &Client, message: &Message) -> NewField {
    let literal = |ip: IpAddr| if ip.is_ipv6() { format!("[IPv6:{ip}]") } else { format!("[{ip}]") };
    let from = client.ip.filter(|_| message.auth_user.is_none()).map(|ip| {
        let name = if client.name.is_empty() || client.name.starts_with('[') { "unknown" } else { &client.name };
        let helo = client.helo.as_deref().filter(|helo| !helo.is_empty()).unwrap_or(name);
        format!("from {} ({} {})\n\t", word(helo), word(name), literal(ip))
    });
    let host = client.server.clone().unwrap_or_else(|| gethostname::gethostname().to_string_lossy().into_owned());
    let protocol = if message.auth_user.is_some() { "ESMTPA" } else { "ESMTP" };
    let id = message.queue_id.as_ref().map_or(String::new(), |id| format!(" id {}", word(id)));
    let time = siftline_bus::clock::now().strftime("%a, %d %b %Y %H:%M:%S +0000");
    let value = format!("{}by {} (Siftline) with {protocol}{id};\n\t{time}", from.unwrap_or_default(), word(&host));
    ("Received".into(), value)
}
