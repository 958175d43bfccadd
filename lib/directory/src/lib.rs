//! The `[recipients]` section: which addresses exist, by a file, SQL or LDAP; and their passwords and preferences.

mod users;

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use ldap3::{Ldap, LdapConnAsync, SearchOptions, SearchResult, ldap_escape};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use siftline_records::{Address, Domain, Measure, OnFailure};
use siftline_textfile::Watched;
use sqlx::AnyPool;
use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use tokio::sync::OnceCell;

const FILE: (&str, u64) = ("a file of recipients", 256 << 20);
/// How long it is remembered that an address does not exist, and that it does.
const MEMORY: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(600)];
/// In each of two generations.
const MAX_REMEMBERED: usize = 100_000;
/// To the SQL server, and idle to the LDAP server.
const CONNECTIONS: u32 = 8;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Recipients {
    pub file: PathBuf,
    pub sql_url: String,
    pub sql_url_file: PathBuf,
    pub sql_query: String,
    pub ldap_url: String,
    pub ldap_base: String,
    pub ldap_filter: String,
    pub ldap_bind_dn: String,
    pub ldap_password: String,
    pub ldap_password_file: PathBuf,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    pub unknown: Measure,
    pub on_failure: OnFailure,
    pub sql_preferences: String,
    pub ldap_preferences: String,
    pub ldap_address: String,
    #[serde(with = "humantime_serde")]
    pub preferences_interval: Duration,
}

impl Default for Recipients {
    fn default() -> Self {
        Self {
            file: Default::default(),
            sql_url: Default::default(),
            sql_url_file: Default::default(),
            sql_query: Default::default(),
            ldap_url: Default::default(),
            ldap_base: Default::default(),
            ldap_filter: "(mail=%s)".into(),
            ldap_bind_dn: Default::default(),
            ldap_password: Default::default(),
            ldap_password_file: Default::default(),
            timeout: Duration::from_secs(5),
            unknown: Measure::Refuse,
            on_failure: OnFailure::Defer,
            sql_preferences: String::new(),
            ldap_preferences: String::new(),
            ldap_address: "mail".into(),
            preferences_interval: Duration::from_secs(10),
        }
    }
}

impl Recipients {
    pub fn is_checked(&self) -> bool {
        self.unknown != Measure::Off
            && !(self.file.as_os_str().is_empty() && !self.asks_sql() && self.ldap_url.is_empty())
    }

    fn asks_sql(&self) -> bool {
        !self.sql_url.is_empty() && !self.sql_query.is_empty()
    }

    pub fn validate(&self) -> Result<(), String> {
        let starts =
            |url: &str, schemes: &[&str]| url.split_once("://").is_some_and(|(scheme, _)| schemes.contains(&scheme));
        let is_sql = starts(&self.sql_url, &["postgres", "postgresql", "mysql"])
            && self.sql_url.parse::<AnyConnectOptions>().is_ok();
        let is_attribute = |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
        let rules = [
            (self.sql_preferences.is_empty() || !self.sql_url.is_empty(), "sql_preferences needs recipients.sql_url"),
            (
                self.ldap_preferences.is_empty() || !self.ldap_url.is_empty(),
                "ldap_preferences needs recipients.ldap_url",
            ),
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
                self.sql_url.is_empty() || is_sql,
                "sql_url must be like postgres://USER:PASSWORD@HOST/DATABASE, or mysql://",
            ),
            (
                self.sql_url.is_empty()
                    || self.sql_query.is_empty() && !self.sql_preferences.is_empty()
                    || self.sql_query.contains("$1")
                    || self.sql_query.contains('?'),
                "sql_query needs $1, or for MySQL ?, in place of the address",
            ),
            (
                self.ldap_url.is_empty() || starts(&self.ldap_url, &["ldap", "ldaps"]),
                "ldap_url must be like ldaps://HOST",
            ),
            (
                self.ldap_filter.contains("%s") && ldap3::parse_filter(self.ldap_filter.replace("%s", "a")).is_ok(),
                "ldap_filter must be a filter with %s in place of the address",
            ),
            (
                (Duration::from_millis(100)..=Duration::from_secs(10)).contains(&self.timeout),
                "timeout must be from 100 ms to 10 seconds",
            ),
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err(format!("recipients.{fault}")))
    }
}

