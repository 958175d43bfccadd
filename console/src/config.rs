//! The `[console]` section.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_records::{Address, Domain, Networks};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub address: String,
    pub url: String,
    pub operators: Vec<Address>,
    pub administrators: BTreeMap<Domain, Vec<Address>>,
    pub from: String,
    pub links: bool,
    pub ldap: bool,
    pub proxy_header: String,
    pub proxy_secret: String,
    pub proxy_secret_file: PathBuf,
    pub proxies: Networks,
    #[serde(with = "humantime_serde")]
    pub session: Duration,
    pub users_release_blocked: bool,
    pub digest: bool,
    pub digest_hour: u8,
    /// By a token's SHA-256, the domains whose counts it may read, or `*`.
    pub count_tokens: BTreeMap<String, Vec<String>>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            address: "127.0.0.1:11334".into(),
            url: Default::default(),
            operators: Default::default(),
            administrators: Default::default(),
            from: Default::default(),
            links: true,
            ldap: false,
            proxy_header: Default::default(),
            proxy_secret: Default::default(),
            proxy_secret_file: Default::default(),
            proxies: Networks::loopback(),
            session: Duration::from_secs(12 * 3600),
            users_release_blocked: false,
            digest: false,
            digest_hour: 6,
            count_tokens: BTreeMap::new(),
        }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        let host = ["http://", "https://"]
            .iter()
            .find_map(|scheme| self.url.strip_prefix(scheme))
            .map(|rest| rest.trim_end_matches('/'));
        let is_host = |host: &str| {
            (1..=200).contains(&host.len())
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:[]".contains(&byte))
        };
        let rules = [
            (
                self.address.is_empty()
                    || self.address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok()),
                "address must be HOST:PORT, or empty",
            ),
            (
                self.url.is_empty() || host.is_some_and(is_host),
                "url must be like https://spam.example.org, with no path",
            ),
            (self.from.is_empty() || Address::qualified(&self.from).is_ok(), "from must be a mail address"),
            (
                self.proxy_header.is_empty() || self.proxy_header.parse::<hyper::header::HeaderName>().is_ok(),
                "proxy_header must be a header's name",
            ),
            (
                self.proxy_secret.is_empty() || self.proxy_secret.len() >= 16,
                "proxy_secret must have at least 16 characters",
            ),
            ((60..=7 * 86_400).contains(&self.session.as_secs()), "session must be from 1 minute to 7 days"),
            (self.digest_hour < 24, "digest_hour must be from 0 to 23"),
            (
                self.count_tokens
                    .keys()
                    .all(|hash| hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())),
                "count_tokens names each token by its SHA-256, which has 64 hexadecimal digits",
            ),
            (
                self.count_tokens.values().flatten().all(|name| name == "*" || name.parse::<Domain>().is_ok()),
                "count_tokens gives each token a list of domains, or [\"*\"]",
            ),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err(format!("console.{fault}")))
    }

    /// Where links lead, with no slash at its end. It never comes from a request, whose `Host` anyone can choose.
    pub fn base(&self) -> String {
        if self.url.is_empty() { format!("http://{}", self.address) } else { self.url.trim_end_matches('/').to_owned() }
    }
}
