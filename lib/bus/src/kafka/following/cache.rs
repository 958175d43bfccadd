//! A worker's RocksDB. Topics hold all that it does, so whenever it is in doubt it is thrown away.
//!
//! A step's state is cached in `DATA/cache/STEP-N`, so workers on one host can share a data folder. There is no
//! write-ahead log: after a crash the cache goes back to its last flush, and reads the rest from the topic. It is tied
//! to each topic's id, and is checked against the topic's last record, so it is never trusted for another topic.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::kafka::Cluster;
use crate::store::{Store, create_private_folder};
use crate::{Error, Stop};

/// Ends a thread even if the work beside it panics.
struct StopOnDrop<'a>(&'a Stop);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.request();
    }
}

/// A folder `DATA/cache/NAME-N` that this process alone uses, so workers on one host can share `--data`.
pub(crate) struct Slot {
    name: &'static str,
    path: PathBuf,
    _lock: File,
}

impl Slot {
    pub(crate) fn claim(data: &Path, name: &'static str) -> Result<Self, Error> {
        let folder = data.join("cache");
        create_private_folder(&folder)?;
        let mut number = 0;
        loop {
            let path = folder.join(format!("{name}-{number}"));
            let lock = File::create(path.with_added_extension("lock")).map_err(Error::io("write to", &folder))?;
            match lock.try_lock() {
                Ok(()) => return Ok(Self { name, path, _lock: lock }),
                Err(TryLockError::WouldBlock) => number += 1,
                Err(TryLockError::Error(cause)) => return Err(Error::io("lock", &path)(cause)),
            }
        }
    }

    /// A small file beside the store, which outlives it.
    pub(crate) fn file(&self, extension: &str) -> PathBuf {
        self.path.with_added_extension(extension)
    }

    /// Starts `work` again after each failure that may pass.
    pub(crate) fn persist(
        &self,
        cluster: &Cluster,
        stop: &Stop,
        mut work: impl FnMut(&Arc<Store>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        cluster.persist(self.name, stop, || self.with_store(cluster, &mut work))
    }

    /// Removes the store if `work` finds it damaged.
    fn with_store(&self, cluster: &Cluster, work: impl FnOnce(&Arc<Store>) -> Result<(), Error>) -> Result<(), Error> {
        let result = self.open(cluster).map(Arc::new).and_then(|store| {
            let done = Stop::default();
            std::thread::scope(|scope| {
                let _stopper = StopOnDrop(&done);
                // Damage that it meets shows in the store's next use.
                scope.spawn(|| store.purge_daily(&done));
                work(&store)
            })
        });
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
