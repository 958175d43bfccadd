//! Lets a listener hand its mail straight to the steps in its own process, where those can judge it.
//!
//! The content and the reply then do not cross Kafka. The listener is answered once the brokers have the features and the
//! verdict, and until then its mail server has the message. Whatever these steps cannot finish goes to its topic after all.

use std::sync::{Arc, Weak};

use parking_lot::RwLock;
use siftline_records::{Binary, Position, Record, Reply, Topic};

use super::dispatch::Dispatch;
use crate::errands::Errands;
use crate::link::ReplyRouter;
use crate::task::{Queue, ReplyTimeout, Task};
use crate::{Error, Output, clock};

/// It is open while the process runs both `tokenize` and `classify`.
#[derive(Default)]
pub(crate) struct Inlet(RwLock<Weak<Errands<Dispatch>>>);

/// A listener in this process, which waits for a task.
pub(crate) struct Caller {
    pub(crate) reply_router: Arc<ReplyRouter>,
    /// Writes the record to its topic. It is done if this is dropped before the task is finished.
    pub(crate) fall_back: Option<Box<dyn FnOnce() + Send>>,
}

impl Drop for Caller {
    fn drop(&mut self) {
        if let Some(fall_back) = self.fall_back.take() {
            fall_back();
        }
    }
}

impl Caller {
    /// What is to be done once it is known whether the brokers have all that the replies rest on.
    pub(super) fn answering(&self, replies: Vec<Output>) -> impl FnOnce(bool) + Send + 'static {
        let reply_router = self.reply_router.clone();
        move |is_kept| {
            for Output { record, .. } in replies {
                let failure = || Reply::Delayed("Kafka has not taken the verdict".into()).encode();
                reply_router.deliver(&record.key, &if is_kept { record.value } else { failure() });
            }
        }
    }
}

impl Inlet {
    /// None closes it.
    pub(super) fn lead_to(&self, errands: Option<&Arc<Errands<Dispatch>>>) {
        *self.0.write() = errands.map_or_else(Weak::new, Arc::downgrade);
    }

    /// Mail that nobody waits for, or that must be judged however late, needs the topic to keep it.
    fn errands_for(&self, topic: Topic, record: &Record) -> Option<Arc<Errands<Dispatch>>> {
        let is_awaited =
            matches!(topic, Topic::Mail | Topic::Features) && ReplyTimeout::read(&record.headers).is_some();
        is_awaited.then(|| self.0.read().upgrade())?
    }

    pub(crate) fn would_take(&self, topic: Topic, record: &Record) -> bool {
        self.errands_for(topic, record).is_some()
    }

    /// Returns whether it has taken the record.
    pub(crate) fn offer(&self, topic: Topic, record: &Record, caller: impl FnOnce() -> Caller) -> Result<bool, Error> {
        let Some(errands) = self.errands_for(topic, record) else { return Ok(false) };
        let due = ReplyTimeout::due(&record.headers);
        let mut task = Task::new(topic, record.clone(), Position { time: clock::now(), ..Position::default() }, due);
        task.caller = Some(caller());
        let queue = Queue { name: "this worker", threads: crate::stop::cores(), is_slow: false };
        if let Some(Task { record, caller: Some(mut caller), .. }) = errands.enqueue(task, queue)? {
            caller.fall_back = None;
            caller.reply_router.answer(&record, &Reply::Busy(queue.refusal()));
        }
        Ok(true)
    }
}
