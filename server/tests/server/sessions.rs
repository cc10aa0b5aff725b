//! Cursors on portals, notifications, binary `COPY`, and what an error names.

use postgres::binary_copy::{BinaryCopyInWriter, BinaryCopyOutIter};
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::Type;

use crate::{PATIENCE, Site, sqlstate};

#[test]
fn an_idle_client_is_notified() {
    let site = Site::new();
    let (mut listener, mut sender) = (site.client(), site.client());
    listener.batch_execute("LISTEN news").unwrap();
    let id: i32 = sender.query_one("SELECT pg_backend_pid()", &[]).unwrap().get(0);
    for text in ["one", "two"] {
        sender.execute("SELECT pg_notify('news', $1)", &[&text]).unwrap();
        let heard = listener.notifications().timeout_iter(PATIENCE).next().unwrap().unwrap();
        assert_eq!((heard.channel(), heard.payload(), heard.process_id()), ("news", text, id));
    }
    listener
        .batch_execute("SELECT pg_advisory_unlock_all(); CLOSE ALL; UNLISTEN *; RESET ALL")
        .unwrap();
}

#[test]
fn portals_and_cursors_are_one_kind() {
    let site = Site::new();
    let mut client = site.client();
    let mut txn = client.transaction().unwrap();
    let query = "SELECT i FROM generate_series(1, $1::int) g (i)";
    txn.execute(&format!("DECLARE c CURSOR FOR {query}"), &[&3]).unwrap();
    assert_eq!(txn.execute("MOVE 2 c", &[]).unwrap(), 2);
    assert_eq!(txn.query_one("FETCH ALL c", &[]).unwrap().get::<_, i32>(0), 3);

    // The driver numbers its portals, and does not tell their names.
    let portal = txn.bind(query, &[&9]).unwrap();
    assert_eq!(txn.query_portal(&portal, 2).unwrap().len(), 2);
    let is_moved = (0..1000).any(|number| {
        let mut attempt = txn.transaction().unwrap();
        attempt.batch_execute(&format!("MOVE FORWARD 3 p{number}")).is_ok()
    });
    assert!(is_moved);
    let rows = txn.query_portal(&portal, 2).unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row.get::<_, i32>(0))), [6, 7]);
}

#[test]
fn a_binary_cursor_gives_binary_values_to_a_simple_query() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.query("BEGIN; DECLARE b BINARY CURSOR FOR SELECT 1802462305; DECLARE c CURSOR FOR SELECT 1802462305");
    assert_eq!(raw.query("FETCH b; FETCH c"), "D koda, C FETCH 1, D 1802462305, C FETCH 1, Z T");
}

#[test]
fn a_result_names_the_columns_that_it_comes_straight_from() {
    let site = Site::new();
    let mut client = site.client();
    let oid: u32 = client.query_one("SELECT 't'::regclass::oid", &[]).unwrap().get(0);
    let statement =
        client.prepare("SELECT a.n, a.n + 1, b.id FROM t a LEFT JOIN t b ON false").unwrap();
    let origins = statement.columns().iter().map(|own| own.table_oid().zip(own.column_id()));
    assert_eq!(Vec::from_iter(origins), [Some((oid, 2)), None, None]);
}

#[test]
fn a_session_sees_another_and_can_cancel_it_or_end_it() {
    let site = Site::new();
    let (mut client, mut other) = (site.client(), site.raw());
    let stop = |way: &str| {
        format!("SELECT pg_{way}_backend(pid) FROM pg_stat_activity WHERE usename = 'raw'")
    };
    client.batch_execute("BEGIN; UPDATE t SET n = 1").unwrap();
    other.post("UPDATE t SET n = 2");
    site.await_waiters(1);
    assert!(client.query_one(&stop("cancel"), &[]).unwrap().get::<_, bool>(0));
    assert_eq!(other.answer(), "ERROR 57014, Z I");
    client.batch_execute("COMMIT").unwrap();
    other.query("BEGIN; UPDATE t SET n = 3");
    assert!(client.query_one(&stop("terminate"), &[]).unwrap().get::<_, bool>(0));
    assert_eq!(other.answer(), "end");
    assert_eq!(client.query_one("SELECT n FROM t FOR UPDATE", &[]).unwrap().get::<_, i32>(0), 1);
}

#[test]
fn rows_go_in_and_out_in_binary() {
    let site = Site::new();
    let (mut client, types) = (site.client(), [Type::INT4, Type::INT4]);
    let mut rows =
        BinaryCopyInWriter::new(client.copy_in("COPY t FROM STDIN BINARY").unwrap(), &types);
    rows.write(&[&2, &None::<i32>]).unwrap();
    assert_eq!(rows.finish().unwrap(), 1);
    let out = BinaryCopyOutIter::new(
        client.copy_out("COPY t TO STDOUT (FORMAT binary)").unwrap(),
        &types,
    );
    let out: Vec<(i32, Option<i32>)> =
        out.map(|row| Ok((row.get(0), row.get(1)))).collect().unwrap();
    assert_eq!(out, [(1, Some(0)), (2, None)]);

    let mut rows =
        BinaryCopyInWriter::new(client.copy_in("COPY t FROM STDIN BINARY").unwrap(), &types[..1]);
    rows.write(&[&3]).unwrap();
    assert_eq!(sqlstate(rows.finish()), "22P04");
}

#[test]
fn an_error_names_what_was_broken() {
    let site = Site::new();
    let mut client = site.client();
    client.batch_execute("CREATE SCHEMA s; CREATE TABLE s.u (a int NOT NULL UNIQUE)").unwrap();
    for (values, column, constraint) in
        [("(NULL)", Some("a"), None), ("(1), (1)", None, Some("u_a_key"))]
    {
        let error = client.batch_execute(&format!("INSERT INTO s.u VALUES {values}")).unwrap_err();
        let error = error.as_db_error().unwrap();
        let named = (error.schema(), error.table(), error.column(), error.constraint());
        assert_eq!(named, (Some("s"), Some("u"), column, constraint));
    }
}
