//! What can be done with held mail, by a page or by a command.

mod deletion;

use std::time::Duration;

use bytes::Bytes;
use siftline_bus::Link;
use siftline_records::trail::{Handling, Key};
use siftline_records::{
    Address, Audit, Binary, Cause, Domain, Fate, Feedback, Held, MessageId, Observation, Outcome, Record, Reply, Scan,
    Statement, Topic, Verdict, Version, newest_first,
};
use siftline_smtp::Path;
use siftline_translations::Phrase;

pub(crate) use self::deletion::check_deletion;
use crate::claims::once;
use crate::{Fault, Identity, Mailer, View};

/// Kafka keeps a report until a learner comes, so a person need not wait long for one.
const LEARNING_TIMEOUT: Duration = Duration::from_secs(5);

/// What a fresh look at a message finds.
pub struct Dangers {
    /// An error is why clamd could not be asked.
    pub scan: Result<Scan, String>,
    pub has_blocked_type: bool,
}

pub trait Inspector: Send + Sync {
    /// An error is why the message could not be read.
    fn inspect(&self, raw: Bytes) -> Result<Dangers, String>;
}

pub struct HeldMail<'a> {
    pub view: &'a View,
    pub link: &'a Link,
    pub mailer: &'a Mailer,
    pub identity: &'a Identity,
    pub inspector: &'a dyn Inspector,
    pub users_release_blocked: bool,
    /// The site's, if they are named.
    pub domains: &'a [Domain],
}

