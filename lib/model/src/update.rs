//! The `model` topic, and how a replica takes it in.
//!
//! A shard's records are a snapshot, in pages, and then the cells that have changed since. All hold absolute values and
//! a revision. So a replica may be given them in the order written or in key order, and may be given them again.
//!
//! Each shard is one partition of the topic, and one RocksDB column family. After a snapshot, compaction drops the
//! older records. A rebuilt or imported model is a new *generation*, which a replica loads beside the old one, and
//! switches to when it is complete. A classifier that starts meanwhile waits up to a minute for the rest.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_records::{Binary, DecodeError, Scheme};

use crate::cells::{Cells, Geometry, PAGE_CELLS, SHARDS, set_bits};
use crate::{Error, Model, Totals};

/// A cell's place in its shard (4 bytes) and its value (8), little-endian.
pub(crate) const CHANGE_BYTES: usize = 12;

#[derive(Serialize, Deserialize)]
pub(crate) struct Update {
    pub(crate) scheme: Scheme,
    pub(crate) geometry: Geometry,
    pub(crate) totals: Totals,
    pub(crate) shard: u8,
    pub(crate) body: Body,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Body {
    /// `present` has a bit for each cell that is not 0, and `values` has those cells.
    Page { number: u32, present: Bytes, values: Bytes },
    /// `ordinal` counts from the last snapshot. `last` ends a revision.
    Changes { ordinal: u32, last: bool, changes: Bytes },
}

impl Binary for Update {
    const KIND: &'static str = "a model";
}

#[derive(Debug, Clone, Default)]
pub(crate) struct ShardProgress {
    /// The revision of each page's snapshot.
    pub(crate) pages: Vec<u64>,
    /// The revision of the last whole set of changes.
    pub(crate) changes: u64,
    /// Records of changes since the last snapshot, and their size.
    pub(crate) records: u32,
    pub(crate) bytes: usize,
    /// The size of that snapshot.
    pub(crate) snapshot_bytes: usize,
}

impl ShardProgress {
    fn revision(&self) -> u64 {
        self.changes.max(self.pages.iter().copied().min().unwrap_or(0))
    }
}

#[derive(Default)]
pub(crate) struct Progress(pub(crate) [ShardProgress; SHARDS]);

impl Progress {
    pub(crate) fn revision(&self) -> u64 {
        self.0.iter().map(ShardProgress::revision).min().unwrap_or(0)
    }
}

fn malformed(cause: &str) -> Error {
    DecodeError::malformed(Update::KIND, cause).into()
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u64> {
    bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word))
}

impl Model {
    /// The shard's pages, each as a record's value.
    pub(crate) fn pages(&self, shard: usize, totals: Totals) -> impl Iterator<Item = Bytes> {
        let geometry = self.cells.geometry;
        self.cells.all()[geometry.shard(shard)].chunks_exact(PAGE_CELLS).zip(0..).map(move |(page, number)| {
            let mut present = Vec::with_capacity(PAGE_CELLS / 8);
            let mut values = vec![[0; 8]; PAGE_CELLS];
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
            let body = Body::Page { number, present: present.into(), values: values.into_flattened().into() };
            Update { scheme: Scheme, geometry, totals, shard: shard as u8, body }.encode()
        })
    }

    pub(crate) fn allocate(&mut self, geometry: Geometry) -> Result<(), Error> {
        if !(Geometry::MIN_BYTES..=Geometry::MAX_BYTES).contains(&geometry.bytes()) {
            return Err(malformed("its size is out of range"));
        }
        self.cells = Cells::zeroed(geometry)?;
        self.progress.0.iter_mut().for_each(|shard| shard.pages = vec![0; geometry.pages_per_shard()]);
        Ok(())
    }

    /// Takes in one record of the `model` topic. The first one sets the model's size.
    pub fn apply(&mut self, record: &[u8]) -> Result<(), Error> {
        let update = Update::decode(record)?;
        let generation = update.totals.generation;
        if self.cells.all().is_empty() || generation == self.totals.generation {
            return self.take(update, record.len());
        }
        if generation < self.successor.as_deref().unwrap_or(self).totals.generation {
            return Ok(());
        }
        // Mail is scored by the old model until the new one is whole.
        let mut successor =
            self.successor.take().filter(|next| next.totals.generation == generation).unwrap_or_default();
        successor.take(update, record.len())?;
        match successor.revision() >= generation {
            true => *self = *successor,
            false => self.successor = Some(successor),
        }
        Ok(())
    }

    fn take(&mut self, Update { geometry, totals, shard, body, .. }: Update, bytes: usize) -> Result<(), Error> {
        if self.cells.all().is_empty() {
            self.allocate(geometry)?;
        }
        if geometry != self.cells.geometry || usize::from(shard) >= SHARDS {
            return Err(malformed("it belongs to a model of another size"));
        }
        let progress = &mut self.progress.0[usize::from(shard)];
        let cells = &mut self.cells.all_mut()[geometry.shard(shard.into())];
        match body {
            Body::Page { number, present, values } => {
                progress.page(cells, totals.revision, number as usize, &present, &values)?
            }
            Body::Changes { ordinal, last, changes } if totals.revision > progress.revision() => {
                progress.change(cells, totals.revision, &changes)?;
                progress.records = ordinal.saturating_add(1);
                progress.bytes += bytes;
                if last {
                    progress.changes = totals.revision;
                }
            }
            Body::Changes { .. } => {}
        }
        if totals.revision > self.totals.revision {
            self.totals = totals;
        }
        Ok(())
    }
}

impl ShardProgress {
    fn page(
        &mut self,
        cells: &mut [u64],
        revision: u64,
        number: usize,
        present: &[u8],
        values: &[u8],
    ) -> Result<(), Error> {
        let count: u32 = words(present).map(u64::count_ones).sum();
        if number >= self.pages.len() || present.len() != PAGE_CELLS / 8 || values.len() != count as usize * 8 {
            return Err(malformed("its page does not fit the model"));
        }
        if revision <= self.pages[number] {
            return Ok(());
        }
        let page = &mut cells[number * PAGE_CELLS..][..PAGE_CELLS];
        if self.pages[number] > 0 || self.records > 0 || self.changes > 0 {
            page.fill(0);
        }
        set_bits(words(present)).zip(words(values)).for_each(|(cell, value)| page[cell] = value);
        self.pages[number] = revision;
        if number == 0 {
            self.snapshot_bytes = 0;
        }
        self.snapshot_bytes += present.len() + values.len();
        if number + 1 == self.pages.len() {
            self.records = 0;
            self.bytes = 0;
        }
        Ok(())
    }

    fn change(&self, cells: &mut [u64], revision: u64, changes: &[u8]) -> Result<(), Error> {
        for &[a, b, c, d, value @ ..] in changes.as_chunks::<CHANGE_BYTES>().0 {
            let cell = u32::from_le_bytes([a, b, c, d]) as usize;
            let snapshot = self.pages.get(cell / PAGE_CELLS).ok_or_else(|| malformed("a cell is outside the model"))?;
            // A replica that stopped halfway through a snapshot has pages that are newer than its changes.
            if revision > *snapshot {
                cells[cell] = u64::from_le_bytes(value);
            }
        }
        Ok(())
    }
}
