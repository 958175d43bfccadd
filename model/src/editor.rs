//! The one writer of a model: learns messages, and publishes the cells that changed.

use siftline_records::{Binary, Features, Label, Record, Scheme};

use crate::cells::{Changed, Geometry, PAGE_CELLS, SHARDS};
use crate::update::{Body, CHANGE_BYTES, Update};
use crate::{Config, Error, Example, Fit, Model, counts, logreg};

const MAX_CHANGES_PER_RECORD: usize = 50_000;
/// A shard gets a new snapshot when its changes would pass both this and half the size of its last one.
const MIN_LOG_BYTES: usize = 128 << 10;

pub struct Editor {
    model: Model,
    changed: Changed,
}

impl Editor {
    /// Carries on from `model`. The configured size applies only if that is empty.
    pub fn new(mut model: Model, config: &Config) -> Result<Self, Error> {
        if model.cells.all().is_empty() {
            model.allocate(Geometry::within(config.size))?;
        }
        Ok(Self { changed: Changed::none(model.cells.geometry), model })
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Begins a lesson's changes, and returns the revision that they make.
    pub fn revise(&mut self) -> u64 {
        self.model.totals.revision += 1;
        logreg::fade(&mut self.model.cells, &mut self.changed, self.model.totals.revision);
        self.model.totals.revision
    }

    /// Counts a message's tokens. It has no share of the weights until it is fitted.
    pub fn learn(&mut self, features: &Features, label: Label) {
        self.count(features, label, 1.0);
    }

    /// Takes back a message's counts and its share of the weights.
    pub fn unlearn(&mut self, features: &Features, label: Label, fit: Fit) {
        self.count(features, label, -1.0);
        let Model { cells, totals, .. } = &mut self.model;
        logreg::unfit(cells, &mut self.changed, &Example::new(features), fit, totals.revision);
    }

    /// Gives a message that has been learnt a new share of the weights, in place of `old`.
    pub fn fit(&mut self, example: &Example, label: Label, old: Fit) -> Fit {
        let Model { cells, totals, .. } = &mut self.model;
        logreg::refit(cells, &mut self.changed, (example, label), old, totals.revision)
    }

    fn count(&mut self, features: &Features, label: Label, amount: f32) {
        let Model { cells, totals, .. } = &mut self.model;
        totals.messages[label as usize] = (totals.messages[label as usize] + f64::from(amount)).max(0.0);
        for tokens in features.tokens.iter().flat_map(|view| view.chunks(counts::CHUNK)) {
            counts::prefetch(cells, tokens);
            for &token in tokens {
                counts::add(cells, &mut self.changed, token, label, amount, totals.revision as u32);
            }
        }
    }

    /// The records that bring a replica up to date, each with its shard. One with no value deletes its key.
    pub fn publish(&mut self) -> Vec<(u32, Record)> {
        if self.model.totals.revision == self.model.revision() {
            return Vec::new();
        }
        let mut records = Vec::new();
        for shard in 0..SHARDS {
            let (range, progress) = (self.model.cells.geometry.shard(shard), &self.model.progress.0[shard]);
            let log_bytes = progress.bytes + self.changed.count(range.clone()) * CHANGE_BYTES;
            let long = log_bytes > MIN_LOG_BYTES.max(progress.snapshot_bytes / 2);
            let own = if long { self.snapshot(shard) } else { self.changes(shard) };
            records.extend(own.into_iter().map(|record| (shard as u32, record)));
            self.changed.clear(range);
        }
        records
    }

    fn record(&self, key: String, shard: usize, body: Body) -> Record {
        let (geometry, totals) = (self.model.cells.geometry, self.model.totals);
        Record::new(key, Update { scheme: Scheme, geometry, totals, shard: shard as u8, body }.encode())
    }

    fn snapshot(&mut self, shard: usize) -> Vec<Record> {
        let cells = &self.model.cells.all()[self.model.cells.geometry.shard(shard)];
        let page = |(number, page): (usize, &[u64])| {
            let (mut present, mut values) = (Vec::with_capacity(PAGE_CELLS / 8), vec![[0; 8]; PAGE_CELLS]);
            let mut count = 0;
            for word in page.chunks_exact(64) {
                let mut bits = 0u64;
                for (bit, &cell) in word.iter().enumerate() {
                    values[count] = cell.to_le_bytes();
                    count += usize::from(cell != 0);
                    bits |= u64::from(cell != 0) << bit;
                }
                present.extend(bits.to_le_bytes());
            }
            values.truncate(count);
            let body =
                Body::Page { number: number as u32, present: present.into(), values: values.into_flattened().into() };
            self.record(format!("page-{number:04}"), shard, body)
        };
        let mut records: Vec<_> = cells.chunks_exact(PAGE_CELLS).enumerate().map(page).collect();

        let progress = &mut self.model.progress.0[shard];
        progress.snapshot_bytes = records.iter().map(|record| record.value.len()).sum();
        progress.pages.fill(self.model.totals.revision);
        records.extend((0..progress.records).map(|ordinal| Record::new(changes_key(ordinal), Vec::new())));
        (progress.records, progress.bytes) = (0, 0);
        records
    }

    /// At least one record, so that every shard tells of every revision.
    fn changes(&mut self, shard: usize) -> Vec<Record> {
        let range = self.model.cells.geometry.shard(shard);
        let cells = &self.model.cells.all()[range.clone()];
        let mut changed = self.changed.within(range).peekable();
        let mut records = Vec::new();
        loop {
            let mut changes = Vec::new();
            for cell in changed.by_ref().take(MAX_CHANGES_PER_RECORD) {
                changes.extend((cell as u32).to_le_bytes());
                changes.extend(cells[cell].to_le_bytes());
            }
            let (ordinal, last) =
                (self.model.progress.0[shard].records + records.len() as u32, changed.peek().is_none());
            records.push(self.record(
                changes_key(ordinal),
                shard,
                Body::Changes { ordinal, last, changes: changes.into() },
            ));
            if last {
                break;
            }
        }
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

    use bytes::Bytes;
    use bytesize::ByteSize;

    use super::*;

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
        editor.learn(features, label);
        editor.fit(&Example::new(features), label, Fit::default())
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
        let (mut writer, mut follower, mut stored) = (editor(Model::default()), Model::default(), BTreeMap::new());
        let mut snapshots = 0;
        for _ in 0..40 {
            teach(&mut writer, &message(&mut rng), if rng.bool() { Label::Ham } else { Label::Spam });
            let records = writer.publish();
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
    fn unlearning_leaves_nothing_behind() {
        let (mut writer, features) = (editor(Model::default()), message(&mut fastrand::Rng::with_seed(4)));
        let fit = teach(&mut writer, &features, Label::Spam);
        assert!(!fit.is_none());
        writer.unlearn(&features, Label::Spam, fit);
        assert!(writer.model.cells.all().iter().all(|cell| *cell == 0));
    }

    #[test]
    fn golden_bytes() {
        let (mut writer, mut features) = (editor(Model::default()), Features::default());
        features.tokens[0] = vec![0x0800_0000_0000_0002];
        teach(&mut writer, &features, Label::Spam);
        let (shard, record) = &writer.publish()[0];
        let hex: String = record.value.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!((*shard, &record.key[..]), (0, &b"step-00000000"[..]));
        assert_eq!(
            hex,
            "01010200000001000000000000000000000000000000000000000000f03f00010000000000000001180000000000000000800000\
             030000000100000001800000000000000000803f"
        );
    }

    #[test]
    fn a_damaged_record_is_an_error_and_never_a_panic() {
        let mut rng = fastrand::Rng::with_seed(5);
        let mut writer = editor(Model::default());
        teach(&mut writer, &message(&mut rng), Label::Ham);
        let (changes, pages) = (writer.publish(), writer.snapshot(0));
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
