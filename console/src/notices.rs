//! Tells people at once of held mail that they would not look for: a blocked file, a message of their own, or a copy
//! that the next hop refused.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use siftline_bus::{Lookup, Stop, clock};
use siftline_records::index::{Posting, Term};
use siftline_records::trail::{Entry, Key};
use siftline_records::{Address, Held, MessageId, Topic, Verdict, Warning};
use siftline_translations::Phrase;

use crate::claims::once;
use crate::index::held::with_term;
use crate::notifications::{Letter, fields};
use crate::text::inert;
use crate::{Console, Fault, HeldMail, reasons};

const HOUR: Duration = Duration::from_secs(3600);
/// How many notices one address gets in an hour. The rest wait, so that a flood of such mail is not made worse.
const MAX_HOURLY: usize = 20;
/// How often all of a shard's copies are gone through. In between, only those of the last minute are.
const RETRY: Duration = Duration::from_secs(300);
const MINUTE: Duration = Duration::from_secs(60);

/// Undeliverable mail starts its time again after this share of it.
const RENEWAL_SHARE: u32 = 4;

/// What one console remembers of its own attempts.
#[derive(Default)]
pub(crate) struct Notices {
    /// By reader: when their hour began, and how many they have had in it.
    sent: HashMap<Address, (Instant, usize)>,
    failed: HashMap<Address, Instant>,
    unrenewed: HashMap<MessageId, Instant>,
    /// By shard.
    gone_through: HashMap<u32, Instant>,
    /// When it last left word for `siftline status`.
    warned: Option<Instant>,
}

impl Console {
    fn operators(&self) -> Vec<Address> {
        let postmaster = self.domains.first().map_or("postmaster".into(), |domain| format!("postmaster@{domain}"));
        let named = &self.config.operators;
        if named.is_empty() { postmaster.parse().into_iter().collect() } else { named.clone() }
    }

    fn readers(&self, held_mail: &HeldMail, held: &Held) -> Result<Vec<Address>, Fault> {
        let Held { recipient, envelope, .. } = held;
        if held.is_undeliverable() {
            return Ok(self.operators());
        }
        // Such a copy makes its recipient a user, and a stranger who sends many must not have that looked up for each.
        let is_proof = self.domains.is_empty() && held.is_from_outside() && recipient.domain().is_some();
        let is_for_user = is_proof || held_mail.is_user(recipient)?;
        let mut readers = Vec::from_iter((is_for_user && held.has_blocked_type()).then(|| recipient.clone()));
        let is_dangerous = held.has_blocked_type() || held.verdict == Verdict::Virus;
        // A stranger's sender may be forged. And what a user does with spam is no concern of its sender's.
        if held.is_from_outside() || is_for_user && !is_dangerous {
            return Ok(readers);
        }
        let login = envelope.auth_user.as_deref().filter(|_| !held.is_local());
        let login = login.and_then(|name| Address::qualified(name).ok());
        match login.clone().or(envelope.mail_from.clone()) {
            // Whoever can sign in as an address is a user, whether or not they have had mail.
            Some(sender) if self.domains.is_empty() && login.is_some() => readers.push(sender),
            Some(sender) if held_mail.is_user(&sender)? => readers.push(sender),
            _ if readers.is_empty() => readers = self.operators(),
            _ => {}
        }
        Ok(readers)
    }

