//! `koda dump | koda load` makes a copy that works, and a load that would not work is refused.

use std::fs;

use koda_coordinator::Coordinator;
use koda_kernel::{Database, RecordId};
use koda_queue::Queue;
use koda_server::Users;
use serde_json::Value;

use crate::common::{Folder, table};
use crate::emporium::{check_orders, emporium, sales, sell, sql, verifies};
use crate::load::section;

/// What koda 0.1.0 printed for `dump --print` of the emporium. It has no settings or sequences.
const EARLIER_DUMP: &str = include_str!("emporium-0.1.0.dump");

fn sections(dump: &str) -> Vec<&str> {
    dump.split_inclusive("\nDATA=END\n").collect()
}

/// The sections of the earlier dump whose tables are chosen.
fn earlier_part(is_chosen: impl Fn(&str) -> bool) -> String {
    let name = |section: &str| section.lines().nth(2).unwrap()["database=".len()..].to_owned();
    sections(EARLIER_DUMP).into_iter().filter(|section| is_chosen(&name(section))).collect()
}

#[track_caller]
fn check_front_ends(folder: &Folder, name: &str) {
    verifies(folder, name);
    check_orders(folder, name);
    let keyless = "INSERT INTO lines VALUES (2, 'plum'); SELECT item FROM lines";
    assert_eq!(sql(folder, name, keyless), "pear fig plum");
    sell(folder, name, 4, "x");
    assert_eq!(sales(folder, name), ["1 3 4", "1 2 3 4"]);
    folder.feed(&format!("dbq {name}"), "READY UNUSED UPDATE").ok();

    let db = Database::open(folder.path(name)).unwrap();
    let jobs = Queue::open(&db, "jobs").unwrap();
    let mut txn = db.begin().unwrap();
    assert_eq!(jobs.enqueue(&mut txn, "third").unwrap(), 3);
    assert_eq!(jobs.last_tag(&txn, "till").unwrap().unwrap(), "7");
    let bodies = [(); 3].map(|()| jobs.dequeue(&mut txn).unwrap().unwrap().body);
    assert_eq!(bodies, ["first", "second", "third"]);
    txn.commit().unwrap();
    assert_eq!(Users::of(&mut db.control()).names().unwrap(), ["teller"]);
    db.close().unwrap();
    verifies(folder, name);
}

#[test]
fn a_copy_has_every_front_end_in_working_order() {
    let folder = emporium();
    let dump = folder.koda("dump db").ok();
    folder.feed("load copy", &dump).ok();
    assert_eq!(folder.contents("copy"), folder.contents("db"));
    assert_eq!(folder.koda("dump copy").ok(), dump);
    check_front_ends(&folder, "copy");
}

#[test]
fn a_copy_has_the_settings_counts_and_areas_of_its_original() {
    let folder = emporium();
    let original = Database::open(folder.path("db")).unwrap();
    folder.feed("load copy", folder.koda("dump db").ok()).ok();
    original.close().unwrap();
    let [info, copied] = ["db", "copy"].map(|name| {
        serde_json::from_str::<Value>(&folder.koda(&format!("info {name} --json")).ok()).unwrap()
    });
    assert_eq!([&copied["tables"], &copied["sequences"]], [&info["tables"], &info["sequences"]]);

    let db = Database::open(folder.path("copy")).unwrap();
    let mut areas = Vec::from_iter(db.areas().into_iter().map(|area| area.name));
    areas.sort();
    assert_eq!(areas, ["../spare", "codasyl.a", "codasyl.b", "codasyl.unused", "cold", "main"]);
    for area in db.areas() {
        assert_eq!(area.path.parent().unwrap(), folder.path("copy"), "{}", area.name);
    }
    let log = db.open_table("log").unwrap();
    let mut txn = db.begin().unwrap();
    // Record 3 was deleted, and its id is never given again.
    assert_eq!(txn.append(&log, "four").unwrap(), RecordId::new(4));
    let numbers = txn.sequence("numbers").unwrap().unwrap();
    assert_eq!(txn.next_value(&numbers).unwrap(), 42);
    txn.commit().unwrap();
    assert!(folder.koda("changes copy").ok().contains("four"));
}

#[test]
fn an_empty_database_has_a_copy() {
    let folder = Folder::new();
    folder.make("db", &Default::default());
    folder.feed("load copy", folder.koda("dump db").ok()).ok();
    assert!(folder.contents("copy").is_empty());
}

#[test]
fn a_table_with_the_name_of_the_manifest_is_only_a_table() {
    let folder = Folder::new();
    let tables = table(".koda.manifest", &[(b"version 1", b"{}")]);
    folder.make("db", &tables);
    folder.feed("load copy", folder.koda("dump db").ok()).ok();
    assert_eq!(folder.contents("copy"), tables);
}

