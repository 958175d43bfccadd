//! The files that are read, and places in them.

use std::fmt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

const MAX_FILE_BYTES: u64 = 16 << 20;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Line {
    pub(crate) file: Rc<Path>,
    /// 0 for a section of Rspamd's, whose dump has no lines.
    pub(crate) number: usize,
}

impl Line {
    pub(crate) fn first_of(file: &Path) -> Self {
        Self { file: file.into(), number: 1 }
    }

    pub(crate) fn of_section(name: &str) -> Self {
        Self { file: Path::new(name).into(), number: 0 }
    }

    pub(crate) fn at(&self, number: usize) -> Self {
        Self { file: self.file.clone(), number }
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.number {
            0 => self.file.display().fmt(f),
            number => write!(f, "{}:{number}", self.file.display()),
        }
    }
}

pub(crate) fn read(path: &Path) -> Result<String, String> {
    siftline_textfile::read_text(path, "a configuration file", MAX_FILE_BYTES)
        .map_err(|cause| format!("{}: {cause}", path.display()))
}

pub(crate) fn decoded(value: &str) -> Result<&str, String> {
    siftline_textfile::decoded(value).map_err(|cause| cause.to_string())
}

/// All that is in a folder, by name.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let listed = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> = listed.map_err(|cause| format!("{}: {cause}", folder.display()))?;
    paths.sort();
    Ok(paths)
}

pub(crate) fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.is_file() && path.extension().is_some_and(|own| extensions.iter().any(|one| own.eq_ignore_ascii_case(one)))
}

/// The lines of a list, without comments and blank lines.
pub(crate) fn list(path: &Path) -> Result<Vec<(Line, String)>, String> {
    let first = Line::first_of(path);
    let text = read(path)?;
    let entry = |(number, line)| (first.at(number as usize), siftline_textfile::without_comment(line).to_owned());
    Ok(siftline_textfile::lines(&text).map(entry).collect())
}
