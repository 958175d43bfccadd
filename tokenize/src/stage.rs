//! The steps that read raw messages: as mail, and as feedback.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use bytes::Bytes;
use siftline_bus::{Context, Failure, Plan, Queue, Stage, metrics};
use siftline_records::{
    Address, Features, Feedback, Json, Lesson, Mail, Observation, Record, Reply, Step, Teacher, Tokenized, Topic, trail,
};

use crate::clamd::{self, Scanner};
use crate::report::{Report, Unusable};
use crate::sandbox::{GuardedTokenizer, Job, ReadMail, ReadSample, Reports, Sandbox, Unavailable};

/// A message that needs more of a reader's time waits with the costly ones.
const SHORT_TRY: Duration = Duration::from_millis(30);
/// Larger mail would use its short try up on being decoded.
const MAX_TRIED_BYTES: usize = 8 << 20;
/// Larger messages take clamd so long that they get only half of its threads.
const MAX_QUICKLY_SCANNED_BYTES: usize = 2 << 20;

/// How many bits of each feature's key go on `features`. Clones share one number, which starts at all of them.
#[derive(Clone)]
pub struct KeyBits(Arc<AtomicU32>);

impl Default for KeyBits {
    fn default() -> Self {
        Self(Arc::new(Features::MAX_KEY_BITS.into()))
    }
}

impl KeyBits {
    /// Returns whether that is a change.
    pub fn set(&self, bits: u32) -> bool {
        self.0.swap(bits, Ordering::Relaxed) != bits
    }
}

impl From<Unavailable> for Failure {
    fn from(cause: Unavailable) -> Self {
        Self::Retry(cause.to_string())
    }
}

/// What is done with a job's output, in whichever thread has it.
trait Sequel<J: Job>: FnOnce(J::Output, &mut Context) -> Result<(), Failure> + Send + 'static {}

impl<J: Job, F: FnOnce(J::Output, &mut Context) -> Result<(), Failure> + Send + 'static> Sequel<J> for F {}

/// Cost is not known beforehand. So a message that needs a reader gets a short try, and then its turn among the slow.
fn read<J: Job>(
    tokenizer: &mut GuardedTokenizer,
    job: J,
    raw: Bytes,
    context: &mut Context,
    sequel: impl Sequel<J>,
) -> Result<(), Failure> {
    if let Some(output) = tokenizer.run_here(&job, &raw) {
        return sequel(output, context);
    }
    let sandbox = tokenizer.sandbox.clone();
    if raw.len() > MAX_TRIED_BYTES {
        return Err(read_slowly(sandbox, job, raw, sequel));
    }
    let queue = Queue { name: "a reader of attachments", threads: sandbox.prompt.size, is_slow: false };
    Err(queue.errand(move |context| match sandbox.try_for(SHORT_TRY, &job, &raw)? {
        Some(output) => sequel(output, context),
        None => Err(read_slowly(sandbox, job, raw, sequel)),
    }))
}

fn read_slowly<J: Job>(sandbox: Arc<Sandbox>, job: J, raw: Bytes, sequel: impl Sequel<J>) -> Failure {
    let queue = Queue { name: "a reader of large and costly mail", threads: sandbox.slow.size, is_slow: true };
    queue.errand(move |context| {
        let (output, is_defeated) = sandbox.finish(&sandbox.slow, &job, &raw)?;
        metrics::count_costly((!is_defeated).into(), is_defeated.into());
        sequel(output, context)
    })
}

/// What all of a process's tokenizing threads share.
struct Finisher {
    clamd: Scanner,
    key_bits: KeyBits,
    trace: trail::Config,
}

struct Tokenize {
    tokenizer: GuardedTokenizer,
    finisher: Arc<Finisher>,
}

pub fn plan(clamd: &clamd::Config, sandbox: Arc<Sandbox>, key_bits: KeyBits, trace: trail::Config) -> Plan {
    let finisher = Arc::new(Finisher { clamd: Scanner::new(clamd), key_bits, trace });
    metrics::count_costly(0, 0);
    Plan::new(Step::Tokenize, move |_| Ok(Tokenize { tokenizer: sandbox.tokenizer(), finisher: finisher.clone() }))
}

