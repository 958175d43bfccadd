//! What Siftline says to mailbox owners, in their language and time zone.
//!
//! A language is a Fluent file. Four are built in, and a site's own files change those or add others.

mod language;
mod phrase;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use siftline_records::Locale;

use self::language::Language;
pub use self::phrase::Phrase;

/// Each one's tag and file.
pub const BUILT_IN: [(&str, &str); 4] = [
    ("en", include_str!("../languages/en.ftl")),
    ("fi", include_str!("../languages/fi.ftl")),
    ("hu", include_str!("../languages/hu.ftl")),
    ("ru", include_str!("../languages/ru.ftl")),
];
const MAX_FILE_BYTES: u64 = 1 << 20;
/// Of those that a browser asks for.
const MAX_ACCEPTED: usize = 20;

static ENGLISH: LazyLock<Arc<Language>> = LazyLock::new(|| Language::new("en", None).into());

/// The `[locale]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub language: String,
    pub time_zone: String,
    pub translations: PathBuf,
}

impl Default for Config {
    fn default() -> Self {
        Self { language: "en".into(), time_zone: "UTC".into(), translations: PathBuf::new() }
    }
}

/// By tag, the text of each `.ftl` file in the folder.
fn read_folder(folder: &Path) -> Result<BTreeMap<String, String>, String> {
    let mut texts = BTreeMap::new();
    let listed = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let paths: Vec<PathBuf> = listed.map_err(|cause| format!("{}: {cause}", folder.display()))?;
    for path in paths.iter().filter(|path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("ftl"))) {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        // Editors and macOS leave such files beside the real ones.
        if name.starts_with('.') {
            continue;
        }
        let fault = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
        let tag = Locale::parse_language(&name).ok().flatten().filter(|_| !name.contains('.'));
        let tag = tag.ok_or_else(|| fault(&"its name must be a language's code, as in sv.ftl"))?;
        let text =
            siftline_textfile::read_text(path, "a translation", MAX_FILE_BYTES).map_err(|cause| fault(&cause))?;
        for (number, line) in siftline_textfile::lines(&text) {
            siftline_textfile::decoded(line).map_err(|cause| fault(&format!("line {number}: {cause}")))?;
        }
        language::check(&tag, &text).map_err(|cause| fault(&cause))?;
        if texts.insert(tag, text).is_some() {
            return Err(fault(&"another file is for the same language"));
        }
    }
    Ok(texts)
}

pub struct Languages {
    by_tag: BTreeMap<String, Arc<Language>>,
    default: Arc<Language>,
    zone: TimeZone,
}

impl Languages {
    /// An error names the setting, and the file and line.
    pub fn open(config: &Config) -> Result<Self, String> {
        let mut own = BTreeMap::new();
        if !config.translations.as_os_str().is_empty() {
            own = read_folder(&config.translations).map_err(|cause| format!("locale.translations: {cause}"))?;
        }
        let tags = BUILT_IN.iter().map(|(tag, _)| *tag).chain(own.keys().map(String::as_str));
        let by_tag = tags.map(|tag| (tag.to_owned(), Language::new(tag, own.get(tag).cloned()).into())).collect();
        // The default must work on a system that has no time zones.
        let zone = Some(&*config.time_zone).filter(|name| *name != "UTC").unwrap_or_default();
        let zone = Locale::parse_time_zone(zone).map_err(|cause| format!("locale.time_zone: {cause}"))?;
        let zone = zone.and_then(|name| TimeZone::get(&name).ok()).unwrap_or(TimeZone::UTC);
        let mut languages = Self { by_tag, default: ENGLISH.clone(), zone };
        let tag = Locale::parse_language(&config.language).map_err(|cause| format!("locale.language: {cause}"))?;
        let tag = tag.unwrap_or("en".into());
        languages.default =
            languages.find(&tag).ok_or_else(|| format!("locale.language: {}", languages.lack_of(&tag)))?;
        Ok(languages)
    }

    /// `fi-fi` falls back to `fi`.
    fn find(&self, tag: &str) -> Option<Arc<Language>> {
        self.by_tag.get(tag).or_else(|| self.by_tag.get(tag.split('-').next()?)).cloned()
    }

    fn lack_of(&self, tag: &str) -> String {
        let known = Vec::from_iter(self.by_tag.keys().map(String::as_str)).join(", ");
        format!("there is no translation into {tag}, but only {known}: add one in locale.translations")
    }

    pub fn check(&self, locale: &Locale) -> Result<(), String> {
        locale.language.iter().try_for_each(|tag| self.find(tag).map(drop).ok_or_else(|| self.lack_of(tag)))
    }

    /// Each one's tag, and its name in itself.
    pub fn names(&self) -> impl Iterator<Item = (&str, String)> {
        self.by_tag.iter().map(|(tag, language)| (&**tag, language.say(&"language-name".into())))
    }

    /// The best of those in an `Accept-Language` header.
    fn accepted(&self, header: &str) -> Option<Arc<Language>> {
        let weighed = header.split(',').take(MAX_ACCEPTED).filter_map(|range| {
            let (tag, weight) = range.split_once(';').unwrap_or((range, "q=1"));
            let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok().filter(|weight| *weight > 0.0)?;
            Some((weight, self.find(&tag.trim().to_ascii_lowercase())?))
        });
        weighed.reduce(|best, next| if next.0 > best.0 { next } else { best }).map(|(_, language)| language)
    }

