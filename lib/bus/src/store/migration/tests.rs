//! Two made-up migrations. Each adds a mark to a value, so one that is converted twice, or not at all, shows.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use jiff::Timestamp;
use rustix::process::{Signal, getpid, kill_process};
use siftline_records::Topic;

use super::*;
use crate::Retention;
use crate::store::Use;

const HELD: Table = Table { topic: Topic::Held, partition: 0 };
const MODEL: Table = Table { topic: Topic::Model, partition: 3 };
const LISTS: Table = Table { topic: Topic::Lists, partition: 0 };
const VALUES: usize = MAX_BATCH_VALUES * 3 / 2;

const TO_SECOND: Migration = Migration {
    changes: |table| table != LISTS,
    convert: |_, table, key, value| {
        Ok(Some(Vec::from_iter((key != b"obsolete").then(|| (table, Record::new(key, [b"2", value].concat()))))))
    },
};
const TO_THIRD: Migration = Migration {
    changes: |table| table == MODEL,
    convert: |_, table, key, value| Ok(Some(vec![(table, Record::new(key, [b"3", value].concat()))])),
};
const BOTH: &[Migration] = &[TO_SECOND, TO_THIRD];

fn open(path: &Path, purpose: Use, migrations: &[Migration]) -> Result<Store, Error> {
    Store::open_to_write(path, &[HELD, LISTS, MODEL], &Retention::default(), purpose, migrations)
}

fn store_in_first_layout(path: &Path) -> Store {
    let store = open(path, Use::Keeping, &[]).unwrap();
    let mut write = store.write();
    for table in [HELD, LISTS, MODEL] {
        (0..VALUES).for_each(|number| write.put(table, format!("key {number}").as_bytes(), b"1", Timestamp::now()));
    }
    write.put(HELD, b"obsolete", b"1", Timestamp::now());
    write.commit().unwrap();
    store
}

#[track_caller]
fn assert_in_third_layout(store: &Store) {
    for (table, expected) in [(HELD, "21"), (LISTS, "1"), (MODEL, "321")] {
        let mut count = 0;
        let scanned = store.scan_table(table, b"", Timestamp::now(), &mut |key, value| {
            assert_eq!(value, expected.as_bytes(), "{table} {}", key.escape_ascii());
            count += 1;
            Ok(())
        });
        assert_eq!(scanned.map(|()| count).unwrap(), VALUES, "{table}");
    }
    assert_eq!(store.meta(LAYOUT_KEY).unwrap(), Some(vec![3]));
    assert_eq!(store.meta(PROGRESS_KEY).unwrap(), None);
}

#[test]
fn each_migration_runs_once_and_in_order() {
    for releases in [&[BOTH, BOTH], &[&BOTH[..1], BOTH]] {
        let folder = tempfile::tempdir().unwrap();
        drop(store_in_first_layout(folder.path()));
        drop(open(folder.path(), Use::Keeping, releases[0]).unwrap());
        assert_in_third_layout(&open(folder.path(), Use::Keeping, releases[1]).unwrap());
    }
}

#[test]
fn a_new_store_starts_in_the_latest_layout() {
    let folder = tempfile::tempdir().unwrap();
    drop(open(folder.path(), Use::Keeping, BOTH).unwrap());
    let refusal = open(folder.path(), Use::Keeping, &BOTH[..1]).err().unwrap().to_string();
    assert!(refusal.contains("has layout version 3, and this Siftline reads up to 2"), "{refusal}");
}

#[test]
fn a_reader_migrates_a_store_only_when_it_is_free() {
    let folder = tempfile::tempdir().unwrap();
    let read = |migrations| Store::migrated_snapshot(folder.path(), &Topic::ALL, &Retention::default(), migrations);
    let earlier_release = store_in_first_layout(folder.path());
    assert!(matches!(read(BOTH), Err(Error::EarlierLayout(_))));
    drop(earlier_release);
    assert_in_third_layout(&read(BOTH).unwrap().unwrap());
    assert!(matches!(read(&[]), Err(Error::NewerLayout { found: 3, .. })));
}

#[test]
fn nothing_expires_until_the_layout_is_known() {
    let folder = tempfile::tempdir().unwrap();
    drop(open(folder.path(), Use::Keeping, &[]).unwrap());
    let names = ["default".to_owned(), "queue".to_owned(), HELD.to_string(), LISTS.to_string(), MODEL.to_string()];
    let store = Store::open_families(folder.path(), None, &names, &Retention::default(), Use::Keeping, None).unwrap();
    let family = store.family(HELD).unwrap();
    store.db.put_cf(&family, "key", "no time").unwrap();
    store.db.compact_range_cf(&family, None::<&[u8]>, None::<&[u8]>);
    assert!(store.db.get_cf(&family, "key").unwrap().is_some());
}

/// How many more values the process converts before it kills itself.
static VALUES_LEFT: AtomicUsize = AtomicUsize::new(0);

fn convert_or_die<const INDEX: usize>(
    store: &Store,
    table: Table,
    key: &[u8],
    value: &[u8],
) -> Result<Option<Vec<(Table, Record)>>, Error> {
    if VALUES_LEFT.fetch_sub(1, Ordering::Relaxed) == 0 {
        kill_process(getpid(), Signal::KILL).unwrap();
    }
    (BOTH[INDEX].convert)(store, table, key, value)
}

/// Runs the calling test again in a process of its own, with the variables that make it the one to be killed.
fn kill_a_migration(path: &Path, purpose: &str, values: usize) {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", std::thread::current().name().unwrap()]);
    command.env("KILLED_STORE", path).env("KILLED_PURPOSE", purpose).env("KILLED_AFTER", values.to_string());
    assert_eq!(command.output().unwrap().status.signal(), Some(Signal::KILL.as_raw()));
}

#[test]
fn a_store_that_is_killed_in_a_migration_opens_whole() {
    let purpose = |name: &str| if name == "cache" { Use::Caching } else { Use::Keeping };
    if let Ok(path) = std::env::var("KILLED_STORE") {
        VALUES_LEFT.store(std::env::var("KILLED_AFTER").unwrap().parse().unwrap(), Ordering::Relaxed);
        let fatal = [
            Migration { convert: convert_or_die::<0>, ..TO_SECOND },
            Migration { convert: convert_or_die::<1>, ..TO_THIRD },
        ];
        open(Path::new(&path), purpose(&std::env::var("KILLED_PURPOSE").unwrap()), &fatal).unwrap();
        panic!("the migration ended before the kill");
    }
    // Before the first batch, in a table, between two tables, between the two migrations, in the second, and thrice.
    let in_a_table = MAX_BATCH_VALUES + 1;
    let kills = [&[5][..], &[in_a_table], &[VALUES + 1], &[2 * VALUES + 1], &[3 * VALUES], &[in_a_table; 3]];
    for name in ["store", "cache"] {
        for kills in kills {
            let folder = tempfile::tempdir().unwrap();
            drop(store_in_first_layout(folder.path()));
            kills.iter().for_each(|values| kill_a_migration(folder.path(), name, *values));
            if name == "store" && kills[0] > MAX_BATCH_VALUES {
                assert!(matches!(open(folder.path(), Use::Keeping, &[]), Err(Error::NewerLayout { .. })));
            }
            assert_in_third_layout(&open(folder.path(), purpose(name), BOTH).unwrap());
        }
    }
}
