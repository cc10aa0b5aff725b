//! The tests of koda-sql, in one program.

mod corpus;
mod scripts;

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

fn assert_in_step(db: &Database) {
    assert_eq!(koda_sql::verify(&mut db.control()).unwrap().faults, [""; 0]);
}