impl HeldMail<'_> {
    /// Anything done to another's mail is logged first, and is not done if that fails.
    fn permit(&self, action: &str, id: &MessageId, recipient: &Address) -> Result<(), Fault> {
        if !self.identity.may_read(recipient) {
            return Err(Fault::Missing);
        }
        self.audit(action, id, recipient)
    }

    /// What one does to one's own is not logged.
    pub(crate) fn audit(&self, action: &str, id: &MessageId, recipient: &Address) -> Result<(), Fault> {
        if self.identity.user.as_ref() == Some(&recipient.mailbox()) && !self.identity.is_stand_in {
            return Ok(());
        }
        let audit = Audit {
            time: siftline_bus::clock::now(),
            actor: self.identity.name.clone(),
            action: action.into(),
            id: id.clone(),
            recipient: recipient.clone(),
        };
        let key = format!("{}{}", newest_first(audit.time), MessageId::random());
        Ok(self.link.keep(Topic::Audit, vec![Record::new(key, audit.encode())])?)
    }

    /// One that is not theirs is as if it did not exist.
    pub fn find(&self, key: &str) -> Result<std::sync::Arc<Held>, Fault> {
        self.view
            .quarantine
            .read()
            .get(key)
            .filter(|held| self.identity.may_read(&held.recipient))
            .ok_or(Fault::Missing)
    }

    pub(crate) fn content(&self, held: &Held) -> Result<Bytes, Fault> {
        let read = || {
            Ok::<_, Fault>(
                self.view
                    .list(Topic::Held, &Held::piece_prefix(&held.id), usize::MAX)?
                    .into_iter()
                    .map(|(_, piece)| piece)
                    .collect::<Vec<_>>()
                    .concat(),
            )
        };
        let is_whole = |raw: &Vec<u8>| raw.len() as u64 == held.bytes;
        let mut raw = read()?;
        if !is_whole(&raw) {
            self.view.await_echo(|| read().is_ok_and(|raw| is_whole(&raw)));
            raw = read()?;
        }
        Some(raw)
            .filter(is_whole)
            .map(Bytes::from)
            .ok_or_else(|| Fault::Failed("part of the message has expired, or has not yet come".into()))
    }

    pub fn read(&self, held: &Held) -> Result<Bytes, Fault> {
        self.permit("read", &held.id, &held.recipient)?;
        self.content(held)
    }

    /// Whether they may release it, if it has a blocked type of file.
    pub(crate) fn may_release_blocked(&self, held: &Held) -> bool {
        self.users_release_blocked || self.identity.administers(&held.recipient)
    }

    /// Whether they may release it, by what was known when it was held.
    pub(crate) fn may_release(&self, held: &Held) -> bool {
        match held.verdict {
            Verdict::Virus => self.identity.is_operator,
            _ => !held.has_blocked_type() || self.may_release_blocked(held),
        }
    }

    /// Signatures often come after the virus, and the blocked types can have changed, so it is looked at again.
    fn check_again(&self, held: &Held) -> Result<(), Fault> {
        let Dangers { scan, has_blocked_type } = self.inspector.inspect(self.content(held)?).map_err(Fault::Failed)?;
        let is_blocked = has_blocked_type || held.has_blocked_type();
        match scan {
            Ok(Scan::Infected(name)) => {
                let infected =
                    Held { verdict: Verdict::Virus, cause: Cause::Virus(name.clone()), until: None, ..held.clone() };
                self.link.keep(Topic::Quarantine, vec![infected.to_record()])?;
                self.view
                    .await_echo(|| self.view.quarantine.read().get(&held.key()).is_some_and(|now| *now == infected));
                Err(Fault::declined(Phrase::new("because-now-virus").with("name", name)))
            }
            _ if is_blocked && !self.may_release_blocked(held) => Err(Fault::declined("because-blocked")),
            // Other mail was scanned as it came, and must not be out of reach while clamd is.
            Err(cause) if is_blocked => Err(Fault::Failed(cause)),
            Ok(Scan::Unscanned(cause)) if is_blocked && !self.identity.is_operator => {
                Err(Fault::declined(Phrase::new("because-unscanned").with("cause", cause)))
            }
            _ => Ok(()),
        }
    }

    /// Delivers it to its recipient, once. Returns whether this call did.
    pub fn release(&self, held: &Held, as_ham: bool) -> Result<bool, Fault> {
        match held.verdict {
            Verdict::Virus if self.identity.is_operator => {}
            Verdict::Virus => return Err(Fault::declined("because-virus")),
            _ => self.check_again(held)?,
        }
        self.permit("release", &held.id, &held.recipient)?;
        // Such a copy was on its way, so spam among them is still to be filed as spam. Any other gets just its id, by
        // which it can be reported.
        let own_id = format!("X-Siftline-Id: {}\r\n", held.id);
        let marks = if held.is_undeliverable() && !as_ham { &held.marks[..] } else { own_id.as_bytes() };
        self.deliver(held, marks, Fate::Released, as_ham)
    }

    /// `marks` go before the message.
    pub(crate) fn deliver(&self, held: &Held, marks: &[u8], fate: Fate, as_ham: bool) -> Result<bool, Fault> {
        let raw = self.content(held)?;
        let sent = once(self.link, &format!("release {}", held.key()), || {
            let path = |at: usize| Path { address: held.paths[at].clone(), parameters: held.parameters[at].clone() };
            let reply = self.mailer.send([path(0), path(1)], [marks, &raw])?;
            // It has gone, so the claim must stand even if it stays on the list.
            self.note(held, fate, Some(reply));
            Ok(self.remove(held))
        })?;
        let Some(removed) = sent else { return Ok(false) };
        // Its verdict may be too old to be reported by its id.
        if as_ham && matches!(self.send_report(&held.id, &held.recipient, Statement::Ham), Err(Fault::Declined(_))) {
            let mut record = Record::new(held.recipient.as_str(), raw);
            [("user", held.recipient.as_str()), ("label", "ham"), ("form", "message")]
                .iter()
                .for_each(|(name, value)| record.headers.push(name, value));
            self.link.call(Topic::Feedback, record, LEARNING_TIMEOUT)?;
        }
        removed.map(|()| true)
    }

    /// Leaves word that it has left the quarantine, or come back.
    fn note(&self, held: &Held, fate: Fate, reply: Option<String>) {
        let Held { id, recipient, .. } = held;
        let handling = Handling { time: siftline_bus::clock::now(), fate, place: "quarantine".into(), reply };
        // What the next hop refused was no mistake of the filter's.
        let is_let_out = handling.reply.is_some() && !held.is_undeliverable();
        let outcome = is_let_out.then(|| Outcome::LetOut(recipient.mailbox_hash(), fate).to_record(id));
        let trail =
            handling.into_records(id, Key::LetOut(id, recipient)).into_iter().map(|record| (Topic::Trail, record));
        match self.link.tell(trail.chain(outcome.map(|record| (Topic::Outcomes, record))).collect()) {
            Ok(pending) => pending.wait(),
            Err(cause) => tracing::warn!(%id, "it is not noted that a copy is {}: {cause}", fate.name()),
        }
    }

    /// Starts its time in quarantine again.
    pub(crate) fn renew(&self, held: &Held) -> Result<(), Fault> {
        self.link.keep(Topic::Held, Held::pieces(&held.id, &self.content(held)?))?;
        if self.view.quarantine.read().get(&held.key()).is_some() {
            let record = Held { time: siftline_bus::clock::for_keeping(), ..held.clone() }.to_record();
            self.link.keep(Topic::Quarantine, vec![record.clone()])?;
            self.view.quarantine.write().apply(&record.key, &record.value)?;
        }
        Ok(())
    }

    fn unlist(&self, held: &Held) -> Result<(), Fault> {
        let key = held.key();
        self.link.keep(Topic::Quarantine, vec![Record::new(&key, "")])?;
        self.view.await_echo(|| self.view.quarantine.read().get(&key).is_none());
        Ok(self.view.quarantine.write().apply(key.as_bytes(), b"")?)
    }

    /// The content goes with its last recipient.
    fn remove(&self, held: &Held) -> Result<(), Fault> {
        self.unlist(held)?;
        let has_copies = !self.view.quarantine.read().copies(&held.id).is_empty();
        if !has_copies && !self.is_kept_for_undo(&held.id, &held.key())? {
            self.link.keep(Topic::Held, held.piece_removals())?;
        }
        Ok(())
    }

    /// Files it as the recipient's own report.
    pub(crate) fn report(&self, id: &MessageId, user: &Address, label: Statement) -> Result<(), Fault> {
        self.permit(if label == Statement::Spam { "report as spam" } else { "report as not spam" }, id, user)?;
        self.send_report(id, user, label)
    }

    fn send_report(&self, id: &MessageId, user: &Address, label: Statement) -> Result<(), Fault> {
        let report = Observation::Report(
            Feedback { version: Version, id: id.clone(), user: user.clone(), label },
            siftline_bus::clock::now(),
        );
        match self.link.call(Topic::Features, report.to_record(), LEARNING_TIMEOUT)? {
            Some(Reply::Refused(_)) => Err(Fault::declined("because-too-old")),
            _ => Ok(()),
        }
    }
}
