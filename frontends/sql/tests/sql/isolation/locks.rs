//! Who waits for whom.

use std::thread;

use koda_kernel::Database;
use koda_sql::Session;

use super::{LEVELS, begin};
use crate::{assert_in_step, blocked, database, lines, sqlstate};

const ROWS: &str = "CREATE TABLE m (id int PRIMARY KEY, k int, v int); CREATE INDEX ON m (k);
                    INSERT INTO m VALUES (1, 10, 0), (2, 20, 0), (3, 30, 0)";
const CHILDREN: &str = "CREATE TABLE child (id serial PRIMARY KEY, m int REFERENCES m)";

#[track_caller]
fn without_waiting(db: &Database, session: &mut Session, script: &str) {
    let waits = db.stats().lock_waits;
    session.execute_script(script).unwrap_or_else(|error| panic!("{script}: {error}"));
    assert_eq!(db.stats().lock_waits, waits, "{script}");
}

#[test]
fn a_reader_waits_for_nobody_and_nobody_for_it() {
    for level in LEVELS {
        let (db, mut writer) = database(&format!("{ROWS}; BEGIN; UPDATE m SET v = 5"));
        let mut reader = begin(&db, level);
        without_waiting(&db, &mut reader, "SELECT * FROM m; SELECT * FROM pg_class");
        without_waiting(
            &db,
            &mut writer,
            "COMMIT; INSERT INTO m VALUES (4, 40, 5); CREATE TABLE other (); ALTER TABLE m ADD w int",
        );
        let expected = if level == "READ COMMITTED" { "4|20" } else { "3|0" };
        assert_eq!(lines(&mut reader, "SELECT count(*), sum(v) FROM m"), [expected]);
        assert_eq!(sqlstate(&mut reader, "COMMIT"), "00000");
    }
}

#[test]
fn a_migration_that_has_listed_the_catalogue_neither_fails_for_others_nor_holds_them_up() {
    let (db, mut other) = database(ROWS);
    let mut migration = begin(&db, "SERIALIZABLE");
    let listed = "SELECT relname FROM pg_class WHERE relkind = 'r' ORDER BY 1";
    assert_eq!(lines(&mut migration, listed), ["m"]);
    without_waiting(&db, &mut other, "CREATE TEMPORARY TABLE scratch ()");
    without_waiting(&db, &mut migration, "CREATE TABLE made ()");
    assert_eq!(lines(&mut migration, listed), ["m", "made"]);
    without_waiting(&db, &mut other, "CREATE TABLE later ()");
    assert_eq!(sqlstate(&mut migration, "COMMIT"), "00000");
}

#[test]
fn the_first_statement_fixes_the_snapshot_even_if_it_reads_no_table() {
    let (db, mut writer) = database(ROWS);
    let mut reader = begin(&db, "REPEATABLE READ");
    writer.execute("DELETE FROM m WHERE id = 1", &[]).unwrap();
    reader.execute("SELECT 1", &[]).unwrap();
    writer.execute("DELETE FROM m WHERE id = 2", &[]).unwrap();
    assert_eq!(lines(&mut reader, "SELECT id FROM m"), ["2", "3"]);
}

#[test]
fn what_was_read_is_checked_and_held_at_the_first_lock() {
    let firsts = [
        "UPDATE m SET v = 1 WHERE id = 1",
        "SELECT FROM m WHERE id = 1 FOR SHARE",
        "PREPARE TRANSACTION 'g'",
    ];
    for first in firsts {
        let (db, mut other) = database(&format!("{ROWS}; SET lock_timeout = 1"));
        let [mut late, mut early] = [(); 2].map(|()| begin(&db, "SERIALIZABLE"));
        late.execute("SELECT * FROM m WHERE k > 35", &[]).unwrap();
        other.execute("INSERT INTO m VALUES (4, 40, 0)", &[]).unwrap();
        assert_eq!(sqlstate(&mut late, first), "40001", "{first}");
        early.execute_script(&format!("SELECT * FROM m WHERE k > 35; {first}")).unwrap();
        assert_eq!(sqlstate(&mut other, "INSERT INTO m VALUES (5, 50, 0)"), "55P03", "{first}");
    }
}

