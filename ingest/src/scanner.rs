//! What every door does with a message: has it judged or learnt.

mod aliases;
pub(crate) mod fates;
mod outgoing;
pub(crate) mod quarantine;
mod shadow;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use siftline_bus::metrics::{self, Answer, ArrivalOutcome};
use siftline_bus::{Link, clock};
use siftline_header::{Header, NewField, Results};
use siftline_lists::Lists;
use siftline_records::{
    Address, Envelope, Handover, Judgement, Mail, MessageId, Observation, Reason, Receipt, RecipientVerdict, Record,
    Reply, Screening, Statement, Topic, Verdict, Version, Warning,
};
use siftline_translations::Languages;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use self::aliases::Alias;
use crate::checks::{Charges, Checks, Screened, Session};
use crate::delivery::actions::Actions;
use crate::delivery::disposition::{Disposition, Preferences};
use crate::delivery::retries::Retries;
use crate::peer::Peer;
use crate::pipeline_client::PipelineClient;
use crate::{OnFailure, Setup, slow_lane};

/// A message at a door.
pub(crate) struct Arrival {
    pub(crate) id: MessageId,
    pub(crate) envelope: Envelope,
    pub(crate) raw: Bytes,
    /// Recipients that an earlier try has dealt with.
    pub(crate) done: Vec<Address>,
    /// By recipient, where they are judged under another address.
    aliases: HashMap<Address, Alias>,
    /// Its recipients', once it has been judged.
    preferences: Preferences,
    /// Only a door that is before the queue has one.
    pub(crate) session: Option<Session>,
    /// The value of our `Authentication-Results`, once it has been judged.
    results: Option<String>,
    /// What the door found then.
    pub(crate) screening: Screening,
    pub(crate) handover: Handover,
    /// The name that its sender has signed in with, as the mail server spells it. The envelope's can be only a stand-in.
    pub(crate) account: Option<String>,
    /// The `Received` field that the mail server adds after a milter, which a held copy would lack.
    pub(crate) trace: Option<NewField>,
    charges: Charges,
    /// Who has said so, at the doors that take forwarded reports.
    pub(crate) peer: Option<Peer>,
    /// Known once it has been judged.
    is_written_here: bool,
    /// A private address is not enough for that, since a proxy gives one to any stranger.
    may_be_signed: bool,
    /// Our `DKIM-Signature` fields, and those of our ARC set.
    signatures: Vec<NewField>,
    seal: Vec<NewField>,
    pyzor_digest: Option<siftline_pyzor::Digest>,
    content: u128,
}

/// Why feedback was not taken.
pub(crate) enum FeedbackError {
    Refused(String),
    /// It may be taken later.
    Failed(String),
}

pub(crate) struct Scanner {
    pub(crate) actions: Actions,
    lists: Arc<Lists>,
    languages: Arc<Languages>,
    pub(crate) checks: Checks,
    pub(crate) pipeline: Arc<PipelineClient>,
    on_failure: OnFailure,
    retries: Retries,
    shadow_limiter: shadow::Limiter,
}

/// The verdict on mail that is passed because it could not be judged. Only its envelope shows that it is in shadow.
pub(crate) fn unscanned(id: MessageId, cause: String, in_shadow: Option<&Envelope>) -> Judgement {
    let envelope = in_shadow.cloned().unwrap_or_default();
    let verdict = Verdict::Unsure;
    let score = 0.5;
    let recipients = envelope.recipients.into_iter();
    Judgement {
        version: Version,
        id,
        time: clock::now(),
        verdict,
        score,
        reasons: vec![Reason::noted("unscanned", cause)],
        recipients: recipients.map(|address| RecipientVerdict { address, verdict, score, reason: None }).collect(),
        sender: envelope.mail_from,
        client_ip: None,
        authenticated: envelope.auth_user.is_some(),
        model: 0,
    }
}

impl Scanner {
    pub(crate) fn new(Setup { config, actions, checks, lists, languages }: Setup, link: Link) -> std::io::Result<Self> {
        let pipeline = PipelineClient::open(link, config.timeout);
        let checks = Checks::new(checks, lists.clone(), pipeline.clone()).map_err(std::io::Error::other)?;
        Ok(Self {
            actions,
            lists,
            languages,
            checks,
            pipeline,
            on_failure: config.on_failure,
            retries: Retries::default(),
            shadow_limiter: Default::default(),
        })
    }

