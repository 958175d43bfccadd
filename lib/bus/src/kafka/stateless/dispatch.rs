//! Sends the outputs of a step that keeps no state, from any of its threads.

use std::sync::Arc;

use crossbeam_channel::Sender;
use parking_lot::Mutex;
use siftline_records::{Position, Topic, Urgency};

use super::lane::Lane;
use super::pace::{LINGERING, Pace};
use crate::driver::{Handled, Progress};
use crate::errands::Host;
use crate::kafka::Cluster;
use crate::kafka::client::writer::{Receipt, Writer};
use crate::task::{Queue, Task};
use crate::{Error, Output, Plan};

/// What has come of a task that was away, for the thread that keeps the offsets.
pub(super) enum Return {
    Done { position: Position, receipt: Arc<Receipt>, was_delayed: bool, own_failures: u32 },
    Retry(Task, String),
    Failed(Error),
}

/// It has two producers, so that replies never queue behind the rest.
pub(super) struct Dispatch {
    cluster: Cluster,
    plan: Plan,
    prompt: Arc<Writer>,
    /// The writer is made when the worker first gets busy.
    lingering: Mutex<(Pace, Option<Arc<Writer>>)>,
    returns: Sender<Return>,
}

impl Dispatch {
    pub(super) fn new(cluster: &Cluster, plan: &Plan, returns: Sender<Return>) -> Result<Self, Error> {
        let prompt = Writer::connected(cluster, &[])?.into();
        Ok(Self { cluster: cluster.clone(), plan: plan.clone(), prompt, lingering: Mutex::default(), returns })
    }

    pub(super) fn writers(&self) -> impl Iterator<Item = Arc<Writer>> {
        std::iter::once(self.prompt.clone()).chain(self.lingering.lock().1.clone())
    }

    pub(super) fn send(&self, mut outputs: Vec<Output>) -> Result<Arc<Receipt>, Error> {
        let can_wait = |topic| {
            self.plan.step.spec().urgency != Urgency::Routing
                && !matches!(topic, Topic::Features | Topic::Replies | Topic::Dead)
        };
        let later: Vec<_> = outputs.extract_if(.., |output| can_wait(output.topic)).collect();
        let receipt = Arc::default();
        outputs.iter().try_for_each(|output| self.prompt.send_with_receipt(output, &receipt))?;
        let writer = self.writer_for(later.len())?;
        later.iter().try_for_each(|output| writer.send_with_receipt(output, &receipt))?;
        Ok(receipt)
    }

    /// For so many more records that nobody waits for.
    fn writer_for(&self, records: usize) -> Result<Arc<Writer>, Error> {
        let (pace, lingering) = &mut *self.lingering.lock();
        Ok(match (pace.is_busy_after(records), lingering) {
            (false, _) => self.prompt.clone(),
            (true, Some(lingering)) => lingering.clone(),
            (true, none) => none.insert(Writer::new(&self.cluster, &LINGERING)?.into()).clone(),
        })
    }
}

impl Host for Dispatch {
    type Lane = Lane;

    fn open(&self) -> Result<Lane, Error> {
        Lane::open(&self.cluster, &self.plan)
    }

    fn advance(&self, lane: &mut Lane, mut task: Task) -> Result<Option<(Task, Queue)>, Error> {
        let progress = lane.advance(&mut task)?;
        lane.end_batch()?;
        let receipt = self.send(std::mem::take(&mut lane.outputs))?;
        let outcome = match progress {
            Progress::Errand(queue) => return Ok(Some((task, queue))),
            Progress::Ended(outcome) => outcome,
        };
        let _ = self.returns.send(match outcome {
            Handled::Retry(cause) => Return::Retry(task, cause),
            Handled::Done => Return::Done {
                position: task.position,
                receipt,
                was_delayed: task.is_delayed,
                own_failures: lane.take_own_failures(),
            },
        });
        Ok(None)
    }

    fn fail(&self, error: Error) {
        let _ = self.returns.send(Return::Failed(error));
    }
}
