//! The tests of koda-relations, in one program.

mod agreement;
mod catalogue;
mod changes;
mod lookups;
mod queues;

use koda_codasyl::{Dbq, define};
use koda_kernel::Database;
use koda_sql::{Rows, Session, Value};

const SHOP: &str = "SCHEMA SHOP AREA STOCK
    RECORD PART WITHIN STOCK ITEM CODE TYPE CHARACTER 8 ITEM COST TYPE WORD
    RECORD LINK WITHIN STOCK ITEM QTY TYPE LONGWORD
    SET PARTS OWNER SYSTEM MEMBER PART INSERTION AUTOMATIC RETENTION FIXED
        ORDER SORTED ASCENDING CODE DUPLICATES NOT ALLOWED
    SET MADE_OF OWNER PART MEMBER LINK INSERTION AUTOMATIC RETENTION OPTIONAL ORDER FIRST";

fn session(db: &Database) -> Session {
    Session::new(db).with_outside(koda_relations::all())
}

/// Runs DBQ's commands, one on each line, in one transaction.
#[track_caller]
fn navigate(db: &Database, commands: &str) {
    let mut dbq = Dbq::new(db).unwrap();
    for command in ["READY CONCURRENT UPDATE"].into_iter().chain(commands.lines()).chain(["COMMIT"])
    {
        dbq.run(command, 1, &mut Vec::<String>::new()).unwrap_or_else(|error| panic!("{error}"));
    }
}

/// A wheel with two links, and a spoke with none.
fn shop() -> (Database, Session) {
    let db = Database::in_memory().unwrap();
    define(&db, SHOP).unwrap();
    navigate(
        &db,
        "MOVE 'wheel' TO CODE; MOVE 20 TO COST; STORE PART
         MOVE 36 TO QTY; STORE LINK; MOVE 1 TO QTY; STORE LINK
         MOVE 'spoke' TO CODE; MOVE 2 TO COST; STORE PART",
    );
    let session = session(&db);
    (db, session)
}

/// Each row as its values with bars between.
fn lines(rows: koda_sql::Result<Rows<'_>>) -> koda_sql::Result<Vec<String>> {
    let text = |value: &Value| if value.is_null() { "-".into() } else { value.to_string() };
    rows?.map(|row| Ok(Vec::from_iter(row?.values().iter().map(text)).join("|"))).collect()
}

/// The rows with blanks between, or else the error's SQLSTATE and message.
fn ask<'a>(session: &mut Session, sql: impl Into<koda_sql::Sql<'a>>) -> String {
    match lines(session.query(sql, &[])) {
        Ok(lines) => lines.join(" "),
        Err(error) => format!("{} {}", error.sqlstate(), error.message()),
    }
}
