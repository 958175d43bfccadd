//! One partition's work in a step with state, for as long as it is assigned.

use siftline_records::{Position, Record};

use super::bookmark::Bookmark;
use super::loader::Loaded;
use crate::driver::{Driver, Handled, mark_as_own};
use crate::stage::state_key;
use crate::store::{Store, Table};
use crate::{Error, Output, Plan, Republishing, Stage};

/// How many keys are looked at for republishing, between two batches.
const PAGE: usize = 5000;
/// What was written within so many seconds of a partition's last work is its latest.
const LATEST_SECONDS: i64 = 3600;

/// A pass over the state, to write its records again.
struct Pass {
    how: Republishing,
    next_key: Vec<u8>,
    /// Values that are older than this Unix second are passed over.
    since: i64,
    /// For the bookmark, once it is done.
    lineage: u64,
}

pub(super) struct Session {
    pub(super) table: Table,
    pub(super) driver: Driver,
    /// None until the outbox is empty, since it reads the state.
    stage: Option<Box<dyn Stage>>,
    /// As it was last committed, and as it is after what has been handled since.
    pub(super) committed: Bookmark,
    pub(super) bookmark: Bookmark,
    /// Whether the state has a bookmark at all.
    pub(super) is_marked: bool,
    pass: Option<Pass>,
    /// Read, and not yet handled.
    pub(super) batch: Vec<(Record, Position)>,
    /// Not yet committed.
    pub(super) outputs: Vec<Output>,
}

impl Session {
    pub(super) fn new(plan: &Plan, loaded: Loaded, driver: Driver, lineage: u64) -> Self {
        let Loaded { table, resumption, last_active, corrections, .. } = loaded;
        let mut bookmark = resumption.bookmark;
        let pass = plan.republishing.zip(last_active).and_then(|(how, last_active)| {
            let is_replaced = bookmark.lineage != lineage;
            let since = if is_replaced { i64::MIN } else { last_active - LATEST_SECONDS };
            (is_replaced || how.latest_at_each_start).then(|| Pass { how, next_key: Vec::new(), since, lineage })
        });
        if pass.is_none() {
            bookmark.lineage = lineage;
        }
        Self {
            table,
            driver,
            stage: None,
            committed: bookmark.clone(),
            bookmark,
            is_marked: last_active.is_some(),
            pass,
            batch: Vec::new(),
            outputs: corrections,
        }
    }

    pub(super) fn open_stage(&mut self, plan: &Plan, store: &Store) -> Result<(), Error> {
        self.stage = Some((plan.open)(store)?);
        Ok(())
    }

    pub(super) fn has_changed(&self) -> bool {
        !self.outputs.is_empty() || self.bookmark != self.committed
    }

    /// Goes before a batch, whose outputs may be newer.
    pub(super) fn republish_page(&mut self, store: &Store) -> Result<(), Error> {
        let Some(Pass { how, next_key, since, lineage }) = &mut self.pass else { return Ok(()) };
        let prefix = state_key(how.prefix);
        let start = std::mem::take(next_key).max(prefix.to_vec());
        let mut seen = 0;
        store.scan_from(self.table, &start, &prefix, PAGE, crate::clock::for_expiry(), |key, value, written| {
            seen += 1;
            *next_key = [key, &[0]].concat();
            let found = (written >= *since).then(|| (how.record)(&key[prefix.len()..], value)).flatten();
            self.outputs.extend(found.map(|(topic, record)| Output { topic, partition: None, record }));
            Ok(())
        })?;
        if seen < PAGE {
            self.bookmark.lineage = *lineage;
            self.pass = None;
        }
        Ok(())
    }

    /// Returns how many records it had.
    pub(super) fn handle_batch(&mut self) -> Result<usize, Error> {
        let batch = std::mem::take(&mut self.batch);
        let Some((stage, (last, last_position))) = self.stage.as_deref_mut().zip(batch.last()) else { return Ok(0) };
        for (record, position) in &batch {
            self.driver.set_reread(self.bookmark.reread_until >= Some(position.time.as_millisecond()));
            if let Handled::Retry(cause) = self.driver.handle(stage, record, *position)? {
                return Err(Error::kafka("hand over a record")(cause));
            }
        }
        let mut outputs = self.driver.end_batch(stage)?;
        mark_as_own(&mut outputs);
        self.outputs.append(&mut outputs);
        self.bookmark.pass(last, *last_position);
        Ok(batch.len())
    }
}
