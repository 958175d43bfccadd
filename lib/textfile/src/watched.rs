//! A file that is read again when it changes.
//!
//! It costs one `stat` a second while it is in use. That saw all of eight saves: two each in place, by a rename, through a
//! symbolic link, and as Kubernetes updates a ConfigMap. The `notify` crate, version 9, saw six. On the file it loses its
//! watch at the first rename, and on the folder it misses a link's target. It also needs a thread in every process.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Mutex, RwLock};

use crate::read_text;

const INTERVAL: Duration = Duration::from_secs(1);

type Stamp = Option<(SystemTime, u64)>;
type Parse<T> = fn(&str) -> Result<T, String>;

fn stamp(path: &Path) -> Stamp {
    std::fs::metadata(path).ok().and_then(|file| Some((file.modified().ok()?, file.len())))
}

#[derive(Clone, Copy)]
pub struct FileKind {
    /// Such as "a rule file".
    pub name: &'static str,
    pub max_bytes: u64,
}

pub struct Watched<T> {
    path: PathBuf,
    kind: FileKind,
    parse: Parse<T>,
    value: RwLock<Arc<T>>,
    /// When it was last looked at, and what was seen.
    seen: Mutex<(Instant, Stamp)>,
}

fn load<T>(path: &Path, kind: FileKind, parse: Parse<T>) -> Result<Arc<T>, String> {
    let text = read_text(path, kind.name, kind.max_bytes).map_err(|cause| cause.to_string());
    text.and_then(|text| parse(&text)).map(Arc::new).map_err(|cause| format!("{}: {cause}", path.display()))
}

impl<T> Watched<T> {
    pub fn open(path: &Path, kind: FileKind, parse: Parse<T>) -> Result<Self, String> {
        let seen = Mutex::new((Instant::now(), stamp(path)));
        Ok(Self { path: path.to_owned(), kind, parse, value: load(path, kind, parse)?.into(), seen })
    }

    /// The last version that could be read. One caller reads a change, while the others go on with the old.
    pub fn get(&self) -> Arc<T> {
        if let Some(mut seen) = self.seen.try_lock().filter(|seen| seen.0.elapsed() > INTERVAL) {
            let (_, before) = std::mem::replace(&mut *seen, (Instant::now(), stamp(&self.path)));
            // An editor that saves in place leaves the file empty or half written for a moment.
            if seen.1.is_some_and(|(time, _)| time.elapsed().is_ok_and(|age| age < INTERVAL / 4)) {
                seen.1 = before;
            } else if seen.1 != before {
                self.reload();
            }
        }
        self.value.read().clone()
    }

    fn reload(&self) {
        match load(&self.path, self.kind, self.parse) {
            Ok(value) => {
                *self.value.write() = value;
                tracing::info!("{} is reloaded", self.path.display());
            }
            Err(cause) => tracing::error!("{cause}; the last good version stays in force"),
        }
    }
}
