//! The model's one writer. Its state is a ledger: for each message learnt, the lesson that stands.

use siftline_bus::{Context, Error, Failure, Stage};
use siftline_model::{Config, Editor, Model};
use siftline_records::{Binary, Features, Label, Lesson, Receipt, Record, Reply, Topic};

pub struct Trainer {
    editor: Editor,
}

pub(crate) fn fatal(error: siftline_model::Error) -> Error {
    Error::Stage(error.to_string())
}

impl Trainer {
    pub fn new(model: Model, config: &Config) -> Result<Self, Error> {
        Ok(Self { editor: Editor::new(model, config).map_err(fatal)? })
    }
}

fn taught(lesson: &Lesson) -> Option<(&Features, Label)> {
    Some((&lesson.sample.features, lesson.statement.label()?))
}

impl Stage for Trainer {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let lesson = Lesson::decode(&record.value)?;
        let key = lesson.sample.digest.0;
        // Its own features are what is taken back: another copy of the message can have other headers.
        let earlier: Option<Lesson> = context.load(&key)?;
        let (old, new) = (earlier.as_ref().and_then(taught), taught(&lesson));
        let receipt = match (old, new) {
            (None, None) => Receipt::NothingToForget,
            (None, Some(_)) => Receipt::Learnt,
            (Some(_), None) => Receipt::Forgotten,
            (Some((_, old)), Some((_, new))) if old == new => Receipt::AlreadyKnown,
            (Some(_), Some(_)) => Receipt::Moved,
        };
        if !matches!(receipt, Receipt::NothingToForget | Receipt::AlreadyKnown) {
            context.put(&key, new.map(|_| record.value.clone()).unwrap_or_default())?;
            self.editor.revise(old, new);
        }
        context.reply(&Reply::Taught(receipt));
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        self.editor
            .publish()
            .into_iter()
            .for_each(|(shard, record)| context.publish(Topic::Model, Some(shard), record));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{Retention, Rig};
    use siftline_records::{Digest, Sample, Statement, Step, Teacher};

    use super::*;

    fn lesson(digest: u8, statement: Statement, token: u64) -> Record {
        let mut sample = Sample { digest: Digest([digest; 16]), ..Sample::default() };
        sample.features.tokens[1] = vec![token];
        Lesson { time: Default::default(), teacher: Teacher::Operator, statement, sample }.to_record()
    }

    #[test]
    fn a_message_counts_once_moves_and_is_forgotten() {
        let mut rig = Rig::new(Step::Train, &Retention::default()).unwrap();
        let mut trainer = Trainer::new(Model::default(), &Config::default()).unwrap();
        let mut replica = Model::default();
        let mut counts_after = |batch: &[Record]| {
            let outputs = rig.run(&mut trainer, batch.to_vec()).unwrap();
            let updates = outputs.iter().filter(|output| output.topic == Topic::Model);
            updates.for_each(|update| replica.apply(&update.record.value).unwrap());
            (replica.evidence(30).map(|evidence| (evidence.ham, evidence.spam)), replica.messages(Label::Spam))
        };
        counts_after(&[lesson(1, Statement::Ham, 10), lesson(2, Statement::Spam, 20)]);

        let spam = lesson(3, Statement::Spam, 30);
        assert_eq!(counts_after(&[spam.clone(), spam.clone()]), (Some((0.0, 1.0)), 2.0));
        assert_eq!(counts_after(&[spam]), (Some((0.0, 1.0)), 2.0));
        assert_eq!(counts_after(&[lesson(3, Statement::Ham, 30)]), (Some((1.0, 0.0)), 1.0));
        assert_eq!(counts_after(&[lesson(3, Statement::Forget, 40), lesson(3, Statement::Forget, 40)]), (None, 1.0));
    }
}
