//! The shared model's one writer: it admits lessons to the journal, and carries out the operator's orders.
//!
//! A report's weight depends on the other votes on its message and campaign, on each voter's reputation, and on the
//! model. No one key could partition all of those. In one ordered log they give the same model on every replay, which
//! makes a rebuild exact. Work that grows with the mail or the users is done in the partitioned steps.

use siftline_bus::{Context, Error, Failure, Stage};
use siftline_model::Model;
use siftline_records::{
    Address, Binary, Day, Digest, Fingerprint, Label, Lesson, Mark, Order, PersonsWord, Rebuild, Receipt, Record,
    Reply, Reporter, Statement, Teacher, Topic,
};

use crate::Settings;
use crate::case::Case;
use crate::journal::{self, Entry};
use crate::learner::Learner;
use crate::pseudonyms;
use crate::registry::Ballot;
use crate::snapshot::Snapshot;

/// An automatic lesson is passed over while its label is this far ahead.
const MAX_AUTOMATIC_LEAD: i32 = 10;

pub struct Trainer {
    /// Until the first record brings the state within reach.
    model: Model,
    learner: Option<Learner>,
    settings: Settings,
    /// A model that is being imported, with its checksum.
    arriving: Option<(u64, Model)>,
}

impl Trainer {
    pub fn new(model: Model, settings: Settings) -> Self {
        Self { model, learner: None, settings, arriving: None }
    }
}

impl Stage for Trainer {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let key = &self.settings.learn.pseudonym_key;
        let order = Order::decode(&record.value)?.named_by(key);
        let learner = match &mut self.learner {
            Some(learner) => learner,
            none => {
                let learner =
                    none.insert(Learner::open(context, std::mem::take(&mut self.model), self.settings.clone())?);
                journal::index_earlier_entries(context)?;
                pseudonyms::adopt(learner, context, key)?;
                learner
            }
        };
        let is_partial = matches!(order, Order::Undo(_) | Order::Erase(_)) && pseudonyms::has_other_key(context, key)?;
        if matches!(&order, Order::Learn(lesson) if matches!(lesson.teacher, Teacher::User(_))) {
            pseudonyms::note_use(context, key)?;
        }
        if let Order::Learn(lesson) = &order
            && self.settings.is_comparing
            && matches!(lesson.teacher, Teacher::Operator | Teacher::User(_))
        {
            let is_operator_s = lesson.teacher == Teacher::Operator;
            let word = PersonsWord { digest: lesson.sample.digest, is_operator_s, label: lesson.statement.label() };
            context.publish(Topic::History, None, word.to_record());
        }
        let mut runner = OrderRunner { learner, context, daily_reports: self.settings.learn.daily_reports };
        let reply = match order {
            Order::Learn(lesson) => Reply::Taught(runner.learn(*lesson)?),
            Order::Mark(user, mark) => {
                runner.learner.reporters.get(runner.context, &user)?.mark = mark;
                Reply::Done(1)
            }
            Order::Undo(user) => Reply::Done(runner.undo(&user)?),
            Order::UndoOldFilter => Reply::Done(runner.take_back(&Teacher::OldFilter)?),
            Order::Erase(user) => {
                let undone = runner.undo(&user)?;
                *runner.learner.reporters.get(runner.context, &user)? = Reporter::default();
                Reply::Done(undone)
            }
            Order::Rule(fingerprint, label) => Reply::Done(runner.rule(&fingerprint, label)?),
            Order::Rebuild(order) => runner.rebuild(&order)?,
            Order::Revert => runner.learner.revert(runner.context)?,
            Order::ImportPage(checksum, page) => {
                let arriving = self.arriving.take().filter(|(own, _)| *own == checksum);
                let (_, model) = self.arriving.insert(arriving.unwrap_or((checksum, Model::default())));
                model.apply(&page).map_err(|cause| Failure::Reject(cause.to_string()))?;
                Reply::Done(0)
            }
            Order::Import(checksum) => match self.arriving.take().filter(|(_, model)| model.checksum() == checksum) {
                Some((_, model)) => {
                    runner.learner.import(runner.context, model)?;
                    Reply::Done(1)
                }
                None => Reply::Refused("the model did not all arrive, so nothing has changed: import it again".into()),
            },
        };
        context.reply(&if is_partial {
            Reply::Refused(format!("it is done, except that {}", pseudonyms::OTHER_KEY))
        } else {
            reply
        });
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        let Some(learner) = &mut self.learner else { return Ok(()) };
        // Campaigns go first: they are small, and each moment's delay lets copies through.
        learner.end_batch(context)?;
        pseudonyms::end_batch(context, &self.settings.learn.pseudonym_key)?;
        learner
            .editor
            .publish(context.now)
            .into_iter()
            .for_each(|(shard, record)| context.publish(Topic::Model, Some(shard), record));
        Ok(())
    }
}

