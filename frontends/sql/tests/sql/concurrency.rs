//! Sessions side by side.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use koda_sql::Session;

use crate::{assert_in_step, blocked, database, lines, sqlstate};

const JOBS: &str =
    "CREATE TABLE job (id int PRIMARY KEY, n int); INSERT INTO job VALUES (1, 0), (2, 0)";

#[test]
fn updates_of_one_row_queue_and_never_deadlock() {
    let (db, mut session) = database(JOBS);
    thread::scope(|scope| {
        for condition in ["id = 1", "id = 1", "id < 2", "id + 0 = 1"] {
            let mut own = Session::new(&db);
            let sql = format!("BEGIN; UPDATE job SET n = n + 1 WHERE {condition}; COMMIT");
            scope.spawn(move || (0..50).for_each(|_| own.execute_script(&sql).unwrap()));
        }
    });
    assert_eq!(lines(&mut session, "SELECT n FROM job"), ["200", "0"]);
}

#[test]
fn locked_rows_are_skipped_refused_or_waited_for() {
    let (db, mut first) = database(JOBS);
    let mut second = Session::new(&db);
    let take = "SELECT id FROM job ORDER BY id LIMIT 1 FOR UPDATE";
    first.execute("BEGIN", &[]).unwrap();
    assert_eq!(lines(&mut first, &format!("{take} SKIP LOCKED")), ["1"]);
    assert_eq!(lines(&mut second, &format!("{take} SKIP LOCKED")), ["2"]);
    assert_eq!(sqlstate(&mut second, &format!("{take} NOWAIT")), "55P03");
    first.execute("UPDATE job SET n = 5 WHERE id = 1", &[]).unwrap();
    assert_eq!(lines(&mut second, "SELECT sum(n) FROM job"), ["0"]);

    let canceller = second.canceller();
    assert_eq!(blocked(&db, &mut second, take, || canceller.abort().unwrap()), "57014");
    second.execute_script("SET lock_timeout = 0; BEGIN; SAVEPOINT before").unwrap();
    assert_eq!(blocked(&db, &mut second, take, || canceller.cancel()), "57014");
    second.execute_script("ROLLBACK TO before; COMMIT; SET statement_timeout = 1").unwrap();
    assert_eq!(sqlstate(&mut second, take), "57014");
    second.execute_script("RESET ALL; SET lock_timeout = '1ms'").unwrap();
    assert_eq!(sqlstate(&mut second, take), "55P03");
}

#[test]
fn a_lone_statement_runs_again_after_a_deadlock() {
    let (db, mut first) = database(JOBS);
    first
        .execute_script(
            "BEGIN; INSERT INTO job SELECT i, 0 FROM generate_series(10, 30) \
     i; UPDATE job SET n = 1 WHERE id = 2",
        )
        .unwrap();
    // The lone statement has done less, and is the victim. It may then win a second deadlock.
    let mut failure = None;
    let finish =
        || failure = first.execute_script("UPDATE job SET n = 1 WHERE id = 1; COMMIT").err();
    let lone = "UPDATE job SET n = n + 1 WHERE id IN (1, 2)";
    assert_eq!(blocked(&db, &mut Session::new(&db), lone, finish), "00000");
    assert!(db.stats().deadlocks > u64::from(failure.is_some()));
    let expected = if failure.is_some_and(|error| error.sqlstate() == "40P01") { "1" } else { "2" };
    assert_eq!(lines(&mut Session::new(&db), "SELECT n FROM job WHERE id < 3"), [expected; 2]);
}

#[test]
fn at_the_weakest_isolation_the_schema_and_a_parent_still_hold() {
    let (db, mut first) = database(&format!("{JOBS}; CREATE TABLE step (job int REFERENCES job)"));
    let mut second = Session::new(&db);
    let begin = "BEGIN ISOLATION LEVEL READ COMMITTED";
    first.execute_script(&format!("{begin}; UPDATE job SET n = 1 WHERE false")).unwrap();
    assert_eq!(sqlstate(&mut second, "UPDATE job SET n = 1"), "00000");
    assert_eq!(
        blocked(&db, &mut second, "ALTER TABLE job DROP n", || first
            .execute_script("COMMIT")
            .unwrap()),
        "00000"
    );
    first.execute_script(&format!("{begin}; INSERT INTO step VALUES (1)")).unwrap();
    assert_eq!(
        blocked(&db, &mut second, "DELETE FROM job", || first.execute_script("COMMIT").unwrap()),
        "23503"
    );
}

#[test]
fn writers_go_on_while_an_index_is_built_concurrently() {
    let (db, mut session) = database(
        "CREATE TABLE t (id int PRIMARY KEY, a int); INSERT INTO t SELECT i, i FROM \
         generate_series(1, 6000) i",
    );
    let is_built = AtomicBool::new(false);
    let mut writer = Session::new(&db);
    let mut random = fastrand::Rng::with_seed(1);
    thread::scope(|scope| {
        let builder = scope.spawn(|| {
            // Again, until the writer has been seen at work in the middle of a build.
            while !is_built.load(Relaxed) {
                session
                    .execute_script(
                        "DROP INDEX IF EXISTS i; CREATE UNIQUE INDEX CONCURRENTLY i ON t (a)",
                    )
                    .unwrap();
                assert_in_step(&db);
            }
        });
        let is_building = |writer: &mut Session| {
            writer
                .describe("i")
                .unwrap()
                .is_some_and(|i| i.indexes[0].definition.ends_with("INVALID"))
        };
        let mut amid = 0;
        while amid < 20 && !builder.is_finished() {
            let id = random.i32(1..6000);
            let before = is_building(&mut writer);
            let sql = format!(
                "UPDATE t SET a = -a WHERE id = {id}; DELETE FROM t WHERE id = {id} + 1; \
                 INSERT INTO t VALUES ({id} + 1, {id} + 1)"
            );
            writer.execute_script(&sql).unwrap();
            amid += usize::from(before && is_building(&mut writer));
        }
        is_built.store(true, Relaxed);
    });
    session.execute_script("DROP INDEX i; UPDATE t SET a = 0 WHERE id IN (1, 5000)").unwrap();
    assert_eq!(sqlstate(&mut session, "CREATE UNIQUE INDEX CONCURRENTLY i ON t (a)"), "23505");
    assert_eq!(session.describe("i").unwrap(), None);
}

