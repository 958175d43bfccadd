//! The `[content]` section, and the checks that it sets up.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};
use siftline_records::{Domain, Measure};
use siftline_textfile::Watched;
use unicode_script::Script;

use super::operator::Rules;
use super::rule_file;

const BLOCKED: &str = "ade adp appinstaller appref-ms appx appxbundle bat chm cmd com cpl diagcab exe hta ins iqy \
    isp jnlp js jse library-ms lnk msc msi msix msixbundle msp mst pif ps1 rdp reg scf scr sct search-ms searchconnector-ms \
    settingcontent-ms shb vb vbe vbs wsb wsc wsf wsh xll";
/// What the Finnish government's VAHTI list has besides.
const VAHTI: &str = "bas crt dll hlp inf mdb mde ocx pcd shs url";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub blocked_types: Vec<String>,
    pub blocked_type: Measure,
    pub max_attachments: usize,
    pub max_attachment_size: ByteSize,
    pub attachment_limit: Measure,
    pub unread_archive: Measure,
    pub rules: PathBuf,
    pub image_only: Measure,
    pub scripts: Vec<String>,
    pub domain_scripts: BTreeMap<Domain, Vec<String>>,
    pub unexpected_script: Measure,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            blocked_types: BLOCKED.split(' ').map(str::to_owned).collect(),
            blocked_type: Measure::Refuse,
            max_attachments: 500,
            max_attachment_size: ByteSize::mib(64),
            attachment_limit: Measure::Refuse,
            unread_archive: Measure::Points(3.0),
            rules: PathBuf::new(),
            image_only: Measure::Off,
            scripts: Vec::new(),
            domain_scripts: BTreeMap::new(),
            unexpected_script: Measure::Points(3.0),
        }
    }
}

pub(super) fn script(name: &str) -> Option<Script> {
    let words = name.trim().split([' ', '_']).filter_map(|word| word.split_at_checked(1));
    Script::from_full_name(
        &words.map(|(first, rest)| first.to_uppercase() + &rest.to_lowercase()).collect::<Vec<_>>().join("_"),
    )
}

impl Config {
    pub const CHECKS: [&str; 7] =
        ["blocked-type", "attachment-limit", "unread-archive", "gtube", "image-only", "unexpected-script", "clamd"];

    pub fn validate(&self) -> Result<(), String> {
        if let Some(name) =
            self.domain_scripts.values().flatten().chain(&self.scripts).find(|name| script(name).is_none())
        {
            return Err(format!("content: {name:?} is not a Unicode script, such as Latin, Cyrillic or Han"));
        }
        let is_plain = |name: &str| {
            (1..=20).contains(&name.len())
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        if let Some(name) = self.blocked_types().find(|name| !is_plain(name)) {
            return Err(format!(
                "content.blocked_types: {name:?} is not an extension, such as exe, nor @default or @vahti"
            ));
        }
        if [self.blocked_type, self.attachment_limit, self.unread_archive].contains(&Measure::Defer) {
            return Err("content: a check cannot defer, since the message would be the same next time".into());
        }
        match [self.image_only, self.unexpected_script]
            .iter()
            .all(|measure| matches!(measure, Measure::Off | Measure::Points(_)))
        {
            true => Ok(()),
            false => Err("content.image_only and content.unexpected_script must be points, or \"off\"".into()),
        }
    }

    /// In lower case, with no dot, and with each named set spelt out.
    pub fn blocked_types(&self) -> impl Iterator<Item = String> {
        let spelt_out = |name: &String| match &*name.trim().trim_start_matches(['*', '.']).to_lowercase() {
            "@default" => BLOCKED.split(' ').map(str::to_owned).collect(),
            "@vahti" => BLOCKED.split(' ').chain(VAHTI.split(' ')).map(str::to_owned).collect(),
            one => vec![one.to_owned()],
        };
        let mut seen = BTreeSet::new();
        self.blocked_types.iter().flat_map(spelt_out).filter(move |name| seen.insert(name.clone()))
    }

    /// Reads the rules. An error names the file and the line.
    pub fn open(&self) -> Result<Arc<Checks>, String> {
        self.open_with(None)
    }

    /// The same, for checks that also look for this old filter's verdict.
    pub fn open_with(&self, old_filter: Option<siftline_old_filter::Config>) -> Result<Arc<Checks>, String> {
        let rules =
            (!self.rules.as_os_str().is_empty()).then(|| Watched::open(&self.rules, rule_file::FILE, Rules::parse));
        Ok(Checks::new(self.clone(), rules.transpose()?.map(RuleSource::File), old_filter))
    }
}

enum RuleSource {
    File(Watched<Rules>),
    /// For a process that can open no file.
    Given(Arc<Rules>),
}

/// Every tokenizer of a process shares one.
pub struct Checks {
    pub(super) config: Config,
    pub(super) blocked: Vec<String>,
    rules: Option<RuleSource>,
    pub(crate) old_filter: Option<siftline_old_filter::Config>,
}

/// All that another process needs to make the same checks.
#[derive(Serialize, Deserialize)]
struct Portable {
    rules: Option<String>,
    config: Config,
    old_filter: Option<siftline_old_filter::Config>,
}

impl Checks {
    fn new(config: Config, rules: Option<RuleSource>, old_filter: Option<siftline_old_filter::Config>) -> Arc<Self> {
        Self { blocked: config.blocked_types().collect(), config, rules, old_filter }.into()
    }

    pub(super) fn rules(&self) -> Option<Arc<Rules>> {
        self.rules.as_ref().map(|source| match source {
            RuleSource::File(file) => file.get(),
            RuleSource::Given(rules) => rules.clone(),
        })
    }

    pub fn rule_count(&self) -> usize {
        self.rules().map_or(0, |rules| rules.len())
    }

    /// Of compiling them all, in the states and transitions of an automaton that would take as long.
    pub(crate) fn cost_of_rules(&self) -> usize {
        self.rules().map_or(0, |rules| rules.cost)
    }

    /// It changes when the rules do.
    pub(crate) fn edition(&self) -> u64 {
        self.rules().map_or(0, |rules| rules.edition)
    }

    pub(crate) fn to_toml(&self) -> Result<String, toml::ser::Error> {
        let rules = self.rules().map(|rules| rules.source.clone());
        let config = Config { rules: PathBuf::new(), ..self.config.clone() };
        toml::to_string(&Portable { rules, config, old_filter: self.old_filter.clone() })
    }

    pub(crate) fn from_toml(text: &str) -> Result<Arc<Self>, String> {
        let Portable { rules, config, old_filter } = toml::from_str(text).map_err(|cause| cause.to_string())?;
        let rules = rules.as_deref().map(Rules::parse).transpose()?;
        Ok(Self::new(config, rules.map(|rules| RuleSource::Given(rules.into())), old_filter))
    }
}
