use super::*;

const TABLE: Table = Table { topic: Topic::Model, partition: 3 };
const PROGRESS: Progress = Progress { next: 7, last_hash: Some(9) };
const HELD: Table = Table { topic: Topic::Held, partition: 0 };

fn store_with_one_value(path: &Path) -> Store {
    let store = Store::open(path, &[TABLE], &Retention::default()).unwrap();
    let mut write = store.write();
    write.put(TABLE, b"key", b"value", Timestamp::from_second(0x0102).unwrap());
    write.set_progress(TABLE, PROGRESS);
    write.commit().unwrap();
    store
}

/// Leaves in `to` what a kill would leave.
fn copy_files(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for file in std::fs::read_dir(from).unwrap().flatten() {
        // RocksDB may be removing a file that it no longer needs.
        let _ = std::fs::copy(file.path(), to.join(file.file_name()));
    }
}

/// Bytes that do not compress, and so can be looked for in the files.
fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| rng.u8(..)).collect()
}

fn put(store: &Store, table: Table, key: &str, value: &[u8], time: Timestamp) {
    let mut write = store.write();
    write.put(table, key.as_bytes(), value, time);
    write.commit().unwrap();
}

fn is_on_disk(store: &Path, value: &[u8]) -> bool {
    let files = pinned::files_with(store, &["log", "sst", "blob"]).unwrap();
    files.iter().any(|file| std::fs::read(file).unwrap_or_default().windows(64).any(|bytes| bytes == &value[100..164]))
}

#[test]
fn golden_layout() {
    let folder = tempfile::tempdir().unwrap();
    let store = store_with_one_value(folder.path());
    let family = store.db.cf_handle("model-3").unwrap();
    assert_eq!(store.db.get_cf(&family, "key").unwrap().unwrap(), b"value\x02\x01\0\0\0\0\0\0");
    assert_eq!(store.db.get("model-3").unwrap().unwrap(), b"\x07\0\0\0\0\0\0\0");
    assert_eq!(store.db.get("layout").unwrap().unwrap(), [2]);
}

#[test]
fn postings_follow_their_record_within_a_write_and_across_writes() {
    use siftline_records::index::{Posting, Term};
    use siftline_records::{Binary, Held, MessageId, Scope};
    let table = Table { topic: Topic::Quarantine, partition: 0 };
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), &[table], &Retention::default()).unwrap();
    let held = Held::new(MessageId::random(), Timestamp::now(), "ann@example.org".parse().unwrap());
    let deleted = Held { deleted: Some(Timestamp::now()), ..held.clone() };
    let values = [held.encode(), deleted.encode(), Bytes::new()];
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let mut write = store.write();
        let choices = Vec::from_iter((0..rng.usize(1..4)).map(|_| rng.usize(..3)));
        choices.iter().for_each(|at| write.put(table, held.key().as_bytes(), &values[*at], Timestamp::now()));
        write.commit().unwrap();
        let last = choices[choices.len() - 1];
        let lookup: &dyn Lookup = &store;
        let count = |term| lookup.postings(table.topic, term, &Posting::default()).count();
        let found = [count(Term::Held(&Scope::Site)), count(Term::Deleted(&Scope::Site))];
        assert_eq!(found, [last == 0, last == 1].map(usize::from));
        assert_eq!(lookup.walk(table.topic, "").count(), usize::from(last < 2));
    }
}

#[test]
fn compaction_drops_expired_values_from_a_table_added_later() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), &[], &Retention::default()).unwrap();
    for (topic, length) in [(Topic::StatsDaily, 5), (Topic::Held, 5000)] {
        let table = Table { topic, partition: 0 };
        let mut write = store.write();
        store.reset(table).unwrap();
        write.put(table, b"old", &vec![1; length], Timestamp::UNIX_EPOCH);
        write.put(table, b"new", &vec![1; length], Timestamp::now());
        write.commit().unwrap();
        let family = store.family(table).unwrap();
        store.db.compact_range_cf(&family, None::<&[u8]>, None::<&[u8]>);
        assert_eq!(["old", "new"].map(|key| store.db.get_cf(&family, key).unwrap().is_some()), [false, true]);
    }
}

#[test]
fn after_a_crash_a_cache_has_all_that_its_offsets_say() {
    let folder = tempfile::tempdir().unwrap();
    let crashed = tempfile::tempdir().unwrap();
    let store = Store::open_cache(folder.path(), &Retention::default()).unwrap();
    let other = Table { partition: 4, ..TABLE };
    [TABLE, other].into_iter().for_each(|table| store.start_afresh(table, 1, 0).unwrap());
    let mut write = store.write();
    write.put(TABLE, b"key", b"value", Timestamp::now());
    write.set_progress(TABLE, PROGRESS);
    write.commit().unwrap();
    store.reset(other).unwrap();
    copy_files(folder.path(), crashed.path());
    let store = Store::open_cache(crashed.path(), &Retention::default()).unwrap();
    let progress = store.progress(TABLE, 1).unwrap();
    let value = store.get(TABLE, b"key", Timestamp::now()).unwrap();
    assert_eq!((progress.map(|(progress, _)| progress), value), (Some(PROGRESS), Some("value".into())));
    assert_eq!(store.progress(TABLE, 2).unwrap(), None);
}

