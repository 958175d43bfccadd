//! The `[authentication]` section: SPF, DKIM, DMARC and ARC.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use siftline_authentication::spf::Spf;
use siftline_authentication::{AuthResult, Chain, Message, Policy, Signer, Verification};
use siftline_header::{Header, NewField};
use siftline_records::{Domain, Envelope, Forged, Measure, Reason};
use siftline_smtp::plain;

use super::check_result::CheckResult;
use super::dns::Resolver;
use crate::slow_lane;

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
    pub(super) check_results: Vec<CheckResult>,
    pub(super) forged: Forged,
    /// The fields of our ARC set.
    pub(super) seal: Vec<NewField>,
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

    pub(super) fn spf_check_result(&self, spf: &Spf) -> Option<CheckResult> {
        let (name, detail, measure) = match spf.outcome {
            AuthResult::Fail => ("spf-fail", "the sender's domain does not send from this client", self.spf_fail),
            AuthResult::SoftFail => ("spf-softfail", "the sender's domain doubts this client", self.spf_softfail),
            _ => return None,
        };
        Some(CheckResult { status: "7.23", ..CheckResult::new(name, detail, measure) })
    }

    /// Its check results, and which of its addresses must earn it nothing.
    fn weigh(&self, verification: &Verification, fails_spf: bool) -> (Vec<CheckResult>, Forged) {
        let mut check_results = Vec::new();
        let mut object = |name, detail, measure| check_results.push(CheckResult::new(name, detail, measure));
        if verification.has_only_bad_signatures() {
            object("dkim-fail", "none of its signatures is valid", self.dkim_fail);
        }
        if verification.chain == Chain::Broken {
            object("arc-fail", "its chain of seals is broken", self.arc_fail);
        }
        let (outcome, policy) =
            verification.dmarc.as_ref().map_or((AuthResult::None, Policy::None), |own| (own.outcome, own.policy));
        let is_unproven = match outcome {
            AuthResult::Pass => false,
            AuthResult::Fail | AuthResult::Neutral => true,
            // A forger can name a key of the author's domain that DNS does not answer for.
            _ => fails_spf || policy > Policy::None,
        };
        if is_unproven
            && matches!(&verification.chain, Chain::Whole(Some(sealer)) if self.trusted_sealers.contains(sealer))
        {
            object(Reason::TRUSTED_SEALER, "its last seal excuses a failure", Measure::Points(0.0));
            return (check_results, Forged::Neither);
        }
        match (outcome, policy) {
            (AuthResult::Fail, Policy::Reject) => {
                object("dmarc-reject", "its author's domain disowns it", self.dmarc_reject)
            }
            (AuthResult::Fail, Policy::Quarantine) => {
                object("dmarc-quarantine", "its author's domain doubts it", self.dmarc_quarantine)
            }
            _ => {}
        }
        (check_results, Forged::of(fails_spf, is_unproven))
    }
}

impl Resolver {
    /// None without a client, and a sender or a HELO.
    pub(super) async fn spf(&self, envelope: &Envelope) -> Option<Spf> {
        let unanswered = Spf::unanswered(envelope)?;
        let dns = self.timely();
        let check = unanswered.clone().check(envelope.client_ip?, envelope.helo.as_deref(), &dns);
        Some(self.consult(check, |spf| spf.outcome == AuthResult::TempError).await.unwrap_or(unanswered))
    }

    pub(super) async fn verify(
        &self,
        config: &Authentication,
        server: &str,
        signer: &Signer,
        client: IpAddr,
        spf: Option<Spf>,
        raw: &[u8],
    ) -> Verified {
        let signatures =
            Header::of(raw).fields().filter(|field| field.is("DKIM-Signature") || field.is("ARC-Seal")).count();
        slow_lane::enter_for(raw.len() * signatures.min(2)).await;
        let message = Message::parse(raw);
        let now = siftline_bus::clock::now().as_second() as u64;
        let fails_spf = spf.as_ref().is_some_and(|spf| spf.outcome == AuthResult::Fail);
        let dns = self.timely();
        let has_failed =
            |done: &Verification| done.dmarc.as_ref().is_some_and(|own| own.outcome == AuthResult::TempError);
        let verification = match self.consult(Verification::of(&message, spf.clone(), &dns, now), has_failed).await {
            Some(verification) => verification,
            None => Verification::of(&message, spf, &dns.expired(), now).await,
        };
        let results = verification.results(server, client);
        let (check_results, forged) = config.weigh(&verification, fails_spf);
        Verified { seal: signer.seal(&message, &results, &verification.chain, now), results, check_results, forged }
    }
}
