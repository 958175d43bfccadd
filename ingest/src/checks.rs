//! The cheap defences: checks of the envelope before a message is sent, and of its header before it is read.
//!
//! A check that cannot be made finds nothing. The one exception is the directory of recipients, which may defer.

mod accounts;
mod authentication;
mod check_result;
mod config;
mod diagnosis;
mod dns;
mod envelope;
mod meter;
mod names;
mod pyzor;
mod rates;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::OptionFuture;
use siftline_authentication::Signer;
use siftline_bus::clock;
use siftline_directory::Directory;
pub use siftline_directory::Recipients;
use siftline_header::{Field, Header, NewField, Received, Results};
use siftline_lists::Lists;
use siftline_records::trail::{Arrival, Entry, Handling, Key};
use siftline_records::{
    Address, Domain, Effect, Envelope, Fate, Finding, Json, Judgement, Measure, MessageId, Reason, ReasonEffect,
    RecipientReason, RecipientVerdict, Record, Scope, Screening, Topic, Verdict, Version, Warning, is_public,
};
use siftline_smtp::plain;

pub use self::authentication::Authentication;
use self::check_result::CheckResult;
pub use self::config::{Config, Greylist, Rates, Reputation, Settings};
use self::dns::Resolver;
pub use self::dns::{Diagnosis, Dns, DnsList, ListKind};
pub(crate) use self::envelope::Session;
pub use self::meter::meter_plan;
use self::pyzor::Pyzor;
pub(crate) use self::rates::Charges;
use crate::delivery::marking::OwnFields;
use crate::pipeline_client::PipelineClient;

const MAX_HOPS: usize = 20;
const WARNING_LIFETIME: Duration = Duration::from_secs(3600);

/// The latest first.
fn received_clients(header: &Header) -> impl Iterator<Item = IpAddr> {
    header.named("Received").take(MAX_HOPS).filter_map(|field| Received::parse(&field.text()).client())
}

/// What a door has found of a whole message.
pub(crate) struct Screened {
    pub(crate) screening: Screening,
    /// The value of our `Authentication-Results`.
    pub(crate) results: Option<String>,
    /// The message for the pipeline, which has that field.
    pub(crate) raw: Bytes,
    /// The fields of our ARC set.
    pub(crate) seal: Vec<NewField>,
    pub(crate) charges: Charges,
    pub(crate) pyzor_digest: Option<siftline_pyzor::Digest>,
}

pub(crate) struct Checks {
    settings: Settings,
    lists: Arc<Lists>,
    pipeline: Arc<PipelineClient>,
    /// None if no check needs it.
    dns: Option<Resolver>,
    directory: Directory,
    /// The old filter's fields are not among them, since the pipeline is to read those.
    own_fields: OwnFields,
    pyzor: Option<Pyzor>,
    pub(crate) signer: Signer,
}

impl Settings {
    fn needs_dns(&self) -> bool {
        let Config { unknown_sender_domain, reverse_dns, dynamic_name, .. } = &self.policy;
        self.authentication.enabled
            || !self.dns.lists.is_empty()
            || [unknown_sender_domain, reverse_dns, dynamic_name] != [&Measure::Off; 3]
    }

    /// Reads the files that it names.
    pub fn check_files(&self) -> Result<(), String> {
        self.signing.check_files()?;
        Directory::open(&self.recipients).map(drop)
    }
}

impl Checks {
    pub(crate) fn new(settings: Settings, lists: Arc<Lists>, pipeline: Arc<PipelineClient>) -> Result<Self, String> {
        let own_fields = OwnFields { names: Vec::new(), server: settings.authentication.server() };
        let dns = settings.needs_dns().then(|| Resolver::new(&settings.dns)).transpose()?;
        let directory = Directory::open(&settings.recipients)?;
        let pyzor = Pyzor::new(&settings.pyzor);
        let signer = Signer::start(&settings.signing)?;
        Ok(Self { directory, settings, lists, pipeline, dns, own_fields, pyzor, signer })
    }

    pub(crate) fn domains(&self) -> &[Domain] {
        &self.settings.policy.domains
    }

    pub(crate) fn is_tracing(&self) -> bool {
        self.settings.is_tracing
    }

    pub(crate) fn is_trap(&self, address: &Address) -> bool {
        self.settings.traps.contains(address)
    }

