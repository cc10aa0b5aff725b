//! The tests of koda-sql, in one program.

mod api;
mod concurrency;
mod corpus;
mod costs;
mod crashes;
mod databases;
mod export;
mod isolation;
mod limits;
mod oracle;
mod plans;
mod reuse;
mod rewrites;
mod scripts;
mod sessions;
mod two_phase;
mod types;

use std::thread;

use koda_kernel::Database;
use koda_sql::{Session, Value};

/// A new database, and a session that has run `script` in it.
fn database(script: &str) -> (Database, Session) {
    let db = Database::in_memory().unwrap();
    let mut session = Session::new(&db);
    session.execute_script(script).unwrap();
    (db, session)
}

fn line(values: &[Value]) -> String {
    values.iter().map(Value::to_string).collect::<Vec<_>>().join("|")
}

/// Each row as a line.
fn lines(session: &mut Session, sql: &str) -> Vec<String> {
    let rows =
        session.query(sql, &[]).and_then(|rows| rows.map(|row| Ok(line(row?.values()))).collect());
    rows.unwrap_or_else(|error| panic!("{sql:.300}: {error}"))
}

fn sqlstate(session: &mut Session, sql: &str) -> &'static str {
    session.execute(sql, &[]).map_or_else(|error| error.sqlstate(), |_| "00000")
}

fn assert_in_step(db: &Database) {
    assert_eq!(koda_sql::verify(&mut db.control()).unwrap().faults, [""; 0]);
}

/// Runs `sql` in another thread, and `meanwhile` once that is waiting for a lock.
fn blocked(
    db: &Database,
    session: &mut Session,
    sql: &str,
    meanwhile: impl FnOnce(),
) -> &'static str {
    let waits = db.stats().lock_waits;
    thread::scope(|scope| {
        let waiter = scope.spawn(|| sqlstate(session, sql));
        while db.stats().lock_waits == waits {
            assert!(!waiter.is_finished(), "{sql} did not wait");
            thread::yield_now();
        }
        meanwhile();
        waiter.join().unwrap()
    })
}
