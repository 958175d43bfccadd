//! Names that stand for reporters where their addresses would be kept for months.

use hmac::{Hmac, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::Address;

const ENDING: &str = "@pseudonym.invalid";

/// While it is empty, every user goes by their address. White space around it is no part of it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PseudonymKey(pub String);

impl PseudonymKey {
    pub fn is_set(&self) -> bool {
        !self.0.is_empty()
    }

    /// The first 96 bits of the HMAC-SHA256, in hexadecimal.
    fn sign(&self, text: &str) -> String {
        let mac = Hmac::<Sha256>::new_from_slice(self.0.trim().as_bytes()).expect("HMAC takes a key of any length");
        format!("{:.24x}", mac.chain_update(text).finalize().into_bytes())
    }

    /// A pseudonym stays as it is.
    pub fn name(&self, user: &Address) -> Address {
        if !self.is_set() || user.as_str().ends_with(ENDING) {
            return user.clone();
        }
        format!("{}{ENDING}", self.sign(user.mailbox().as_str())).parse().expect("it is a short, plain address")
    }

    /// Tells this key from another, without giving it away.
    pub fn check_value(&self) -> String {
        self.sign("")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pseudonym_is_the_mailbox_s_and_is_its_own_pseudonym() {
        let key = PseudonymKey("key".into());
        let name = key.name(&"Ann+shop@example.org".parse().unwrap());
        // From `printf ann@example.org | openssl sha256 -hmac key`.
        assert_eq!(name.as_str(), "5a4f36ffabc9a58129802d45@pseudonym.invalid");
        assert_eq!(key.name(&name), name);
        assert_eq!(PseudonymKey("key \n ".into()).check_value(), key.check_value());
    }
}
