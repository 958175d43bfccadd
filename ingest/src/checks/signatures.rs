//! What the DKIM and DMARC library leaves to its caller: line ends, signatures of part of a body, and `pct`.

use std::borrow::Cow;

use mail_auth::AuthenticatedMessage;
use mail_auth::common::headers::Writable;
use mail_auth::dkim::Canonicalization;
use mail_auth::dmarc::Policy;
use mail_auth::hickory_resolver::proto::rr::{RData, RecordType};
use xxhash_rust::xxh3::xxh3_64;

use super::dns::Resolver;
use crate::delivery::header::Header;

/// RFC 9989's limit on the names that are asked for a policy.
const MAX_LABELS: usize = 8;

/// The message as it was sent. Exim and OpenSMTPD show it to a filter with bare line feeds.
pub(super) fn as_sent(raw: &[u8]) -> Cow<'_, [u8]> {
    let header = Header::of(raw);
    let raw = &raw[header.span.start..];
    if header.line_end() == "\r\n" {
        return raw.into();
    }
    let lines = raw.strip_suffix(b"\n").unwrap_or(raw).split(|byte| *byte == b'\n');
    let pieces: Vec<_> = lines.flat_map(|line| [line.strip_suffix(b"\r").unwrap_or(line), b"\r\n"]).collect();
    pieces.concat().into()
}

/// Hashes the body again for each `l=`, which counts canonical bytes and not, as the library has it, raw ones.
/// Returns those that leave part of the body unsigned.
pub(super) fn hash_limited_bodies(message: &mut AuthenticatedMessage) -> Vec<(Canonicalization, u64)> {
    let body = message.raw_message.get(message.body_offset as usize..).unwrap_or_default();
    let mut partial = Vec::new();
    for form in [Canonicalization::Simple, Canonicalization::Relaxed] {
        let mut limited = message.body_hashes.iter_mut().filter(|one| one.0 == form && one.2 > 0).peekable();
        let mut canonical = Vec::new();
        if limited.peek().is_some() {
            form.canonical_body(body, 0).write(&mut canonical);
        }
        for (_, algorithm, length, hash) in limited {
            let signed = &canonical[..canonical.len().min(*length as usize)];
            partial.extend((signed.len() < canonical.len()).then_some((form, *length)));
            *hash = algorithm.hash(signed).as_ref().to_vec();
        }
    }
    partial
}

impl Resolver {
    /// The `pct` of the nearest DMARC record at or above `domain`.
    async fn percentage(&self, domain: &str) -> Option<u64> {
        let names: Vec<_> = std::iter::successors(Some(domain), |name| Some(name.split_once('.')?.1)).collect();
        for name in names.iter().take(1).chain(names.iter().skip(names.len().saturating_sub(MAX_LABELS - 1).max(1))) {
            let texts = self.records(&format!("_dmarc.{name}"), RecordType::TXT).await?;
            let mut texts =
                texts.iter().filter(|one| matches!(one, RData::TXT(_))).map(|one| one.to_string().to_lowercase());
            if let Some(record) = texts.find(|text| text.replace(' ', "").starts_with("v=dmarc1")) {
                let mut tags = record.split(';').filter_map(|tag| tag.split_once('='));
                return tags.find(|(name, _)| name.trim() == "pct")?.1.trim().parse().ok();
            }
        }
        None
    }

    /// A message outside the share that `pct` names gets the next milder policy (RFC 7489, 6.6.4). Its body decides, so a
    /// retry fares the same.
    pub(super) async fn sampled(&self, policy: Policy, domain: &str, body: &[u8]) -> Policy {
        match (policy, self.percentage(domain).await.is_some_and(|share| xxh3_64(body) % 100 >= share)) {
            (Policy::Reject, true) => Policy::Quarantine,
            (Policy::Quarantine, true) => Policy::None,
            _ => policy,
        }
    }
}
