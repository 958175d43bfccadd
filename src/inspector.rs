//! Looks at held mail again before it is released.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use jiff::Timestamp;
use siftline_console::{Dangers, Inspector};
use siftline_records::{Effect, Envelope, Mail, MessageId, Observed, Scan};
use siftline_tokenize::{Tokenizer, clamd, content};

use crate::config::Config;

pub(crate) struct FreshScan {
    clamd: clamd::Config,
    checks: Arc<content::Checks>,
    observed: Observed,
}

impl FreshScan {
    pub(crate) fn new(config: &Config) -> Result<Self> {
        // A mistake in the rules, which play no part here, must not keep anybody from their mail.
        let mut content = config.content.clone();
        content.rules.clear();
        let checks = content.open().map_err(anyhow::Error::msg)?;
        Ok(Self { clamd: config.clamd.clone(), checks, observed: config.policy.observe.clone() })
    }
}

impl Inspector for FreshScan {
    fn inspect(&self, raw: Bytes) -> Dangers {
        let mut mail = Mail::new(MessageId::random(), Timestamp::now(), Envelope::default(), raw);
        let scan = self.clamd.scan(&mut mail).map_err(|cause| cause.to_string());
        let findings = Tokenizer::with(self.checks.clone()).tokenize_to_score(mail, Scan::Off).screening.findings;
        let is_blocked = findings.iter().any(|one| one.name == "blocked-type" && one.effect == Effect::Spam);
        Dangers { scan, has_blocked_type: is_blocked && !self.observed.has("blocked-type") }
    }
}