#[test]
fn a_change_follows_rows_that_move_or_else_conflicts() {
    for change in ["UPDATE m SET v = v + 1", "UPDATE m SET v = v + 1 WHERE k > 0", "DELETE FROM m"]
    {
        for (level, expected) in [("READ COMMITTED", "00000"), ("REPEATABLE READ", "40001")] {
            let (db, mut mover) =
                database(&format!("{ROWS}; BEGIN; UPDATE m SET v = 5 WHERE id = 2"));
            let mut changer = begin(&db, level);
            let moved =
                || mover.execute_script("UPDATE m SET id = 0, k = 5 WHERE id = 3; COMMIT").unwrap();
            assert_eq!(blocked(&db, &mut changer, change, moved), expected, "{level}: {change}");
            changer.execute("COMMIT", &[]).unwrap();
            let left: &[&str] = match (expected, change.starts_with("DELETE")) {
                ("40001", _) => &["0|0", "1|0", "2|5"],
                (_, false) => &["0|1", "1|1", "2|6"],
                (_, true) => &[],
            };
            assert_eq!(lines(&mut mover, "SELECT id, v FROM m"), left, "{level}: {change}");
            assert_in_step(&db);
        }
    }
}

#[test]
fn a_changed_row_is_tested_again_and_not_held_if_it_fails() {
    let (db, mut first) = database(&format!("{ROWS}; BEGIN; UPDATE m SET v = 5 WHERE id = 2"));
    let mut second = begin(&db, "READ COMMITTED");
    let commit = || first.execute_script("COMMIT").unwrap();
    assert_eq!(
        blocked(&db, &mut second, "UPDATE m SET k = 1 WHERE v = 0 AND id + 0 > 1", commit),
        "00000"
    );
    assert_eq!(lines(&mut second, "SELECT k FROM m ORDER BY id"), ["10", "20", "1"]);
    without_waiting(
        &db,
        &mut first,
        "UPDATE m SET v = 6 WHERE id = 1; UPDATE m SET v = 6 WHERE id = 2",
    );
}

#[test]
fn skip_locked_finds_a_free_row_whatever_the_indexes() {
    let take =
        "SELECT id FROM j WHERE state = 'new' ORDER BY pri, id LIMIT 1 FOR UPDATE SKIP LOCKED";
    for level in LEVELS {
        for index in ["", "CREATE INDEX ON j (state)", "CREATE INDEX ON j (state, pri, id)"] {
            let (db, _) = database(&format!(
                "CREATE TABLE j (id int PRIMARY KEY, state text, pri int);
                 INSERT INTO j SELECT i, 'new', -i FROM generate_series(1, 3) i; {index}"
            ));
            let mut workers = [(); 4].map(|()| begin(&db, level));
            let taken = workers.each_mut().map(|worker| {
                let id = lines(worker, take).concat();
                let finish = format!("UPDATE j SET state = 'done' WHERE id = 0{id}");
                without_waiting(&db, worker, &finish);
                id
            });
            assert_eq!(taken, ["3", "2", "1", ""], "{level}: {index}");
            workers.iter_mut().for_each(|worker| without_waiting(&db, worker, "COMMIT"));
        }
    }
}

#[test]
fn shared_locks_admit_each_other_and_no_writer() {
    for level in LEVELS {
        let (db, mut writer) = database(&format!("{ROWS}; SET lock_timeout = 1"));
        let mut both = [(); 2].map(|()| begin(&db, level));
        both.iter_mut().for_each(|own| without_waiting(&db, own, "SELECT * FROM m FOR SHARE"));
        assert_eq!(sqlstate(&mut writer, "UPDATE m SET v = 1 WHERE id = 1"), "55P03");
    }
}

#[test]
fn a_foreign_key_guards_only_its_parents_key() {
    for level in LEVELS {
        let (db, mut other) = database(&format!("{ROWS}; {CHILDREN}; SET lock_timeout = 1"));
        let mut own = begin(&db, level);
        own.execute("INSERT INTO child (m) VALUES (1)", &[]).unwrap();
        without_waiting(&db, &mut other, "UPDATE m SET v = 1, k = 11 WHERE id = 1");
        assert_eq!(sqlstate(&mut other, "UPDATE m SET id = 9 WHERE id = 1"), "55P03");
        assert_eq!(sqlstate(&mut other, "DELETE FROM m WHERE id = 1"), "55P03");
        other.execute_script("BEGIN; UPDATE m SET v = 1 WHERE id = 2").unwrap();
        without_waiting(&db, &mut own, "INSERT INTO child (m) VALUES (2)");
    }
}