    /// Leaves word for `siftline status` and `siftline doctor`, without waiting.
    pub(crate) fn warn(&self, warning: &Warning) {
        let pipeline = self.pipeline.clone();
        let records = vec![warning.to_record(clock::now() + WARNING_LIFETIME)];
        tokio::spawn(async move { pipeline.keep(Topic::Reputation, records).await });
    }

    fn report_refusals(&self) {
        for name in self.dns.iter().flat_map(Resolver::take_refusals) {
            self.warn(&Warning::ListRefuses(name));
        }
    }

    /// Whether it is from a user who signed in, or from the site's own networks.
    pub(crate) fn is_own(&self, envelope: &Envelope) -> bool {
        envelope.auth_user.is_some() || envelope.client_ip.is_some_and(|ip| self.settings.policy.networks.contains(ip))
    }

    /// Whether SPF, DKIM and DMARC are for us to check. Mail from a private network has met another server of the site's.
    fn is_from_outside(&self, envelope: &Envelope) -> bool {
        let is_outside = |ip| is_public(ip) || self.settings.policy.forwarders.contains(ip);
        !self.is_own(envelope) && envelope.client_ip.is_some_and(is_outside)
    }

    /// Whether it was written at the site: on its own networks, or on a private one. A stranger's mail comes from those too,
    /// when a gateway or another filter hands it on, so it must have no outside client in its trace.
    pub(crate) fn is_written_here(&self, envelope: &Envelope, raw: &[u8]) -> bool {
        let is_outside = |ip| is_public(ip) && !self.settings.policy.networks.contains(ip);
        let has_come_in = || {
            let header = Header::of(raw);
            received_clients(&header).any(is_outside)
                || header.named("Received").any(|field| Received::parse(&field.text()).is_of_a_wrapper())
        };
        envelope.auth_user.is_some()
            || envelope.client_ip.is_some() && !self.is_from_outside(envelope) && !has_come_in()
    }

    /// For mail from outside that we do not check ourselves: the message without any pass that a stranger can have written.
    /// Another filter of the mail server's writes, and removes from incoming mail, only the server's own name.
    pub(crate) fn without_strangers_passes(&self, envelope: &Envelope, server: Option<&str>, raw: Bytes) -> Bytes {
        let is_stranger = |ip| is_public(ip) && !self.settings.policy.forwarders.contains(ip);
        if self.settings.authentication.enabled || self.is_own(envelope) || !envelope.client_ip.is_some_and(is_stranger)
        {
            return raw;
        }
        let header = Header::of(&raw);
        let top = header.get("Received").filter(|_| server.is_none()).map(|field| field.text()).unwrap_or_default();
        let names = [server.unwrap_or(Received::parse(&top).server()), &self.settings.authentication.name];
        let is_stranger_s = |field: &Field| {
            let Some(results) = field.is(Results::NAME).then(|| Results::parse(field.value)) else { return false };
            !names.iter().any(|name| !name.is_empty() && results.is_by(name))
                && results.clauses().any(|clause| clause.result == "pass")
        };
        if !header.fields().any(|field| is_stranger_s(&field)) {
            return raw;
        }
        let mut kept = raw[..header.span.start].to_vec();
        header.fields().filter(|field| !is_stranger_s(field)).for_each(|field| kept.extend(field.whole));
        [&kept, &raw[header.span.end..]].concat().into()
    }

    pub(crate) fn report_to_pyzor(&self, digest: siftline_pyzor::Digest) {
        self.pyzor.iter().for_each(|pyzor| pyzor.report(digest));
    }

    fn would_stop(&self, name: &str, measure: Measure) -> bool {
        matches!(measure, Measure::Defer | Measure::Refuse) && !self.settings.policy.observe.has(name)
    }

    /// A check result that is only observed is logged, since at the policy door no verdict will show it.
    fn stops(&self, check_result: &CheckResult) -> bool {
        let CheckResult { name, detail, measure, .. } = check_result;
        if matches!(measure, Measure::Defer | Measure::Refuse) && self.settings.policy.observe.has(name) {
            tracing::info!(check = name, "observed: {detail}");
            check_result.count("observed");
        }
        self.would_stop(name, *measure)
    }

