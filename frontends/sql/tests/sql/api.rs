//! The Rust API, and the stored formats.

use koda_kernel::key;
use koda_sql::{Date, Kind, Script, Session, TransactionStatus, Type, Value};

use crate::{database, lines, sqlstate};

const STOCK: &str = "CREATE TABLE stock (id int PRIMARY KEY, name varchar(8) UNIQUE, since date)";

#[test]
fn a_prepared_statement_knows_its_types() {
    let (_db, mut session) = database(STOCK);
    let select = session
        .prepare("SELECT id + 0.5 AS half, name FROM stock WHERE since > $2 AND id = $1 LIMIT $3")
        .unwrap();
    assert_eq!(select.parameters(), [Type::Integer, Type::Date, Type::BigInt]);
    let columns =
        Vec::from_iter(select.columns().unwrap().iter().map(|column| (column.name(), column.ty())));
    assert_eq!(columns, [("half", Type::Numeric), ("name", Type::VarChar(Some(8)))]);

    let insert = session.prepare("INSERT INTO stock VALUES ($1, $2, $3)").unwrap();
    assert!(insert.columns().is_none());
    let done = session.execute(&insert, &[1.into(), "it's".into(), "2025-01-02".into()]).unwrap();
    assert_eq!(done.to_string(), "INSERT 0 1");
    let mut failure = |values: &[Value]| session.execute(&insert, values).unwrap_err().sqlstate();
    assert_eq!(failure(&[2.into()]), "08P01");
    assert_eq!(failure(&[1.5.into(), Value::Null, Value::Null]), "42804");
    assert_eq!(failure(&[2.into(), "much too long".into(), Value::Null]), "22001");

    let mut rows =
        session.query("SELECT name, since, NULL FROM stock WHERE id = $1", &[1.into()]).unwrap();
    let row = rows.next().unwrap().unwrap();
    assert_eq!(row.get::<&str>("name").unwrap(), "it's");
    assert_eq!(row.get::<Date>(1).unwrap(), Date::new(2025, 1, 2).unwrap());
    assert_eq!(row.get::<Option<i64>>(2).unwrap(), None);
    assert_eq!(row.get::<i64>(0).unwrap_err().sqlstate(), "42804");
    assert_eq!(row.get::<i64>(3).unwrap_err().sqlstate(), "42703");
}

#[test]
fn a_prepared_statement_follows_the_schema_and_a_snapshot_does_not() {
    let (db, mut owner) = database(STOCK);
    let mut writer = Session::new(&db);
    let mut reader = Session::new(&db);
    let insert = writer.prepare("INSERT INTO stock (id) VALUES ($1)").unwrap();
    writer.execute(&insert, &[1.into()]).unwrap();
    reader.execute_script("BEGIN READ ONLY; SELECT 1").unwrap();

    owner
        .execute_script("ALTER TABLE stock ADD n int DEFAULT 7; CREATE INDEX ON stock (n)")
        .unwrap();
    writer.execute(&insert, &[2.into()]).unwrap();
    assert_eq!(lines(&mut owner, "SELECT id FROM stock WHERE n = 7"), ["1", "2"]);
    owner.execute("DROP TABLE stock", &[]).unwrap();
    assert_eq!(writer.execute(&insert, &[3.into()]).unwrap_err().sqlstate(), "42P01");
    owner.execute(STOCK, &[]).unwrap();
    writer.execute(&insert, &[4.into()]).unwrap();

    assert_eq!(lines(&mut reader, "SELECT * FROM stock"), ["1|NULL|NULL"]);
    assert_eq!(lines(&mut owner, "SELECT id FROM stock"), ["4"]);
}

