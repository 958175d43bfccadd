//! A signer's key, as DNS has it (RFC 6376, 3.6).

use openssl::md::Md;
use openssl::pkey::{Id, PKey, Public};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Rsa;
use openssl::sign::Verifier;

use crate::canonical::Hash;
use crate::tags::Tags;

/// The least is RFC 8301's. The most, and the exponent's, keep a stranger's key from taking much time.
pub(crate) const RSA_BITS: std::ops::RangeInclusive<u32> = 1024..=8192;
const MAX_EXPONENT_BITS: i32 = 64;

/// Both use SHA-256. RFC 8301 has done away with SHA-1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Algorithm {
    Rsa,
    Ed25519,
}

impl Algorithm {
    pub(crate) fn name(self) -> &'static str {
        ["rsa-sha256", "ed25519-sha256"][self as usize]
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        [Self::Rsa, Self::Ed25519].into_iter().find(|own| own.name() == name)
    }
}

pub(crate) struct PublicKey {
    key: PKey<Public>,
    pub(crate) algorithm: Algorithm,
    /// Whether it signs for no subdomain.
    pub(crate) is_strict: bool,
}

/// The RFC asks for PKCS #1, but its example, which nearly everyone follows, has that wrapped.
fn rsa(bytes: &[u8]) -> Option<PKey<Public>> {
    let key = Rsa::public_key_from_der(bytes).or_else(|_| Rsa::public_key_from_der_pkcs1(bytes)).ok()?;
    let is_fit = RSA_BITS.contains(&key.n().num_bits().unsigned_abs()) && key.e().num_bits() <= MAX_EXPONENT_BITS;
    PKey::from_rsa(key).ok().filter(|_| is_fit)
}

impl PublicKey {
    /// None if it is malformed, revoked, weak, or not for mail.
    pub(crate) fn parse(record: &[u8]) -> Option<Self> {
        let tags = Tags::parse(record)?;
        let allows = |name, wanted: &[&str]| tags.list(name).is_none_or(|mut own| own.any(|one| wanted.contains(&one)));
        (allows("v", &["DKIM1"]) && allows("h", &["sha256"]) && allows("s", &["email", "*"])).then_some(())?;
        let bytes = tags.base64("p")?;
        let (algorithm, key) = match tags.get("k").unwrap_or("rsa") {
            "rsa" => (Algorithm::Rsa, rsa(&bytes)?),
            "ed25519" => (Algorithm::Ed25519, PKey::public_key_from_raw_bytes(&bytes, Id::ED25519).ok()?),
            _ => return None,
        };
        Some(Self { key, algorithm, is_strict: tags.list("t").is_some_and(|mut flags| flags.any(|flag| flag == "s")) })
    }

    pub(crate) fn has_signed(&self, hash: &Hash, signature: &[u8]) -> bool {
        let verify = || match self.algorithm {
            Algorithm::Rsa => {
                let mut context = PkeyCtx::new(&self.key)?;
                context.verify_init()?;
                context.set_signature_md(Md::sha256())?;
                context.verify(hash, signature)
            }
            // RFC 8463 has the hash signed, as if it were the message.
            Algorithm::Ed25519 => Verifier::new_without_digest(&self.key)?.verify_oneshot(signature, hash),
        };
        verify().unwrap_or(false)
    }
}
