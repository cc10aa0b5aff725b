//! What sessions keep, and what they share: temporary tables, advisory locks, notifications and
//! deferred constraints.

use std::thread;
use std::time::Duration;

use koda_kernel::Database;
use koda_sql::Session;

use crate::{assert_in_step, blocked, database, export, lines, sqlstate};

fn kernel_tables(db: &Database) -> Vec<String> {
    let names = db.snapshot().unwrap().tables().unwrap().into_iter().map(|table| table.name());
    names.filter(|name| name.contains("pg_temp")).collect()
}

#[test]
fn a_temporary_table_is_its_sessions_alone_and_goes_with_it() {
    let (db, mut first) = database("CREATE TEMP TABLE t (id serial PRIMARY KEY, n int UNIQUE)");
    let mut second = Session::new(&db);
    assert_eq!(sqlstate(&mut second, "TABLE t"), "42P01");
    second.execute_script("CREATE TEMP TABLE t AS SELECT 2 AS n").unwrap();
    assert_eq!(lines(&mut first, "INSERT INTO t (n) VALUES (1) RETURNING *"), ["1|1"]);
    assert!(!export::dump(&db, None).0.contains("CREATE"));
    first.execute_script("BEGIN; TABLE t").unwrap();
    assert_eq!(sqlstate(&mut first, "PREPARE TRANSACTION 'p'"), "0A000");
    drop(first);
    assert_eq!(kernel_tables(&db).len(), 1);
    assert_eq!(lines(&mut second, "TABLE t"), ["2"]);
    assert_in_step(&db);
}

#[test]
fn temporary_tables_that_outlive_their_process_are_swept_up() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(folder.path().join("db")).unwrap();
    let mut session = Session::new(&db);
    session.execute_script("CREATE TEMP TABLE t (id serial PRIMARY KEY)").unwrap();
    db.close().unwrap();
    drop(session);
    let db = Database::open(folder.path().join("db")).unwrap();
    let mut session = Session::new(&db);
    assert_eq!((kernel_tables(&db).len(), session.relations().unwrap().len()), (1, 0));
    session.execute_script("CREATE TABLE other (n int)").unwrap();
    assert_eq!(kernel_tables(&db), [""; 0]);
    assert_in_step(&db);
}

#[test]
fn an_advisory_lock_lasts_as_long_as_it_was_asked_for() {
    let (db, mut holder) =
        database("SELECT pg_advisory_lock_shared(1); SELECT pg_advisory_lock(1)");
    let mut other = Session::new(&db);
    let mut free = |key: u32| {
        let sql = format!("SELECT pg_try_advisory_xact_lock_shared({key})");
        lines(&mut other, &sql) == [koda_sql::Value::from(true).to_string()]
    };
    assert!(!free(1));
    holder.execute_script("BEGIN; SELECT pg_advisory_unlock(1), pg_advisory_xact_lock(2)").unwrap();
    holder
        .execute_script("SAVEPOINT s; SELECT pg_advisory_xact_lock(3), pg_advisory_lock(4)")
        .unwrap();
    assert_eq!([1, 2, 3, 4].map(&mut free), [true, false, false, false]);
    holder.execute_script("ROLLBACK TO s").unwrap();
    assert_eq!([2, 3, 4].map(&mut free), [false, true, false]);
    holder.execute_script("COMMIT").unwrap();
    assert_eq!([2, 4].map(&mut free), [true, false]);
    assert_eq!(blocked(&db, &mut other, "SELECT pg_advisory_lock(1)", || drop(holder)), "00000");
}

#[test]
fn those_who_wait_for_an_advisory_lock_get_it_in_the_order_of_asking() {
    let (db, holder) = database("CREATE TABLE t (turn serial, n int); SELECT pg_advisory_lock(1)");
    thread::scope(|scope| {
        for n in 1..=5 {
            let mut session = Session::new(&db);
            let sql = format!("SELECT pg_advisory_lock(1); INSERT INTO t (n) VALUES ({n})");
            scope.spawn(move || session.execute_script(&sql).unwrap());
            while db.stats().lock_waiters < n {
                thread::yield_now();
            }
        }
        drop(holder);
    });
    assert_eq!(
        lines(&mut Session::new(&db), "SELECT n FROM t ORDER BY turn"),
        ["1", "2", "3", "4", "5"]
    );
}

