//! The domain that a login belongs to, and the mailbox that an address does.

use siftline_authentication::Writer;
use siftline_records::{Address, Domain, Envelope};

use super::Checks;
use crate::OnFailure;

impl Checks {
    /// By `policy.domains`, or with none named by the keys.
    fn only_domain(&self) -> Option<&Domain> {
        let keys = self.settings.signing.keys.iter().map(|key| &key.domain).filter(|_| self.domains().is_empty());
        let mut domains = self.domains().iter().chain(keys);
        domains.next().filter(|first| domains.all(|other| other == *first))
    }

    /// The domain of a name that has none.
    fn home(&self) -> Option<&Domain> {
        self.settings.user_domain.as_ref().or_else(|| self.only_domain())
    }

    /// Where a recipient's lists, preferences and quarantine are, if not under that address. An error is why that is not known.
    pub(crate) async fn mailbox_of(&self, address: &Address) -> Result<Option<Address>, String> {
        if !self.domains().is_empty() && !address.is_in(self.domains()) || self.is_trap(address) {
            return Ok(None);
        }
        let sub_address = self.directory.sub_address(address).await;
        match self.owner_of_alias(sub_address.as_ref().unwrap_or(address)).await {
            Err(cause) if self.settings.recipients.on_failure == OnFailure::Defer => Err(cause),
            owner => Ok(owner.unwrap_or_default().or(sub_address)),
        }
    }

    /// Postmaster is spared under that name, and an entry of a list that names an alias must still hold.
    async fn owner_of_alias(&self, alias: &Address) -> Result<Option<Address>, String> {
        let Some(owner) = self.directory.mailbox_of(alias, self.home()).await?.filter(|_| !alias.is_role()) else {
            return Ok(None);
        };
        let is_ours = match self.domains() {
            [] => owner.domain() == alias.domain() || self.directory.has(&owner).await?,
            domains => owner.is_in(domains),
        };
        let is_named =
            self.lists.names_recipient(alias, siftline_bus::clock::now()).map_err(|cause| cause.to_string())?;
        Ok((is_ours && !is_named && !self.is_trap(&owner)).then_some(owner))
    }

    /// A login in the one spelling that it is counted under: with its domain, if that is known.
    pub(crate) fn qualified_login(&self, login: &str) -> String {
        match self.home().filter(|_| !login.contains('@') && login != Envelope::UNNAMED_ACCOUNT) {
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
