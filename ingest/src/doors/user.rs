//! The address of a user whom a client names.

use mail_parser::MessageParser;
use siftline_records::{Address, Domain};

use crate::delivery::header::Header;

/// The first of `domains` that a message says it was delivered to.
fn addressed_domain(raw: &[u8], domains: &[Domain]) -> Option<Domain> {
    let header = Header::of(raw);
    let values = ["Delivered-To", "X-Original-To", "To", "Cc"].into_iter().filter_map(|name| header.get(name));
    let field = [b"To:", &values.map(<[u8]>::trim_ascii).collect::<Vec<_>>().join(&b","[..])[..], b"\r\n\r\n"].concat();
    let message = MessageParser::default().parse_headers(&field)?;
    let mut named = message.to()?.iter().filter_map(|one| one.address()?.parse::<Address>().ok()?.domain());
    named.find(|domain| domains.contains(domain))
}

/// The address of a user who may be named without a domain. The name stays bare if the site has named no domain, since one
/// from the message alone would make a new user of them for each mailing list.
pub(super) fn address(name: &str, default: Option<&Domain>, domains: &[Domain], raw: &[u8]) -> Option<Address> {
    let address = Address::of_path(name).ok()?;
    if name.contains('@') {
        return Address::qualified(address.as_str()).ok();
    }
    let of_site = || addressed_domain(raw, domains).or_else(|| domains.first().cloned());
    match default.cloned().or_else(|| domains.first().and_then(|_| of_site())) {
        Some(domain) => format!("{address}@{domain}").parse().ok(),
        None => Some(address),
    }
}
