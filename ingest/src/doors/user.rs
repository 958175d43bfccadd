//! The address of a user whom a client names.

use siftline_header::{Header, mailbox};
use siftline_records::{Address, Domain, Envelope};

/// The first of `domains` that a message says it was delivered to.
fn addressed_domain(raw: &[u8], domains: &[Domain]) -> Option<Domain> {
    let header = Header::of(raw);
    let fields = ["Delivered-To", "X-Original-To", "To", "Cc"].into_iter().filter_map(|name| header.get(name));
    let addresses = fields.flat_map(|field| mailbox::addresses(field.value).take(Envelope::MAX_RECIPIENTS));
    let mut named = addresses.filter_map(|address| address.parse::<Address>().ok()?.domain());
    named.find(|domain| domains.contains(domain))
}

/// The address of a user who may be named without a domain. The name stays bare if the site has named no domain, since one
/// from the message alone would make a new user of them for each mailing list.
pub(super) fn address(name: &str, default: Option<&Domain>, domains: &[Domain], raw: &[u8]) -> Option<Address> {
    let address: Address = name.parse().ok()?;
    if name.contains('@') {
        return Address::qualified(address.as_str()).ok();
    }
    let of_site = || addressed_domain(raw, domains).or_else(|| domains.first().cloned());
    match default.cloned().or_else(|| domains.first().and_then(|_| of_site())) {
        Some(domain) => format!("{address}@{domain}").parse().ok(),
        None => Some(address),
    }
}
