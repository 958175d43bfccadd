//! Runs a process's threads, and stops them on a signal or on the first failure.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use siftline_bus::{Stop, health};
use siftline_ingest::doors::CLOSING_TIME;
use tokio::signal::unix::{SignalKind, signal};

/// Beyond the time that doors have. A Kafka client can block for ever while its broker is down, and what it had not
/// finished is read again.
const SHUTDOWN_DEADLINE: Duration = Duration::from_secs(5);

/// The two threads that have doors.
pub(super) const INGEST: &str = "ingest";
pub(super) const PIPELINE: &str = "pipeline";

/// A thread's name, which is also its part in `/readyz`, and its work.
pub(super) type Task = (&'static str, Box<dyn FnOnce(&Stop) -> Result<()> + Send>);

pub(super) fn task(name: &'static str, work: impl FnOnce(&Stop) -> Result<()> + Send + 'static) -> Task {
    (name, Box::new(work))
}

/// A task that is ready at once.
pub(super) fn watcher(name: &'static str, work: impl FnOnce(&Stop) -> Result<()> + Send + 'static) -> Task {
    task(name, move |stop| {
        health::set_ready(name, true);
        work(stop)
    })
}

pub(super) fn supervise(tasks: Vec<Task>, health_address: &str) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        tasks.iter().for_each(|(name, _)| health::set_ready(name, false));
        if !health_address.is_empty() {
            let listener = tokio::net::TcpListener::bind(health_address).await;
            let listener = listener.with_context(|| format!("cannot listen on {health_address}"))?;
            tracing::info!("health checks at http://{}", listener.local_addr()?);
            tokio::spawn(health::serve(listener));
        }

        let stop = Stop::default();
        let (ended, mut endings) = tokio::sync::mpsc::unbounded_channel();
        // The doors stop first: the messages that they have in hand still need the other stages.
        let first = if tasks.iter().any(|(name, _)| *name == INGEST) { Stop::default() } else { stop.clone() };
        let has_doors = tasks.iter().any(|(name, _)| [INGEST, PIPELINE].contains(name));
        for (name, work) in tasks {
            let stop = if name == INGEST { &first } else { &stop }.clone();
            let ended = ended.clone();
            std::thread::Builder::new().name(name.into()).spawn(move || {
                let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&stop)));
                let _ = ended.send(result.unwrap_or_else(|_| Err(anyhow!("the {name} thread panicked"))));
            })?;
        }
        drop(ended);

        let mut result = tokio::select! {
            first = endings.recv() => first.unwrap_or(Ok(())),
            _ = terminate.recv() => Ok(()),
            _ = interrupt.recv() => Ok(()),
        };
        first.request();
        let deadline =
            tokio::time::Instant::now() + SHUTDOWN_DEADLINE + if has_doors { CLOSING_TIME } else { Duration::ZERO };
        let late = |_: &_| tracing::warn!("a part did not stop in time, and is cut off");
        while let Ok(Some(ending)) = tokio::time::timeout_at(deadline, endings.recv()).await.inspect_err(late) {
            stop.request();
            result = result.and(ending);
        }
        result
    })
}
