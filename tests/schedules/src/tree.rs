//! Splits and merges under readers.

use koda_disk::SimDisk;
use koda_kernel::{Isolation, Reader, Result, Table};

use crate::{explore, open, together};

/// So long that a page holds only a few, and the root splits too.
fn key(number: u8) -> Vec<u8> {
    [vec![7; 1400], vec![number]].concat()
}

const RECORD: [u8; 2400] = [1; 2400];
const STEADY: [u8; 5] = [0, 10, 20, 30, 40];

fn finds_the_steady_keys(reader: &Reader, table: &Table) -> Result<()> {
    let numbers = |row: Result<(koda_kernel::Bytes, _)>| row.map(|(key, _)| key[1400]);
    let forward: Vec<u8> = reader.range(table, ..).map(numbers).collect::<Result<_>>()?;
    let backward: Vec<u8> = reader.range(table, ..).rev().map(numbers).collect::<Result<_>>()?;
    assert!(forward.is_sorted_by(|a, b| a < b) && backward.is_sorted_by(|a, b| a > b));
    for number in STEADY {
        assert!(forward.contains(&number) && backward.contains(&number));
        assert_eq!(reader.get(table, key(number))?.as_deref(), Some(&RECORD[..]));
    }
    Ok(())
}

#[test]
fn readers_find_every_key_while_pages_split_and_merge() {
    explore(200, || {
        let db = open(&SimDisk::new(0));
        let table = db.open_table("t").unwrap();
        let put = |numbers: &[u8]| {
            db.transact(|txn| numbers.iter().try_for_each(|&n| txn.put(&table, key(n), RECORD)))
                .unwrap();
        };
        put(&STEADY);
        put(&[31, 32, 33, 34]);
        together(&[
            &|| [[11, 12, 13], [1, 2, 21]].iter().for_each(|numbers| put(numbers)),
            &|| {
                assert_eq!(
                    db.transact(|txn| txn.delete_range(&table, key(31)..key(35))).unwrap(),
                    4
                )
            },
            &|| finds_the_steady_keys(&db.snapshot().unwrap(), &table).unwrap(),
            &|| {
                let read = db.transact(|txn| {
                    txn.set_isolation(Isolation::ReadCommitted);
                    finds_the_steady_keys(txn, &table)
                });
                read.unwrap();
            },
        ]);
        assert_eq!(db.snapshot().unwrap().count(&table, ..).unwrap(), 11);
        db.audit().unwrap();
    });
}
