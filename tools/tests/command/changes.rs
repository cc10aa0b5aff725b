//! `changes`.

use koda_kernel::{Control, Database};
use serde_json::{Value, json};

use crate::background::{Background, eventually, json_of};
use crate::common::{Folder, Run, table};
use crate::inspect::copy_folder;

/// Makes `db`, in which `t` and `u` stream their changes, and `quiet` does not.
fn streaming() -> Folder {
    let folder = Folder::new();
    folder.make("db", &["t", "u", "quiet"].into_iter().flat_map(|name| table(name, &[])).collect());
    folder.koda("set db --stream t --stream u").ok();
    folder
}

fn open(folder: &Folder) -> Database {
    Database::open(folder.path("db")).unwrap()
}

fn commit(db: &Database, rows: &[(&str, &str)]) {
    let put = db.transact(|txn| {
        rows.iter().try_for_each(|(name, key)| txn.put(&txn.table(name)?.unwrap(), key, "v"))
    });
    put.unwrap()
}

fn lines(run: Run) -> Vec<Value> {
    run.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn keys(run: Run) -> String {
    lines(run).iter().map(|line| line["key"].as_str().unwrap()).collect()
}

#[test]
fn lines_have_whole_rows_and_lose_no_byte_live_or_closed() {
    let folder = streaming();
    let db = open(&folder);
    let t = db.open_table("t").unwrap();
    let text = "é\x1b\x7f\u{9b}";
    let mut txn = db.begin().unwrap();
    let id = txn.id();
    txn.put(&t, text, b"\xff\0").unwrap();
    txn.put(&t, text, r#"{"hex":"ff00"}"#).unwrap();
    txn.delete(&t, text).unwrap();
    txn.commit().unwrap();
    db.begin().unwrap().put(&t, "rolled back", "v").unwrap();
    commit(&db, &[("quiet", "k")]);
    db.transact(|txn| txn.rename_table(&t, "s")).unwrap();
    db.transact(|txn| txn.drop_table(&t)).unwrap();

    let live = folder.koda("changes db").ok();
    assert!(!live.contains(|c: char| c.is_control() && c != '\n'), "{live:?}");
    db.close().unwrap();
    assert_eq!(folder.koda("changes db").ok(), live);
    let lines = lines(folder.koda("changes db"));
    let gist = |l: &Value| {
        json!([l["kind"], l["table"], l["key"], l["old"], l["new"], l["token"].is_string()])
    };
    assert_eq!(
        lines.iter().map(gist).collect::<Value>(),
        json!([
            ["insert", "t", text, null, {"hex": "ff00"}, false],
            ["update", "t", text, {"hex": "ff00"}, r#"{"hex":"ff00"}"#, false],
            ["delete", "t", text, r#"{"hex":"ff00"}"#, null, true],
            ["rename", "t", "s", null, null, true],
            ["drop", "s", null, null, null, true],
        ])
    );
    assert_eq!(lines[0]["transaction"], id);
    humantime::parse_rfc3339(lines[0]["time"].as_str().unwrap()).unwrap();
}

#[test]
fn a_token_resumes_even_when_the_last_change_is_left_out() {
    let folder = streaming();
    let db = open(&folder);
    commit(&db, &[("t", "a"), ("t", "b"), ("u", "c")]);
    commit(&db, &[("u", "d")]);
    commit(&db, &[("t", "e")]);
    assert_eq!(keys(folder.koda("changes db --table t")), "abe");
    let shown = lines(folder.koda("changes db --table t"));
    assert!(shown[0].get("token").is_none());
    let token = shown[1]["token"].as_str().unwrap();
    assert_eq!(keys(folder.koda(&format!("changes db --after {token}"))), "de");
    let pasted = format!("\u{feff}\"{}\"", token.to_uppercase());
    assert_eq!(keys(folder.koda(&format!("changes db --after {pasted}"))), "de");
    folder.koda("changes db --table quiet").says(0, &["\"quiet\" does not stream"]);

    folder.make("other", &table("t", &[]));
    folder.koda("changes other").says(1, &["--stream TABLE"]);
    folder.koda(&format!("changes other --after {token}")).says(1, &["another database"]);
}

#[test]
fn only_what_was_written_out_is_acknowledged() {
    for is_live in [true, false] {
        let folder = streaming();
        let db = open(&folder);
        commit(&db, &[("t", "a")]);
        commit(&db, &[("u", "b")]);
        let db = is_live.then_some(db);
        let closed_pipe = std::io::pipe().unwrap().1;
        let mut command = folder.command("koda", &["changes", "db", "--acknowledge"]);
        Run::from(command.stdout(closed_pipe).output().unwrap()).ok();
        assert_eq!(keys(folder.koda("changes db --acknowledge")), "ab");
        assert_eq!(keys(folder.koda("changes db")), "");
        commit(&db.unwrap_or_else(|| open(&folder)), &[("t", "c")]);
        assert_eq!(keys(folder.koda("changes db")), "c");
    }
}

#[test]
fn a_follower_outlives_restarts_and_gives_each_change_once() {
    let folder = streaming();
    let mut follower = Background::start(&folder, "changes db --follow --acknowledge");
    for (round, key) in ["a", "b", "c", "d"].into_iter().enumerate() {
        let db = open(&folder);
        commit(&db, &[("t", key)]);
        // In every other round, it is closed before the follower is likely to have connected.
        let db = (round % 2 == 1).then_some(db);
        assert_eq!(follower.json_line()["key"], key);
        drop(db);
    }
    let _db = open(&folder);
    eventually(|| keys(folder.koda("changes db")).is_empty().then_some(()));
}

#[test]
fn a_follower_outlives_a_kill_of_the_application() {
    let folder = streaming();
    commit(&open(&folder), &[("t", "a")]);
    // It has the database open while it waits for its input.
    let application = Background::start(&folder, "load db");
    eventually(|| Control::connect(folder.path("db")).unwrap());
    let mut follower = Background::start(&folder, "changes db --follow");
    assert_eq!(follower.json_line()["key"], "a");
    drop(application);
    commit(&open(&folder), &[("t", "b")]);
    assert_eq!(follower.json_line()["key"], "b");
}

#[test]
fn a_stalled_reader_keeps_no_closed_database_open() {
    let folder = streaming();
    let db = open(&folder);
    let t = db.open_table("t").unwrap();
    // Several batches, each far larger than a pipe.
    for key in 0..10 {
        db.transact(|txn| txn.put(&t, key.to_string(), vec![b'x'; 1 << 20])).unwrap();
    }
    db.close().unwrap();
    assert!(
        json_of(folder.koda("info db --json"))["journal"]["held_bytes"].as_u64() > Some(9 << 20)
    );
    let mut follower = Background::start(&folder, "changes db --follow");
    assert_eq!(follower.json_line()["key"], "0");
    let _db = Database::open(folder.path("db")).unwrap();
    (1..10).for_each(|key| assert_eq!(follower.json_line()["key"], key.to_string()));
}

#[test]
fn a_database_that_was_not_closed_is_recovered_and_read() {
    let folder = streaming();
    let db = open(&folder);
    commit(&db, &[("t", "a")]);
    copy_folder(&folder.path("db"), &folder.path("crashed"));
    assert_eq!(keys(folder.koda("changes crashed")), "a");
}
