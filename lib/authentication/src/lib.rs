//! Who has sent a message: SPF (RFC 7208), DKIM (RFC 6376), DMARC (RFC 7489) and ARC (RFC 8617), checked and made.
//!
//! It reads the header with `siftline-header`, so the author that is checked is the one that lists and people see. It asks
//! through [`Dns`], and has no clock or socket of its own. OpenSSL does the cryptography.
//!
//! A library that splits the header in its own way cannot be used. The mail-auth crate also hashes some bodies wrongly,
//! and its 0.13 gets 115 of the 374 public cases for SPF and ARC wrong. The other Rust libraries are under the GPL.

mod arc;
mod canonical;
mod dkim;
mod dmarc;
mod dns;
mod message;
mod public_key;
mod signature;
mod signing;
pub mod spf;
mod tags;
mod verification;

pub use self::arc::Chain;
pub use self::dmarc::{Dmarc, Policy};
pub use self::dns::Dns;
pub use self::message::Message;
pub use self::signing::{Key, KeyFile, Signer, Signing, Writer};
pub use self::verification::Verification;

/// A check's result, by RFC 8601's names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuthResult {
    None,
    Pass,
    Neutral,
    SoftFail,
    Fail,
    TempError,
    PermError,
}

impl std::fmt::Display for AuthResult {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(["none", "pass", "neutral", "softfail", "fail", "temperror", "permerror"][*self as usize])
    }
}
