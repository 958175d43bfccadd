//! Brings a store in an earlier layout up to the present one, in place.
//!
//! Values are converted in batches. Each batch is one atomic write, which also sets `layout` to the new version and
//! `migration` to the last table and key that are done. The last batch removes `migration`. So after a crash the work
//! goes on where it stopped, no value is converted twice, and an earlier release refuses a store that is half done.

use rocksdb::ReadOptions;

use super::{Store, Table, Write};
use crate::Error;

/// The first takes layout 1 to layout 2, and so on. A released one is never changed or removed.
pub(super) const MIGRATIONS: &[Migration] = &[];

const LAYOUT_KEY: &str = "layout";
/// Its value is a table's name, a space, and a key.
const PROGRESS_KEY: &str = "migration";
const MAX_BATCH_VALUES: usize = 1000;
const MAX_BATCH_BYTES: usize = 8 << 20;

/// The way from one layout to the next.
pub(super) struct Migration {
    /// Other tables are not read.
    changes: fn(Table) -> bool,
    /// From a key and all that is stored under it, gives what to store in its place. None deletes the key.
    convert: fn(&[u8], &[u8]) -> Option<Vec<u8>>,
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
        while let Some((key, stored)) = entries.item() {
            match (self.convert)(key, stored) {
                Some(converted) => write.batch.put_cf(&family, key, converted),
                None => write.batch.delete_cf(&family, key),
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
