//! The `[dns]` section, the resolver, and DNS lists (RFC 5782). A look-up that fails or is late finds nothing.
//!
//! These answers are never a listing: 127.0.0.1, 127.0.0.255, 127.0.1.255 and 127.255.255.0/24, with which lists refuse
//! a query; and any answer from a list that also lists 127.0.0.1 or the name `invalid`, because a list that has shut
//! down lists everything. A list that does not answer for its test entry is skipped until it does. One process makes at
//! most 512 look-ups at a time.

mod timely;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig, ResolverOpts};
use hickory_resolver::net::NetError;
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::{IntoName, RData, RecordType};
use hickory_resolver::system_conf::read_system_conf;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use siftline_bus::metrics;
use siftline_neighbours::{Kind, Neighbour};
use siftline_records::{Domain, Measure, Networks, Observed};
use siftline_smtp::plain;
use tokio::sync::Semaphore;

use super::check_result::CheckResult;

const MAX_LOOK_UPS: usize = 512;
const MAX_REASON_BYTES: usize = 140;
/// A zone's first label is taken for a subscriber's key if it is so long.
const MIN_KEY_BYTES: usize = 16;
const LATE: &str = "it did not answer in time (dns.timeout)";
const NO_ANSWER: &str = "a look-up has failed";
const REFUSAL_REMINDER: Duration = Duration::from_secs(600);
const REFUSAL_CURE: &str =
    "Ask through a resolver of your own in dns.servers, not a public one, or subscribe to the list";

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ListKind {
    /// Of clients that send spam.
    #[default]
    Block,
    /// Of clients that the other checks of a client are to spare.
    Allow,
    /// Of the domains in links.
    Links,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DnsList {
    /// It can hold a subscriber's key, so it is never shown.
    zone: Domain,
    #[serde(default)]
    pub kind: ListKind,
    /// The answers that are a listing. With none, any is.
    #[serde(default)]
    codes: Networks,
    /// If not 0, the answer's last byte must have one of these bits.
    #[serde(default)]
    bits: u8,
    listed: Option<Measure>,
    /// Whether a refusal gives the list's own reason.
    #[serde(default)]
    reason: bool,
}

/// Lists use these answers to say that they will not answer this resolver.
fn is_refusal(code: Ipv4Addr) -> bool {
    matches!(code.octets(), [127, 255, 255, _] | [127, 0, 1, 255] | [127, 0, 0, 1] | [127, 0, 0, 255])
}

impl DnsList {
    pub fn check(&self, name: &str) -> String {
        let family = self.family();
        format!("{family}-{}", name.to_ascii_lowercase())
    }

    pub fn measure(&self) -> Measure {
        self.listed.unwrap_or(Measure::Points(if self.kind == ListKind::Allow { 0.0 } else { 5.0 }))
    }

    fn family(&self) -> &'static str {
        match self.kind {
            ListKind::Block => "dnsbl",
            ListKind::Allow => "dnswl",
            ListKind::Links => "uribl",
        }
    }

    /// A name that a list of this kind must have, and one that it must not (RFC 5782).
    fn test_entries(&self) -> [&'static str; 2] {
        if self.kind == ListKind::Links { ["test", "invalid"] } else { ["2.0.0.127", "1.0.0.127"] }
    }

    /// A lapsed domain answers with a web server's address.
    fn is_listing(&self, code: Ipv4Addr) -> bool {
        let [first, .., last] = code.octets();
        first == 127
            && !is_refusal(code)
            && (self.codes.is_empty() || self.codes.contains(code.into()))
            && (self.bits == 0 || last & self.bits != 0)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dns {
    pub servers: Vec<String>,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    pub cache: u64,
    pub lists: BTreeMap<String, DnsList>,
}

impl Default for Dns {
    fn default() -> Self {
        Self { servers: Vec::new(), timeout: Duration::from_secs(4), cache: 100_000, lists: BTreeMap::new() }
    }
}

impl Dns {
    fn name_servers(&self) -> Result<Vec<NameServerConfig>, String> {
        let server = |text: &String| {
            let address = text.parse().or_else(|_| text.parse().map(|ip| SocketAddr::new(ip, 53)));
            let address =
                address.map_err(|_| format!("dns.servers: {text:?} is not an IP address, with or without a port"))?;
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            Ok(server)
        };
        self.servers.iter().map(server).collect()
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        if !(Duration::from_millis(100)..=Duration::from_secs(10)).contains(&self.timeout) {
            return Err("dns.timeout must be from 100 ms to 10 seconds".into());
        }
        for (name, list) in &self.lists {
            if !Observed::is_name(name) {
                return Err(format!(
                    "dns.lists: the name {name:?} may have up to 40 letters, digits, hyphens and underscores"
                ));
            }
            if list.kind == ListKind::Allow && matches!(list.measure(), Measure::Defer | Measure::Refuse) {
                return Err(format!("dns.lists.{name}: an allow list cannot defer or refuse"));
            }
        }
        self.name_servers().map(drop)
    }
}

/// What was tried, and what was found to be right or wrong with it.
pub type Diagnosis = (String, Result<String, String>);

struct Zone {
    name: String,
    list: DnsList,
    neighbour: Arc<Neighbour>,
    /// When it was last logged that the list refuses us.
    refusal_logged: Mutex<Option<Instant>>,
}

pub(super) struct Resolver {
    client: TokioResolver,
    /// It has no cache, which would answer for a server that is down.
    prober: TokioResolver,
    neighbour: Arc<Neighbour>,
    timeout: Duration,
    turns: Semaphore,
    zones: Vec<Zone>,
    /// The names of the lists whose refusals are yet to be reported.
    refusals: Mutex<Vec<String>>,
}

/// The address as it goes before a zone.
fn reversed(ip: IpAddr) -> String {
    let labels: Vec<_> = match ip {
        IpAddr::V4(ip) => ip.octets().iter().rev().map(u8::to_string).collect(),
        IpAddr::V6(ip) => ip.octets().iter().rev().map(|byte| format!("{:x}.{:x}", byte & 15, byte >> 4)).collect(),
    };
    labels.join(".")
}

impl Resolver {
    pub(super) fn new(config: &Dns) -> Result<Self, String> {
        let servers = match config.servers.is_empty() {
            // The C library, too, asks this host where the system names no resolver.
            true => read_system_conf().map(|(servers, _)| servers).unwrap_or_else(|_| {
                let own_host = NameServerConfig::udp_and_tcp(Ipv4Addr::LOCALHOST.into());
                ResolverConfig::from_parts(None, Vec::new(), vec![own_host])
            }),
            false => ResolverConfig::from_parts(None, Vec::new(), config.name_servers()?),
        };
        let mut options = ResolverOpts::default();
        options.timeout = config.timeout / 2;
        options.attempts = 1;
        options.cache_size = config.cache;
        options.use_hosts_file = ResolveHosts::Never;
        options.edns0 = true;
        let zones = config.lists.iter().filter(|(_, list)| list.measure() != Measure::Off);
        let open = |options| {
            let builder = TokioResolver::builder_with_config(servers.clone(), TokioRuntimeProvider::default());
            builder.with_options(options).build().map_err(|cause| format!("dns: {cause}"))
        };
        let mut uncached = options.clone();
        uncached.cache_size = 0;
        Ok(Self {
            client: open(options)?,
            prober: open(uncached)?,
            neighbour: Neighbour::named(Kind::Dns, "the DNS resolver".into()),
            timeout: config.timeout,
            refusals: Mutex::default(),
            turns: Semaphore::new(MAX_LOOK_UPS),
            zones: zones
                .map(|(name, list)| Zone {
                    name: name.clone(),
                    list: list.clone(),
                    neighbour: Neighbour::named(Kind::Dns, format!("the DNS list {name}")),
                    refusal_logged: Mutex::default(),
                })
                .collect(),
        })
    }

    /// An error is the resolver's own answer, if it has given one.
    async fn probe(&self, name: String, kind: RecordType) -> Result<(), Option<NetError>> {
        match tokio::time::timeout(self.timeout, self.prober.lookup(name, kind)).await {
            Ok(Err(error)) if !error.is_no_records_found() => {
                Err(Some(error).filter(|one| matches!(one, NetError::Dns(_))))
            }
            Ok(_) => Ok(()),
            Err(_) => Err(None),
        }
    }

    /// Whether the resolver answers at all. One that serves only the lists refuses this question, and is up.
    pub(super) async fn probe_resolver(&self) -> Result<(), String> {
        self.probe(".".into(), RecordType::NS).await.or_else(|answer| answer.map(drop).ok_or(LATE.to_owned()))
    }

    /// Does work that asks the resolver about a sender. None if it is late, or if the resolver is down.
    pub(super) async fn consult<T>(&self, work: impl Future<Output = T>, has_failed: fn(&T) -> bool) -> Option<T> {
        let mut outcome = None;
        let question = async {
            let started = Instant::now();
            match outcome.insert(self.in_time(work).await) {
                // One look-up gives up after so long.
                Some(done) if started.elapsed() < self.timeout / 2 && has_failed(done) => Err(NO_ANSWER.into()),
                Some(_) if started.elapsed() < self.timeout / 2 => Ok(()),
                _ => Err(LATE.into()),
            }
        };
        let _ = self.neighbour.ask(question, Box::pin(self.probe_resolver())).await;
        outcome.flatten()
    }

    /// None if it is not done within the time-out.
    async fn in_time<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let in_turn = async {
            let _turn = self.turns.acquire().await;
            work.await
        };
        tokio::time::timeout(self.timeout, in_turn).await.ok()
    }

    /// Empty if the name has none, and None if that is not known.
    pub(super) async fn records(&self, name: &str, kind: RecordType) -> Option<Vec<RData>> {
        self.look_up(format!("{}.", name.trim_end_matches('.')), kind).await
    }

    async fn look_up(&self, name: impl IntoName, kind: RecordType) -> Option<Vec<RData>> {
        match self.client.lookup(name, kind).await {
            Ok(found) => Some(
                found.answers().iter().filter(|one| one.record_type() == kind).map(|one| one.data.clone()).collect(),
            ),
            Err(error) => error.is_no_records_found().then(Vec::new),
        }
    }

    pub(super) async fn names(&self, ip: IpAddr) -> Option<Vec<RData>> {
        self.records(
            &format!("{}.{}.arpa", reversed(ip), if ip.is_ipv4() { "in-addr" } else { "ip6" }),
            RecordType::PTR,
        )
        .await
    }

    pub(super) fn has_lists(&self, kind: ListKind) -> bool {
        self.zones.iter().any(|zone| zone.list.kind == kind)
    }

    async fn codes(&self, list: &DnsList, subject: &str) -> Option<Vec<Ipv4Addr>> {
        let answers = self.records(&format!("{subject}.{}", list.zone), RecordType::A).await?;
        Some(
            answers.iter().filter_map(|answer| if let RData::A(code) = answer { Some(code.0) } else { None }).collect(),
        )
    }

    fn note_refusal(&self, Zone { name, list, refusal_logged, .. }: &Zone, code: Ipv4Addr) {
        metrics::count_check(list.family(), "query-refused");
        let mut logged = refusal_logged.lock();
        if logged.is_none_or(|time| time.elapsed() > REFUSAL_REMINDER) {
            *logged = Some(Instant::now());
            tracing::warn!("the DNS list {name} refuses our queries ({code}), so it stops no spam. {REFUSAL_CURE}");
            self.refusals.lock().push(name.clone());
        }
    }

    pub(super) fn take_refusals(&self) -> Vec<String> {
        std::mem::take(&mut self.refusals.lock())
    }

    /// Asks each list for its test entries.
    pub(super) async fn try_lists(&self) -> Vec<Diagnosis> {
        let try_list = async |list: &DnsList| {
            let [present, absent] = list.test_entries();
            let answers = self.in_time(async { self.codes(list, present).await.zip(self.codes(list, absent).await) });
            let (present, absent) =
                answers.await.flatten().ok_or("it does not answer. Check dns.servers, and its zone")?;
            match (present.iter().find(|code| is_refusal(**code)), present.is_empty(), absent.is_empty()) {
                (Some(code), ..) => Err(format!("it refuses our queries ({code}). {REFUSAL_CURE}")),
                (_, true, _) => {
                    Err("it lacks its test entry. Check its zone, and that the resolver lets 127.0.0.x through".into())
                }
                (_, _, false) => Err("it lists everything, so it has shut down. Take it out of dns.lists".into()),
                _ => Ok("it has its test entry".to_owned()),
            }
        };
        let outcomes = join_all(self.zones.iter().map(|zone| try_list(&zone.list))).await;
        self.zones.iter().map(|zone| format!("DNS list {}", zone.name)).zip(outcomes).collect()
    }

    /// The code of a listing. The outer None is a failure.
    async fn ask(&self, zone @ Zone { name, list, .. }: &Zone, subject: &str) -> Option<Option<Ipv4Addr>> {
        let codes = self.codes(list, subject).await?;
        let Some(code) = codes.iter().copied().find(|code| list.is_listing(*code)) else {
            codes.iter().find(|code| is_refusal(**code)).inspect(|code| self.note_refusal(zone, **code));
            return Some(None);
        };
        // A list that has shut down lists everything, even the names that no list may have.
        let [_, canary] = list.test_entries();
        if !self.records(&format!("{canary}.{}", list.zone), RecordType::A).await?.is_empty() {
            tracing::warn!("the DNS list {name} lists everything, so it is not believed");
            return None;
        }
        Some(Some(code))
    }

    async fn listing(&self, zone: &Zone, subject: &str) -> Option<Ipv4Addr> {
        // A link can have a name that is too long to ask about, which is no failure of the list's.
        if subject.len() + zone.list.zone.as_str().len() > 250 {
            return None;
        }
        let question = async { self.in_time(self.ask(zone, subject)).await.ok_or(LATE)?.ok_or(NO_ANSWER.to_owned()) };
        let probe = async {
            let [present, _] = zone.list.test_entries();
            let answer = self.probe(format!("{present}.{}.", zone.list.zone), RecordType::A).await;
            answer.map_err(|answer| answer.map_or(LATE, |_| NO_ANSWER).to_owned())
        };
        zone.neighbour.ask(question, Box::pin(probe)).await.ok()?
    }

    /// The text of a listing's TXT record. One that has the subscriber's key in it is left out.
    async fn reason(&self, list: &DnsList, subject: &str) -> Option<String> {
        if !list.reason || !matches!(list.measure(), Measure::Defer | Measure::Refuse) {
            return None;
        }
        let records = self.in_time(self.records(&format!("{subject}.{}", list.zone), RecordType::TXT)).await??;
        let text = plain(&records.first()?.to_string(), MAX_REASON_BYTES);
        let key = list.zone.as_str().split('.').next().filter(|label| label.len() >= MIN_KEY_BYTES);
        Some(text).filter(|text| !text.is_empty() && key.is_none_or(|key| !text.to_lowercase().contains(key)))
    }

    /// One for each list of this kind that has any of the subjects. `what` they are, such as "a link".
    async fn listings(&self, kind: ListKind, subjects: &[String], what: &str) -> Vec<CheckResult> {
        let asked = self.zones.iter().filter(|zone| zone.list.kind == kind).map(|zone| async move {
            let codes = join_all(subjects.iter().map(|subject| self.listing(zone, subject))).await;
            let (subject, code) = subjects.iter().zip(codes).find_map(|(subject, code)| Some((subject, code?)))?;
            let reason = self.reason(&zone.list, subject).await.map_or(String::new(), |text| format!(": {text}"));
            Some(CheckResult::new(
                zone.list.check(&zone.name),
                format!("{what} is on the list {} ({code}){reason}", zone.name),
                zone.list.measure(),
            ))
        });
        join_all(asked).await.into_iter().flatten().collect()
    }

    pub(super) async fn client_listings(&self, kind: ListKind, ip: IpAddr) -> Vec<CheckResult> {
        self.listings(kind, &[reversed(ip)], &ip.to_string()).await
    }

    /// Lists of domains take an IP address for a mistake, so those are left out.
    pub(super) async fn link_listings(&self, domains: &[String]) -> Vec<CheckResult> {
        let names = domains
            .iter()
            .filter(|name| name.contains('.') && name.parse::<IpAddr>().is_err() && name.parse::<Domain>().is_ok());
        self.listings(ListKind::Links, &names.cloned().collect::<Vec<_>>(), "a link").await
    }
}
