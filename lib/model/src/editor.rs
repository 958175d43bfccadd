//! The one writer of a model: learns messages, and publishes the cells that changed.

use bytes::Bytes;
use jiff::Timestamp;
use siftline_records::{Binary, Features, Label, Record, Scheme};

use crate::cells::{Changed, Geometry, SHARDS};
use crate::history::Recorder;
use crate::update::{Body, CHANGE_BYTES, ShardProgress, Update};
use crate::{Config, Error, Example, Fit, Model, Sign, counts, logreg};

const MAX_CHANGES_PER_RECORD: usize = 50_000;
/// A shard gets a new snapshot when its changes would pass both this and the size of its last one.
const MIN_LOG_BYTES: usize = 512 << 10;

pub struct Editor {
    model: Model,
    changed: Changed,
    /// Until a model that has replaced another is published: how many more pages a shard of that one had.
    surplus_pages: Option<usize>,
}

impl Editor {
    /// Carries on from `model`. The configured size applies only if that is empty.
    pub fn new(mut model: Model, config: &Config) -> Result<Self, Error> {
        if model.cells.all().is_empty() {
            model.allocate(Geometry::within(config.size))?;
        }
        Ok(Self { changed: Changed::none(model.cells.geometry), model, surplus_pages: None })
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Begins a lesson's changes.
    pub fn revise(&mut self) {
        let Model { cells, totals, .. } = &mut self.model;
        totals.revision += 1;
        totals.lessons += 1;
        logreg::fade(cells, &mut self.changed, totals.lessons);
    }

    /// Counts a message's tokens, `weight` times. It has no share of the weights until it is fitted.
    pub fn learn(&mut self, features: &Features, label: Label, weight: f32) {
        let Model { cells, totals, .. } = &mut self.model;
        totals.messages[label as usize] = (totals.messages[label as usize] + f64::from(weight)).max(0.0);
        counts::prefetch(cells, features);
        for &token in features.tokens.iter().flatten() {
            counts::add(cells, &mut self.changed, token, label, weight, totals.lessons as u32);
        }
        if let Some(origin) = &features.origin {
            self.recorder(label, weight).record(origin);
        }
    }

    /// Counts a sign that a message had, or with a negative weight takes that back.
    pub fn count_sign(&mut self, sign: Sign, label: Label, weight: f32) {
        self.recorder(label, weight).record_sign(sign);
    }

    fn recorder(&mut self, label: Label, weight: f32) -> Recorder<'_> {
        let Model { cells, totals, .. } = &mut self.model;
        Recorder { cells, changed: &mut self.changed, label, weight, lesson: totals.lessons as u32 }
    }

    /// Takes back a message's counts and its share of the weights.
    pub fn unlearn(&mut self, features: &Features, label: Label, weight: f32, fit: Fit) {
        self.learn(features, label, -weight);
        if !fit.is_none() {
            let Model { cells, totals, .. } = &mut self.model;
            logreg::unfit(cells, &mut self.changed, &Example::new(features), fit, totals.lessons);
        }
    }

    /// Gives a message that has been learnt a new share of the weights, in place of `old`.
    pub fn fit(&mut self, example: &Example, label: Label, weight: f32, old: Fit) -> Fit {
        let Model { cells, totals, .. } = &mut self.model;
        logreg::refit(cells, &mut self.changed, example, label, weight, old, totals.lessons)
    }

    /// Takes the place of `old`. Replicas change over once they have all of this model.
    pub fn succeed(&mut self, old: &Self) {
        let revision = old.model.totals.revision + 1;
        self.model.totals.revision = revision;
        self.model.totals.generation = revision;
        let [pages, old_pages] = [&*self, old].map(|editor| editor.model.cells.geometry.pages_per_shard());
        self.surplus_pages = Some((old_pages + old.surplus_pages.unwrap_or(0)).saturating_sub(pages));
        for (progress, old) in self.model.progress.0.iter_mut().zip(&old.model.progress.0) {
            *progress = ShardProgress { pages: vec![0; pages], records: old.records, ..ShardProgress::default() };
        }
    }

