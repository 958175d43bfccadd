//! The configuration: defaults, then a TOML file, then `SIFTLINE_*` variables, then flags.
//!
//! A variable takes its type from its setting's default, which no crate does. Of seven documented forms of variable, figment
//! 0.10 refuses five: a list with commas, and text that looks like a number, a truth value or an array, as a password can.
//! The `config` crate 0.15 refuses the list, and drops `SIFTLINE_OLD_FILTER_LEARN` in silence, for its underscores.

mod mistakes;
mod paths;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use siftline_authentication::{Signer, Signing};
use siftline_classify::{Classifier, Replica, history};
use siftline_ingest::{Setup, checks};
use siftline_lists::Lists;
use siftline_records::{Endpoint, Measure};
use siftline_tokenize::content;
use siftline_tokenize::sandbox::Sandbox;
use siftline_translations::Languages;
use toml::{Table, Value};

use self::paths::variable;
use crate::arguments::GlobalOptions;

pub(crate) const DEFAULTS: &str = include_str!("default.toml");
const SYSTEM_FILE: &str = "/etc/siftline/siftline.toml";
const MAX_FILE_BYTES: u64 = 1 << 20;
const PROPERTY_TABLES: [&str; 2] = ["properties", "property_files"];
/// Settings whose values no error may quote.
const SECRETS: [&str; 6] = [
    "console.proxy_secret",
    "doors.token",
    "learn.pseudonym_key",
    "kafka.properties",
    "recipients.sql_url",
    "recipients.ldap_password",
];
/// Those that name a file, which a relative path in a configuration file finds from there.
const FILES: [(&str, &str); 15] = [
    ("console", "proxy_secret_file"),
    ("learn", "pseudonym_key_file"),
    ("locale", "translations"),
    ("tls", "certificate"),
    ("tls", "key"),
    ("tls", "client_ca_file"),
    ("tls", "next_hop_ca_file"),
    ("pyzor", "key_file"),
    ("doors", "token_file"),
    ("recipients", "file"),
    ("recipients", "aliases_file"),
    ("recipients", "sql_url_file"),
    ("recipients", "ldap_password_file"),
    ("recipients", "ldap_ca_file"),
    ("content", "rules"),
];

/// In the first three, empty means not set.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) data: PathBuf,
    pub(crate) brokers: String,
    pub(crate) health: String,
    pub(crate) ingest: siftline_ingest::Config,
    pub(crate) doors: siftline_ingest::doors::Config,
    pub(crate) tls: siftline_ingest::doors::Tls,
    pub(crate) actions: siftline_ingest::Actions,
    pub(crate) headers: siftline_ingest::Headers,
    pub(crate) policy: checks::Config,
    pub(crate) dns: checks::Dns,
    pub(crate) authentication: checks::Authentication,
    pub(crate) signing: Signing,
    pub(crate) pyzor: siftline_pyzor::Config,
    pub(crate) recipients: checks::Recipients,
    pub(crate) greylist: checks::Greylist,
    pub(crate) rates: checks::Rates,
    pub(crate) reputation: checks::Reputation,
    pub(crate) content: content::Config,
    pub(crate) clamd: siftline_tokenize::clamd::Config,
    pub(crate) classify: siftline_classify::Config,
    pub(crate) history: history::Config,
    pub(crate) learn: siftline_learn::Config,
    pub(crate) automatic: siftline_classify::Automatic,
    pub(crate) old_filter: siftline_old_filter::Config,
    pub(crate) model: siftline_model::Config,
    pub(crate) console: siftline_console::Config,
    pub(crate) locale: siftline_translations::Config,
    pub(crate) trace: siftline_records::trail::Config,
    pub(crate) stats: siftline_stats::Config,
    pub(crate) retention: siftline_bus::Retention,
    pub(crate) kafka: siftline_bus::kafka::Config,
    pub(crate) telemetry: siftline_bus::telemetry::Config,
    /// What was wrong with its paths as it was read.
    #[serde(skip)]
    path_mistakes: Vec<String>,
}

