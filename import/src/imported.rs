//! What an import has come to, and the files that it is written as.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;

use ipnet::IpNet;
use serde::Serialize;
use siftline_records::{Address, Domain, Measure, Observed, Scope, Sender, Thresholds};
use siftline_tokenize::content;
use toml::{Table, Value};

use crate::source::{Line, decoded};

const MAX_TAG_CHARS: usize = 40;
const RULES: &str = "rules.toml";

/// One of Siftline's, as its file has it.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Rule {
    pub(crate) name: String,
    #[serde(rename = "in")]
    pub(crate) place: Option<&'static str>,
    pub(crate) field: Option<String>,
    pub(crate) form: Option<&'static str>,
    pub(crate) if_missing: Option<String>,
    pub(crate) negate: Option<bool>,
    pub(crate) pattern: Option<String>,
    pub(crate) count: Option<u32>,
    pub(crate) meta: Option<String>,
    pub(crate) score: Option<f64>,
    #[serde(skip)]
    pub(crate) description: Option<String>,
}

/// Which answers of a DNS list count. With neither, any does.
#[derive(Default)]
pub(crate) struct Answers {
    pub(crate) codes: Vec<String>,
    pub(crate) bits: u8,
}

#[derive(Default)]
pub struct Imported {
    /// The exceptions among the trusted networks.
    untrusted: Vec<IpNet>,
    settings: Table,
    pub(crate) rules: Vec<Rule>,
    /// Whether each is allowed.
    pub(crate) lists: BTreeMap<(Scope, Sender), bool>,
    preferences: BTreeMap<Scope, BTreeMap<&'static str, String>>,
    left_behind: Vec<(Line, String)>,
}

pub(crate) fn checked_score(score: f64) -> f64 {
    score.clamp(-Measure::MAX_POINTS, Measure::MAX_POINTS)
}

/// It may lack its last numbers, as in `192.168.` and `10/8`, or have a mask in place of a length.
pub(crate) fn network(text: &str) -> Result<IpNet, String> {
    let bare = text.replace(['[', ']'], "");
    let (address, length) = bare.split_once('/').map_or((&*bare, None), |(address, length)| (address, Some(length)));
    let given = address.trim_end_matches('.').split('.').count().min(4);
    let padded = format!("{}{}", address.trim_end_matches('.'), ".0".repeat(4 - given));
    let read = || {
        let ip: IpAddr = if address.contains(':') { address } else { &padded }.parse().ok()?;
        let network = match length {
            Some(mask) if mask.contains('.') => IpNet::with_netmask(ip, mask.parse().ok()?),
            Some(length) => IpNet::new(ip, length.parse().ok()?),
            None => IpNet::new(ip, if ip.is_ipv4() { 8 * given as u8 } else { 128 }),
        };
        network.ok().map(|network| network.trunc())
    };
    read().ok_or_else(|| format!("{text:?} is not a network"))
}

impl Imported {
    pub(crate) fn new(preset: &str) -> Self {
        let mut imported = Self::default();
        imported.set("headers.preset", preset);
        imported
    }

    pub(crate) fn leave(&mut self, line: &Line, reason: impl Into<String>) {
        self.left_behind.push((line.clone(), reason.into()));
    }

    /// Leaves the line behind if `work` fails.
    pub(crate) fn attempt(&mut self, line: &Line, what: &str, work: impl FnOnce(&mut Self) -> Result<(), String>) {
        if let Err(reason) = work(self) {
            self.leave(line, format!("{what}: {reason}"));
        }
    }

    fn slot(&mut self, setting: &str) -> &mut Value {
        let (sections, key) = setting.rsplit_once('.').unwrap_or(("", setting));
        let table = sections.split_terminator('.').fold(&mut self.settings, |table, name| {
            let section = table.entry(name).or_insert(Table::new().into());
            section.as_table_mut().expect("no setting has the name of a section")
        });
        table.entry(key).or_insert(Value::Array(Vec::new()))
    }

    pub(crate) fn set(&mut self, setting: &str, value: impl Into<Value>) {
        *self.slot(setting) = value.into();
    }

    /// Adds to a setting that is a list.
    pub(crate) fn add(&mut self, setting: &str, value: impl Into<Value>) {
        let value = value.into();
        if let Some(all) = self.slot(setting).as_array_mut().filter(|all| !all.contains(&value)) {
            all.push(value);
        }
    }