#[test]
fn sql_joins_the_callers_transaction() {
    let (db, mut session) = database(STOCK);
    let notes = db.open_table("stock").unwrap();
    for commits in [false, true] {
        let mut txn = db.begin().unwrap();
        txn.put(&notes, "note", "").unwrap();
        let mut sql = session.within(&mut txn);
        sql.execute("INSERT INTO stock VALUES (1)", &[]).unwrap();
        assert_eq!(
            sql.execute("INSERT INTO stock VALUES (2), (1)", &[]).unwrap_err().sqlstate(),
            "23505"
        );
        assert_eq!(sql.execute("COMMIT", &[]).unwrap_err().sqlstate(), "2D000");
        assert_eq!(sql.query("SELECT * FROM stock", &[]).unwrap().count(), 1);
        if commits { txn.commit() } else { txn.rollback() }.unwrap();
        assert_eq!(lines(&mut session, "SELECT id FROM stock").len(), usize::from(commits));
        assert_eq!(db.snapshot().unwrap().count(&notes, ..).unwrap(), u64::from(commits));
    }
}

#[test]
fn rows_stream_and_a_late_error_fails_the_transaction() {
    let (_db, mut session) = database("BEGIN");
    let rows =
        session.query("SELECT 2 / (2 - i) FROM generate_series(1, 1000000000000) i", &[]).unwrap();
    let outcomes = Vec::from_iter(
        rows.map(|row| row.map(|row| row.into_values()).map_err(|error| error.sqlstate())),
    );
    assert_eq!(outcomes, [Ok(vec![2.into()]), Err("22012")]);
    assert_eq!(session.status(), TransactionStatus::Failed);
    let commit = session.prepare("COMMIT").unwrap();
    assert_eq!(session.execute(&commit, &[]).unwrap().command(), "ROLLBACK");
}

#[test]
fn a_statement_can_be_cancelled_or_timed_out() {
    let (_db, mut session) = database("");
    let canceller = session.canceller();
    let endless = "SELECT * FROM generate_series(1, 1000000000000)";
    let rows = session.query(endless, &[]).unwrap();
    canceller.cancel();
    assert_eq!(rows.finish().unwrap_err().sqlstate(), "57014");
    assert_eq!(lines(&mut session, "SELECT count(*) FROM generate_series(1, 1000)"), ["1000"]);
    session.execute("SET statement_timeout = 1", &[]).unwrap();
    assert_eq!(sqlstate(&mut session, endless), "57014");
}

#[test]
fn a_script_stops_at_its_first_error_and_names_the_place() {
    let (_db, mut session) = database(STOCK);
    let script =
        "INSERT INTO stock VALUES (1);\r\n-- é;\nSELECT 'é'; SELECT nope;\nDELETE FROM stock";
    let error = session.execute_script(script).unwrap_err();
    assert_eq!(error.to_string(), "line 3, column 20: column \"nope\" does not exist");
    let error = session.copy_in("COPY stock (id) FROM STDIN", &b"2\n3\t4\n"[..]).unwrap_err();
    assert_eq!((error.sqlstate(), error.position().unwrap().line), ("22P04", 2));
    assert_eq!(lines(&mut session, "SELECT id FROM stock"), ["1"]);
    let complete =
        ["SELECT 1;", "", "SELECT ';", "SELECT 1; SELECT", "/* ;", "SELECT $a$;$a$; -- x"]
            .map(Script::is_complete);
    assert_eq!(complete, [true, true, false, false, false, true]);
}

