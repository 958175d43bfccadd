//! Asks an LDAP server, or the next if it fails, and follows its referrals.

use std::collections::{HashSet, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use ldap3::adapters::{Adapter, PagedResults};
use ldap3::{LdapConnAsync, LdapConnSettings, LdapError, Scope, SearchEntry, SearchOptions, ldap_escape, parse_refs};
use native_tls::{Certificate, TlsConnector};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use siftline_records::Address;
use url::Url;

use crate::{Recipients, Visit, template};

const MAX_IDLE: usize = 8;
/// The most places that one question is asked in.
const MAX_REFERRALS: usize = 32;
/// Servers commonly give at most 500 entries for one request.
const PAGE: i32 = 500;
const NO_ATTRIBUTE: &str = "1.1";
const SIZE_LIMIT_EXCEEDED: u32 = 4;
const REFERRAL: u32 = 10;
const INVALID_CREDENTIALS: u32 = 49;
/// Active Directory refers every search from a domain's root to these, which hold no users.
const PARTITIONS_WITHOUT_USERS: [&str; 3] = ["dc=domaindnszones,", "dc=forestdnszones,", "cn=configuration,"];

type Result<T> = std::result::Result<T, LdapError>;

fn failure(cause: String) -> LdapError {
    std::io::Error::other(cause).into()
}

pub(crate) fn urls(setting: &str) -> impl Iterator<Item = &str> {
    let is_several = setting.matches("://").count() > 1;
    setting.split(move |character| is_several && matches!(character, ' ' | ',')).filter(|url| !url.is_empty())
}

/// Exchange puts `smtp:` before each of a user's addresses.
fn filter(template: &str, address: &str) -> Option<String> {
    const BARE: &str = "(proxyaddresses=%s)";
    let mut template = template.to_owned();
    if let Some(at) = template.to_ascii_lowercase().find(BARE) {
        template.replace_range(at..at + BARE.len(), "(|(proxyAddresses=%s)(proxyAddresses=smtp:%s))");
    }
    template::expand(&template, address, |part| ldap_escape(part).into_owned())
}

pub(crate) fn is_filter(template: &str) -> bool {
    template::has_placeholder(template) && filter(template, "a@b").is_some_and(|own| ldap3::parse_filter(own).is_ok())
}

/// Whether it uses TLS from the start, its host, and its port.
fn server(url: &str) -> Option<(bool, String, u16)> {
    let url = Url::parse(url).ok()?;
    let is_ldaps = url.scheme() == "ldaps";
    Some((is_ldaps, url.host_str()?.to_ascii_lowercase(), url.port().unwrap_or(if is_ldaps { 636 } else { 389 })))
}

/// A server that the operator has named may. So may one that proves by TLS that it is on such a host, or in the site's domain.
fn may_have_password(config: &Recipients, url: &str) -> bool {
    let named = || urls(&config.ldap_url);
    let Some(own @ (is_ldaps, host, _)) = &server(url) else { return named().any(|one| one == url) };
    let base = config.ldap_base.to_ascii_lowercase();
    let labels = Vec::from_iter(base.split(',').filter_map(|part| part.trim().strip_prefix("dc=")));
    let is_in_domain = labels.len() > 1 && format!(".{host}").ends_with(&format!(".{}", labels.join(".")));
    let has_tls = *is_ldaps || config.ldap_starttls;
    has_tls && is_in_domain || named().filter_map(server).any(|one| one == *own || has_tls && one.1 == *host)
}

/// Exchange also lists a user's addresses for other protocols, such as "sip:" and "x500:".
fn addresses<'a>(entry: &'a SearchEntry, attribute: &'a str) -> impl Iterator<Item = &'a str> {
    values(entry, attribute).filter_map(|value| match value.split_once(':') {
        Some((protocol, address)) => protocol.eq_ignore_ascii_case("smtp").then_some(address),
        None => Some(value),
    })
}

fn values<'a>(entry: &'a SearchEntry, attribute: &'a str) -> impl Iterator<Item = &'a str> {
    let own = entry.attrs.iter().filter(move |(name, _)| name.eq_ignore_ascii_case(attribute));
    own.flat_map(|(_, values)| values).map(String::as_str)
}

#[derive(Clone, Copy)]
enum Wanted<'a> {
    /// So many entries settle the question.
    First(usize),
    /// Each is handed over as it comes.
    All(&'a (dyn Fn(SearchEntry) + Sync)),
}

struct Search<'a> {
    filter: String,
    attributes: Vec<&'a str>,
    wanted: Wanted<'a>,
    timeout: Duration,
}