    /// It is added to those that Siftline blocks anyway.
    pub(crate) fn block_type(&mut self, extension: String) {
        content::Config::default()
            .blocked_types()
            .chain([extension])
            .for_each(|one| self.add("content.blocked_types", one));
    }

    /// Gives these users the site's value of each threshold that they would otherwise get from their domain.
    pub(crate) fn inherit_from_the_site<'a>(&mut self, users: impl Iterator<Item = &'a Scope>) {
        for scope in users {
            let Scope::User(user) = scope else { continue };
            let of_domain = user.domain().and_then(|domain| self.preferences.get(&Scope::Domain(domain)).cloned());
            for name in of_domain.unwrap_or_default().into_keys() {
                let word = self.threshold(name).map_or("off".into(), |points| points.to_string());
                self.preferences.entry(scope.clone()).or_default().entry(name).or_insert(word);
            }
        }
    }

    /// `name` is `mark_from`, `quarantine_from` or `refuse_from`. With no points, it is off.
    pub(crate) fn set_threshold(
        &mut self,
        scope: &Scope,
        name: &'static str,
        points: Option<f64>,
    ) -> Result<(), String> {
        if points.is_some_and(|points| points < *Thresholds::RANGE.start() || points.is_nan()) {
            return Err("Siftline's thresholds start at 1 point".into());
        }
        // Sites write a very high number to mean never.
        let points = points.filter(|points| Thresholds::RANGE.contains(points));
        match scope {
            Scope::Site => self.set(&format!("actions.{name}"), points.map_or("off".into(), Value::Float)),
            _ => {
                let word = points.map_or("off".into(), |points| points.to_string());
                self.preferences.entry(scope.clone()).or_default().insert(name, word);
            }
        }
        Ok(())
    }

    pub(crate) fn set_subject_tag(&mut self, tag: &str) -> Result<(), String> {
        if tag.trim().chars().count() > MAX_TAG_CHARS || tag.contains(char::is_control) {
            return Err(format!("a tag may have up to {MAX_TAG_CHARS} characters"));
        }
        self.set("actions.subject_tag", decoded(tag)?.trim());
        Ok(())
    }

    /// They are only believed about the client before them. That gives them no right to relay.
    pub(crate) fn trust<'a>(&mut self, networks: impl IntoIterator<Item = &'a str>) -> Result<(), String> {
        let (excepted, named): (Vec<_>, Vec<_>) = networks.into_iter().partition(|text| text.starts_with('!'));
        for text in &excepted {
            self.untrusted.push(network(&text[1..])?);
        }
        let named = named.into_iter().map(network).collect::<Result<Vec<_>, _>>()?;
        let overlaps = |one: &IpNet| self.untrusted.iter().any(|other| one.contains(other) || other.contains(one));
        if !excepted.is_empty() || named.iter().any(overlaps) {
            return Err("Siftline's networks have no exceptions, and without them it would trust more".into());
        }
        named.iter().for_each(|network| self.add("policy.forwarders", network.to_string()));
        Ok(())
    }

    pub(crate) fn trust_nobody(&mut self) {
        self.untrusted.clear();
        self.set("policy.forwarders", Value::Array(Vec::new()));
    }

    /// The site's threshold of this name, unless it is off or is not set.
    pub(crate) fn threshold(&self, name: &str) -> Option<f64> {
        self.settings.get("actions")?.get(name)?.as_float()
    }

    /// Where a sender is both allowed and blocked, the block stands.
    pub(crate) fn list(&mut self, scope: &Scope, sender: &str, allowed: bool) -> Result<(), String> {
        let sender = decoded(sender)?.parse::<Sender>().map_err(|cause| cause.to_string())?;
        *self.lists.entry((scope.clone(), sender)).or_insert(allowed) &= allowed;
        Ok(())
    }

    /// `kind` is `block` or `links`. A list of good clients only gives its points, since `allow` would spare them more.
    pub(crate) fn add_dns_list(
        &mut self,
        name: &str,
        zone: &str,
        kind: &str,
        answers: Answers,
        score: f64,
    ) -> Result<(), String> {
        let zone = zone.parse::<Domain>().map_err(|cause| cause.to_string())?;
        let is_refusal = |code: &String| code.starts_with("127.255.") || code.ends_with(".255") || code == "127.0.0.1";
        if answers.codes.iter().any(is_refusal) || answers.bits == 1 {
            return Err("that answer says that the list refuses a query, which Siftline notices by itself".into());
        }
        if score == 0.0 || !Observed::is_name(name) {
            return Err("it has no score, or a name that a list cannot have".into());
        }
        answers
            .codes
            .iter()
            .try_for_each(|code| code.parse::<IpAddr>().map(drop).map_err(|_| format!("{code:?} is not an address")))?;
        let mut list =
            Table::from_iter([("zone", zone.as_str()), ("kind", kind)].map(|(key, text)| (key.into(), text.into())));
        list.extend((!answers.codes.is_empty()).then(|| ("codes".into(), answers.codes.into())));
        list.extend((answers.bits > 0).then(|| ("bits".into(), answers.bits.into())));
        list.insert("listed".into(), checked_score(score).into());
        self.set(&format!("dns.lists.{}", name.to_ascii_lowercase()), list);
        Ok(())
    }

    pub(crate) fn has_keys(&self) -> bool {
        self.settings.get("signing").is_some_and(|signing| signing.get("keys").is_some())
    }

    /// The key stays where it is.
    pub(crate) fn add_key(&mut self, domain: &str, selector: &str, file: &Path) -> Result<(), String> {
        let domain = domain.parse::<Domain>().map_err(|cause| cause.to_string())?;
        if !file.is_absolute() || Address::qualified(&format!("a@{selector}.example")).is_err() {
            return Err("a key needs a selector, and the whole path of its file".into());
        }
        let parts = [("domain", domain.as_str()), ("selector", selector), ("file", &file.to_string_lossy())];
        self.add("signing.keys", Table::from_iter(parts.map(|(key, text)| (key.into(), text.into()))));
        Ok(())
    }

    /// So that the new settings can take the place of those that are in use.
    pub fn keep_state_in(&mut self, data: &Path, brokers: &str) {
        self.set("data", &*data.to_string_lossy());
        if !brokers.is_empty() {
            self.set("brokers", brokers);
        }
    }

    /// Only the milter, the console, and spamd for reports are open, on ports that no other filter has.
    pub fn put_in_shadow(&mut self) {
        self.set("actions.shadow", true);
        self.set("old_filter.learn", true);
        self.set("doors.milter", "127.0.0.1:11432");
        self.set("console.address", "127.0.0.1:11434");
        for door in ["lmtp", "smtp", "http", "outgoing"] {
            self.set(&format!("doors.{door}"), "");
        }
    }

    /// In the order of the files.
    pub fn left_behind(&self) -> Vec<String> {
        let mut all = self.left_behind.clone();
        all.sort();
        all.dedup();
        all.iter().map(|(line, reason)| format!("{line}: {reason}")).collect()
    }

    pub fn summary(&self) -> String {
        format!(
            "{} rules, {} list entries and {} users' or domains' preferences are carried over, and {} things are left behind",
            self.rules.len(),
            self.lists.len(),
            self.preferences.len(),
            self.left_behind().len()
        )
    }

    fn settings_file(&self) -> String {
        let mut settings = Self { settings: self.settings.clone(), ..Self::default() };
        settings.set("content.rules", RULES);
        // A higher threshold that is below a lower one has in effect been the one to mark from.
        let points = |name| self.threshold(name);
        let lowest = ["quarantine_from", "refuse_from"].into_iter().filter_map(points).reduce(f64::min);
        if let Some(lowest) = lowest.filter(|lowest| *lowest < points("mark_from").unwrap_or(5.0)) {
            settings.set("actions.mark_from", lowest);
        }
        settings.settings.to_string()
    }

    /// Each file's name and its text.
    pub fn files(&self) -> [(&'static str, String); 5] {
        let rule = |rule: &Rule| {
            let comment = rule.description.iter().map(|text| format!("# {}\n", text.replace(char::is_control, " ")));
            format!("{}[[rule]]\n{}\n", comment.collect::<String>(), toml::to_string(rule).unwrap_or_default())
        };
        let entry = |((scope, sender), allowed): (&(Scope, Sender), &bool)| {
            format!("{} {sender} {scope} never\n", if *allowed { "allow" } else { "block" })
        };
        let preference = |(scope, own): (&Scope, &BTreeMap<_, _>)| {
            format!("{scope}{}\n", own.iter().map(|(name, value)| format!(" {name}={value}")).collect::<String>())
        };
        [
            ("siftline.toml", self.settings_file()),
            (RULES, self.rules.iter().map(rule).collect()),
            ("lists.txt", self.lists.iter().map(entry).collect()),
            ("preferences.txt", self.preferences.iter().map(preference).collect()),
            ("left-behind.txt", self.left_behind().iter().map(|line| format!("{line}\n")).collect()),
        ]
    }
}
