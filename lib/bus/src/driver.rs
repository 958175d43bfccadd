//! The runner's core, shared by both transports: offers records to a stage and deals with what comes of each.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use siftline_records::{DeadLetter, Handler, Headers, Position, Record, Reply, Step, Topic};

use crate::input_log::InputLog;
use crate::kafka::client::chunk;
use crate::link::ReplyTo;
use crate::metrics::StepMetrics;
use crate::store::{Store, Table};
use crate::task::{Queue, ReplyTimeout, Task, Work};
use crate::{Context, Errand, Error, Failure, Output, Stage, clock, telemetry};

/// The header on what one step writes for another. It tells those records from junk that others have written there.
const OWN_RECORD: &str = "siftline";

pub(crate) fn mark_as_own(outputs: &mut [Output]) {
    let is_inner_input =
        |topic: Topic| !topic.spec().is_open_to_others && Step::ALL.iter().any(|step| step.input() == topic);
    for Output { record, .. } in outputs.iter_mut().filter(|output| is_inner_input(output.topic)) {
        record.headers.set(OWN_RECORD, "");
    }
}

#[derive(Debug, PartialEq)]
#[must_use]
pub(crate) enum Handled {
    /// Handled, or sent to the dead letters.
    Done,
    Retry(String),
}

#[must_use]
pub(crate) enum Progress {
    Ended(Handled),
    /// The task's next work belongs in this queue.
    Errand(Queue),
}

pub(crate) struct Driver {
    step: Step,
    context: Context,
    metrics: StepMetrics,
    /// Dead letters that are Siftline's own fault, since it was last asked.
    own_failures: u32,
    /// Otherwise a record of a newer version becomes a dead letter.
    stops_at_newer: bool,
    /// Replaces the system's clock.
    pub(crate) clock: Option<Timestamp>,
}

impl Driver {
    pub(crate) fn new(step: Step, state: Option<(&Arc<Store>, u32)>) -> Self {
        let state =
            state.zip(step.state()).map(|((store, partition), topic)| (store.clone(), Table { topic, partition }));
        Self {
            step,
            context: Context::new(state),
            metrics: StepMetrics::of(step),
            own_failures: 0,
            stops_at_newer: false,
            clock: None,
        }
    }

    pub(crate) fn with_input(mut self, input: Option<Arc<dyn InputLog>>) -> Self {
        self.context.input = input;
        self
    }

    /// What other programs write must not be able to stop a worker.
    pub(crate) fn stopping_at_newer(self, stops: bool) -> Self {
        Self { stops_at_newer: stops && !self.step.input().spec().is_open_to_others, ..self }
    }

    pub(crate) fn set_reread(&mut self, is_reread: bool) {
        self.context.is_reread = is_reread;
    }

    /// Takes a record all the way in this thread, with any errands.
    pub(crate) fn handle(
        &mut self,
        stage: &mut dyn Stage,
        record: &Record,
        position: Position,
    ) -> Result<Handled, Error> {
        let mut next = None;
        loop {
            if let Progress::Ended(outcome) = self.work(stage, record, position, &mut next)? {
                return Ok(outcome);
            }
        }
    }

    /// Does a task's next piece of work, unless its sender has given it up.
    pub(crate) fn advance(&mut self, stage: &mut dyn Stage, task: &mut Task) -> Result<Progress, Error> {
        if task.is_overdue() {
            self.metrics.skipped.add(1);
            return Ok(Progress::Ended(Handled::Done));
        }
        match self.work(stage, &task.record, task.position, &mut task.next)? {
            Progress::Ended(Handled::Retry(cause)) if self.context.will_come_again => {
                self.reply(&Reply::Delayed(cause));
                Ok(Progress::Ended(Handled::Done))
            }
            progress => Ok(progress),
        }
    }