    /// What a reader has chosen comes first, then what their browser accepts, and then the site's.
    pub fn wording(&self, chosen: &Locale, accepted: &str) -> Wording {
        let language = chosen.language.as_ref().and_then(|tag| self.find(tag)).or_else(|| self.accepted(accepted));
        let zone = chosen.time_zone.as_ref().and_then(|name| TimeZone::get(name).ok());
        Wording {
            language: language.unwrap_or_else(|| self.default.clone()),
            zone: zone.unwrap_or_else(|| self.zone.clone()),
        }
    }
}

/// How to address one reader.
#[derive(Clone)]
pub struct Wording {
    language: Arc<Language>,
    pub zone: TimeZone,
}

impl Wording {
    /// In the same time zone.
    pub fn in_english(&self) -> Self {
        Self { language: ENGLISH.clone(), zone: self.zone.clone() }
    }

    pub fn tag(&self) -> &str {
        &self.language.tag
    }

    pub fn say(&self, phrase: impl Into<Phrase>) -> String {
        self.language.say(&phrase.into())
    }

    /// `format` names the message that has its strftime pattern.
    pub fn time(&self, format: &'static str, time: Timestamp) -> String {
        jiff::fmt::strtime::format(self.say(format), &time.to_zoned_datetime(self.zone.clone()))
            .unwrap_or_else(|_| time.to_string())
    }

    /// With its thousands set apart.
    pub fn number(&self, value: impl ToString) -> String {
        let digits = value.to_string();
        let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
        Vec::from_iter(groups).join(&self.say("thousands-separator"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_files(files: &[(&str, &[u8])]) -> Result<Languages, String> {
        let folder = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        Languages::open(&Config { translations: folder.path().into(), ..Config::default() })
    }

    #[test]
    fn a_choice_comes_before_the_browser_s_and_that_before_the_site_s() {
        let languages = Languages::open(&Config { language: "hu_HU".into(), ..Config::default() }).unwrap();
        let tag = |chosen: Option<&str>, accepted| {
            languages.wording(&Locale { language: chosen.map(Into::into), time_zone: None }, accepted).tag().to_owned()
        };
        let accepted = "sv, en;q=0.5, FI-fi; q=0.8, ru;q=0.8, hu;q=0";
        assert_eq!([tag(Some("ru"), accepted), tag(None, accepted), tag(Some("sv"), "*, de;q=x")], ["ru", "fi", "hu"]);
    }

    #[test]
    fn plurals_and_times_are_the_reader_s() {
        let locale = Locale { language: Some("ru".into()), time_zone: Some("Europe/Helsinki".into()) };
        let wording = with_files(&[]).unwrap().wording(&locale, "");
        let subjects = [21u64, 3, 11].map(|count| wording.say(Phrase::new("digest-subject").counting("count", count)));
        assert_eq!(subjects, ["Задержано 21 письмо", "Задержано 3 письма", "Задержано 11 писем"]);
        let times = ["2026-12-31T22:30:00Z", "2026-07-01T22:30:00Z"]
            .map(|time| wording.time("format-moment", time.parse().unwrap()));
        assert_eq!(times, ["01.01.2027, 00:30 EET", "02.07.2026, 01:30 EEST"]);
    }

    #[test]
    fn a_site_s_file_changes_a_language_or_adds_one_however_it_was_saved() {
        let utf_16 = Vec::from_iter("\u{feff}nav-held = Kvarhållet\r\n".encode_utf16().flat_map(u16::to_le_bytes));
        let files = [
            ("SV.FTL", &utf_16[..]),
            ("fi.ftl", b"# J\xe4\xe4hy\nnav-held = J\xc3\xa4\xc3\xa4hy"),
            ("._fi.ftl", b"\0"),
            ("fi.ftl~", b"?"),
        ];
        let languages = with_files(&files).unwrap();
        let links = |tag| ["nav-held", "nav-recent"].map(|id| languages.wording(&Locale::default(), tag).say(id));
        assert_eq!([links("sv"), links("fi")], [["Kvarhållet", "Recent"], ["Jäähy", "Viimeisimmät"]]);
        assert!(languages.names().any(|(tag, name)| tag == "sv" && name == "sv"));
    }

    #[test]
    fn a_mistake_in_a_file_is_named_with_its_line() {
        for (name, text, cause) in [
            ("sv.ftl", "nav-held = a\n\nnav-hled = b", "sv.ftl: line 3: there is no message nav-hled"),
            ("sv.ftl", "nav-held = a\nnav-recent = { b", "sv.ftl: line 2: "),
            ("sv.ftl", "held-lead = { $dagar }", "line 1: held-lead is given no $dagar"),
            ("sv.ftl", "nav-held = a\nnav-held = b", "line 2: nav-held is there twice"),
            ("sv.ftl", "nav-held = { other }", "line 1: nav-held: "),
            ("sv.ftl", "held-lead = { $days ->\n [one] a\n *[other] { dagar }\n }", "line 1: held-lead: "),
            ("pl.ftl", "held-lead = { $days ->\n [few] { dni }\n *[other] a\n }", "line 1: held-lead: "),
            ("sv.ftl", "digest-release = Släpp", "digest-release must have { $link } in it"),
            ("sv.ftl", "format-moment = %", "line 1: format-moment: "),
            ("swedish.ftl", "", "its name must be a language's code"),
        ] {
            let error = with_files(&[(name, text.as_bytes())]).err().unwrap();
            assert!(error.contains(cause), "{error}");
        }
    }
}