impl Stage for Tokenize {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let mail = Mail::from_record(record, context.position)?;
        let queue_id = mail.handover.queue_id.clone();
        let (job, raw) = ReadMail::of(mail, false);
        let finisher = self.finisher.clone();
        read(&mut self.tokenizer, job, raw.clone(), context, move |mail, context: &mut Context| {
            finisher.scan(mail, raw, queue_id, context)
        })
    }
}

impl Finisher {
    fn scan(
        self: Arc<Self>,
        mut mail: Tokenized,
        raw: Bytes,
        queue_id: Option<String>,
        context: &mut Context,
    ) -> Result<(), Failure> {
        let queue = match self.clamd.threads() {
            0 => {
                self.publish(mail, &raw, queue_id, context);
                return Ok(());
            }
            threads if raw.len() <= MAX_QUICKLY_SCANNED_BYTES => Queue { name: "clamd", threads, is_slow: false },
            threads => Queue { name: "clamd, with other large mail", threads: threads / 2, is_slow: true },
        };
        Err(queue.errand(move |context| {
            let is_last_chance = !context.will_come_again;
            match self.clamd.scan(&raw, &mut mail, is_last_chance) {
                Ok(()) => self.publish(mail, &raw, queue_id, context),
                // It would be tried for ever, and its partition's offset would never move.
                Err(error) if is_last_chance && !error.is_down => return Err(Failure::Reject(error.to_string())),
                Err(error) => return Err(Failure::Retry(error.to_string())),
            }
            Ok(())
        }))
    }

    fn publish(&self, mut mail: Tokenized, raw: &[u8], queue_id: Option<String>, context: &mut Context) {
        for (topic, note) in crate::trail::records(self.trace, &mail, raw, queue_id) {
            context.publish(topic, None, note);
        }
        mail.sample.features.shorten(self.key_bits.0.load(Ordering::Relaxed));
        context.forward(Topic::Features, Observation::Mail(mail.into()).to_record());
    }
}

/// Reads `feedback`, which other programs key as they like and may fill with whole messages.
pub fn feedback_plan(sandbox: Arc<Sandbox>) -> Plan {
    Plan::new(Step::Route, move |_| Ok(Route(sandbox.tokenizer())))
}

struct Route(GuardedTokenizer);

impl Stage for Route {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let time = context.position.time;
        let form = record.headers.text("form");
        if form.is_none() && Feedback::is_json(&record.value) {
            context
                .forward(Topic::Features, Observation::Report(Feedback::from_json(&record.value)?, time).to_record());
            return Ok(());
        }
        let rejected = |cause: &dyn ToString| Failure::Reject(cause.to_string());
        let user = record.headers.text("user").map(Address::qualified).transpose().map_err(|cause| rejected(&cause))?;
        let statement = record.headers.text("label").map(str::parse).transpose().map_err(|cause| rejected(&cause))?;
        let raw = record.value.clone();
        if form == Some("operator")
            && let Some(statement) = statement
        {
            return read(&mut self.0, ReadSample, raw, context, move |sample, context: &mut Context| {
                context.forward(Topic::Lessons, Lesson { teacher: Teacher::Operator, statement, sample }.into_record());
                Ok(())
            });
        }
        let report = Report { user, statement, time, must_forward: form == Some("forward") };
        read(&mut self.0, report, raw, context, pass_on)
    }
}

fn pass_on(reports: Reports, context: &mut Context) -> Result<(), Failure> {
    match reports {
        Ok(reports) => reports.into_iter().for_each(|(topic, record)| match topic.spec().is_aside {
            true => context.publish(topic, None, record),
            false => context.forward(topic, record),
        }),
        // Mail systems send these all day. They are no fault, so they must not count as dead letters.
        Err(cause @ (Unusable::NoComplaint(_) | Unusable::NothingAttached)) => {
            context.reply(&Reply::Refused(cause.to_string()))
        }
        Err(cause) => return Err(Failure::Reject(cause.to_string())),
    }
    Ok(())
}
