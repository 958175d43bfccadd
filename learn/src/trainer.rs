//! The model's one writer. Its state is a ledger: for each message learnt, the lesson that stands.

use siftline_bus::{Context, Error, Failure, Stage};
use siftline_model::{Editor, Example, Model};
use siftline_records::{Binary, Features, Label, Lesson, Receipt, Record, Reply, Topic};

use crate::Settings;
use crate::replay::Replay;

pub struct Trainer {
    editor: Editor,
    replay: Replay,
    settings: Settings,
}

pub(crate) fn fatal(error: siftline_model::Error) -> Error {
    Error::Stage(error.to_string())
}

impl Trainer {
    pub fn new(model: Model, settings: Settings) -> Result<Self, Error> {
        Ok(Self { editor: Editor::new(model, &settings.model).map_err(fatal)?, replay: Replay::default(), settings })
    }
}

fn taught(lesson: &Lesson) -> Option<(&Features, Label)> {
    Some((&lesson.sample.features, lesson.statement.label()?))
}

impl Stage for Trainer {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let lesson = Lesson::decode(&record.value)?;
        let digest = lesson.sample.digest;
        // Its own features are what is taken back: another copy of the message can have other headers.
        let earlier: Option<Lesson> = context.load(&digest.0)?;
        let (old, new) = (earlier.as_ref().and_then(taught), taught(&lesson));
        let receipt = match (old, new) {
            (None, None) => Receipt::NothingToForget,
            (None, Some((features, label))) if self.settings.wants(self.editor.model(), features, label) => {
                Receipt::Learnt
            }
            (None, Some(_)) => Receipt::NotNeeded,
            (Some(_), None) => Receipt::Forgotten,
            (Some((_, old)), Some((_, new))) if old == new => Receipt::AlreadyKnown,
            (Some(_), Some(_)) => Receipt::Moved,
        };
        if matches!(receipt, Receipt::Learnt | Receipt::Forgotten | Receipt::Moved) {
            context.put(&digest.0, new.map(|_| record.value.clone()).unwrap_or_default())?;
            let (revision, fit) = (self.editor.revise(), self.replay.forget(context, digest)?);
            old.inspect(|(features, label)| self.editor.unlearn(features, *label, fit));
            if let Some((features, label)) = new {
                self.editor.learn(features, label);
                self.replay.learn(&mut self.editor, context, (digest, Example::new(features), label), revision)?;
            }
        }
        context.reply(&Reply::Taught(receipt));
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        self.editor
            .publish()
            .into_iter()
            .for_each(|(shard, record)| context.publish(Topic::Model, Some(shard), record));
        self.replay.end_batch(context)
    }
}
