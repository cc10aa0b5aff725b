//! The bytes that docs/format.md gives.

use koda_kernel::Database;
use koda_typed::{Key, Record, Table};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{fresh, with_users};

fn rows(db: &Database, table: &str) -> Vec<(Vec<u8>, Vec<u8>)> {
    let now = db.snapshot().unwrap();
    let rows = now.range(&now.table(table).unwrap().unwrap(), ..).map(Result::unwrap);
    rows.map(|(key, record)| (key.into(), record.into())).collect()
}

#[test]
fn keys_have_their_documented_bytes() {
    fn bytes<K: Key>(db: &Database, key: K) -> Vec<u8> {
        let table = Table::<K, ()>::open(db, "t").unwrap();
        db.transact(|txn| table.put(txn, &key, &())).unwrap();
        let (key, _) = rows(db, "typed:t").remove(0);
        assert!(db.transact(|txn| koda_typed::drop_table(txn, "t")).unwrap());
        key
    }
    let db = &fresh();
    assert_eq!(
        bytes(db, (0u8, 1i64, 256u32, -1i8, -256i16)),
        b"\x14\x15\x01\x16\x01\0\x13\xfe\x12\xfe\xff"
    );
    assert_eq!(bytes(db, u64::MAX), b"\x1c\xff\xff\xff\xff\xff\xff\xff\xff");
    assert_eq!(bytes(db, i64::MIN), b"\x0c\x7f\xff\xff\xff\xff\xff\xff\xff");
    assert_eq!(bytes(db, 1u128 << 64), b"\x1d\x09\x01\0\0\0\0\0\0\0\0");
    assert_eq!(bytes(db, -1i128 << 64), b"\x0b\xf6\xfe\xff\xff\xff\xff\xff\xff\xff\xff");
    assert_eq!(bytes(db, ("a\0b".to_owned(), (false, true))), b"\x02a\0\xffb\0\x26\x27");
    assert_eq!(bytes(db, (vec![0, 0xff], [7u8])), b"\x01\0\xff\xff\0\x01\x07\0");
    assert_eq!(bytes(db, Uuid::from_bytes(*b"0123456789abcdef")), b"\x300123456789abcdef");
}

#[test]
fn records_definitions_and_entries_have_their_documented_bytes() {
    let (db, users) = with_users();
    users.open_unique_index(&db, &["email"]).unwrap();
    users.open_index(&db, &["city", "age"]).unwrap();
    let row = |key: &[u8], record: &[u8]| (key.to_vec(), record.to_vec());
    let ada = b"\x83\xa5email\xa3ada\xa4city\xa4Oslo\xa3age\x24";
    assert_eq!(rows(&db, "typed:users")[0], row(b"\x15\x01", ada));
    let definition = b"\x82\xa5types\x85\xa3key\xa3u64\xa6record\xa4User\xa7version\x01\
        \xa6fields\x93\xa3age\xa4city\xa5email\xa8optional\x91\xa5email\
        \xa7indexes\x92\
        \x82\xa6fields\x91\xa5email\xa6unique\xc3\x82\xa6fields\x92\xa4city\xa3age\xa6unique\xc2";
    assert_eq!(rows(&db, "typed.definition:users"), [row(b"version 1", definition)]);
    let by_email = rows(&db, "typed.index:email:users");
    assert_eq!(by_email[..2], [row(b"\0\x15\x03", b"\x15\x03"), row(b"\x02ada\0", b"\x15\x01")]);
    let by_place = rows(&db, "typed.index:city,age:users");
    assert_eq!(by_place[2], row(b"\x02Rome\0\x13\xfe\x15\x02", b"\x15\x02"));
}

#[test]
fn floats_and_nested_values_in_an_index_have_their_documented_bytes() {
    #[derive(Serialize, Deserialize)]
    struct Mixed {
        weight: f32,
        list: Vec<Option<u8>>,
        ok: Result<bool, ()>,
    }
    impl Record for Mixed {
        const NAME: &str = "Mixed";
    }
    let db = fresh();
    let table = Table::<u8, Mixed>::open(&db, "t").unwrap();
    table.open_unique_index(&db, &["weight", "list", "ok"]).unwrap();
    let record = Mixed { weight: 1.0, list: vec![None, Some(1)], ok: Ok(true) };
    db.transact(|txn| table.put(txn, 0, &record)).unwrap();
    let entry = b"\x21\xbf\xf0\0\0\0\0\0\0\x05\0\xff\x15\x01\0\x05\x02Ok\0\x27\0";
    assert_eq!(rows(&db, "typed.index:weight,list,ok:t")[0].0, entry);
}
