//! The `[content]` section, and the checks that are made as a message is read.

mod files;
mod lines;
mod literals;
mod needs;
mod pattern;
mod rules;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use bytesize::ByteSize;
use memchr::memmem::Finder;
use serde::{Deserialize, Serialize};
use siftline_records::{Address, Domain, Effect, Finding, Measure, Scope};
use siftline_textfile::Watched;
use unicode_script::{Script, UnicodeScript};

use self::files::Files;
use self::lines::Lines;
use self::rules::Rules;
use crate::mime::{Message, Part};
use crate::{encoded_words, fold};

/// The test string that every spam filter knows.
static GTUBE: LazyLock<Finder> =
    LazyLock::new(|| Finder::new("XJS*C4JDBQADN1.NSBN3*2IDNEN*GTUBE-STANDARD-ANTI-UBE-TEST-EMAIL*C.34X"));
const BLOCKED: &str = "ade adp bat chm cmd com cpl exe hta ins isp js jse lnk msc msi msp mst pif ps1 reg scf scr sct shb vb vbe vbs wsc wsf wsh xll";
const MAX_LINK_DOMAINS: usize = 20;
/// A writing system counts once it has a fifth of the letters.
const SCRIPT_SHARE: usize = 5;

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

fn script(name: &str) -> Option<Script> {
    let words = name.trim().split([' ', '_']).filter_map(|word| word.split_at_checked(1));
    Script::from_full_name(
        &words.map(|(first, rest)| first.to_uppercase() + &rest.to_lowercase()).collect::<Vec<_>>().join("_"),
    )
}

impl Config {
    pub const CHECKS: [&str; 6] =
        ["blocked-type", "attachment-limit", "unread-archive", "gtube", "image-only", "unexpected-script"];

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
            return Err(format!("content.blocked_types: {name:?} is not an extension, such as exe"));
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

    /// In lower case, with no dot.
    pub fn blocked_types(&self) -> impl Iterator<Item = String> {
        self.blocked_types.iter().map(|name| name.trim().trim_start_matches(['*', '.']).to_lowercase())
    }

    /// Reads the rules. An error names the file and the line.
    pub fn open(&self) -> Result<Arc<Checks>, String> {
        let rules = (!self.rules.as_os_str().is_empty()).then(|| Watched::open(&self.rules, rules::FILE, Rules::parse));
        Ok(Checks { config: self.clone(), blocked: self.blocked_types().collect(), rules: rules.transpose()? }.into())
    }
}

/// Every tokenizer of a process shares one.
pub struct Checks {
    config: Config,
    blocked: Vec<String>,
    rules: Option<Watched<Rules>>,
}

impl Checks {
    pub fn rule_count(&self) -> usize {
        self.rules.as_ref().map_or(0, |rules| rules.get().len())
    }
}

/// What the checks have seen of one message.
pub(crate) struct Inspection {
    checks: Arc<Checks>,
    rules: Option<Arc<Rules>>,
    files: Files,
    text: Lines,
    links: Lines,
    /// None if nobody will look them up.
    domains: Option<Vec<String>>,
    letters: Vec<(Script, usize)>,
    has_gtube: bool,
    pub(crate) is_image_only: bool,
}

impl Inspection {
    pub(crate) fn new(checks: Arc<Checks>, wants_domains: bool) -> Self {
        let rules = checks.rules.as_ref().map(Watched::get);
        Self {
            checks,
            rules,
            files: Files::default(),
            text: Lines::default(),
            links: Lines::default(),
            domains: wants_domains.then(Vec::new),
            letters: Vec::new(),
            has_gtube: false,
            is_image_only: false,
        }
    }

    /// Text that a person would see.
    pub(crate) fn text(&mut self, text: &str) {
        self.has_gtube |= GTUBE.find(text.as_bytes()).is_some();
        if self.rules.is_some() {
            self.text.add(text);
        }
        self.count_letters(text);
    }

    /// The same text with its disguises undone.
    pub(crate) fn folded_text(&mut self, text: &str) {
        if self.rules.is_some() {
            self.text.add(text);
        }
    }

