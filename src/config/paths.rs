//! Finds the files that a configuration names, and the data folder.

use std::path::{Path, PathBuf};

use siftline_bus::embedded::has_store;

pub(super) fn variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// A path that starts with `~/` is in the home folder, as in a shell, and any other relative one is in `folder`.
///
/// If something really is in a folder named `~`, either could be meant, and that is noted in `mistakes`.
pub(super) fn resolve(setting: &str, path: &Path, folder: &Path, mistakes: &mut Vec<String>) -> PathBuf {
    let literal = folder.join(path);
    if !path.as_os_str().as_encoded_bytes().starts_with(b"~") {
        return literal;
    }
    match (path.strip_prefix("~"), variable("HOME"), literal.exists()) {
        (Ok(rest), Some(home), false) => return home.join(rest),
        (Ok(rest), Some(home), true) => mistakes.push(format!(
            "{setting}: it could be {} or {}: write the whole path of the one that you mean",
            literal.display(),
            home.join(rest).display()
        )),
        _ => mistakes
            .push(format!("{setting}: the home folder in {} is not known: write the whole path", path.display())),
    }
    literal
}

fn is_same(one: &Path, other: &Path) -> bool {
    one == other || one.canonicalize().is_ok_and(|own| other.canonicalize().is_ok_and(|other| own == other))
}

/// The data folder, where no flag names one. `in_file` is empty if the configuration file names none either.
pub(super) fn data_folder(in_file: &Path, in_variable: Option<PathBuf>, mistakes: &mut Vec<String>) -> PathBuf {
    let is_named = !in_file.as_os_str().is_empty();
    // The packaged service has this. Once it has a store or a worker's cache there, another folder in the file is a mistake.
    let of_service = variable("SIFTLINE_DEFAULT_DATA")
        .filter(|folder| !is_named || has_store(folder) || folder.join("cache").exists());
    let is_service = in_variable.is_none() || variable("STATE_DIRECTORY").is_some();
    let Some(chosen) = in_variable.or(of_service) else {
        let home = variable("XDG_DATA_HOME").or_else(|| Some(variable("HOME")?.join(".local/share")));
        return if is_named { in_file.into() } else { home.unwrap_or_else(|| "/var/lib".into()).join("siftline") };
    };
    if is_service && is_named && !is_same(&chosen, in_file) {
        mistakes.push(two_stores(&chosen, in_file));
    }
    chosen
}

fn two_stores(of_service: &Path, in_file: &Path) -> String {
    format!(
        "the service uses the store in {0}, but commands use {1}, which `data` names: set `data` to {0}, or stop the \
         service and move its store to {1}",
        of_service.display(),
        in_file.display()
    )
}

/// For a command that reads the system's configuration, and so expects to share the packaged service's store.
pub(super) fn differs_from_service(data: &Path) -> Option<String> {
    let of_service = Path::new("/var/lib/siftline");
    (of_service.join("store").exists() && !is_same(of_service, data)).then(|| two_stores(of_service, data))
}
