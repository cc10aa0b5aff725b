//! Sessions that wait, and what ends their waits.

use std::time::Duration;

use koda_kernel::Setting;
use koda_server::Options;

use crate::raw::Raw;
use crate::{Site, eventually};

const TAKE: &str = "UPDATE t SET n = n + 1 WHERE id = 1";
const ENDLESS: &str = "SELECT count(*) FROM generate_series(1, 1000000000000000)";

fn holder(site: &Site) -> Raw {
    let mut raw = site.raw();
    assert_eq!(raw.query(&format!("BEGIN; {TAKE}")), "C BEGIN, C UPDATE 1, Z T");
    raw
}

#[test]
fn a_cancel_ends_a_lock_wait_and_needs_the_secret() {
    let site = Site::new();
    let mut holder = holder(&site);
    let mut waiter = site.raw();
    waiter.query("BEGIN; INSERT INTO t VALUES (2, 0); SAVEPOINT s");
    waiter.post(TAKE);
    site.await_waiters(1);
    Raw::cancel(site.folder.path(), &waiter.key);
    assert_eq!(waiter.answer(), "ERROR 57014, Z E");

    waiter.post(&format!("ROLLBACK TO s; {TAKE}; COMMIT"));
    site.await_waiters(1);
    waiter.key[7] ^= 1;
    Raw::cancel(site.folder.path(), &waiter.key);
    assert_eq!(holder.query("COMMIT"), "C COMMIT, Z I");
    assert_eq!(waiter.answer(), "C ROLLBACK, C UPDATE 1, C COMMIT, Z I");
    assert_eq!(waiter.query("SELECT n FROM t"), "D 2, D 0, C SELECT 2, Z I");
}

#[test]
fn a_client_that_hangs_up_is_rolled_back_whatever_it_was_doing() {
    let site = Site::new();
    let _holder = holder(&site);
    for (id, last) in (2..).zip([TAKE, ENDLESS, "COPY t FROM STDIN", "SELECT 1"]) {
        let mut doomed = site.raw();
        let mut heir = site.raw();
        let insert = format!("INSERT INTO t VALUES ({id}, 0)");
        doomed.query(&format!("BEGIN; {insert}"));
        doomed.post(last);
        heir.post(&insert);
        site.await_waiters(if last == TAKE { 2 } else { 1 });
        drop(doomed);
        assert_eq!(heir.answer(), "C INSERT 0 1, Z I", "{last}");
    }
}

#[test]
fn statements_and_idle_transactions_run_out_of_time() {
    let short = Duration::from_millis(30);
    let site = Site::with(Options::new().statement_timeout(short).idle_timeout(short));
    let mut holder = site.raw();
    let mut raw = site.raw();
    let unlimited = "SET idle_in_transaction_session_timeout = 0; SET statement_timeout = 0";
    assert!(holder.query(&format!("{unlimited}; BEGIN; {TAKE}")).ends_with("Z T"));
    assert_eq!(raw.query(TAKE), "ERROR 57014, Z I");
    assert_eq!(raw.query(ENDLESS), "ERROR 57014, Z I");

    holder.query("RESET idle_in_transaction_session_timeout");
    assert_eq!(holder.answer(), "FATAL 25P03, end");
    // It has been idle for as long, but in no transaction.
    assert_eq!(
        raw.query(&format!("{unlimited}; {TAKE} RETURNING n")),
        "C SET, C SET, D 1, C UPDATE 1, Z I"
    );
}

#[test]
fn an_endless_result_streams_and_a_stalled_reader_loses_its_locks() {
    let site = Site::new();
    let mut reader = holder(&site);
    reader.post("SET idle_in_transaction_session_timeout = 100; SELECT * FROM generate_series(1, 1000000000000000)");
    assert_eq!([(); 4].map(|()| reader.next()), ["C SET", "T", "D 1", "D 2"]);
    assert_eq!(site.raw().query(&format!("{TAKE} RETURNING n")), "D 1, C UPDATE 1, Z I");
}

#[test]
fn stopping_lets_a_transaction_finish() {
    let site = Site::with(Options::new().drain_timeout(crate::PATIENCE));
    let mut holder = holder(&site);
    let mut idle = site.raw();
    let stopping = std::thread::spawn(|| site.server.stop());
    assert_eq!(idle.answer(), "FATAL 57P01, end");
    assert!(!site.folder.path().join(".s.PGSQL.5432").exists());
    assert_eq!(holder.query("COMMIT"), "C COMMIT, Z I");
    assert_eq!(holder.answer(), "FATAL 57P01, end");
    stopping.join().unwrap();
}

#[test]
fn stopping_cuts_off_those_that_take_too_long() {
    let site = Site::with(Options::new().drain_timeout(Duration::ZERO));
    let mut holder = holder(&site);
    let mut busy = site.raw();
    busy.post(ENDLESS);
    let status = || site.db.control().status().unwrap();
    eventually(|| status().clients.iter().any(|client| client.request == ENDLESS));
    let clients = status().clients.into_iter();
    let seen = Vec::from_iter(
        clients.map(|own| format!("{} {} {}", own.name, own.state, own.transaction.is_some())),
    );
    assert_eq!(seen, ["raw@local idle in transaction true", "raw@local active false"]);
    site.server.stop();
    assert_eq!([holder.answer(), busy.answer()], ["FATAL 57P01, end"; 2]);
    assert_eq!((status().transactions.len(), status().clients.len()), (0, 0));
}

#[test]
fn a_local_time_out_ends_with_its_transaction() {
    let site = Site::new();
    let mut raw = site.raw();
    assert!(raw.query("BEGIN; SET LOCAL statement_timeout = 1; COMMIT").ends_with("Z I"));
    let answer = raw.query("SELECT count(*) FROM generate_series(1, 1000000)");
    assert_eq!(answer, "D 1000000, C SELECT 1, Z I");
}

#[test]
fn the_commits_of_several_connections_share_a_group() {
    let site = Site::new();
    let mut clients = [(); 4].map(|()| site.raw());
    let before = site.db.stats();
    site.db.control().set(Setting::CommitPolicy("count:4:60s".parse().unwrap())).unwrap();
    for (id, client) in (2..).zip(&mut clients) {
        client.post(&format!("INSERT INTO t VALUES ({id}, 0)"));
    }
    assert_eq!(clients.map(|mut client| client.answer()), ["C INSERT 0 1, Z I"; 4]);
    let after = site.db.stats();
    assert_eq!((after.commits - before.commits, after.groups - before.groups), (4, 1));
}

#[test]
fn a_cancel_between_the_statements_of_a_pipeline_stops_the_rest() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.bind("later", "SELECT 1").bind("", TAKE).execute("", 0).send("H", b"");
    while raw.next() != "C UPDATE 1" {}
    Raw::cancel(site.folder.path(), &raw.key);
    assert_eq!(raw.execute("later", 0).sync(), "ERROR 57014, Z I");
    // One that finds the session at rest does nothing.
    Raw::cancel(site.folder.path(), &raw.key);
    assert_eq!(raw.bind("", "SELECT n FROM t").execute("", 0).sync(), "D 0, C SELECT 1, Z I");
}

#[test]
fn a_stalled_reader_outside_a_transaction_loses_its_snapshot() {
    let site = Site::with(Options::new().idle_timeout(Duration::from_millis(30)));
    let mut reader = site.raw();
    assert_eq!(reader.post("SELECT * FROM generate_series(1, 1000000000000000)").next(), "T");
    eventually(|| site.db.control().status().unwrap().clients.is_empty());
    assert_eq!(site.db.stats().snapshots, 0);
}
