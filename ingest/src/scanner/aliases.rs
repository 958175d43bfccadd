//! Recipients who are judged under another address than the one that their copy goes to.

use siftline_records::{Address, Envelope, Judgement};

use super::{Arrival, Scanner};
use crate::delivery::disposition::Disposition;

pub(super) enum Alias {
    /// The mailbox that an alias leads to, or the same user's address spelt with `+`.
    Mailbox(Address),
    /// The site's own address, which forwards to this outside one.
    Forwarding(Address),
    /// It was sent to postmaster or abuse, which the mail server has made into this address.
    Role,
}

impl Arrival {
    /// The address whose lists, preferences and counts a recipient's copy comes under.
    pub(super) fn judged_as<'a>(&'a self, recipient: &'a Address) -> &'a Address {
        match self.aliases.get(recipient) {
            Some(Alias::Mailbox(address) | Alias::Forwarding(address)) => address,
            _ => recipient,
        }
    }

    /// Each with the mailbox that it leads to.
    pub(super) fn aliases_of_mailboxes(&self) -> impl Iterator<Item = (&Address, &Address)> {
        self.aliases.iter().filter_map(|(address, alias)| match alias {
            Alias::Mailbox(mailbox) => Some((address, mailbox)),
            Alias::Forwarding(_) | Alias::Role => None,
        })
    }

    /// Whose quarantine it goes into. Where one address has several copies, each gets a detail to tell it by.
    pub(super) fn owner(&self, recipient: &Address) -> Address {
        let owner = self.judged_as(recipient);
        if owner == recipient {
            return owner.clone();
        }
        let copies: Vec<_> = self.envelope.recipients.iter().filter(|other| self.judged_as(other) == owner).collect();
        let numbered = || {
            let number = copies.iter().position(|other| *other == recipient)? + 1;
            let (local, domain) = owner.as_str().rsplit_once('@')?;
            format!("{local}+copy{number}@{domain}").parse().ok()
        };
        if copies.len() == 1 { owner.clone() } else { numbered().unwrap_or_else(|| recipient.clone()) }
    }

    pub(super) fn judged_envelope(&self) -> Envelope {
        let recipients = self.envelope.recipients.iter().map(|address| self.judged_as(address).clone());
        Envelope { recipients: Envelope::distinct(recipients), ..self.envelope.clone() }
    }
}

impl Scanner {
    /// Takes note of a recipient's ORCPT. A sender can forge it, so it is believed only if it is one of the site's addresses.
    pub(crate) fn note_original(&self, arrival: &mut Arrival, recipient: Address, original: Address) {
        let domains = self.checks.domains();
        let is_ours = |address: &Address| address.is_in(domains);
        if !domains.is_empty() && is_ours(&original) && !is_ours(&recipient) && !self.checks.is_trap(&original) {
            arrival.aliases.insert(recipient, Alias::Forwarding(original));
        } else if original.is_role() && (domains.is_empty() || is_ours(&original) || !original.as_str().contains('@')) {
            arrival.aliases.insert(recipient, Alias::Role);
        }
    }

    pub(super) async fn find_mailboxes(&self, arrival: &mut Arrival) -> Result<(), String> {
        let recipients = arrival.envelope.recipients.iter().filter(|address| !arrival.aliases.contains_key(address));
        let look_up = async |address: &Address| {
            let mailbox = self.checks.mailbox_of(address).await;
            mailbox.map(|mailbox| Some((address.clone(), Alias::Mailbox(mailbox?))))
        };
        let found = futures_util::future::try_join_all(recipients.map(look_up)).await?;
        arrival.aliases.extend(found.into_iter().flatten());
        Ok(())
    }

    pub(super) fn disposition_by_alias(
        &self,
        arrival: &Arrival,
        judgement: &Judgement,
        recipient: Option<&Address>,
    ) -> Disposition {
        let of = |address, claims_role| self.actions.disposition(&arrival.preferences, judgement, address, claims_role);
        match recipient.and_then(|address| arrival.aliases.get(address)) {
            None => of(recipient, false),
            Some(Alias::Role) => of(recipient, true),
            Some(Alias::Mailbox(address)) => of(Some(address), false),
            // The claimed address may be one that is allowed such files.
            Some(Alias::Forwarding(address)) if judgement.has_blocked_type() => {
                std::cmp::max_by_key(of(recipient, false), of(Some(address), false), |one| one.action)
            }
            Some(Alias::Forwarding(address)) => of(Some(address), false),
        }
    }
}