#[test]
fn a_manifest_that_is_not_understood_is_refused() {
    let folder = Folder::new();
    let with_path = r#"{"areas":[],"sequences":{},"tables":{},"path":"/x"}"#;
    for (key, record, part) in [
        ("version 2", "{}", "newer koda"),
        ("version 1", with_path, "unknown field `path`"),
        ("version 1", r#"{"areas":[""],"sequences":{},"tables":{}}"#, "cannot be empty"),
    ] {
        let dump = section("database=.koda.manifest\n", &format!(" {key}\n {record}\n"));
        folder.feed("load db", dump).says(1, &[part]);
        assert!(!folder.path("db").exists());
    }
}

#[test]
fn a_dump_from_the_last_release_loads_and_gets_what_it_lacks() {
    let folder = Folder::new();
    folder.feed("load db", EARLIER_DUMP).says(0, &["how far sequence \"tickets\" had got"]);
    check_front_ends(&folder, "db");
}

#[test]
fn a_dump_that_lacks_any_section_is_refused() {
    let folder = emporium();
    let mut plain = table("a", &[(b"k", b"v")]);
    plain.extend(table("b", &[]));
    folder.make("plain", &plain);
    for line in ["dump db", "dump plain", "dump plain --lmdb"] {
        let dump = folder.koda(line).ok();
        let all = sections(&dump);
        for count in 1..all.len() {
            let lacking = format!("section {} of {}", count + 1, all.len());
            folder.feed("load copy", all[..count].concat()).says(1, &[&lacking, "cut short"]);
        }
        folder.feed("load copy", all[1..].concat()).says(1, &["section 1 of", "is missing"]);
        folder.feed("load copy", [all[0], &dump].concat()).says(1, &["section 2 of", "is missing"]);
        assert!(!folder.path("copy").exists());
    }
    let joined = folder.koda("dump plain").ok() + &folder.koda("dump db").ok();
    folder.feed("load copy", joined).ok();
}

#[test]
fn a_front_end_that_lacks_a_table_is_refused_and_the_target_is_as_it_was() {
    let folder = Folder::new();
    folder.make("db", &table("own", &[(b"k", b"v")]));
    let files = || fs::read_dir(folder.path("db")).unwrap().count();
    let before = (folder.koda("dump db").ok(), files());
    for (lacking, part) in [
        ("sql.catalog", "catalogue does not list"),
        ("sql:by_total", "no \"sql:by_total\""),
        ("sql:customers", "no \"sql:customers\""),
        ("codasyl.catalog", "no CODASYL schema lists"),
        ("codasyl:SALE:B", "no \"codasyl:SALE:B\""),
        ("codasyl:LEDGER", "no \"codasyl:LEDGER\""),
        ("queue.failed:jobs", "no table \"queue.failed:jobs\""),
    ] {
        let dump = earlier_part(|name| name != lacking);
        folder.feed("load db", dump).says(1, &["is not loaded", part, "--table"]);
        assert_eq!((folder.koda("dump db").ok(), files()), before, "{lacking}");
    }
    for alone in ["sql:orders", "sql.catalog", "codasyl:SOLD", "codasyl.catalog", "queue:jobs"] {
        folder.feed("load db", earlier_part(|name| name == alone)).says(1, &["is not loaded"]);
        assert_eq!((folder.koda("dump db").ok(), files()), before, "{alone}");
    }
}

#[test]
fn a_part_takes_all_that_belongs_to_it_and_is_refused_without_its_parents() {
    let folder = emporium();
    let run = folder.feed("load part", folder.koda("dump db --table orders").ok());
    run.says(1, &["needs table \"customers\"", "may be repeated"]);
    let dump = folder.koda("dump db --table ORDERS --table customers --table jobs --table trade");
    folder.feed("load part", dump.ok()).ok();
    check_orders(&folder, "part");
    assert_eq!(sql(&folder, "part", "SELECT * FROM lines"), "42P01");
    assert_eq!(sales(&folder, "part"), ["1 3", "1 2 3"]);
    assert!(folder.koda("verify part").ok().contains("2 messages of 1 queue"));
    assert!(!folder.contents("part").contains_key("log"));
    folder.koda("dump db --table orders --table absent").says(1, &["no table \"absent\""]);
}

#[test]
fn a_table_that_is_only_named_like_a_queue_loads() {
    let folder = Folder::new();
    folder.feed("load db", section("database=queue:mine\n", " k\n v\n")).ok();
    verifies(&folder, "db");
}

#[test]
fn a_copy_is_another_coordinator() {
    let folder = Folder::new();
    let db = Database::open(folder.path("db")).unwrap();
    let other = Database::in_memory().unwrap();
    let tables = [&db, &other].map(|db| db.open_table("t").unwrap());
    let coordinator = Coordinator::open(&db).unwrap();
    let mut txn = coordinator.begin();
    for ((name, db), table) in [("a", &db), ("b", &other)].into_iter().zip(&tables) {
        let member = coordinator.enlist(name, db.clone()).unwrap();
        txn.on(&member).unwrap().put(table, "k", "v").unwrap();
    }
    txn.commit().unwrap();
    verifies(&folder, "db");
    folder.feed("load copy", folder.koda("dump db").ok()).says(0, &["coordinator's identity"]);
    verifies(&folder, "copy");

    // The original's next transaction, between its prepare and its decision.
    let decision = folder.contents("copy")["coordinator.decisions"].keys().last().unwrap().clone();
    let id = String::from_utf8(decision).unwrap().replace(":1.1", ":1.2");
    let mut branch = other.begin().unwrap();
    branch.put(&tables[1], "k", "w").unwrap();
    let _ = branch.prepare(&id).unwrap();
    let copy = Database::open(folder.path("copy")).unwrap();
    Coordinator::open(&copy).unwrap().enlist("b", other.clone()).unwrap();
    assert_eq!(other.prepared().unwrap().len(), 1);
}

#[test]
fn a_transaction_in_doubt_stops_a_dump_until_it_is_decided() {
    let folder = Folder::new();
    let db = Database::open(folder.path("db")).unwrap();
    let t = db.open_table("t").unwrap();
    let mut txn = db.begin().unwrap();
    txn.put(&t, "k", "v").unwrap();
    let _ = txn.prepare("order-1").unwrap();
    let run = folder.koda("dump db");
    run.says(1, &["\"order-1\" is in doubt"]);
    assert!(run.stdout.is_empty());
    folder.koda("prepared db --force-commit order-1").ok();
    assert!(folder.koda("dump db --print").ok().contains(" k\n v\n"));
}
