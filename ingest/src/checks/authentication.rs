//! The `[authentication]` section: SPF, DKIM, DMARC and ARC.

use futures_util::future::join;
use mail_auth::dkim::{Canonicalization, DkimError};
use mail_auth::dmarc::Policy;
use mail_auth::dmarc::verify::DmarcParameters;
use mail_auth::spf::verify::SpfParameters;
use mail_auth::{
    AuthenticatedMessage, AuthenticationResults, DkimOutput, DkimResult, DmarcResult, SpfOutput, SpfResult,
};
use serde::{Deserialize, Serialize};
use siftline_records::{Address, Domain, Envelope, Measure, Reason};
use siftline_smtp::plain;

use super::dns::Resolver;
use super::objection::Objection;
use super::signatures::{as_sent, hash_limited_bodies};
use crate::delivery::header::{Field, Header};
use crate::delivery::signing::Signer;
use crate::slow_lane;

/// Each can cost a pass over the body, and a look-up.
const MAX_SIGNATURES: usize = 20;
const MAX_LINE_CHARS: usize = 900;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Authentication {
    pub enabled: bool,
    pub name: String,
    pub spf_fail: Measure,
    pub spf_softfail: Measure,
    pub dkim_fail: Measure,
    pub dmarc_reject: Measure,
    pub dmarc_quarantine: Measure,
    pub arc_fail: Measure,
    pub trusted_sealers: Vec<Domain>,
}

impl Default for Authentication {
    fn default() -> Self {
        let [spf_fail, spf_softfail, dkim_fail, dmarc_reject, dmarc_quarantine, arc_fail] =
            [2.0, 1.0, 0.5, 8.0, 5.0, 0.5].map(Measure::Points);
        Self {
            enabled: true,
            name: String::new(),
            spf_fail,
            spf_softfail,
            dkim_fail,
            dmarc_reject,
            dmarc_quarantine,
            arc_fail,
            trusted_sealers: Vec::new(),
        }
    }
}

/// What a message's signatures come to.
#[derive(Default)]
pub(super) struct Verified {
    /// The value of an `Authentication-Results` field.
    pub(super) results: String,
    pub(super) objections: Vec<Objection>,
    pub(super) forged: bool,
    /// The fields of our ARC set.
    pub(super) seal: Vec<Field>,
}

impl Authentication {
    /// The name in our `Authentication-Results`. None if there are to be none.
    ///
    /// Other milters go by the host's own name, and incoming fields in our name are removed. So by default it differs.
    pub fn server(&self) -> Option<String> {
        let host = || plain(&gethostname::gethostname().to_string_lossy(), 253).replace([' ', ';'], "-");
        self.enabled.then(|| if self.name.is_empty() { format!("siftline.{}", host()) } else { self.name.clone() })
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        match self.name.is_empty() || self.name.is_ascii() && self.name.parse::<Domain>().is_ok() {
            true => Ok(()),
            false => Err("authentication.name must be a host name in ASCII".into()),
        }
    }

    pub(super) fn spf_objection(&self, spf: &SpfOutput) -> Option<Objection> {
        let (name, detail, measure) = match spf.result() {
            SpfResult::Fail => ("spf-fail", "the sender's domain does not send from this client", self.spf_fail),
            SpfResult::SoftFail => ("spf-softfail", "the sender's domain doubts this client", self.spf_softfail),
            _ => return None,
        };
        Some(Objection { status: "7.23", ..Objection::new(name, detail, measure) })
    }
}

/// The envelope sender, or for a bounce the postmaster of the client's HELO.
fn identity(envelope: &Envelope) -> Option<Address> {
    let bounce =
        || Address::qualified(&format!("postmaster@{}", envelope.helo.as_ref().filter(|_| envelope.bounce)?)).ok();
    envelope.mail_from.clone().or_else(bounce)
}

impl Resolver {
    /// None without a client and a sender.
    pub(super) async fn spf(&self, envelope: &Envelope, server: &str) -> Option<SpfOutput> {
        let ip = envelope.client_ip?;
        let sender = identity(envelope)?;
        let domain = sender.domain()?;
        let helo = envelope.helo.as_deref().unwrap_or("unknown");
        let check = self.client.verify_spf(SpfParameters::verify_mail_from(ip, helo, server, sender.as_str()));
        let checked = self.consult(check, |spf| spf.result() == SpfResult::TempError).await;
        Some(checked.unwrap_or_else(|| SpfOutput::new(domain.to_string()).with_result(SpfResult::TempError)))
    }

