//! The `reputation` topic: clients that have lately sent spam, and warnings for the operator.

use ipnet::IpNet;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Address, Binary, DecodeError, Listed, Record, Sender, Upgrade};

const LOOP: &str = ".loop.invalid";

/// What a worker has lately met, and the operator should know.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Warning {
    /// The DNS list with this name refuses our queries.
    ListRefuses(String),
    /// A probe with this token has come back from the next hop.
    Loop(String),
    /// The account that signs in by this name has sent spam.
    AccountSendsSpam(Address),
    /// Mail is held that the next hop has refused.
    Undeliverable,
}

impl Warning {
    /// The recipient of a probe. No such domain can exist.
    pub fn probe_address(token: &str) -> String {
        format!("doctor@{token}{LOOP}")
    }

    pub fn of_probe(recipient: &Address) -> Option<Self> {
        Some(Self::Loop(recipient.as_str().strip_prefix("doctor@")?.strip_suffix(LOOP)?.to_owned()))
    }

    pub fn to_record(&self, expires: Timestamp) -> Record {
        Reputation::Warning(self.clone(), expires).to_record()
    }
}

/// Each has the time when it expires.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Reputation {
    /// As [`client_network`](crate::client_network) gives it.
    Client(IpNet, Timestamp),
    Warning(Warning, Timestamp),
}

impl Binary for Reputation {
    const KIND: &'static str = "a reputation";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::from_listed, Self::from_listed];
}

impl Reputation {
    /// Versions 1 and 2 were entries of a list, where a made-up sender stood for a warning.
    fn from_listed(body: &[u8]) -> Result<Self, DecodeError> {
        let Listed { sender, expires, .. } = Listed::upgraded_from::<Listed>(body)?;
        let expires = expires.unwrap_or(Timestamp::MAX);
        let warning = match sender {
            Sender::Network(network) => return Ok(Self::Client(network, expires)),
            Sender::Address(account) => Warning::AccountSendsSpam(account),
            other => {
                let text = other.to_string();
                match text.strip_suffix(".refused.invalid") {
                    Some(list) => Warning::ListRefuses(list.strip_prefix('_').unwrap_or(list).into()),
                    None => Warning::Loop(text.trim_end_matches(LOOP).into()),
                }
            }
        };
        Ok(Self::Warning(warning, expires))
    }

    pub fn client_key(network: IpNet) -> String {
        format!("*\n{}", Sender::Network(network))
    }

    pub fn to_record(&self) -> Record {
        let key = match self {
            Self::Client(network, _) => Self::client_key(*network),
            Self::Warning(Warning::ListRefuses(name), _) => format!("list {name}"),
            Self::Warning(Warning::Loop(token), _) => format!("loop {token}"),
            Self::Warning(Warning::AccountSendsSpam(account), _) => format!("*\n{account}"),
            Self::Warning(Warning::Undeliverable, _) => "undeliverable".into(),
        };
        Record::new(key, self.encode())
    }
}