    fn with_results(&self, arrival: &Arrival, mut disposition: Disposition) -> Disposition {
        let results = arrival.results.clone().filter(|_| !disposition.is_shadow);
        disposition.fields.splice(..0, results.map(|results| (Results::NAME.into(), results)));
        disposition
    }

    pub(crate) fn disposition(
        &self,
        arrival: &Arrival,
        judgement: &Judgement,
        recipient: Option<&Address>,
    ) -> Disposition {
        let mut disposition = self.with_results(arrival, self.disposition_by_alias(arrival, judgement, recipient));
        if recipient.is_some_and(|recipient| self.is_leaving(arrival, recipient)) {
            disposition.leave_site();
        }
        // A tag would break a signature, which matters more, and a seal, which matters less.
        disposition.tag.take_if(|_| !arrival.signatures.is_empty());
        if !disposition.is_shadow && disposition.tag.is_none() {
            disposition.fields.splice(..0, arrival.seal.iter().chain(&arrival.signatures).cloned());
        }
        disposition
    }

    /// Gives the site's own mail its signatures.
    pub(crate) fn sign(&self, arrival: &mut Arrival) {
        let Arrival { envelope, raw, account, .. } = &*arrival;
        if arrival.may_be_signed && !self.actions.is_all_shadow(envelope) {
            let writer = self.checks.writer(account.as_deref());
            arrival.signatures = self.checks.signer.sign(raw, &writer, clock::now().as_second() as u64);
        }
    }

    /// At RCPT. An error is the SMTP reply to give. In shadow the checks wait for the message, and only give points.
    pub(crate) async fn admit(&self, session: &mut Session, recipient: Option<&Address>) -> Result<(), String> {
        match self.actions.is_shadow(recipient, session.own_sender()) {
            true => Ok(()),
            false => self.checks.admit(session, recipient).await,
        }
    }

    pub(crate) fn common_disposition(&self, arrival: &Arrival, judgement: &Judgement) -> Disposition {
        let mut disposition =
            self.with_results(arrival, self.actions.common_disposition(&arrival.preferences, judgement));
        if arrival.envelope.recipients.iter().any(|recipient| self.is_leaving(arrival, recipient)) {
            disposition.leave_site();
        }
        disposition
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
        let account = envelope.auth_user.take();
        envelope.auth_user = account.as_deref().map(|login| self.checks.qualified_login(login));
        Arrival {
            id: earlier.or_else(|| queue_id.map(derived)).unwrap_or_else(MessageId::random),
            envelope,
            raw,
            done,
            aliases: HashMap::new(),
            preferences: Preferences::new(),
            session: None,
            results: None,
            screening: Screening::default(),
            account,
            trace: None,
            charges: Charges::default(),
            handover: Handover { queue_id: queue_id.map(str::to_owned), is_untraced: false },
            peer: None,
            is_written_here: false,
            may_be_signed: false,
            signatures: Vec::new(),
            seal: Vec::new(),
            pyzor_digest: None,
            content,
        }
    }

    /// Notes that the sender will try these recipients again, and whether each has in fact been dealt with.
    pub(crate) async fn put_off(&self, arrival: &mut Arrival, recipients: Vec<(Address, bool)>) {
        let count = recipients.len();
        self.retries.put_off(arrival.content, &arrival.id, recipients.into_iter());
        self.checks.refund(std::mem::take(&mut arrival.charges), count).await;
    }

    /// The same for all of its recipients.
    pub(crate) async fn put_off_all(&self, arrival: &mut Arrival) {
        let all = arrival.envelope.recipients.iter().map(|address| (address.clone(), arrival.done.contains(address)));
        let all = all.collect();
        self.put_off(arrival, all).await;
    }

    /// Mail in shadow is never turned away, and is judged however late that is.
    async fn send(&self, topic: Topic, record: Record, is_shadow: bool) -> Result<Reply, String> {
        match is_shadow {
            true => self.pipeline.ask(topic, record).await,
            false => self.pipeline.ask_if_room(topic, record, self.on_failure == OnFailure::Defer).await,
        }
    }

