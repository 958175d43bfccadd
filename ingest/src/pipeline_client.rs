//! The doors' way into the pipeline: many tasks ask at once over one link, and each gets its own reply.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use siftline_bus::{Error, Link, Pending, RequestId};
use siftline_records::{Record, Reply, Topic};
use tokio::sync::{Semaphore, oneshot};

const MAX_SENDING: usize = 8;
const TICK: Duration = Duration::from_millis(100);

pub(crate) struct PipelineClient {
    link: Link,
    waiting: Mutex<HashMap<RequestId, oneshot::Sender<Reply>>>,
    request_ids: AtomicU64,
    pub(crate) deadline: Duration,
    turns: Arc<Semaphore>,
}

/// Forgets a request however its task ends.
struct Waiting<'a>(&'a PipelineClient, RequestId);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.lock().remove(&self.1);
    }
}

impl PipelineClient {
    pub(crate) fn open(link: Link, deadline: Duration) -> std::io::Result<Arc<Self>> {
        let pipeline = Arc::new(Self {
            link,
            waiting: Mutex::default(),
            request_ids: AtomicU64::new(0),
            deadline,
            turns: Semaphore::new(MAX_SENDING).into(),
        });
        let wanted = Arc::downgrade(&pipeline);
        std::thread::Builder::new().name("gate".into()).spawn(move || {
            while let Some(pipeline) = wanted.upgrade() {
                match pipeline.link.reply(TICK) {
                    Ok(Some((request_id, reply))) => {
                        _ = pipeline.waiting.lock().remove(&request_id).map(|task| task.send(reply).is_ok())
                    }
                    Ok(None) => {}
                    Err(_) => {
                        pipeline.waiting.lock().clear();
                        std::thread::sleep(TICK);
                    }
                }
            }
        })?;
        Ok(pipeline)
    }

    /// An error is the cause of a failure that may pass. The reply is never [`Reply::Delayed`].
    pub(crate) async fn ask(self: &Arc<Self>, topic: Topic, record: Record) -> Result<Reply, String> {
        let request_id = self.request_ids.fetch_add(1, Ordering::Relaxed);
        let (task, reply) = oneshot::channel();
        self.waiting.lock().insert(request_id, task);
        let _waiting = Waiting(self, request_id);
        self.in_time(async {
            self.blocking(move |link| link.ask(request_id, topic, record)).await?;
            match reply.await.map_err(|_| "the pipeline has stopped")? {
                Reply::Delayed(cause) => Err(cause),
                reply => Ok(reply),
            }
        })
        .await
    }

    /// Sends what a door has done with a message, and waits a moment for that to be safe. Mail goes on even if it is not.
    pub(crate) async fn note(self: &Arc<Self>, records: Vec<(Topic, Record)>) {
        if records.is_empty() {
            return;
        }
        let sent = self.in_time(self.blocking(move |link| link.tell(records))).await;
        let Ok(pending) = sent.inspect_err(|cause| tracing::warn!("a refusal or a fate is not kept: {cause}")) else {
            return;
        };
        let started = Instant::now();
        while pending.outcome().is_none() && started.elapsed() < Pending::PATIENCE {
            tokio::time::sleep(Pending::INTERVAL).await;
        }
    }

    /// Waits until all that was told is safe.
    pub(crate) async fn flush(self: &Arc<Self>) -> Result<(), String> {
        self.blocking(Link::flush).await
    }

    /// Returns once the records are in durable storage.
    pub(crate) async fn keep(self: &Arc<Self>, topic: Topic, records: Vec<Record>) -> Result<(), String> {
        self.in_time(self.blocking(move |link| link.keep(topic, records))).await
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Link) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, String> {
        // Work that has not begun by its deadline is dropped, so that a stalled pipeline gathers no queue here.
        let pipeline = self.clone();
        let turn = self.turns.clone().acquire_owned().await;
        let done = tokio::task::spawn_blocking(move || (work(&pipeline.link), turn).0).await;
        done.map_err(|cause| cause.to_string())?.map_err(|cause| cause.to_string())
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
        let late = |_| Err(format!("the pipeline did not answer within {:?} (ingest.timeout)", self.deadline));
        tokio::time::timeout(self.deadline, work).await.unwrap_or_else(late)
    }
}