#[test]
fn a_wait_for_an_advisory_lock_ends_at_a_cancel_or_a_limit() {
    let (db, _holder) = database("SELECT pg_advisory_lock(1)");
    let (mut waiter, sql) = (Session::new(&db), "SELECT pg_advisory_lock(1)");
    let canceller = waiter.canceller();
    assert_eq!(blocked(&db, &mut waiter, sql, || canceller.cancel()), "57014");
    for (setting, state) in [("lock_timeout", "55P03"), ("statement_timeout", "57014")] {
        waiter.execute_script(&format!("RESET ALL; SET {setting} = '100ms'")).unwrap();
        assert_eq!(sqlstate(&mut waiter, sql), state);
    }
}

#[test]
fn a_deadlock_through_advisory_locks_has_one_victim() {
    let row = "UPDATE t SET n = 1";
    let [one, two] = ["SELECT pg_advisory_lock(1)", "SELECT pg_advisory_lock(2)"];
    let brief = "SELECT pg_advisory_xact_lock(1)";
    for (start, steps) in [("", [one, two]), ("BEGIN;", [one, row]), ("BEGIN;", [brief, row])] {
        let (db, _) = database("CREATE TABLE t AS SELECT 0 AS n");
        let sessions = steps.map(|first| {
            let mut session = Session::new(&db);
            session.execute_script(&format!("SET lock_timeout = '1min'; {start} {first}")).unwrap();
            session
        });
        let waiters = sessions.into_iter().zip(steps.into_iter().rev());
        let waiters = waiters.map(|(mut own, sql)| thread::spawn(move || sqlstate(&mut own, sql)));
        let mut outcomes =
            Vec::from_iter(Vec::from_iter(waiters).into_iter().map(|it| it.join().unwrap()));
        outcomes.sort_unstable();
        assert_eq!(outcomes, ["00000", "40P01"], "{steps:?}");
    }
}

#[test]
fn notifications_come_at_the_commit_in_order_and_once() {
    let (db, mut sender) =
        database("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1; NOTIFY a, 'first'");
    let mut listener = Session::new(&db);
    listener.execute_script("LISTEN a; BEGIN; LISTEN b; ROLLBACK").unwrap();
    let mut heard = || {
        let all = listener.notifications(Duration::ZERO).unwrap();
        Vec::from_iter(all.into_iter().map(|own| own.payload))
    };
    let script = "SAVEPOINT s; NOTIFY a, 'undone'; ROLLBACK TO s; NOTIFY b, 'unheard';
        SELECT pg_notify('a', NULL); NOTIFY a, 'first'";
    sender.execute_script(script).unwrap();
    Session::new(&db).execute_script("NOTIFY a, 'sooner'").unwrap();
    assert_eq!(heard(), ["sooner"]);
    sender.execute_script("COMMIT; CREATE DATABASE other").unwrap();
    assert_eq!(heard(), ["first", ""]);
    sender.connect("other").unwrap();
    sender.execute_script("NOTIFY a").unwrap();
    assert_eq!(heard(), [""; 0]);
    assert_eq!(sqlstate(&mut sender, "SELECT pg_notify('a', repeat('x', 8000))"), "22023");
    assert_in_step(&db);
}

#[test]
fn many_deferred_keys_hold_through_savepoints_and_a_prepare() {
    let (db, mut session) = database(
        "CREATE TABLE p (id text PRIMARY KEY);
         CREATE TABLE c (p text REFERENCES p INITIALLY DEFERRED); CREATE INDEX ON c (p)",
    );
    let keys =
        |from, to| format!("SELECT repeat('k', 300) || i FROM generate_series({from}, {to}) g (i)");
    let (children, undone) = (keys(1, 1500), keys(2000, 3000));
    for (last, outcome) in [(1499, "23503"), (1500, "00000")] {
        let script = format!(
            "BEGIN; INSERT INTO c {children}; SAVEPOINT s; INSERT INTO c {undone}; ROLLBACK TO s;
             INSERT INTO p {}; ALTER TABLE c RENAME TO d",
            keys(1, last)
        );
        session.execute_script(&script).unwrap();
        assert_eq!(sqlstate(&mut session, "PREPARE TRANSACTION 'p'"), outcome);
    }
    session.execute_script("COMMIT PREPARED 'p'").unwrap();
    assert_in_step(&db);
}

