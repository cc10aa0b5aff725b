//! Killing clients, and the server.

use std::process::Stdio;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use super::{connect, pgbench, serve};
use crate::background::eventually;
use crate::common::{Folder, Run};

#[test]
fn a_killed_server_loses_no_acknowledged_commit() {
    let folder = Folder::new();
    let acknowledged = [const { AtomicI64::new(0) }; 6];
    let mut server = serve(&folder, "");
    connect(&folder)
        .batch_execute("CREATE TABLE t (who integer, n bigint, PRIMARY KEY (who, n))")
        .unwrap();
    for _ in 0..3 {
        let total = || acknowledged.iter().map(|own| own.load(SeqCst)).sum::<i64>();
        let goal = total() + fastrand::i64(50..300);
        thread::scope(|scope| {
            for (who, last) in acknowledged.iter().enumerate() {
                let mut client = connect(&folder);
                // In turn alone, in a batch and in a block, each with two rows.
                let sql = move |n: i64| match (format!("INSERT INTO t VALUES ({who}, {n})"), n % 3)
                {
                    (first, 0) => format!("{first}, ({who}, -{n})"),
                    (first, 1) => format!("{first}; INSERT INTO t VALUES ({who}, -{n})"),
                    (first, _) => {
                        format!("BEGIN; {first}; INSERT INTO t VALUES ({who}, -{n}); COMMIT")
                    }
                };
                scope.spawn(move || {
                    while client.batch_execute(&sql(last.load(SeqCst) + 1)).is_ok() {
                        last.fetch_add(1, SeqCst);
                    }
                });
            }
            eventually(|| (total() >= goal).then_some(()));
            drop(server);
        });
        assert!(folder.path("db/.s.PGSQL.5432").exists());
        server = serve(&folder, "");
        let mut client = connect(&folder);
        for (who, last) in (0i32..).zip(&acknowledged) {
            let row = client
                .query_one("SELECT coalesce(max(n), 0), count(*) FROM t WHERE who = $1", &[&who])
                .unwrap();
            let highest: i64 = row.get(0);
            let rows: i64 = row.get(1);
            assert!(
                (0..=1).contains(&(highest - last.swap(highest, SeqCst))) && rows == 2 * highest
            );
        }
    }
}

#[test]
#[ignore = "needs pgbench"]
fn killed_clients_hold_up_nobody() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let mut steady = connect(&folder);
    // No time-out can hide a lock that was left behind.
    steady
        .batch_execute(
            "SET lock_timeout = 0; CREATE TABLE t (id integer PRIMARY KEY, n integer); INSERT INTO t VALUES (1, 0), (2, 0)",
        )
        .unwrap();
    let transfer = "BEGIN;\nUPDATE t SET n = n + 1 WHERE id = 1;\nUPDATE t SET n = n - 1 WHERE id = 2;\nCOMMIT;\n";
    std::fs::write(folder.path("transfer.sql"), transfer).unwrap();
    let mut own = 0;
    for mode in ["simple", "extended", "prepared"].repeat(4) {
        let mut command = pgbench(&folder, &format!("-n -f transfer.sql -c 8 -T 600 -M {mode}"));
        let mut victim = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut theirs = || {
            steady.batch_execute(transfer).unwrap();
            own += 1;
            steady.query_one("SELECT max(n) FROM t", &[]).unwrap().get::<_, i32>(0) - own
        };
        let goal = theirs() + fastrand::i32(1..100);
        eventually(|| (theirs() >= goal).then_some(()));
        victim.kill().unwrap();
        let stderr = Run::from(victim.wait_with_output().unwrap()).stderr;
        assert!(!stderr.contains("error"), "{stderr}");
        theirs();
    }
    let sessions = || {
        crate::background::json_of(folder.koda("stats db --json"))["sessions"]
            .as_array()
            .unwrap()
            .len()
    };
    eventually(|| (sessions() == 1).then_some(()));
    assert_eq!(steady.query_one("SELECT sum(n) FROM t", &[]).unwrap().get::<_, i64>(0), 0);
}
