//! Names, types and listings, and what is refused.

use koda_codasyl::define;
use koda_kernel::Database;
use koda_sql::{Kind, Session};

use crate::{SHOP, ask, navigate, session, shop};

#[test]
fn each_item_has_a_type_that_holds_it_and_a_name_of_its_own() {
    let db = Database::in_memory().unwrap();
    let text = "SCHEMA S AREA X RECORD ODD-ONE WITHIN X
        ITEM DBKEY TYPE UNSIGNED WORD  ITEM ALL_ODD TYPE UNSIGNED QUADWORD  ITEM DBKEY_ TYPE BYTE 2
        ITEM HUGE TYPE UNSIGNED OCTAWORD  ITEM PRICE TYPE PACKED DECIMAL 5 -2 OCCURS 2
        ITEM TINY TYPE BYTE -5  ITEM SEEN TYPE DATE  ITEM RATIO TYPE FLOATING
        SET ALL_ODD OWNER SYSTEM MEMBER ODD_ONE INSERTION MANUAL RETENTION OPTIONAL";
    define(&db, text).unwrap();
    navigate(
        &db,
        "MOVE 65535 TO DBKEY OF ODD_ONE; MOVE 7 TO ALL_ODD; MOVE 1200 TO DBKEY_; MOVE 1.5 TO PRICE(2)
         MOVE 340282366920938463463374607431768211455 TO HUGE; MOVE 0.5 TO RATIO; STORE ODD_ONE",
    );
    let later = text.replace("SET ALL", "ITEM LATE TYPE CHARACTER 3 OCCURS 2 DEFAULT 'x' SET ALL");
    define(&db, &later).unwrap();
    let mut sql = session(&db);
    let columns = sql.describe("codasyl.odd_one").unwrap().unwrap().columns;
    assert_eq!(
        Vec::from_iter(columns.iter().map(|own| format!("{} {}", own.name, own.ty))).join(", "),
        "dbkey text, dbkey__ integer, all_odd_ numeric(20,0), dbkey_ numeric(5,0), \
         huge numeric(39,0), price numeric(5,2)[], tiny numeric(5,5), \
         seen timestamp without time zone, ratio real, late character varying(3)[], all_odd text"
    );
    assert_eq!(
        ask(&mut sql, "SELECT * FROM codasyl.odd_one"),
        "1:1:1|65535|7|1200|340282366920938463463374607431768211455|{0.00,1.50}|0.00000|\
         1858-11-17 00:00:00|0.5|{x,x}|-"
    );
    let sums = "SELECT all_odd_ / 2, huge - huge, price[2] * 2, late[2] FROM codasyl.odd_one";
    assert_eq!(ask(&mut sql, sums), "3.5000000000000000|0|3.00|x");
}

#[test]
fn the_catalogue_lists_them_with_their_keys_in_each_database() {
    let (db, mut sql) = shop();
    sql.execute("CREATE DATABASE other", &[]).unwrap();
    sql.connect("other").unwrap();
    for (query, answer) in [
        (
            "SELECT table_name FROM information_schema.tables WHERE table_schema = 'codasyl' ORDER BY 1",
            "link made_of part parts",
        ),
        (
            "SELECT column_name, data_type, is_nullable FROM information_schema.columns
             WHERE table_schema = 'codasyl' AND table_name = 'link' ORDER BY ordinal_position",
            "dbkey|text|NO qty|integer|NO made_of|text|YES",
        ),
        (
            "SELECT pg_get_constraintdef(oid) FROM pg_constraint
             WHERE conrelid = 'codasyl.link'::regclass ORDER BY 1",
            "FOREIGN KEY (made_of) REFERENCES codasyl.part(dbkey) PRIMARY KEY (dbkey)",
        ),
        (
            "SELECT extname, count(*) FROM pg_extension e JOIN pg_depend ON refobjid = e.oid
             WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e' GROUP BY 1",
            "codasyl|5",
        ),
        ("SELECT pg_get_serial_sequence('codasyl.part', 'dbkey')", "-"),
        ("SET search_path = public, codasyl", ""),
        (
            "SELECT relname FROM pg_class WHERE relname = 'part' AND pg_table_is_visible(oid)",
            "part",
        ),
        ("SELECT sum(cost) FROM part", "22"),
    ] {
        assert_eq!(ask(&mut sql, query), answer, "{query}");
    }
    assert!(sql.relations().unwrap().contains(&("codasyl.part".into(), Kind::Table)));
    let part = sql.describe("part").unwrap().unwrap();
    assert_eq!((part.indexes.len(), part.referenced_by.len()), (1, 3));

    // Neither a session without them, nor a database without a schema, has any.
    let schemas = "SELECT count(*) FROM pg_namespace WHERE nspname IN ('codasyl', 'koda_queue')";
    assert_eq!(ask(&mut sql, schemas), "1");
    assert_eq!(ask(&mut Session::new(&db), schemas), "0");
    assert_eq!(ask(&mut session(&Database::in_memory().unwrap()), schemas), "0");
    let prepared = sql.prepare("SELECT * FROM codasyl.part").unwrap();
    assert!(ask(&mut Session::new(&db), &prepared).starts_with("42P01"));
}

