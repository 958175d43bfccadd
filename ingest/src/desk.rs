//! What every door does with a message: has it judged or learnt.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use jiff::Timestamp;
use siftline_bus::Link;
use siftline_bus::metrics::{self, Fared};
use siftline_lists::Lists;
use siftline_records::{
    Address, Envelope, Judgement, Mail, MessageId, Observation, Reason, Receipt, Record, Reply, Screening, Statement,
    Topic, Verdict, Version,
};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use crate::actions::{Actions, Fate};
use crate::gate::Gate;
use crate::policy::{Policy, Screened, Session};
use crate::retries::Retries;
use crate::syntax::header::{Header, RESULTS};
use crate::{OnFailure, Setup};

/// A message at a door.
pub(crate) struct Arrival {
    pub(crate) id: MessageId,
    pub(crate) envelope: Envelope,
    pub(crate) raw: Bytes,
    /// Recipients that an earlier try has dealt with.
    pub(crate) done: Vec<Address>,
    /// Only a door that is before the queue has one.
    pub(crate) session: Option<Session>,
    /// The value of our `Authentication-Results`, once it has been judged.
    results: Option<String>,
    /// What the door found then.
    pub(crate) screening: Screening,
    content: u128,
}

/// Why feedback was not taken.
pub(crate) enum Untaught {
    Refused(String),
    /// It may be taken later.
    Failed(String),
}

pub(crate) struct Desk {
    pub(crate) actions: Actions,
    lists: Arc<Lists>,
    pub(crate) policy: Policy,
    pub(crate) gate: Arc<Gate>,
    on_failure: OnFailure,
    retries: Retries,
}

/// The verdict on mail that is passed because it could not be judged.
pub(crate) fn unscanned(id: MessageId, cause: String) -> Judgement {
    Judgement {
        version: Version,
        id,
        time: Timestamp::now(),
        verdict: Verdict::Unsure,
        score: 0.5,
        reasons: vec![Reason::noted("unscanned", cause)],
        recipients: Vec::new(),
        sender: None,
        client_ip: None,
        authenticated: false,
        model: 0,
    }
}

impl Desk {
    pub(crate) fn new(Setup { config, actions, policy, lists }: Setup, link: Link) -> std::io::Result<Self> {
        let gate = Gate::open(link, config.timeout)?;
        let policy = Policy::new(policy, lists.clone(), gate.clone()).map_err(std::io::Error::other)?;
        Ok(Self { actions, lists, policy, gate, on_failure: config.on_failure, retries: Retries::default() })
    }

    fn with_results(&self, arrival: &Arrival, mut fate: Fate) -> Fate {
        fate.fields.splice(..0, arrival.results.clone().map(|results| (RESULTS, results)));
        Fate { server: self.policy.server.clone(), ..fate }
    }

    pub(crate) fn fate(&self, arrival: &Arrival, judgement: &Judgement, recipient: Option<&Address>) -> Fate {
        self.with_results(arrival, self.actions.fate(&self.lists, judgement, recipient))
    }

    pub(crate) fn common_fate(&self, arrival: &Arrival, judgement: &Judgement) -> Fate {
        self.with_results(arrival, self.actions.common_fate(&self.lists, judgement))
    }

    /// With no queue id, a message is new unless this process has lately put it off.
    pub(crate) fn receive(&self, mut envelope: Envelope, raw: Bytes, queue_id: Option<&str>) -> Arrival {
        envelope.recipients = Envelope::distinct(envelope.recipients);
        let content =
            xxh3_128_with_seed(&raw, xxh3_64(envelope.mail_from.as_ref().map_or("", Address::as_str).as_bytes()));
        let (earlier, done) = self.retries.take(content, &envelope.recipients);
        let derived = |queue_id| {
            let mut recipients: Vec<_> = envelope.recipients.iter().map(Address::as_str).collect();
            recipients.sort_unstable();
            MessageId::derived(format!("{queue_id}\n{content}\n{}", recipients.join("\n")).as_bytes())
        };
        Arrival {
            id: earlier.or_else(|| queue_id.map(derived)).unwrap_or_else(MessageId::random),
            envelope,
            raw,
            done,
            session: None,
            results: None,
            screening: Screening::default(),
            content,
        }
    }

    /// Notes that the sender will try these recipients again, and whether each has in fact been dealt with.
    pub(crate) fn put_off(&self, arrival: &Arrival, recipients: impl Iterator<Item = (Address, bool)>) {
        self.retries.put_off(arrival.content, &arrival.id, recipients);
    }

