//! Scripts from `dump`, loaded by koda. The oracle gives the same ones to PostgreSQL.

use koda_kernel::Database;
use koda_sql::{Dumped, Kind, Session, quote_name};

use crate::{assert_in_step, database, line, lines};

pub const AWKWARD: &str = include_str!("awkward.sql");
pub const OTHER: &str = r#"The "other" one's \"#;

/// Each database of [`AWKWARD`], and what a copy must answer as the original does.
pub const SEQUELS: [(&str, &[&str]); 3] = [
    (
        "postgres",
        &[
            "INSERT INTO \"select\" (\"Mixed Case\") VALUES ('z') RETURNING *",
            "INSERT INTO \"select\" (\"Mixed Case\") VALUES ('z')",
            "INSERT INTO \"it's; a.b\\ :x\n\\q\" DEFAULT VALUES RETURNING *",
            "INSERT INTO boss DEFAULT VALUES RETURNING *",
            "INSERT INTO boss (id) VALUES (99)",
            "INSERT INTO boss (team) VALUES ('none')",
            "INSERT INTO team VALUES ('green', 100)",
            "INSERT INTO team VALUES ('red')",
            "INSERT INTO team VALUES ('grey', 1, NULL, NULL)",
            "INSERT INTO team VALUES ('green', 99) RETURNING *",
            "DELETE FROM team WHERE name = 'red'",
            "DELETE FROM boss WHERE id = 15",
            "SELECT id, above, (SELECT count(*) FROM team) FROM boss ORDER BY id",
            "INSERT INTO dated DEFAULT VALUES RETURNING *",
            "INSERT INTO dated (at) VALUES ('2024-12-31 23:59+00')",
            "SELECT nextval('falling'), nextval('moved'), nextval('taken')",
            "SELECT nextval('spent')",
            "SELECT pg_get_serial_sequence('\"select\"', 'from')",
            "SELECT indexdef FROM pg_indexes WHERE indexname = 'order'",
        ],
    ),
    (OTHER, &["SHOW TimeZone", "SHOW search_path"]),
    ("plain", &["INSERT INTO every DEFAULT VALUES RETURNING *"]),
];

pub fn dump(db: &Database, database: Option<&str>) -> (String, Dumped) {
    let mut script = Vec::new();
    let mut control = db.control();
    let dumped = koda_sql::dump(&mut control.snapshot().unwrap(), database, &mut script).unwrap();
    (String::from_utf8(script).unwrap(), dumped)
}

/// A query for each table and view.
pub fn queries(session: &mut Session) -> Vec<String> {
    let all = session.relations().unwrap().into_iter();
    let all = all.filter(|(_, kind)| [Kind::Table, Kind::View].contains(kind));
    all.map(|(name, _)| format!("SELECT * FROM {}", quote_name(&name))).collect()
}

/// The columns and the rows, or else the SQLSTATE.
fn answer(session: &mut Session, sql: &str) -> Result<(String, Vec<String>), &'static str> {
    let rows = session.query(sql, &[]).map_err(|error| error.sqlstate())?;
    let columns = format!("{:?}", rows.columns());
    let mut rows = Vec::from_iter(rows.map(|row| line(row.unwrap().values())));
    rows.sort();
    Ok((columns, rows))
}

#[test]
fn a_copy_has_the_same_rows_and_goes_on_alike() {
    let (db, mut original) = database(AWKWARD);
    let (script, dumped) = dump(&db, None);
    assert_eq!(dumped, Dumped::default());
    let (copy_db, mut copy) = database(&script);
    assert_in_step(&copy_db);
    // A view that has been given aliases may get more.
    let again = dump(&copy_db, None).0;
    assert_eq!(again.split("CREATE VIEW").next(), script.split("CREATE VIEW").next());
    assert!(script.contains("AS SELECT n AS day, count(*) FROM dated GROUP BY n;"));
    for (name, sequel) in SEQUELS {
        original.connect(name).and_then(|()| copy.connect(name)).unwrap();
        assert_eq!(copy.relations().unwrap(), original.relations().unwrap());
        for sql in queries(&mut original) {
            assert_eq!(answer(&mut copy, &sql), Ok(answer(&mut original, &sql).unwrap()), "{sql}");
        }
        for sql in sequel {
            let expected = answer(&mut original, sql);
            assert!(!matches!(expected, Err("42601" | "42P01" | "42703" | "0A000")), "{sql}");
            assert_eq!(answer(&mut copy, sql), expected, "{sql}");
        }
    }
}

#[test]
fn it_is_of_one_moment_and_its_sequences_are_past_its_rows() {
    let (db, mut session) = database("CREATE TABLE t (n serial); INSERT INTO t DEFAULT VALUES");
    let mut control = db.control();
    let mut snapshot = control.snapshot().unwrap();
    session.execute_script("INSERT INTO t DEFAULT VALUES; ALTER TABLE t ADD m int").unwrap();
    let mut script = Vec::new();
    koda_sql::dump(&mut snapshot, None, &mut script).unwrap();
    let (_, mut copy) =
        database(&(String::from_utf8(script).unwrap() + "INSERT INTO t DEFAULT VALUES"));
    assert_eq!(lines(&mut copy, "TABLE t"), ["1", "3"]);
}

#[test]
fn what_it_lacks_is_told() {
    let long = "n".repeat(64);
    let (db, mut session) = database(&format!(
        "CREATE TABLESPACE cold; CREATE TABLE t (xmin int, {long} int) TABLESPACE cold;
         ALTER DATABASE koda SET application_name = 'a\nDROP TABLE t;'"
    ));
    db.open_table("raw\nDROP TABLE t;").unwrap();
    db.open_sequence("tickets").unwrap();
    let (script, Dumped { left_out, warnings, .. }) = dump(&db, None);
    assert_eq!(left_out, ["raw\nDROP TABLE t;", "tickets"]);
    assert_eq!(warnings.len(), 4, "{warnings:?}");
    for (warning, part) in warnings.iter().zip(["tablespaces", "xmin", &long, "application_name"]) {
        assert!(warning.contains(part), "{warning}");
    }
    assert_eq!(script.matches("\n-- Note: ").count(), 6);
    assert_eq!(lines(&mut database(&script).1, "SELECT count(*) FROM t"), ["0"]);

    session.execute("CREATE DATABASE \"a\n\\q\"", &[]).unwrap();
    let refused = koda_sql::dump(&mut db.control().snapshot().unwrap(), None, std::io::sink());
    assert_eq!(refused.unwrap_err().sqlstate(), "0A000");
    database(&dump(&db, Some("a\n\\q")).0);
    let full =
        koda_sql::dump(&mut db.control().snapshot().unwrap(), Some("koda"), &mut [0; 99][..]);
    assert_eq!(full.unwrap_err().sqlstate(), "58030");
}
