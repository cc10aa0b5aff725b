//! How far an estimate is from a count.

use koda_disk::SimDisk;
use koda_kernel::{
    Database, Error, ErrorKind, Isolation, Organization, Reader, Table, TableOptions, key,
};
use koda_tests::short::{create, fill, refused};
use koda_tests::{PATH, cramped, roomy};

use crate::fresh;

const ROWS: u64 = 20_000;

/// Its long tail makes nodes narrow, so that a small table has a tall tree.
fn key_of(number: u64) -> Vec<u8> {
    [&key::from_u64(number)[..], &[0; 120]].concat()
}

fn load(db: &Database, table: &Table, numbers: &[u64]) {
    let record = |number: u64| vec![0; 100 + (number * 7919 % 400) as usize];
    db.transact(|txn| numbers.iter().try_for_each(|&n| txn.put(table, key_of(n), record(n))))
        .unwrap();
}

/// The worst error, in rows or bytes, over the whole table and ranges of all sizes.
fn worst_error(reader: &Reader, table: &Table) -> f64 {
    let mut rng = fastrand::Rng::with_seed(3);
    let mut ranges = vec![(0, ROWS)];
    for length in [1, 30, 1000, 3000, 3000, 10_000, 10_000, 15_000] {
        let start = rng.u64(..ROWS - length);
        ranges.push((start, start + length));
    }
    let error = |(start, end)| {
        let range = || key_of(start)..key_of(end);
        let mut truth = [0, 0];
        let tally = |key: &[u8], record: &[u8]| {
            truth = [truth[0] + 1, truth[1] + (key.len() + record.len()) as u64];
            Ok::<_, Error>(())
        };
        reader.for_each(table, range(), tally).unwrap();
        let guess = reader.estimate(table, range()).unwrap();
        let off = |guess: u64, truth: u64| guess.abs_diff(truth) as f64 / truth.max(1) as f64;
        let error = off(guess.rows, truth[0]).max(off(guess.bytes, truth[1]));
        assert!(end - start > 30 || error == 0.0, "{start}..{end} is short: {guess:?}, {truth:?}");
        error
    };
    ranges.into_iter().map(error).fold(0.0, f64::max)
}

#[test]
fn it_is_within_15_percent_for_sorted_random_and_half_deleted_tables() {
    let db = roomy(&SimDisk::new(0)).threads(false).open(PATH).unwrap();
    let sorted = Vec::from_iter(0..ROWS);
    let mut random = sorted.clone();
    fastrand::Rng::with_seed(1).shuffle(&mut random);
    for (name, order) in [("sorted", &sorted), ("random", &random)] {
        let table = db.open_table(name).unwrap();
        let check = |state: &str| {
            let error = worst_error(&db.snapshot().unwrap(), &table);
            println!("{name}, {state}: {error:.3}");
            assert!(error < 0.15, "{name}, {state}: {error}");
        };
        load(&db, &table, order);
        check("whole");
        // A snapshot keeps the ghosts in their leaves.
        let old = db.snapshot().unwrap();
        let gone = &order[..order.len() / 2];
        db.transact(|txn| gone.iter().try_for_each(|&n| txn.delete(&table, key_of(n)).map(drop)))
            .unwrap();
        check("half ghosts");
        drop(old);
        db.audit().unwrap();
        check("half purged");
    }
}

#[test]
fn it_reads_a_small_part_of_a_large_table() {
    let disk = SimDisk::new(0);
    let db = roomy(&disk).threads(false).open(PATH).unwrap();
    fill(&db, &db.open_table("t").unwrap(), 0..4000, &[0; 3000]);
    db.close().unwrap();
    let db = cramped(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let before = db.stats().pages_read;
    let rows = db.snapshot().unwrap().estimate(&table, ..).unwrap().rows;
    let read = db.stats().pages_read - before;
    assert!(rows.abs_diff(4000) < 100 && read < 150, "{rows} rows, from {read} of 2,000 pages");
}

#[test]
fn a_small_table_is_counted_exactly_and_nothing_is_locked() {
    let (_, db, table) = fresh();
    let log = create(&db, "log", TableOptions::new().organization(Organization::ByEntry));
    let mut writer = db.begin().unwrap();
    writer.append(&log, vec![0; 100_000]).unwrap();
    writer.append(&log, "12345").unwrap();
    let mut txn = db.begin().unwrap();
    txn.set_isolation(Isolation::SerializableSnapshot);
    for reader in [&*txn, &*writer, &*writer.snapshot().unwrap(), &*db.snapshot().unwrap()] {
        let found = reader.estimate(&log, ..).unwrap();
        assert_eq!((found.rows, found.bytes), (2, 100_021));
        assert_eq!(reader.estimate(&log, "b".."a").unwrap().rows, 0);
        assert_eq!(reader.estimate(&table, ..).unwrap(), Default::default());
    }
    assert!(txn.reads_snapshot());
    writer.drop_table(&log).unwrap();
    refused(writer.estimate(&log, ..), ErrorKind::TableGone, "log");
}