#[test]
fn two_who_add_one_deferrable_key_take_turns() {
    let (db, mut first) =
        database("CREATE TABLE t (n int UNIQUE DEFERRABLE); BEGIN; INSERT INTO t VALUES (1)");
    let commit = || first.execute_script("COMMIT").unwrap();
    assert_eq!(blocked(&db, &mut Session::new(&db), "INSERT INTO t VALUES (1)", commit), "23505");
}

#[test]
fn indexes_on_expressions_are_searched_and_partial_ones_only_if_they_fit() {
    let (_db, mut session) = database(
        "CREATE TABLE t AS SELECT i, 'N' || i AS s FROM generate_series(1, 2000) g (i);
         CREATE INDEX lowered ON t (lower(s)); CREATE INDEX late ON t (s) WHERE i > 100; ANALYZE",
    );
    for (condition, index, is_used) in [
        ("lower(s) = 'n7'", "lowered", true),
        ("s = 'N700' AND i >= 101", "late", true),
        ("s = 'N100' AND i >= 100", "late", false),
        ("s = 'N7'", "late", false),
    ] {
        let query = format!("SELECT i FROM t WHERE {condition}");
        assert_eq!(lines(&mut session, &query).len(), 1, "{condition}");
        let plan = lines(&mut session, &format!("EXPLAIN {query}")).concat();
        assert_eq!(plan.contains(index), is_used, "{plan}");
    }
}

#[test]
fn a_script_keeps_schemas_and_all_that_is_in_them() {
    let (db, mut session) = database(
        "CREATE SCHEMA s; COMMENT ON SCHEMA s IS 'mine'; SET search_path = s;
         CREATE TABLE t (id serial PRIMARY KEY, a text, b int GENERATED ALWAYS AS (length(a)) STORED,
             up int REFERENCES t INITIALLY DEFERRED, UNIQUE (b) DEFERRABLE);
         CREATE UNIQUE INDEX i ON t (lower(a) text_pattern_ops) INCLUDE (b) WHERE id > 0;
         INSERT INTO t (a) VALUES ('x'); ALTER TABLE t ADD CHECK (a <> 'x') NOT VALID;
         CREATE VIEW v AS SELECT * FROM t; COMMENT ON COLUMN v.a IS 'seen'; RESET search_path",
    );
    let (copy, mut loaded) = database(&export::dump(&db, None).0);
    for sql in [
        "INSERT INTO s.t (a) VALUES ('yy') RETURNING *",
        "TABLE s.v",
        "SELECT description FROM pg_description ORDER BY 1",
        "SELECT indexdef FROM pg_indexes ORDER BY 1",
        "SELECT pg_get_constraintdef(oid) FROM pg_constraint ORDER BY 1",
    ] {
        assert_eq!(lines(&mut loaded, sql), lines(&mut session, sql), "{sql}");
    }
    assert_in_step(&copy);
}

#[test]
fn constraints_and_defaults_keep_their_numbers() {
    let (_db, mut session) =
        database("CREATE TABLE t (a int CONSTRAINT k UNIQUE DEFAULT 1 CONSTRAINT c CHECK (a > 0))");
    let numbers = "SELECT oid FROM pg_constraint UNION SELECT oid FROM pg_attrdef ORDER BY 1";
    let before = lines(&mut session, numbers);
    let script = "ALTER TABLE t RENAME a TO b; ALTER TABLE t RENAME CONSTRAINT c TO d;
        ALTER INDEX k RENAME TO l; CREATE SCHEMA s; ALTER TABLE t SET SCHEMA s";
    session.execute_script(script).unwrap();
    assert_eq!((before.len(), lines(&mut session, numbers)), (3, before));
}

#[test]
fn an_enum_takes_with_it_the_indexes_and_columns_that_name_it() {
    let (db, mut session) = database(
        "CREATE TYPE mood AS ENUM ('calm');
         CREATE TABLE t (n int, is_calm bool GENERATED ALWAYS AS ('calm'::mood IS NULL) STORED);
         CREATE INDEX ON t (n) WHERE 'calm'::mood IS NOT NULL",
    );
    assert_eq!(sqlstate(&mut session, "DROP TYPE mood"), "2BP01");
    session.execute_script("DROP TYPE mood CASCADE").unwrap();
    assert_eq!(lines(&mut session, "INSERT INTO t VALUES (1) RETURNING *"), ["1"]);
    assert_in_step(&db);
}
