//! Brings a store in an earlier layout up to the present one, in place.
//!
//! Values are converted in batches. Each batch is one atomic write, which also sets `layout` to the new version and
//! `migration` to the last table and key that are done. The last batch removes `migration`. So after a crash the work
//! goes on where it stopped, no value is converted twice, and an earlier release refuses a store that is half done.

use bytes::Bytes;
use jiff::Timestamp;
use rocksdb::ReadOptions;
use siftline_records::{Record, index};

use super::options::unexpired;
use super::{Store, Table, Write};
use crate::{Error, Lookup};

/// The first takes layout 1 to layout 2, and so on. A released one is never changed or removed.
pub(super) const MIGRATIONS: &[Migration] = &[TO_MAILBOX_INDEX];

/// Tables are gone through by name, which is an order that [`index::upgraded`] can use. A record that is written again as it
/// was gets its postings.
const TO_MAILBOX_INDEX: Migration = Migration {
    changes: |table| table.topic.spec().is_sharded || table.has_postings(),
    convert: |store, table, key, value| {
        let get = |topic, key: &str| Lookup::get(store, topic, key.as_bytes());
        let replacements = match index::upgraded(table.topic, key, value, get) {
            Ok(None) if table.has_postings() => vec![(table.topic, Record::new(key, Bytes::copy_from_slice(value)))],
            // No release could have read it either.
            Ok(None) | Err(Error::Decode(_)) => return Ok(None),
            replacements => replacements?.unwrap_or_default(),
        };
        Ok(Some(replacements.into_iter().map(|(topic, record)| (Table { topic, ..table }, record)).collect()))
    },
};

const LAYOUT_KEY: &str = "layout";
/// Its value is a table's name, a space, and a key.
const PROGRESS_KEY: &str = "migration";
const MAX_BATCH_VALUES: usize = 1000;
const MAX_BATCH_BYTES: usize = 8 << 20;

/// From a key and its value, gives what to store in their place. None leaves them.
type Convert = fn(&Store, Table, &[u8], &[u8]) -> Result<Option<Vec<(Table, Record)>>, Error>;

/// The way from one layout to the next.
pub(super) struct Migration {
    /// Other tables are not read.
    changes: fn(Table) -> bool,
    convert: Convert,
}

fn latest_layout(migrations: &[Migration]) -> u8 {
    migrations.len() as u8 + 1
}

/// None for a new store. One that is newer than `migrations` lead to is refused.
fn stored_layout(store: &Store, migrations: &[Migration]) -> Result<Option<u8>, Error> {
    let known = latest_layout(migrations);
    match store.meta(LAYOUT_KEY)?.and_then(|bytes| bytes.first().copied()) {
        Some(found) if found > known => Err(Error::NewerLayout { path: store.path.clone(), found, known }),
        layout => Ok(layout),
    }
}

/// Whether the store must be migrated before its values can be read.
pub(super) fn is_due(store: &Store, migrations: &[Migration]) -> Result<bool, Error> {
    let is_behind = stored_layout(store, migrations)?.is_some_and(|layout| layout < latest_layout(migrations));
    Ok(is_behind || store.meta(PROGRESS_KEY)?.is_some())
}

/// Finishes a migration that was interrupted, and then runs those that follow it.
pub(super) fn run(store: &Store, migrations: &[Migration]) -> Result<(), Error> {
    let Some(stored) = stored_layout(store, migrations)? else {
        return store.set_meta(LAYOUT_KEY, &[latest_layout(migrations)]);
    };
    for (migration, layout) in migrations.iter().zip(2..) {
        let progress = store.meta(PROGRESS_KEY)?;
        if layout > stored || (layout == stored && progress.is_some()) {
            tracing::info!("migrating {} to layout version {layout}", store.path.display());
            migration.apply(store, layout, &progress.unwrap_or_default())?;
        }
    }
    Ok(())
}

impl Store {
    /// For a new store that has been filled with values of any layout. Each migration leaves a later layout's values as they are.
    pub(crate) fn migrate_again(&self) -> Result<(), Error> {
        self.set_meta(LAYOUT_KEY, &[1])?;
        self.db.delete(PROGRESS_KEY).map_err(|error| self.fail(error))?;
        run(self, MIGRATIONS)
    }
}

impl Migration {
    /// `progress` is empty at the start.
    fn apply(&self, store: &Store, layout: u8, progress: &[u8]) -> Result<(), Error> {
        let mut parts = progress.splitn(2, |byte| *byte == b' ');
        let last_table = parts.next().unwrap_or_default();
        let last_key = parts.next();
        let names = store.families.lock().clone();
        for name in names.iter().filter(|name| name.as_bytes() >= last_table) {
            if let Some(table) = Table::named(name).filter(|table| (self.changes)(*table)) {
                self.convert_table(store, layout, table, last_key.filter(|_| name.as_bytes() == last_table))?;
            }
        }
        let mut write = store.write();
        write.batch.put(LAYOUT_KEY, [layout]);
        write.batch.delete(PROGRESS_KEY);
        write.commit()
    }

    /// Converts the values after `last_key`, or all of them.
    fn convert_table(&self, store: &Store, layout: u8, table: Table, last_key: Option<&[u8]>) -> Result<(), Error> {
        let Some(family) = store.family(table) else { return Ok(()) };
        let mut options = ReadOptions::default();
        options.fill_cache(false);
        let mut entries = store.db.raw_iterator_cf_opt(&family, options);
        // No key lies between a key and the same with a zero byte after it.
        entries.seek(last_key.map_or(Vec::new(), |key| [key, &[0]].concat()));
        let mut write = store.write();
        let mut done = Vec::new();
        while let Some((key, stored)) = entries.item().filter(|(key, _)| !table.is_posting(key)) {
            if let Some((value, written)) = unexpired(stored, None, Timestamp::UNIX_EPOCH)
                && let Some(replacements) = (self.convert)(store, table, key, value)?
            {
                let time = Timestamp::from_second(written).unwrap_or_default();
                write.batch.delete_cf(&family, key);
                replacements.iter().for_each(|(table, record)| write.put(*table, &record.key, &record.value, time));
            }
            key.clone_into(&mut done);
            if write.batch.len() >= MAX_BATCH_VALUES || write.batch.size_in_bytes() >= MAX_BATCH_BYTES {
                commit(std::mem::replace(&mut write, store.write()), layout, table, &done)?;
            }
            entries.next();
        }
        entries.status().map_err(|error| store.fail(error))?;
        commit(write, layout, table, &done)
    }
}

fn commit(mut write: Write, layout: u8, table: Table, last_key: &[u8]) -> Result<(), Error> {
    if !write.batch.is_empty() {
        write.batch.put(LAYOUT_KEY, [layout]);
        write.batch.put(PROGRESS_KEY, [table.to_string().as_bytes(), b" ", last_key].concat());
    }
    write.commit()
}

#[cfg(test)]
mod tests;