#[test]
fn a_table_is_described_and_sits_in_its_tablespace() {
    let (db, mut session) = database(
        "CREATE TABLESPACE cold;
         CREATE TABLE t (a int PRIMARY KEY CHECK (a > 0),
             b int REFERENCES t ON DELETE CASCADE) TABLESPACE cold;
         CREATE INDEX ON t (b DESC); ALTER TABLE t RENAME a TO \"A\"",
    );
    assert_eq!(
        session.relations().unwrap()[..2],
        [("t".into(), Kind::Table), ("t_b_idx".into(), Kind::Index)]
    );
    let table = session.describe("t").unwrap().unwrap();
    let parts = table.indexes.iter().chain(&table.checks).chain(&table.referenced_by);
    let expected = [
        "PRIMARY KEY, btree (\"A\")",
        "btree (b DESC)",
        "CHECK (\"A\" > 0)",
        "FOREIGN KEY (b) REFERENCES t(\"A\") ON DELETE CASCADE",
    ];
    assert_eq!(Vec::from_iter(parts.map(|part| &part.definition)), expected);
    assert_eq!(db.snapshot().unwrap().table("sql:t").unwrap().unwrap().area(), "cold");
    assert_eq!(sqlstate(&mut session, "DROP TABLESPACE cold"), "55006");
    session
        .execute_script("ALTER TABLE t SET TABLESPACE pg_default; DROP TABLESPACE cold")
        .unwrap();
}

fn contents(db: &koda_kernel::Database, table: &str) -> Vec<(Vec<u8>, Vec<u8>)> {
    let snapshot = db.snapshot().unwrap();
    let rows = snapshot.range(&snapshot.table(table).unwrap().unwrap(), ..);
    rows.map(|row| row.map(|(key, record)| (key.to_vec(), record.to_vec())).unwrap()).collect()
}

#[test]
fn the_stored_formats_are_pinned_and_altering_columns_rewrites_no_row() {
    let (db, mut session) = database(
        "CREATE TABLE t (a int PRIMARY KEY, b varchar(3)); CREATE INDEX i ON t (b DESC); \
         INSERT INTO t VALUES (5, 'x')",
    );
    let table: &[&[u8]] = &[
        b"\x01\x03\x04\x03\x82\x80\x02\x03\x00\x07\x02t\x03\x04",
        b"\x07\x02a\x03\x2e\x03\x01\x02\x00\x00\x03\x00\x03\x00\x00\x03\x00\x00\x00",
        b"\x07\x02b\x03\xa6\x10\x03\x0e\x01\x00\x00\x03\x00\x03\x00\x00\x03\x00\x00\x00",
        b"\x03\x04\x07\x0ct_pkey\x03\x06\x03\x02\x03\x00\x01\x01\x02",
        b"\x01\x03\x00\x03\x00\x03\x84\x80\x02\x03\x00\x01\x00\x00\x01\x01",
        b"\x07\x02i\x03\x00\x03\x02\x03\x02\x02\x02\x02",
        b"\x01\x03\x00\x03\x00\x03\x00\x03\x00\x01\x00\x00\x01\x01",
        b"\x03\x00\x03\x00\x03\x00\x03\x00\x00",
    ];
    let mut catalog = contents(&db, "sql.catalog");
    // The second value of each is its stamp, which is random.
    for (_, record) in &mut catalog {
        assert_eq!(record[3], 3);
        let last = 4 + record[4..].iter().position(|byte| *byte < 0x80).unwrap();
        record.drain(3..=last);
    }
    assert_eq!(
        catalog[0],
        (b"i".to_vec(), b"\x01\x03\x04\x03\x86\x80\x02\x03\x06\x07\x02t".to_vec())
    );
    assert_eq!(catalog[1], (b"t".to_vec(), table.concat()));
    assert_eq!(contents(&db, "sql:i"), [(b"\x7f\x87\xff\x81\x05".to_vec(), b"\x81\x05".to_vec())]);
    session
        .execute_script("ALTER TABLE t ADD c int DEFAULT 1, DROP b; ALTER TABLE t RENAME a TO z")
        .unwrap();
    assert_eq!(contents(&db, "sql:t"), [(b"\x81\x05".to_vec(), b"\x01\x03\x0a\x07\x02x".to_vec())]);
}