/// A mistyped address must not pass for one, or its owner's mail would be refused without a word.
fn is_heading(line: &str) -> bool {
    let line = line.to_lowercase();
    !line.contains(['@', '.']) && ["mail", "address", "recipient"].iter().any(|word| line.contains(word))
}

/// Each line starts with an address or an `@domain`. The rest is passed over, so a Postfix map or a CSV file will do,
/// with or without a row of headings.
fn parse(text: &str) -> Result<HashSet<Box<str>>, String> {
    let lines = text.lines().zip(1..).filter(|(line, _)| !line.starts_with('#') && !line.trim().is_empty());
    let mut lines = lines.peekable();
    lines.next_if(|(line, _)| is_heading(line));
    let firsts = lines.filter_map(|(line, number)| {
        let first = line.trim().split([' ', '\t', ',', ';']).next()?.trim_matches('"');
        // In a map, an indented line goes on with the one before it.
        (!first.is_empty() && !first.starts_with('#') && (first.contains('@') || !line.starts_with([' ', '\t'])))
            .then_some((first, number))
    });
    let entry = |(first, number): (&str, u64)| {
        let entry = match first.strip_prefix('@') {
            Some(domain) => domain.parse::<Domain>().map(|domain| format!("@{domain}")),
            None => Address::qualified(first).map(|address| address.to_string()),
        };
        entry.map(Box::from).map_err(|cause| format!("line {number}: {cause}"))
    };
    // An empty file would have every message refused.
    Some(firsts.map(entry).collect::<Result<HashSet<_>, _>>()?)
        .filter(|all| !all.is_empty())
        .ok_or("it has no addresses".into())
}

async fn ask<T>(
    kind: &str,
    patience: Duration,
    question: impl Future<Output = Result<T, impl ToString>>,
) -> Result<T, String> {
    let answer = tokio::time::timeout(patience, question).await.map_err(|_| "it did not answer in time".to_owned());
    answer
        .and_then(|answer| answer.map_err(|cause| cause.to_string()))
        .map_err(|cause| format!("the {kind} server failed: {cause}"))
}

pub struct Directory {
    config: Recipients,
    file: Option<Watched<HashSet<Box<str>>>>,
    sql: OnceCell<AnyPool>,
    /// Idle connections.
    ldap: Mutex<Vec<Ldap>>,
    /// The servers' answers, new and old.
    answers: Mutex<[HashMap<Address, (bool, Instant)>; 2]>,
}

impl Directory {
    pub fn open(config: &Recipients) -> Result<Self, String> {
        let file =
            (!config.file.as_os_str().is_empty()).then(|| Watched::open(&config.file, FILE, parse)).transpose()?;
        Ok(Self {
            config: config.clone(),
            file,
            sql: OnceCell::new(),
            ldap: Mutex::default(),
            answers: Mutex::default(),
        })
    }

    /// Whether any source has the address, with or without its `+detail`. An error is why that is not known.
    pub async fn has(&self, address: &Address) -> Result<bool, String> {
        let mut spellings = vec![address.mailbox(), address.clone()];
        spellings.dedup();
        if let Some(all) = self.file.as_ref().map(Watched::get) {
            let domain = address.as_str().rfind('@').map_or("", |at| &address.as_str()[at..]);
            if spellings.iter().map(Address::as_str).chain([domain]).any(|entry| all.contains(entry)) {
                return Ok(true);
            }
        }
        let remembered = self.answers.lock().iter().find_map(|answers| answers.get(address).copied());
        if let Some((exists, _)) = remembered.filter(|(exists, time)| time.elapsed() < MEMORY[usize::from(*exists)]) {
            return Ok(exists);
        }
        match self.ask_servers(&spellings).await {
            Ok(exists) => {
                let [new, old] = &mut *self.answers.lock();
                if new.len() >= MAX_REMEMBERED {
                    *old = std::mem::take(new);
                }
                new.insert(address.clone(), (exists, Instant::now()));
                Ok(exists)
            }
            // While a server is down, those whom it knew go on getting mail.
            Err(_) if remembered.is_some_and(|(exists, _)| exists) => Ok(true),
            failure => failure,
        }
    }

