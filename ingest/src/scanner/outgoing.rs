//! The site's own mail: which of it goes out, and what it must not take along.

use siftline_records::{Address, Effect, Envelope, Finding, Reason};

use super::{Arrival, Scanner};

impl Arrival {
    /// Has it judged as a signed-in user's mail is.
    pub(crate) fn make_outgoing(&mut self) {
        self.envelope.auth_user.get_or_insert_with(|| Envelope::UNNAMED_ACCOUNT.into());
    }

    /// Only if the mail server has named it.
    pub(super) fn named_account(&self) -> Option<&str> {
        self.account.as_deref().filter(|name| *name != Envelope::UNNAMED_ACCOUNT)
    }

    /// The header without the line in which Postfix has named the account, which is half of a password's secret.
    pub(crate) fn without_login(&self, mut header: Vec<u8>) -> Vec<u8> {
        let Some(account) = self.named_account() else { return header };
        let line = format!("\n\t(Authenticated sender: {account})");
        if let Some(start) = memchr::memmem::find(&header, line.as_bytes())
            && let Some(length) = memchr::memchr(b'\n', &header[start + 1..])
        {
            header.drain(start + 1..=start + 1 + length);
        }
        header
    }
}

impl Scanner {
    /// With no domains named, none is known to be ours.
    fn is_elsewhere(&self, recipient: &Address) -> bool {
        recipient.domain().is_some() && !recipient.is_in(self.checks.domains())
    }

    /// Mail that was written here, to a domain that is not ours, is outgoing.
    pub(super) fn find_direction(&self, arrival: &mut Arrival) {
        arrival.is_written_here = self.checks.is_written_here(&arrival.envelope, &arrival.raw);
        arrival.may_be_signed = arrival.is_written_here && self.checks.is_own(&arrival.envelope);
        if arrival.is_written_here
            && !self.checks.domains().is_empty()
            && arrival.envelope.recipients.iter().any(|one| self.is_elsewhere(arrival.judged_as(one)))
        {
            arrival.make_outgoing();
        }
    }

    /// With no domains named, the console needs to know that such mail makes nobody a user.
    pub(super) fn local_finding(&self, arrival: &Arrival) -> Option<Finding> {
        (arrival.is_written_here && arrival.named_account().is_none() && self.checks.domains().is_empty())
            .then(|| Finding::new(Reason::LOCAL, "it was written at this site", Effect::Points(0.0)))
    }

    /// Whether this recipient's copy is outgoing mail that leaves the site.
    pub(super) fn is_leaving(&self, arrival: &Arrival, recipient: &Address) -> bool {
        arrival.envelope.auth_user.is_some() && self.is_elsewhere(recipient)
    }
}