    /// The records that bring a replica up to date, each with its shard. One with no value deletes its key.
    pub fn publish(&mut self, now: Timestamp) -> Vec<(u32, Record)> {
        if self.model.totals.revision == self.model.revision() {
            return Vec::new();
        }
        self.model.totals.changed = now.as_second();
        let mut records = Vec::new();
        for shard in 0..SHARDS {
            let range = self.model.cells.geometry.shard(shard);
            let progress = &self.model.progress.0[shard];
            let changed = self.changed.take(range);
            let log_bytes = progress.bytes + changed.len() * CHANGE_BYTES;
            let long = self.surplus_pages.is_some() || log_bytes > MIN_LOG_BYTES.max(progress.snapshot_bytes);
            let own = if long { self.snapshot(shard) } else { self.changes(shard, &changed) };
            records.extend(own.into_iter().map(|record| (shard as u32, record)));
        }
        self.surplus_pages = None;
        records
    }

    fn record(&self, key: String, shard: usize, body: Body) -> Record {
        let geometry = self.model.cells.geometry;
        let totals = self.model.totals;
        Record::new(key, Update { scheme: Scheme, geometry, totals, shard: shard as u8, body }.encode())
    }

    fn snapshot(&mut self, shard: usize) -> Vec<Record> {
        let pages = self.model.pages(shard, self.model.totals);
        let pages = pages.chain(std::iter::repeat_n(Bytes::new(), self.surplus_pages.unwrap_or(0)));
        let mut records: Vec<_> =
            pages.zip(0..).map(|(page, number)| Record::new(format!("page-{number:04}"), page)).collect();

        let progress = &mut self.model.progress.0[shard];
        progress.snapshot_bytes = records.iter().map(|record| record.value.len()).sum();
        progress.pages.fill(self.model.totals.revision);
        records.extend((0..progress.records).map(|ordinal| Record::new(changes_key(ordinal), Vec::new())));
        progress.records = 0;
        progress.bytes = 0;
        records
    }

    /// At least one record, so that every shard tells of every revision.
    fn changes(&mut self, shard: usize, changed: &[u32]) -> Vec<Record> {
        let cells = &self.model.cells.all()[self.model.cells.geometry.shard(shard)];
        let count = changed.len().div_ceil(MAX_CHANGES_PER_RECORD).max(1);
        let record = |number: usize| {
            let mut changes = Vec::with_capacity(changed.len().min(MAX_CHANGES_PER_RECORD) * CHANGE_BYTES);
            for cell in changed[number * MAX_CHANGES_PER_RECORD..].iter().take(MAX_CHANGES_PER_RECORD) {
                changes.extend_from_slice(&cell.to_le_bytes());
                changes.extend_from_slice(&cells[*cell as usize].to_le_bytes());
            }
            let ordinal = self.model.progress.0[shard].records + number as u32;
            let last = number + 1 == count;
            self.record(changes_key(ordinal), shard, Body::Changes { ordinal, last, changes: changes.into() })
        };
        let records: Vec<_> = (0..count).map(record).collect();
        let progress = &mut self.model.progress.0[shard];
        progress.changes = self.model.totals.revision;
        progress.records += records.len() as u32;
        progress.bytes += records.iter().map(|record| record.value.len()).sum::<usize>();
        records
    }
}

