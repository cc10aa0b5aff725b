//! Transactions, portals and `COPY`, message by message.

use crate::Site;

#[test]
fn the_statements_of_one_query_are_one_transaction() {
    let site = Site::new();
    let mut raw = site.raw();
    for (sql, answer) in [
        (" ; -- nothing", "I, Z I"),
        (
            "INSERT INTO t VALUES (2, 0); INSERT INTO t VALUES (1, 0); SELECT 1",
            "C INSERT 0 1, ERROR 23505, Z I",
        ),
        ("SET work_mem = '1MB'; SELECT 'é;', none", "C SET, ERROR 42703 36, Z I"),
        ("SHOW work_mem; SELECT count(*) FROM t", "D 256MB, C SHOW, D 1, C SELECT 1, Z I"),
        (
            "INSERT INTO t VALUES (2, 0); COMMIT; SELECT 1 / 0",
            "C INSERT 0 1, C COMMIT, ERROR 22012, Z I",
        ),
        ("DELETE FROM t; BEGIN", "C DELETE 2, C BEGIN, Z T"),
        ("SELECT 1 / 0", "ERROR 22012, Z E"),
        ("SELECT 1", "ERROR 25P02, Z E"),
        ("COMMIT; SELECT count(*) FROM t", "C ROLLBACK, D 2, C SELECT 1, Z I"),
        ("DELETE FROM t; SAVEPOINT a", "C DELETE 2, ERROR 25P01, Z I"),
        ("DROP TABLE IF EXISTS none", "NOTICE, C DROP TABLE, Z I"),
    ] {
        assert_eq!(raw.query(sql), answer, "{sql}");
    }
    assert_eq!(
        raw.send("Q", b"INSERT INTO t VALUES (3, length('\xe9'))\0").answer(),
        "ERROR 22021, Z I"
    );
}

#[test]
fn a_pipeline_is_one_transaction_and_skips_to_its_sync() {
    let site = Site::new();
    let mut raw = site.raw();
    for id in [2, 1, 3] {
        raw.bind("", &format!("INSERT INTO t VALUES ({id}, 0)")).execute("", 0);
    }
    assert_eq!(raw.sync(), "C INSERT 0 1, ERROR 23505, Z I");
    // The server's own errors count too.
    raw.bind("", "INSERT INTO t VALUES (2, 0)").execute("", 0).execute("none", 0);
    assert_eq!(raw.sync(), "C INSERT 0 1, ERROR 34000, Z I");
    raw.bind("", "INSERT INTO t VALUES (2, 0)").execute("", 0);
    assert_eq!(raw.bind("", "").execute("", 0).sync(), "C INSERT 0 1, I, Z I");
    assert_eq!(site.raw().query("SELECT id FROM t"), "D 1, D 2, C SELECT 2, Z I");
}

#[test]
fn the_last_statement_of_a_batch_is_not_complete_if_the_commit_fails() {
    let site = Site::new();
    let mut raw = site.raw();
    let mut control = site.db.control();
    let mut abort = || {
        let transaction = control.status().unwrap().clients[0].transaction.unwrap();
        control.abort(transaction).unwrap();
    };
    assert_eq!(raw.query("DELETE FROM t; COPY t FROM STDIN"), "C DELETE 1, G");
    abort();
    assert_eq!(raw.send("c", b"").answer(), "ERROR 57014, Z I");
    assert_eq!(raw.bind("", "COPY t FROM STDIN").execute("", 0).sync(), "G");
    abort();
    assert_eq!(raw.send("c", b"").sync(), "ERROR 57014, Z I");
}

#[test]
fn a_statement_that_fails_still_gives_its_notices() {
    let site = Site::new();
    let mut raw = site.raw();
    let answer = raw.query("ALTER TABLE t DROP COLUMN IF EXISTS none, DROP COLUMN other");
    assert!(answer.starts_with("NOTICE, ERROR 42703"), "{answer}");
    assert_eq!(raw.execute("none", 0).sync(), "ERROR 34000, Z I");
}

#[test]
fn a_portal_does_not_complete_in_a_failed_transaction() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.query("BEGIN");
    raw.bind("new", "INSERT INTO t VALUES (2, 0), (3, 0) RETURNING id");
    assert_eq!(raw.execute("new", 1).sync(), "D 2, s, Z T");
    assert_eq!(raw.query("SELECT 1 / 0"), "ERROR 22012, Z E");
    assert_eq!(raw.execute("new", 0).sync(), "ERROR 25P02, Z E");
}

#[test]
fn portals_take_turns_and_end_with_their_transaction() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.query("INSERT INTO t VALUES (2, 0), (3, 0); COMMIT; BEGIN");
    raw.bind("up", "SELECT id + (SELECT 10 * max(id) FROM t) FROM t")
        .bind("down", "SELECT id FROM t ORDER BY id DESC");
    assert_eq!(raw.execute("up", 1).execute("down", 2).sync(), "D 31, s, D 3, D 2, s, Z T");
    assert_eq!(raw.query("SELECT 7"), "D 7, C SELECT 1, Z T");
    assert_eq!(raw.execute("up", 1).execute("down", 2).sync(), "D 32, s, D 1, C SELECT 1, Z T");
    assert_eq!(raw.query("COMMIT; BEGIN"), "C COMMIT, C BEGIN, Z T");
    assert_eq!(raw.execute("up", 1).sync(), "ERROR 34000, Z E");
}

