//! A private key for DKIM and ARC, in any of the forms that other signers keep theirs in.

use std::path::Path;

use base64::prelude::*;
use openssl::error::ErrorStack;
use openssl::md::Md;
use openssl::pkey::{Id, PKey, Private};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Rsa;
use openssl::sign::Signer;

use crate::canonical::Hash;
use crate::public_key::{Algorithm, RSA_BITS};

const MAX_FILE_BYTES: u64 = 64 << 10;
const NEW_RSA_BITS: u32 = 2048;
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
            key if key.id() == Id::ED25519 || key.id() == Id::RSA && key.bits() >= *RSA_BITS.start() => Ok(Self(key)),
            _ => Err(format!("a key must be Ed25519, or RSA of at least {} bits", RSA_BITS.start())),
        }
    }

    pub(super) fn algorithm(&self) -> Algorithm {
        if self.0.id() == Id::RSA { Algorithm::Rsa } else { Algorithm::Ed25519 }
    }

    pub fn to_pem(&self) -> Result<Vec<u8>, ErrorStack> {
        self.0.private_key_to_pem_pkcs8()
    }

    /// A line for a zone file.
    pub fn dns_record(&self, domain: &str, selector: &str) -> Result<String, ErrorStack> {
        let (kind, public) = match self.algorithm() {
            Algorithm::Rsa => ("rsa", self.0.public_key_to_der()?),
            Algorithm::Ed25519 => ("ed25519", self.0.raw_public_key()?),
        };
        let value = format!("v=DKIM1; k={kind}; p={}", BASE64_STANDARD.encode(public));
        let strings = value.as_bytes().chunks(MAX_STRING_BYTES).map(|piece| format!("\"{}\"", piece.escape_ascii()));
        Ok(format!("{selector}._domainkey.{domain}. IN TXT {}", strings.collect::<Vec<_>>().join(" ")))
    }

    pub(super) fn sign(&self, hash: &Hash) -> Result<Vec<u8>, ErrorStack> {
        if self.algorithm() == Algorithm::Ed25519 {
            return Signer::new_without_digest(&self.0)?.sign_oneshot_to_vec(hash);
        }
        let mut context = PkeyCtx::new(&self.0)?;
        context.sign_init()?;
        context.set_signature_md(Md::sha256())?;
        let mut signature = Vec::new();
        context.sign_to_vec(hash, &mut signature)?;
        Ok(signature)
    }
}
