//! A worker's RocksDB. Topics hold all that it does, so whenever it is in doubt it is thrown away.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Cluster;
use crate::Error;
use crate::store::{Store, create_private_folder};

/// A folder `DATA/cache/NAME-N` that this process alone uses, so workers on one host can share `--data`.
pub(super) struct Slot {
    path: PathBuf,
    _lock: File,
}

impl Slot {
    pub(super) fn claim(data: &Path, name: &str) -> Result<Self, Error> {
        let folder = data.join("cache");
        create_private_folder(&folder)?;
        let mut number = 0;
        loop {
            let path = folder.join(format!("{name}-{number}"));
            let lock = File::create(path.with_added_extension("lock")).map_err(Error::io("write to", &folder))?;
            match lock.try_lock() {
                Ok(()) => return Ok(Self { path, _lock: lock }),
                Err(TryLockError::WouldBlock) => number += 1,
                Err(TryLockError::Error(cause)) => return Err(Error::io("lock", &path)(cause)),
            }
        }
    }

    /// Removes the store if `work` finds it damaged.
    pub(super) fn with_store(
        &self,
        cluster: &Cluster,
        work: impl FnOnce(&Arc<Store>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let result = self.open(cluster).and_then(|store| work(&Arc::new(store)));
        if let Err(Error::Store { damaged: true, .. }) = result {
            self.wipe()?;
        }
        result
    }

    fn open(&self, cluster: &Cluster) -> Result<Store, Error> {
        let origin = format!("{} {}", cluster.id, cluster.config.prefix);
        let open = || Store::open_cache(&self.path, &cluster.retention);
        let cause = match open() {
            Ok(store) if store.meta("origin")?.is_none_or(|stored| stored == origin.as_bytes()) => {
                return store.set_meta("origin", origin.as_bytes()).map(|()| store);
            }
            Ok(_) => "it was filled from other topics".to_owned(),
            Err(error) => error.to_string(),
        };
        tracing::warn!("rebuilding {}: {cause}", self.path.display());
        self.wipe()?;
        let store = open()?;
        store.set_meta("origin", origin.as_bytes()).map(|()| store)
    }

    fn wipe(&self) -> Result<(), Error> {
        match std::fs::remove_dir_all(&self.path) {
            Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => Err(Error::io("remove", &self.path)(cause)),
            _ => Ok(()),
        }
    }
}
