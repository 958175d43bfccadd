//! The content checks, which are made as a message is read.

use std::sync::{Arc, LazyLock};

use memchr::memmem::Finder;
use siftline_header::encoded_words;
use siftline_records::{Address, Effect, Envelope, Finding, Measure, Scope};
use unicode_script::{Script, UnicodeScript};

use super::config::{Checks, script};
use super::files::Files;
use super::lines::Lines;
use super::operator::{Rules, Subject};
use super::rule_file::Place;
use crate::attachments::Document;
use crate::mime::parts::{Message, Part};
use crate::text::fold;

/// The test string that every spam filter knows.
static GTUBE: LazyLock<Finder> =
    LazyLock::new(|| Finder::new("XJS*C4JDBQADN1.NSBN3*2IDNEN*GTUBE-STANDARD-ANTI-UBE-TEST-EMAIL*C.34X"));
const MAX_LINK_DOMAINS: usize = 20;
/// A writing system counts once it has a fifth of the letters.
const SCRIPT_SHARE: usize = 5;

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
    /// Whether something that could hold a file was not looked into.
    pub(crate) is_unread: bool,
    /// Whether that was for its nesting, or for the number of its MIME parts.
    pub(crate) is_too_deep: bool,
    pub(crate) has_defeated_reader: bool,
}

impl Inspection {
    pub(crate) fn new(checks: Arc<Checks>, wants_domains: bool) -> Self {
        let rules = checks.rules();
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
            is_unread: false,
            is_too_deep: false,
            has_defeated_reader: false,
        }
    }

    fn has_rules(&self, place: Place) -> bool {
        self.rules.as_ref().is_some_and(|rules| rules.reads(place))
    }

    /// Text that a person would see.
    pub(crate) fn text(&mut self, text: &str) {
        self.has_gtube |= GTUBE.find(text.as_bytes()).is_some();
        if self.has_rules(Place::Text) {
            self.text.add(text);
        }
        self.count_letters(text);
    }

    /// The same text with its disguises undone.
    pub(crate) fn folded_text(&mut self, text: &str) {
        if self.has_rules(Place::Text) {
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
        if self.has_rules(Place::Links) {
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

    pub(crate) fn attachment(&mut self, part: &Part, bytes: &[u8], is_packed: bool) {
        self.files.attachment(&self.checks.blocked, part, bytes, is_packed);
    }

    pub(crate) fn container(&mut self, container: &Document) {
        self.files.container(&self.checks.blocked, container);
    }

    /// Adds its findings, and returns the links' domains.
    pub(crate) fn finish(
        mut self,
        message: &Message,
        raw: &[u8],
        envelope: &Envelope,
        findings: &mut Vec<Finding>,
    ) -> Vec<String> {
        let charset = message.parts.iter().find_map(|part| part.charset.as_deref());
        if let Some(rules) = &self.rules {
            let mut header = Lines::default();
            for field in message.fields.all.iter().filter(|_| rules.reads(Place::Header)) {
                header.add_field(field.name, &fold::composed(&encoded_words::decode(field.value, charset)));
            }
            let lines = [&header, &self.text, &self.links];
            rules.apply(&Subject { lines, message, raw, sender: envelope.mail_from.as_ref() }, findings);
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
        // It could hold anything, and must gain nothing by that.
        let unopened = self.has_defeated_reader.then(|| "one that takes too much time or memory to open".into());
        let too_deep = (self.is_too_deep && !self.checks.blocked.is_empty())
            .then(|| "one that is nested too deeply to be looked through".into());
        find("blocked-type", config.blocked_type, files.blocked.clone().or(unopened).or(too_deep));
        let too_many =
            (files.count > config.max_attachments).then(|| format!("over {} attachments", config.max_attachments));
        let too_large = (files.largest as u64 > config.max_attachment_size.0)
            .then(|| format!("an attachment is over {}", config.max_attachment_size));
        find("attachment-limit", config.attachment_limit, too_many.or(too_large));
        let could_hide_blocked = self.is_unread && !self.checks.blocked.is_empty() && files.blocked.is_none();
        let is_unread = could_hide_blocked || self.has_defeated_reader || message.damage.contains(&"too-many-parts");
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
        self.check_scripts(&envelope.recipients, findings);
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
            if let Some((unexpected, _)) =
                used.find(|(used, _)| expected.iter().all(|name| script(name) != Some(*used)))
            {
                findings.push(Finding {
                    scope,
                    ..Finding::new("unexpected-script", unexpected.full_name(), Effect::Doubt(points))
                });
            }
        }
    }
}