    /// A verdict cannot be acted on without its recipients' preferences.
    async fn ask(&self, arrival: &mut Arrival, is_shadow: bool) -> Result<Reply, String> {
        let reply = self.ask_pipeline(arrival, is_shadow).await?;
        if let Reply::Judged(Judgement { recipients, .. }) = &reply {
            for RecipientVerdict { address, .. } in recipients {
                match self.lists.preference(address) {
                    Ok(preference) => _ = arrival.preferences.insert(address.clone(), preference),
                    Err(cause) => return Ok(Reply::Busy(cause.to_string())),
                }
            }
        }
        Ok(reply)
    }

    async fn ask_pipeline(&self, arrival: &mut Arrival, is_shadow: bool) -> Result<Reply, String> {
        let time = clock::now();
        if let Err(cause) = self.find_mailboxes(arrival).await {
            return Ok(Reply::Busy(cause));
        }
        let session = arrival.session.take();
        let can_refuse = session.is_some();
        let Screened { mut screening, results, raw, seal, charges, pyzor_digest } =
            self.checks.screen(session, &arrival.envelope, &arrival.raw, self.pipeline.deadline).await;
        screening.findings.extend(self.local_finding(arrival));
        arrival.results = results;
        arrival.seal = seal;
        arrival.charges = charges;
        let server = arrival.trace.as_ref().map(|(_, value)| siftline_header::Received::parse(value).server());
        let raw = self.checks.without_strangers_passes(&arrival.envelope, server, raw);
        arrival.pyzor_digest = pyzor_digest;
        arrival.screening = Screening { links_until: None, ..screening.clone() };
        let handover = arrival.handover.clone();
        let mail = Mail { screening, handover, ..Mail::new(arrival.id.clone(), time, arrival.judged_envelope(), raw) };
        let reply = self.send(Topic::Mail, mail.into_record(), is_shadow).await?;
        let Reply::LookUp(mut scored) = reply else { return Ok(reply) };
        let screening = &mut scored.mail.screening;
        let known = screening.findings.len();
        self.checks.look_up_links(screening, can_refuse).await;
        arrival.screening.findings.extend_from_slice(&screening.findings[known..]);
        self.send(Topic::Features, Observation::LookedUp(scored).to_record(), is_shadow).await
    }

    /// Tells the operator of an account that sends spam, and Pyzor of a confirmed campaign.
    fn pass_on(&self, arrival: &Arrival, judgement: &Judgement, is_shadow: bool) {
        let is_bad = judgement.verdict.is_bad() && !judgement.has_blocked_type();
        if is_bad && arrival.envelope.auth_user.is_some() {
            let account = arrival.account.as_deref().unwrap_or(Envelope::UNNAMED_ACCOUNT);
            metrics::count_outgoing_spam(1);
            tracing::warn!(id = %arrival.id, account, "an account that has signed in sends spam");
            if let Ok(name) = account.parse() {
                self.checks.warn(&Warning::AccountSendsSpam(name));
            }
        }
        let is_campaign = is_bad && judgement.reasons.iter().any(|reason| reason.name == "campaign");
        if let Some(digest) = arrival.pyzor_digest.filter(|_| is_campaign && !is_shadow) {
            self.checks.report_to_pyzor(digest);
        }
    }

