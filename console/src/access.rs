//! Who is asking, what they may see, and the tokens that say so.
//!
//! A token is 256 random bits. The `sessions` topic has only its hash, so reading the topic signs nobody in.

use std::time::{Duration, Instant};

use hashlink::LruCache;
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use siftline_bus::Link;
use siftline_records::{Address, Binary, Domain, Record, Scope, Topic};

use crate::{Config, Fault, View};

/// So many attempts in this time, from one client and for one address.
const ATTEMPTS: (u32, u32, Duration) = (50, 5, Duration::from_secs(15 * 60));
const MAX_COUNTED: usize = 200_000;

#[derive(Debug, Clone, Default)]
pub struct Identity {
    /// For the audit log.
    pub name: String,
    /// None for the operator who came by a link from the command line.
    pub user: Option<Address>,
    pub is_operator: bool,
    /// Whether they have a user's rights without being that user, so that all they do is logged.
    pub is_stand_in: bool,
    /// Those that they administer.
    pub domains: Vec<Domain>,
}

impl Identity {
    pub fn operator(name: impl Into<String>) -> Self {
        Self { name: name.into(), is_operator: true, ..Self::default() }
    }

    /// With no rights beyond their own mail.
    pub(crate) fn mailbox(user: Address) -> Self {
        Self { name: user.to_string(), user: Some(user), ..Self::default() }
    }

    /// A challenged sender, who can release the recipient's copy on the recipient's own terms.
    pub(crate) fn sender_of(recipient: &Address) -> Self {
        Self { name: "its sender, by a challenge".into(), is_stand_in: true, ..Self::mailbox(recipient.mailbox()) }
    }

    /// Roles are read at each request, so a change of configuration takes them away.
    pub(crate) fn of(config: &Config, user: Option<Address>) -> Self {
        let Some(user) = user.as_ref().map(Address::mailbox) else { return Self::operator("operator") };
        let domains = config
            .administrators
            .iter()
            .filter(|(_, names)| names.contains(&user))
            .map(|(domain, _)| domain.clone())
            .collect();
        Self { is_operator: config.operators.contains(&user), domains, ..Self::mailbox(user) }
    }

    pub(crate) fn is_administrator(&self) -> bool {
        self.is_operator || !self.domains.is_empty()
    }

    pub(crate) fn administers(&self, recipient: &Address) -> bool {
        self.is_operator || recipient.is_in(&self.domains)
    }

    pub(crate) fn may_read(&self, recipient: &Address) -> bool {
        self.may_manage(&Scope::User(recipient.mailbox()))
    }

    /// Their realm, and their own mailbox.
    pub(crate) fn readable(&self) -> Vec<Scope> {
        self.realm().into_iter().chain(self.user.clone().map(Scope::User)).collect()
    }

    pub(crate) fn may_manage(&self, scope: &Scope) -> bool {
        self.is_operator
            || match scope {
                Scope::Site => false,
                Scope::Domain(domain) => self.domains.contains(domain),
                Scope::User(user) => self.user.as_ref() == Some(user) || self.administers(user),
            }
    }

    /// All that they administer.
    pub(crate) fn realm(&self) -> Vec<Scope> {
        if self.is_operator { vec![Scope::Site] } else { self.domains.iter().cloned().map(Scope::Domain).collect() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    Session,
    /// It starts a session, once.
    Link,
    /// It lets its user's own mail be released, and nothing more.
    Digest,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Grant {
    purpose: Purpose,
    pub(crate) user: Option<Address>,
    expires: Timestamp,
}

impl Binary for Grant {
    const KIND: &'static str = "a session's";
}

pub(crate) fn random_token() -> Result<String, Fault> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|cause| Fault::Failed(cause.to_string()))?;
    Ok(hex::encode(bytes))
}

/// Of a token, for one use. None leads back to the token, or to another use's.
pub(crate) fn hash(used_for: &str, token: &str) -> String {
    hex::encode(Sha256::digest(format!("{used_for} {token}")))
}

pub(crate) fn issue(link: &Link, purpose: Purpose, user: Option<Address>, lifetime: Duration) -> Result<String, Fault> {
    let token = random_token()?;
    let grant = Grant { purpose, user, expires: siftline_bus::clock::now() + lifetime };
    link.keep(Topic::Sessions, vec![Record::new(hash("key", &token), grant.encode())])?;
    Ok(token)
}

/// A URL that signs this user in once. With no user, it is the operator's.
pub fn issue_link(config: &Config, link: &Link, user: Option<Address>, lifetime: Duration) -> Result<String, Fault> {
    Ok(format!("{}/link?token={}", config.base(), issue(link, Purpose::Link, user, lifetime)?))
}

impl View {
    pub(crate) fn grant(&self, purpose: Purpose, token: &str) -> Result<Option<Grant>, Fault> {
        let grant = self.tables().load::<Grant>(Topic::Sessions, hash("key", token))?;
        Ok(grant.filter(|grant| grant.purpose == purpose && grant.expires > siftline_bus::clock::now()))
    }

    pub(crate) fn revoke(&self, link: &Link, token: &str) -> Result<(), Fault> {
        let key = hash("key", token);
        link.keep(Topic::Sessions, vec![Record::new(&key, "")])?;
        self.await_echo(|| Ok(self.tables().get(Topic::Sessions, key.as_bytes())?.is_none()));
        Ok(())
    }
}

/// Counts attempts to sign in, in this process. To push one count out takes thousands of clients, and buys five attempts.
pub(crate) struct Attempts(Mutex<LruCache<String, (u32, Instant)>>);

impl Default for Attempts {
    fn default() -> Self {
        Self(LruCache::new(MAX_COUNTED).into())
    }
}

impl Attempts {
    /// Counts one, and says whether it may be made. It is counted first, so many at once get no more.
    pub(crate) fn admit(&self, client: &str, user: Option<&str>) -> bool {
        let mut counts = self.0.lock();
        let (per_client, per_user, window) = ATTEMPTS;
        [Some((client, per_client)), user.zip(Some(per_user))].into_iter().flatten().all(|(name, limit)| {
            let current = counts.get(name).copied().filter(|(_, since)| since.elapsed() < window);
            let (earlier, since) = current.unwrap_or((0, Instant::now()));
            counts.insert(name.to_owned(), (earlier.saturating_add(1), since));
            earlier < limit
        })
    }

    /// An attempt that succeeded does not count.
    pub(crate) fn forgive(&self, client: &str, user: Option<&str>) {
        let mut counts = self.0.lock();
        if let Some((count, _)) = counts.get_mut(client) {
            *count = count.saturating_sub(1);
        }
        if let Some(user) = user {
            counts.remove(user);
        }
    }
}
