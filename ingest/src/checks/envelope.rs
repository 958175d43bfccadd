//! The checks of an envelope, and their order.

use futures_util::future::OptionFuture;
use siftline_authentication::AuthResult;
use siftline_authentication::spf::Spf;
use siftline_records::{
    Address, Claim, Envelope, Finding, Forged, Knock, Listed, Measure, MessageId, Reason, Scope, Sender,
};
use xxhash_rust::xxh3::xxh3_64;

use super::check_result::CheckResult;
use super::dns::ListKind;
use super::rates::{Charges, knock};
use super::{Checks, is_public};
use crate::OnFailure;

/// What is known of the client and the sender, whoever the recipient is.
#[derive(Default)]
pub(super) struct SenderChecks {
    pub(super) check_results: Vec<CheckResult>,
    pub(super) spf: Option<Spf>,
    /// Whether the client is a forwarder, or is on an allow list in DNS.
    pub(super) is_spared: bool,
}

/// One SMTP transaction, from its MAIL command.
pub(crate) struct Session {
    /// Each door has its own rates, so that mail which passes two counts once against each.
    pub(super) door: &'static str,
    /// Without its recipients.
    pub(super) envelope: Envelope,
    pub(super) token: MessageId,
    /// Postfix has one from its first accepted recipient on.
    pub(crate) queue_id: Option<String>,
    pub(super) sender_checks: Option<SenderChecks>,
    /// What was found of recipients who were accepted all the same.
    pub(super) findings: Vec<Finding>,
    is_counted: bool,
    pub(super) charges: Charges,
}

impl Session {
    pub(crate) fn new(door: &'static str, envelope: &Envelope) -> Self {
        let envelope = Envelope { recipients: Vec::new(), ..envelope.clone() };
        Self {
            door,
            envelope,
            token: MessageId::random(),
            queue_id: None,
            sender_checks: None,
            findings: Vec::new(),
            is_counted: false,
            charges: Charges::default(),
        }
    }

    /// The sender, if they have signed in.
    pub(crate) fn own_sender(&self) -> Option<&Address> {
        self.envelope.auth_user.as_ref().and(self.envelope.mail_from.as_ref())
    }
}

/// What cannot be read may allow the sender, so nothing is refused without it.
fn unread_lists(cause: siftline_bus::Error) -> CheckResult {
    tracing::warn!("the lists cannot be read: {cause}");
    CheckResult { status: "3.0", ..CheckResult::new("block-list", "the lists cannot be read now", Measure::Defer) }
}

impl Checks {
    /// An error is the first check result that stops this recipient. Their lists and findings are those of `mailbox`.
    pub(super) async fn check_result(
        &self,
        session: &mut Session,
        recipient: Option<&Address>,
        mailbox: Option<&Address>,
    ) -> Result<(), CheckResult> {
        let config = &self.settings.policy;
        let is_own = self.is_own(&session.envelope);
        let is_ours = |address: &Address| !address.as_str().contains('@') || address.is_in(&config.domains);
        if !is_own && !config.domains.is_empty() && !recipient.is_some_and(is_ours) {
            self.weigh(
                session,
                recipient,
                CheckResult::new("relay", "this server takes no mail for that domain", config.relay),
            )?;
        }
        if recipient.is_some_and(Address::is_role) {
            return Ok(());
        }
        if let Some(address) = recipient
            && self.lists.is_void(address, siftline_bus::clock::now()).map_err(unread_lists)?
        {
            return Err(CheckResult {
                status: "1.1",
                ..CheckResult::new("temporary-address", "this address has ended", Measure::Refuse)
            });
        }
        let is_allowed = !is_own && self.check_sender(session, mailbox).await?;
        // Where the domains are not named, a local user's mail to the world must not be looked up.
        if let Some(recipient) =
            recipient.filter(|address| if config.domains.is_empty() { !is_own } else { is_ours(address) })
        {
            self.check_recipient(session, recipient).await?;
        }
        if is_allowed {
            return Ok(());
        }
        if let Some(check_result) = self.greylist(session, recipient).await {
            self.weigh(session, mailbox, check_result)?;
        }
        let (percent, over) = self.rates(session, [u32::from(!session.is_counted), 1]).await;
        if percent > 50 && !config.observe.has("rate-limit") {
            tokio::time::sleep(self.settings.rates.slow).await;
        }
        session.is_counted |= over.is_none();
        over.map_or(Ok(()), |check_result| self.weigh(session, mailbox, check_result))
    }

