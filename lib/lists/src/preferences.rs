//! Preferences, and temporary addresses.
//!
//! A temporary address is `NAME+tmp-` and then, in hexadecimal, its expiry (8 digits for the Unix second and 4 for its
//! fraction) and 12 digits of an HMAC-SHA256 of the mailbox and that expiry.

use std::sync::Arc;

use hmac::{Hmac, Mac};
use jiff::Timestamp;
use sha2::Sha256;
use siftline_bus::Error;
use siftline_records::{Address, Binary, Preference, Question, Scope, Setting, Temporary, Topic};

use crate::Lists;

const MARK: &str = "+tmp-";
/// RFC 5321's.
const MAX_LOCAL_BYTES: usize = 64;

/// What is set for one scope.
pub(crate) struct Layers {
    own: Preference,
    imported: Preference,
}

fn signed(key: &str, user: &Address, expiry: &str) -> Option<Address> {
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).ok()?.chain_update(format!("{user} {expiry}"));
    let signature = hex::encode(&mac.finalize().into_bytes()[..6]);
    let (name, domain) = user.as_str().rsplit_once('@')?;
    let local = Some(format!("{name}{MARK}{expiry}{signature}")).filter(|local| local.len() <= MAX_LOCAL_BYTES)?;
    format!("{local}@{domain}").parse().ok().filter(|address: &Address| address.mailbox() == *user)
}

impl Lists {
    fn setting(&self, key: &str) -> Result<Option<Setting>, Error> {
        self.tables().load(Topic::Preferences, key)
    }

    fn layers(&self, scope: &Scope) -> Result<Arc<Layers>, Error> {
        let read = |kind: fn(Scope, Preference) -> Setting| {
            Ok::<_, Error>(match self.setting(&kind(scope.clone(), Preference::default()).key())? {
                Some(Setting::Own(_, preference) | Setting::Imported(_, preference)) => preference,
                _ => Preference::default(),
            })
        };
        let load = || Ok((Layers { own: read(Setting::Own)?, imported: read(Setting::Imported)? }, 1));
        self.preferences.get(&scope.to_string(), load)
    }

    /// A user's own, and then their domain's. What is not set is left to the configuration.
    pub fn preference(&self, user: &Address) -> Result<Preference, Error> {
        self.in_force(&Scope::User(user.mailbox()))
    }

    fn in_force(&self, scope: &Scope) -> Result<Preference, Error> {
        Ok(self.own_preference(scope)?.or(self.inherited_preference(scope)?))
    }

    pub fn own_preference(&self, scope: &Scope) -> Result<Preference, Error> {
        Ok(self.layers(scope)?.own.clone())
    }

    /// What would be in force without its own.
    pub fn inherited_preference(&self, scope: &Scope) -> Result<Preference, Error> {
        let domain = if let Scope::User(user) = scope { user.domain().map(Scope::Domain) } else { None };
        let wider = domain.map(|domain| self.in_force(&domain)).transpose()?;
        Ok(self.layers(scope)?.imported.clone().or(wider.unwrap_or_default()))
    }

    pub fn question(&self, user: &Address) -> Result<Option<Question>, Error> {
        Ok(match self.setting(&Setting::Question(user.clone(), Question::default()).key())? {
            Some(Setting::Question(_, question)) => Some(question),
            _ => None,
        })
    }

    fn key(&self) -> Result<Option<String>, Error> {
        Ok(if let Some(Setting::Key(key)) = self.setting(&Setting::Key(String::new()).key())? {
            Some(key)
        } else {
            None
        })
    }

    pub fn has_key(&self) -> Result<bool, Error> {
        Ok(self.key()?.is_some())
    }

    pub fn temporary_addresses(&self, user: &Address) -> Result<Vec<Temporary>, Error> {
        let mut all = Vec::new();
        for stored in self.tables().walk(Topic::Preferences, Setting::address_prefix(user)) {
            if let Setting::Address(one) = Setting::decode(&stored?.1)? {
                all.push(one);
            }
        }
        Ok(all)
    }

    /// None if there is no key yet, or the address would be too long.
    pub fn sign(&self, user: &Address, expires: Timestamp) -> Result<Option<Address>, Error> {
        let expiry = format!("{:08x}{:04x}", expires.as_second(), expires.subsec_nanosecond() >> 14);
        Ok(self.key()?.and_then(|key| signed(&key, &user.mailbox(), &expiry)))
    }

    /// Whether it has the form of a temporary address, and has expired, is revoked or was never made here.
    pub fn is_void(&self, address: &Address, now: Timestamp) -> Result<bool, Error> {
        let digits = address.as_str().split_once(MARK).and_then(|(_, rest)| Some(rest.rsplit_once('@')?.0));
        let Some(digits) =
            digits.filter(|digits| digits.len() == 24 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
        else {
            return Ok(false);
        };
        let is_valid = match self.setting(&format!("{}{address}", Setting::address_prefix(address)))? {
            Some(Setting::Address(known)) => !known.revoked,
            // This worker may not have heard of it yet.
            _ => self.key()?.and_then(|key| signed(&key, &address.mailbox(), &digits[..12])).as_ref() == Some(address),
        };
        Ok(!is_valid || i64::from_str_radix(&digits[..8], 16).is_ok_and(|expires| expires < now.as_second()))
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{Follower, Scratch};
    use siftline_records::Choice;

    use super::*;
    use crate::tests::on_scratch;

    fn set(lists: &Lists, scratch: &Scratch, setting: Setting) {
        let record = setting.to_record();
        scratch.put(Topic::Preferences, &record).unwrap();
        lists.apply(Topic::Preferences, &record.key, &record.value).unwrap();
    }

    #[test]
    fn a_temporary_address_is_void_once_it_expires_is_revoked_or_is_altered() {
        let (lists, scratch) = on_scratch();
        let user = "ann@example.org".parse().unwrap();
        let now = Timestamp::constant(0x7000_0000, 0);
        set(&lists, &scratch, Setting::Key("secret".into()));
        let address = lists.sign(&user, now).unwrap().unwrap();
        let altered = |from, to| lists.is_void(&address.as_str().replacen(from, to, 1).parse().unwrap(), now).unwrap();
        assert_eq!(
            [
                altered("", ""),
                altered("ann", "ANN"),
                altered("tmp-7", "tmp-"),
                altered("ann", "bob"),
                altered("-7", "-8")
            ],
            [false, false, false, true, true]
        );
        assert!(lists.is_void(&address, Timestamp::constant(0x7000_0001, 0)).unwrap());
        set(
            &lists,
            &scratch,
            Setting::Address(Temporary {
                address: address.clone(),
                note: String::new(),
                made: now,
                expires: now,
                revoked: true,
            }),
        );
        assert!(lists.is_void(&address, now).unwrap());
    }

    #[test]
    fn the_narrower_scope_wins_and_within_one_what_was_chosen_here() {
        let (lists, scratch) = on_scratch();
        let user = "ann+shop@example.org".parse().unwrap();
        let kinds: [fn(Scope, Preference) -> Setting; 2] = [Setting::Imported, Setting::Own];
        let layers = ["example.org", "ann@example.org"].into_iter().flat_map(|scope| kinds.map(|kind| (scope, kind)));
        for ((scope, kind), choice) in layers.zip([Choice::Mark, Choice::Discard].into_iter().cycle()) {
            set(
                &lists,
                &scratch,
                kind(scope.parse().unwrap(), Preference { spam: Some(choice), ..Preference::default() }),
            );
            assert_eq!(lists.preference(&user).unwrap().spam, Some(choice));
        }
    }
}
