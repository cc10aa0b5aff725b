//! Scripts from `dump`, loaded by psql into a real PostgreSQL.

use std::path::PathBuf;

use koda_sql::Session;

use super::answers::{Answer, ask};
use super::postgresql::Server;
use crate::database;
use crate::export::{AWKWARD, SEQUELS, dump, queries};

fn sorted(answer: Answer) -> Result<super::answers::Table, String> {
    let mut table = answer.map_err(|failure| failure.state)?;
    table.rows.sort();
    Ok(table)
}

/// Returns how many rows the tables and views had.
fn compare(ours: &mut Session, theirs: &mut Server, sequel: &[&str]) -> usize {
    let mut rows = 0;
    for sql in queries(ours) {
        let expected = sorted(ask(ours, &sql)).unwrap();
        rows += expected.rows.len();
        assert_eq!(sorted(theirs.ask(&sql)), Ok(expected), "{sql}");
    }
    for sql in sequel {
        assert_eq!(sorted(theirs.ask(sql)), sorted(ask(ours, sql)), "{sql}");
    }
    rows
}

#[test]
#[ignore = "needs PostgreSQL's programs in $KODA_POSTGRES"]
fn an_awkward_schema_loads_with_the_same_rows_and_goes_on_alike() {
    let (db, mut ours) = database(AWKWARD);
    let mut theirs = Server::start();
    assert!(theirs.loads(&dump(&db, None).0));
    for (name, sequel) in SEQUELS {
        ours.connect(name).unwrap();
        theirs.connect(name);
        if !sequel.contains(&"SHOW TimeZone") {
            theirs.ask("SET TimeZone = 'UTC'").unwrap();
        }
        compare(&mut ours, &mut theirs, sequel);
    }
}

#[test]
#[ignore = "needs PostgreSQL's programs in $KODA_POSTGRES, and Chinook in $KODA_TEST_DATA"]
fn chinook_loads_with_the_same_rows_and_takes_new_ones() {
    let data = PathBuf::from(std::env::var_os("KODA_TEST_DATA").expect("KODA_TEST_DATA"));
    let chinook = std::fs::read_to_string(data.join("chinook/Chinook_PostgreSql.sql")).unwrap();
    let (db, mut ours) = database(&chinook);
    ours.execute_script(
        "ALTER TABLE artist ALTER artist_id ADD GENERATED ALWAYS AS IDENTITY (START 276);
        INSERT INTO artist (name) VALUES ('before the dump')",
    )
    .unwrap();
    let mut theirs = Server::start();
    assert!(theirs.loads(&dump(&db, None).0));
    theirs.connect("chinook");
    let sequel = [
        "INSERT INTO artist (name) VALUES ('after the dump') RETURNING artist_id",
        "INSERT INTO album VALUES (348, 'new', 277)",
        "INSERT INTO album VALUES (348, 'twice', 277)",
        "INSERT INTO album VALUES (349, 'orphan', 278)",
    ];
    assert_eq!(compare(&mut ours, &mut theirs, &sequel), 15_608);
    let new =
        theirs.ask("SELECT name FROM artist JOIN album USING (artist_id) WHERE album_id > 347");
    assert_eq!(new.unwrap().rows, [[Some("after the dump".to_owned())]]);
}
