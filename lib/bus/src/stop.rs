//! Threads, and asking them to finish.

use std::sync::LazyLock;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use crate::Error;

/// How long a thread may block before it looks at its [`Stop`].
pub(crate) const TICK: Duration = Duration::from_millis(50);

/// Clones share one flag.
#[derive(Debug, Clone, Default)]
pub struct Stop(CancellationToken);

impl Stop {
    pub fn request(&self) {
        self.0.cancel();
    }

    pub fn requested(&self) -> bool {
        self.0.is_cancelled()
    }

    pub fn check(&self) -> Result<(), Error> {
        if self.requested() { Err(Error::Stopped) } else { Ok(()) }
    }

    /// None if the stop comes first.
    pub async fn until<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.0.run_until_cancelled(work).await
    }

    pub fn sleep(&self, duration: Duration) {
        let until = Instant::now() + duration;
        while !self.requested() && Instant::now() < until {
            std::thread::sleep(TICK);
        }
    }
}

pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>, Error> {
    let started = std::thread::Builder::new().name(name.to_owned()).spawn(work);
    started.map_err(|cause| Error::Io { action: format!("start the {name} thread"), cause: cause.to_string() })
}

/// How many cores this process may use, by its affinity and its cgroup's quota.
pub(crate) fn cores() -> usize {
    // To find it out takes reading the control group's files.
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}
