//! What a check finds.

use siftline_bus::metrics;
use siftline_records::{Measure, Observed};

/// The names of the doors' checks, apart from DNS lists.
pub(super) const CHECKS: [&str; 19] = [
    "relay",
    "allow-list",
    "block-list",
    "reputation",
    "reverse-dns",
    "dynamic-name",
    "unknown-sender-domain",
    "spf-fail",
    "spf-softfail",
    "unknown-recipient",
    "greylist",
    "rate-limit",
    "dkim-fail",
    "dmarc-reject",
    "dmarc-quarantine",
    "arc-fail",
    "pyzor",
    "not-mx",
    "message-size",
];

/// What a check has against a message, and the measure that is set for it.
#[derive(Clone)]
pub(super) struct CheckResult {
    pub(super) name: String,
    pub(super) detail: String,
    pub(super) measure: Measure,
    /// The end of its enhanced status code.
    pub(super) status: &'static str,
}

impl CheckResult {
    pub(super) fn new(name: impl Into<String>, detail: impl Into<String>, measure: Measure) -> Self {
        Self { name: name.into(), detail: detail.into(), measure, status: "7.1" }
    }

    pub(super) fn count(&self, outcome: &'static str) {
        let mut checks = CHECKS.into_iter().chain(Observed::FAMILIES);
        if let Some(check) = checks.find(|check| *check == Observed::family(&self.name)) {
            metrics::count_check(check, outcome);
        }
    }
}