/// Sorts after the pages. Keys are used again after each snapshot, so compaction bounds the topic.
fn changes_key(ordinal: u32) -> String {
    format!("step-{ordinal:08}")
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use bytesize::ByteSize;

    use super::*;

    const NOW: Timestamp = Timestamp::constant(0x0708, 0);

    fn editor(model: Model) -> Editor {
        Editor::new(model, &Config { size: ByteSize::mib(8) }).unwrap()
    }

    fn message(rng: &mut fastrand::Rng) -> Features {
        let mut features = Features::default();
        features.tokens[siftline_records::View::Word as usize] =
            (0..rng.usize(..20_000)).map(|_| rng.u64(..200_000).wrapping_mul(0x9e37_79b9_7f4a_7c15)).collect();
        features
    }

    fn teach(editor: &mut Editor, features: &Features, label: Label) -> Fit {
        editor.revise();
        editor.learn(features, label, 1.0);
        editor.fit(&Example::new(features), label, 1.0, Fit::default())
    }

    fn apply<'a>(model: &mut Model, values: impl IntoIterator<Item = &'a Bytes>) {
        values.into_iter().filter(|value| !value.is_empty()).for_each(|value| model.apply(value).unwrap());
    }

    fn assert_same(replica: &Model, editor: &Editor) {
        assert!(replica.cells.all() == editor.model.cells.all());
        assert_eq!((replica.totals, replica.revision()), (editor.model.totals, editor.model.totals.revision));
    }

    #[test]
    fn replicas_agree_wherever_they_or_the_editor_restart() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut writer = editor(Model::default());
        let mut follower = Model::default();
        let mut stored = BTreeMap::new();
        let mut snapshots = 0;
        for _ in 0..80 {
            teach(&mut writer, &message(&mut rng), if rng.bool() { Label::Ham } else { Label::Spam });
            let records = writer.publish(NOW);
            snapshots += records.iter().filter(|(_, record)| record.key == "page-0000").count();
            apply(&mut follower, records.iter().map(|(_, record)| &record.value));
            assert_same(&follower, &writer);

            let (before, after) = records.split_at(rng.usize(..records.len()));
            let mut restarted = Model::default();
            for part in [before, after] {
                stored.extend(part.iter().map(|(shard, record)| ((*shard, record.key.clone()), record.value.clone())));
                apply(&mut restarted, stored.values());
            }
            assert_same(&restarted, &writer);
            if rng.bool() {
                let mut loaded = Model::default();
                apply(&mut loaded, stored.values());
                writer = editor(loaded);
            }
        }
        assert!(snapshots > 2 * SHARDS, "{snapshots}");
    }

    #[test]
    fn a_replica_changes_over_to_a_smaller_model_all_at_once() {
        let mut rng = fastrand::Rng::with_seed(6);
        let mut old = editor(Model::default());
        let mut new = Editor::new(Model::default(), &Config { size: ByteSize::mib(4) }).unwrap();
        let mut follower = Model::default();
        let mut loaded = Model::default();
        teach(&mut old, &message(&mut rng), Label::Ham);
        let mut before = old.publish(NOW);
        before.extend(old.snapshot(0).into_iter().map(|record| (0, record)));
        apply(&mut follower, before.iter().map(|(_, record)| &record.value));

        teach(&mut new, &message(&mut rng), Label::Spam);
        new.succeed(&old);
        let after = new.publish(NOW);
        let (early, late) = after.split_at(after.len() / 2);
        apply(&mut follower, early.iter().map(|(_, record)| &record.value));
        assert_same(&follower, &old);
        apply(&mut follower, late.iter().chain(&before).map(|(_, record)| &record.value));
        assert_same(&follower, &new);

        let stored = before.into_iter().chain(after).map(|(shard, record)| ((shard, record.key), record.value));
        let stored: BTreeMap<_, _> = stored.collect();
        assert_eq!(stored.values().filter(|value| !value.is_empty()).count(), SHARDS);
        apply(&mut loaded, stored.values());
        assert_same(&loaded, &new);
    }

    #[test]
    fn unlearning_leaves_nothing_behind() {
        let mut writer = editor(Model::default());
        let features = message(&mut fastrand::Rng::with_seed(4));
        let fit = teach(&mut writer, &features, Label::Spam);
        assert!(!fit.is_none());
        writer.unlearn(&features, Label::Spam, 1.0, fit);
        assert!(writer.model.cells.all().iter().all(|cell| *cell == 0));
    }

    #[test]
    fn golden_bytes() {
        let mut writer = editor(Model::default());
        let mut features = Features::default();
        features.tokens[0] = vec![0x0800_0000_0000_0002];
        teach(&mut writer, &features, Label::Spam);
        let (shard, record) = &writer.publish(NOW)[0];
        let hex: String = record.value.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!((*shard, &record.key[..]), (0, &b"step-00000000"[..]));
        assert_eq!(
            hex,
            "0101020000000100000000000000000000000000000001000000000000000000000000000000000000000000f03f08070000000000000001000000\
             0000000001240000000000000000400000030000000100000001400000000000000000803f00c0000052c24c3e0000803e"
        );
    }

    #[test]
    fn a_damaged_record_is_an_error_and_never_a_panic() {
        let mut rng = fastrand::Rng::with_seed(5);
        let mut writer = editor(Model::default());
        teach(&mut writer, &message(&mut rng), Label::Ham);
        let changes = writer.publish(NOW);
        let pages = writer.snapshot(0);
        let mut replica = Model::default();
        replica.apply(&changes[1].1.value).unwrap();
        let mut refused = 0;
        for _ in 0..2000 {
            let mut bytes = if rng.bool() { changes[0].1.value.to_vec() } else { pages[0].value.to_vec() };
            bytes[rng.usize(..100)] = rng.u8(..);
            refused += usize::from(replica.apply(&bytes).is_err());
        }
        assert!(refused > 0);
    }
}
