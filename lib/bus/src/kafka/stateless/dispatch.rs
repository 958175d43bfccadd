//! Sends the outputs of a step that keeps no state, from any of its threads.

use std::sync::Arc;

use crossbeam_channel::Sender;
use parking_lot::Mutex;
use siftline_records::{Position, Topic, Urgency};

use super::inlet::Caller;
use super::lane::Lane;
use crate::driver::{Handled, Progress};
use crate::errands::Host;
use crate::kafka::Cluster;
use crate::kafka::client::writer::{Receipt, Writer};
use crate::pace::Pace;
use crate::task::{Queue, Task};
use crate::{Error, Output, Plan};

/// For the records that a [busy](Pace) process gathers. Other programs read `verdicts`, and gzip is the one codec that
/// every client has.
pub(crate) const LINGERING: [(&str, &str); 3] =
    [("linger.ms", "200"), ("compression.type", "gzip"), ("compression.level", "1")];

/// What has come of a task that was away, for the thread that keeps the offsets.
pub(super) enum Return {
    Done { position: Position, receipt: Arc<Receipt>, was_delayed: bool },
    Retry(Box<Task>, String),
    OwnFailures(u32),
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

    /// For a task that a listener in this process waits for.
    fn answer(&self, caller: &Caller, mut outputs: Vec<Output>) -> Result<(), Error> {
        let replies = outputs.extract_if(.., |output| output.topic == Topic::Replies).collect();
        let receipt = Arc::<Receipt>::default();
        let is_awaited = |output: &mut Output| matches!(output.topic, Topic::Features | Topic::Verdicts | Topic::Dead);
        outputs.extract_if(.., is_awaited).try_for_each(|output| self.prompt.send_with_receipt(&output, &receipt))?;
        self.send(outputs)?;
        receipt.then(caller.answering(replies));
        Ok(())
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
        if let failures @ 1.. = lane.take_own_failures() {
            let _ = self.returns.send(Return::OwnFailures(failures));
        }
        let outputs = std::mem::take(&mut lane.outputs);
        if let Some(caller) = &mut task.caller {
            self.answer(caller, outputs)?;
            match progress {
                Progress::Errand(queue) => return Ok(Some((task, queue))),
                Progress::Ended(Handled::Done) => caller.fall_back = None,
                Progress::Ended(Handled::Retry(_)) => {}
            }
            return Ok(None);
        }
        let receipt = self.send(outputs)?;
        let outcome = match progress {
            Progress::Errand(queue) => return Ok(Some((task, queue))),
            Progress::Ended(outcome) => outcome,
        };
        let _ = self.returns.send(match outcome {
            Handled::Retry(cause) => Return::Retry(task.into(), cause),
            Handled::Done => Return::Done { position: task.position, receipt, was_delayed: task.is_delayed },
        });
        Ok(None)
    }

    fn fail(&self, error: Error) {
        let _ = self.returns.send(Return::Failed(error));
    }
}
