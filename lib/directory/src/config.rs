//! The `[recipients]` section.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use siftline_records::{Measure, OnFailure};

use crate::{ldap, sql};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Recipients {
    pub file: PathBuf,
    pub delimiters: String,
    pub sql_url: String,
    pub sql_url_file: PathBuf,
    pub sql_query: String,
    pub ldap_url: String,
    pub ldap_starttls: bool,
    pub ldap_ca_file: PathBuf,
    pub ldap_base: String,
    pub ldap_filter: String,
    pub ldap_bind_dn: String,
    pub ldap_password: String,
    pub ldap_password_file: PathBuf,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    pub unknown: Measure,
    pub on_failure: OnFailure,
    pub aliases_file: PathBuf,
    pub sql_aliases: String,
    pub ldap_mailbox: String,
    pub sql_preferences: String,
    pub ldap_preferences: String,
    pub ldap_address: String,
    #[serde(with = "humantime_serde")]
    pub preferences_interval: Duration,
}

impl Default for Recipients {
    fn default() -> Self {
        Self {
            file: PathBuf::new(),
            delimiters: "+".into(),
            sql_url: Default::default(),
            sql_url_file: Default::default(),
            sql_query: Default::default(),
            ldap_url: Default::default(),
            ldap_starttls: false,
            ldap_ca_file: PathBuf::new(),
            ldap_base: Default::default(),
            ldap_filter: "(mail=%s)".into(),
            ldap_bind_dn: Default::default(),
            ldap_password: Default::default(),
            ldap_password_file: Default::default(),
            timeout: Duration::from_secs(5),
            unknown: Measure::Refuse,
            on_failure: OnFailure::Defer,
            aliases_file: PathBuf::new(),
            sql_aliases: String::new(),
            ldap_mailbox: String::new(),
            sql_preferences: String::new(),
            ldap_preferences: String::new(),
            ldap_address: "mail".into(),
            preferences_interval: Duration::from_secs(10),
        }
    }
}

impl Recipients {
    pub fn is_checked(&self) -> bool {
        self.unknown != Measure::Off && self.has_source()
    }

    pub(crate) fn has_source(&self) -> bool {
        !(self.file.as_os_str().is_empty() && !self.asks_sql() && self.ldap_url.is_empty())
    }

    pub(crate) fn asks_sql(&self) -> bool {
        !self.sql_url.is_empty() && !self.sql_query.is_empty()
    }

    pub fn has_preferences(&self) -> bool {
        !(self.sql_preferences.is_empty() && self.ldap_preferences.is_empty())
    }

    pub fn has_aliases(&self) -> bool {
        !(self.aliases_file.as_os_str().is_empty() && self.sql_aliases.is_empty() && self.ldap_mailbox.is_empty())
    }

    /// Whether the LDAP filter tells a user from another of the same name at another domain.
    pub fn ldap_filter_has_whole_address(&self) -> bool {
        self.ldap_filter.contains("%s") || self.ldap_filter.contains("%u") && self.ldap_filter.contains("%d")
    }

    /// Settings that cannot work, but that matter only to those who ask the directory.
    pub fn mistakes(&self) -> Vec<String> {
        let rules = [
            (
                self.ldap_bind_dn.is_empty() || !self.ldap_password.is_empty(),
                "ldap_bind_dn has no password, so the server would take it for an anonymous user: set recipients.ldap_password_file",
            ),
            (
                !self.asks_sql() || sql::has_placeholder(&self.sql_query),
                "sql_query has no place for the address outside a longer string: write '%s'",
            ),
        ];
        rules.iter().filter(|(holds, _)| !holds).map(|(_, fault)| format!("recipients.{fault}")).collect()
    }

    pub fn validate(&self) -> Result<(), String> {
        let is_attribute = |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
        let rules = [
            (
                self.delimiters.chars().all(|one| one.is_ascii_punctuation() && !"@\"".contains(one)),
                "delimiters must be punctuation, such as \"+-\"",
            ),
            (self.sql_preferences.is_empty() || !self.sql_url.is_empty(), "sql_preferences needs recipients.sql_url"),
            (
                self.ldap_preferences.is_empty() || !self.ldap_url.is_empty(),
                "ldap_preferences needs recipients.ldap_url",
            ),
            (self.sql_aliases.is_empty() || !self.sql_url.is_empty(), "sql_aliases needs recipients.sql_url"),
            (
                self.sql_aliases.is_empty() || sql::has_placeholder(&self.sql_aliases),
                "sql_aliases needs '%s' in place of the address",
            ),
            (self.ldap_mailbox.is_empty() || !self.ldap_url.is_empty(), "ldap_mailbox needs recipients.ldap_url"),
            (is_attribute(&self.ldap_mailbox), "ldap_mailbox must be an attribute's name"),
            (is_attribute(&self.ldap_preferences), "ldap_preferences must be an attribute's name"),
            (
                is_attribute(&self.ldap_address) && !self.ldap_address.is_empty(),
                "ldap_address must be an attribute's name",
            ),
            (
                (1..=86_400).contains(&self.preferences_interval.as_secs()),
                "preferences_interval must be from 1 second to 1 day",
            ),
            (
                self.sql_url.is_empty() || sql::is_url(&self.sql_url),
                "sql_url must be like postgres://USER:PASSWORD@HOST/DATABASE, or mysql:// or mariadb://",
            ),
            (
                self.sql_url.is_empty()
                    || self.sql_query.is_empty() && !(self.sql_preferences.is_empty() && self.sql_aliases.is_empty())
                    || self.sql_query.contains("$1")
                    || self.sql_query.contains('?')
                    || sql::has_placeholder(&self.sql_query),
                "sql_query needs '%s' in place of the address",
            ),
            (
                ldap::urls(&self.ldap_url).all(|url| url.starts_with("ldap://") || url.starts_with("ldaps://")),
                "ldap_url must be like ldaps://HOST",
            ),
            (
                ldap::is_filter(&self.ldap_filter),
                "ldap_filter must be a filter with %s in place of the address, or %u and %d for its parts",
            ),
            (
                (Duration::from_millis(100)..=Duration::from_secs(10)).contains(&self.timeout),
                "timeout must be from 100 ms to 10 seconds",
            ),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err(format!("recipients.{fault}")))
    }
}
