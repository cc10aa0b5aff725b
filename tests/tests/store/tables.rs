//! Renaming and truncating tables, compression, the reuse of space, and statistics.

use koda_kernel::{Compression, ErrorKind, TableOptions, key};
use koda_tests::contents;

use crate::{after_power_cut, create, fill, fresh, numbers, refused};

#[test]
fn a_handle_follows_its_table_through_renames_and_truncations_and_their_rollback() {
    let (disk, db, table) = fresh();
    let other = db.open_table("other").unwrap();
    fill(&db, &table, 0..3, b"");
    for commits in [false, true] {
        let mut txn = db.begin().unwrap();
        refused(txn.rename_table(&table, "other"), ErrorKind::TableExists, "\"other\"");
        for (table, name) in [(&table, "spare"), (&other, "t"), (&table, "other")] {
            txn.rename_table(table, name).unwrap();
        }
        txn.truncate_table(&table).unwrap();
        txn.put(&table, key::from_u64(9), "").unwrap();
        if commits { txn.commit() } else { txn.rollback() }.unwrap();

        let (name, keys) = if commits { ("other", vec![9]) } else { ("t", vec![0, 1, 2]) };
        assert_eq!((&*table.name(), numbers(&db.begin().unwrap(), &table)), (name, keys));
        assert_eq!(contents(&after_power_cut(&disk, 0)).unwrap(), contents(&db).unwrap());
        db.audit().unwrap();
    }
}

#[test]
fn p8_making_dropping_and_renaming_are_undone_by_a_rollback_or_a_crash() {
    let (disk, db, dropped) = fresh();
    let renamed = db.open_table("old").unwrap();
    fill(&db, &dropped, 0..100, &[1; 1000]);
    let before = (contents(&db).unwrap(), db.audit().unwrap());
    let mut txn = db.begin().unwrap();
    txn.drop_table(&dropped).unwrap();
    txn.rename_table(&renamed, "new").unwrap();
    let made = txn.create_table("made").unwrap();
    // These would take over any page that had been freed too soon.
    (0..100).for_each(|n| txn.put(&made, key::from_u64(n), [2; 1000]).unwrap());
    db.checkpoint().unwrap();
    let crashed = after_power_cut(&disk, 0);
    txn.rollback().unwrap();
    for db in [db, crashed] {
        assert!((contents(&db).unwrap(), db.audit().unwrap()) == before);
    }
}

#[test]
fn compression_saves_space_and_costs_none_where_it_cannot() {
    let text = |len| b"the same few words, ".iter().copied().cycle().take(len).collect::<Vec<_>>();
    let mut rng = fastrand::Rng::with_seed(0);
    let noise: Vec<u8> = (0..900).map(|_| rng.u8(..)).collect();
    let pages = |compression, record: &[u8]| {
        let (disk, db, _) = fresh();
        let table = create(&db, "c", TableOptions::new().compression(compression));
        fill(&db, &table, 0..300, record);
        let db = after_power_cut(&disk, 0);
        assert_eq!(db.open_table("c").unwrap().compression(), compression);
        assert_eq!(contents(&db).unwrap()["c"].values().filter(|r| *r == record).count(), 300);
        db.audit().unwrap()
    };
    for record in [text(900), text(20_000)] {
        assert!(pages(Compression::Lz4, &record) * 4 < pages(Compression::None, &record));
    }
    assert_eq!(pages(Compression::Lz4, &noise), pages(Compression::None, &noise));
}

#[test]
fn space_is_used_again_however_it_was_freed() {
    let (_, db, mut table) = fresh();
    let mut first_bytes = None;
    for round in 0..12 {
        let keys = round * 1000..round * 1000 + 500;
        fill(&db, &table, keys.clone(), &[1; 1000]);
        fill(&db, &table, keys.start..keys.start + 20, &[1; 30_000]);
        let bytes = db.areas()[0].len_bytes;
        assert!(bytes < *first_bytes.get_or_insert(bytes) * 3 / 2, "round {round}");
        let snapshot = db.snapshot().unwrap();
        match round % 4 {
            0 => assert!(db.transact(|txn| txn.delete_range(&table, ..)).unwrap() >= 500),
            1 => fill(&db, &table, keys, b""),
            2 => db.transact(|txn| txn.truncate_table(&table)).unwrap(),
            _ => db.transact(|txn| txn.drop_table(&table)).unwrap(),
        }
        drop(snapshot);
        db.audit().unwrap();
        table = db.open_table("t").unwrap();
    }
}

#[test]
fn statistics_count_what_was_done() {
    let (_, db, table) = fresh();
    let before = db.stats();
    (0..5).for_each(|n| fill(&db, &table, n..n + 1, b""));
    db.transact(|txn| txn.count(&table, ..)).unwrap();
    db.begin().unwrap().put(&table, "undone", "").unwrap();
    db.begin().unwrap().rollback().unwrap();
    db.checkpoint().unwrap();
    let _open = (db.begin().unwrap(), db.snapshot().unwrap(), db.snapshot().unwrap());

    let stats = db.stats();
    assert_eq!((stats.commits - before.commits, stats.groups - before.groups), (5, 5));
    assert_eq!(
        (stats.group_sizes.count(), stats.group_sizes.quantile(1.0)),
        (stats.groups, Some(1))
    );
    assert_eq!((stats.commit_micros.count(), stats.rollbacks), (stats.commits, 1));
    assert_eq!((stats.active_transactions, stats.snapshots), (1, 2));
    assert_eq!(stats.checkpoints, before.checkpoints + 1);
    assert!(stats.cache_hits > before.cache_hits && stats.pages_written > before.pages_written);
}
