//! What DKIM's signatures and ARC's signatures and seals have in common.

use openssl::sha::Sha256;
use siftline_header::Field;
use siftline_records::Domain;

use crate::canonical::{Form, Hash};
use crate::public_key::{Algorithm, PublicKey};
use crate::tags::Tags;
use crate::{AuthResult, Dns};

/// Of a name's TXT records, so many are tried as keys.
const MAX_KEYS: usize = 4;

/// Why a signature does not pass.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Fault {
    Malformed,
    WeakAlgorithm,
    Expired,
    NoKey,
    NoAnswer,
    BodyChanged,
    HeaderChanged,
    /// It is valid, but anyone could have added to the body.
    Partial,
}

impl Fault {
    /// With words for a comment.
    pub(crate) fn outcome(self) -> (AuthResult, &'static str) {
        match self {
            Self::Malformed => (AuthResult::PermError, "malformed signature"),
            Self::WeakAlgorithm => (AuthResult::PermError, "algorithm not accepted"),
            Self::NoKey => (AuthResult::PermError, "no usable key"),
            Self::NoAnswer => (AuthResult::TempError, "no answer from DNS"),
            Self::Expired => (AuthResult::Fail, "signature expired"),
            Self::BodyChanged => (AuthResult::Fail, "body changed"),
            Self::HeaderChanged => (AuthResult::Fail, "header changed"),
            Self::Partial => (AuthResult::Neutral, "body partly unsigned"),
        }
    }
}

pub(crate) struct Signature<'a> {
    pub(crate) field: Field<'a>,
    pub(crate) tags: Tags<'a>,
    pub(crate) domain: Domain,
    pub(crate) selector: &'a str,
}

/// What a signature says that it covers.
pub(crate) struct Coverage<'a> {
    pub(crate) header_form: Form,
    pub(crate) body_form: Form,
    pub(crate) names: Vec<&'a str>,
    /// How much of the body.
    pub(crate) length: u64,
    pub(crate) body_hash: Vec<u8>,
    pub(crate) expiry: u64,
}

pub(crate) fn is_selector(text: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    text.len() <= 253 && text.split('.').all(is_label)
}

impl<'a> Signature<'a> {
    pub(crate) fn parse(field: Field<'a>) -> Option<Self> {
        let tags = Tags::parse(field.value)?;
        tags.number("t")?;
        let selector = tags.get("s").filter(|selector| !selector.is_empty())?;
        Some(Self { field, domain: tags.get("d")?.parse().ok()?, selector, tags })
    }

    /// `usual` is the form of both header and body, if it names none.
    pub(crate) fn coverage(&self, usual: Form) -> Option<Coverage<'a>> {
        let (header_form, body_form) =
            match self.tags.get("c").map(|both| both.split_once('/').unwrap_or((both, "simple"))) {
                Some((header, body)) => (Form::named(header)?, Form::named(body)?),
                None => (usual, usual),
            };
        Some(Coverage {
            header_form,
            body_form,
            names: self.tags.list("h")?.collect(),
            length: self.tags.number("l")?.unwrap_or(u64::MAX),
            body_hash: self.tags.base64("bh")?,
            expiry: self.tags.number("x")?.unwrap_or(u64::MAX),
        })
    }

    /// Ends a hash of the fields that it covers with its own, which lacks the signature's bytes.
    pub(crate) fn finish(&self, mut hasher: Sha256, form: Form) -> Hash {
        let Field { value, .. } = self.field;
        let gap = self.tags.place("b").unwrap_or_default();
        let rest = if value[gap.end..].trim_ascii().is_empty() { &[] } else { &value[gap.end..] };
        hasher.update(&form.field(&[self.field.start(), &value[..gap.start], rest].concat()));
        hasher.finish()
    }

    /// Returns the key that made it.
    pub(crate) async fn verify(&self, hash: &Hash, dns: &impl Dns) -> Result<PublicKey, Fault> {
        let algorithm = Algorithm::named(self.tags.get("a").ok_or(Fault::Malformed)?).ok_or(Fault::WeakAlgorithm)?;
        let bytes = self.tags.base64("b").ok_or(Fault::Malformed)?;
        let records =
            dns.texts(&format!("{}._domainkey.{}", self.selector, self.domain)).await.ok_or(Fault::NoAnswer)?;
        let keys = records.iter().take(MAX_KEYS).filter_map(|record| PublicKey::parse(record));
        let mut keys = keys.filter(|key| key.algorithm == algorithm).peekable();
        keys.peek().ok_or(Fault::NoKey)?;
        keys.find(|key| key.has_signed(hash, &bytes)).ok_or(Fault::HeaderChanged)
    }
}
