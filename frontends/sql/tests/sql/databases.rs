//! Several databases in one.

use koda_kernel::Database;
use koda_sql::Session;

use crate::{assert_in_step, database, lines, sqlstate};

const TWO: &str =
    "CREATE TABLE t (id serial PRIMARY KEY); INSERT INTO t DEFAULT VALUES; CREATE DATABASE other";

fn connect(db: &Database, name: &str) -> koda_sql::Result<Session> {
    let mut session = Session::new(db);
    session.identify("ada");
    session.connect(name).map(|()| session)
}

#[test]
fn each_database_has_its_own_relations_and_takes_them_with_it() {
    let (db, mut first) = database(TWO);
    let sum = first.prepare("SELECT sum(id) FROM t").unwrap();
    let mut second = connect(&db, "other").unwrap();
    assert_eq!(sqlstate(&mut second, "DROP TABLE t"), "42P01");
    second
        .execute_script(
            "CREATE TABLE t (id serial UNIQUE); INSERT INTO t VALUES (setval('t_id_seq', 7))",
        )
        .unwrap();
    for (session, expected) in [(&mut second, 7), (&mut first, 1)] {
        let row = session.query(&sum, &[]).unwrap().next().unwrap().unwrap();
        assert_eq!(row.get::<i64>(0).unwrap(), expected);
    }
    assert_in_step(&db);

    assert_eq!(sqlstate(&mut second, "DROP DATABASE other"), "55006");
    drop(second);
    first.execute_script("DROP DATABASE other; CREATE DATABASE other").unwrap();
    assert_eq!(connect(&db, "other").unwrap().relations().unwrap(), []);
    assert_eq!(lines(&mut first, "SELECT id FROM t"), ["1"]);
    assert_in_step(&db);
}

#[test]
fn the_default_database_has_three_names_and_is_never_dropped() {
    let (db, mut session) = database(TWO);
    let mut other = connect(&db, "other").unwrap();
    for (name, refusal) in [("koda", "55006"), ("postgres", "55006"), ("ada", "3D000")] {
        let sql = "SELECT id, current_database() FROM t";
        assert_eq!(lines(&mut connect(&db, name).unwrap(), sql), [format!("1|{name}")]);
        assert_eq!(sqlstate(&mut other, &format!("DROP DATABASE {name} WITH (FORCE)")), refusal);
    }
    assert_eq!(sqlstate(&mut session, "CREATE DATABASE postgres"), "42P04");
    assert_eq!(sqlstate(&mut session, "CREATE DATABASE ada"), "00000");
    assert_eq!(sqlstate(&mut connect(&db, "ada").unwrap(), "TABLE t"), "42P01");

    let unknown = connect(&db, "shop").unwrap_err();
    assert_eq!(unknown.sqlstate(), "3D000");
    let (_, step) = unknown.hint().unwrap().split_once("database with ").unwrap();
    session.execute(step, &[]).unwrap();
    for name in ["shop", "koda", "postgres"] {
        assert_eq!(lines(&mut connect(&db, name).unwrap(), "TABLE t"), ["1"]);
    }
    assert_eq!(sqlstate(&mut other, "DROP DATABASE shop"), "55006");
    assert_eq!(sqlstate(&mut session, "ALTER DATABASE shop RENAME TO other"), "42P04");
}

#[test]
fn a_forced_drop_leaves_its_sessions_nothing_to_reach() {
    let (db, mut first) = database(TWO);
    let mut second = connect(&db, "other").unwrap();
    second.execute_script("CREATE TABLE t (id int); BEGIN; INSERT INTO t VALUES (1)").unwrap();
    first.execute("DROP DATABASE other WITH (FORCE)", &[]).unwrap();
    assert_ne!(sqlstate(&mut second, "COMMIT"), "00000");
    assert_eq!(sqlstate(&mut second, "DELETE FROM t"), "3D000");
    assert_eq!(sqlstate(&mut second, "CREATE TABLE u ()"), "3D000");
    assert_eq!(lines(&mut first, "TABLE t"), ["1"]);
    assert_in_step(&db);
}

#[test]
fn a_databases_settings_are_what_its_sessions_start_with() {
    let (db, mut session) = database(TWO);
    let set = "ALTER DATABASE koda SET default_transaction_isolation";
    assert_eq!(sqlstate(&mut session, &format!("{set} = 'none'")), "22023");
    session.execute(&format!("{set} = 'read committed'"), &[]).unwrap();
    let level = |session: &mut Session, script| {
        session.execute_script(script).unwrap();
        lines(session, "SHOW transaction_isolation").concat()
    };
    let mut later = Session::new(&db);
    assert_eq!(level(&mut later, "RESET ALL"), "read committed");
    assert_eq!(level(&mut later, "\\c other"), "serializable");
    let back =
        "ALTER DATABASE koda RESET ALL;\n\\connect -reuse-previous=on \"dbname='koda'\"\nTABLE t";
    assert_eq!(level(&mut later, back), "serializable");
}

#[test]
fn databases_are_not_made_or_left_within_a_transaction() {
    let (_, mut session) = database(&format!("{TWO}; BEGIN"));
    assert_eq!(session.connect("other").unwrap_err().sqlstate(), "25001");
    assert_eq!(sqlstate(&mut session, "CREATE DATABASE third"), "25001");
}
