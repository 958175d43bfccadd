//! Tells people at once of held mail that they would not look for: a blocked file, or a copy that the next hop refused.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use siftline_records::{Address, Cause, Held};
use siftline_translations::Phrase;

use crate::claims::once;
use crate::notifications::{Letter, fields};
use crate::text::inert;
use crate::{Console, Fault, HeldMail, reasons};

const HOUR: Duration = Duration::from_secs(3600);
/// How many notices one address gets in an hour. The rest wait, so that a flood of such mail is not made worse.
const MAX_HOURLY: usize = 20;
const RETRY: Duration = Duration::from_secs(300);

/// What one console remembers of its own attempts.
#[derive(Default)]
pub(crate) struct Notices {
    /// By reader: when their hour began, and how many they have had in it.
    sent: HashMap<Address, (Instant, usize)>,
    failed: HashMap<Address, Instant>,
}

impl Console {
    fn readers(&self, held: &Held) -> Vec<Address> {
        let Held { recipient, envelope, .. } = held;
        if held.is_undeliverable() {
            let postmaster = self.domains.first().map_or("postmaster".into(), |domain| format!("postmaster@{domain}"));
            let operators = &self.config.operators;
            return if operators.is_empty() { postmaster.parse().into_iter().collect() } else { operators.clone() };
        }
        let is_ours = |address: &Address| self.domains.is_empty() || address.is_in(&self.domains);
        // Any sender who has not signed in may be forged. One who has can tell an outside recipient themselves.
        let sender = envelope.mail_from.as_ref().filter(|sender| envelope.auth_user.is_some() && is_ours(sender));
        let recipient = Some(recipient).filter(|own| own.domain().is_some() && (sender.is_none() || is_ours(own)));
        recipient.into_iter().chain(sender).cloned().collect()
    }

    fn notice(&self, held: &Held, reader: &Address) -> Letter {
        let Held { id, recipient, cause, .. } = held;
        let days = self.view.quarantine.read().lifetime().as_secs().div_ceil(86_400);
        let [from, subject] = [&held.from, &held.subject].map(|text| inert(text));
        let facts = [
            ("field-to", recipient.as_str()),
            ("field-from", &from),
            ("field-id", id.as_str()),
            ("field-subject", &subject),
        ];
        let wording = self.wording(Some(reader), "");
        if held.is_undeliverable() {
            let wording = wording.in_english();
            let text = format!(
                "{}\n\n{}\nIt is kept for {days} days. Once the cause is gone, deliver it with:\n\n  \
                 siftline quarantine release {id}\n",
                inert(cause),
                fields(&wording, &facts[..3])
            );
            return Letter { wording, subject: "Mail is held because the mail server would not take it".into(), text };
        }
        let remedy = match self.config.users_release_blocked {
            true => Phrase::new("notice-release").with("link", self.config.base() + "/"),
            false => Phrase::new("notice-ask"),
        };
        let text = format!(
            "{} {}\n\n{}\n{} {}\n{}\n",
            wording.say("notice-lead"),
            inert(&reasons::cause(&wording, Cause::read(cause))),
            fields(&wording, &facts),
            wording.say("notice-danger"),
            wording.say(remedy),
            wording.say(Phrase::new("notice-end").counting("days", days))
        );
        Letter { subject: wording.say("notice-subject"), wording, text }
    }

    /// Each reader is told once, however many consoles there are.
    pub(crate) fn send_notices(&self, held_mail: &HeldMail, notices: &mut Notices, stop: &siftline_bus::Stop) {
        notices.sent.retain(|_, (since, _)| since.elapsed() < HOUR);
        notices.failed.retain(|_, time| time.elapsed() < RETRY);
        let unannounced = self.view.quarantine.read().unannounced();
        for held in unannounced.iter().take_while(|_| !stop.requested()) {
            let mut is_settled = true;
            for reader in self.readers(held) {
                let (_, count) = notices.sent.entry(reader.clone()).or_insert((Instant::now(), 0));
                if *count >= MAX_HOURLY || notices.failed.contains_key(&reader) {
                    is_settled = false;
                    continue;
                }
                let write = || held_mail.write(&self.config, &reader, &self.notice(held, &reader));
                match once(held_mail.link, &format!("notice {} {reader}", held.key()), write) {
                    Ok(sent) => *count += usize::from(sent.is_some()),
                    Err(Fault::Refused(cause)) => {
                        tracing::warn!(id = %held.id, "a notice of held mail is dropped: {cause}")
                    }
                    Err(fault) => {
                        tracing::warn!(id = %held.id, "a notice of held mail will be tried again: {fault}");
                        notices.failed.insert(reader, Instant::now());
                        is_settled = false;
                    }
                }
            }
            if is_settled {
                self.view.quarantine.write().mark_announced(held);
            }
        }
    }
}