/// An empty variable is passed over, except that it closes a door or the console.
fn is_set(name: &str, value: &std::ffi::OsStr) -> bool {
    !value.is_empty() || name.starts_with("SIFTLINE_DOORS_") || name == "SIFTLINE_CONSOLE_ADDRESS"
}

impl Config {
    pub(crate) fn load(global: &GlobalOptions) -> Result<Self> {
        let file = global.config.clone().or_else(|| variable("SIFTLINE_CONFIG"));
        let file = file.or_else(|| Some(PathBuf::from(SYSTEM_FILE)).filter(|file| file.exists()));
        let mut mistakes = Vec::new();
        let mut table = match &file {
            Some(file) => read_file(file, &mut mistakes).with_context(|| file.display().to_string())?,
            None => Table::new(),
        };
        let data_in_file = PathBuf::from(table.get("data").and_then(Value::as_str).unwrap_or_default());
        let variables = std::env::vars_os().map(|(name, value)| (name.to_string_lossy().into_owned(), value));
        for (name, value) in variables.filter(|(name, value)| name.starts_with("SIFTLINE_") && is_set(name, value)) {
            let value = value.into_string().map_err(|_| anyhow!("{name}: it is not UTF-8"))?;
            set_from_variable(&mut table, &name, &value).context(name)?;
        }
        // A unit file does not expand a tilde in a variable, nor does a shell after `--data=`.
        resolve_files(&mut table, Path::new(""), &mut mistakes);
        let mut config = from_table(table)?;
        if let Some(brokers) = &global.brokers {
            config.brokers.clone_from(brokers);
        }
        config.data = match global.data.as_ref().filter(|data| !data.as_os_str().is_empty()) {
            Some(data) => paths::resolve("--data", data, Path::new(""), &mut mistakes),
            None => {
                paths::data_folder(&data_in_file, variable("SIFTLINE_DATA").map(|_| config.data.clone()), &mut mistakes)
            }
        };
        if file.is_some_and(|file| file == Path::new(SYSTEM_FILE)) && config.data == data_in_file && !config.on_kafka()
        {
            mistakes.extend(paths::differs_from_service(&config.data));
        }
        mistakes.dedup();
        config.path_mistakes = mistakes;
        for address in [&mut config.health, &mut config.console.address] {
            *address = Endpoint::normalize(address);
        }
        config.doors.tls = config.tls.clone();
        config.read_secrets()?;
        config.validate().map_err(anyhow::Error::msg)?;
        Ok(config)
    }

    fn read_secrets(&mut self) -> Result<()> {
        let read = |setting: &str, path: &Path| {
            let text = siftline_textfile::read_text(path, "a secret", MAX_FILE_BYTES);
            let text = text.with_context(|| format!("{setting}: {}", path.display()))?;
            ensure!(!text.trim().is_empty(), "{setting}: {} is empty", path.display());
            let secret = siftline_textfile::decoded(text.trim_matches('\n'));
            Ok(secret.with_context(|| format!("{setting}: {}", path.display()))?.to_owned())
        };
        let checks::Recipients { sql_url, sql_url_file, ldap_password, ldap_password_file, .. } = &mut self.recipients;
        for (setting, path, value) in [
            ("console.proxy_secret_file", &self.console.proxy_secret_file, &mut self.console.proxy_secret),
            ("doors.token_file", &self.doors.token_file, &mut self.doors.token),
            ("learn.pseudonym_key_file", &self.learn.pseudonym_key_file, &mut self.learn.pseudonym_key.0),
            ("pyzor.key_file", &self.pyzor.key_file, &mut self.pyzor.key),
            ("recipients.sql_url_file", sql_url_file, sql_url),
            ("recipients.ldap_password_file", ldap_password_file, ldap_password),
        ] {
            if !path.as_os_str().is_empty() {
                *value = read(setting, path)?;
            }
        }
        for (name, path) in &self.kafka.property_files {
            self.kafka.properties.insert(name.clone(), read(&format!("kafka.property_files.{name}"), path)?);
        }
        Ok(())
    }