#[test]
fn a_newer_layout_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    store_with_one_value(folder.path()).set_meta("layout", &[3]).unwrap();
    let error = Store::open(folder.path(), &[], &Retention::default()).err().unwrap();
    assert!(error.to_string().contains("layout version 3"), "{error}");
}

#[test]
fn a_store_in_use_can_be_read_but_not_written() {
    let folder = tempfile::tempdir().unwrap();
    let _writer = store_with_one_value(folder.path());
    let reader = Store::snapshot(folder.path(), &[Topic::Model], &Retention::default()).unwrap().unwrap();
    assert_eq!(reader.get(TABLE, b"key", Timestamp::now()).unwrap().unwrap(), "value");
    assert!(matches!(Store::open(folder.path(), &[], &Retention::default()), Err(Error::Locked(_))));
}

#[test]
fn a_reader_keeps_the_files_that_the_writer_removes() {
    let folder = tempfile::tempdir().unwrap();
    let writer = Store::open(folder.path(), &[HELD], &Retention::default()).unwrap();
    put(&writer, HELD, "key", &noise(1, 5000), Timestamp::now());
    writer.purge_deleted().unwrap();
    let reader = Store::snapshot(folder.path(), &[Topic::Held], &Retention::default()).unwrap().unwrap();
    put(&writer, HELD, "key", b"", Timestamp::now());
    writer.purge_deleted().unwrap();
    assert!(!is_on_disk(folder.path(), &noise(1, 5000)));
    assert_eq!(reader.get(HELD, b"key", Timestamp::now()).unwrap().unwrap(), noise(1, 5000));
}

#[test]
fn the_daily_purge_frees_what_is_deleted_or_expired_in_files_that_are_still_in_use() {
    let folder = tempfile::tempdir().unwrap();
    let stop = crate::Stop::default();
    let store = Store::open(folder.path(), &[HELD], &Retention::default()).unwrap();
    let now = Timestamp::now();
    let values = [noise(1, 5000), noise(2, 5000), noise(3, 500), noise(4, 5000), b"text ".repeat(100_000)];
    store.purge_if_due(now, &stop).unwrap();
    for (number, value) in values.iter().enumerate() {
        put(&store, HELD, &number.to_string(), value, if number == 3 { Timestamp::UNIX_EPOCH } else { now });
    }
    store.flush(&store.families.lock()).unwrap();
    ["1", "2"].into_iter().for_each(|key| put(&store, HELD, key, b"", now));
    let on_disk = || [0, 1, 2, 3].map(|number| is_on_disk(folder.path(), &values[number]));
    store.purge_if_due(now + std::time::Duration::from_secs(3600), &stop).unwrap();
    assert_eq!(on_disk(), [true; 4]);
    store.purge_if_due(now + std::time::Duration::from_secs(24 * 3600), &stop).unwrap();
    assert_eq!(on_disk(), [true, false, false, false]);
    let blobs = pinned::files_with(folder.path(), &["blob"]).unwrap();
    assert!(blobs.iter().map(|blob| blob.metadata().unwrap().len()).sum::<u64>() < 20_000);
}

/// Harms the first file with this extension in a killed store, and returns how many of its values are then salvaged.
/// Each batch of values but the last is flushed to files of its own.
fn salvaged_after(batches: &[(usize, usize)], extension: &str, harm: fn(&mut Vec<u8>)) -> usize {
    let folder = tempfile::tempdir().unwrap();
    let [live, path] = ["live", "store"].map(|name| folder.path().join(name));
    let retention = Retention::default();
    let store = Store::open(&live, &[HELD], &retention).unwrap();
    for (batch, (count, length)) in batches.iter().enumerate() {
        store.flush(&store.families.lock()).unwrap();
        for number in 0..*count {
            put(&store, HELD, &format!("{number:04} {batch}"), &noise(number as u64, *length), Timestamp::now());
        }
    }
    store.sync().unwrap();
    copy_files(&live, &path);
    // The store's own notes have a small table too.
    let has_values = |file: &std::path::PathBuf| file.metadata().unwrap().len() > 4000;
    let file = pinned::files_with(&path, &[extension]).unwrap().into_iter().filter(has_values).min().unwrap();
    let mut bytes = std::fs::read(&file).unwrap();
    harm(&mut bytes);
    std::fs::write(&file, &bytes).unwrap();

    let read = || Lookup::list(&Store::open(&path, &[HELD], &retention)?, Topic::Held, b"", b"", usize::MAX);
    assert!(matches!(read(), Err(Error::Damaged { .. })), "{:?}", read().map(|values| values.len()));
    let damaged = Store::salvage(&path, &retention).unwrap().damaged.unwrap();
    assert_eq!(std::fs::read(damaged.join(file.file_name().unwrap())).unwrap(), bytes);
    assert!(Store::salvage(&path, &retention).unwrap().damaged.is_none());
    read().unwrap().len()
}

