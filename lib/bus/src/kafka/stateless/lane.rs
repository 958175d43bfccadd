//! One thread's copy of a step that keeps no state, and of the step that follows it in the same worker.
//!
//! A worker with both `tokenize` and `classify` judges a message in the thread that read it. It still writes the
//! features, with the header `handled-by: classify`, which makes classifiers pass over them. If it crashes between a
//! verdict and that write, a report of the message is refused until another worker has read it again.

use siftline_records::{Position, Record, Reply, Step};

use crate::driver::{Driver, Handled, Progress, mark_as_own};
use crate::kafka::Cluster;
use crate::link::ReplyTo;
use crate::task::Task;
use crate::{Error, Output, Plan, Stage, clock};

/// The header that names a step which has handled the record already, in the worker that wrote it.
const HANDLED_BY: &str = "handled-by";

pub(super) fn is_handled_by(step: Step, record: &Record) -> bool {
    record.headers.text(HANDLED_BY) == Some(step.name())
}

pub(super) struct Lane {
    step: Step,
    driver: Driver,
    stage: Box<dyn Stage>,
    next: Option<Box<Lane>>,
    /// Of the batches that have ended.
    pub(super) outputs: Vec<Output>,
}

impl Lane {
    pub(super) fn open(cluster: &Cluster, plan: &Plan) -> Result<Self, Error> {
        Ok(Self {
            step: plan.step,
            driver: Driver::new(plan.step, None).stopping_at_newer(!cluster.config.set_aside_newer),
            stage: (plan.open)(cluster)?,
            next: plan.next.as_ref().map(|next| Self::open(cluster, next).map(Box::new)).transpose()?,
            outputs: Vec::new(),
        })
    }

    /// The sender of a record that must wait is told why, once.
    pub(super) fn advance(&mut self, task: &mut Task) -> Result<Progress, Error> {
        if let Some(next) = self.next.as_mut().filter(|next| next.step.input() == task.topic) {
            return next.advance(task);
        }
        let progress = self.driver.advance(self.stage.as_mut(), task)?;
        if let Progress::Ended(Handled::Retry(cause)) = &progress
            && !task.is_delayed
        {
            self.driver.reply(&Reply::Delayed(cause.clone()));
        }
        Ok(progress)
    }

    pub(super) fn end_batch(&mut self) -> Result<(), Error> {
        let mut outputs = self.driver.end_batch(self.stage.as_mut())?;
        mark_as_own(&mut outputs);
        if let Some(next) = &mut self.next {
            let position = Position { time: clock::now(), ..Position::default() };
            for Output { record, .. } in outputs.iter_mut().filter(|output| output.topic == next.step.input()) {
                // One that must wait is left to the next step's own workers.
                if next.driver.handle(next.stage.as_mut(), record, position)? == Handled::Done {
                    ReplyTo::remove(&mut record.headers);
                    record.headers.push(HANDLED_BY, next.step.name());
                }
            }
            next.end_batch()?;
            outputs.append(&mut next.outputs);
        }
        self.outputs.append(&mut outputs);
        Ok(())
    }

    pub(super) fn take_own_failures(&mut self) -> u32 {
        self.driver.take_own_failures() + self.next.as_mut().map_or(0, |next| next.take_own_failures())
    }
}