    fn validate(&self) -> Result<(), String> {
        if !self.health.is_empty() && self.health.rsplit_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_err())
        {
            return Err("health must be HOST:PORT".into());
        }
        self.ingest.validate()?;
        self.clamd.validate()?;
        self.classify.validate()?;
        self.history.validate()?;
        self.doors.validate()?;
        self.tls.validate()?;
        self.old_filter.validate()?;
        self.actions.validate()?;
        self.headers.validate()?;
        self.screening().validate(&[&content::Config::CHECKS[..], &history::Config::CHECKS].concat())?;
        self.content.validate()?;
        self.learn.validate()?;
        self.automatic.validate()?;
        self.model.validate()?;
        self.console.validate()?;
        if self.actions.challenges() && self.console.url.is_empty() {
            return Err("a challenge needs console.url, where senders can reach the console".into());
        }
        if self.console.ldap && self.recipients.ldap_url.is_empty() {
            return Err("console.ldap needs recipients.ldap_url".into());
        }
        if self.console.ldap && !self.recipients.ldap_filter_has_whole_address() {
            return Err("console.ldap needs %s, or both %u and %d, in recipients.ldap_filter".into());
        }
        self.retention.validate()?;
        self.kafka.validate()?;
        self.telemetry.validate()
    }

    pub(crate) fn training(&self) -> siftline_learn::Settings {
        let unsure = self.classify.ok_below..self.classify.spam_from;
        siftline_learn::Settings {
            learn: self.learn.clone(),
            model: self.model.clone(),
            unsure,
            campaign_lifetime: self.retention.campaigns,
            lesson_lifetime: self.retention.lessons,
            is_comparing: self.running_old_filter().is_some(),
            is_tracing: self.trace.enabled,
        }
    }

    /// None unless Siftline runs beside one.
    fn running_old_filter(&self) -> Option<siftline_old_filter::Config> {
        (self.actions.has_shadow() || self.old_filter.learn).then(|| self.old_filter.clone())
    }

    pub(crate) fn counting(&self) -> siftline_stats::Settings {
        siftline_stats::Settings::new(&self.stats, &self.retention, self.on_kafka())
    }

    pub(crate) fn screening(&self) -> checks::Settings {
        let Self { policy, dns, authentication, recipients, greylist, rates, reputation, automatic, .. } = self.clone();
        checks::Settings {
            policy,
            dns,
            authentication,
            recipients,
            greylist,
            rates,
            reputation,
            pyzor: self.pyzor.clone(),
            signing: self.signing.clone(),
            user_domain: self.doors.user_domain.parse().ok(),
            traps: automatic.traps,
            is_tracing: self.trace.enabled,
        }
    }

    /// Reads the rules.
    pub(crate) fn content_checks(&self) -> Result<Arc<content::Checks>> {
        self.content.open_with(self.running_old_filter()).map_err(anyhow::Error::msg)
    }

    /// One that makes those checks.
    pub(crate) fn sandbox(&self) -> Result<Arc<Sandbox>> {
        Ok(Sandbox::new(Some(self.content_checks()?), self.actions.subject_tags()))
    }

    /// One that only reads, as for learning.
    pub(crate) fn plain_sandbox(&self) -> Arc<Sandbox> {
        Sandbox::new(None, self.actions.subject_tags())
    }

    /// Reads the keys.
    pub(crate) fn mailer(&self) -> Result<siftline_console::Mailer> {
        let signer = Signer::start(&self.signing).map_err(anyhow::Error::msg)?;
        Ok(siftline_console::Mailer::new(self.doors.open_next_hop()?, self.doors.next_hop_timeout, signer)?)
    }

    /// With what they need of the other sections.
    pub(crate) fn complete_actions(&self) -> siftline_ingest::Actions {
        let mut actions = self.actions.clone();
        actions.spam_from = self.classify.spam_from;
        actions.console = self.console.base();
        actions.headers = self.headers.clone();
        actions
    }

    /// Reads the site's translations.
    pub(crate) fn languages(&self) -> Result<Arc<Languages>> {
        Languages::open(&self.locale).map(Arc::new).map_err(anyhow::Error::msg)
    }

    pub(crate) fn setup(&self, lists: Arc<Lists>) -> Result<Setup> {
        Ok(Setup::new(self.ingest.clone(), self.complete_actions(), self.screening(), lists, self.languages()?))
    }

    /// One that knows nothing yet.
    pub(crate) fn classifier(&self) -> Classifier {
        Classifier {
            config: self.classify.clone(),
            history: self.history.clone(),
            automatic: self.automatic.clone(),
            bulk_from: self.learn.bulk_from.into(),
            replica: Replica::new(self.retention.campaigns).into(),
            lists: Arc::default(),
            observed: self.policy.observe.clone(),
            tells_of_spam: self.reputation.listed != Measure::Off,
            is_tracing: self.trace.enabled,
            old_filter: self.running_old_filter(),
        }
    }

    pub(crate) fn on_kafka(&self) -> bool {
        !self.brokers.is_empty()
    }
}

