//! Arrays, JSON and enumerations, where a script cannot show them.

use koda_sql::{Array, Session, Type, Value};

use crate::{assert_in_step, database, line, lines};

#[test]
fn an_array_parameter_has_its_type_inferred_and_is_served_by_an_index() {
    let (_db, mut session) = database(
        "CREATE TABLE t (id bigint PRIMARY KEY, n integer);
         INSERT INTO t SELECT n, n FROM generate_series(1, 2000) n",
    );
    let wanted = Value::from(Array::new((1..=40).map(|n| Value::from(n * 100)).collect()).unwrap());
    for column in ["id", "n"] {
        let count =
            session.prepare(&format!("SELECT count(*) FROM t WHERE {column} = ANY ($1)")).unwrap();
        assert!(count.parameters()[0].element().is_some_and(Type::is_integer));
        for (given, expected) in
            [(wanted.clone(), "20"), ("{3,3,NULL}".into(), "1"), (Value::Null, "0")]
        {
            let row = session.query(&count, &[given]).unwrap().next().unwrap().unwrap();
            assert_eq!(line(row.values()), expected);
        }
        let fractions = Array::new(vec![1.5.into()]).unwrap().into();
        assert_eq!(session.execute(&count, &[fractions]).unwrap_err().sqlstate(), "42804");
    }
    let plan = session.query("EXPLAIN SELECT n FROM t WHERE id = ANY ($1)", &[wanted]).unwrap();
    let plan = String::from_iter(plan.map(|row| line(row.unwrap().values())));
    assert!(plan.contains("by t_pkey"), "{plan}");
}

#[test]
fn a_prepared_statement_follows_its_enumeration() {
    let (db, mut session) = database("CREATE TYPE size AS ENUM ('s'); CREATE TABLE t (x size)");
    let insert = session.prepare("INSERT INTO t VALUES ($1)").unwrap();
    assert_eq!(session.execute(&insert, &["m".into()]).unwrap_err().sqlstate(), "22P02");
    let changes = "ALTER TYPE size ADD VALUE 'm'; ALTER TYPE size RENAME TO fit";
    Session::new(&db).execute_script(changes).unwrap();
    session.execute(&insert, &["m".into()]).unwrap();
    assert_eq!(lines(&mut session, "SELECT x, pg_typeof(x) FROM t"), ["m|fit"]);
}

#[test]
fn labels_keep_their_order_when_there_is_no_more_room_between_them() {
    let (db, mut session) = database(
        "CREATE TYPE step AS ENUM ('0', '99'); CREATE TABLE t (x step PRIMARY KEY, xs step[] UNIQUE);
         CREATE TABLE u (x step REFERENCES t);
         INSERT INTO t VALUES ('0', '{0}'), ('99', '{99}'); INSERT INTO u VALUES ('99')",
    );
    for n in 1..30 {
        let script = format!(
            "ALTER TYPE step ADD VALUE '{n}' BEFORE '99'; INSERT INTO t VALUES ('{n}', '{{{n}}}')"
        );
        session.execute_script(&script).unwrap();
    }
    let expected = Vec::from_iter((0..30).chain([99]).map(|n| n.to_string()));
    assert_eq!(lines(&mut session, "SELECT x FROM t ORDER BY x"), expected);
    assert_eq!(lines(&mut session, "SELECT x FROM t ORDER BY xs"), expected);
    assert_in_step(&db);
}

#[test]
fn a_script_from_a_dump_has_every_type() {
    let (db, mut session) = database(
        r#"CREATE TYPE "Kind" AS ENUM ('it''s', 'b'); ALTER TYPE "Kind" ADD VALUE 'a' BEFORE 'b';
           CREATE TABLE t (k "Kind" DEFAULT 'a', ks "Kind"[], u uuid, i inet, c cidr, j json, b jsonb, a char(2)[]);
           INSERT INTO t VALUES ('b', '{it''s,NULL}', gen_random_uuid(), '::1', '10/8', E'[1,\n"\\t"]', '{"a": 1.0}', '[0:1]={"\\",x}');
           CREATE VIEW v AS SELECT *, enum_range(NULL::"Kind") FROM t"#,
    );
    let mut script = Vec::new();
    koda_sql::dump(&mut db.control().snapshot().unwrap(), None, &mut script).unwrap();
    let (copy, mut loaded) = database(str::from_utf8(&script).unwrap());
    assert_eq!(lines(&mut loaded, "TABLE v"), lines(&mut session, "TABLE v"));
    assert_in_step(&copy);
}
