//! Scripts of verbs, whose results a storage schema must not change.

use crate::{assert_sound, run, workshop};

const STORAGE: &str = "STORAGE SCHEMA FAST FOR WORKSHOP SCHEMA
    RECORD LINK PLACEMENT IS CLUSTERED VIA MADE_OF
    RECORD PART PLACEMENT CLUSTERED VIA ALL_PARTS ITEM PART_NAME ALLOCATION IS DYNAMIC
    RECORD MEMO PLACEMENT SCATTERED USING REMARK
    SET ALL_PARTS MODE IS CALC MEMBER IS PART KEY IS PART_NO
    SET PAPERS MODE INDEX NODE SIZE 50";

fn replay(script: &str) {
    for (storage, paragraph) in
        ["", STORAGE].iter().flat_map(|it| script.split("\n\n").map(move |p| (it, p)))
    {
        let (db, mut dbq) = workshop(storage);
        assert_eq!(run(&mut dbq, "READY CONCURRENT UPDATE"), "");
        for line in paragraph.lines() {
            let expected = line.split_once(" ! => ").map_or("", |(_, expected)| expected);
            assert_eq!(run(&mut dbq, line), expected, "{line}");
        }
        assert_eq!(run(&mut dbq, "COMMIT"), "");
        assert_sound(&db);
    }
}

#[test]
fn the_ten_scenarios() {
    replay(include_str!("../scripts/scenarios.dbq"));
}

#[test]
fn the_other_verbs_and_statuses() {
    replay(include_str!("../scripts/verbs.dbq"));
}

#[test]
fn damage_to_any_row_is_found_and_makes_nothing_panic() {
    let (db, mut dbq) = workshop(STORAGE);
    let tables = db.snapshot().unwrap().tables().unwrap();
    for table in tables.iter().filter(|table| table.name().starts_with("codasyl:")) {
        for row in db.snapshot().unwrap().range(table, ..) {
            let (key, record) = row.unwrap();
            let flipped = [&[record[0] ^ 3], &record[1..]].concat();
            for damaged in [&record[..0], &flipped] {
                db.transact(|txn| txn.put(table, &key, damaged)).unwrap();
                let found = koda_codasyl::verify(&mut db.control()).unwrap();
                assert!(!found.faults.is_empty(), "{} {key:?}", table.name());
                run(&mut dbq, "READY UPDATE; LOOP 9 FETCH FIRST; ERASE ALL");
                run(&mut dbq, "ROLLBACK");
            }
            db.transact(|txn| txn.put(table, &key, &record)).unwrap();
        }
    }
    assert_eq!(assert_sound(&db).links, 17);
}

#[test]
fn the_stored_bytes_are_those_of_the_format() {
    let (db, _) = workshop("");
    let snapshot = db.snapshot().unwrap();
    let first = |name| {
        let table = snapshot.table(name).unwrap().unwrap();
        let (key, record) = snapshot.range(&table, ..).next().unwrap().unwrap();
        (key.to_vec(), record.to_vec())
    };
    let system = [0; 8];
    let bike = [0, 0x10, 1, 0, 0, 0, 0, 2];
    let link = [10, 6, 1, 1, 2, 2, 8, 1, 1, 4, 4, 1, 3, 4];
    assert_eq!(first("codasyl:LINK:STOCK"), (1u64.to_be_bytes().into(), link.into()));
    assert_eq!(first("codasyl:ALL_PARTS"), ([&system[..], b"P1 \x01"].concat(), vec![1, 1, 2]));
    assert_eq!(first("codasyl:MADE_OF"), ([&bike[..], &[0x81, 1]].concat(), vec![1, 2, 1]));
    assert_eq!(first("codasyl:SUPPLIER:TRADE").1[..8], [7, 4, 0, 0, 0, 13, 13, 11]);
    assert_eq!(first("codasyl:FAVOURED").1, [1, 1, 1, 1, 1, 4]);
}