pub(crate) struct Ldap {
    config: Recipients,
    /// None trusts the system's authorities.
    connector: Option<TlsConnector>,
    /// The place among the URLs of the server that last answered.
    preferred: AtomicUsize,
    /// Connections that have answered, each with its URL. One that hangs is dropped with the question.
    idle: Mutex<Vec<(String, ldap3::Ldap)>>,
}

impl Ldap {
    pub(crate) fn new(config: &Recipients) -> std::result::Result<Self, String> {
        let path = &config.ldap_ca_file;
        let connector = || -> std::result::Result<_, Box<dyn std::error::Error>> {
            let pem = siftline_textfile::read_text(path, "a file of certificates", 16 << 20)?;
            let certificates = Certificate::stack_from_pem(pem.as_bytes())?;
            if certificates.is_empty() {
                return Err("it has no certificate in PEM form".into());
            }
            let mut builder = TlsConnector::builder();
            certificates.into_iter().for_each(|certificate| _ = builder.add_root_certificate(certificate));
            Ok(builder.disable_built_in_roots(true).build()?)
        };
        let connector = (!path.as_os_str().is_empty()).then(connector).transpose();
        Ok(Self {
            config: config.clone(),
            connector: connector.map_err(|cause| format!("recipients.ldap_ca_file: {}: {cause}", path.display()))?,
            preferred: AtomicUsize::new(0),
            idle: Mutex::default(),
        })
    }

    async fn open(&self, url: &str) -> Result<ldap3::Ldap> {
        let mut settings = LdapConnSettings::new().set_starttls(self.config.ldap_starttls && url.starts_with("ldap:"));
        if let Some(connector) = &self.connector {
            settings = settings.set_connector(connector.clone());
        }
        let (connection, ldap) = LdapConnAsync::with_settings(settings, url).await?;
        tokio::spawn(connection.drive());
        Ok(ldap)
    }

    /// Opens a connection that a password may be sent on. Whoever can write one entry can refer to any server.
    async fn open_for_password(&self, url: &str) -> Result<ldap3::Ldap> {
        match may_have_password(&self.config, url) {
            true => self.open(url).await,
            false => Err(failure(format!(
                "no password is sent to {url}, which is not in recipients.ldap_url. Another server must use TLS, and have a \
                 name in the domain of recipients.ldap_base"
            ))),
        }
    }

    /// The entries under `base` on one server, and the URLs that it refers to.
    async fn search_on(
        &self,
        mut ldap: ldap3::Ldap,
        url: &str,
        base: &str,
        search: &Search<'_>,
    ) -> Result<(Vec<SearchEntry>, Vec<String>)> {
        let mut adapters: Vec<Box<dyn Adapter<_, _>>> = Vec::new();
        match search.wanted {
            Wanted::First(most) => _ = ldap.with_search_options(SearchOptions::new().sizelimit(most as i32)),
            Wanted::All(_) => adapters.push(Box::new(PagedResults::new(PAGE))),
        }
        let attributes = search.attributes.clone();
        let mut stream = ldap.streaming_search_with(adapters, base, Scope::Subtree, &search.filter, attributes).await?;
        let mut entries = Vec::new();
        let mut referrals = Vec::new();
        while let Some(entry) = stream.next().await? {
            if entry.is_ref() {
                // The URLs of one referral are copies of the same part of the tree.
                referrals.extend(parse_refs(entry.0).into_iter().take(1));
            } else if !entry.is_intermediate() {
                match search.wanted {
                    Wanted::First(_) => entries.push(SearchEntry::construct(entry)),
                    Wanted::All(visit) => visit(SearchEntry::construct(entry)),
                }
            }
        }
        let outcome = stream.finish().await;
        match (outcome.rc, outcome.refs.first()) {
            (REFERRAL, Some(elsewhere)) => referrals.push(elsewhere.clone()),
            (SIZE_LIMIT_EXCEEDED, _) if !entries.is_empty() => {}
            _ => drop(outcome.success()?),
        }
        let mut idle = self.idle.lock();
        idle.insert(0, (url.to_owned(), ldap));
        idle.truncate(MAX_IDLE);
        Ok((entries, referrals))
    }

