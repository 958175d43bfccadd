//! Each user's own step: it drops repeated reports, teaches the user's model, and passes what is new to the trainer.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Failure, Stage};
use siftline_model::Personal;
use siftline_records::{
    Address, Binary, Lesson, Order, PseudonymKey, Receipt, Record, Reply, Sample, Sighting, Statement, Teacher, Topic,
    UserEvent,
};

/// A user's last word on one message.
#[derive(Serialize, Deserialize)]
struct Said(Timestamp, Statement);

impl Binary for Said {
    const KIND: &'static str = "a report";
}

/// All of a user's state starts with the same bytes, and an address has no line end in it.
fn key(user: &Address, kind: &str, rest: &[u8]) -> Vec<u8> {
    [user.as_str().as_bytes(), b"\n", kind.as_bytes(), rest].concat()
}

/// Where the parts of a user's model are, in the order of [`Personal::keys`].
fn model_keys(user: &Address) -> [Vec<u8>; 2] {
    ["model", "correspondents"].map(|kind| key(user, kind, b""))
}

/// When a user was erased. Reports from before that, which a replay can bring again, are dropped.
#[derive(Serialize, Deserialize)]
struct Erased(Timestamp);

impl Binary for Erased {
    const KIND: &'static str = "an erasure";
}

/// It does not name them.
fn erasure_key(user: &Address) -> Vec<u8> {
    format!("\nerased {}", user.mailbox_hash()).into()
}

pub(crate) fn user(key: &[u8]) -> &[u8] {
    key.split(|byte| *byte == b'\n').next().unwrap_or(key)
}

#[derive(Default)]
pub(crate) struct PersonalTrainer {
    key: PseudonymKey,
    /// The models that this batch has changed.
    changed: BTreeMap<Address, Personal>,
}

impl PersonalTrainer {
    pub(crate) fn new(key: PseudonymKey) -> Self {
        Self { key, changed: BTreeMap::new() }
    }

    fn model(&mut self, context: &Context, user: &Address) -> Result<&mut Personal, Error> {
        Ok(match self.changed.entry(user.clone()) {
            Entry::Occupied(changed) => changed.into_mut(),
            Entry::Vacant(place) => {
                let [first, second] = model_keys(user).map(|key| context.load(&key));
                place.insert(Personal::of_parts([first?, second?]).unwrap_or_default())
            }
        })
    }

    fn report(
        &mut self,
        context: &mut Context,
        user: Address,
        said @ Said(time, statement): Said,
        sample: Sample,
    ) -> Result<(), Error> {
        let own = key(&user, "said", &sample.digest.0);
        let earlier: Option<Said> = context.load(&own)?;
        // A report that comes again after a later one must not undo it.
        let is_stale = earlier.as_ref().is_some_and(|earlier| time < earlier.0)
            || context.load(&erasure_key(&user))?.is_some_and(|Erased(erased)| time < erased);
        if !is_stale {
            context.put(&own, said.encode())?;
        }
        if is_stale || earlier.map_or(Statement::Forget, |earlier| earlier.1) == statement {
            context
                .reply(&Reply::Taught(statement.label().map_or(Receipt::NothingToForget, |_| Receipt::AlreadyKnown)));
            return Ok(());
        }
        self.model(context, &user)?.learn(&sample, statement.label());
        context.forward(
            Topic::Lessons,
            Lesson { teacher: Teacher::User(self.key.name(&user)), statement, sample }.into_record(),
        );
        Ok(())
    }
}