    fn count_letters(&mut self, text: &str) {
        if self.checks.config.scripts.is_empty() && self.checks.config.domain_scripts.is_empty() {
            return;
        }
        let letters = text.chars().filter(|character| character.is_alphabetic());
        let scripts = letters.map(|letter| if letter.is_ascii() { Script::Latin } else { letter.script() });
        for script in scripts.filter(|script| !matches!(script, Script::Common | Script::Inherited | Script::Unknown)) {
            match self.letters.iter_mut().find(|(known, _)| *known == script) {
                Some((_, count)) => *count += 1,
                None => self.letters.push((script, 1)),
            }
        }
    }

    pub(crate) fn link(&mut self, link: &str, domain: &str) {
        if self.rules.is_some() {
            self.links.add(&fold::composed(link));
        }
        if let Some(domains) = self.domains.as_mut().filter(|domains| !domains.iter().any(|known| known == domain)) {
            // The first and the last are kept, so that padding at one end does not hide the rest.
            if domains.len() == MAX_LINK_DOMAINS {
                domains.remove(MAX_LINK_DOMAINS / 2);
            }
            domains.push(domain.to_owned());
        }
    }

    pub(crate) fn attachment(&mut self, part: &Part, bytes: &[u8]) {
        self.files.attachment(&self.checks.blocked, part, bytes);
    }

    /// Adds its findings, and returns the links' domains.
    pub(crate) fn finish(
        mut self,
        message: &Message,
        recipients: &[Address],
        findings: &mut Vec<Finding>,
    ) -> Vec<String> {
        let charset = message.parts.iter().find_map(|part| part.charset.as_deref());
        if let Some(rules) = &self.rules {
            let mut header = Lines::default();
            for field in &message.fields.all {
                header.add_field(field.name, &fold::composed(&encoded_words::decode(field.value, charset)));
            }
            rules.apply([&header, &self.text, &self.links], findings);
        }
        let config = &self.checks.config;
        let files = &self.files;
        let mut find = |name: &str, measure, detail: Option<String>| {
            let effect = match measure {
                Measure::Off => None,
                Measure::Points(points) => Some(Effect::Points(points)),
                Measure::Defer | Measure::Refuse => Some(Effect::Spam),
            };
            findings.extend(detail.zip(effect).map(|(detail, effect)| Finding::new(name, detail, effect)));
        };
        find("gtube", Measure::Refuse, self.has_gtube.then(|| "the test string".into()));
        find("blocked-type", config.blocked_type, files.blocked.clone());
        let too_many =
            (files.count > config.max_attachments).then(|| format!("over {} attachments", config.max_attachments));
        let too_large = (files.largest as u64 > config.max_attachment_size.0)
            .then(|| format!("an attachment is over {}", config.max_attachment_size));
        find("attachment-limit", config.attachment_limit, too_many.or(too_large));
        let is_unread = files.is_unread || message.damage.contains(&"too-many-parts");
        find(
            "unread-archive",
            config.unread_archive,
            is_unread.then(|| "it holds more than can be looked through".into()),
        );
        if let Measure::Points(points) = config.image_only
            && self.is_image_only
        {
            findings.push(Finding::new("image-only", "it has pictures and next to no text", Effect::Doubt(points)));
        }
        self.check_scripts(recipients, findings);
        self.domains.take().unwrap_or_default()
    }

    fn check_scripts(&self, recipients: &[Address], findings: &mut Vec<Finding>) {
        let config = &self.checks.config;
        let total = self.letters.iter().map(|(_, count)| count).sum::<usize>();
        let Measure::Points(points) = config.unexpected_script else { return };
        if total == 0 {
            return;
        }
        let mut scopes: Vec<_> = recipients.iter().filter_map(Address::domain).map(Scope::Domain).collect();
        scopes.sort();
        scopes.dedup();
        scopes.resize(scopes.len().max(1), Scope::Site);
        for scope in scopes {
            let own = if let Scope::Domain(domain) = &scope { config.domain_scripts.get(domain) } else { None };
            let expected = own.unwrap_or(&config.scripts);
            let mut used =
                self.letters.iter().filter(|(_, count)| count * SCRIPT_SHARE >= total && !expected.is_empty());
            if let Some((strange, _)) = used.find(|(used, _)| expected.iter().all(|name| script(name) != Some(*used))) {
                findings.push(Finding {
                    scope,
                    ..Finding::new("unexpected-script", strange.full_name(), Effect::Doubt(points))
                });
            }
        }
    }
}
