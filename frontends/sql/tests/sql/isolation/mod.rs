//! What each level of isolation promises.

mod cycles;
mod histories;
mod locks;
mod sums;

use koda_kernel::Database;
use koda_sql::Session;

const LEVELS: [&str; 3] = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"];

/// A session in a transaction at this level.
fn begin(db: &Database, level: &str) -> Session {
    let mut session = Session::new(db);
    session.execute(&format!("BEGIN ISOLATION LEVEL {level}"), &[]).unwrap();
    session
}