    async fn search_at(&self, url: &str, base: &str, search: &Search<'_>) -> Result<(Vec<SearchEntry>, Vec<String>)> {
        let kept = self.idle.lock().extract_if(.., |(own, _)| own == url).next();
        if let Some((_, ldap)) = kept
            && let Ok(found) = self.search_on(ldap, url, base, search).await
        {
            return Ok(found);
        }
        let Recipients { ldap_bind_dn, ldap_password, .. } = &self.config;
        if ldap_bind_dn.is_empty() {
            return self.search_on(self.open(url).await?, url, base, search).await;
        }
        let mut ldap = self.open_for_password(url).await?;
        ldap.simple_bind(ldap_bind_dn, ldap_password).await?.success()?;
        self.search_on(ldap, url, base, search).await
    }

    /// Asks the site's servers in turn. Each has its share of the time, so that one which hangs leaves some for the next.
    async fn search_first(&self, search: &Search<'_>) -> Result<(String, (Vec<SearchEntry>, Vec<String>))> {
        let urls: Vec<_> = urls(&self.config.ldap_url).collect();
        let share = search.timeout / urls.len().max(1) as u32;
        let first = self.preferred.load(Ordering::Relaxed);
        let mut causes = Vec::new();
        for place in (first..first + urls.len()).map(|place| place % urls.len()) {
            match tokio::time::timeout(share, self.search_at(urls[place], &self.config.ldap_base, search)).await {
                Ok(Ok(found)) => {
                    self.preferred.store(place, Ordering::Relaxed);
                    return Ok((urls[place].to_owned(), found));
                }
                Ok(Err(cause)) => causes.push(format!("{}: {cause}", urls[place])),
                Err(_) => causes.push(format!("{} did not answer in time", urls[place])),
            }
        }
        Err(failure(causes.join("; ")))
    }

    /// The server and the base that a referral from `origin` names. It is never followed with less TLS than `origin` has.
    fn referred(origin: &str, referral: &str) -> Option<(String, String)> {
        let url = Url::parse(referral).ok()?;
        let base = percent_decode_str(url.path().trim_start_matches('/')).decode_utf8().ok()?.into_owned();
        let host = url.host_str()?;
        let server = match (url.scheme(), url.port()) {
            ("ldap", _) if origin.starts_with("ldaps:") => format!("ldaps://{host}"),
            (scheme @ ("ldap" | "ldaps"), Some(port)) => format!("{scheme}://{host}:{port}"),
            (scheme @ ("ldap" | "ldaps"), None) => format!("{scheme}://{host}"),
            _ => return None,
        };
        Some((server, base))
    }

    /// Each entry with the URL of its server. A referral that cannot be followed is a failure, unless an entry was found.
    async fn search(&self, search: &Search<'_>) -> Result<Vec<(String, SearchEntry)>> {
        let mut answers = VecDeque::from([self.search_first(search).await?]);
        let mut found = Vec::new();
        let mut visited = HashSet::new();
        let mut fault = None;
        while let Some((origin, (entries, referrals))) = answers.pop_front() {
            found.extend(entries.into_iter().map(|entry| (origin.clone(), entry)));
            if !found.is_empty() {
                return Ok(found);
            }
            for referral in referrals {
                let unfollowed = |cause: &dyn ToString| {
                    failure(format!("its referral to {referral} cannot be followed: {}", cause.to_string()))
                };
                let (server, base) =
                    Self::referred(&origin, &referral).ok_or_else(|| unfollowed(&"it names no server"))?;
                let base = if base.is_empty() { self.config.ldap_base.clone() } else { base };
                let has_no_users = PARTITIONS_WITHOUT_USERS.iter().any(|start| base.to_lowercase().starts_with(start));
                if has_no_users || !visited.insert((server.clone(), base.clone())) {
                    continue;
                }
                if visited.len() > MAX_REFERRALS {
                    return Err(unfollowed(&"there are too many"));
                }
                match self.search_at(&server, &base, search).await {
                    Ok(answer) => answers.push_back((server, answer)),
                    Err(cause) => fault = Some(unfollowed(&cause)),
                }
            }
        }
        fault.map_or(Ok(found), Err)
    }