#[test]
fn a_statement_keeps_its_name_and_its_columns() {
    let site = Site::new();
    let mut raw = site.raw();
    let parse = b"s\0DELETE FROM t RETURNING *\0\0\0";
    let bind = b"\0s\0\0\0\0\0\0\0";
    assert_eq!(raw.send("P", parse).send("P", parse).sync(), "ERROR 42P05, Z I");
    raw.query("ALTER TABLE t ADD COLUMN more text");
    assert_eq!(raw.send("B", bind).execute("", 0).sync(), "ERROR 0A000, Z I");
    assert_eq!(
        raw.query("DEALLOCATE s; SELECT count(*) FROM t"),
        "C DEALLOCATE, D 1, C SELECT 1, Z I"
    );
    assert_eq!(raw.send("B", bind).sync(), "ERROR 26000, Z I");
}

#[test]
fn copy_goes_both_ways_and_a_failed_one_leaves_nothing() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.query("CREATE TABLE u (a text, b text)");
    assert_eq!(raw.query("COPY u FROM STDIN (FORMAT csv, HEADER)"), "G");
    raw.send("d", b"\xef\xbb\xbf\"a\",b\r\n\"x,\"\"\r")
        .send("d", b"\ny\",\r\n\"\",\\\t")
        .send("c", b"");
    assert_eq!(raw.answer(), "C COPY 2, Z I");
    let text = "H, d x,\"\\r\\ny\t\\N, d \t\\\\\\t, c, C COPY 2, Z I";
    assert_eq!(raw.query("COPY u TO STDOUT"), text);
    let csv = "H, d b,a, d ,\"x,\"\"\r\ny\", d \\\t,\"\", c, C COPY 2, Z I";
    assert_eq!(raw.query("COPY (SELECT b, a FROM u) TO STDOUT CSV HEADER"), csv);

    raw.query("COPY t FROM STDIN");
    assert_eq!(raw.send("d", b"2\t0\n\\.\n").send("f", b"no\0").answer(), "ERROR 57014, Z I");
    raw.query("COPY t FROM STDIN");
    assert_eq!(
        raw.send("d", b"2\t0\nx\t0\n").send("d", b"3\t0\n").send("c", b"").answer(),
        "ERROR 22P02, Z I"
    );
    raw.query("COPY t FROM STDIN CSV");
    assert_eq!(raw.send("d", b"2,0\n3,\"0\n").send("c", b"").answer(), "ERROR 22P04, Z I");
    for options in ["HEADER", "CSV HEADER"] {
        raw.query(&format!("COPY t FROM STDIN {options}"));
        assert_eq!(raw.send("d", b"id,n\r2,0\r").send("c", b"").answer(), "ERROR 22P04, Z I");
    }
    assert_eq!(raw.query("COPY none TO STDOUT"), "ERROR 42P01 6, Z I");
    assert_eq!(raw.query("COPY t (id) TO STDOUT"), "H, d 1, c, C COPY 1, Z I");
}

#[test]
fn a_rollback_to_a_savepoint_ends_the_portals_that_came_after_it() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.query("BEGIN");
    raw.bind("before", "VALUES (1), (2)").execute("before", 1).sync();
    raw.query("SAVEPOINT a; SAVEPOINT b");
    raw.bind("unrun", "SELECT 1").bind("after", "INSERT INTO t VALUES (2, 0), (3, 0) RETURNING id");
    assert_eq!(raw.execute("after", 1).sync(), "D 2, s, Z T");
    raw.query("RELEASE b");
    for portal in ["after", "unrun"] {
        assert_eq!(raw.query("ROLLBACK TO a"), "C ROLLBACK, Z T");
        assert_eq!(raw.execute(portal, 1).sync(), "ERROR 34000, Z E");
    }
    raw.query("ROLLBACK TO a");
    assert_eq!(raw.execute("before", 1).sync(), "D 2, s, Z T");
}

#[test]
fn a_suspended_portal_does_not_show_what_its_transaction_changes_later() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.query("INSERT INTO t VALUES (2, 0), (3, 0)");
    for change in
        ["UPDATE t SET id = id + 10", "DELETE FROM t", "INSERT INTO t VALUES (4, 0)", "TRUNCATE t"]
    {
        raw.query("BEGIN");
        raw.bind("ids", "SELECT id FROM t");
        assert_eq!(raw.execute("ids", 1).sync(), "D 1, s, Z T");
        assert!(raw.query(change).ends_with("Z T"));
        assert_eq!(raw.execute("ids", 9).sync(), "D 2, D 3, C SELECT 2, Z T", "{change}");
        raw.query("ROLLBACK");
    }
    raw.query("BEGIN");
    raw.bind("ids", "SELECT 1 / (3 - id) FROM t");
    assert_eq!(raw.execute("ids", 1).sync(), "D 0, s, Z T");
    assert_eq!(raw.query("SAVEPOINT s; DELETE FROM t"), "C SAVEPOINT, ERROR 22012, Z E");
    raw.query("ROLLBACK TO s");
    assert_eq!(raw.execute("ids", 9).sync(), "ERROR 55000, Z E");
}