#[test]
fn a_deferred_foreign_key_guards_nothing_until_it_is_tested() {
    for level in LEVELS {
        let (db, mut other) = database(&format!(
            "{ROWS}; CREATE TABLE child (m int REFERENCES m INITIALLY DEFERRED); SET lock_timeout = 1"
        ));
        let mut own = begin(&db, level);
        own.execute_script("INSERT INTO child VALUES (1); SET CONSTRAINTS ALL IMMEDIATE").unwrap();
        assert_eq!(sqlstate(&mut other, "DELETE FROM m WHERE id = 1"), "55P03");
        own.execute_script("SET CONSTRAINTS ALL DEFERRED; INSERT INTO child VALUES (2)").unwrap();
        without_waiting(&db, &mut other, "DELETE FROM m WHERE id = 2");
        assert!(["23503", "40001"].contains(&sqlstate(&mut own, "COMMIT")), "{level}");
        assert_eq!(lines(&mut other, "SELECT count(*) FROM child"), ["0"]);
    }
}

#[test]
fn who_has_changed_a_parent_can_add_a_child_while_another_waits_for_it() {
    for (key, value) in [("id", 1), ("k", 10)] {
        let (db, mut own) = database(&format!(
            "{ROWS}; ALTER TABLE m ADD UNIQUE (k); CREATE TABLE child (m int REFERENCES m ({key}))"
        ));
        let change = "BEGIN ISOLATION LEVEL READ COMMITTED; UPDATE m SET v = 1 WHERE id = 1";
        own.execute_script(change).unwrap();
        let mut other = begin(&db, "READ COMMITTED");
        let add =
            || own.execute_script(&format!("INSERT INTO child VALUES ({value}); COMMIT")).unwrap();
        assert_eq!(blocked(&db, &mut other, "DELETE FROM m WHERE id = 1", add), "23503");
    }
}

#[test]
fn a_child_and_then_its_parents_counter_never_deadlock() {
    for level in ["READ COMMITTED", "SERIALIZABLE"] {
        let (db, mut session) = database(&format!("{ROWS}; {CHILDREN}; CREATE INDEX ON child (m)"));
        let work = || {
            let sql =
                "INSERT INTO child (m) VALUES (1); UPDATE m SET v = v + 1 WHERE id = 1; COMMIT";
            (0..40).for_each(|_| begin(&db, level).execute_script(sql).unwrap());
        };
        thread::scope(|scope| (0..16).for_each(|_| drop(scope.spawn(work))));
        assert_eq!(lines(&mut session, "SELECT v FROM m WHERE id = 1"), ["640"]);
        assert_eq!(db.stats().deadlocks, 0, "{level}");
    }
}

#[test]
fn a_deadlocks_victim_can_go_back_to_a_savepoint() {
    let (db, mut session) = database(ROWS);
    let mut both = [1, 2].map(|id| {
        let mut own = begin(&db, "READ COMMITTED");
        let sql = format!(
            "INSERT INTO m VALUES (-{id}); SAVEPOINT s; UPDATE m SET v = {id} WHERE id = {id}"
        );
        own.execute_script(&sql).map(|()| own).unwrap()
    });
    let mut outcomes = thread::scope(|scope| {
        let crossing = both.iter_mut().zip([2, 1]).map(|(own, id)| {
            scope.spawn(move || {
                let outcome = sqlstate(own, &format!("UPDATE m SET v = 9 WHERE id = {id}"));
                own.execute_script("ROLLBACK TO s; COMMIT").map(|()| outcome).unwrap()
            })
        });
        Vec::from_iter(Vec::from_iter(crossing).into_iter().map(|own| own.join().unwrap()))
    });
    outcomes.sort();
    assert_eq!(outcomes, ["00000", "40P01"]);
    assert_eq!(lines(&mut session, "SELECT count(*), sum(v) FROM m"), ["5|0"]);
}

