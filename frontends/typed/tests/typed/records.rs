//! Records of many shapes, and bytes that are no record.

use std::collections::BTreeMap;
use std::net::IpAddr;

use koda_kernel::{Compression, ErrorKind, Organization, TableOptions};
use koda_typed::{MAX_DEPTH, Record, Table};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Users, assert_sound, faults, fresh, keys, refused, user, with_users};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Chain {
    End,
    Link(Box<Chain>),
}

impl Record for Chain {
    const NAME: &str = "Chain";
}

#[test]
fn serde_s_shapes_come_back_whole_and_can_be_looked_up() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Origin {
        address: IpAddr,
        #[serde(skip_serializing_if = "Option::is_none")]
        session: Option<Uuid>,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Event {
        #[serde(flatten)]
        origin: Origin,
        #[serde(rename = "type")]
        kind: Chain,
        counts: BTreeMap<u8, (f64, char)>,
        total: u128,
    }
    impl Record for Event {
        const NAME: &str = "Event";
    }
    let db = fresh();
    let events = Table::<u8, Event>::open(&db, "events").unwrap();
    let address = IpAddr::from([10, 0, 0, 1]);
    let event = |session, kind| Event {
        origin: Origin { address, session },
        kind,
        counts: [(1, (f64::INFINITY, 'é'))].into(),
        total: u128::MAX,
    };
    let link = || Chain::Link(Chain::End.into());
    let rows = [event(None, Chain::End), event(Some(Uuid::max()), link())];
    db.transact(|txn| (0..).zip(&rows).try_for_each(|(id, row)| events.put(txn, id, row))).unwrap();
    let [by_origin, by_kind, by_total] = [&["address", "session"][..], &["type"], &["total"]]
        .map(|fields| events.open_index(&db, fields).unwrap());
    let now = db.snapshot().unwrap();
    assert_eq!(Vec::from_iter(events.range(&now, ..).map(|row| row.unwrap().1)), rows);
    assert_eq!(keys(by_origin.find(&now, address)), [0, 1]);
    assert_eq!(keys(by_origin.find(&now, (address, None::<Uuid>))), [0]);
    assert_eq!(keys(by_origin.find(&now, (address, Uuid::max()))), [1]);
    assert_eq!(keys(by_kind.find(&now, Chain::End)), [0]);
    assert_eq!(keys(by_kind.find(&now, link())), [1]);
    assert_eq!(keys(by_total.find(&now, u128::MAX)), [0, 1]);
    assert_sound(&db);
}

#[test]
fn a_record_that_nests_too_deep_is_neither_written_nor_read() {
    let db = fresh();
    let chains = Table::<u8, Chain>::open(&db, "chains").unwrap();
    let chain = |len| (0..len).fold(Chain::End, |rest, _| Chain::Link(rest.into()));
    let mut txn = db.begin().unwrap();
    chains.put(&mut txn, 0, &chain(MAX_DEPTH)).unwrap();
    assert_eq!(chains.get(&txn, 0).unwrap(), Some(chain(MAX_DEPTH)));
    refused(chains.put(&mut txn, 0, &chain(MAX_DEPTH + 1)), ErrorKind::LimitExceeded, &["128"]);
    txn.commit().unwrap();
    assert_sound(&db);

    for level in [&b"\x81\xa4Link"[..], b"\x91", b"\xdf\xff\xff\xff\xff"] {
        db.transact(|txn| txn.put(chains.raw(), b"\x14", level.repeat(100_000))).unwrap();
        let read = chains.get(&db.snapshot().unwrap(), 0);
        refused(read, ErrorKind::Damaged, &["key 0 of typed table \"chains\"", "deeper"]);
        assert!(faults(&db)[0].contains("deeper"));
    }
}

