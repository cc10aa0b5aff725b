//! `PREPARE TRANSACTION`, and what follows it.

use koda_kernel::{Database, Decision};
use koda_sql::{Session, TransactionStatus};

use crate::{assert_in_step, database, lines, sqlstate};

const GIDS: &str = "SELECT gid FROM pg_catalog.pg_prepared_xacts ORDER BY prepared";

#[test]
fn a_prepared_transaction_keeps_its_rows_and_its_schema_changes_in_doubt_across_opens() {
    for (verb, rows, other) in [("COMMIT", ["1|new"], "00000"), ("ROLLBACK", ["1|old"], "42P01")] {
        let folder = tempfile::tempdir().unwrap();
        let script = "CREATE TABLE t (k int PRIMARY KEY, v text UNIQUE); INSERT INTO t VALUES (1, 'old');
            BEGIN; UPDATE t SET v = 'new'; CREATE TABLE other (k serial); PREPARE TRANSACTION 'it''s'";
        Session::new(&Database::open(folder.path()).unwrap()).execute_script(script).unwrap();

        let db = Database::open(folder.path()).unwrap();
        let session = &mut Session::new(&db);
        assert_eq!(lines(session, GIDS), ["it's"]);
        assert_eq!(lines(session, "SELECT * FROM t"), ["1|old"]);
        assert_eq!(sqlstate(session, "SELECT * FROM other"), "42P01");
        session.execute_script("SET lock_timeout = 1").unwrap();
        assert_eq!(sqlstate(session, "DELETE FROM t WHERE k = 1"), "55P03");

        session.execute_script(&format!("{verb} PREPARED 'it''s'")).unwrap();
        assert_eq!(lines(session, "SELECT * FROM t"), rows);
        assert_eq!(sqlstate(session, "INSERT INTO other DEFAULT VALUES"), other);
        assert_eq!(lines(session, GIDS), [""; 0]);
        assert_in_step(&db);
    }
}

#[test]
fn misuse_gets_the_answers_that_postgresql_gives() {
    let (db, mut session) =
        database("BEGIN READ ONLY; PREPARE TRANSACTION 'a'; BEGIN; PREPARE TRANSACTION 'b'");
    for (sql, expected) in [
        ("COMMIT PREPARED 'c'", "42704"),
        ("BEGIN", "00000"),
        ("PREPARE TRANSACTION 'a'", "42710"),
        ("PREPARE TRANSACTION 'outside'", "00000"),
        ("BEGIN", "00000"),
        ("ROLLBACK PREPARED 'a'", "25001"),
        ("PREPARE TRANSACTION 'failed'", "00000"),
        ("PREPARE p AS SELECT 1", "00000"),
        ("COMMIT PREPARED", "42601"),
    ] {
        assert_eq!(sqlstate(&mut session, sql), expected, "{sql}");
    }
    assert_eq!(session.status(), TransactionStatus::Idle);
    assert_eq!(lines(&mut session, GIDS), ["a", "b"]);
    db.control().force("a", Decision::Rollback).unwrap();
    assert_eq!(lines(&mut session, GIDS), ["b"]);
    assert_eq!(sqlstate(&mut session, "COMMIT PREPARED 'a'"), "55000");
}