impl Stage for PersonalTrainer {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let event = UserEvent::decode(&record.value)?;
        let user = String::from_utf8_lossy(&record.key).parse::<Address>();
        let user = user.map_err(|cause| Failure::Reject(cause.to_string()))?;
        match event {
            UserEvent::Report { time, statement, sample } => {
                self.report(context, user, Said(time, statement), *sample)?
            }
            UserEvent::Sent(id) => context.put(&key(&user, "sent", &id.to_be_bytes()), "1".into())?,
            UserEvent::Wrote { to, id } => self.model(context, &user)?.wrote(&to, id),
            UserEvent::Answered(id, sample) => {
                let sent = key(&user, "sent", &id.to_be_bytes());
                // Only the first reply counts, or whoever saw the id could go on vouching for their own mail.
                if context.get(&sent)?.is_some() {
                    context.put(&sent, Bytes::new())?;
                    let lesson = Lesson { teacher: Teacher::Automatic, statement: Statement::Ham, sample: *sample };
                    context.announce(Topic::Lessons, lesson.into_record());
                }
            }
            UserEvent::Erase => {
                context.clear(&key(&user, "", b""))?;
                context.put(&erasure_key(&user), Erased(context.position.time).encode())?;
                self.changed.insert(user.clone(), Personal::default());
                for key in Personal::keys(user.as_str()) {
                    context.publish(Topic::Personal, None, Record::new(key, ""));
                }
                context.broadcast(Topic::Sightings, Record::new("", Sighting::Erase(user.clone()).encode()));
                context.forward(Topic::Lessons, Order::Erase(self.key.name(&user)).to_record());
            }
        }
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        for (user, model) in std::mem::take(&mut self.changed) {
            let keys = model_keys(&user).into_iter().zip(Personal::keys(user.as_str()));
            for ((own_key, key), part) in keys.zip(model.into_parts()) {
                let value = if part.is_empty() { Bytes::new() } else { part.encode() };
                if context.get(&own_key)?.unwrap_or_default() != value {
                    context.put(&own_key, value.clone())?;
                    context.publish(Topic::Personal, None, Record::new(key, value));
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Retention};
    use siftline_records::Step;

    use super::*;

    fn passed_on(runner: &mut ManualRunner, events: &[UserEvent]) -> Vec<Topic> {
        let user = "ann@example.org".parse().unwrap();
        let outputs =
            runner.run(&mut PersonalTrainer::default(), events.iter().map(|event| event.to_record(&user))).unwrap();
        outputs.iter().map(|output| output.topic).filter(|topic| !matches!(topic, Topic::State(_))).collect()
    }

    #[test]
    fn redelivered_reports_change_nothing() {
        let mut runner = ManualRunner::new(Step::Personal, &Retention::default()).unwrap();
        let reports = [(1, Statement::Spam), (2, Statement::Ham), (3, Statement::Forget)].map(|(second, statement)| {
            UserEvent::Report { time: Timestamp::from_second(second).unwrap(), statement, sample: Box::default() }
        });
        for count in 1..=3 {
            assert_eq!(passed_on(&mut runner, &reports[..count]), [Topic::Lessons, Topic::Personal]);
            assert_eq!(passed_on(&mut runner, &reports[..count]), []);
        }
    }

    fn report(time: Timestamp) -> UserEvent {
        UserEvent::Report { time, statement: Statement::Spam, sample: Box::default() }
    }

    #[test]
    fn a_replayed_report_does_not_undo_an_erasure() {
        let mut runner = ManualRunner::new(Step::Personal, &Retention::default()).unwrap();
        let earlier = report(Timestamp::now());
        passed_on(&mut runner, &[earlier.clone(), UserEvent::Erase]);
        assert_eq!(passed_on(&mut runner, &[earlier]), []);
        assert_eq!(passed_on(&mut runner, &[report(Timestamp::now())]), [Topic::Lessons, Topic::Personal]);
    }

    #[test]
    fn sending_mail_does_not_write_the_reports_again() {
        let mut runner = ManualRunner::new(Step::Personal, &Retention::default()).unwrap();
        passed_on(&mut runner, &[report(Timestamp::now())]);
        let wrote = UserEvent::Wrote { to: vec![1], id: Some(2) }.to_record(&"ann@example.org".parse().unwrap());
        let outputs = runner.run(&mut PersonalTrainer::default(), [wrote]).unwrap();
        assert!(outputs.len() == 2 && outputs.iter().all(|output| output.record.value.len() < 50));
    }

    #[test]
    fn only_the_first_reply_to_a_user_s_own_mail_is_learnt() {
        let mut runner = ManualRunner::new(Step::Personal, &Retention::default()).unwrap();
        let answer = |id| UserEvent::Answered(id, Box::default());
        assert_eq!(passed_on(&mut runner, &[UserEvent::Sent(1), answer(2)]), []);
        assert_eq!(passed_on(&mut runner, &[answer(1), answer(1)]), [Topic::Lessons]);
    }
}