#[test]
fn mangled_bytes_give_errors_and_never_panic() {
    let (db, users) = with_users();
    let by_place = users.open_index(&db, &["city", "age"]).unwrap();
    let rng = &mut fastrand::Rng::with_seed(1);
    let mut mangle = |bytes: &[u8]| {
        let mut bytes = bytes.to_vec();
        let at = rng.usize(..bytes.len());
        match rng.u8(..3) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, rng.u8(0xc0..0xe0)),
            _ => bytes[at] = rng.u8(..),
        }
        bytes
    };
    let mut damaged = 0;
    for round in 0..2000 {
        let mut txn = db.begin().unwrap();
        let table = txn.tables().unwrap().remove(round % 3);
        let (key, record) = txn.first(&table, ..).unwrap().unwrap();
        match round % 4 {
            0 => txn.put(&table, mangle(&key), record).unwrap(),
            _ => txn.put(&table, key, mangle(&record)).unwrap(),
        }
        let faults = koda_typed::verify(&mut (&*txn).into()).unwrap().faults;
        assert!(faults.iter().all(|fault| fault.contains("\"users\"")), "{faults:?}");
        let mut errors =
            Vec::from_iter(Users::create(&mut txn, "users", &Default::default()).err());
        let rows = users.range(&txn, ..).chain(by_place.range(&txn, ..));
        errors.extend(rows.filter_map(Result::err));
        errors.extend(users.put(&mut txn, 1, &user("", "", 0)).err());
        errors.extend(users.take_first(&mut txn, ..).err());
        damaged += usize::from(errors.iter().any(|error| error.kind() == ErrorKind::Damaged));
    }
    assert!(damaged > 500, "{damaged}");
}

#[test]
fn a_table_takes_its_options_and_gives_its_changes() {
    let db = fresh();
    db.create_area("cold", "cold.area").unwrap();
    let options = TableOptions::new().area("cold").compression(Compression::Lz4);
    let users = db.transact(|txn| Users::create(txn, "users", &options)).unwrap();
    users.open_index(&db, &["age"]).unwrap();
    assert_eq!(users.raw().compression(), Compression::Lz4);
    assert!(db.snapshot().unwrap().tables().unwrap().iter().all(|table| table.area() == "cold"));

    db.transact(|txn| txn.stream_changes(users.raw(), true)).unwrap();
    db.transact(|txn| users.put(txn, 7, &user("ada", "Oslo", 36))).unwrap();
    let change = db.control().changes(None).unwrap().poll().unwrap().unwrap();
    let row = users.decode(&change.key, &change.new.unwrap()).unwrap();
    assert_eq!(row, (7, user("ada", "Oslo", 36)));

    let by_slot = TableOptions::new().organization(Organization::BySlot);
    let mut txn = db.begin().unwrap();
    refused(Users::create(&mut txn, "slots", &by_slot), ErrorKind::InvalidInput, &["by key"]);
    refused(Users::create(&mut txn, "", &options), ErrorKind::InvalidInput, &["empty"]);
    assert_eq!(txn.tables().unwrap().len(), 3);
}

#[test]
fn an_application_s_own_table_with_such_a_name_is_left_alone() {
    let db = fresh();
    let own = db.open_table("typed:notes").unwrap();
    db.transact(|txn| txn.put(&own, "monday", "rain")).unwrap();
    assert_sound(&db);
    refused(Users::open(&db, "notes"), ErrorKind::TableExists, &["typed:notes"]);
    assert!(!db.transact(|txn| koda_typed::drop_table(txn, "notes")).unwrap());
}

#[test]
fn an_indexed_field_that_is_left_out_or_renamed_is_refused() {
    #[derive(Default, Serialize, Deserialize)]
    struct Card {
        #[serde(default, skip_serializing_if = "String::is_empty")]
        note: String,
        #[serde(alias = "mail", skip_serializing_if = "Option::is_none")]
        email: Option<String>,
    }
    impl Record for Card {
        const NAME: &str = "Card";
    }
    let db = fresh();
    let cards = Table::<u8, Card>::open(&db, "cards").unwrap();
    let put = |key| db.transact(|txn| cards.put(txn, key, &Card::default()));
    put(1).unwrap();
    let by_email = cards.open_unique_index(&db, &["email"]).unwrap();
    assert_eq!(by_email.find(&db.snapshot().unwrap(), None::<String>).count(), 1);
    for field in ["mail", "note"] {
        let error = cards.open_index(&db, &[field]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(error.to_string().contains(field), "{error}");
    }
    db.transact(|txn| cards.clear(txn)).unwrap();
    cards.open_index(&db, &["note"]).unwrap();
    assert_eq!(put(2).unwrap_err().kind(), ErrorKind::InvalidInput);
}