    async fn ask_servers(&self, spellings: &[Address]) -> Result<bool, String> {
        let (sql, ldap) = tokio::join!(
            ask("SQL", self.config.timeout, self.in_sql(spellings)),
            ask("LDAP", self.config.timeout, self.in_ldap(spellings))
        );
        if sql == Ok(true) || ldap == Ok(true) { Ok(true) } else { sql.and(ldap) }
    }

    async fn pool(&self) -> Result<&AnyPool, sqlx::Error> {
        let connect = || async {
            sqlx::any::install_default_drivers();
            AnyPoolOptions::new().max_connections(CONNECTIONS).connect_lazy(&self.config.sql_url)
        };
        self.sql.get_or_try_init(connect).await
    }

    async fn in_sql(&self, spellings: &[Address]) -> Result<bool, sqlx::Error> {
        if !self.config.asks_sql() {
            return Ok(false);
        }
        let pool = self.pool().await?;
        for address in spellings {
            if sqlx::query(&self.config.sql_query).bind(address.to_string()).fetch_optional(pool).await?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A connection is kept only once it has answered, so one that hangs is dropped with the question.
    async fn in_ldap(&self, spellings: &[Address]) -> ldap3::result::Result<bool> {
        if self.config.ldap_url.is_empty() {
            return Ok(false);
        }
        let kept = self.ldap.lock().pop();
        if let Some(ldap) = kept
            && let Ok(exists) = self.search(ldap, spellings).await
        {
            return Ok(exists);
        }
        self.search(self.connect().await?, spellings).await
    }

    async fn connect(&self) -> ldap3::result::Result<Ldap> {
        let Recipients { ldap_url, ldap_bind_dn, ldap_password, .. } = &self.config;
        let (connection, mut ldap) = LdapConnAsync::new(ldap_url).await?;
        tokio::spawn(connection.drive());
        if !ldap_bind_dn.is_empty() {
            ldap.simple_bind(ldap_bind_dn, ldap_password).await?.success()?;
        }
        Ok(ldap)
    }

    fn filter(&self, address: &Address) -> String {
        self.config.ldap_filter.replace("%s", &ldap_escape(address.as_str()))
    }

    async fn search(&self, mut ldap: Ldap, spellings: &[Address]) -> ldap3::result::Result<bool> {
        let mut exists = false;
        for address in spellings {
            let filter = self.filter(address);
            let search = ldap.with_search_options(SearchOptions::new().sizelimit(1));
            let SearchResult(entries, outcome) =
                search.search(&self.config.ldap_base, ldap3::Scope::Subtree, &filter, ["1.1"]).await?;
            if !entries.is_empty() {
                exists = true;
                break;
            }
            outcome.success()?;
        }
        let mut idle = self.ldap.lock();
        idle.push(ldap);
        idle.truncate(CONNECTIONS as usize);
        Ok(exists)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_of_headings_is_passed_over_but_a_mistyped_address_is_not() {
        for heading in ["", "E-Mail;Name\n", "\n\"Address\",\"Name\"\n", "recipient\n"] {
            assert_eq!(parse(&format!("{heading}ann@example.org,Ann\n")), Ok(["ann@example.org".into()].into()));
        }
        assert!(parse("ann.mail.example,Ann\nbob@example.org\n").unwrap_err().starts_with("line 1: "));
        assert!(parse("bob@example.org\nemail\n").unwrap_err().starts_with("line 2: "));
    }
}