#[test]
fn a_damaged_log_is_named_and_kept_and_salvage_loses_only_what_was_hit() {
    assert_eq!(salvaged_after(&[(10, 500)], "log", |bytes| bytes[1500] ^= 4), 10);
    assert_eq!(salvaged_after(&[(10, 500)], "log", |bytes| bytes[1500..1510].fill(0)), 9);
    assert_eq!(salvaged_after(&[(10, 500)], "log", |bytes| bytes.truncate(bytes.len() - 600)), 8);
}

#[test]
fn salvage_goes_round_damage_in_tables_and_blobs() {
    assert_eq!(salvaged_after(&[(10, 5000), (1, 9)], "blob", |bytes| bytes[22_000] ^= 4), 10);
    assert_eq!(salvaged_after(&[(10, 5000), (1, 9)], "blob", |bytes| bytes.truncate(47_000)), 10);
    assert_eq!(salvaged_after(&[(10, 5000), (1, 9)], "blob", |bytes| bytes.truncate(bytes.len() - 1)), 11);
    // A block of 4 KiB holds about eight.
    assert!((190..201).contains(&salvaged_after(&[(200, 500), (1, 9)], "sst", |bytes| bytes[22_000] ^= 4)));
    assert_eq!(salvaged_after(&[(10, 500), (20, 500), (1, 9)], "sst", Vec::clear), 21);
}

/// A stopped store. Each of three files has a later value of `changing`, and the first also has a large one.
fn store_of_three_flushes(path: &Path) -> (PathBuf, Vec<u8>) {
    let store = Store::open(path, &[HELD], &Retention::default()).unwrap();
    put(&store, HELD, "large", &noise(1, 5000), Timestamp::now());
    for value in ["1", "2", "3"] {
        store.flush(&store.families.lock()).unwrap();
        put(&store, HELD, "changing", value.as_bytes(), Timestamp::now());
        store.sync().unwrap();
    }
    drop(store);
    let manifest = path.join(manifest::state(path).unwrap().0);
    let bytes = std::fs::read(&manifest).unwrap();
    (manifest, bytes)
}

#[test]
fn a_manifest_that_seems_to_end_early_is_named_and_no_file_is_deleted_for_it() {
    let retention = Retention::default();
    // Where the last record starts.
    let last = |bytes: &[u8]| log_mending::sound_prefix(&bytes[..bytes.len() - 1]);
    let flip = |bytes: &mut Vec<u8>| {
        let length_at = last(bytes) + 5;
        bytes[length_at] ^= 0x20;
    };
    let cut = |bytes: &mut Vec<u8>| bytes.truncate(last(bytes));
    let tear = |bytes: &mut Vec<u8>| bytes.truncate(bytes.len() - 1);
    for (harm, has_mark) in [(&flip as &dyn Fn(&mut Vec<u8>), true), (&flip, false), (&cut, true), (&tear, true)] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store");
        let (manifest, mut bytes) = store_of_three_flushes(&path);
        harm(&mut bytes);
        std::fs::write(manifest, bytes).unwrap();
        if !has_mark {
            std::fs::remove_file(path.join("SYNCED")).unwrap();
        }
        let count_files = || pinned::files_with(&path, &["sst", "blob"]).unwrap().len();
        let before = count_files();
        assert!(matches!(Store::open(&path, &[HELD], &retention), Err(Error::Damaged { .. })));
        assert!(matches!(Store::snapshot(&path, &[Topic::Held], &retention), Err(Error::Damaged { .. })));
        assert_eq!(count_files(), before);

        assert!(Store::salvage(&path, &retention).unwrap().damaged.is_some());
        let saved = Lookup::list(&Store::open(&path, &[HELD], &retention).unwrap(), Topic::Held, b"", b"", 9).unwrap();
        assert_eq!(Vec::from_iter(saved.into_iter().map(|(_, value)| value)), [b"3".to_vec(), noise(1, 5000)]);
    }
}

#[test]
fn salvage_says_how_many_writes_went_with_a_lost_log() {
    let folder = tempfile::tempdir().unwrap();
    let [live, path] = ["live", "store"].map(|name| folder.path().join(name));
    let store = store_with_one_value(&live);
    store.flush(&store.families.lock()).unwrap();
    ["a", "b"].into_iter().for_each(|key| put(&store, TABLE, key, b"value", Timestamp::now()));
    store.sync().unwrap();
    copy_files(&live, &path);
    pinned::files_with(&path, &["log"]).unwrap().iter().for_each(|log| std::fs::remove_file(log).unwrap());
    assert_eq!(Store::salvage(&path, &Retention::default()).unwrap().lost_writes, 2);
}