    /// A check result that does not stop the recipient is kept for the verdict.
    fn weigh(
        &self,
        session: &mut Session,
        recipient: Option<&Address>,
        check_result: CheckResult,
    ) -> Result<(), CheckResult> {
        if self.stops(&check_result) {
            return Err(check_result);
        }
        let scope = recipient.map_or(Scope::Site, |address| Scope::User(address.mailbox()));
        let finding = self.finding(&check_result).map(|finding| Finding { scope, ..finding });
        let has_room = session.findings.len() < Envelope::MAX_RECIPIENTS;
        session.findings.extend(finding.filter(|finding| has_room && !session.findings.contains(finding)));
        Ok(())
    }

    /// Returns whether a list allows the sender.
    async fn check_sender(&self, session: &mut Session, recipient: Option<&Address>) -> Result<bool, CheckResult> {
        let envelope = session.envelope.clone();
        let listed = |fails_spf| {
            let forged = Forged::of(fails_spf, fails_spf);
            let addresses = [envelope.mail_from.as_ref(), None];
            let claim = Claim { client: envelope.client_ip, addresses, forged, is_at_rcpt: true };
            self.lists.find(&claim, recipient, siftline_bus::clock::now()).map_err(unread_lists)
        };
        let mut entry = listed(false)?;
        // Anyone can claim an address, so SPF has its say before one is allowed.
        if entry.as_ref().is_some_and(|entry| entry.allowed && !matches!(entry.sender, Sender::Network(_))) {
            entry = listed(
                self.sender_checks(session).await.spf.as_ref().is_some_and(|spf| spf.outcome == AuthResult::Fail),
            )?;
        }
        let detail = match entry.as_ref().is_some_and(Listed::names_recipient) {
            true => Reason::BLOCKED_RECIPIENT,
            false => "this sender is not accepted",
        };
        let blocked = CheckResult::new("block-list", detail, Measure::Refuse);
        match entry.map(|entry| entry.allowed) {
            Some(true) if !self.settings.policy.observe.has("allow-list") => return Ok(true),
            Some(false) if self.stops(&blocked) => return Err(blocked),
            _ => {}
        }
        let stopping =
            self.sender_checks(session).await.check_results.iter().filter(|check_result| self.stops(check_result));
        stopping.min_by_key(|check_result| check_result.measure != Measure::Refuse).cloned().map_or(Ok(false), Err)
    }

    async fn check_recipient(&self, session: &mut Session, recipient: &Address) -> Result<(), CheckResult> {
        let config = &self.settings.recipients;
        if !config.is_checked() || self.settings.traps.contains(recipient) {
            return Ok(());
        }
        let check_result =
            |status, detail, measure| CheckResult { status, ..CheckResult::new("unknown-recipient", detail, measure) };
        match self.directory.has(recipient).await {
            Ok(true) => Ok(()),
            Ok(false) => {
                self.weigh(session, Some(recipient), check_result("1.1", "there is no such recipient", config.unknown))
            }
            Err(cause) => {
                tracing::warn!("a recipient cannot be looked up: {cause}");
                let could_stop =
                    config.on_failure == OnFailure::Defer && self.would_stop("unknown-recipient", config.unknown);
                if could_stop {
                    Err(check_result("3.0", "the recipient cannot be looked up now", Measure::Defer))
                } else {
                    Ok(())
                }
            }
        }
    }

