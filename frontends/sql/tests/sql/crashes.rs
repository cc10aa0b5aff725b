//! A crash in a run of DDL leaves the database as it was between two statements.

use std::sync::Arc;

use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, Options};
use koda_sql::{Kind, Session};

use crate::{assert_in_step, lines};

/// They are spread evenly from its first I/O to its last.
const CRASHES_PER_STEP: u64 = 7;

const STEPS: &[&str] = &[
    "CREATE TABLE t (id serial, a int, b text)",
    "INSERT INTO t (a, b) SELECT i % 7, repeat('x', 300) || i FROM generate_series(1, 250) i",
    "CREATE INDEX by_b ON t (b)",
    "ALTER TABLE t ADD PRIMARY KEY (id)",
    "CREATE INDEX CONCURRENTLY by_a ON t (a, b)",
    "UPDATE t SET a = a + 1 WHERE id % 3 = 0",
    "BEGIN; ALTER TABLE t RENAME TO u; ALTER TABLE u DROP b; CREATE TABLE t (u int UNIQUE \
     REFERENCES u); COMMIT",
    "TRUNCATE u CASCADE",
    "DROP TABLE t, u",
];

/// The smallest cache, so that pages of unfinished work reach the disk.
fn open(disk: &SimDisk) -> koda_kernel::Result<Database> {
    Options::new()
        .disk(Arc::new(disk.clone()))
        .cache_bytes(0)
        .max_redo_bytes(0)
        .threads(false)
        .open("/data/test.koda")
}

/// The kernel's tables and the rows of SQL's, once any unfinished index has been dropped.
fn state(db: &Database) -> Vec<String> {
    assert_in_step(db);
    let mut session = Session::new(db);
    let mut state = Vec::new();
    for (name, kind) in session.relations().unwrap() {
        if kind == Kind::Table {
            state.extend(lines(&mut session, &format!("SELECT * FROM {name}")));
        } else if session
            .describe(&name)
            .unwrap()
            .unwrap()
            .indexes
            .iter()
            .any(|i| i.definition.ends_with("INVALID"))
        {
            session.execute(&format!("DROP INDEX {name}"), &[]).unwrap();
        }
    }
    state.extend(session.relations().unwrap().into_iter().map(|(name, _)| name));
    state.extend(db.snapshot().unwrap().tables().unwrap().iter().map(|table| table.name()));
    state
}

#[test]
fn a_crash_during_ddl_leaves_tables_and_indexes_in_step() {
    let db = open(&SimDisk::new(0)).unwrap();
    let mut states = vec![state(&db)];
    for sql in STEPS {
        Session::new(&db).execute_script(sql).unwrap();
        states.push(state(&db));
    }
    // Looking at the states takes I/O too, so count on a run without that.
    let disk = SimDisk::new(0);
    let db = open(&disk).unwrap();
    let mut moments = Vec::new();
    let first = disk.io_count();
    for sql in STEPS {
        let start = disk.io_count() - first;
        Session::new(&db).execute_script(sql).unwrap();
        let last = disk.io_count() - first - 1;
        moments.extend(
            (0..CRASHES_PER_STEP).map(|n| start + (last - start) * n / (CRASHES_PER_STEP - 1)),
        );
    }
    moments.dedup();

    let mut interrupted = vec![0; STEPS.len()];
    for at in moments {
        let disk = SimDisk::new(at);
        let db = open(&disk).unwrap();
        disk.fail_after(at, Fault::PowerCut);
        let done =
            STEPS.iter().take_while(|sql| Session::new(&db).execute_script(sql).is_ok()).count();
        // The count of I/Os varies a little.
        let Some(count) = interrupted.get_mut(done) else { continue };
        *count += 1;
        let after = if at % 2 == 0 { disk.after_power_cut(at) } else { disk.after_kill() };
        let found = state(&open(&after).unwrap());
        assert!(states[done..=done + 1].contains(&found), "at I/O {at}, in {}", STEPS[done]);
    }
    assert!(!interrupted.contains(&0), "{interrupted:?}");
}
