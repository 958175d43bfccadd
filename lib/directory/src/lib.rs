//! A site's directory: which addresses exist, by a file, SQL or LDAP; and their mailboxes, passwords and preferences.

mod aliases;
mod config;
mod file;
mod ldap;
mod memory;
mod sql;
mod template;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use siftline_neighbours::{Kind, Neighbour};
use siftline_records::Address;
use siftline_textfile::{FileKind, Watched};

pub use self::config::Recipients;
use self::ldap::Ldap;
use self::memory::Memory;
use self::sql::Sql;

const FILE: FileKind = FileKind { name: "a file of recipients", max_bytes: 256 << 20 };
const ALIASES: FileKind = FileKind { name: "a file of aliases", ..FILE };
/// For all the preferences.
const READING_TIMEOUT: Duration = Duration::from_secs(600);

/// Whom a probe asks about.
const NOBODY: &str = "nobody@example.invalid";

#[derive(Clone, Copy)]
enum Server {
    Sql,
    Ldap,
}

impl Server {
    fn name(self) -> &'static str {
        ["the SQL server", "the LDAP server"][self as usize]
    }
}

async fn in_time<T>(timeout: Duration, question: impl Future<Output = Result<T, impl ToString>>) -> Result<T, String> {
    let answer = tokio::time::timeout(timeout, question).await.map_err(|_| "it did not answer in time")?;
    answer.map_err(|cause| cause.to_string())
}

/// Is given a preference's user or domain, its name and its value.
pub type Visit<'a> = &'a (dyn Fn([&str; 3]) + Sync);

pub struct Directory {
    config: Recipients,
    file: Option<Watched<HashSet<Box<str>>>>,
    aliases: Option<Watched<aliases::Table>>,
    sql: Sql,
    ldap: Ldap,
    /// By [`Server`].
    neighbours: [Arc<Neighbour>; 2],
    existing: Memory<bool>,
    targets: Memory<Vec<Address>>,
}

impl Directory {
    pub fn open(config: &Recipients) -> Result<Self, String> {
        let has_file = !config.file.as_os_str().is_empty();
        let has_aliases = !config.aliases_file.as_os_str().is_empty();
        Ok(Self {
            config: config.clone(),
            file: has_file.then(|| Watched::open(&config.file, FILE, file::parse)).transpose()?,
            aliases: has_aliases.then(|| Watched::open(&config.aliases_file, ALIASES, aliases::parse)).transpose()?,
            sql: Sql::new(config),
            ldap: Ldap::new(config)?,
            neighbours: [Server::Sql, Server::Ldap]
                .map(|server| Neighbour::named(Kind::Directory, server.name().into())),
            existing: Memory::new(),
            targets: Memory::new(),
        })
    }

    /// The clients' futures are very large, and would be part of every message's if they were not boxed.
    fn ask<T>(
        &self,
        server: Server,
        timeout: Duration,
        question: impl Future<Output = Result<T, impl ToString>>,
    ) -> impl Future<Output = Result<T, String>> {
        Box::pin(self.ask_or_probe(server, timeout, Box::pin(question)))
    }

    async fn ask_or_probe<T>(
        &self,
        server: Server,
        timeout: Duration,
        question: impl Future<Output = Result<T, impl ToString>>,
    ) -> Result<T, String> {
        let probe = Box::pin(async {
            let nobody = Address::qualified(NOBODY).map_err(|cause| cause.to_string())?;
            match server {
                Server::Sql if !self.config.asks_sql() => {
                    in_time(self.config.timeout, self.sql.targets(&nobody)).await.map(drop)
                }
                Server::Sql => in_time(self.config.timeout, self.sql.has(&[&nobody])).await.map(drop),
                Server::Ldap => in_time(self.config.timeout, self.ldap.has(&[&nobody])).await.map(drop),
            }
        });
        let answer = self.neighbours[server as usize].ask(in_time(timeout, question), probe).await;
        answer.map_err(|cause| format!("{} failed: {cause}", server.name()))
    }

    /// A server that is not set up has nobody.
    async fn is_at(&self, server: Server, spellings: &[&Address]) -> Result<bool, String> {
        let timeout = self.config.timeout;
        match server {
            Server::Sql if self.config.asks_sql() => self.ask(server, timeout, self.sql.has(spellings)).await,
            Server::Ldap if !self.config.ldap_url.is_empty() => {
                self.ask(server, timeout, self.ldap.has(spellings)).await
            }
            _ => Ok(false),
        }
    }