    async fn find(&self, address: &Address, attribute: &str, enough: usize) -> Result<Vec<(String, SearchEntry)>> {
        let Some(filter) = filter(&self.config.ldap_filter, address.as_str()) else { return Ok(Vec::new()) };
        let timeout = self.config.timeout;
        self.search(&Search { filter, attributes: vec![attribute], wanted: Wanted::First(enough), timeout }).await
    }

    pub(crate) async fn mailboxes(&self, address: &Address) -> Result<Vec<String>> {
        let attribute = &self.config.ldap_mailbox;
        let found = self.find(address, attribute, 2).await?;
        Ok(found.iter().flat_map(|(_, entry)| addresses(entry, attribute)).map(str::to_owned).collect())
    }

    pub(crate) async fn has(&self, spellings: &[&Address]) -> Result<bool> {
        for address in spellings.iter().filter(|_| !self.config.ldap_url.is_empty()) {
            if !self.find(address, NO_ATTRIBUTE, 1).await?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) async fn sign_in(&self, user: &Address, password: &str) -> Result<Option<Address>> {
        let attribute = Some(&*self.config.ldap_mailbox).filter(|name| !name.is_empty()).unwrap_or(NO_ATTRIBUTE);
        let Ok([(url, entry)]) = <[_; 1]>::try_from(self.find(user, attribute, 2).await?) else { return Ok(None) };
        let own = <[_; 1]>::try_from(Vec::from_iter(addresses(&entry, attribute))).ok();
        let mailbox = own.and_then(|[own]| Address::qualified(own).ok()).unwrap_or_else(|| user.clone());
        let outcome = self.open_for_password(&url).await?.simple_bind(&entry.dn, password).await?;
        if outcome.rc == INVALID_CREDENTIALS { Ok(None) } else { outcome.success().map(|_| Some(mailbox.mailbox())) }
    }

    pub(crate) async fn preferences(&self, timeout: Duration, visit: Visit<'_>) -> Result<()> {
        let Recipients { ldap_preferences, ldap_address, .. } = &self.config;
        let read = |entry: SearchEntry| {
            for whose in addresses(&entry, ldap_address) {
                for text in values(&entry, ldap_preferences) {
                    let (name, value) = text.trim().split_once([' ', '=']).unwrap_or((text, ""));
                    visit([whose, name, value.trim_start_matches([' ', '='])]);
                }
            }
        };
        let attributes = vec![&**ldap_address, ldap_preferences];
        let filter = format!("({ldap_preferences}=*)");
        self.search(&Search { filter, attributes, wanted: Wanted::All(&read), timeout }).await.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_goes_only_to_a_named_server_or_by_tls_within_the_site() {
        let config = Recipients {
            ldap_url: "ldap://DC1.example.org ldap://192.0.2.1:3268".into(),
            ldap_base: "ou=People, DC=example,DC=org".into(),
            ..Recipients::default()
        };
        let may = |url| may_have_password(&config, url);
        let good =
            ["ldap://dc1.example.org:389", "ldap://192.0.2.1:3268", "ldaps://192.0.2.1", "ldaps://a.b.example.org"];
        assert!(good.into_iter().all(may));
        let bad = ["ldap://a.example.org", "ldap://192.0.2.1", "ldaps://notexample.org", "ldaps://example.org.example"];
        assert!(!bad.into_iter().any(may));
        assert!(may_have_password(&Recipients { ldap_starttls: true, ..config.clone() }, "ldap://a.example.org"));
    }
}