    /// An error is the cause of a failure that may pass.
    pub(crate) async fn judge(&self, arrival: &mut Arrival) -> Result<Judgement, String> {
        let (started, time, session) = (Instant::now(), Timestamp::now(), arrival.session.take());
        let can_refuse = session.is_some();
        let Screened { screening, results, raw } =
            self.policy.screen(session, &arrival.envelope, &arrival.raw, self.gate.deadline).await;
        (arrival.results, arrival.screening) = (results, Screening { links_until: None, ..screening.clone() });
        let mail = Mail { screening, ..Mail::new(arrival.id.clone(), time, arrival.envelope.clone(), raw) };
        let mut reply = self.gate.ask(Topic::Mail, mail.into_record()).await;
        if let Ok(Reply::LookUp(mut mail)) = reply {
            let known = mail.screening.findings.len();
            self.policy.look_up_links(&mut mail.screening, can_refuse).await;
            arrival.screening.findings.extend_from_slice(&mail.screening.findings[known..]);
            reply = self.gate.ask(Topic::Features, Observation::Mail(mail).to_record()).await;
        }
        let Arrival { id, envelope, done, .. } = &*arrival;
        let cause = match reply {
            Ok(Reply::Judged(judgement)) => {
                metrics::count_arrival(Fared::Judged(started.elapsed()));
                return Ok(judgement);
            }
            Ok(Reply::Refused(cause)) | Err(cause) => cause,
            Ok(other) => format!("the pipeline answered {other:?}"),
        };
        metrics::count_arrival(if self.on_failure == OnFailure::Pass { Fared::Unscanned } else { Fared::Deferred });
        tracing::warn!(%id, "a message has no verdict: {cause}");
        if self.on_failure == OnFailure::Pass {
            return Ok(unscanned(id.clone(), cause));
        }
        self.put_off(arrival, envelope.recipients.iter().map(|address| (address.clone(), done.contains(address))));
        Err(cause)
    }

    /// Sends a record to `feedback`, with these headers.
    pub(crate) async fn teach(&self, value: Bytes, headers: &[(&str, &str)]) -> Result<Receipt, Untaught> {
        let mut record =
            Record::new(headers.iter().find(|(name, _)| *name == "user").map_or("", |(_, user)| user), value);
        headers.iter().for_each(|(name, value)| record.headers.push(name, value));
        match self.gate.ask(Topic::Feedback, record).await.map_err(Untaught::Failed)? {
            Reply::Taught(receipt) => Ok(receipt),
            Reply::Refused(cause) => Err(Untaught::Refused(cause)),
            other => Err(Untaught::Failed(format!("the pipeline answered {other:?}"))),
        }
    }

    /// Takes the recipients that are their sender's own `+spam` and `+ham` addresses out of the envelope, once what is
    /// attached has been learnt. A message with nothing attached stays ordinary mail.
    pub(crate) async fn train_by_mail(&self, arrival: &mut Arrival) -> Result<Vec<Address>, String> {
        let mut taken = Vec::new();
        for address in &arrival.envelope.recipients {
            let Some(statement) = training(address, &arrival.envelope) else { continue };
            let (user, label) = (address.mailbox(), if statement == Statement::Spam { "spam" } else { "ham" });
            match self
                .teach(arrival.raw.clone(), &[("user", user.as_str()), ("label", label), ("form", "forward")])
                .await
            {
                Ok(_) => taken.push(address.clone()),
                Err(Untaught::Failed(cause)) if self.on_failure == OnFailure::Defer => return Err(cause),
                Err(_) => {}
            }
        }
        arrival.envelope.recipients.retain(|address| !taken.contains(address));
        Ok(taken)
    }
}

pub(crate) fn marked(raw: &[u8], fate: &Fate) -> Vec<u8> {
    let header = Header::of(raw);
    [&fate.header(&header), &raw[header.span.end..]].concat()
}

fn training(address: &Address, envelope: &Envelope) -> Option<Statement> {
    let (signed_in, mailbox) = (envelope.auth_user.as_deref()?.parse::<Address>().ok()?, address.mailbox());
    let (name, detail) = address.as_str().rsplit_once('@')?.0.split_once('+')?;
    // A name with no domain could be anyone's at another of the site's domains.
    let is_own =
        signed_in == mailbox || signed_in.as_str() == name && envelope.mail_from.as_ref()?.mailbox() == mailbox;
    detail.parse().ok().filter(|statement| is_own && *statement != Statement::Forget)
}
