//! Rspamd's folder: its modules' settings, each with what the site has laid over it, and its maps.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::ucl::{self, Entry, Value};
use crate::Imported;
use crate::source::{self, Line};

/// What is read of Rspamd's own defaults, and whether each has its settings inside a section.
const STOCK: [(&str, bool); 4] = [
    ("actions.conf", true),
    ("modules.d/rbl.conf", true),
    ("scores.d/rbl_group.conf", false),
    ("scores.d/surbl_group.conf", false),
];
const LAYERS: [&str; 2] = ["local.d", "override.d"];

#[derive(Default)]
pub(super) struct Files {
    /// What `$LOCAL_CONFDIR` stands for.
    root: PathBuf,
    /// By the file's name, without its extension.
    pub(super) modules: BTreeMap<String, Entry>,
}

impl Files {
    fn add(&mut self, file: &Path, is_wrapped: bool) -> Result<(), String> {
        let line = Line::first_of(file);
        let mut entries = ucl::parse(&source::read(file)?, line.clone())?;
        if is_wrapped {
            entries =
                entries.iter().flat_map(Entry::entries).filter(|entry| !entry.key.starts_with('.')).cloned().collect();
        }
        let key = file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        self.modules
            .entry(key.clone())
            .or_insert(Entry { line, key, value: Value::Section(Vec::new()) })
            .merge(entries);
        Ok(())
    }

    fn add_all(&mut self, folder: &Path) -> Result<(), String> {
        let files = source::entries(folder)?;
        files
            .iter()
            .filter(|file| source::has_extension(file, &["conf", "inc"]))
            .try_for_each(|file| self.add(file, false))
    }

    /// The path is Rspamd's whole folder, its `local.d`, or a file of that.
    pub(super) fn read(&mut self, path: &Path, imported: &mut Imported) -> Result<(), String> {
        let whole = std::path::absolute(path).map_err(|cause| format!("{}: {cause}", path.display()))?;
        let is_root = LAYERS.iter().chain(&["rspamd.conf"]).any(|name| path.join(name).exists());
        let levels = if is_root { 0 } else { 2 - usize::from(path.is_dir()) };
        self.root = whole.ancestors().nth(levels).unwrap_or(&whole).to_owned();
        if !is_root {
            return if path.is_dir() { self.add_all(path) } else { self.add(path, false) };
        }
        for (name, is_wrapped) in STOCK.into_iter().filter(|(name, _)| path.join(name).exists()) {
            self.add(&path.join(name), is_wrapped)?;
        }
        for name in ["rspamd.conf.local", "rspamd.conf.override", "rspamd.local.lua"] {
            if path.join(name).exists() {
                imported.leave(
                    &Line::first_of(&path.join(name)),
                    "of a site's own files, only local.d and override.d are read",
                );
            }
        }
        LAYERS
            .iter()
            .map(|name| path.join(name))
            .filter(|folder| folder.is_dir())
            .try_for_each(|folder| self.add_all(&folder))
    }

    /// A file that the settings name. They may have been copied from where Rspamd reads them.
    pub(super) fn path(&self, named: &str) -> PathBuf {
        let named = named.strip_prefix("file://").unwrap_or(named);
        let roots = ["${LOCAL_CONFDIR}/", "$LOCAL_CONFDIR/", "${CONFDIR}/", "$CONFDIR/", "/etc/rspamd/"];
        match roots.iter().find_map(|root| named.strip_prefix(root)) {
            Some(rest) => self.root.join(rest),
            None => named.replace("${DBDIR}", "$DBDIR").replace("$DBDIR", "/var/lib/rspamd").into(),
        }
    }

    /// The lines of a map: of its files, or of the list itself.
    pub(super) fn map(&self, map: &Entry) -> Result<Vec<(Line, String)>, String> {
        let lines = |text: &str| match text {
            _ if text.contains("http://") || text.contains("https://") || text.contains("redis://") => {
                Err("its map is on a server, and an import reads only files".into())
            }
            _ if text.starts_with('$')
                || text.starts_with("file://")
                || text.starts_with('/') && crate::perl::split(text).is_err()
                || self.path(text).is_file() =>
            {
                source::list(&self.path(text))
            }
            _ => Ok(vec![(map.line.clone(), text.to_owned())]),
        };
        Ok(map.texts().into_iter().map(lines).collect::<Result<Vec<_>, String>>()?.concat())
    }

    /// From any group's `symbols`.
    pub(super) fn score(&self, symbol: &str) -> Option<f64> {
        fn within(entry: &Entry, symbol: &str) -> Option<f64> {
            let own = entry.text("weight").or(entry.text("score")).filter(|_| entry.key.eq_ignore_ascii_case(symbol));
            own.and_then(|text| text.parse().ok())
                .or_else(|| entry.entries().iter().rev().find_map(|inner| within(inner, symbol)))
        }
        self.modules.iter().filter(|(name, _)| is_of_scores(name)).find_map(|(_, module)| within(module, symbol))
    }
}

pub(super) fn is_of_scores(module: &str) -> bool {
    module.ends_with("_group") || ["groups", "metrics"].contains(&module)
}