    /// An error is the cause of a failure that may pass. Mail that is all in shadow has none.
    pub(crate) async fn judge(&self, arrival: &mut Arrival) -> Result<Judgement, String> {
        let started = Instant::now();
        self.find_direction(arrival);
        let is_shadow = self.actions.is_all_shadow(&arrival.judged_envelope());
        slow_lane::enter_for(arrival.raw.len()).await;
        let asked = Box::pin(self.ask(arrival, is_shadow));
        let outcome =
            if is_shadow { self.shadow_limiter.limit(self.actions.shadow_timeout, asked).await } else { asked.await };
        // Anyone can fill a queue, so no mail is passed unread for want of room.
        let is_busy = matches!(outcome, Ok(Reply::Busy(_)));
        let cause = match outcome {
            Ok(Reply::Judged(judgement)) => {
                metrics::count_arrival(ArrivalOutcome::Judged(started.elapsed()));
                self.pass_on(arrival, &judgement, is_shadow);
                return Ok(judgement);
            }
            Ok(Reply::Refused(cause) | Reply::Busy(cause)) | Err(cause) => cause,
            Ok(other) => format!("the pipeline answered {other:?}"),
        };
        let Arrival { id, envelope, .. } = &*arrival;
        let passes = is_shadow || self.on_failure == OnFailure::Pass && !is_busy;
        metrics::count_arrival(if passes { ArrivalOutcome::Unscanned } else { ArrivalOutcome::Deferred });
        tracing::warn!(%id, "a message has no verdict: {cause}");
        if passes {
            return Ok(unscanned(id.clone(), cause, is_shadow.then_some(envelope)));
        }
        self.put_off_all(arrival).await;
        Err(cause)
    }

    /// The same for a door whose whole answer is the verdict.
    pub(crate) async fn advise(&self, arrival: &mut Arrival) -> Result<Judgement, String> {
        let advice = self.judge(arrival).await;
        Answer::of_advice(&advice).count();
        advice
    }

    /// Sends a record to `feedback`, with these headers.
    pub(crate) async fn teach(&self, value: Bytes, headers: &[(&str, &str)]) -> Result<Receipt, FeedbackError> {
        let mut record =
            Record::new(headers.iter().find(|(name, _)| *name == "user").map_or("", |(_, user)| user), value);
        headers.iter().for_each(|(name, value)| record.headers.push(name, value));
        match self.pipeline.ask_if_room(Topic::Feedback, record, false).await.map_err(FeedbackError::Failed)? {
            Reply::Busy(cause) => Err(FeedbackError::Failed(cause)),
            Reply::Taught(receipt) => Ok(receipt),
            Reply::Refused(cause) => Err(FeedbackError::Refused(cause)),
            other => Err(FeedbackError::Failed(format!("the pipeline answered {other:?}"))),
        }
    }

    /// Takes the recipients that are their sender's own `+spam` and `+ham` addresses out of the envelope, once what is
    /// attached has been learnt. A message with nothing attached stays ordinary mail.
    pub(crate) async fn train_by_mail(&self, arrival: &mut Arrival) -> Result<Vec<Address>, String> {
        let mut taken = Vec::new();
        for address in &arrival.envelope.recipients {
            let is_live = |_: &Statement| !self.actions.is_shadow(Some(address), None);
            let Some(statement) = training(address, arrival).filter(is_live) else { continue };
            let Some(peer) = arrival.peer else { break };
            if !peer.is_mail_server().await {
                tracing::warn!(
                    "a forwarded report is not learnt, since its client is an account on this host and no mail server: \
                     give that client a door on a Unix socket"
                );
                break;
            }
            let user = address.mailbox();
            let label = if statement == Statement::Spam { "spam" } else { "ham" };
            match self
                .teach(arrival.raw.clone(), &[("user", user.as_str()), ("label", label), ("form", "forward")])
                .await
            {
                Ok(_) => taken.push(address.clone()),
                Err(FeedbackError::Failed(cause)) if self.on_failure == OnFailure::Defer => return Err(cause),
                Err(_) => {}
            }
        }
        arrival.envelope.recipients.retain(|address| !taken.contains(address));
        Ok(taken)
    }
}

pub(crate) fn marked(raw: &[u8], disposition: &Disposition) -> Vec<u8> {
    let header = Header::of(raw);
    [&disposition.header(&header), &raw[header.span.end..]].concat()
}

fn training(address: &Address, arrival: &Arrival) -> Option<Statement> {
    let envelope = &arrival.envelope;
    let login: Address = arrival.named_account().and(envelope.auth_user.as_ref())?.parse().ok()?;
    let (name, detail) = address.as_str().rsplit_once('@')?.0.split_once('+')?;
    // A login whose domain is not known can send from any of its aliases, but not from another of the site's domains.
    let is_own = login == address.mailbox()
        || login.as_str() == name && envelope.mail_from.as_ref()?.domain() == address.domain();
    detail.parse().ok().filter(|statement| is_own && *statement != Statement::Forget)
}
