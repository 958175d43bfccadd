//! A client for Pyzor, whose servers count how often each message's digest has been reported as spam.

mod client;
mod digest;
mod parts;
mod text;

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_records::{Endpoint, Measure};

pub use self::client::Client;
pub use self::digest::Digest;

/// The `[pyzor]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub server: String,
    pub user: String,
    pub key_file: PathBuf,
    /// What that file holds.
    #[serde(skip)]
    pub key: String,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    pub min_reports: u64,
    pub listed: Measure,
    pub report: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            server: String::new(),
            user: "anonymous".into(),
            key_file: PathBuf::new(),
            key: String::new(),
            timeout: Duration::from_secs(2),
            min_reports: 5,
            listed: Measure::Points(5.0),
            report: true,
        }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        let is_name = !self.user.is_empty() && self.user.bytes().all(|byte| byte.is_ascii_graphic());
        let rules = [
            (
                self.server.is_empty() || matches!(self.server.parse(), Ok(Endpoint::Tcp(_, 1..))),
                "server must be HOST:PORT, or empty",
            ),
            (is_name, "user must be one word"),
            (
                (Duration::from_millis(100)..=Duration::from_secs(10)).contains(&self.timeout),
                "timeout must be from 100 ms to 10 seconds",
            ),
            (self.min_reports > 0, "min_reports must be at least 1"),
            (matches!(self.listed, Measure::Off | Measure::Points(_)), "listed must be points, or \"off\""),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err(format!("pyzor.{fault}")))
    }
}
