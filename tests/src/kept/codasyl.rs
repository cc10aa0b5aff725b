//! CODASYL's records, with each kind of item, and sets in each order and mode.

use koda_codasyl::{Dbq, define};
use koda_kernel::Database;

use super::Result;

const SCHEMA: &str = include_str!("schema.ddl");

pub fn make(db: &Database) -> Result {
    define(db, SCHEMA)?;
    replay(db, include_str!("make.dbq"))
}

pub fn check(db: &Database) -> Result {
    assert!(define(db, SCHEMA)?.is_empty(), "the schema is not the same");
    replay(db, include_str!("check.dbq"))
}

/// Each line is a command, and after `! =>` the values that it prints and the status that it fails with.
fn replay(db: &Database, script: &str) -> Result {
    let mut dbq = Dbq::new(db)?;
    for line in script.lines() {
        let mut printed = Vec::<String>::new();
        let status = dbq.run(line, 1, &mut printed).err().map(|error| error.status().name());
        let values =
            printed.iter().map(|line| line.split_once(" = ").map_or(&**line, |(_, value)| value));
        let expected = line.split_once(" ! => ").map_or("", |(_, expected)| expected);
        assert_eq!(Vec::from_iter(values.chain(status)).join(" "), expected, "{line}");
    }
    Ok(())
}