#[test]
fn skipping_passes_a_held_row_though_others_have_moved() {
    let (db, mut other) = database(ROWS);
    let mut taker = begin(&db, "REPEATABLE READ");
    taker.execute("SELECT count(*) FROM m", &[]).unwrap();
    other.execute("UPDATE m SET id = 30 WHERE id = 3", &[]).unwrap();
    other.execute_script("BEGIN; SELECT FROM m WHERE id = 1 FOR UPDATE").unwrap();
    assert_eq!(
        lines(&mut taker, "SELECT id FROM m ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED"),
        ["2"]
    );
}

#[test]
fn nothing_of_a_skipped_row_is_held() {
    let take = "SELECT id FROM m ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED";
    for level in LEVELS {
        let (db, mut other) =
            database(&format!("{ROWS}; {CHILDREN}; BEGIN; UPDATE m SET v = 1 WHERE id = 1"));
        let mut taker = begin(&db, level);
        assert_eq!(lines(&mut taker, take), ["2"]);
        without_waiting(&db, &mut other, "COMMIT; INSERT INTO child (m) VALUES (1)");
        assert_eq!(lines(&mut other, take), ["1"], "{level}");
    }
}

#[test]
fn thousands_of_locked_rows_leave_the_rest_free() {
    let (db, mut other) =
        database(&format!("{ROWS}; INSERT INTO m SELECT i FROM generate_series(4, 6000) i"));
    let mut holder = begin(&db, "READ COMMITTED");
    holder.execute("UPDATE m SET k = 1 WHERE id <= 5000", &[]).unwrap();
    assert_eq!(
        lines(&mut other, "SELECT id FROM m ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED"),
        ["5001"]
    );
    without_waiting(&db, &mut other, "UPDATE m SET k = 2 WHERE id = 5001");
}

#[test]
fn a_table_is_made_whole_from_rows_that_move_meanwhile() {
    let (db, mut mover) = database(&format!("{ROWS}; BEGIN; UPDATE m SET id = 10 WHERE id = 2"));
    let mut maker = begin(&db, "READ COMMITTED");
    let make = "CREATE TABLE IF NOT EXISTS copy AS SELECT id FROM m FOR UPDATE";
    assert_eq!(blocked(&db, &mut maker, make, || mover.execute_script("COMMIT").unwrap()), "00000");
    assert_eq!(lines(&mut maker, "SELECT id FROM copy ORDER BY id"), ["1", "3", "10"]);
}

#[test]
fn a_read_only_transaction_is_checked_when_it_is_prepared() {
    let (db, mut writer) = database(ROWS);
    let mut reader = Session::new(&db);
    reader.execute_script("BEGIN READ ONLY; SELECT * FROM m").unwrap();
    writer.execute("UPDATE m SET v = 1", &[]).unwrap();
    assert_eq!(sqlstate(&mut reader, "PREPARE TRANSACTION 'g'"), "40001");
}

#[test]
fn that_a_parent_had_no_children_stays_true_after_its_delete_is_undone() {
    let (db, mut other) = database(&format!("{ROWS}; {CHILDREN}; SET lock_timeout = 1"));
    let mut own = begin(&db, "SERIALIZABLE");
    own.execute_script("SAVEPOINT s; DELETE FROM m WHERE id = 1; ROLLBACK TO s").unwrap();
    assert_eq!(sqlstate(&mut other, "INSERT INTO child (m) VALUES (1)"), "55P03");
}

#[test]
fn a_childs_parent_must_be_in_its_snapshot_and_still_there() {
    for (parent, expected) in [(4, "23503"), (1, "40001"), (2, "00000")] {
        let (db, mut other) = database(&format!("{ROWS}; {CHILDREN}"));
        let mut own = begin(&db, "REPEATABLE READ");
        own.execute("SELECT 1", &[]).unwrap();
        other.execute_script("UPDATE m SET id = 4 WHERE id = 1; UPDATE m SET v = 1").unwrap();
        assert_eq!(
            sqlstate(&mut own, &format!("INSERT INTO child (m) VALUES ({parent})")),
            expected
        );
    }
}

#[test]
fn dropping_a_database_waits_for_no_other() {
    let (db, _maker) = database("CREATE DATABASE other; BEGIN; CREATE TABLE u (id serial)");
    without_waiting(&db, &mut Session::new(&db), "DROP DATABASE other");
}
