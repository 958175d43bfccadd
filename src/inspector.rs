//! Looks at held mail again before it is released.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use jiff::Timestamp;
use siftline_console::{Dangers, Inspector};
use siftline_records::{Effect, Envelope, Mail, MessageId, Observed};
use siftline_tokenize::clamd::Scanner;
use siftline_tokenize::sandbox::Sandbox;

use crate::config::Config;

pub(crate) struct FreshScan {
    clamd: Scanner,
    sandbox: Arc<Sandbox>,
    observed: Observed,
}

impl FreshScan {
    pub(crate) fn new(config: &Config) -> Result<Self> {
        // A mistake in the rules, which play no part here, must not keep anybody from their mail.
        let mut content = config.content.clone();
        content.rules.clear();
        let checks = content.open().map_err(anyhow::Error::msg)?;
        Ok(Self {
            clamd: Scanner::new(&config.clamd),
            sandbox: Sandbox::new(Some(checks), Vec::new()),
            observed: config.policy.observe.clone(),
        })
    }
}

impl Inspector for FreshScan {
    fn inspect(&self, raw: Bytes) -> Result<Dangers, String> {
        let mail = Mail::new(MessageId::random(), Timestamp::now(), Envelope::default(), raw.clone());
        let mut mail = self.sandbox.tokenizer().tokenize_to_score(mail).map_err(|cause| cause.to_string())?;
        let scan = self.clamd.scan(&raw, &mut mail, false).map(|()| mail.scan).map_err(|cause| cause.to_string());
        let findings = mail.screening.findings;
        let is_blocked = findings.iter().any(|one| one.name == "blocked-type" && one.effect == Effect::Spam);
        Ok(Dangers { scan, has_blocked_type: is_blocked && !self.observed.has("blocked-type") })
    }
}
