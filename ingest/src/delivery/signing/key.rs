//! A private key for DKIM and ARC, in any of the forms that other signers keep theirs in.

use std::path::Path;

use base64::prelude::*;
use mail_auth::common::crypto::{Algorithm, Sha256, SigningKey};
use mail_auth::common::headers::Writable;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{Id, PKey, Private};
use openssl::rsa::Rsa;

const MAX_FILE_BYTES: u64 = 64 << 10;
const NEW_RSA_BITS: u32 = 2048;
/// RFC 8301's.
const MIN_RSA_BITS: u32 = 1024;
const SEED_BYTES: usize = 32;
/// The most that one string of a TXT record holds.
const MAX_STRING_BYTES: usize = 255;

#[derive(Clone)]
pub struct Key(PKey<Private>);

impl Key {
    pub fn generate(is_ed25519: bool) -> Result<Self, ErrorStack> {
        if is_ed25519 { PKey::generate_ed25519() } else { Rsa::generate(NEW_RSA_BITS).and_then(PKey::from_rsa) }
            .map(Self)
    }

    pub fn read(path: &Path) -> Result<Self, String> {
        let text = siftline_textfile::read_text(path, "a key", MAX_FILE_BYTES).map_err(|cause| cause.to_string());
        text.and_then(|text| Self::parse(&text)).map_err(|cause| format!("{}: {cause}", path.display()))
    }

    /// PEM, or bare base64. In that, dkimpy keeps an Ed25519 seed, and Rspamd the seed and then the public key.
    fn parse(text: &str) -> Result<Self, String> {
        let key = match BASE64_STANDARD.decode(text.split_whitespace().collect::<String>()) {
            Ok(bytes) if [SEED_BYTES, 2 * SEED_BYTES].contains(&bytes.len()) => {
                PKey::private_key_from_raw_bytes(&bytes[..SEED_BYTES], Id::ED25519)
            }
            Ok(bytes) => PKey::private_key_from_der(&bytes),
            // With no password given, OpenSSL would ask the terminal for one.
            Err(_) => PKey::private_key_from_pem_passphrase(text.trim().as_bytes(), b""),
        };
        match key.map_err(|_| "it is not a private key, or it has a password")? {
            key if key.id() == Id::ED25519 || key.id() == Id::RSA && key.bits() >= MIN_RSA_BITS => Ok(Self(key)),
            _ => Err(format!("a key must be Ed25519, or RSA of at least {MIN_RSA_BITS} bits")),
        }
    }

    pub(super) fn is_rsa(&self) -> bool {
        self.0.id() == Id::RSA
    }

    pub fn to_pem(&self) -> Result<Vec<u8>, ErrorStack> {
        self.0.private_key_to_pem_pkcs8()
    }

    /// A line for a zone file.
    pub fn dns_record(&self, domain: &str, selector: &str) -> Result<String, ErrorStack> {
        let (kind, public) =
            if self.is_rsa() { ("rsa", self.0.public_key_to_der()?) } else { ("ed25519", self.0.raw_public_key()?) };
        let value = format!("v=DKIM1; k={kind}; p={}", BASE64_STANDARD.encode(public));
        let strings = value.as_bytes().chunks(MAX_STRING_BYTES).map(|piece| format!("\"{}\"", piece.escape_ascii()));
        Ok(format!("{selector}._domainkey.{domain}. IN TXT {}", strings.collect::<Vec<_>>().join(" ")))
    }

    fn signature(&self, input: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        use openssl::sign::Signer;
        match self.is_rsa() {
            true => Signer::new(MessageDigest::sha256(), &self.0)?.sign_oneshot_to_vec(input),
            // RFC 8463 has the hash signed, and not the input.
            false => Signer::new_without_digest(&self.0)?.sign_oneshot_to_vec(&openssl::sha::sha256(input)),
        }
    }
}

/// The library's own keys would refuse the RSA keys of 1024 bits that many sites still have.
impl SigningKey for Key {
    type Hasher = Sha256;

    fn sign(&self, input: impl Writable) -> mail_auth::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        input.write(&mut bytes);
        self.signature(&bytes).map_err(|cause| mail_auth::Error::Io(cause.to_string()))
    }

    fn algorithm(&self) -> Algorithm {
        if self.is_rsa() { Algorithm::RsaSha256 } else { Algorithm::Ed25519Sha256 }
    }
}
