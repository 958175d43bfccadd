//! Delivers held mail.

use bytes::Bytes;
use siftline_records::{Cause, Fate, Held, Record, Reply, Scan, Statement, Topic, Verdict};
use siftline_smtp::Path;
use siftline_translations::Phrase;

use super::{HeldMail, WAITING_THREADS, expired};
use crate::Fault;
use crate::claims::once;

/// How many copies are released together, and how much of them is in memory at once.
const MAX_COPIES: usize = 256;
const MAX_BYTES: u64 = 64 << 20;
const INSPECTING_THREADS: usize = 8;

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

/// A copy that is ready to go.
pub(crate) struct Departure<'a> {
    pub(crate) held: &'a Held,
    /// The fields that go before it.
    pub(crate) marks: Vec<u8>,
    pub(crate) raw: Bytes,
}

impl HeldMail<'_> {
    /// Whether they may release it, if it has a blocked type of file.
    fn may_release_blocked(&self, held: &Held) -> bool {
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
    fn check_again(&self, held: &Held, raw: Bytes) -> Result<(), Fault> {
        if held.verdict == Verdict::Virus {
            return if self.identity.is_operator { Ok(()) } else { Err(Fault::declined("because-virus")) };
        }
        let Dangers { scan, has_blocked_type } = self.inspector.inspect(raw).map_err(Fault::Failed)?;
        let is_blocked = has_blocked_type || held.has_blocked_type();
        match scan {
            Ok(Scan::Infected(name)) => {
                let infected =
                    Held { verdict: Verdict::Virus, cause: Cause::Virus(name.clone()), until: None, ..held.clone() };
                self.keep(Topic::Quarantine, [infected.to_record()])?;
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

    /// Delivers each to its recipient, once, and says of each whether this call did. One that fails does not stop the others.
    pub fn release(&self, copies: &[Held], as_ham: bool) -> Vec<Result<bool, Fault>> {
        let mut outcomes = Vec::new();
        while let Some(rest) = copies.get(outcomes.len()..).filter(|rest| !rest.is_empty()) {
            let mut bytes = 0;
            let fitting = rest.iter().take(MAX_COPIES).take_while(|held| {
                bytes += held.bytes;
                bytes <= MAX_BYTES
            });
            let some = &rest[..fitting.count().max(1)];
            outcomes.extend(self.release_together(some, as_ham).unwrap_or_else(|fault| vec![Err(fault); some.len()]));
        }
        outcomes
    }

    /// Returns whether this call delivered any.
    pub(crate) fn release_all(&self, copies: &[Held], as_ham: bool) -> Result<bool, Fault> {
        self.release(copies, as_ham).into_iter().try_fold(false, |any, outcome| Ok(outcome? || any))
    }

    fn release_together(&self, copies: &[Held], as_ham: bool) -> Result<Vec<Result<bool, Fault>>, Fault> {
        self.round.stall.check()?;
        let copies = Vec::from_iter(copies);
        let content = self.index.contents(&copies)?;
        let checked = self.in_parallel(INSPECTING_THREADS, &copies, |own, &held| {
            let raw = content(held)?.ok_or_else(expired)?;
            own.check_again(held, raw.clone())?;
            // Such a copy was on its way, so spam among them is still to be filed as spam. Any other gets just its id, by
            // which it can be reported.
            let own_id = || format!("X-Siftline-Id: {}\r\n", held.id).into();
            let marks = if held.is_undeliverable() && !as_ham { held.marks.clone() } else { own_id() };
            Ok(Departure { held, marks, raw })
        });
        let cleared = Vec::from_iter(checked.iter().flatten());
        self.permit("release", cleared.iter().map(|one| one.held))?;
        let mut delivered = self.deliver(&cleared, Fate::Released, as_ham)?.into_iter();
        let outcome = |one: &Result<_, Fault>| {
            one.as_ref().map_err(Fault::clone).and_then(|_| delivered.next().unwrap_or(Ok(false)))
        };
        Ok(checked.iter().map(outcome).collect())
    }

    /// The next hop's reply, unless it has gone before.
    fn send(&self, Departure { held, marks, raw }: &Departure) -> Result<Option<String>, Fault> {
        let path = |at: usize| Path { address: held.paths[at].clone(), parameters: held.parameters[at].clone() };
        self.round.stall.check()?;
        once(self.link, &format!("release {}", held.key()), || {
            self.mailer.send([path(0), path(1)], [marks, raw], &self.round.stall)
        })
    }

    /// Its verdict may be too old to be reported by its id, and its content is about to go. So that is sent too, unless the
    /// learner says that it has the lesson.
    fn teach_as_ham(&self, Departure { held, raw, .. }: &Departure) -> Result<(), Fault> {
        if let Some(Reply::Taught(_)) = self.send_report(&held.id, &held.recipient, Statement::Ham)? {
            return Ok(());
        }
        let mut record = Record::new(held.recipient.as_str(), raw.clone());
        for (name, value) in [("user", held.recipient.as_str()), ("label", "ham"), ("form", "message")] {
            record.headers.push(name, value);
        }
        self.keep(Topic::Feedback, [record])?;
        Ok(self.link.flush()?)
    }

    /// Says of each whether this call delivered it.
    pub(crate) fn deliver(
        &self,
        departures: &[&Departure],
        fate: Fate,
        as_ham: bool,
    ) -> Result<Vec<Result<bool, Fault>>, Fault> {
        let sent = self.in_parallel(WAITING_THREADS, departures, |own, departure| own.send(departure));
        let gone =
            Vec::from_iter(departures.iter().zip(&sent).filter_map(|(one, reply)| Some((*one, reply.clone().ok()?))));
        self.note(fate, gone.iter().filter(|(_, reply)| reply.is_some()).map(|(one, reply)| (one.held, reply.clone())));
        // If this fails they stay listed, and the next release only teaches and unlists them.
        let lessons =
            self.in_parallel(WAITING_THREADS, if as_ham { &gone } else { &[] }, |own, (one, _)| own.teach_as_ham(one));
        lessons.into_iter().collect::<Result<(), _>>()?;
        let gone = Vec::from_iter(gone.iter().map(|(one, _)| one.held));
        self.unlist(&gone)?;
        self.remove_content(&gone)
            .unwrap_or_else(|fault| tracing::warn!("released mail is kept until it expires: {fault}"));
        Ok(sent.into_iter().map(|reply| reply.map(|reply| reply.is_some())).collect())
    }
}
