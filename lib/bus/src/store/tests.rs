use super::*;

const TABLE: Table = Table { topic: Topic::Model, partition: 3 };

fn store_with_one_value(path: &Path) -> Store {
    let store = Store::open(path, &[TABLE], &Retention::default()).unwrap();
    let mut write = store.write();
    write.put(TABLE, b"key", b"value", Timestamp::from_second(0x0102).unwrap());
    write.set_next_offset(TABLE, 7);
    write.commit().unwrap();
    store
}

#[test]
fn golden_layout() {
    let folder = tempfile::tempdir().unwrap();
    let store = store_with_one_value(folder.path());
    let family = store.db.cf_handle("model-3").unwrap();
    assert_eq!(store.db.get_cf(&family, "key").unwrap().unwrap(), b"value\x02\x01\0\0\0\0\0\0");
    assert_eq!(store.db.get("model-3").unwrap().unwrap(), b"\x07\0\0\0\0\0\0\0");
    assert_eq!(store.db.get("layout").unwrap().unwrap(), [1]);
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
    [TABLE, other].into_iter().for_each(|table| store.reset(table).unwrap());
    let mut write = store.write();
    write.put(TABLE, b"key", b"value", Timestamp::now());
    write.set_next_offset(TABLE, 7);
    write.commit().unwrap();
    store.reset(other).unwrap();
    for file in std::fs::read_dir(folder.path()).unwrap().flatten() {
        // RocksDB may be removing a file that it no longer needs.
        let _ = std::fs::copy(file.path(), crashed.path().join(file.file_name()));
    }
    let store = Store::open_cache(crashed.path(), &Retention::default()).unwrap();
    let offset = store.next_offset(TABLE).unwrap();
    let value = store.get(TABLE, b"key", Timestamp::now()).unwrap();
    assert_eq!((offset.map(|(next, _)| next), value), (Some(7), Some("value".into())));
}

#[test]
fn a_newer_layout_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    store_with_one_value(folder.path()).set_meta("layout", &[2]).unwrap();
    let error = Store::open(folder.path(), &[], &Retention::default()).err().unwrap();
    assert!(error.to_string().contains("layout version 2"), "{error}");
}

#[test]
fn a_store_in_use_can_be_read_but_not_written() {
    let folder = tempfile::tempdir().unwrap();
    let _writer = store_with_one_value(folder.path());
    let reader = Store::snapshot(folder.path(), &[Topic::Model], &Retention::default()).unwrap().unwrap();
    assert_eq!(reader.get(TABLE, b"key", Timestamp::now()).unwrap().unwrap(), "value");
    assert!(matches!(Store::open(folder.path(), &[], &Retention::default()), Err(Error::Locked(_))));
}
