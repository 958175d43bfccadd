//! The doors' way into the pipeline: many tasks ask at once over one link, and each gets its own reply.

mod admission;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use siftline_bus::{Error, Link, Pending, ReplyTimeout, RequestId};
use siftline_records::{Record, Reply, Topic};
use tokio::sync::{Semaphore, oneshot};

use self::admission::{Admission, Admitted};

/// How many records are being sent at once: small ones, and the large ones that take long.
const MAX_SENDING: [usize; 2] = [8, 2];
const MAX_SMALL_BYTES: usize = 512 << 10;

struct Request {
    task: oneshot::Sender<Reply>,
    admitted: Option<Admitted>,
}

type Requests = Mutex<HashMap<RequestId, Request>>;

/// Hands each reply to its task. When it is dropped, they all find that the pipeline has stopped.
struct Replies(Arc<Requests>);

impl Drop for Replies {
    fn drop(&mut self) {
        self.0.lock().clear();
    }
}

impl Replies {
    fn hand_over(&self, request_id: RequestId, reply: Reply) {
        let mut waiting = self.0.lock();
        if reply == Reply::Queued {
            waiting.entry(request_id).and_modify(|request| request.admitted = None);
        } else if let Some(Request { task, admitted }) = waiting.remove(&request_id) {
            if let (Some(admitted), Reply::Judged(_) | Reply::LookUp(_)) = (admitted, &reply) {
                admitted.answer(Instant::now());
            }
            let _ = task.send(reply);
        }
    }
}

pub(crate) struct PipelineClient {
    link: Link,
    waiting: Arc<Requests>,
    admission: Arc<Admission>,
    request_ids: AtomicU64,
    pub(crate) deadline: Duration,
    turns: [Arc<Semaphore>; 2],
}

/// Forgets a request however its task ends.
struct Waiting<'a>(&'a PipelineClient, RequestId);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.lock().remove(&self.1);
    }
}

fn is_large<'a>(records: impl IntoIterator<Item = &'a Record>) -> bool {
    records.into_iter().map(|record| record.value.len()).sum::<usize>() > MAX_SMALL_BYTES
}

impl PipelineClient {
    pub(crate) fn open(link: Link, deadline: Duration) -> Arc<Self> {
        let waiting = Arc::<Requests>::default();
        let replies = Replies(waiting.clone());
        link.hand_replies_to(move |request_id, reply| replies.hand_over(request_id, reply));
        Arc::new(Self {
            link,
            waiting,
            request_ids: AtomicU64::new(0),
            deadline,
            admission: Admission::new(deadline),
            turns: MAX_SENDING.map(|turns| Semaphore::new(turns).into()),
        })
    }

    /// As [`Self::ask`], for a sender that can be deferred: the reply may be [`Reply::Busy`]. With `is_final`, the record is
    /// not worked on once the door has given it up.
    pub(crate) async fn ask_if_room(
        self: &Arc<Self>,
        topic: Topic,
        mut record: Record,
        is_final: bool,
    ) -> Result<Reply, String> {
        ReplyTimeout { time: self.deadline, is_final }.write(&mut record.headers);
        if topic != Topic::Mail || is_large([&record]) {
            return self.request(topic, record, None).await;
        }
        match self.admission.admit(Instant::now()) {
            None => Ok(Reply::Busy("more mail is coming than can be judged".into())),
            admitted => self.request(topic, record, admitted).await,
        }
    }

    /// An error is the cause of a failure that may pass. The reply is never [`Reply::Delayed`].
    pub(crate) async fn ask(self: &Arc<Self>, topic: Topic, record: Record) -> Result<Reply, String> {
        self.request(topic, record, None).await
    }

    async fn request(
        self: &Arc<Self>,
        topic: Topic,
        mut record: Record,
        admitted: Option<Admitted>,
    ) -> Result<Reply, String> {
        let request_id = self.request_ids.fetch_add(1, Ordering::Relaxed);
        let (task, reply) = oneshot::channel();
        self.waiting.lock().insert(request_id, Request { task, admitted });
        let _waiting = Waiting(self, request_id);
        let started = Instant::now();
        let is_large = is_large([&record]);
        let is_quick = !is_large && self.link.asks_at_once(topic, &record);
        let send = move |link: &Link| {
            ReplyTimeout::spend(&mut record.headers, started.elapsed());
            link.ask(request_id, topic, record)
        };
        self.in_time(async {
            match is_quick {
                true => send(&self.link).map_err(|cause| cause.to_string())?,
                false => self.blocking(is_large, send).await?,
            }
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
        let sent = match self.link.tells_at_once(&records) {
            true => self.link.tell(records).map_err(|cause| cause.to_string()),
            false => self.in_time(self.blocking(false, move |link| link.tell(records))).await,
        };
        let Ok(pending) = sent.inspect_err(|cause| tracing::warn!("a refusal or a fate is not kept: {cause}")) else {
            return;
        };
        let started = Instant::now();
        while pending.outcome().is_none() && started.elapsed() < Pending::TIMEOUT {
            tokio::time::sleep(Pending::INTERVAL).await;
        }
    }

    /// Waits until all that was told is safe.
    pub(crate) async fn flush(self: &Arc<Self>) -> Result<(), String> {
        self.blocking(false, Link::flush).await
    }

    /// Returns once the records are in durable storage.
    pub(crate) async fn keep(self: &Arc<Self>, topic: Topic, records: Vec<Record>) -> Result<(), String> {
        self.in_time(self.blocking(is_large(&records), move |link| link.keep(topic, records))).await
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        is_large: bool,
        work: impl FnOnce(&Link) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, String> {
        // Work that has not begun by its deadline is dropped, so that a stalled pipeline gathers no queue here.
        let pipeline = self.clone();
        let turn = self.turns[usize::from(is_large)].clone().acquire_owned().await;
        let done = tokio::task::spawn_blocking(move || (work(&pipeline.link), turn).0).await;
        done.map_err(|cause| cause.to_string())?.map_err(|cause| cause.to_string())
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
        let late = |_| Err(format!("the pipeline did not answer within {:?} (ingest.timeout)", self.deadline));
        tokio::time::timeout(self.deadline, work).await.unwrap_or_else(late)
    }
}