#[test]
fn a_child_that_moves_is_not_left_without_its_parent() {
    for level in ["READ COMMITTED", "REPEATABLE READ"] {
        for action in ["NO ACTION", "CASCADE"] {
            let (db, mut mover) = database(&format!(
                "{JOBS}; CREATE TABLE step (id int PRIMARY KEY, job int);
                 ALTER TABLE step ADD FOREIGN KEY (job) REFERENCES job ON DELETE {action};
                 INSERT INTO step VALUES (3, 2), (5, 2), (9, 1);
                 BEGIN; UPDATE step SET job = 1 WHERE id = 5"
            ));
            let mut remover = Session::new(&db);
            remover.execute(&format!("BEGIN ISOLATION LEVEL {level}"), &[]).unwrap();
            // While it waits, 9 moves to where a search has been. Either may lose a deadlock.
            blocked(&db, &mut remover, "DELETE FROM job WHERE id = 1", || {
                sqlstate(&mut mover, "UPDATE step SET id = 1 WHERE id = 9");
                sqlstate(&mut mover, "COMMIT");
            });
            remover.execute("COMMIT", &[]).unwrap();
            let orphans = "SELECT id FROM step WHERE job NOT IN (SELECT id FROM job)";
            assert_eq!(lines(&mut mover, orphans), [""; 0], "{level}, {action}");
        }
    }
}

#[test]
fn a_rename_does_not_undo_a_change_to_a_table_that_it_mends() {
    let (db, mut first) = database(&format!(
        "{JOBS}; CREATE TABLE step (job int REFERENCES job); BEGIN; SELECT * FROM step FOR SHARE"
    ));
    let mut second = Session::new(&db);
    let mut added = "";
    second.execute("BEGIN ISOLATION LEVEL READ COMMITTED", &[]).unwrap();
    let renamed = blocked(&db, &mut second, "ALTER TABLE job RENAME TO task", || {
        added = sqlstate(&mut first, "ALTER TABLE step ADD note text");
        sqlstate(&mut first, "COMMIT");
    });
    second.execute("COMMIT", &[]).unwrap();
    assert!([added, renamed].contains(&"00000"));
    assert_eq!(sqlstate(&mut first, "SELECT note FROM step") == "00000", added == "00000");
}

#[test]
fn upserts_of_one_new_key_all_count_at_the_weakest_isolation() {
    let (db, mut session) =
        database("CREATE TABLE hit (id serial PRIMARY KEY, page int UNIQUE, n int)");
    thread::scope(|scope| {
        for _ in 0..3 {
            let mut own = Session::new(&db);
            own.execute("SET default_transaction_isolation = 'read committed'", &[]).unwrap();
            let sql = "INSERT INTO hit (page, n) VALUES ($1, 1)
                       ON CONFLICT (page) DO UPDATE SET n = hit.n + 1";
            scope.spawn(move || {
                (0..100).for_each(|page| {
                    assert_eq!(own.execute(sql, &[page.into()]).unwrap().rows(), 1)
                })
            });
        }
    });
    assert_eq!(lines(&mut session, "SELECT n, count(*) FROM hit GROUP BY n"), ["3|100"]);
}

#[test]
fn a_name_is_held_in_a_database_with_no_catalogue_yet() {
    let (db, mut first) = database("BEGIN ISOLATION LEVEL READ COMMITTED; DROP TABLE IF EXISTS t");
    let make = || first.execute_script("CREATE VIEW t AS SELECT 1; COMMIT").unwrap();
    assert_eq!(blocked(&db, &mut Session::new(&db), "CREATE TABLE t (a int)", make), "42P07");
}

#[test]
fn a_cancelled_build_drops_its_index_even_if_it_must_wait() {
    let (db, mut builder) = database(JOBS);
    let canceller = builder.canceller();
    let rows = db.open_table("sql:job").unwrap();
    // A lock from outside SQL stops the build only once its index has been listed.
    let mut holder = db.begin().unwrap();
    let mut reader = Session::new(&db);
    holder.delete(&rows, koda_values::key::of([&1.into()])).unwrap();
    let outcome = blocked(&db, &mut builder, "CREATE INDEX CONCURRENTLY i ON job (n)", || {
        reader.execute_script("BEGIN; SELECT * FROM job WHERE id = 2 FOR SHARE").unwrap();
        let waits = db.stats().lock_waits;
        while db.stats().lock_waits == waits {
            canceller.cancel();
            thread::yield_now();
        }
        // Now the clean-up waits for the reader.
        canceller.cancel();
        assert_eq!(reader.describe("job").unwrap().unwrap().indexes.len(), 2);
        drop((holder, reader.execute("COMMIT", &[]).unwrap()));
    });
    assert_eq!((outcome, builder.notices()), ("57014", &[][..]));
    assert_eq!(builder.describe("i").unwrap(), None);
}