/// What one order is carried out with.
struct OrderRunner<'a> {
    learner: &'a mut Learner,
    context: &'a mut Context,
    daily_reports: u32,
}

impl OrderRunner<'_> {
    fn learn(&mut self, Lesson { teacher, statement, sample }: Lesson) -> Result<Receipt, Error> {
        let case = Case::load(self.context, sample.digest)?;
        let time = self.context.now;
        let earlier = case.label_by(&teacher);
        let by_user = matches!(teacher, Teacher::User(_));
        if earlier.is_some() && earlier == statement.label() && (case.held.is_some() || teacher != Teacher::Operator) {
            return Ok(Receipt::AlreadyKnown);
        }
        // A lesson that is not admitted still takes back the one that it replaces.
        let admitted = statement.label().map(|label| self.admits(&teacher, label)).transpose()? == Some(true);
        let mut held = None;
        if admitted || earlier.is_some() {
            if self.learner.counters.day != Some(Day::of(time)) {
                // Writing the marks again each day keeps them from expiring.
                self.learner.reporters.touch(self.context, |reporter| reporter.mark.is_some())?;
                self.learner.renew_base(self.context)?;
            }
            let number = self.learner.counters.entries;
            let statement = if admitted { statement } else { Statement::Forget };
            let entry = Entry { number, time, teacher, statement, digest: sample.digest };
            self.learner.counters.entries += 1;
            let dropped = journal::add(self.context, &entry, &sample, self.learner.settings.learn.max_lessons)?;
            dropped.iter().try_for_each(|entry| self.learner.let_go(self.context, entry))?;
            held = self.learner.study(self.context, &entry, &sample)?;
        }
        Ok(match statement.label() {
            None if by_user || earlier.is_some() => Receipt::Forgotten,
            None => Receipt::NothingToForget,
            label if label != held && by_user => Receipt::Personal,
            label if label != held => Receipt::NotNeeded,
            label if earlier.is_some() && earlier != label => Receipt::Moved,
            Some(_) => Receipt::Learnt,
        })
    }

    fn admits(&mut self, teacher: &Teacher, label: Label) -> Result<bool, Error> {
        let user = match teacher {
            Teacher::Operator | Teacher::Trap | Teacher::OldFilter => return Ok(true),
            Teacher::Automatic => return Ok(self.learner.counters.tilt * (label.sign() as i32) < MAX_AUTOMATIC_LEAD),
            Teacher::User(user) => user,
        };
        let now = self.context.now;
        let reporter = self.learner.reporters.get(self.context, user)?;
        let before = if Day::of(reporter.today.0) == Day::of(now) { reporter.today.1 } else { 0 };
        reporter.today = (now, before.saturating_add(1));
        Ok(reporter.mark.map_or(before < self.daily_reports, |mark| mark == Mark::Trusted))
    }

    /// Returns how many lessons it took back.
    fn take_back(&mut self, teacher: &Teacher) -> Result<u64, Error> {
        let entries = journal::entries_by(self.context, teacher)?;
        self.learner.registry.retract(teacher, None);
        entries.iter().try_for_each(|entry| self.learner.unstudy(self.context, teacher, entry.digest))?;
        entries.iter().try_for_each(|entry| journal::remove(self.context, entry))?;
        journal::forget_teacher(self.context, teacher)?;
        Ok(entries.len() as u64)
    }

    fn undo(&mut self, user: &Address) -> Result<u64, Error> {
        let count = self.take_back(&Teacher::User(user.clone()))?;
        self.learner.reporters.get(self.context, user)?.reports = 0;
        Ok(count)
    }

    fn rule(&mut self, fingerprint: &Fingerprint, label: Label) -> Result<u64, Error> {
        let teacher = Teacher::Operator;
        let now = self.context.now;
        let voice = self.learner.voice(self.context, &teacher, label, now)?;
        let digest =
            Digest(xxhash_rust::xxh3::xxh3_128(&Order::Rule(fingerprint.clone().into(), label).encode()).to_be_bytes());
        Ok(self
            .learner
            .registry
            .vote(fingerprint, &Ballot { teacher, digest, voice }, now, || Some(fingerprint.clone())) as u64)
    }

    fn rebuild(&mut self, order: &Rebuild) -> Result<Reply, Error> {
        if let Some(check_result) = self.learner.check_result(self.context, order)? {
            return Ok(Reply::Refused(check_result));
        }
        order.without.iter().try_for_each(|user| self.undo(user).map(drop))?;
        self.learner.keep_as_previous(self.context)?;
        if order.drops_import {
            Snapshot::Base.remove(self.context)?;
        }
        self.learner.rebuild(self.context).map(Reply::Done)
    }
}