    /// Does what is in `next`, or else offers the record to the stage. An errand's work is left in `next`.
    fn work(
        &mut self,
        stage: &mut dyn Stage,
        record: &Record,
        position: Position,
        next: &mut Option<Work>,
    ) -> Result<Progress, Error> {
        let span = telemetry::span(self.step.name(), &record.headers);
        let _entered = span.enter();
        self.begin(record, position);
        telemetry::propagate(&span, &mut self.context.inherited);

        let started = Instant::now();
        let kept = self.context.outputs.len();
        self.context.begun = kept;
        // The panic's message could quote the mail, so it is dropped. The panic hook logs where it happened.
        let handled = catch_unwind(AssertUnwindSafe(|| match next.take() {
            Some(work) => work(&mut self.context),
            None => stage.handle(record, &mut self.context),
        }));
        let is_unreadable = matches!(handled, Ok(Err(_)));
        let result = handled
            .unwrap_or_else(|_| Err(Failure::Reject(format!("the {} step panicked", self.step.name()))))
            .and_then(|()| fit(&self.context.outputs[kept..]));
        self.metrics.work.observe(started.elapsed());

        let Err(failure) = result else {
            self.metrics.done.add(1);
            self.metrics.wait.observe(self.context.now.duration_since(position.time).try_into().unwrap_or_default());
            return Ok(Progress::Ended(Handled::Done));
        };
        self.context.roll_back(kept);
        match failure {
            Failure::Fatal(error) => return Err(error),
            Failure::Errand(Errand { queue, work }) => {
                *next = Some(work);
                if queue.is_slow && ReplyTimeout::read(&record.headers).is_some() {
                    self.reply(&Reply::Queued);
                }
                return Ok(Progress::Errand(queue));
            }
            Failure::Retry(cause) => {
                self.metrics.retried.add(1);
                return Ok(Progress::Ended(Handled::Retry(cause)));
            }
            Failure::Busy(cause) => {
                self.metrics.skipped.add(1);
                self.reply(&Reply::Busy(cause));
            }
            Failure::Newer(error) if self.stops_at_newer => {
                return Err(Error::NewerRecord(self.step.input().to_string(), error));
            }
            Failure::Newer(error) => self.bury(record, position, error.to_string()),
            Failure::Reject(cause) => {
                let is_own = record.headers.text(OWN_RECORD).is_some() && !self.step.input().spec().is_open_to_others;
                self.own_failures += u32::from(is_own || !is_unreadable);
                self.bury(record, position, cause);
            }
        }
        Ok(Progress::Ended(Handled::Done))
    }

    fn begin(&mut self, record: &Record, position: Position) {
        self.context.position = position;
        let [now, second_opinion] = self.clock.map_or_else(clock::opinions, |time| [time; 2]);
        self.context.now = now;
        self.context.expiry_time = now.min(second_opinion);
        self.context.will_come_again = ReplyTimeout::lifetime(&record.headers).is_some();
        self.context.inherited = Headers::default();
        if let Some(to) = ReplyTo::read(&record.headers) {
            to.write(&mut self.context.inherited);
            record.headers.all(ReplyTimeout::END).for_each(|end| self.context.inherited.push(ReplyTimeout::END, end));
        }
    }

    /// Answers the sender of the last record.
    pub(crate) fn reply(&mut self, reply: &Reply) {
        self.context.reply(reply);
    }

    /// Sends a record to the dead letters, whole.
    fn bury(&mut self, record: &Record, position: Position, cause: String) {
        let letter = DeadLetter::new(Handler::Step(self.step), record.clone(), position, cause.clone());
        let Position { partition, offset, .. } = position;
        tracing::warn!(step = self.step.name(), partition, offset, id = letter.id, "dead letter: {cause}");
        self.begin(record, position);
        let mut letter = letter.into_record();
        ReplyTo::remove(&mut letter.headers);
        self.context.publish(Topic::Dead, None, letter);
        self.context.reply(&Reply::Refused(cause));
        self.metrics.dead.add(1);
    }

