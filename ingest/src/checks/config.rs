//! The `[policy]`, `[greylist]`, `[rates]` and `[reputation]` sections.

use std::collections::BTreeMap;
use std::time::Duration;

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};
use siftline_authentication::Signing;
use siftline_directory::Recipients;
use siftline_records::{AddressSet, Domain, Measure, Networks, Observed};

use super::authentication::Authentication;
use super::check_result::CHECKS;
use super::dns::Dns;

const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub observe: Observed,
    pub refuse_points: f64,
    pub defer_points: f64,
    pub networks: Networks,
    pub forwarders: Networks,
    pub domains: Vec<Domain>,
    pub relay: Measure,
    pub unknown_sender_domain: Measure,
    pub reverse_dns: Measure,
    pub dynamic_name: Measure,
    pub not_mx: Measure,
    pub domain_sizes: BTreeMap<Domain, ByteSize>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            observe: Observed::default(),
            refuse_points: 10.0,
            defer_points: 3.0,
            networks: Networks::loopback(),
            forwarders: Networks::default(),
            domains: Vec::new(),
            relay: Measure::Refuse,
            unknown_sender_domain: Measure::Off,
            reverse_dns: Measure::Off,
            dynamic_name: Measure::Off,
            not_mx: Measure::Off,
            domain_sizes: BTreeMap::new(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Greylist {
    pub enabled: bool,
    #[serde(with = "humantime_serde")]
    pub delay: Duration,
    #[serde(with = "humantime_serde")]
    pub retry_within: Duration,
}

impl Default for Greylist {
    fn default() -> Self {
        Self { enabled: false, delay: 5 * MINUTE, retry_within: 2 * DAY }
    }
}

/// A limit of 0 is none.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rates {
    #[serde(with = "humantime_serde")]
    pub window: Duration,
    pub client_messages: u32,
    pub client_recipients: u32,
    pub sender_messages: u32,
    pub sender_recipients: u32,
    pub user_messages: u32,
    pub user_recipients: u32,
    pub over_limit: Measure,
    #[serde(with = "humantime_serde")]
    pub slow: Duration,
}

impl Default for Rates {
    fn default() -> Self {
        Self {
            window: 60 * MINUTE,
            client_messages: 0,
            client_recipients: 0,
            sender_messages: 0,
            sender_recipients: 0,
            user_messages: 0,
            user_recipients: 0,
            over_limit: Measure::Defer,
            slow: Duration::ZERO,
        }
    }
}

impl Rates {
    /// Of messages and of recipients: for a client, a sender and a user.
    pub fn limits(&self) -> [(&'static str, [u32; 2]); 3] {
        [
            ("client", [self.client_messages, self.client_recipients]),
            ("sender", [self.sender_messages, self.sender_recipients]),
            ("user", [self.user_messages, self.user_recipients]),
        ]
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reputation {
    pub listed: Measure,
    pub spams: usize,
    #[serde(with = "humantime_serde")]
    pub window: Duration,
    #[serde(with = "humantime_serde")]
    pub duration: Duration,
    /// Zero lists a client for the same time, however often.
    #[serde(with = "humantime_serde")]
    pub longest: Duration,
}

impl Default for Reputation {
    fn default() -> Self {
        Self { listed: Measure::Off, spams: 20, window: 10 * MINUTE, duration: 60 * MINUTE, longest: Duration::ZERO }
    }
}

/// All that the doors' checks go by.
#[derive(Debug, Clone)]
pub struct Settings {
    pub policy: Config,
    pub dns: Dns,
    pub authentication: Authentication,
    pub recipients: Recipients,
    pub greylist: Greylist,
    pub rates: Rates,
    pub reputation: Reputation,
    pub pyzor: siftline_pyzor::Config,
    pub signing: Signing,
    /// That of a login with none.
    pub user_domain: Option<Domain>,
    /// They are never unknown recipients.
    pub traps: AddressSet,
    pub is_tracing: bool,
}

impl Settings {
    /// Whether anything is counted across the farm.
    pub fn needs_meter(&self) -> bool {
        self.greylist.enabled
            || self.reputation.listed != Measure::Off
            || self.rates.limits().iter().any(|(_, limits)| *limits != [0; 2])
    }

    /// `other_checks` are the names of those that other stages make.
    pub fn validate(&self, other_checks: &[&str]) -> Result<(), String> {
        let Self { policy, greylist, rates, reputation, .. } = self;
        let is_known = |name: &str| {
            [&["all"][..], &CHECKS, &Observed::FAMILIES, other_checks].concat().contains(&name)
                || Observed::family(name) == "rule"
                || self.dns.lists.iter().any(|(own, list)| list.check(own) == name)
        };
        if let Some(name) = policy.observe.0.iter().find(|name| !is_known(name)) {
            return Err(format!("policy.observe: no check is named {name:?}"));
        }
        let within = |time: Duration, days: u32| (Duration::from_secs(1)..=days * DAY).contains(&time);
        let rules = [
            (
                [policy.refuse_points, policy.defer_points]
                    .iter()
                    .all(|points| (0.0..=Measure::MAX_POINTS).contains(points)),
                "policy.refuse_points and policy.defer_points must be from 0 to 100",
            ),
            (matches!(policy.not_mx, Measure::Off | Measure::Points(_)), "policy.not_mx must be points, or \"off\""),
            (
                policy.not_mx == Measure::Off || self.authentication.enabled,
                "policy.not_mx needs authentication.enabled, since it is for senders of whom SPF says nothing",
            ),
            (
                reputation.longest.is_zero() || (reputation.duration..=7 * DAY).contains(&reputation.longest),
                "reputation.longest must be 0, or from reputation.duration to 7 days",
            ),
            (within(greylist.delay, 1), "greylist.delay must be from 1 second to 1 day"),
            (greylist.retry_within > greylist.delay, "greylist.retry_within must be longer than greylist.delay"),
            (within(rates.window, 7), "rates.window must be from 1 second to 7 days"),
            (
                rates.slow <= Duration::from_secs(10),
                "rates.slow may be at most 10 seconds, or the mail server stops waiting",
            ),
            ((1..=1000).contains(&reputation.spams), "reputation.spams must be from 1 to 1000"),
            (
                within(reputation.window, 7) && within(reputation.duration, 7),
                "reputation.window and reputation.duration must be from 1 second to 7 days",
            ),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err((*fault).to_owned()))?;
        self.dns.validate()?;
        self.authentication.validate()?;
        self.pyzor.validate()?;
        self.signing.validate()?;
        if !self.signing.seal_as.is_empty() && !self.authentication.enabled {
            return Err("signing.seal_as needs authentication.enabled, since a seal vouches for its results".into());
        }
        self.recipients.validate()
    }
}
