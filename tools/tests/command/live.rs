//! Reading a database that another process has open, and the socket that allows it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use koda_kernel::{Control, Database, Options};

use crate::background::{Background, eventually, json_of};
use crate::common::{Folder, Tables, random_tables, table};

/// Far more than a pipe and a batch hold.
pub fn large_table() -> Tables {
    let rows = (0..4000u32).map(|key| (key.to_be_bytes().to_vec(), vec![b'x'; 500]));
    Tables::from([("t".into(), rows.collect())])
}

#[test]
fn each_read_gives_the_same_live_as_closed_and_sees_only_commits() {
    let folder = Folder::new();
    let mut tables = random_tables(7, false);
    tables.extend(table("t", &[(b"a", b"1"), (b"ba", b"2"), (b"bb", b"3"), (b"c", b"4")]));
    folder.make("db", &tables);
    let lines = ["get db t ba", "scan db t", "scan db t --prefix b --reverse --limit 1", "dump db"];
    let closed = lines.map(|line| folder.koda(line).ok());
    assert_eq!([&closed[0], &closed[2]], ["2\n", "bb\t3\n"]);
    let closed_info = json_of(folder.koda("info db --json"));
    assert!(closed_info["process"].is_null());

    let db = Database::open(folder.path("db")).unwrap();
    let t = db.open_table("t").unwrap();
    let mut txn = db.begin().unwrap();
    txn.put(&t, "ba", "not committed").unwrap();
    txn.create_table("not committed").unwrap();
    assert!(lines.map(|line| folder.koda(line).ok()) == closed);
    let info = json_of(folder.koda("info db --json"));
    assert_eq!(
        (&info["tables"], &info["process"]),
        (&closed_info["tables"], &std::process::id().into())
    );
    folder.koda("get db t z").says(1, &["no key \"z\""]);
    folder.koda("scan db u --limit 0").says(1, &["no table \"u\""]);
    folder.koda("get db t a --area-path cold=x").says(0, &["--area-path has no effect"]);
}

#[test]
fn a_dump_is_one_snapshot_while_transfers_commit() {
    let folder = Folder::new();
    let record = |balance: i64| format!("{balance:400}");
    let accounts =
        || (0..1000u32).map(|key| (key.to_be_bytes().to_vec(), record(100).into_bytes()));
    folder.make("db", &["a", "b"].map(|name| (name.to_owned(), accounts().collect())).into());
    let balance = |record: &[u8]| str::from_utf8(record).unwrap().trim().parse::<i64>().unwrap();
    let db = Database::open(folder.path("db")).unwrap();
    let [a, b] = ["a", "b"].map(|name| db.open_table(name).unwrap());
    let transfer = || {
        let moved = db.transact(|txn| {
            [(&a, -7), (&b, 7)].into_iter().try_for_each(|(table, amount)| {
                let key = fastrand::u32(..1000).to_be_bytes();
                let old = txn.get_for_update(table, key)?.unwrap();
                txn.put(table, key, record(balance(&old) + amount))
            })
        });
        moved.unwrap()
    };

    transfer();
    let mut dump = Background::start(&folder, "dump db");
    let mut text = dump.line().into_bytes();
    // It is held in the first table by the pipe for these, and then runs beside more.
    (0..50).for_each(|_| transfer());
    let run = thread::scope(|scope| {
        let reader = scope.spawn(|| dump.finish());
        while !reader.is_finished() {
            transfer();
        }
        reader.join().unwrap()
    });
    text.extend(run.ok().into_bytes());
    folder.feed("load copy", text).ok();
    let copy = folder.contents("copy");
    let sums =
        ["a", "b"].map(|name| copy[name].values().map(|record| balance(record)).sum::<i64>());
    assert_eq!(sums, [100_000 - 7, 100_000 + 7]);
}

#[test]
fn a_stalled_client_holds_up_no_writer_checkpoint_or_close() {
    let folder = Folder::new();
    folder.make("db", &large_table());
    let db = Database::open(folder.path("db")).unwrap();
    let mut dump = Background::start(&folder, "dump db");
    dump.line();
    let t = db.open_table("t").unwrap();
    db.transact(|txn| txn.delete_range(&t, ..)).unwrap();
    db.checkpoint().unwrap();
    assert_eq!(folder.koda("scan db t").ok(), "");
    assert!(db.stats().snapshots >= 1);
    db.close().unwrap();
    assert_eq!(folder.contents("db"), table("t", &[]));

    let run = dump.finish();
    run.says(1, &["has closed it"]);
    assert!(!run.stdout.ends_with(b"DATA=END\n"));
}

#[test]
fn a_killed_client_leaves_no_snapshot() {
    let folder = Folder::new();
    folder.make("db", &large_table());
    let db = Database::open(folder.path("db")).unwrap();
    let mut scan = Background::start(&folder, "scan db t");
    scan.line();
    assert_eq!(db.stats().snapshots, 1);
    drop(scan);
    eventually(|| (db.stats().snapshots == 0).then_some(()));
    db.close().unwrap();
}

#[test]
fn reads_succeed_while_the_owner_opens_and_closes() {
    let folder = Folder::new();
    let done = AtomicBool::new(false);
    folder.make("db", &table("t", &[(b"k", b"v")]));
    let runs = thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(SeqCst) {
                let db = Database::open(folder.path("db")).unwrap();
                // Another client's round trip keeps it open for about as long as a read.
                folder.command("koda", &["stats", "db"]).output().unwrap();
                db.close().unwrap();
                folder.command("koda", &["stats", "db"]).output().unwrap();
            }
        });
        let runs = Vec::from_iter((0..60).map(|_| folder.koda("get db t k")));
        done.store(true, SeqCst);
        runs
    });
    runs.into_iter().for_each(|run| assert_eq!(run.ok(), "v\n"));
}

#[test]
fn an_owner_with_no_socket_is_named() {
    let folder = Folder::new();
    let _db = Options::new().control_socket(false).open(folder.path("db")).unwrap();
    let holder = format!("process {}", std::process::id());
    folder.koda("info db").says(1, &[&holder, "no control socket"]);
}

#[test]
fn the_socket_is_private_and_works_under_a_long_path() {
    let folder = Folder::new();
    let name = "d".repeat(200);
    folder.make(&name, &table("t", &[(b"k", b"v")]));
    let db = Database::open(folder.path(&name)).unwrap();
    let socket = folder.path(&name).join("control.socket");
    assert_eq!(fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(folder.koda(&format!("get {name} t k")).ok(), "v\n");
    db.close().unwrap();
    assert!(!socket.exists());
}

#[test]
fn a_socket_that_a_kill_left_misleads_nobody() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[(b"k", b"v")]));
    let kill_an_owner = || {
        // It has the database open while it waits for its input.
        let load = Background::start(&folder, "load db");
        eventually(|| Control::connect(folder.path("db")).unwrap());
        drop(load);
        assert!(folder.path("db/control.socket").exists());
    };
    kill_an_owner();
    assert_eq!(json_of(folder.koda("stats db --json"))["open"], false);
    assert_eq!(folder.koda("get db t k").ok(), "v\n");
    kill_an_owner();
    let _db = Database::open(folder.path("db")).unwrap();
    assert_eq!(json_of(folder.koda("stats db --json"))["process"], std::process::id());
}