    fn finding(&self, check_result @ CheckResult { name, detail, measure, .. }: &CheckResult) -> Option<Finding> {
        let points = match measure {
            Measure::Off => return None,
            Measure::Points(points) => *points,
            Measure::Defer => self.settings.policy.defer_points,
            Measure::Refuse => self.settings.policy.refuse_points,
        };
        if !self.settings.policy.observe.has(name) {
            check_result.count("scored");
        }
        Some(Finding::new(name, detail, Effect::Points(points)))
    }

    /// At RCPT. An error is the SMTP reply to give. None is a recipient whose address cannot be read.
    pub(crate) async fn admit(&self, session: &mut Session, recipient: Option<&Address>) -> Result<(), String> {
        // If the directory fails, the check of the recipient says so, or else the message is put off when it comes.
        let mailbox = OptionFuture::from(recipient.map(|address| self.mailbox_of(address))).await;
        let mailbox = mailbox.and_then(Result::unwrap_or_default);
        let mailbox = mailbox.as_ref().or(recipient);
        let Err(check_result) = self.check_result(session, recipient, mailbox).await else { return Ok(()) };
        let CheckResult { name, detail, status, .. } = &check_result;
        let is_final = check_result.measure == Measure::Refuse;
        let outcome = if is_final { "refused" } else { "deferred" };
        tracing::info!(check = name, client = session.envelope.client_ip.map(display), "{outcome}: {detail}");
        check_result.count(outcome);
        let reply = format!("{}.{status} {} ({name})", if is_final { "550 5" } else { "451 4" }, plain(detail, 200));
        if let Some(recipient) = mailbox.filter(|_| is_final) {
            self.count_refusal(session, recipient, &check_result, &reply).await;
        }
        Err(reply)
    }

    /// No message will come, so the door writes its verdict. The same recipient twice in a session has one id.
    async fn count_refusal(
        &self,
        Session { envelope, token, door, queue_id, .. }: &Session,
        recipient: &Address,
        check_result: &CheckResult,
        reply: &str,
    ) {
        let id = MessageId::derived(format!("{token} {recipient}").as_bytes());
        let verdict = Verdict::Spam;
        let score = 1.0;
        let reason =
            ["block-list", "temporary-address"].contains(&&*check_result.name).then_some(RecipientReason::Blocked);
        let judgement = Judgement {
            version: Version,
            id,
            time: clock::now(),
            verdict,
            score,
            reasons: vec![Reason {
                effect: Some(ReasonEffect::Refuse),
                ..Reason::noted(&check_result.name, &check_result.detail)
            }],
            recipients: vec![RecipientVerdict { address: recipient.clone(), verdict, score, reason }],
            sender: envelope.mail_from.clone(),
            client_ip: envelope.client_ip,
            authenticated: envelope.auth_user.is_some(),
            model: 0,
        };
        let mut records = vec![(Topic::Verdicts, Record::new(judgement.id.as_str(), judgement.to_json()))];
        if self.is_tracing() {
            let Judgement { id, time, .. } = judgement;
            let login = envelope.auth_user.as_deref().and_then(|login| Address::qualified(login).ok());
            let arrival =
                Arrival { time, helo: envelope.helo.clone(), queue_id: queue_id.clone(), login, ..Arrival::default() };
            let handling = Handling { time, fate: Fate::Refused, place: (*door).into(), reply: Some(reply.into()) };
            let trail = [
                Key::Arrival(&id, recipient.mailbox_hash()).with(&Entry::Arrival(arrival)),
                Key::Settled(&id, recipient.mailbox_hash()).with(&Entry::Handling(handling)),
            ];
            records.extend(trail.map(|record| (Topic::Trail, record)));
        }
        self.pipeline.note(records).await;
    }

    /// The first client that is not the site's own or a forwarder, if the message came through those.
    fn origin(&self, envelope: &Envelope, raw: &[u8]) -> Option<IpAddr> {
        let Config { forwarders, networks, .. } = &self.settings.policy;
        if self.is_own(envelope) || envelope.client_ip.is_some_and(|ip| !forwarders.contains(ip)) {
            return None;
        }
        received_clients(&Header::of(raw))
            .find(|ip| is_public(*ip) && !forwarders.contains(*ip) && !networks.contains(*ip))
    }