    fn notice(&self, held: &Held, reader: &Address) -> Letter {
        let Held { id, recipient, cause, .. } = held;
        let end = held.time + self.index.held_for;
        let days = (end.duration_since(clock::now()).as_secs().max(1) as u64).div_ceil(86_400);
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
                "{}\n\n{}\nIt is kept until you release or delete it. Once the cause is gone, deliver it with:\n\n  \
                 siftline quarantine release {id}\n",
                inert(&cause.to_string()),
                fields(&wording, &facts[..3])
            );
            return Letter { wording, subject: "Mail is held because the mail server would not take it".into(), text };
        }
        let remedy = match self.config.users_release_blocked && held.has_blocked_type() {
            true => Phrase::new("notice-release").with("link", self.config.base() + "/"),
            false => Phrase::new("notice-ask"),
        };
        let (subject, danger) = match held.has_blocked_type() {
            true => ("notice-subject", wording.say("notice-danger") + " "),
            false => ("notice-subject-sent", String::new()),
        };
        let text = format!(
            "{} {}\n\n{}\n{danger}{}\n{}\n",
            wording.say("notice-lead"),
            inert(&reasons::cause(&wording, cause.clone())),
            fields(&wording, &facts),
            wording.say(remedy),
            wording.say(Phrase::new("notice-end").counting("days", days))
        );
        Letter { subject: wording.say(subject), wording, text }
    }

    /// Each reader is told once, however many consoles there are. Returns whether that is over with.
    fn tell(&self, held_mail: &HeldMail, held: &Held, reader: Address, notices: &mut Notices) -> bool {
        let (_, count) = notices.sent.entry(reader.clone()).or_insert((Instant::now(), 0));
        if *count >= MAX_HOURLY || notices.failed.contains_key(&reader) {
            return false;
        }
        let write = || held_mail.write(&self.config, &reader, &self.notice(held, &reader));
        match once(held_mail.link, &format!("notice {} {reader}", held.key()), write) {
            Ok(sent) => *count += usize::from(sent.is_some()),
            Err(Fault::Refused(cause)) if !held.is_undeliverable() => {
                tracing::warn!(id = %held.id, "a notice of held mail is dropped: {cause}")
            }
            Err(fault) => {
                tracing::warn!(id = %held.id, "a notice of held mail will be tried again: {fault}");
                notices.failed.insert(reader, Instant::now());
                return false;
            }
        }
        true
    }

    /// It is good mail that has been accepted, and a notice of it can go astray. So it never expires, and `status` tells of it.
    fn keep_undeliverable(&self, held_mail: &HeldMail, shard: &dyn Lookup, notices: &mut Notices) -> Result<(), Fault> {
        let from = |time| {
            with_term(shard, Term::Undeliverable, &Posting::at(Posting::newest_first(time)), self.index.cutoff())
        };
        if notices.warned.is_none_or(|time| time.elapsed() > MINUTE) && from(Timestamp::MAX).next().is_some() {
            held_mail.keep(Topic::Reputation, [Warning::Undeliverable.to_record(clock::now() + 2 * MINUTE)])?;
            notices.warned = Some(Instant::now());
        }
        for held in from(clock::now() - self.index.held_for / RENEWAL_SHARE) {
            let held = held?;
            if !notices.unrenewed.contains_key(&held.id)
                && let Err(fault) = held_mail.renew(&held)
            {
                tracing::warn!(id = %held.id, "undeliverable mail cannot be kept for longer: {fault}");
                notices.unrenewed.insert(held.id, Instant::now());
            }
        }
        Ok(())
    }

    pub(crate) fn send_notices(
        &self,
        held_mail: &HeldMail,
        number: u32,
        shard: &dyn Lookup,
        notices: &mut Notices,
        stop: &Stop,
    ) -> Result<(), Fault> {
        notices.sent.retain(|_, (since, _)| since.elapsed() < HOUR);
        notices.failed.retain(|_, time| time.elapsed() < RETRY);
        notices.unrenewed.retain(|_, time| time.elapsed() < RETRY);
        self.keep_undeliverable(held_mail, shard, notices)?;
        let is_thorough = notices.gone_through.get(&number).is_none_or(|time| time.elapsed() > RETRY);
        let since = if is_thorough { self.index.cutoff() } else { clock::for_keeping() - MINUTE };
        for posting in shard.postings(Topic::Quarantine, Term::NeedsNotice, &Posting::default()) {
            let Some(posting) =
                Some(posting?).filter(|own| own.rank <= Posting::newest_first(since) && !stop.requested())
            else {
                break;
            };
            let Some(held) = shard.load::<Held>(Topic::Quarantine, posting.key)? else { continue };
            let told = Key::Told(&held.id, held.recipient.mailbox_hash());
            if shard.get(Topic::Trail, told.to_string().as_bytes())?.is_none() {
                let readers = self.readers(held_mail, &held)?.into_iter();
                if readers.filter(|reader| !self.tell(held_mail, &held, reader.clone(), notices)).count() == 0 {
                    held_mail.link.tell(vec![(Topic::Trail, told.with(&Entry::Told))])?;
                }
            }
        }
        if is_thorough {
            notices.gone_through.insert(number, Instant::now());
        }
        Ok(())
    }
}
