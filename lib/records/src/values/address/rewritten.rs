//! Senders' addresses as mail servers rewrite them, so that bounces can be told apart.

/// The starts of BATV's forms: the usual one, Microsoft's and Barracuda's. Each is followed by a tag, and by its end.
const SIGNED: [(&str, &str); 3] = [("prvs=", "="), ("msprvs1=", "="), ("btv1==", "==")];

/// A local part without BATV's signature, as `ann` for `prvs=1234abcdef=ann`.
pub(super) fn unsigned(mut local: &str) -> &str {
    let inner = |local| SIGNED.iter().find_map(|(start, end)| str::strip_prefix(local, start)?.split_once(end));
    let is_tag = |text: &str| text.len() == 10 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    // BATV's first drafts had the tag last.
    let drafted = |local| {
        let (name, tag) = str::strip_prefix(local, "prvs=")?.rsplit_once(['=', '/'])?;
        (is_tag(tag) && !name.split('=').any(is_tag)).then_some((tag, name))
    };
    while let Some((_, rest)) = drafted(local).or_else(|| inner(local)).filter(|(_, rest)| !rest.is_empty()) {
        local = rest;
    }
    local
}

/// Whether a forwarder has made it of another address, by the Sender Rewriting Scheme.
pub(super) fn is_srs(local: &str) -> bool {
    let rest = local.strip_prefix("srs0").or(local.strip_prefix("srs1"));
    rest.and_then(|rest| rest.strip_prefix(['=', '+', '-'])).is_some_and(|fields| fields.matches('=').count() >= 3)
}
