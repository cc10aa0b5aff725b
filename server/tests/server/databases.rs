//! The database that a client names.

use koda_server::{Options, Users};
use postgres::{Config, NoTls};

use crate::raw::Raw;
use crate::{Site, sqlstate};

#[test]
fn each_database_has_its_own_tables() {
    let site = Site::new();
    let mut first = site.raw();
    assert_eq!(first.query("CREATE DATABASE other"), "C CREATE DATABASE, Z I");
    let mut second = site.client_of("other").unwrap();
    assert_eq!(sqlstate(second.batch_execute("DROP TABLE t")), "42P01");
    second.batch_execute("CREATE TABLE t AS SELECT current_database() AS name").unwrap();
    assert_eq!(second.query_one("SELECT * FROM t", &[]).unwrap().get::<_, &str>(0), "other");
    assert_eq!(sqlstate(second.batch_execute("DROP DATABASE other")), "55006");
    drop(second);
    assert_eq!(first.query("DROP DATABASE other"), "C DROP DATABASE, Z I");
    assert_eq!(sqlstate(site.client_of("other")), "3D000");
    assert_eq!(first.query("SELECT id FROM t"), "D 1, C SELECT 1, Z I");
}

#[test]
fn the_default_database_answers_to_a_few_names_and_can_be_given_another() {
    let site = Site::new();
    let refusal = site.client_of("shop").err().unwrap();
    let refusal = refusal.as_db_error().unwrap();
    assert_eq!((refusal.severity(), refusal.code().code()), ("FATAL", "3D000"));
    site.client().batch_execute(refusal.hint().unwrap().split(" with ").last().unwrap()).unwrap();
    for name in ["shop", "koda", "postgres", "anyone"] {
        let row = site.client_of(name).unwrap().query_one("SELECT id FROM t", &[]).unwrap();
        assert_eq!(row.get::<_, i32>(0), 1);
    }
    site.raw().query("CREATE DATABASE anyone");
    assert_eq!(sqlstate(site.client().batch_execute("SELECT * FROM t")), "42P01");
}

#[test]
fn the_password_is_checked_before_the_database() {
    let site = Site::with(Options::new().listen(([127, 0, 0, 1], 0).into()));
    Users::of(&mut site.db.control()).add("teller", "secret").unwrap();
    let mut config = Config::new();
    config.host("127.0.0.1").port(site.server.address().unwrap().port());
    config.user("teller").dbname("none");
    assert_eq!(sqlstate(config.password("wrong").connect(NoTls)), "28P01");
    assert_eq!(sqlstate(config.password("secret").connect(NoTls)), "3D000");
}

#[test]
fn a_forced_drop_leaves_its_sessions_nothing_to_work_on() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.query("CREATE DATABASE other");
    let [mut idle, mut busy] = [(); 2].map(|()| {
        let mut raw = Raw::connect_with(site.folder.path(), &[("database", "other")]);
        assert!(raw.answer().ends_with("Z I"));
        raw
    });
    assert!(
        busy.query("CREATE TABLE u (a int); COMMIT; BEGIN; INSERT INTO u VALUES (1)")
            .ends_with("Z T")
    );
    assert_eq!(raw.query("DROP DATABASE other WITH (FORCE)"), "C DROP DATABASE, Z I");
    raw.query("CREATE DATABASE other");
    assert!(!busy.query("COMMIT").contains("C COMMIT"));
    assert_eq!(idle.query("CREATE TABLE v (a int)"), "ERROR 3D000, Z I");
}

#[test]
fn a_prepared_transaction_names_its_session_and_keeps_what_it_read() {
    let site = Site::new();
    let mut raw = site.raw();
    let mut other = site.raw();
    let prepare = |level: &str, id: &str| {
        format!("BEGIN ISOLATION LEVEL {level}; SELECT count(*) FROM t; PREPARE TRANSACTION '{id}'")
    };
    for level in ["READ COMMITTED", "REPEATABLE READ"] {
        assert!(raw.query(&prepare(level, "")).ends_with("C PREPARE TRANSACTION, Z I"));
        assert_eq!(other.query("UPDATE t SET n = n + 1"), "C UPDATE 1, Z I");
        let listed = "SELECT concat_ws('|', gid, owner, database, right(prepared::text, 3)) FROM pg_prepared_xacts";
        assert_eq!(other.query(listed), "D |raw|raw|+00, C SELECT 1, Z I");
        assert_eq!(other.query("COMMIT PREPARED ''"), "C COMMIT PREPARED, Z I");
    }
    // Here it has promised that what it read is still so when it commits.
    raw.query(&prepare("SERIALIZABLE", "g"));
    other.post("UPDATE t SET n = n + 1");
    site.await_waiters(1);
    assert_eq!(raw.query("COMMIT PREPARED 'g'"), "C COMMIT PREPARED, Z I");
    assert_eq!(other.answer(), "C UPDATE 1, Z I");
}
