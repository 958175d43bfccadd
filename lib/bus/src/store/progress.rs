//! How far a table of a worker's cache has been filled from its topic.
//!
//! The default family has, under the table's name: the next offset. With ` time` after the name: the Unix second at
//! which that was current. With ` last`: a hash of the record before that offset. With ` topic`: the topic's id.

use super::{Store, Table, Write};
use crate::Error;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Progress {
    pub(crate) next: i64,
    /// None until a record has been copied.
    pub(crate) last_hash: Option<u64>,
}

impl Store {
    /// With the Unix second when it was so. None unless the table was filled from the topic with this id.
    pub(crate) fn progress(&self, table: Table, topic_id: u128) -> Result<Option<(Progress, i64)>, Error> {
        if self.meta(&format!("{table} topic"))?.as_deref() != Some(&topic_id.to_le_bytes()) {
            return Ok(None);
        }
        let last_hash = self.number(&format!("{table} last"))?.map(i64::cast_unsigned);
        let progress = self.number(&table.to_string())?.map(|next| Progress { next, last_hash });
        Ok(progress.zip(self.number(&format!("{table} time"))?))
    }

    /// The table is then started afresh when it is next filled.
    pub(crate) fn forget_progress(&self, table: Table) -> Result<(), Error> {
        let mut write = self.write();
        write.batch.delete(table.to_string());
        write.commit()
    }

    /// Makes the table empty, to be filled from this offset of this topic.
    pub(crate) fn start_afresh(&self, table: Table, topic_id: u128, next: i64) -> Result<(), Error> {
        self.reset(table)?;
        let mut write = self.write();
        write.batch.put(format!("{table} topic"), topic_id.to_le_bytes());
        write.set_progress(table, Progress { next, last_hash: None });
        write.commit()
    }
}

impl Write<'_> {
    pub(crate) fn set_progress(&mut self, table: Table, Progress { next, last_hash }: Progress) {
        if self.store.family(table).is_none() {
            return;
        }
        self.batch.put(table.to_string(), next.to_le_bytes());
        self.batch.put(format!("{table} time"), crate::clock::now().as_second().to_le_bytes());
        match last_hash {
            Some(hash) => self.batch.put(format!("{table} last"), hash.to_le_bytes()),
            None => self.batch.delete(format!("{table} last")),
        }
    }
}
