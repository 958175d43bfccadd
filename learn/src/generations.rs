//! Puts another model in the place of the shared one: a rebuilt one, an imported one, or the one before.

use siftline_bus::{Context, Error};
use siftline_model::Model;
use siftline_records::{Binary, Label, Mark, Rebuild, Reply, Reporter, Teacher};

use crate::case::{self, Case};
use crate::journal::{self, Entry};
use crate::learner::Learner;
use crate::snapshot::Snapshot;

/// The share of its ham, or of its spam, that a rebuild may lose without the operator's word.
const TOLERATED_LOSS: f64 = 0.1;
/// The base is written again after this share of the time for which state is kept.
const RENEWAL_SHARE: u32 = 8;

impl Learner {
    /// How much ham and spam the model has that neither the base nor the journal could give it again.
    fn irreplaceable(&self, context: &Context, base: Option<[f64; 2]>, journal: &[Entry]) -> Result<[f64; 2], Error> {
        let mut kept = base.unwrap_or_default();
        context.visit(case::PREFIX, &mut |_, value| {
            if let Some(held) = Case::decode(value)?.held
                && journal.binary_search_by_key(&held.entry, |entry| entry.number).is_ok()
            {
                kept[held.label as usize] += f64::from(held.weight);
            }
            Ok(())
        })?;
        Ok([Label::Ham, Label::Spam].map(|label| (self.editor.model().messages(label) - kept[label as usize]).max(0.0)))
    }

    /// Why this rebuild must not be made, if it must not.
    pub(crate) fn check_result(&self, context: &Context, order: &Rebuild) -> Result<Option<String>, Error> {
        let mut entries = journal::entries(context)?;
        let base = Snapshot::Base.summary(context)?.map(|base| base.messages);
        let mut lost = self.irreplaceable(context, base, &entries)?;
        if let Some([ham, spam]) = base.filter(|_| order.drops_import) {
            lost = [lost[0] + ham, lost[1] + spam];
        }
        entries.retain(|entry| !matches!(&entry.teacher, Teacher::User(user) if order.without.contains(user)));
        if entries.is_empty() && (base.is_none() || order.drops_import) {
            return Ok(Some("no lessons are kept to rebuild from, so the model stays as it is".into()));
        }
        let [ham, spam] = [Label::Ham, Label::Spam].map(|label| self.editor.model().messages(label));
        let is_much = lost[0] > TOLERATED_LOSS * ham || lost[1] > TOLERATED_LOSS * spam;
        Ok((is_much && !order.accepts_loss).then(|| {
            format!(
                "a rebuild would lose {:.0} of the model's {ham:.0} ham and {:.0} of its {spam:.0} spam, which were \
                 imported, or are past retention.lessons or learn.max_lessons. Nothing has changed: add --accept-loss to go on",
                lost[0], lost[1]
            )
        }))
    }

    /// A model that has learnt nothing does not take the place of an earlier one.
    pub(crate) fn keep_as_previous(&self, context: &mut Context) -> Result<(), Error> {
        match self.editor.model().messages(Label::Ham) + self.editor.model().messages(Label::Spam) > 0.0 {
            true => Snapshot::Previous.save(context, self.editor.model(), self.counters.entries),
            false => Ok(()),
        }
    }

    /// Returns how many it has studied.
    fn study_all(&mut self, context: &mut Context, entries: &[Entry]) -> Result<u64, Error> {
        let mut count = 0;
        for entry in entries {
            let is_ignored = match &entry.teacher {
                Teacher::User(user) => self.reporters.get(context, user)?.mark == Some(Mark::Ignored),
                _ => false,
            };
            if let Some(sample) = journal::sample(context, entry.number)?.filter(|_| !is_ignored) {
                self.study(context, entry, &sample)?;
                count += 1;
            }
        }
        Ok(count)
    }

    /// Goes through the journal again, with the base put in where it came. Returns how many lessons the model has from it.
    pub(crate) fn rebuild(&mut self, context: &mut Context) -> Result<u64, Error> {
        let entries = journal::entries(context)?;
        let base = Snapshot::Base.load(context)?;
        let place = base
            .as_ref()
            .map_or(entries.len(), |(_, base)| entries.partition_point(|one| one.number < base.next_entry));
        let mut successor = self.successor(context, Model::default())?;
        for reporter in successor.reporters.all(context)? {
            *reporter = Reporter { mark: reporter.mark, today: reporter.today, ..Reporter::default() };
        }
        let mut count = successor.study_all(context, &entries[..place])?;
        // The lessons before it have then served only to give the reporters their reputations.
        if let Some((model, _)) = base {
            let based = successor.successor(context, model)?;
            successor.make_way(based);
            count = successor.study_all(context, &entries[place..])?;
        }
        self.make_way(successor);
        Ok(count)
    }

    pub(crate) fn import(&mut self, context: &mut Context, model: Model) -> Result<(), Error> {
        self.keep_as_previous(context)?;
        Snapshot::Base.save(context, &model, self.counters.entries)?;
        let successor = self.successor(context, model)?;
        self.make_way(successor);
        Ok(())
    }

    /// Goes back to the model before, and teaches it what has been learnt since.
    pub(crate) fn revert(&mut self, context: &mut Context) -> Result<Reply, Error> {
        let Some((model, previous)) = Snapshot::Previous.load(context)? else {
            return Ok(Reply::Refused("no rebuild or import has replaced a model within retention.lessons".into()));
        };
        self.keep_as_previous(context)?;
        Snapshot::Base.save(context, &model, previous.next_entry)?;
        drop(model);
        self.rebuild(context).map(Reply::Done)
    }

    /// Keeps the base from expiring for as long as lessons come.
    pub(crate) fn renew_base(&self, context: &mut Context) -> Result<(), Error> {
        let rest = self.settings.lesson_lifetime / RENEWAL_SHARE;
        if Snapshot::Base.summary(context)?.is_some_and(|base| base.written + rest < context.now)
            && let Some((model, base)) = Snapshot::Base.load(context)?
        {
            Snapshot::Base.save(context, &model, base.next_entry)?;
        }
        Ok(())
    }
}
