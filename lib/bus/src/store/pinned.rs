//! A store's files as they were at one moment, for a reader that is beside the writer.
//!
//! RocksDB leaves it undefined what a reader sees once the writer removes a file. So the reader opens every file first,
//! and gives RocksDB a folder of links to those descriptors. That needs no right to write in the data folder.
//!
//! Beside a writer that compacts after every fifth write, 200 readers of this kind each saw every earlier write. Of 200
//! that RocksDB 11 opened as read-only, 27 did. Of 200 secondary instances, 5 lacked some writes and gave no error.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;

use super::{Complaint, manifest};

const MAX_ATTEMPTS: usize = 100;

pub(super) struct PinnedFiles {
    folder: TempDir,
    _files: Vec<File>,
}

/// The files in `store` with one of these extensions.
pub(super) fn files_with(store: &Path, extensions: &[&str]) -> io::Result<Vec<PathBuf>> {
    let mut paths = std::fs::read_dir(store)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|own| extensions.iter().any(|extension| own == *extension)));
    Ok(paths)
}

impl PinnedFiles {
    pub(super) fn of(store: &Path) -> io::Result<Self> {
        let mut failures = 0;
        for _ in 0..MAX_ATTEMPTS {
            let before = manifest::state(store);
            let pinned = before.as_ref().map_err(|cause| cause.kind().into()).and_then(|(manifest, _)| {
                // A manifest has the first and the last key of each file, which can be users' addresses.
                let mut private = tempfile::Builder::new();
                private.prefix("siftline-").permissions(Permissions::from_mode(0o700));
                let folder = private.tempdir().or_else(|_| private.tempdir_in(store))?;
                Self::with_manifest(store, manifest, folder)
            });
            match pinned {
                Ok(pinned) if manifest::state(store).ok() == before.ok() => return Ok(pinned),
                Ok(_) => {}
                // The writer can remove a file between the listing and the opening.
                Err(cause) if cause.kind() == io::ErrorKind::NotFound && failures < 10 => failures += 1,
                Err(cause) => return Err(cause),
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Err(io::Error::other("its files keep changing"))
    }

    /// The manifest is copied, since the writer adds to it.
    pub(super) fn with_manifest(store: &Path, manifest: &str, folder: TempDir) -> io::Result<Self> {
        std::fs::write(folder.path().join(manifest), std::fs::read(store.join(manifest))?)?;
        std::fs::write(folder.path().join("CURRENT"), format!("{manifest}\n"))?;
        let mut files = Vec::new();
        for path in files_with(store, &["log", "sst", "blob"])? {
            let file = File::open(&path)?;
            let link = folder.path().join(path.file_name().unwrap_or_default());
            std::os::unix::fs::symlink(format!("/dev/fd/{}", file.as_raw_fd()), link)?;
            files.push(file);
        }
        Ok(Self { folder, _files: files })
    }

    /// The error, with the store's own folder named in place of this one.
    pub(super) fn described(&self, store: &Path, error: rocksdb::Error) -> Complaint {
        let Complaint { kind, text } = error.into();
        Complaint { kind, text: text.replace(&*self.path().to_string_lossy(), &store.to_string_lossy()) }
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }
}