    /// With no SPF result, as behind a forwarder, DMARC can pass but cannot fail.
    pub(super) async fn verify(
        &self,
        (config, server, signer): (&Authentication, &str, &Signer),
        envelope: &Envelope,
        spf: Option<&SpfOutput>,
        raw: &[u8],
    ) -> Verified {
        let mut results = AuthenticationResults::new(server);
        let header = Header::of(raw);
        if let Some((spf, ip)) = spf.zip(envelope.client_ip) {
            let sender = envelope.mail_from.as_ref().map_or("", Address::as_str);
            let helo = envelope.helo.as_deref().unwrap_or("unknown");
            results = results.with_spf_mailfrom_result(spf, ip, sender, helo);
        }
        let mut verified =
            Verified { forged: spf.is_some_and(|spf| spf.result() == SpfResult::Fail), ..Verified::default() };
        let signatures =
            header.fields().filter(|(name, ..)| name.to_ascii_lowercase().ends_with(b"-signature")).count();
        slow_lane::enter_for(raw.len() * signatures.min(MAX_SIGNATURES)).await;
        let sent = (1..=MAX_SIGNATURES).contains(&signatures).then(|| as_sent(raw));
        let unsigned = Some(&raw[header.span.start..]).filter(|_| signatures == 0);
        let message =
            sent.as_deref().or(unsigned).and_then(|bytes| AuthenticatedMessage::parse_with_opts(bytes, None, false));
        // Too many signatures count as none, so that they are no way round DMARC.
        let authors: Vec<_> = header
            .fields()
            .filter(|(name, ..)| name.eq_ignore_ascii_case(b"from"))
            .flat_map(|(.., whole)| whole)
            .chain(b"\r\n")
            .copied()
            .collect();
        let signer = Some(signer).filter(|_| message.is_some());
        let results = match message.or_else(|| AuthenticatedMessage::parse(&authors)) {
            None => results.to_string(),
            Some(mut message) => {
                let partial = hash_limited_bodies(&mut message);
                let late = results.to_string() + ";\r\n\tdkim=temperror;\r\n\tdmarc=temperror";
                let check = self.check((config, signer), (&message, &partial), (envelope, spf), results, &mut verified);
                let results = async { check.await.to_string() };
                self.consult(results, |results| results.contains("dmarc=temperror")).await.unwrap_or(late)
            }
        };
        let lines: Vec<_> = results.lines().map(|line| plain(line.trim(), MAX_LINE_CHARS)).collect();
        Verified { results: lines.join("\n\t"), ..verified }
    }

    async fn check<'a>(
        &self,
        (config, signer): (&Authentication, Option<&Signer>),
        (message, partial): (&AuthenticatedMessage<'_>, &[(Canonicalization, u64)]),
        (envelope, spf): (&Envelope, Option<&SpfOutput>),
        mut results: AuthenticationResults<'a>,
        verified: &mut Verified,
    ) -> AuthenticationResults<'a> {
        let (dkim, arc) = join(self.client.verify_dkim(message), self.client.verify_arc(message)).await;
        let domain = spf.map_or("", SpfOutput::domain);
        let unknown = SpfOutput::new(String::new());
        let spf_output = spf.unwrap_or(&unknown);
        // Anybody can add to such a body. So its signature proves nothing, but neither does the message fail for want of one.
        let is_partial = |one: &DkimOutput| {
            *one.result() == DkimResult::Pass && one.signature().is_some_and(|own| partial.contains(&(own.cb, own.l)))
        };
        let trusted: Vec<_> = dkim
            .iter()
            .map(|one| match one.signature().filter(|_| is_partial(one)) {
                Some(own) => {
                    DkimOutput::neutral(mail_auth::Error::Dkim(DkimError::SignatureLength)).with_signature(own)
                }
                None => one.clone(),
            })
            .collect();
        let dmarc = self.client.verify_dmarc(DmarcParameters::new(message, &trusted, domain, spf_output)).await;
        let fails = matches!(dmarc.result(), DmarcResult::Fail(_));
        let is_excused = fails
            && dkim.iter().any(is_partial)
            && self.client.verify_dmarc(DmarcParameters::new(message, &dkim, domain, spf_output)).await.result()
                == DmarcResult::Pass;
        let mut object = |name, detail, measure| verified.objections.push(Objection::new(name, detail, measure));

        let is_broken = |result: &DkimResult| {
            matches!(result, DkimResult::Fail(_) | DkimResult::Neutral(_) | DkimResult::PermError(_))
        };
        if !dkim.is_empty() && dkim.iter().all(|one| is_broken(one.result())) {
            object("dkim-fail", "none of its signatures is valid", config.dkim_fail);
        }
        if is_broken(arc.result()) {
            object("arc-fail", "its chain of seals is broken", config.arc_fail);
        }
        let sealer =
            message.as_headers.iter().max_by_key(|seal| seal.header.i).and_then(|seal| seal.header.d.parse().ok());
        let is_sealed_whole = message.ams_headers.iter().all(|one| !partial.contains(&(one.header.cb, one.header.l)));
        let is_vouched_for = is_sealed_whole
            && *arc.result() == DkimResult::Pass
            && sealer.is_some_and(|sealer| config.trusted_sealers.contains(&sealer));
        if is_vouched_for && (fails || verified.forged) {
            object(Reason::TRUSTED_SEALER, "its last seal excuses a failure", Measure::Points(0.0));
        }
        let is_forged = fails && spf.is_some() && !is_vouched_for;
        let policy = match is_forged && !is_excused {
            true => self.sampled(dmarc.policy(), dmarc.domain(), message.raw_body()).await,
            false => Policy::None,
        };
        match policy {
            Policy::Reject => object("dmarc-reject", "its author's domain disowns it", config.dmarc_reject),
            Policy::Quarantine => object("dmarc-quarantine", "its author's domain doubts it", config.dmarc_quarantine),
            _ => {}
        }
        verified.forged = is_forged || verified.forged && !is_vouched_for && dmarc.result() != DmarcResult::Pass;

        if !fails || spf.is_some() && !is_excused {
            results = results.with_dmarc_result(&dmarc);
        }
        if let Some(ip) = envelope.client_ip.filter(|_| *arc.result() != DkimResult::None) {
            results = results.with_arc_result(&arc, ip);
        }
        results = results.with_dkim_results(&trusted, message.from());
        verified.seal = signer.map(|signer| signer.seal(message, &results, &arc)).unwrap_or_default();
        results
    }
}