#[test]
fn every_change_is_refused_by_name_and_they_feed_changes_to_tables() {
    let (_db, mut sql) = shop();
    sql.execute("CREATE TABLE t (id text PRIMARY KEY, cost integer)", &[]).unwrap();
    for statement in [
        "INSERT INTO codasyl.part (cost) VALUES (1)",
        "UPDATE codasyl.part SET cost = 1",
        "WITH d AS (DELETE FROM codasyl.part RETURNING 1) SELECT * FROM d",
        "TRUNCATE codasyl.part",
        "DROP TABLE IF EXISTS codasyl.part",
        "ALTER TABLE codasyl.part ADD x integer",
        "ALTER TABLE codasyl.part RENAME TO x",
        "CREATE INDEX ON codasyl.part (cost)",
        "CREATE INDEX CONCURRENTLY ON codasyl.part (cost)",
        "COMMENT ON TABLE codasyl.part IS 'x'",
        "CREATE TABLE u (p text REFERENCES codasyl.part)",
        "SELECT * FROM t, codasyl.part FOR UPDATE",
        "SELECT * FROM codasyl.part p FOR SHARE OF p",
    ] {
        let refusal = "42501 relation \"codasyl.part\" is kept outside SQL, which can only read it";
        assert_eq!(ask(&mut sql, statement), refusal, "{statement}");
    }
    let copy = sql.copy_in("COPY codasyl.part FROM STDIN", &b""[..]);
    assert_eq!(copy.unwrap_err().sqlstate(), "42501");
    for statement in [
        "CREATE TABLE codasyl.u ()",
        "CREATE VIEW codasyl.v AS SELECT 1",
        "ALTER TABLE t SET SCHEMA codasyl",
        "DROP SCHEMA codasyl CASCADE",
        "ALTER SCHEMA codasyl RENAME TO x",
    ] {
        assert!(ask(&mut sql, statement).starts_with("42501 schema \"codasyl\""), "{statement}");
    }
    assert!(ask(&mut sql, "CREATE SCHEMA codasyl").starts_with("42P06"));
    for (statement, answer) in [
        ("CREATE SCHEMA IF NOT EXISTS codasyl", ""),
        ("COPY codasyl.link TO STDOUT", "1:2:1|36|1:1:1 1:2:2|1|1:1:1"),
        ("CREATE TABLE kept (LIKE codasyl.link INCLUDING ALL)", ""),
        ("INSERT INTO kept SELECT * FROM codasyl.link RETURNING qty", "36 1"),
        ("INSERT INTO t SELECT dbkey, 0 FROM codasyl.part", ""),
        ("UPDATE t SET cost = p.cost FROM codasyl.part p WHERE p.dbkey = id", ""),
        ("SELECT t.cost FROM t JOIN codasyl.part ON dbkey = id ORDER BY 1 FOR UPDATE OF t", "2 20"),
    ] {
        assert_eq!(ask(&mut sql, statement), answer, "{statement}");
    }
}

#[test]
fn a_schema_that_sql_had_first_keeps_its_name() {
    let db = Database::in_memory().unwrap();
    let mut sql = session(&db);
    sql.execute_script("CREATE SCHEMA codasyl; CREATE TABLE codasyl.part AS SELECT 5 AS n")
        .unwrap();
    define(&db, SHOP).unwrap();
    assert_eq!(ask(&mut sql, "SELECT * FROM codasyl.part"), "5");
    assert!(ask(&mut sql, "SELECT * FROM codasyl.link").starts_with("42P01"));
    assert_eq!(sql.relations().unwrap().len(), 1);
    sql.execute("ALTER SCHEMA codasyl RENAME TO mine", &[]).unwrap();
    assert_eq!(ask(&mut sql, "SELECT count(*) FROM codasyl.part, mine.part m"), "0");
}

#[test]
fn a_script_leaves_out_the_views_that_read_them_and_verify_passes_those() {
    let (db, mut sql) = shop();
    sql.execute_script(
        "CREATE VIEW a AS SELECT code FROM codasyl.part; CREATE VIEW b AS SELECT * FROM a;
         COMMENT ON VIEW b IS 'x'; CREATE VIEW c AS SELECT 1 AS n",
    )
    .unwrap();
    assert_eq!(koda_sql::verify(&mut db.control()).unwrap().faults, [""; 0]);
    let mut script = Vec::new();
    let dumped = koda_sql::dump(&mut db.control().snapshot().unwrap(), None, &mut script).unwrap();
    assert_eq!(
        dumped.warnings,
        [r#"view "a" is left out, as "codasyl.part" is"#, r#"view "b" is left out, as "a" is"#]
    );
    let mut copy = Session::new(&Database::in_memory().unwrap());
    copy.execute_script(&String::from_utf8(script).unwrap()).unwrap();
    assert_eq!(copy.relations().unwrap(), [("c".into(), Kind::View)]);
    assert!(ask(&mut Session::new(&db), "SELECT * FROM b").contains("this session does not have"));
}
