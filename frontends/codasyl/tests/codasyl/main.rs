//! The tests of koda-codasyl, in one program.

mod concurrency;
mod employees;
mod language;
mod model;
mod online;
mod random;
mod restructuring;
mod retaining;
mod scripts;
mod snapshots;

use koda_codasyl::{Dbq, define};
use koda_kernel::Database;

const WORKSHOP: &str = include_str!("../scripts/workshop.ddl");

fn database(schema: &str) -> (Database, Dbq) {
    let db = Database::in_memory().unwrap();
    define(&db, schema).unwrap_or_else(|error| panic!("{error}"));
    let dbq = Dbq::new(&db).unwrap();
    (db, dbq)
}

/// With its data, and with `more` after its schema.
fn workshop(more: &str) -> (Database, Dbq) {
    let (db, mut dbq) = database(&format!("{WORKSHOP}{more}"));
    include_str!("../scripts/workshop.dbq")
        .lines()
        .for_each(|line| assert_eq!(run(&mut dbq, line), ""));
    (db, dbq)
}

/// The values that a command prints, and then its status if it fails.
fn run(dbq: &mut Dbq, command: &str) -> String {
    let mut lines = Vec::<String>::new();
    let status = dbq.run(command, 1, &mut lines).err().map(|error| error.status().name());
    let values =
        lines.iter().map(|line| line.split_once(" = ").map_or(&**line, |(_, value)| value));
    Vec::from_iter(values.chain(status)).join(" ")
}

#[track_caller]
fn assert_sound(db: &Database) -> koda_codasyl::Verification {
    let found = koda_codasyl::verify(&mut db.control()).unwrap();
    assert_eq!(found.faults, [""; 0]);
    found
}