    /// `session` is None after the queue, where nothing was checked at RCPT and nothing can be refused.
    pub(crate) async fn screen(
        &self,
        session: Option<Session>,
        envelope: &Envelope,
        raw: &Bytes,
        deadline: Duration,
    ) -> Screened {
        let can_refuse = session.is_some();
        let mut session = session.unwrap_or_else(|| Session::new("filter", envelope));
        let standing = self.sender_checks(&mut session).await;
        let mut scored = standing.check_results.clone();
        let spf = standing.spf.clone();
        if !can_refuse {
            scored.extend(self.rates(&mut session, [1, envelope.recipients.len() as u32]).await.1);
        }
        let mut screened = Screened {
            screening: Screening::default(),
            results: None,
            raw: raw.clone(),
            seal: Vec::new(),
            charges: session.charges,
            pyzor_digest: None,
        };
        // What the site's own people write is not for other sites to hear of.
        let may_ask_others = !self.is_written_here(envelope, raw);
        if let Some(pyzor) = self.pyzor.as_ref().filter(|_| may_ask_others)
            && let Some(digest) = pyzor.digest(raw).await
        {
            screened.pyzor_digest = Some(digest);
            scored.extend(pyzor.check_result(digest).await);
        }
        screened.screening.findings =
            scored.iter().filter_map(|one| self.finding(one)).chain(session.findings).collect();
        screened.screening.findings.extend(self.oversize(envelope, raw.len(), can_refuse));
        let Some(dns) = &self.dns else { return screened };

        let origin = dns.has_lists(ListKind::Block).then(|| self.origin(envelope, raw)).flatten();
        let hop = async { Some(dns.client_listings(ListKind::Block, origin?).await) };
        let signatures = async {
            let server = self.own_fields.server.as_ref().filter(|_| self.is_from_outside(envelope))?;
            let config = &self.settings.authentication;
            Some(Box::pin(dns.verify(config, server, &self.signer, envelope.client_ip?, spf, raw)).await)
        };
        let (hop, verified) = tokio::join!(hop, signatures);
        self.report_refusals();
        // To refuse what a forwarder has already accepted would make it send a bounce.
        self.add(&mut screened.screening, &hop.unwrap_or_default(), false);
        if let Some(verified) = verified {
            self.add(&mut screened.screening, &verified.check_results, can_refuse);
            let header = Header::of(raw);
            let ours = [(Results::NAME.into(), verified.results.clone())];
            screened.raw = [&self.own_fields.marked(&header, &ours, None), &raw[header.span.end..]].concat().into();
            screened.screening.forged = verified.forged;
            screened.results = Some(verified.results);
            screened.seal = verified.seal;
        }
        // The classifier is to ask only while the door will still be there to answer.
        let has_lists = may_ask_others && dns.has_lists(ListKind::Links);
        screened.screening.links_until = has_lists.then(|| clock::now() + deadline / 2);
        screened
    }

    /// A finding for each recipient domain whose limit the message is over.
    fn oversize(&self, envelope: &Envelope, bytes: usize, can_refuse: bool) -> Vec<Finding> {
        let limits = &self.settings.policy.domain_sizes;
        let recipients = envelope.recipients.iter().filter(|_| !limits.is_empty());
        let finding = |domain: Domain| {
            let limit = limits.get(&domain).filter(|limit| bytes as u64 > limit.0)?;
            let detail = format!("{domain} takes no message of over {limit}");
            let finding = self.finding(&CheckResult::new("message-size", detail, Measure::Refuse))?;
            let effect = if can_refuse { Effect::Refuse } else { Effect::Spam };
            Some(Finding { scope: Scope::Domain(domain), effect, ..finding })
        };
        BTreeSet::from_iter(recipients.filter_map(Address::domain)).into_iter().filter_map(finding).collect()
    }

    fn add(&self, screening: &mut Screening, check_results: &[CheckResult], can_refuse: bool) {
        for check_result in check_results {
            let refusal = (can_refuse && check_result.measure == Measure::Refuse).then_some(Effect::Refuse);
            screening.findings.extend(
                self.finding(check_result)
                    .map(|finding| Finding { effect: refusal.unwrap_or(finding.effect), ..finding }),
            );
        }
    }

    pub(crate) async fn look_up_links(&self, screening: &mut Screening, can_refuse: bool) {
        let links = std::mem::take(&mut screening.links);
        if let Some(dns) = &self.dns {
            self.add(screening, &dns.link_listings(&links).await, can_refuse);
            self.report_refusals();
        }
    }
}