/// Makes each path in the settings one that can be opened from any folder.
fn resolve_files(table: &mut Table, folder: &Path, mistakes: &mut Vec<String>) {
    let mut resolve = |setting: &str, value: Option<&mut Value>| {
        if let Some(Value::String(path)) = value
            && !path.is_empty()
        {
            *path = paths::resolve(setting, Path::new(path), folder, mistakes).display().to_string();
        }
    };
    resolve("data", table.get_mut("data"));
    for (section, key) in FILES {
        resolve(&format!("{section}.{key}"), table.get_mut(section).and_then(|section| section.get_mut(key)));
    }
    if let Some(Value::Array(keys)) = table.get_mut("signing").and_then(|signing| signing.get_mut("keys")) {
        keys.iter_mut().for_each(|key| resolve("signing.keys", key.get_mut("file")));
    }
    let clamd = table.get_mut("clamd").and_then(|clamd| clamd.get_mut("address"));
    resolve("clamd.address", clamd.filter(|address| address.as_str().is_some_and(|text| text.starts_with('~'))));
    if let Some(Value::Table(files)) = table.get_mut("kafka").and_then(|kafka| kafka.get_mut("property_files")) {
        files.iter_mut().for_each(|(name, file)| resolve(&format!("kafka.property_files.{name}"), Some(file)));
    }
}

fn read_file(path: &Path, mistakes: &mut Vec<String>) -> Result<Table> {
    let text = siftline_textfile::read_text(path, "a configuration", MAX_FILE_BYTES)?;
    siftline_textfile::decoded_toml(&text).map_err(anyhow::Error::msg)?;
    let mut table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        anyhow!("line {}: {}", before.matches('\n').count() + 1, error.message())
    })?;
    join_addresses("brokers", table.get_mut("brokers"))?;
    join_addresses("clamd.address", table.get_mut("clamd").and_then(|clamd| clamd.get_mut("address")))?;
    for kind in PROPERTY_TABLES {
        if let Some(Value::Table(properties)) = table.get_mut("kafka").and_then(|kafka| kafka.get_mut(kind)) {
            *properties = flatten("", properties).into_iter().map(|(name, value)| (name, as_text(value))).collect();
        }
    }
    if let Some(Value::Table(signatures)) = table.get_mut("clamd").and_then(|clamd| clamd.get_mut("signatures")) {
        *signatures = flatten("", signatures).into_iter().map(|(name, value)| (name, value.clone())).collect();
    }
    resolve_files(&mut table, path.parent().unwrap_or(Path::new("")), mistakes);
    from_table(table.clone())?;
    Ok(table)
}

/// Several can be written as an array, or with commas between them.
fn join_addresses(setting: &str, value: Option<&mut Value>) -> Result<()> {
    if let Some(value) = value
        && let Some(items) = value.as_array()
    {
        let addresses: Option<Vec<_>> = items.iter().map(Value::as_str).collect();
        *value = addresses.with_context(|| format!("{setting}: expected HOST:PORT strings"))?.join(",").into();
    }
    Ok(())
}

/// Each value under its dotted name. TOML reads an unquoted `a.b = 1` as a table within a table.
fn flatten<'a>(prefix: &str, table: &'a Table) -> Vec<(String, &'a Value)> {
    let entries = table.iter().flat_map(|(key, value)| match value {
        Value::Table(inner) if !inner.is_empty() => flatten(&format!("{prefix}{key}."), inner),
        _ => vec![(format!("{prefix}{key}"), value)],
    });
    entries.collect()
}