    /// An entry of the file that no mail can match. Exchange's entries for other protocols, such as `sip:`, are no mistake.
    pub fn malformed_entry(&self) -> Option<String> {
        let all = self.file.as_ref()?.get();
        let is_malformed =
            |entry: &str| !entry.starts_with('@') && !entry.contains(':') && Address::typed(entry).is_err();
        all.iter().filter(|entry| is_malformed(entry)).min().map(|entry| entry.to_string())
    }

    /// The address with `+` in place of the site's other delimiter, if it has one of those first.
    fn with_plus(&self, address: &Address) -> Option<Address> {
        let (local, domain) = address.as_str().rsplit_once('@')?;
        let (name, detail) =
            local.split_once(|character| character == '+' || self.config.delimiters.contains(character))?;
        let respelt = format!("{name}+{detail}@{domain}").parse().ok()?;
        (!name.is_empty() && respelt != *address).then_some(respelt)
    }

    /// For `ann-lists@example.org` it is `ann+lists@example.org`, if Ann exists and nobody has the longer name.
    pub async fn sub_address(&self, address: &Address) -> Option<Address> {
        let respelt = self.with_plus(address)?;
        let is_no_alias = self.look_up(&address.mailbox()).await.is_ok_and(|targets| targets.is_empty());
        (is_no_alias && self.has_mailbox(address).await == Ok(false) && self.has_mailbox(&respelt).await == Ok(true))
            .then_some(respelt)
    }

    /// Whether any source has the address, with or without its detail. An error is why that is not known.
    pub async fn has(&self, address: &Address) -> Result<bool, String> {
        let domain = address.as_str().rfind('@').map_or("", |at| &address.as_str()[at..]);
        if address.is_srs() || self.file.as_ref().is_some_and(|file| file.get().contains(domain)) {
            return Ok(true);
        }
        for spelling in [Some(address.clone()), self.with_plus(address)].iter().flatten() {
            if self.has_mailbox(spelling).await? {
                return Ok(true);
            }
        }
        if self.config.has_aliases() && !self.targets_of(address, None).await?.is_empty() {
            return Ok(true);
        }
        // Postfix's maps name a catch-all so.
        match domain.parse().ok().filter(|_| self.sql.is_postfix_map()) {
            Some(catch_all) => self.existing.or_ask(&catch_all, self.is_at(Server::Sql, &[&catch_all])).await,
            None => Ok(false),
        }
    }

    async fn has_mailbox(&self, address: &Address) -> Result<bool, String> {
        let mailbox = address.mailbox();
        let mut spellings = vec![&mailbox, address];
        spellings.dedup();
        if self.file.as_ref().is_some_and(|file| spellings.iter().any(|one| file.get().contains(one.as_str()))) {
            return Ok(true);
        }
        let question = async {
            let (sql, ldap) = tokio::join!(self.is_at(Server::Sql, &spellings), self.is_at(Server::Ldap, &spellings));
            if sql == Ok(true) || ldap == Ok(true) { Ok(true) } else { sql.and(ldap) }
        };
        self.existing.or_ask(address, question).await
    }

    /// Finds the one entry that has this address, and binds as it. Returns that entry's mailbox, if the password is right.
    pub async fn sign_in(&self, user: &Address, password: &str) -> Result<Option<Address>, String> {
        // A bind with no password is anonymous, and succeeds.
        if password.is_empty() || password.contains('\0') {
            return Ok(None);
        }
        self.ask(Server::Ldap, self.config.timeout, self.ldap.sign_in(user, password)).await
    }

    /// How long to rest between readings of the preferences. None if there are none to read.
    pub fn interval(&self) -> Option<Duration> {
        self.config.has_preferences().then_some(self.config.preferences_interval)
    }

    /// Goes through them all. Some can come twice.
    pub async fn preferences(&self, visit: Visit<'_>) -> Result<(), String> {
        if !self.config.sql_preferences.is_empty() {
            self.ask(Server::Sql, READING_TIMEOUT, self.sql.rows(&self.config.sql_preferences, visit)).await?;
        }
        if !self.config.ldap_preferences.is_empty() {
            self.ask(Server::Ldap, READING_TIMEOUT, self.ldap.preferences(READING_TIMEOUT, visit)).await?;
        }
        Ok(())
    }
}
