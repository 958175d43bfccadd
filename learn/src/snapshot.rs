//! Whole models that the trainer keeps beside the journal.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error};
use siftline_model::Model;
use siftline_records::{Binary, Label};

use crate::fatal;

#[derive(Clone, Copy)]
pub(crate) enum Snapshot {
    /// What a rebuild starts from: a model that was imported, or gone back to.
    Base,
    /// The model that the last rebuild or import replaced.
    Previous,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Summary {
    /// The number of the first lesson in the journal that came after it.
    pub(crate) next_entry: u64,
    /// By [`Label`].
    pub(crate) messages: [f64; 2],
    pub(crate) written: Timestamp,
    checksum: u64,
}

impl Binary for Summary {
    const KIND: &'static str = "a snapshot's";
}

impl Snapshot {
    fn key(self, rest: &str) -> Vec<u8> {
        format!("snapshot/{}/{rest}", ["base", "previous"][self as usize]).into()
    }

    pub(crate) fn summary(self, context: &Context) -> Result<Option<Summary>, Error> {
        context.load(&self.key("summary"))
    }

    /// None if there is none, or if any of it has expired.
    pub(crate) fn load(self, context: &Context) -> Result<Option<(Model, Summary)>, Error> {
        let Some(summary) = self.summary(context)? else { return Ok(None) };
        let mut model = Model::default();
        context.visit(&self.key("page/"), &mut |_, page| model.apply(page).map_err(fatal))?;
        Ok((model.checksum() == summary.checksum).then_some((model, summary)))
    }

    pub(crate) fn remove(self, context: &mut Context) -> Result<(), Error> {
        context.clear(&self.key(""))
    }

    pub(crate) fn save(self, context: &mut Context, model: &Model, next_entry: u64) -> Result<(), Error> {
        self.remove(context)?;
        for (number, page) in model.exported_pages().enumerate() {
            context.put(&self.key(&format!("page/{number:08}")), page)?;
        }
        let messages = [Label::Ham, Label::Spam].map(|label| model.messages(label));
        let summary = Summary { next_entry, messages, written: context.now, checksum: model.checksum() };
        context.put(&self.key("summary"), summary.encode())
    }
}
