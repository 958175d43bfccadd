//! A message, with the hashes of its body that its signatures need.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use openssl::sha::Sha256;
use siftline_header::{Field, Header};

use crate::canonical::{BodyHash, Form};
use crate::public_key::PublicKey;
use crate::signature::{Coverage, Fault, Signature};
use crate::{Dns, arc, dkim};

/// A message with a larger header counts as unsigned, since each signature can cover all of it. Postfix takes no field
/// that is a tenth as large.
const MAX_HEADER_BYTES: usize = 1 << 20;

pub struct Message<'a> {
    pub(crate) header: Header<'a>,
    /// By name in lower case, from the top down. It is empty if the header is too large.
    fields: HashMap<String, Vec<Field<'a>>>,
    body_hashes: BTreeMap<(Form, u64), BodyHash>,
}

/// Of the whole body, in the form that Siftline signs it in.
const OWN_FORM: (Form, u64) = (Form::Relaxed, u64::MAX);

impl<'a> Message<'a> {
    /// It passes over the body at most twice, however many signatures there are.
    pub fn parse(raw: &'a [u8]) -> Self {
        let mut message = Self::unhashed(raw);
        let signatures =
            dkim::fields(&message).iter().filter_map(|field| Signature::parse(*field)?.coverage(Form::Simple));
        let coverages = signatures.chain(arc::latest_coverage(&message));
        let wanted = BTreeSet::from_iter(coverages.map(|coverage| (coverage.body_form, coverage.length)));
        for same in Vec::from_iter(wanted).chunk_by(|a, b| a.0 == b.0) {
            let lengths = Vec::from_iter(same.iter().map(|(_, length)| *length));
            message
                .body_hashes
                .extend(same.iter().copied().zip(same[0].0.body_hashes(message.header.body(), &lengths)));
        }
        message
    }

    pub(crate) fn unhashed(raw: &'a [u8]) -> Self {
        let header = Header::of(raw);
        let mut fields = HashMap::<_, Vec<_>>::new();
        for field in header.fields().take_while(|_| header.span.len() <= MAX_HEADER_BYTES) {
            fields.entry(field.name.to_ascii_lowercase()).or_default().push(field);
        }
        Self { header, fields, body_hashes: BTreeMap::new() }
    }

    pub(crate) fn named(&self, name: &str) -> &[Field<'a>] {
        self.fields.get(&name.to_ascii_lowercase()).map_or(&[], Vec::as_slice)
    }

    /// The hash for a signature of our own.
    pub(crate) fn body_hash(&self) -> BodyHash {
        let (form, length) = OWN_FORM;
        self.body_hashes.get(&OWN_FORM).copied().unwrap_or_else(|| form.body_hashes(self.header.body(), &[length])[0])
    }

    /// Each name stands for the lowest field that has it and is not yet hashed, or for nothing if none is left.
    pub(crate) fn hash_fields(&self, names: &[&str], form: Form) -> Sha256 {
        let mut hasher = Sha256::new();
        let mut unhashed = HashMap::new();
        for name in names {
            let fields = unhashed.entry(name.to_ascii_lowercase()).or_insert_with(|| self.named(name).iter());
            if let Some(field) = fields.next_back() {
                hasher.update(&form.field(field.whole));
                hasher.update(b"\r\n");
            }
        }
        hasher
    }

    /// Returns the key, and whether the signature leaves part of the body out. `now` is in Unix seconds.
    pub(crate) async fn verify(
        &self,
        signature: &Signature<'_>,
        coverage: &Coverage<'_>,
        dns: &impl Dns,
        now: u64,
    ) -> Result<(PublicKey, bool), Fault> {
        if coverage.expiry < now {
            return Err(Fault::Expired);
        }
        let body = self.body_hashes.get(&(coverage.body_form, coverage.length));
        let is_sha1 = signature.tags.get("a") == Some("rsa-sha1");
        let fault = if is_sha1 { Fault::WeakAlgorithm } else { Fault::BodyChanged };
        let body = body.filter(|body| body.hash[..] == coverage.body_hash).ok_or(fault)?;
        let hash = signature.finish(self.hash_fields(&coverage.names, coverage.header_form), coverage.header_form);
        Ok((signature.verify(&hash, dns).await?, body.is_partial))
    }
}
