//! Tells people at once of held mail that they would not look for: a blocked file, or a copy that the next hop refused.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use siftline_records::{Address, Held};

use crate::claims::once;
use crate::text::inert;
use crate::{Console, Fault, HeldMail};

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

struct Notice {
    readers: Vec<Address>,
    subject: &'static str,
    text: String,
}

impl Console {
    fn notice(&self, held: &Held) -> Notice {
        let Held { id, recipient, cause, envelope, .. } = held;
        let days = self.view.quarantine.read().lifetime().as_secs().div_ceil(86_400);
        let facts = format!("To:      {recipient}\nFrom:    {}\nId:      {id}\n", inert(&held.from));
        if held.is_undeliverable() {
            let postmaster = self.domains.first().map_or("postmaster".into(), |domain| format!("postmaster@{domain}"));
            let operators = &self.config.operators;
            return Notice {
                readers: if operators.is_empty() {
                    postmaster.parse().into_iter().collect()
                } else {
                    operators.clone()
                },
                subject: "Mail is held because the mail server would not take it",
                text: format!(
                    "{}\n\n{facts}\nIt is kept for {days} days. Once the cause is gone, deliver it with:\n\n  \
                     siftline quarantine release {id}\n",
                    inert(cause)
                ),
            };
        }
        let is_ours = |address: &Address| self.domains.is_empty() || address.is_in(&self.domains);
        // Any sender who has not signed in may be forged. One who has can tell an outside recipient themselves.
        let sender = envelope.mail_from.as_ref().filter(|sender| envelope.auth_user.is_some() && is_ours(sender));
        let recipient = Some(recipient).filter(|own| own.domain().is_some() && (sender.is_none() || is_ours(own)));
        let remedy = match self.config.users_release_blocked {
            true => format!("If it is expected, its recipient can release it at {}/", self.config.base()),
            false => "If it is expected, ask your postmaster to release it.".into(),
        };
        Notice {
            readers: recipient.into_iter().chain(sender).cloned().collect(),
            subject: "A message with a blocked file was not delivered",
            text: format!(
                "The spam filter is holding a message. {}\n\n{facts}Subject: {}\n\nSuch files often carry viruses. {remedy}\n\
                 It is deleted after {days} days.\n",
                inert(cause),
                inert(&held.subject)
            ),
        }
    }

    /// Each reader is told once, however many consoles there are.
    pub(crate) fn send_notices(&self, held_mail: &HeldMail, notices: &mut Notices, stop: &siftline_bus::Stop) {
        notices.sent.retain(|_, (since, _)| since.elapsed() < HOUR);
        notices.failed.retain(|_, time| time.elapsed() < RETRY);
        let unannounced = self.view.quarantine.read().unannounced();
        for held in unannounced.iter().take_while(|_| !stop.requested()) {
            let Notice { readers, subject, text } = self.notice(held);
            let mut is_settled = true;
            for reader in readers {
                let (_, count) = notices.sent.entry(reader.clone()).or_insert((Instant::now(), 0));
                if *count >= MAX_HOURLY || notices.failed.contains_key(&reader) {
                    is_settled = false;
                    continue;
                }
                let write = || held_mail.write(&self.config, &reader, subject, &text);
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