fn as_text(value: &Value) -> Value {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned).into()
}

fn from_table(table: Table) -> Result<Config> {
    serde_path_to_error::deserialize(table).map_err(|error| {
        let setting = error.path();
        let cause = error.inner().message();
        match cause.strip_prefix("unknown field").and_then(|rest| rest.split_once(", ")) {
            Some((_, known)) => anyhow!("unknown setting {setting}: {known}"),
            None if SECRETS.contains(&&*setting.to_string()) => {
                anyhow!(
                    "{setting}: expected {}",
                    cause.rsplit_once("expected ").map_or("another type", |(_, kind)| kind)
                )
            }
            None => anyhow!("{setting}: {cause}"),
        }
    })
}

/// `SIFTLINE_SECTION_KEY` sets `section.key`. A name that starts with no section is some other program's.
fn set_from_variable(table: &mut Table, name: &str, text: &str) -> Result<()> {
    fn section<'a>(table: &'a mut Table, name: &str) -> Result<&'a mut Table> {
        table.entry(name).or_insert(Table::new().into()).as_table_mut().context("it is not a section")
    }
    let defaults = Table::try_from(Config::default())?;
    let name = name.trim_start_matches("SIFTLINE_").to_ascii_lowercase();
    for kind in PROPERTY_TABLES {
        if let Some(property) = name.strip_prefix(&format!("kafka_{kind}_")) {
            section(section(table, "kafka")?, kind)?.insert(property.replace('_', "."), text.into());
            return Ok(());
        }
    }
    let mut sections = defaults
        .iter()
        .filter_map(|(first, known)| Some((first, name.strip_prefix(first)?.strip_prefix('_')?, known.as_table()?)));
    match (defaults.get(&name), sections.next()) {
        (Some(Value::String(_)), _) => drop(table.insert(name.clone(), text.into())),
        (_, Some((first, key, known))) => {
            let value = match known.get(key) {
                None => bail!("unknown setting {first}.{key}"),
                Some(Value::String(_)) => text.into(),
                Some(Value::Array(_)) => text.split(',').map(str::trim).collect::<Vec<_>>().into(),
                Some(_) => text.parse().unwrap_or_else(|_| Value::from(text)),
            };
            section(table, first)?.insert(key.to_owned(), value);
        }
        _ => {}
    }
    from_table(table.clone()).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(table: &Table) -> Vec<String> {
        flatten("", table).into_iter().map(|(name, _)| name).collect()
    }

    #[test]
    fn the_printed_defaults_are_the_defaults_and_all_of_them() {
        let printed: Table = DEFAULTS.parse().unwrap();
        assert_eq!(names(&printed), names(&Table::try_from(Config::default()).unwrap()));
        assert_eq!(from_table(printed).unwrap(), Config::default());
    }

    #[test]
    fn variables_set_values_of_every_type() {
        let mut table = Table::new();
        let variables = [
            ("SIFTLINE_BROKERS", "a:1"),
            ("SIFTLINE_KAFKA_PREFIX", "1"),
            ("SIFTLINE_KAFKA_PARTITIONS", "3"),
            ("SIFTLINE_KAFKA_PROPERTIES_SASL_USERNAME", "ann"),
            ("SIFTLINE_STATS_INTERNAL_NETWORKS", "10.0.0.0/8, ::1"),
            ("SIFTLINE_OLD_FILTER_LEARN", "true"),
            ("SIFTLINE_SERVICE_HOST", "set by Kubernetes"),
        ];
        variables.iter().for_each(|(name, text)| set_from_variable(&mut table, name, text).unwrap());
        let config = from_table(table).unwrap();
        assert!(config.old_filter.learn);
        assert_eq!((&*config.brokers, &*config.kafka.prefix, config.kafka.partitions), ("a:1", "1", 3));
        assert_eq!(
            (&*config.kafka.properties["sasl.username"], config.stats.internal_networks.contains([10, 0, 0, 1].into())),
            ("ann", true)
        );
    }
}
