//! Preferences, and temporary addresses.
//!
//! A temporary address is `NAME+tmp-` and then, in hexadecimal, its expiry (8 digits for the Unix second and 4 for its
//! fraction) and 12 digits of an HMAC-SHA256 of the mailbox and that expiry.

use std::collections::BTreeMap;

use hmac::{Hmac, Mac};
use jiff::Timestamp;
use sha2::Sha256;
use siftline_bus::Error;
use siftline_records::{Address, Binary, Preference, Question, Scope, Setting, Temporary};

use crate::Lists;

const MARK: &str = "+tmp-";
/// RFC 5321's.
const MAX_LOCAL_BYTES: usize = 64;

/// By key.
#[derive(Default)]
pub(crate) struct Settings(BTreeMap<String, Setting>);

impl Settings {
    pub(crate) fn apply(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        let key = String::from_utf8_lossy(key).into_owned();
        if value.is_empty() {
            self.0.remove(&key)
        } else {
            self.0.insert(key, Setting::decode(value)?)
        };
        Ok(())
    }

    /// `kind` is [`Setting::Own`] or [`Setting::Imported`].
    fn get(&self, kind: fn(Scope, Preference) -> Setting, scope: &Scope) -> Preference {
        match self.0.get(&kind(scope.clone(), Preference::default()).key()) {
            Some(Setting::Own(_, preference) | Setting::Imported(_, preference)) => preference.clone(),
            _ => Preference::default(),
        }
    }

    fn inherited(&self, scope: &Scope) -> Preference {
        let domain = if let Scope::User(user) = scope { user.domain().map(Scope::Domain) } else { None };
        let wider = domain.map(|domain| self.get(Setting::Own, &domain).or(self.inherited(&domain)));
        self.get(Setting::Imported, scope).or(wider.unwrap_or_default())
    }

    fn key(&self) -> Option<&str> {
        if let Setting::Key(key) = self.0.get(&Setting::Key(String::new()).key())? { Some(key) } else { None }
    }

    fn signed(&self, user: &Address, expiry: &str) -> Option<Address> {
        let mac = Hmac::<Sha256>::new_from_slice(self.key()?.as_bytes()).ok()?.chain_update(format!("{user} {expiry}"));
        let signature = hex::encode(&mac.finalize().into_bytes()[..6]);
        let (name, domain) = user.as_str().rsplit_once('@')?;
        let local = Some(format!("{name}{MARK}{expiry}{signature}")).filter(|local| local.len() <= MAX_LOCAL_BYTES)?;
        format!("{local}@{domain}").parse().ok().filter(|address: &Address| address.mailbox() == *user)
    }
}

impl Lists {
    /// A user's own, and then their domain's. What is not set is left to the configuration.
    pub fn preference(&self, user: &Address) -> Preference {
        let settings = self.settings.read();
        if settings.0.len() <= usize::from(settings.key().is_some()) {
            return Preference::default();
        }
        let scope = Scope::User(user.mailbox());
        settings.get(Setting::Own, &scope).or(settings.inherited(&scope))
    }

    pub fn own_preference(&self, scope: &Scope) -> Preference {
        self.settings.read().get(Setting::Own, scope)
    }

    /// What would be in force without its own.
    pub fn inherited_preference(&self, scope: &Scope) -> Preference {
        self.settings.read().inherited(scope)
    }

    pub fn imported_preferences(&self) -> BTreeMap<Scope, Preference> {
        let imported = |setting: &Setting| {
            if let Setting::Imported(scope, own) = setting { Some((scope.clone(), own.clone())) } else { None }
        };
        self.settings.read().0.values().filter_map(imported).collect()
    }

    pub fn question(&self, user: &Address) -> Option<Question> {
        match self.settings.read().0.get(&Setting::Question(user.clone(), Question::default()).key())? {
            Setting::Question(_, question) => Some(question.clone()),
            _ => None,
        }
    }

    pub fn has_key(&self) -> bool {
        self.settings.read().key().is_some()
    }

    pub fn temporary_addresses(&self, user: &Address) -> Vec<Temporary> {
        let settings = self.settings.read();
        let prefix = Setting::address_prefix(user);
        let own = settings.0.range(prefix.clone()..).take_while(|(key, _)| key.starts_with(&prefix));
        own.filter_map(|(_, setting)| if let Setting::Address(one) = setting { Some(one.clone()) } else { None })
            .collect()
    }

    /// None if there is no key yet, or the address would be too long.
    pub fn sign(&self, user: &Address, expires: Timestamp) -> Option<Address> {
        let expiry = format!("{:08x}{:04x}", expires.as_second(), expires.subsec_nanosecond() >> 14);
        self.settings.read().signed(&user.mailbox(), &expiry)
    }

    /// Whether it has the form of a temporary address, and has expired, is revoked or was never made here.
    pub fn is_void(&self, address: &Address, now: Timestamp) -> bool {
        let digits = address.as_str().split_once(MARK).and_then(|(_, rest)| Some(rest.rsplit_once('@')?.0));
        let Some(digits) =
            digits.filter(|digits| digits.len() == 24 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
        else {
            return false;
        };
        let settings = self.settings.read();
        let is_valid = match settings.0.get(&format!("{}{address}", Setting::address_prefix(address))) {
            Some(Setting::Address(known)) => !known.revoked,
            // This worker may not have heard of it yet.
            _ => settings.signed(&address.mailbox(), &digits[..12]).as_ref() == Some(address),
        };
        !is_valid || i64::from_str_radix(&digits[..8], 16).is_ok_and(|expires| expires < now.as_second())
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::Follower;
    use siftline_records::{Choice, Topic};

    use super::*;

    fn set(lists: &Lists, setting: Setting) {
        let record = setting.to_record();
        lists.apply(Topic::Preferences, &record.key, &record.value).unwrap();
    }

    #[test]
    fn a_temporary_address_is_void_once_it_expires_is_revoked_or_is_altered() {
        let lists = Lists::default();
        let user = "ann@example.org".parse().unwrap();
        let now = Timestamp::constant(0x7000_0000, 0);
        set(&lists, Setting::Key("secret".into()));
        let address = lists.sign(&user, now).unwrap();
        let altered = |from, to| lists.is_void(&address.as_str().replacen(from, to, 1).parse().unwrap(), now);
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
        assert!(lists.is_void(&address, Timestamp::constant(0x7000_0001, 0)));
        set(
            &lists,
            Setting::Address(Temporary {
                address: address.clone(),
                note: String::new(),
                made: now,
                expires: now,
                revoked: true,
            }),
        );
        assert!(lists.is_void(&address, now));
    }

    #[test]
    fn the_narrower_scope_wins_and_within_one_what_was_chosen_here() {
        let lists = Lists::default();
        let user = "ann+shop@example.org".parse().unwrap();
        let kinds: [fn(Scope, Preference) -> Setting; 2] = [Setting::Imported, Setting::Own];
        let layers = ["example.org", "ann@example.org"].into_iter().flat_map(|scope| kinds.map(|kind| (scope, kind)));
        for ((scope, kind), choice) in layers.zip([Choice::Mark, Choice::Discard].into_iter().cycle()) {
            set(&lists, kind(scope.parse().unwrap(), Preference { spam: Some(choice), ..Preference::default() }));
            assert_eq!(lists.preference(&user).spam, Some(choice));
        }
    }
}
