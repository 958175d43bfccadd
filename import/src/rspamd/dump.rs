//! Rspamd's settings as Rspamd itself reads them: the output of `rspamadm configdump --json`.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::source::{self, Line};

const SAVING: &str = "`rspamadm configdump --json`";

/// A setting, or a section of them.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub(super) key: &'a str,
    pub(super) value: &'a Value,
}

impl<'a> Entry<'a> {
    /// Itself, or its items. A key that is repeated in Rspamd's files comes as a list.
    pub(super) fn items(self) -> impl Iterator<Item = Self> {
        let all = self.value.as_array().map_or(std::slice::from_ref(self.value), Vec::as_slice);
        all.iter().map(move |value| Self { value, ..self })
    }

    pub(super) fn entries(self) -> impl Iterator<Item = Self> {
        self.items().filter_map(|item| item.value.as_object()).flatten().map(|(key, value)| Self { key, value })
    }

    pub(super) fn get(self, key: &str) -> Option<Self> {
        self.entries().filter(|entry| entry.key.eq_ignore_ascii_case(key)).last()
    }

    pub(super) fn texts(self) -> Vec<&'a str> {
        self.items().filter_map(|item| item.value.as_str()).collect()
    }

    pub(super) fn texts_of(self, key: &str) -> Vec<&'a str> {
        self.get(key).map(Self::texts).unwrap_or_default()
    }

    pub(super) fn text(self, key: &str) -> Option<&'a str> {
        self.texts_of(key).pop()
    }

    pub(super) fn number(self) -> Option<f64> {
        let value = self.items().last()?.value;
        value.as_f64().or_else(|| value.as_str()?.parse().ok())
    }

    pub(super) fn flag(self, key: &str) -> Option<bool> {
        self.get(key)?.items().last()?.value.as_bool()
    }

    pub(super) fn is_off(self) -> bool {
        self.flag("enabled") == Some(false) || self.flag("disabled") == Some(true)
    }
}

/// A map's name can start with its kind, as in `regexp;/etc/rspamd/subjects.map`.
pub(super) fn without_kind(map: &str) -> (Option<&str>, &str) {
    const KINDS: [&str; 9] = ["regexp", "re", "glob", "radix", "ipnet", "set", "hash", "plain", "cdb"];
    match map.split_once(';') {
        Some((kind, rest)) if KINDS.contains(&kind.trim_end_matches("_multi")) => (Some(kind), rest),
        _ => (None, map),
    }
}

pub(super) struct Dump {
    /// The folder that it was made of, which may be a copy of `/etc/rspamd`.
    folder: Option<PathBuf>,
    settings: Value,
}

fn configdump(folder: &Path) -> Result<String, String> {
    let mut command = Command::new("rspamadm");
    let is_whole = folder.join("rspamd.conf").exists();
    if !is_whole && !["local.d", "override.d"].iter().any(|name| folder.join(name).is_dir()) {
        return Err(format!("{} has no rspamd.conf, local.d or override.d", folder.display()));
    }
    command.arg(format!("--var=LOCAL_CONFDIR={}", folder.display()));
    command.args(is_whole.then(|| format!("--var=CONFDIR={}", folder.display()))).args(["configdump", "--json"]);
    if is_whole {
        command.arg("--config").arg(folder.join("rspamd.conf"));
    }
    let output = command.stdin(Stdio::null()).output().map_err(|cause| {
        format!("cannot run rspamadm ({cause}): save the output of {SAVING} on Rspamd's host, and import that file")
    })?;
    if !output.status.success() {
        let said = [output.stderr, output.stdout].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).concat();
        let cause = said.lines().rfind(|line| line.contains("config")).unwrap_or(said.trim());
        return Err(format!("rspamadm cannot read {}: {cause}", folder.display()));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

impl Dump {
    /// The path is Rspamd's folder, its `local.d`, or a saved dump.
    pub(super) fn read(path: &Path) -> Result<Self, String> {
        let whole = path.canonicalize().map_err(|cause| format!("{}: {cause}", path.display()))?;
        let folder = whole.is_dir().then(|| whole.ancestors().nth(whole.ends_with("local.d").into())).flatten();
        let text = folder.map_or_else(|| source::read(path), configdump)?;
        // Rspamd's log lines can come first.
        let json = if text.starts_with('{') { &text } else { text.find("\n{").map_or("", |start| &text[start..]) };
        match serde_json::from_str::<Value>(json) {
            Ok(settings) if settings.get("options").is_some() => {
                Ok(Self { folder: folder.map(Path::to_owned), settings })
            }
            _ => Err(format!("{} is neither Rspamd's folder nor the whole output of {SAVING}", path.display())),
        }
    }

    pub(super) fn root(&self) -> Entry<'_> {
        Entry { key: "", value: &self.settings }
    }

    /// A file that the settings name.
    pub(super) fn path(&self, named: &str) -> PathBuf {
        let named = named.split_once("file://").map_or(named, |(_, path)| path);
        match (&self.folder, named.strip_prefix("/etc/rspamd/")) {
            (Some(folder), Some(rest)) => folder.join(rest),
            _ => named.into(),
        }
    }

    /// The lines of a map: of its files, or of the list itself, which are then at `place`.
    pub(super) fn map(&self, place: &Line, map: Entry) -> Result<Vec<(Line, String)>, String> {
        let lines = |text: &str| match without_kind(text) {
            (Some(kind), _) if kind.starts_with("glob") || kind == "cdb" => {
                Err(format!("maps of the kind {kind} are not read"))
            }
            (_, text) => self.lines(place, text),
        };
        Ok(map.texts().into_iter().map(lines).collect::<Result<Vec<_>, String>>()?.concat())
    }

    fn lines(&self, place: &Line, text: &str) -> Result<Vec<(Line, String)>, String> {
        match text {
            _ if ["http://", "https://", "redis://"].iter().any(|scheme| text.contains(scheme)) => {
                Err("its map is on a server, and an import reads only files".into())
            }
            _ if text.contains("file://")
                || text.starts_with('/') && crate::perl::split(text).is_err()
                || text.starts_with('/') && self.path(text).is_file() =>
            {
                source::list(&self.path(text))
            }
            _ => Ok(vec![(place.clone(), text.to_owned())]),
        }
    }

    /// One that is outside the groups has been set by the site, and overrides theirs.
    pub(super) fn score(&self, symbol: &str) -> Option<f64> {
        let groups = self.root().get("group").into_iter().flat_map(Entry::entries);
        let symbol = [self.root()].into_iter().chain(groups).find_map(|group| group.get("symbols")?.get(symbol))?;
        symbol.get("weight").or(symbol.get("score"))?.number()
    }
}
