//! A user who only reads has no route to a write.

use koda_server::{Options, Users};
use postgres::{Client, Config, NoTls};

use crate::{Site, sqlstate};

const WRITES: &[&str] = &[
    "INSERT INTO t VALUES (2, 0)",
    "UPDATE t SET n = 1",
    "WITH w AS (SELECT 1) DELETE FROM t",
    "TRUNCATE t",
    "CREATE TABLE u AS SELECT 1",
    "CREATE INDEX CONCURRENTLY ON t (n)",
    "ALTER SEQUENCE s RESTART",
    "DROP VIEW numbered",
    "REINDEX TABLE t",
    "SELECT nextval('s')",
    "SELECT setval('s', 9)",
    "SELECT * FROM numbered",
    "COPY (SELECT nextval('s')) TO STDOUT",
    "COPY t FROM STDIN",
    "SELECT * FROM t FOR UPDATE",
    "SELECT (SELECT n FROM t FOR KEY SHARE)",
    "LOCK TABLE t IN SHARE MODE",
    "CREATE DATABASE d",
    "DROP DATABASE other WITH (FORCE)",
    "ALTER DATABASE other RENAME TO d",
    "ALTER DATABASE koda SET work_mem = '1MB'",
    "CREATE TABLESPACE cold",
    "DROP TABLESPACE IF EXISTS cold",
];

const ESCAPES: &[&str] = &[
    "BEGIN READ WRITE",
    "START TRANSACTION ISOLATION LEVEL READ COMMITTED, READ WRITE",
    "BEGIN; SET TRANSACTION READ WRITE",
    "BEGIN; SET LOCAL transaction_read_only = off",
    "SET SESSION CHARACTERISTICS AS TRANSACTION READ WRITE",
    "SET \"Default_Transaction_Read_Only\" = 'f'",
    "SELECT set_config('default_transaction_read_only', 'off', false)",
    "BEGIN; TABLE t; PREPARE TRANSACTION 'mine'",
    "COMMIT PREPARED 'theirs'",
    "ROLLBACK PREPARED 'theirs'",
];

fn connect(site: &Site, options: &str) -> Result<Client, postgres::Error> {
    let mut config = Config::new();
    config.host("127.0.0.1").port(site.server.address().unwrap().port());
    config.user("auditor").password("second").options(options).connect(NoTls)
}

#[test]
fn every_route_to_a_write_is_shut() {
    let site = Site::with(Options::new().listen(([127, 0, 0, 1], 0).into()));
    let mut owner = site.client();
    for sql in [
        "CREATE SEQUENCE s; CREATE VIEW numbered AS SELECT nextval('s')",
        "CREATE DATABASE other",
        "ALTER DATABASE koda SET default_transaction_read_only = off",
        "BEGIN; PREPARE TRANSACTION 'theirs'",
    ] {
        owner.batch_execute(sql).unwrap();
    }
    let mut control = site.db.control();
    let mut users = Users::of(&mut control);
    users.add("teller", "first").and_then(|()| users.add_reader("auditor", "first")).unwrap();
    users.set_password("auditor", "second").unwrap();
    assert_eq!(users.readers().unwrap(), ["auditor"]);
    assert_eq!(Users::verify(&mut control.snapshot().unwrap()).unwrap(), [""; 0]);

    let commits = site.db.stats().commits;
    assert_eq!(sqlstate(connect(&site, "-c default_transaction_read_only=off")), "42501");
    let mut reader = connect(&site, "").unwrap();
    for sql in ESCAPES {
        assert_eq!(sqlstate(reader.batch_execute(sql)), "42501", "{sql}");
        reader.batch_execute("ROLLBACK").unwrap();
    }
    for before in [
        "",
        "RESET ALL",
        "DISCARD ALL",
        "SET default_transaction_read_only TO DEFAULT",
        "BEGIN",
        "BEGIN ISOLATION LEVEL READ COMMITTED",
        "BEGIN ISOLATION LEVEL REPEATABLE READ; RESET ALL",
        "BEGIN; SAVEPOINT a; TABLE t; ROLLBACK TO a",
    ] {
        for sql in WRITES {
            reader.batch_execute(before).unwrap();
            // Some statements are refused first for being in a block, or outside one.
            let state = sqlstate(reader.batch_execute(sql));
            let is_misplaced = match before.starts_with("BEGIN") {
                true => state == "25001" && (sql.contains("DATABASE") || sql.contains("SPACE")),
                false => state == "25P01" && sql.starts_with("LOCK"),
            };
            assert!(state == "25006" || is_misplaced, "{before}; {sql}: {state}");
            reader.batch_execute("ROLLBACK").unwrap();
        }
    }
    assert_eq!(sqlstate(reader.execute("UPDATE t SET n = $1", &[&1])), "25006");
    assert_eq!(sqlstate(reader.batch_execute("COMMIT; SELECT 1; UPDATE t SET n = 1")), "25006");
    let mut local = Config::new().host_path(&site.folder).user("auditor").connect(NoTls).unwrap();
    assert_eq!(sqlstate(local.batch_execute("TRUNCATE t")), "25006");
    assert_eq!(site.db.stats().commits, commits);

    // What it has read keeps no writer waiting.
    reader.batch_execute("BEGIN; TABLE t").unwrap();
    owner
        .batch_execute("SELECT * FROM t FOR UPDATE NOWAIT; UPDATE t SET n = nextval('s')")
        .unwrap();
    reader.batch_execute("COMMIT").unwrap();
    assert_eq!(reader.query_one("SELECT n FROM t", &[]).unwrap().get::<_, i32>(0), 1);
}