    /// It is looked up once for a session, with all its queries at once.
    pub(super) async fn sender_checks<'a>(&self, session: &'a mut Session) -> &'a SenderChecks {
        match &mut session.sender_checks {
            Some(sender_checks) => sender_checks,
            none if self.is_own(&session.envelope) => none.insert(SenderChecks::default()),
            none => none.insert(Box::pin(self.look_up(&session.envelope)).await),
        }
    }

    async fn look_up(&self, envelope: &Envelope) -> SenderChecks {
        let config = &self.settings.policy;
        let is_forwarder = envelope.client_ip.is_some_and(|ip| config.forwarders.contains(ip));
        let client = envelope.client_ip.filter(|ip| is_public(*ip) && !is_forwarder);
        let disreputable =
            client.filter(|ip| self.lists.is_disreputable(*ip, siftline_bus::clock::now()).unwrap_or(false));
        let reputation = disreputable.map(|ip| {
            CheckResult::new("reputation", format!("{ip} has lately sent spam"), self.settings.reputation.listed)
        });
        let mut sender_checks =
            SenderChecks { check_results: Vec::from_iter(reputation), spf: None, is_spared: is_forwarder };
        let Some(dns) = &self.dns else { return sender_checks };

        let lists = |kind| OptionFuture::from(client.map(|ip| dns.client_listings(kind, ip)));
        let named = client.filter(|_| config.reverse_dns != Measure::Off || config.dynamic_name != Measure::Off);
        let domain = envelope
            .mail_from
            .as_ref()
            .and_then(Address::domain)
            .filter(|_| config.unknown_sender_domain != Measure::Off);
        let (allowing, blocking, name, domain, spf) = tokio::join!(
            lists(ListKind::Allow),
            lists(ListKind::Block),
            OptionFuture::from(named.map(|ip| dns.consult(dns.client_name(config, ip), |_| false))),
            OptionFuture::from(domain.as_ref().map(|domain| dns.consult(dns.sender_domain(config, domain), |_| false))),
            OptionFuture::from(client.filter(|_| self.settings.authentication.enabled).map(|_| dns.spf(envelope))),
        );
        self.report_refusals();
        sender_checks.check_results.extend([blocking, name.flatten().flatten()].into_iter().flatten().flatten());
        if allowing.iter().flatten().any(|one| !config.observe.has(&one.name)) {
            sender_checks = SenderChecks { is_spared: true, ..SenderChecks::default() };
        }
        sender_checks.spf = spf.flatten();
        let by_spf = sender_checks.spf.as_ref().and_then(|spf| self.settings.authentication.spf_check_result(spf));
        sender_checks
            .check_results
            .extend(allowing.into_iter().flatten().chain(domain.flatten().flatten()).chain(by_spf));
        let is_silent = |spf: &Spf| matches!(spf.outcome, AuthResult::None | AuthResult::Neutral);
        if config.not_mx != Measure::Off
            && !sender_checks.is_spared
            && sender_checks.spf.as_ref().is_some_and(is_silent)
            && let Some((ip, domain)) = client.zip(envelope.mail_from.as_ref().and_then(Address::domain))
        {
            sender_checks
                .check_results
                .extend(dns.consult(dns.not_an_exchange(config, &domain, ip), |_| false).await.flatten());
        }
        sender_checks
    }

    /// Only for suspect mail: a check has counted against it, or its client does not greet with a domain name.
    async fn greylist(&self, session: &Session, recipient: Option<&Address>) -> Option<CheckResult> {
        let Session { envelope, sender_checks, .. } = Some(session).filter(|_| self.settings.greylist.enabled)?;
        let ip = envelope.client_ip?;
        let sender_checks =
            sender_checks.as_ref().filter(|sender_checks| !sender_checks.is_spared && !self.is_own(envelope))?;
        let counts = |one: &CheckResult| {
            !self.settings.policy.observe.has(&one.name)
                && matches!(one.measure, Measure::Points(points) if points > 0.0)
        };
        let greets_well = envelope
            .helo
            .as_ref()
            .is_some_and(|name| matches!(name.parse(), Ok(Sender::Domain(_))) && name.contains('.'));
        if greets_well && !sender_checks.check_results.iter().any(counts) {
            return None;
        }
        let network = ipnet::IpNet::new_assert(ip, if ip.is_ipv4() { 24 } else { 64 }).trunc();
        let [sender, recipient] = [envelope.mail_from.as_ref(), recipient]
            .map(|one| one.map(|one| one.mailbox().to_string()).unwrap_or_default());
        let asked = Knock::Greylist {
            sender_domain: xxh3_64(sender.rsplit('@').next().unwrap_or_default().as_bytes()),
            sender_and_recipient: xxh3_64(format!("{sender}\n{recipient}").as_bytes()),
        };
        // A large sender retries from any of its networks, and SPF tells which those are.
        let owner = sender_checks
            .spf
            .as_ref()
            .filter(|spf| spf.outcome == AuthResult::Pass)
            .and_then(|spf| spf.domain.as_ref());
        let subject = format!("greylist {}", owner.map_or_else(|| network.to_string(), ToString::to_string));
        let wait = knock(&self.pipeline, subject, asked).await;
        (wait > 0).then(|| CheckResult::new("greylist", format!("please try again in {wait} seconds"), Measure::Defer))
    }
}
