//! `set`, `checkpoint` and `abort`.

use std::thread;
use std::time::Duration;

use koda_kernel::{CommitPolicy, Database, ErrorKind, Options};
use serde_json::json;

use crate::background::{eventually, json_of};
use crate::common::{Folder, table};

#[test]
fn none_of_the_live_verbs_makes_a_database() {
    let folder = Folder::new();
    for line in [
        "top db",
        "stats db",
        "stats db --prometheus",
        "set db",
        "set db --policy eager",
        "set db --stream t",
        "checkpoint db",
        "abort db 1",
        "changes db",
        "changes db --follow",
    ] {
        folder.koda(line).says(1, &["no database"]);
        assert!(!folder.path("db").exists(), "{line}");
    }
}

#[test]
fn their_wrong_usage_gives_status_2() {
    let folder = Folder::new();
    for (line, part) in [
        ("top db --interval 5", "unit"),
        ("top db --interval 0s", "at least"),
        ("top db --count 0", "--count"),
        ("stats db --json --prometheus", "--prometheus"),
        ("set db --policy hasty", "adaptive"),
        ("set db --lock-timeout 500000000000y", "at most"),
        ("set db --max-held 5", "unit"),
        ("set db --stream t --no-stream t", "both"),
        ("abort db seven", "<TXN>"),
        ("changes db --after 1-2-3", "not a token"),
        ("changes db --table t --acknowledge", "--acknowledge"),
    ] {
        folder.koda(line).says(2, &[part]);
    }
}

#[test]
fn live_settings_need_an_open_database_and_streams_are_stored() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[]));
    folder.koda("set db --policy eager --stream t").says(1, &["only while the database is open"]);
    folder.koda("set db --stream t --stream u").says(1, &["no table \"u\""]);
    let shown = |line: &str| json_of(folder.koda(&format!("{line} --json")));
    assert_eq!(
        shown("set db"),
        json!({"live": null, "streamed_tables": [], "max_held_bytes": 4u64 << 30})
    );
    assert!(folder.koda("set db --stream t").ok().contains("stream      \"t\"\n"));
    assert_eq!(shown("info db")["tables"][0]["streams_changes"], true);

    let db = Database::open(folder.path("db")).unwrap();
    let set =
        shown("set db --policy eager --lock-timeout 250ms --max-held 1MiB --max-snapshot 2MB");
    let live = json!({
        "policy": "eager", "lock_timeout_seconds": 0.25,
        "max_snapshot_bytes": 2_000_000,
    });
    assert_eq!(set, json!({"live": live, "streamed_tables": ["t"], "max_held_bytes": 1 << 20}));
    assert_eq!(shown("set db"), set);
    assert_eq!(db.commit_policy(), CommitPolicy::eager());
    assert!(folder.koda("set db --no-stream t").ok().contains("lock-timeout 250ms\n"));
    assert!(!db.open_table("t").unwrap().streams_changes());
}

#[test]
fn a_checkpoint_writes_the_changed_pages() {
    let folder = Folder::new();
    let db = Database::open(folder.path("db")).unwrap();
    let t = db.open_table("t").unwrap();
    db.transact(|txn| txn.put(&t, "k", "a record to look for")).unwrap();
    let before = db.stats().checkpoints;
    assert!(json_of(folder.koda("checkpoint db --json"))["pages_written"].is_u64());
    assert!(db.stats().checkpoints > before);
    let area = std::fs::read(folder.path("db/main.area")).unwrap();
    assert!(area.windows(20).any(|bytes| bytes == b"a record to look for"));
    db.close().unwrap();
    assert!(folder.koda("checkpoint db").ok().starts_with("checkpoint  wrote "));
    assert_eq!(folder.contents("db"), table("t", &[(b"k", b"a record to look for")]));
}

#[test]
fn abort_rolls_back_a_waiting_transaction_and_an_idle_one() {
    let folder = Folder::new();
    let db = Options::new().lock_timeout(Duration::from_secs(120)).open(folder.path("db")).unwrap();
    let t = db.open_table("t").unwrap();
    let mut idle = db.begin().unwrap();
    let mut waiting = db.begin().unwrap();
    let idle_id = idle.id();
    let waiting_id = waiting.id();
    idle.put(&t, "k", "idle").unwrap();
    waiting.put(&t, "j", "waiting").unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| waiting.put(&t, "k", "waiting"));
        eventually(|| (db.stats().lock_waiters == 1).then_some(()));
        let frame = folder.koda("top db --count 1 --interval 1ms").ok();
        assert!(frame.contains(&format!("transaction {idle_id} blocks {waiting_id}\n")), "{frame}");
        let sample = json_of(folder.koda("stats db --json"));
        assert_eq!(sample["transactions"][1]["waits_for"], json!([idle_id]));

        let said = folder.koda(&format!("abort db {waiting_id}")).ok();
        assert_eq!(said, format!("rolled back transaction {waiting_id}\n"));
        assert_eq!(waiter.join().unwrap().unwrap_err().kind(), ErrorKind::Aborted);
    });
    let said = json_of(folder.koda(&format!("abort db {idle_id} --json")));
    assert_eq!(said, json!({"aborted": idle_id}));
    // Both keys are free, though neither transaction has been dropped.
    db.transact(|txn| ["j", "k"].iter().try_for_each(|key| txn.insert(&t, key, "new"))).unwrap();
    assert_eq!(idle.commit().unwrap_err().kind(), ErrorKind::Aborted);
    folder.koda(&format!("abort db {idle_id}")).says(1, &["is not active"]);
    db.close().unwrap();
    folder.koda("abort db 1").says(1, &["nobody has db open"]);
    assert_eq!(folder.contents("db"), table("t", &[(b"j", b"new"), (b"k", b"new")]));
}
