//! Dumps and loads of several SQL databases, with their numbers and their sequences.

use std::collections::BTreeSet;

use koda_kernel::Database;
use koda_sql::Session;

use crate::common::Folder;
use crate::emporium::{sql, tamper, verifies};

const OIDS: &str = "SELECT oid FROM pg_class WHERE oid >= 16384 ORDER BY relname";

/// The values that the last statement gives in one of SQL's databases, or the first SQLSTATE.
fn sql_in(folder: &Folder, db: &str, database: &str, statements: &str) -> String {
    let db = Database::open(folder.path(db)).unwrap();
    let mut session = Session::new(&db);
    let last = session.connect(database).and_then(|()| {
        statements.split(';').try_fold(Vec::new(), |_, statement| {
            let rows = session.query(statement, &[])?.collect::<koda_sql::Result<Vec<_>>>()?;
            Ok(rows.iter().flat_map(|row| row.values()).map(ToString::to_string).collect())
        })
    });
    drop(session);
    db.close().unwrap();
    last.map_or_else(|error| error.sqlstate().into(), |values| values.join(" "))
}

/// Makes each database with a table `t`, whose one row has its name. The next id there is 101.
fn make(folder: &Folder, db: &str, databases: &[&str]) {
    for name in databases {
        if *name != "koda" {
            assert_eq!(sql(folder, db, &format!("CREATE DATABASE {name}")), "");
        }
        let script = format!(
            "CREATE TABLE t (id serial PRIMARY KEY, home char(9) UNIQUE CHECK (home <> ''));
             CREATE VIEW v AS SELECT trim(home) FROM t ORDER BY id;
             INSERT INTO t (home) VALUES ('{name}'); SELECT setval('t_id_seq', 100)"
        );
        assert_eq!(sql_in(folder, db, name, &script), "100");
    }
}

#[track_caller]
fn check(folder: &Folder, db: &str, databases: &[&str]) {
    let mut oids = BTreeSet::new();
    for name in databases {
        let run = |statements| sql_in(folder, db, name, statements);
        assert_eq!(run("SELECT * FROM v"), *name);
        assert_eq!(run("INSERT INTO t (home) VALUES ('new') RETURNING id"), "101");
        assert_eq!(run("CREATE TABLE later ()"), "");
        assert!(run(OIDS).split(' ').all(|oid| oids.insert(oid.to_owned())), "{name}");
    }
    verifies(folder, db);
}

/// The dump as another program would give it back: uncounted, and in the order of its names.
fn sorted(dump: &str) -> String {
    let sections = dump.split_inclusive("\nDATA=END\n").map(|it| it.split_once('\n').unwrap().1);
    BTreeSet::from_iter(sections).into_iter().flat_map(|rest| ["VERSION=3\n", rest]).collect()
}

#[test]
fn a_copy_has_every_database_with_its_numbers_and_settings() {
    let folder = Folder::new();
    make(&folder, "db", &["koda", "gone", "a", "b"]);
    assert_eq!(sql_in(&folder, "db", "gone", "DROP TABLE t CASCADE"), "");
    let changes = "DROP DATABASE gone; CREATE DATABASE bare; ALTER DATABASE koda RENAME TO shop;
        ALTER DATABASE a SET work_mem = '1MB'; BEGIN; PREPARE TRANSACTION 'x'; COMMIT PREPARED 'x'";
    assert_eq!(sql(&folder, "db", changes), "");
    let dump = folder.koda("dump db").ok();
    for (copy, dump) in [("copy", &dump), ("sorted", &sorted(&dump))] {
        folder.feed(&format!("load {copy}"), dump).ok();
        let databases = "SELECT oid, datname FROM pg_database ORDER BY 1";
        for (name, query) in [("shop", OIDS), ("b", OIDS), ("bare", databases)] {
            assert_eq!(sql_in(&folder, copy, name, query), sql_in(&folder, "db", name, query));
        }
        assert_eq!(sql_in(&folder, copy, "a", "SHOW work_mem"), "1MB");
        check(&folder, copy, &["koda", "a", "b"]);
    }
}