    /// The caller commits these before it offers another record.
    pub(crate) fn end_batch(&mut self, stage: &mut dyn Stage) -> Result<Vec<Output>, Error> {
        self.context.inherited = Headers::default();
        stage.end_batch(&mut self.context)?;
        Ok(self.context.take_outputs())
    }

    pub(crate) fn take_own_failures(&mut self) -> u32 {
        std::mem::take(&mut self.own_failures)
    }
}

/// An output that a broker would never take must not stall its input's partition.
fn fit(outputs: &[Output]) -> Result<(), Failure> {
    match outputs.iter().find(|output| output.record.value.len() > chunk::MAX_BYTES) {
        Some(output) => Err(Failure::Reject(format!("its {} record is over {} bytes", output.topic, chunk::MAX_BYTES))),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ManualRunner, Retention};

    /// Appends each value to its state, publishes the result, and then does what the value says.
    struct Appender;

    impl Stage for Appender {
        fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
            let joined = [context.get(b"all")?.unwrap_or_default(), record.value.clone()].concat();
            context.put(b"all", joined.clone().into())?;
            context.forward(Topic::Tallies, Record::new("", joined));
            match &record.value[..] {
                b"panic" => panic!("private words"),
                b"reject" => Err(Failure::Reject("no good".into())),
                _ => Ok(()),
            }
        }
    }

    fn run(runner: &mut ManualRunner, values: &[&str]) -> Vec<Output> {
        runner.run(&mut Appender, values.iter().map(|value| Record::new("", value.to_string()))).unwrap()
    }

    fn on(topic: Topic, outputs: &[Output]) -> Vec<&Record> {
        outputs.iter().filter(|output| output.topic == topic).map(|output| &output.record).collect()
    }

    #[test]
    fn a_failed_record_leaves_only_a_dead_letter_with_its_cause() {
        let mut runner = ManualRunner::new(Step::Count, &Retention::default()).unwrap();
        let outputs = run(&mut runner, &["a", "panic", "reject", &"x".repeat(chunk::MAX_BYTES), "b"]);
        let published: Vec<_> = on(Topic::Tallies, &outputs).iter().map(|record| record.value.clone()).collect();
        assert_eq!(published, ["a", "ab"]);
        let dead = on(Topic::Dead, &outputs);
        let causes: Vec<_> = dead.iter().map(|record| record.headers.text("dead-cause").unwrap()).collect();
        assert_eq!(causes, ["the count step panicked", "no good", "its state.count record is over 900000 bytes"]);
        assert_eq!(dead[0].value, "panic");
    }

    #[test]
    fn state_lasts_across_batches_until_it_expires() {
        let retention = Retention::default();
        let mut runner = ManualRunner::new(Step::Count, &retention).unwrap();
        run(&mut runner, &["a"]);
        assert_eq!(on(Topic::Tallies, &run(&mut runner, &["b"]))[0].value, "ab");
        runner.set_time(Timestamp::now() + 3 * retention.retry_window());
        assert_eq!(on(Topic::Tallies, &run(&mut runner, &["c"]))[0].value, "c");
    }

    #[test]
    fn junk_from_others_is_no_failure_of_ours() {
        struct Fussy;
        impl Stage for Fussy {
            fn handle(&mut self, record: &Record, _: &mut Context) -> Result<(), Failure> {
                assert!(record.value.is_empty());
                Err(Failure::Reject("no good".into()))
            }
        }
        let failures = |step: Step, value: &str, is_marked: bool| {
            let mut driver = Driver::new(step, None);
            let mut record = Record::new("", value.to_owned());
            is_marked.then(|| record.headers.set(OWN_RECORD, ""));
            assert_eq!(driver.handle(&mut Fussy, &record, Position::default()).unwrap(), Handled::Done);
            driver.take_own_failures()
        };
        assert_eq!([failures(Step::Classify, "", false), failures(Step::Tokenize, "", true)], [0, 0]);
        assert_eq!([failures(Step::Classify, "", true), failures(Step::Tokenize, "panic", false)], [1, 1]);
    }
}
