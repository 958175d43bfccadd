//! The doors' way into the pipeline: many tasks ask at once over one link, and each gets its own reply.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use siftline_bus::{Link, Ticket};
use siftline_records::{Record, Reply, Topic};
use tokio::sync::oneshot;

const TICK: Duration = Duration::from_millis(100);

pub(crate) struct Gate {
    link: Link,
    waiting: Mutex<HashMap<Ticket, oneshot::Sender<Reply>>>,
    tickets: AtomicU64,
    deadline: Duration,
}

/// Frees a ticket however its task ends.
struct Waiting<'a>(&'a Gate, Ticket);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.lock().remove(&self.1);
    }
}

impl Gate {
    pub(crate) fn open(link: Link, deadline: Duration) -> std::io::Result<Arc<Self>> {
        let gate = Arc::new(Self { link, waiting: Mutex::default(), tickets: AtomicU64::new(0), deadline });
        let wanted = Arc::downgrade(&gate);
        std::thread::Builder::new().name("gate".into()).spawn(move || {
            while let Some(gate) = wanted.upgrade() {
                match gate.link.reply(TICK) {
                    Ok(Some((ticket, reply))) => {
                        _ = gate.waiting.lock().remove(&ticket).map(|task| task.send(reply).is_ok())
                    }
                    Ok(None) => {}
                    Err(_) => {
                        gate.waiting.lock().clear();
                        std::thread::sleep(TICK);
                    }
                }
            }
        })?;
        Ok(gate)
    }

    /// An error is the cause of a failure that may pass. The reply is never [`Reply::Delayed`].
    pub(crate) async fn ask(self: &Arc<Self>, topic: Topic, record: Record) -> Result<Reply, String> {
        let (ticket, (task, reply)) = (self.tickets.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        self.waiting.lock().insert(ticket, task);
        let (_waiting, gate) = (Waiting(self, ticket), self.clone());
        let exchange = async {
            let sent = tokio::task::spawn_blocking(move || gate.link.ask(ticket, topic, record)).await;
            sent.map_err(|cause| cause.to_string())?.map_err(|cause| cause.to_string())?;
            match reply.await.map_err(|_| "the pipeline has stopped")? {
                Reply::Delayed(cause) => Err(cause),
                reply => Ok(reply),
            }
        };
        let late = |_| Err(format!("the pipeline did not answer within {:?}", self.deadline));
        tokio::time::timeout(self.deadline, exchange).await.unwrap_or_else(late)
    }
}
