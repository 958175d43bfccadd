//! Which addresses are the site's own. The console writes to no others, but for those whom its settings name.

use siftline_records::index::Posting;
use siftline_records::{Address, Domain, Held, Judgement, ReasonEffect, Scope};

use crate::{Fault, HeldMail, Query};

/// How many of an address's latest messages are looked through.
const LATEST: usize = 100;

impl HeldMail<'_> {
    /// Whether the site has lately taken mail for them. With no domains named, only mail from outside counts, since the
    /// site's own can be for anybody.
    pub(crate) fn has_had_mail(&self, address: &Address) -> Result<bool, Fault> {
        if !self.domains.is_empty() && !address.is_in(self.domains) {
            return Ok(false);
        }
        let held =
            self.index.search(&Query::of(Scope::User(address.mailbox())), Posting::default(), LATEST)?.page.found;
        let was_taken = |mail: &Judgement| {
            (!self.domains.is_empty() || !mail.authenticated && !mail.is_local())
                && mail.reasons.iter().all(|reason| reason.effect != Some(ReasonEffect::Refuse))
        };
        Ok(held.iter().any(|(_, held)| held.is_from_outside())
            || self.index.recent(address, "", LATEST)?.iter().any(|way| was_taken(&way.judgement)))
    }

    pub(crate) fn is_user(&self, address: &Address) -> Result<bool, Fault> {
        match self.domains {
            [] => Ok(address.domain().is_some() && self.has_had_mail(address)?),
            domains => Ok(address.is_in(domains)),
        }
    }

    /// The same, without a search where these held copies of theirs settle it.
    pub(crate) fn is_user_with(&self, address: &Address, copies: &[&Held]) -> Result<bool, Fault> {
        let is_settled =
            self.domains.is_empty() && address.domain().is_some() && copies.iter().any(|held| held.is_from_outside());
        Ok(is_settled || self.is_user(address)?)
    }

    /// The domain to write to this reader from. An operator can have an address anywhere.
    pub(crate) fn own_domain(&self, reader: &Address) -> Result<String, Fault> {
        let theirs = if self.is_user(reader)? { reader.domain() } else { None };
        let host = || gethostname::gethostname().to_string_lossy().into_owned();
        Ok(theirs.as_ref().or(self.domains.first()).map_or_else(host, Domain::to_string))
    }
}