#[test]
fn enums_and_later_kinds_of_key_load_into_a_database_whose_numbers_are_taken() {
    let folder = Folder::new();
    let script = "CREATE SCHEMA s; CREATE TYPE s.mood AS ENUM ('sad', 'glad'); ALTER TYPE s.mood ADD VALUE 'meh' BEFORE 'glad';
        CREATE SEQUENCE wheel MAXVALUE 3 CYCLE;
        CREATE TABLE e (m s.mood PRIMARY KEY DEFERRABLE, ms s.mood[] UNIQUE NULLS NOT DISTINCT, n int DEFAULT nextval('wheel'));
        CREATE VIEW cheerful AS SELECT m FROM e WHERE m > 'sad'::s.mood ORDER BY m;
        INSERT INTO e VALUES ('glad', '{meh,sad}'), ('meh', NULL)";
    assert_eq!(sql_in(&folder, "db", "koda", script), "");
    assert_eq!(
        sql_in(
            &folder,
            "other",
            "koda",
            "CREATE TYPE size AS ENUM ('S', 'L'); CREATE TABLE t AS SELECT 'L'::size"
        ),
        ""
    );
    let dump = folder.koda("dump db").ok();
    for copy in ["new", "other"] {
        folder.feed(&format!("load {copy}"), &dump).ok();
        let run = |statements| sql_in(&folder, copy, "koda", statements);
        assert_eq!(run("SELECT * FROM cheerful"), "meh glad");
        assert_eq!(run("SELECT ms, pg_typeof(ms) FROM e WHERE m = 'glad'"), "{meh,sad} s.mood[]");
        assert_eq!(run("INSERT INTO e VALUES ('sad', NULL, 0)"), "23505");
        assert_eq!(
            run("ALTER TYPE s.mood RENAME VALUE 'meh' TO 'fine'; SELECT * FROM cheerful"),
            "fine glad"
        );
        assert_eq!(run("SELECT nextval('wheel'), nextval('wheel')"), "3 1");
        assert_eq!(
            run(
                "SELECT count(*) - count(DISTINCT oid) FROM (SELECT oid FROM pg_type UNION ALL SELECT oid FROM pg_enum) o"
            ),
            "0"
        );
        verifies(&folder, copy);
    }
    assert_eq!(sql_in(&folder, "other", "koda", "SELECT size, pg_typeof(size) FROM t"), "L size");
}

#[test]
fn databases_are_matched_by_name_and_never_by_number() {
    let folder = Folder::new();
    make(&folder, "db", &["a", "b", "koda"]);
    make(&folder, "other", &["c", "d"]);
    let lines = "CREATE TABLE lines (n int); INSERT INTO lines VALUES (1)";
    assert_eq!(sql_in(&folder, "db", "a", lines), "");
    assert_eq!(sql(&folder, "other", "CREATE DATABASE b"), "");
    let dump = folder.koda("dump db").ok();

    let before = folder.koda("dump other").ok();
    let catalog = "sql.16384.catalog";
    let unnamed = folder.koda(&format!("dump db --table {catalog}")).ok();
    for (dump, why) in [(sorted(&dump), "cannot be told from"), (unnamed, "does not say its name")]
    {
        folder.feed("load other --keep-existing", dump).says(1, &[why]);
        assert!(folder.koda("dump other").ok() == before);
    }

    folder.feed("load other", dump).ok();
    let more = "INSERT INTO lines VALUES (2); SELECT n FROM lines";
    assert_eq!(sql_in(&folder, "other", "a", more), "1 2");
    check(&folder, "other", &["koda", "a", "b", "c", "d"]);
}

