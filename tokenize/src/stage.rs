//! The steps that read raw messages: as mail, and as feedback.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use siftline_bus::{Context, Failure, Plan, Stage};
use siftline_records::{
    Address, Features, Feedback, Json, Lesson, Mail, Observation, Record, Reply, Step, Teacher, Topic, trail,
};

use crate::clamd;
use crate::report::{Unusable, has_attached_message};
use crate::rules::Checks;
use crate::tokenizer::Tokenizer;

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

struct Tokenize {
    tokenizer: Tokenizer,
    clamd: clamd::Config,
    key_bits: KeyBits,
    trace: trail::Config,
}

pub fn plan(clamd: &clamd::Config, checks: Arc<Checks>, key_bits: KeyBits, trace: trail::Config) -> Plan {
    let clamd = clamd.clone();
    Plan::new(Step::Tokenize, move |_| {
        Ok(Tokenize {
            tokenizer: Tokenizer::with(checks.clone()),
            clamd: clamd.clone(),
            key_bits: key_bits.clone(),
            trace,
        })
    })
}

impl Stage for Tokenize {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let mut mail = Mail::from_record(record, context.position)?;
        let scan = self.clamd.scan(&mut mail).map_err(|error| Failure::Retry(error.to_string()))?;
        let raw = mail.raw.clone();
        let queue_id = mail.handover.queue_id.clone();
        let mut mail = self.tokenizer.tokenize(mail, scan);
        for (topic, note) in crate::trail::records(self.trace, &mail, &raw, queue_id) {
            context.publish(topic, None, note);
        }
        mail.sample.features.shorten(self.key_bits.0.load(Ordering::Relaxed));
        let mut features = Observation::Mail(mail.into()).to_record();
        record.headers.all(Mail::READS_ORIGIN).for_each(|value| features.headers.push(Mail::READS_ORIGIN, value));
        context.forward(Topic::Features, features);
        Ok(())
    }
}

/// Reads `feedback`, which other programs key as they like and may fill with whole messages.
pub fn feedback_plan() -> Plan {
    Plan::new(Step::Route, |_| Ok(Route(Tokenizer::default())))
}

struct Route(Tokenizer);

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
        if form == Some("operator")
            && let Some(statement) = statement
        {
            let lesson = Lesson { teacher: Teacher::Operator, statement, sample: self.0.sample(&record.value) };
            context.forward(Topic::Lessons, lesson.into_record());
            return Ok(());
        }
        let reports = match form == Some("forward") && !has_attached_message(&record.value) {
            true => Err(Unusable::NothingAttached),
            false => self.0.read_report(&record.value, user, statement, time),
        };
        match reports {
            Ok(reports) => reports.into_iter().for_each(|(topic, record)| match topic.is_aside() {
                true => context.publish(topic, None, record),
                false => context.forward(topic, record),
            }),
            // Mail systems send these all day. They are no fault, so they must not count as dead letters.
            Err(cause @ (Unusable::NoComplaint(_) | Unusable::NothingAttached)) => {
                context.reply(&Reply::Refused(cause.to_string()))
            }
            Err(cause) => return Err(rejected(&cause)),
        }
        Ok(())
    }
}
