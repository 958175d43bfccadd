//! A site's directory: which addresses exist, by a file, SQL or LDAP; and their passwords and preferences.

mod config;
mod file;
mod ldap;
mod sql;
mod template;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashlink::LruCache;
use parking_lot::Mutex;
use siftline_neighbours::{Kind, Neighbour};
use siftline_records::Address;
use siftline_textfile::{FileKind, Watched};

pub use self::config::Recipients;
use self::ldap::Ldap;
use self::sql::Sql;

const FILE: FileKind = FileKind { name: "a file of recipients", max_bytes: 256 << 20 };
/// How long it is remembered that an address does not exist, and that it does.
const MEMORY: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(600)];
const MAX_REMEMBERED: usize = 200_000;
/// For all the preferences.
const READING_TIMEOUT: Duration = Duration::from_secs(120);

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

pub struct Directory {
    config: Recipients,
    file: Option<Watched<HashSet<Box<str>>>>,
    sql: Sql,
    ldap: Ldap,
    /// By [`Server`].
    neighbours: [Arc<Neighbour>; 2],
    /// The servers' answers.
    answers: Mutex<LruCache<Address, (bool, Instant)>>,
}

impl Directory {
    pub fn open(config: &Recipients) -> Result<Self, String> {
        let has_file = !config.file.as_os_str().is_empty();
        Ok(Self {
            config: config.clone(),
            file: has_file.then(|| Watched::open(&config.file, FILE, file::parse)).transpose()?,
            sql: Sql::new(config),
            ldap: Ldap::new(config)?,
            neighbours: [Server::Sql, Server::Ldap]
                .map(|server| Neighbour::named(Kind::Directory, server.name().into())),
            answers: LruCache::new(MAX_REMEMBERED).into(),
        })
    }

    async fn ask<T>(
        &self,
        server: Server,
        timeout: Duration,
        question: impl Future<Output = Result<T, impl ToString>>,
    ) -> Result<T, String> {
        let probe = async {
            let nobody = Address::qualified(NOBODY).map_err(|cause| cause.to_string())?;
            match server {
                Server::Sql => in_time(self.config.timeout, self.sql.has(&[&nobody])).await.map(drop),
                Server::Ldap => in_time(self.config.timeout, self.ldap.has(&[&nobody])).await.map(drop),
            }
        };
        let answer = self.neighbours[server as usize].ask(in_time(timeout, question), Box::pin(probe)).await;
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
        (self.has_mailbox(address).await == Ok(false) && self.has_mailbox(&respelt).await == Ok(true))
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
        // Postfix's maps name a catch-all so.
        match domain.parse().ok().filter(|_| self.sql.is_postfix_map()) {
            Some(catch_all) => self.remembered(&catch_all, self.is_at(Server::Sql, &[&catch_all])).await,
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
        self.remembered(address, async {
            let (sql, ldap) = tokio::join!(self.is_at(Server::Sql, &spellings), self.is_at(Server::Ldap, &spellings));
            if sql == Ok(true) || ldap == Ok(true) { Ok(true) } else { sql.and(ldap) }
        })
        .await
    }

    async fn remembered(
        &self,
        address: &Address,
        question: impl Future<Output = Result<bool, String>>,
    ) -> Result<bool, String> {
        let remembered = self.answers.lock().get(address).copied();
        if let Some((exists, _)) = remembered.filter(|(exists, time)| time.elapsed() < MEMORY[usize::from(*exists)]) {
            return Ok(exists);
        }
        match question.await {
            Ok(exists) => {
                self.answers.lock().insert(address.clone(), (exists, Instant::now()));
                Ok(exists)
            }
            // While a server is down, those whom it knew go on getting mail.
            Err(_) if remembered.is_some_and(|(exists, _)| exists) => Ok(true),
            failure => failure,
        }
    }

    /// Finds the one entry that has this address, and binds as it.
    pub async fn knows_password(&self, user: &Address, password: &str) -> Result<bool, String> {
        // A bind with no password is anonymous, and succeeds.
        if password.is_empty() || password.contains('\0') {
            return Ok(false);
        }
        self.ask(Server::Ldap, self.config.timeout, self.ldap.knows_password(user, password)).await
    }

    /// How long to rest between readings of the preferences.
    pub fn interval(&self) -> Duration {
        let is_read = !(self.config.sql_preferences.is_empty() && self.config.ldap_preferences.is_empty());
        if is_read { self.config.preferences_interval } else { Duration::from_secs(24 * 3600) }
    }

    /// Each one's user or domain, name and value.
    pub async fn preferences(&self) -> Result<Vec<[String; 3]>, String> {
        let mut all = Vec::new();
        if !self.config.sql_preferences.is_empty() {
            all.extend(self.ask(Server::Sql, READING_TIMEOUT, self.sql.rows(&self.config.sql_preferences)).await?);
        }
        if !self.config.ldap_preferences.is_empty() {
            all.extend(self.ask(Server::Ldap, READING_TIMEOUT, self.ldap.preferences(READING_TIMEOUT)).await?);
        }
        Ok(all)
    }
}
