//! The domain that a login belongs to.

use siftline_authentication::Writer;
use siftline_records::{Address, Domain, Envelope};

use super::Checks;

impl Checks {
    /// By `policy.domains`, or with none named by the keys.
    fn only_domain(&self) -> Option<&Domain> {
        let keys = self.settings.signing.keys.iter().map(|key| &key.domain).filter(|_| self.domains().is_empty());
        let mut domains = self.domains().iter().chain(keys);
        domains.next().filter(|first| domains.all(|other| other == *first))
    }

    /// A login in the one spelling that it is counted under: with its domain, if that is known.
    pub(crate) fn qualified_login(&self, login: &str) -> String {
        let home = self.settings.user_domain.as_ref().or_else(|| self.only_domain());
        match home.filter(|_| !login.contains('@') && login != Envelope::UNNAMED_ACCOUNT) {
            Some(home) => Address::of_unquoted(&format!("{login}@{home}")),
            None => Address::of_unquoted(login),
        }
        .map_or_else(|_| login.to_lowercase(), |address| address.to_string())
    }

    /// `login` is None for mail from the site's own programs and networks.
    pub(crate) fn writer(&self, login: Option<&str>) -> Writer {
        let Some(login) = login else { return Writer::Site };
        let own = Address::qualified(&self.qualified_login(login)).ok().and_then(|address| address.domain());
        Writer::Account(own.or_else(|| self.only_domain().filter(|_| !login.contains('@')).cloned()))
    }
}