#[test]
fn a_part_is_a_database_or_a_table_of_one() {
    let folder = Folder::new();
    make(&folder, "db", &["koda", "a", "b", "c"]);
    for name in ["a", "b"] {
        assert_eq!(sql_in(&folder, "db", name, "CREATE TABLE extra ()"), "");
    }
    make(&folder, "other", &["d"]);
    folder.feed("load other", folder.koda("dump db --table a --table b.t --table t").ok()).ok();
    let extra = ["a", "b", "c"].map(|name| sql_in(&folder, "other", name, "SELECT 1 FROM extra"));
    assert_eq!(extra, ["", "42P01", "3D000"]);
    check(&folder, "other", &["koda", "a", "b", "d"]);
    folder.koda("dump db --table c.extra").says(1, &["no table \"c.extra\""]);
}

#[test]
fn the_default_database_is_never_joined_to_another() {
    let folder = Folder::new();
    make(&folder, "db", &["shop"]);
    assert_eq!(sql(&folder, "other", "ALTER DATABASE koda RENAME TO shop"), "");
    for (from, to, place) in [("db", "other", "only here"), ("other", "db", "only in the dump")] {
        let dump = folder.koda(&format!("dump {from}")).ok();
        folder.feed(&format!("load {to}"), dump).says(1, &["\"shop\" is the default", place]);
    }
    make(&folder, "used", &["koda"]);
    folder.feed("load used", folder.koda("dump other").ok()).says(0, &["keeps its name"]);
    assert_eq!(sql_in(&folder, "used", "shop", "SELECT 1"), "3D000");
}

#[test]
fn a_sequence_that_is_here_goes_on_from_the_later_of_two_places() {
    let folder = Folder::new();
    make(&folder, "db", &["a"]);
    let dump = folder.koda("dump db --table a.t").ok();
    for (change, next) in [
        ("SELECT setval('t_id_seq', 5)", "101"),
        ("SELECT setval('t_id_seq', 500, false)", "500"),
        ("SELECT setval('t_id_seq', 900); DROP TABLE t CASCADE", "101"),
    ] {
        sql_in(&folder, "db", "a", change);
        folder.feed("load db --keep-existing", &dump).ok();
        assert_eq!(sql_in(&folder, "db", "a", "SELECT nextval('t_id_seq')"), next, "{change}");
        verifies(&folder, "db");
    }
}

#[test]
fn verify_names_the_database_of_a_fault() {
    let folder = Folder::new();
    make(&folder, "db", &["a"]);
    tamper(&folder, "db", |txn| {
        let index = txn.create_table("sql.16384:t_home_key")?;
        txn.truncate_table(&index)
    });
    let report = String::from_utf8(folder.koda("verify db").stdout).unwrap();
    assert!(report.contains("in database \"a\", index \"t_home_key\" does not match"), "{report}");
}

#[test]
fn what_a_script_made_in_each_database_means_the_same_in_a_copy() {
    let folder = Folder::new();
    let script = "CREATE DATABASE east; CREATE DATABASE west;
        ALTER DATABASE east SET TimeZone = '+09'; ALTER DATABASE koda SET work_mem = '2MB';
        \\c east
        CREATE SEQUENCE s; SELECT setval('s', 70, false);
        CREATE VIEW noon AS SELECT timestamptz '2020-01-02 12:00' AS at;
        \\c west
        CREATE SEQUENCE s INCREMENT -2; BEGIN; SELECT setval('s', -40); ROLLBACK;
        SET DateStyle = DMY; CREATE TABLE t (day date DEFAULT '01/02/2020');";
    folder.feed("sql db", script).says(0, &[]);
    folder.feed("load copy", folder.koda("dump db").ok()).ok();
    for db in ["db", "copy"] {
        verifies(&folder, db);
        for (database, statements, expected) in [
            ("koda", "SHOW work_mem", "2MB"),
            ("east", "SELECT nextval('s'), extract(hour FROM at) FROM noon", "70 12"),
            ("east", "SET TimeZone = UTC; SELECT extract(hour FROM at) FROM noon", "3"),
            ("west", "SELECT nextval('s')", "-42"),
            ("west", "INSERT INTO t DEFAULT VALUES RETURNING day", "2020-02-01"),
            ("west", "SELECT * FROM noon", "42P01"),
        ] {
            assert_eq!(sql_in(&folder, db, database, statements), expected, "{db}: {statements}");
        }
    }
}
