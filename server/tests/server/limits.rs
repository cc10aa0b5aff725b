//! What is refused, and that nobody else suffers.

use std::io::Write;
use std::net::Shutdown;

use koda_server::Options;

use crate::raw::Raw;
use crate::{Site, eventually};

#[test]
fn a_bad_message_ends_only_its_own_session() {
    let site = Site::with(Options::new().max_message_bytes(1 << 16));
    let mut bystander = site.raw();
    bystander.query("BEGIN; UPDATE t SET n = 7 WHERE id = 1");
    let large = [&b"Q\0\x10\0\x04"[..], &vec![b' '; 1 << 20]].concat();
    for (bytes, sqlstate) in [
        (&b"Q\0\0\0\x20COMMIT\0"[..], "08P01"),
        (b"Q\0\0\0\x0aCOMMIT", "08P01"),
        (b"Q\0\0\0\x01", "08P01"),
        (b"B\0\0\0\x07\0\0\x7f", "08P01"),
        (b"?\0\0\0\x04", "08P01"),
        (b"Q\xff\xff\xff\xff", "54000"),
        (&large, "54000"),
    ] {
        let mut raw = site.raw();
        assert_eq!(raw.query("BEGIN; INSERT INTO t VALUES (2, 1)"), "C BEGIN, C INSERT 0 1, Z T");
        raw.stream.write_all(bytes).unwrap();
        let _ = raw.stream.shutdown(Shutdown::Write);
        assert_eq!(raw.answer(), format!("FATAL {sqlstate}, end"));
    }
    assert_eq!(bystander.query("COMMIT; SELECT n FROM t"), "C COMMIT, D 7, C SELECT 1, Z I");
}

#[test]
fn a_full_server_refuses_sessions_but_takes_a_cancel() {
    let site = Site::with(Options::new().max_connections(2));
    let mut holder = site.raw();
    let mut waiter = site.raw();
    assert_eq!(Raw::connect(site.folder.path()).answer(), "R, FATAL 53300, end");
    holder.query("BEGIN; DELETE FROM t");
    waiter.post("DELETE FROM t");
    site.await_waiters(1);
    Raw::cancel(site.folder.path(), &waiter.key);
    assert_eq!(waiter.answer(), "ERROR 57014, Z I");
    drop(holder);
    eventually(|| Raw::connect(site.folder.path()).answer().ends_with("Z I"));
}

#[test]
fn named_statements_and_portals_are_limited_by_their_size() {
    let site = Site::new();
    let mut raw = site.raw();
    // Its constant of 30 MiB is computed once, and kept in its plan.
    let parse = |name: &str| format!("{name}\0SELECT repeat('x', 31457280)\0\0\0").into_bytes();
    assert_eq!(raw.send("P", &parse("a")).send("P", &parse("b")).sync(), "Z I");
    assert_eq!(raw.send("P", &parse("c")).sync(), "ERROR 54000, Z I");
    assert_eq!(raw.send("C", b"Sb\0").send("P", &parse("c")).sync(), "3, Z I");

    let bind = |name: u8| format!("{name}\0a\0\0\0\0\0\0\0").into_bytes();
    for _ in 0..2 {
        raw.query("BEGIN");
        (0..8).for_each(|name| assert_eq!(raw.send("B", &bind(name)).sync(), "Z T"));
        assert_eq!(raw.send("C", b"P0\0").send("B", &bind(8)).sync(), "3, Z T");
        assert_eq!(raw.send("B", &bind(9)).sync(), "ERROR 54000, Z E");
        raw.query("ROLLBACK");
    }
}
