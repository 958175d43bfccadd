//! The files that are read, and places in them.

use std::fmt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

const MAX_FILE_BYTES: u64 = 16 << 20;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Line {
    pub(crate) file: Rc<Path>,
    pub(crate) number: usize,
}

impl Line {
    pub(crate) fn first_of(file: &Path) -> Self {
        Self { file: file.into(), number: 1 }
    }

    pub(crate) fn at(&self, number: usize) -> Self {
        Self { file: self.file.clone(), number }
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.number)
    }
}

pub(crate) fn read(path: &Path) -> Result<String, String> {
    siftline_textfile::read_text(path, "a configuration file", MAX_FILE_BYTES)
        .map_err(|cause| format!("{}: {cause}", path.display()))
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
    let lines = text.lines().map(|line| line.split(" #").next().unwrap_or_default().trim()).zip(1..);
    let lines = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    Ok(lines.map(|(line, number)| (first.at(number), line.to_owned())).collect())
}
