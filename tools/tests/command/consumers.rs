//! `consumers`, `changes --consumer`, and what the other verbs make of consumers.

use koda_kernel::Database;
use serde_json::{Value, json};

use crate::background::{Background, eventually};
use crate::common::{Folder, json_lines, table};

/// Makes `db`, in which `t` streams its changes to the consumers `one` and `two`.
fn with_consumers() -> Folder {
    let folder = Folder::new();
    folder.make("db", &table("t", &[]));
    folder.koda("set db --stream t").ok();
    assert_eq!(folder.json("consumers db --create one")["state"], "created");
    assert_eq!(folder.koda("changes db --consumer two").ok_but_for("made consumer \"two\""), "");
    folder
}

fn put(db: &Database, key: &str) {
    db.transact(|txn| txn.put(&txn.table("t")?.unwrap(), key, "v")).unwrap();
}

fn consume(folder: &Folder, arguments: &str) -> String {
    let lines = json_lines(&folder.koda(&format!("changes {arguments}")).ok());
    lines.iter().map(|line| line["key"].as_str().unwrap()).collect()
}

fn states(report: &Value) -> Value {
    report["consumers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| json!([it["name"], it["state"]]))
        .collect()
}

#[test]
fn each_consumer_is_read_listed_and_dropped_on_its_own_live_or_closed() {
    for is_live in [true, false] {
        let folder = with_consumers();
        let db = Database::open(folder.path("db")).unwrap();
        put(&db, "a");
        put(&db, "b");
        let _db = is_live.then_some(db);
        let closed_pipe = std::io::pipe().unwrap().1;
        let mut command = folder.command("koda", &["changes", "db", "--consumer", "one"]);
        assert!(command.stdout(closed_pipe).status().unwrap().success());
        assert_eq!(consume(&folder, "db --consumer one"), "ab");
        assert_eq!(consume(&folder, "db --consumer one"), "");
        let expected = json!([["one", "caught up"], ["two", "behind"]]);
        assert_eq!(states(&folder.json("consumers db")), expected);
        assert!(folder.koda("consumers db").ok().contains("one       caught up"));
        if is_live {
            assert_eq!(states(&folder.json("stats db")), expected);
            assert!(folder.koda("stats db").ok().contains("two: behind, lag "));
            let metrics = folder.koda("stats db --prometheus").ok();
            assert!(metrics.contains("\nkoda_consumer_lag_bytes{consumer=\"one\"} 0\n"));
        }
        folder.koda("consumers db --drop two").ok();
        folder.koda("consumers db --drop two").says(1, &["no consumer \"two\""]);
        folder.koda("changes db").says(1, &["named consumers", "--accept-loss"]);
        assert_eq!(consume(&folder, "db --accept-loss"), "");
        assert_eq!(states(&folder.json("consumers db"))[0][0], Value::Null);
        folder.koda("consumers db --drop-unnamed").ok();
        assert_eq!(states(&folder.json("consumers db")), json!([["one", "caught up"]]));
    }
}

#[test]
fn a_new_consumer_takes_nothing_from_a_reader_that_keeps_its_own_token() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[]));
    folder.koda("set db --stream t").ok();
    folder.koda("put db t b v").ok();
    let lines = json_lines(&folder.koda("changes db").ok());
    let after = format!("db --after {}", lines[0]["token"].as_str().unwrap());
    folder.koda("put db t c v").ok();
    folder.koda("consumers db --create x").ok();
    assert_eq!(consume(&folder, &after), "c");
    folder.koda("consumers db --drop-unnamed").ok();
    folder.koda("put db t d v").ok();
    folder.koda(&format!("changes {after}")).says(1, &["only for its named consumers"]);
}

#[test]
fn a_follower_outlives_restarts_and_leaves_its_consumer_where_it_stopped() {
    let folder = with_consumers();
    let mut follower = Background::start(&folder, "changes db --consumer one --follow");
    for (round, key) in ["a", "b", "c", "d"].into_iter().enumerate() {
        let db = Database::open(folder.path("db")).unwrap();
        put(&db, key);
        let db = (round % 2 == 1).then_some(db);
        assert_eq!(follower.json_line()["key"], key);
        drop(db);
    }
    let db = Database::open(folder.path("db")).unwrap();
    eventually(|| (db.control().consumers().unwrap()[0].lag_bytes == 0).then_some(()));
    drop(follower);
    put(&db, "e");
    assert_eq!(consume(&folder, "db --consumer one"), "e");
    assert_eq!(consume(&folder, "db --consumer two"), "abcde");
}

#[test]
fn a_dump_has_the_names_of_consumers_and_in_its_copy_each_has_a_gap() {
    let folder = with_consumers();
    folder.koda("put db t a v").ok();
    let dump = folder.koda("dump db").ok();
    folder.feed("load copy", &dump).says(0, &["\"one\" has a gap", "\"two\" has a gap"]);
    assert_eq!(states(&folder.json("consumers copy")), json!([["one", "gap"], ["two", "gap"]]));
    assert_eq!(folder.json("verify copy")["gaps"].as_array().unwrap().len(), 2);
    folder.koda("changes copy --consumer one").says(1, &["from a dump", "--accept-loss"]);
    assert_eq!(consume(&folder, "copy --consumer one --accept-loss"), "");
    folder.koda("put copy t b v").ok();
    assert_eq!(consume(&folder, "copy --consumer one"), "b");

    // One that is there already stays where it is, and a dump of one table has none.
    folder.feed("load db --keep-existing", &dump).says(0, &[]);
    assert_eq!(consume(&folder, "db --consumer one"), "a");
    folder.feed("load part", folder.koda("dump db --table t").ok()).says(0, &[]);
    assert_eq!(states(&folder.json("consumers part")), json!([[null, "behind"]]));
}

#[test]
fn a_promoted_standby_has_its_consumers_where_they_were() {
    let folder = with_consumers();
    let db = Database::open(folder.path("db")).unwrap();
    put(&db, "a");
    folder.json("archive db archive");
    folder.json("backup db full");
    folder.json("archive db archive");
    let mut standby =
        Background::start(&folder, "restore standby --from full --archive archive --follow");
    assert_eq!(consume(&folder, "db --consumer one"), "a");
    put(&db, "b");
    db.checkpoint().unwrap();
    folder.json("archive db archive");
    eventually(|| (folder.koda("promote standby").status == Some(0)).then_some(()));
    standby.finish().says(0, &[]);
    assert_eq!(consume(&folder, "standby --consumer one"), "b");
    assert_eq!(consume(&folder, "standby --consumer two"), "ab");
}