#[test]
fn verifying_finds_a_wrong_index_and_a_wrong_row() {
    let (db, mut session) =
        database("CREATE TABLE t (a int); CREATE INDEX i ON t (a); INSERT INTO t VALUES (1), (2)");
    let faults = || koda_sql::verify(&mut db.control()).unwrap().faults;
    let rows = db.open_table("sql:t").unwrap();
    let index = db.open_table("sql:i").unwrap();
    let (entry, _) = contents(&db, "sql:i").remove(0);
    db.transact(|txn| txn.put(&index, &entry, key::from_u64(2))).unwrap();
    assert_eq!(
        faults(),
        ["index \"i\" does not match table \"t\", with 2 entries for 2 rows: use REINDEX"]
    );
    session.execute("REINDEX INDEX i", &[]).unwrap();
    assert_eq!(faults(), [""; 0]);
    db.transact(|txn| txn.put(&rows, key::from_u64(1), [1, 99])).unwrap();
    assert_eq!(faults(), ["table \"t\": a record is not a row of values"]);
    assert_eq!(sqlstate(&mut session, "SELECT a FROM t"), "XX001");
}

#[test]
fn no_zero_byte_gets_into_text() {
    let (_db, mut session) = database("CREATE TABLE t (a text)");
    for (format, rows) in
        [("", "a\0\n"), ("", "a\\0\n"), ("", "\\x00\n"), ("CSV", "a\0\n"), ("CSV", "\"a\nb\0\"\n")]
    {
        let copied = session.copy_in(&format!("COPY t FROM STDIN {format}"), rows.as_bytes());
        assert_eq!(copied.unwrap_err().sqlstate(), "22021", "{rows:?}");
    }
    for value in ["'\0'", r"E'\0'", r"U&'\0000'", "chr(0)"] {
        assert_ne!(sqlstate(&mut session, &format!("INSERT INTO t VALUES ({value})")), "00000");
    }
    let inserted = session.execute("INSERT INTO t VALUES ($1)", &["a\0".into()]);
    assert_eq!(inserted.unwrap_err().sqlstate(), "22021");
    assert_eq!(lines(&mut session, "SELECT count(*) FROM t"), ["0"]);
}

#[test]
fn rows_after_the_end_mark_are_not_lost_in_silence() {
    let (_db, mut session) = database("CREATE TABLE t (a text)");
    let error = session.copy_in("COPY t FROM STDIN CSV", &b"a\n\\.\nb\n"[..]).unwrap_err();
    assert_eq!((error.sqlstate(), error.position().unwrap().line), ("22P04", 3));
    session.copy_in("COPY t FROM STDIN CSV", &b"\"\\.\"\n\\.\r\n\n"[..]).unwrap();
    assert_eq!(lines(&mut session, "SELECT a FROM t"), ["\\."]);
}

#[test]
fn copy_refuses_rows_that_a_stray_quote_or_a_spoilt_end_mark_would_merge() {
    let (_db, mut session) = database("CREATE TABLE t (id text, item text)");
    for rows in ["1,hose 12\"\n2,valve\n3,pipe 3\"\n", "1,\"Big pipe\n2,12\" hose\n"] {
        let error = session.copy_in("COPY t FROM STDIN CSV", rows.as_bytes()).unwrap_err();
        assert_eq!((error.sqlstate(), error.position().unwrap().line), ("22P04", 1));
    }
    let spoilt = "COPY t (id) FROM stdin;\n1\n\\. \nCOPY t (id) FROM stdin;\n2\n\\.\n";
    assert_eq!(session.execute_script(spoilt).unwrap_err().sqlstate(), "22P04");
    let cut = "-- PostgreSQL database dump\nINSERT INTO t VALUES ('a', 'b')";
    assert_eq!(session.execute_script(cut).unwrap_err().sqlstate(), "42601");
    session.copy_in("COPY t FROM STDIN CSV", &b"1,\"a\n2,b\"\n3,c\"d\"e"[..]).unwrap();
    assert_eq!(lines(&mut session, "SELECT item FROM t"), ["a\n2,b", "cde"]);
}
