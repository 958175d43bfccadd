//! Has clamd scan a message.

mod protocol;
mod reach;
mod servers;
mod signatures;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_records::{Effect, Endpoint, Finding, OnFailure, Scan, Tokenized};

pub use self::reach::{test_file, test_message};
use self::servers::Servers;
use self::signatures::Signatures;
use crate::attachments::signature;
use crate::mime::parts::Message;

const MBOX_LINE: &[u8] = b"From siftline Thu Jan  1 00:00:00 1970\n";
/// The most parts of one message that are scanned one by one.
const MAX_PARTS: usize = 100;

/// The `[clamd]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// Each server's socket or `HOST:PORT`, with commas between them. Empty for no scanner.
    pub address: String,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    pub on_failure: OnFailure,
    pub signatures: Signatures,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            address: String::new(),
            timeout: Duration::from_secs(20),
            on_failure: OnFailure::Defer,
            signatures: Signatures::default(),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot scan with clamd at {address}: {cause}")]
pub struct Unavailable {
    address: String,
    cause: String,
    /// Otherwise clamd answers, and has failed on this message alone.
    pub is_down: bool,
}

impl Config {
    pub fn addresses(&self) -> impl Iterator<Item = &str> {
        self.address.split(',').map(str::trim).filter(|address| !address.is_empty())
    }

    pub fn validate(&self) -> Result<(), String> {
        let has_port = |address: &str| address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        let is_sound = |one: &str| one.contains('/') || has_port(one) || one.parse::<Endpoint>().is_ok();
        if !self.addresses().all(is_sound) || self.addresses().next().is_none() && !self.address.trim().is_empty() {
            return Err("clamd.address must be a socket's path, or HOST:PORT".into());
        }
        if self.timeout.is_zero() || self.timeout > Duration::from_secs(120) {
            return Err("clamd.timeout must be more than 0 and at most 2 minutes".into());
        }
        self.signatures.validate()
    }
}

/// Any number of threads can scan with one at once.
pub struct Scanner {
    config: Config,
    servers: Servers,
}

impl Scanner {
    pub fn new(config: &Config) -> Self {
        Self { config: config.clone(), servers: Servers::new(config.addresses(), config.timeout) }
    }

    /// How many scans can run at once. It is 0 where there is no scanner.
    pub(crate) fn threads(&self) -> usize {
        self.servers.threads()
    }

    /// Only clamd's own `OK` is [`Scan::Clean`]. A signature that is a sign of spam adds a finding to the mail.
    ///
    /// Mail that nobody will send again has its last chance here, and is tried again even after a timeout.
    pub fn scan(&self, raw: &[u8], mail: &mut Tokenized, is_last_chance: bool) -> Result<(), Unavailable> {
        if self.threads() > 0 {
            let insists = is_last_chance && self.config.on_failure == OnFailure::Defer;
            mail.scan = match self.scan_mail(raw, &mut mail.screening.findings, insists) {
                Err(error) if self.config.on_failure == OnFailure::Pass => Scan::Unscanned(error.to_string()),
                Ok(too_large @ Scan::Unscanned(_)) if self.config.on_failure == OnFailure::Defer => {
                    // It could hold anything, and must gain nothing by that. It would be as large at every retry.
                    let detail = "one that is too large to be scanned for viruses";
                    mail.screening.findings.push(Finding::new("blocked-type", detail, Effect::Spam));
                    too_large
                }
                scan => scan?,
            };
        }
        Ok(())
    }

    /// What clamd says of these bytes, whatever the other settings are.
    pub fn scan_file(&self, bytes: &[u8]) -> Result<Scan, Unavailable> {
        self.servers.scan(&[bytes], false)
    }

    fn scan_mail(&self, raw: &[u8], findings: &mut Vec<Finding>, insists: bool) -> Result<Scan, Unavailable> {
        let scan = self.servers.scan(&as_mbox(raw), insists)?;
        let Scan::Infected(name) = &scan else { return Ok(scan) };
        let Some(points) = self.config.signatures.points(name) else { return Ok(scan) };
        let rest = self.scan_parts(raw, name, insists)?;
        findings.push(Finding::new("clamd", name, Effect::Points(points)));
        Ok(rest)
    }

    /// clamd stops at its first match, so a sign of spam in one part may have hidden a virus in another.
    fn scan_parts(&self, raw: &[u8], first_match: &str, insists: bool) -> Result<Scan, Unavailable> {
        let parts = Message::parse(raw).parts;
        if parts.len() > MAX_PARTS {
            return Ok(Scan::Infected(first_match.to_owned()));
        }
        let mut outcome = Scan::Clean;
        for part in parts {
            let (bytes, _) = part.transfer.decode(&part.body);
            // Within an archive, a document or a program it may still hide one. clamd gives a heuristic or a PUA only
            // when it finds nothing else.
            let is_inert = signature::content(&bytes)
                .map_or_else(|| signature::is_text(&bytes), |kind| ["png", "jpeg", "gif"].contains(&kind));
            let may_hide = |name: &str| !is_inert && !name.starts_with("Heuristics.") && !name.starts_with("PUA.");
            match self.servers.scan(&[&bytes], insists)? {
                Scan::Infected(name) if self.config.signatures.points(&name).is_none() || may_hide(&name) => {
                    return Ok(Scan::Infected(name));
                }
                unscanned @ Scan::Unscanned(_) => outcome = unscanned,
                _ => {}
            }
        }
        Ok(outcome)
    }
}

/// The message as an mbox of one, since clamd knows mail by only a few spellings of its first line.
fn as_mbox(raw: &[u8]) -> Vec<&[u8]> {
    let first_word =
        raw.split(|byte| !byte.is_ascii_alphanumeric() && !b"-_.".contains(byte)).next().unwrap_or_default();
    // What has no header at all is a file, which clamd is to see as it is.
    if !raw.starts_with(b"From ") && !raw[first_word.len()..].trim_ascii_start().starts_with(b":") {
        return vec![raw];
    }
    let mut pieces = if raw.starts_with(b"From ") { Vec::new() } else { vec![MBOX_LINE] };
    let mut done = 0;
    // Such a line would end the message there, and its later parts would not be decoded.
    for at in memchr::memmem::find_iter(raw, b"\nFrom ") {
        if raw[..at].ends_with(b"\n") || raw[..at].ends_with(b"\n\r") {
            pieces.extend([&raw[done..=at], b">"]);
            done = at + 1;
        }
    }
    pieces.push(&raw[done..]);
    pieces
}
