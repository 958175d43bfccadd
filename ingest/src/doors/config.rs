//! The `[doors]` section.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};
use siftline_records::{AddressSet, Domain, Endpoint, Envelope, Networks};
use siftline_smtp::NextHop;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Door {
    Lmtp,
    Smtp,
    Outgoing,
    Milter,
    Spamd,
    Http,
    Policy,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub lmtp: String,
    pub smtp: String,
    pub milter: String,
    pub spamd: String,
    pub reports: String,
    pub http: String,
    pub policy: String,
    pub outgoing: String,
    pub next_hop: String,
    pub outgoing_next_hop: String,
    pub copies: AddressSet,
    #[serde(with = "humantime_serde")]
    pub next_hop_timeout: Duration,
    pub networks: Networks,
    pub socket_mode: String,
    pub socket_group: String,
    pub user_domain: String,
    pub token: String,
    pub token_file: PathBuf,
    pub max_message_size: ByteSize,
    pub max_recipients: usize,
    pub max_connections: usize,
    pub max_buffered: ByteSize,
    #[serde(with = "humantime_serde")]
    pub idle_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub milter_idle_timeout: Duration,
    /// Zero is no limit.
    #[serde(with = "humantime_serde")]
    pub max_connection_time: Duration,
    #[serde(skip)]
    pub tls: super::Tls,
}

impl Default for Config {
    fn default() -> Self {
        let [lmtp, smtp, milter, spamd, http, next_hop] =
            [10023, 10024, 11332, 11783, 11333, 10025].map(|port| format!("127.0.0.1:{port}"));
        Self {
            lmtp,
            smtp,
            milter,
            spamd,
            http,
            reports: String::new(),
            policy: String::new(),
            outgoing: String::new(),
            next_hop,
            outgoing_next_hop: String::new(),
            copies: AddressSet::default(),
            tls: super::Tls::default(),
            next_hop_timeout: Duration::from_secs(60),
            networks: Networks::loopback(),
            socket_mode: "0660".into(),
            socket_group: String::new(),
            user_domain: String::new(),
            token: String::new(),
            token_file: PathBuf::new(),
            max_message_size: ByteSize::mib(50),
            max_recipients: Envelope::MAX_RECIPIENTS,
            max_connections: 500,
            max_buffered: ByteSize::mib(512),
            idle_timeout: Duration::from_secs(600),
            // Sendmail waits an hour for each command and each piece of a message, and tells a milter nothing meanwhile.
            milter_idle_timeout: Duration::from_secs(3 * 3600),
            max_connection_time: Duration::ZERO,
        }
    }
}

impl Config {
    pub(super) fn doors(&self) -> [(Door, &'static str, &str); 8] {
        [
            (Door::Lmtp, "lmtp", &self.lmtp),
            (Door::Smtp, "smtp", &self.smtp),
            (Door::Milter, "milter", &self.milter),
            (Door::Spamd, "spamd", &self.spamd),
            (Door::Spamd, "reports", &self.reports),
            (Door::Http, "http", &self.http),
            (Door::Policy, "policy", &self.policy),
            (Door::Outgoing, "outgoing", &self.outgoing),
        ]
    }

    /// Each open door's name and address.
    pub fn addresses(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.doors().into_iter().map(|(_, name, address)| (name, address)).filter(|(_, address)| !address.is_empty())
    }

    /// As HOST:PORT.
    pub fn next_hop(&self) -> String {
        Endpoint::normalize(&self.next_hop)
    }

    /// A client for the next hop. An error names a file of `[tls]`.
    pub fn open_next_hop(&self) -> std::io::Result<NextHop> {
        Ok(NextHop::new(&self.next_hop(), self.tls.connector()?))
    }

    /// The same for outgoing mail, if that has one of its own.
    pub(super) fn open_outgoing_next_hop(&self) -> std::io::Result<Option<NextHop>> {
        let open = || Ok(NextHop::new(&Endpoint::normalize(&self.outgoing_next_hop), self.tls.connector()?));
        (!self.outgoing_next_hop.is_empty()).then(open).transpose()
    }

    /// The mode and the group of a door's socket. That for reports has other clients than the mail server, so its folder
    /// chooses its group.
    pub(super) fn socket_access(&self, door: &str) -> Result<(u32, Option<u32>), String> {
        if door == "reports" { Ok((0o660, None)) } else { Ok((self.socket_mode()?, self.socket_group()?)) }
    }

    fn socket_mode(&self) -> Result<u32, String> {
        let mode = u32::from_str_radix(&self.socket_mode, 8).ok().filter(|mode| *mode <= 0o777);
        mode.ok_or_else(|| "doors.socket_mode must be in octal, such as \"0660\"".into())
    }

    /// None leaves a socket in the process's own group.
    pub fn socket_group(&self) -> Result<Option<u32>, String> {
        let name = &self.socket_group;
        if name.is_empty() {
            return Ok(None);
        }
        let by_name = nix::unistd::Group::from_name(name).ok().flatten().map(|group| group.gid.as_raw());
        by_name.or(name.parse().ok()).map(Some).ok_or_else(|| format!("doors.socket_group: there is no group {name:?}"))
    }

    pub fn validate(&self) -> Result<(), String> {
        let is_address = |text: &str| {
            text.parse::<Endpoint>().is_ok()
                || text.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        if let Some((_, name, _)) =
            self.doors().iter().find(|(.., address)| !address.is_empty() && !is_address(address))
        {
            return Err(format!("doors.{name} must be HOST:PORT, unix:/PATH, or empty"));
        }
        self.socket_mode()?;
        let timely = |timeout: Duration| (1..=86_400).contains(&timeout.as_secs());
        let rules = [
            (is_address(&self.next_hop) && !self.next_hop().starts_with("unix:/"), "next_hop must be HOST:PORT"),
            (
                self.doors().iter().all(|(.., address)| *address != self.next_hop),
                "next_hop is one of the doors, so mail would loop",
            ),
            (
                (ByteSize::kb(1)..=ByteSize::mib(256)).contains(&self.max_message_size),
                "max_message_size must be from 1 KB to 256 MiB",
            ),
            (self.max_buffered >= self.max_message_size, "max_buffered must be at least doors.max_message_size"),
            ((1..=Envelope::MAX_RECIPIENTS).contains(&self.max_recipients), "max_recipients must be from 1 to 1000"),
            (
                self.outgoing_next_hop.is_empty()
                    || is_address(&self.outgoing_next_hop)
                        && self.addresses().all(|(_, own)| own != self.outgoing_next_hop),
                "outgoing_next_hop must be HOST:PORT, and none of the doors",
            ),
            (
                self.reports.is_empty() || matches!(self.reports.parse(), Ok(Endpoint::Unix(_))),
                "reports must be unix:/PATH, or empty",
            ),
            (self.max_connections > 0, "max_connections must be at least 1"),
            (timely(self.idle_timeout), "idle_timeout must be from 1 second to 1 day"),
            (timely(self.milter_idle_timeout), "milter_idle_timeout must be from 1 second to 1 day"),
            (self.user_domain.is_empty() || self.user_domain.parse::<Domain>().is_ok(), "user_domain must be a domain"),
            (timely(self.next_hop_timeout), "next_hop_timeout must be from 1 second to 1 day"),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err(format!("doors.{fault}")))
    }
}
