//! A session that has seen a statement's like before must answer just as a new one does.

use koda_sql::Session;

use crate::{database, line, lines};

const TABLES: &str = "
    CREATE TABLE t (id int PRIMARY KEY, s smallint, d numeric(5,2), r real, v varchar(3), c char(3),
        b bytea, day date, yes boolean);
    CREATE INDEX ON t (v); CREATE INDEX ON t (d DESC); CREATE SEQUENCE a;
    INSERT INTO t SELECT i, i, i / 2.0, i, i, 'a', 'a', '2025-01-02', i > 3 FROM generate_series(0, 6) i";

const COLUMNS: [&str; 9] = ["id", "s", "d", "r", "v", "c", "b", "day", "yes"];

/// Each `?` is for a literal, and each `@` for a column.
const FORMS: [&str; 22] = [
    "SELECT * FROM t WHERE @ = ?",
    "SELECT id FROM t WHERE ? <= t.@ OR (@ <> ? AND id > 1) ORDER BY 1 DESC LIMIT 3",
    "SELECT id FROM t WHERE @ BETWEEN ? AND ?",
    "SELECT id FROM t WHERE @=? FOR UPDATE",
    "SELECT id FROM t WHERE @ >? -- = ?",
    "SELECT id FROM t WHERE @ IN (?, ?)",
    "SELECT id FROM t WHERE @ = ?::text",
    "SELECT id FROM t WHERE (?, id) < (?, 3)",
    "SELECT id, -id FROM t ORDER BY yes, ?",
    "SELECT s + ? FROM t GROUP BY s + ? ORDER BY 1",
    "SELECT nextval(?) > 0",
    "SELECT nullif(?, ?) + 1 / (id - id) FROM t",
    "EXPLAIN SELECT id FROM t WHERE @ = ?",
    "INSERT INTO t (id, @) VALUES (?, ?) RETURNING *",
    "INSERT INTO t (id, @) VALUES (8, ?), (9,?) RETURNING *",
    "INSERT INTO t (id, @) VALUES (1, ?) ON CONFLICT DO NOTHING",
    "UPDATE t SET @ = ? WHERE id = ? RETURNING *",
    "UPDATE t SET @ = ? WHERE id = 99",
    "UPDATE t SET @ = @ + ? WHERE id < 2 RETURNING *",
    "UPDATE t SET @ = @ -? WHERE id = 1 RETURNING *",
    "DELETE FROM t WHERE @ > ? RETURNING id",
    "SET statement_timeout = ?",
];

/// Those in one group make one form.
const LITERALS: [&[&str]; 4] = [
    &["0", "1", "2", "-2", "007", "40000", "2147483647", "-2147483648"],
    &["2147483648", "-2147483649", "9223372036854775807", "-9223372036854775808"],
    &["1.5", "1.50", "-0.0", "2.005", "999.999", "9223372036854775808", "1.", "1e2"],
    &[
        "'1'",
        "'a'",
        "'a  '",
        "'long'",
        "''",
        "'i''s'",
        r"'\x61'",
        r"'\'",
        "'2025-01-02'",
        "'t'",
        "'1.005'",
        "'é'",
        "'$1'",
        "'a\0'",
    ],
];

fn answer(session: &mut Session, sql: &str) -> String {
    session.execute("BEGIN", &[]).unwrap();
    let answer = session.query(sql, &[]).and_then(|mut rows| {
        let all = rows.by_ref().map(|row| Ok(line(row?.values())));
        let all = all.collect::<koda_sql::Result<Vec<_>>>()?;
        Ok(format!("{:?} {all:?} {}", rows.columns().map(<[_]>::to_vec), rows.finish()?))
    });
    session.execute("ROLLBACK", &[]).unwrap();
    answer.unwrap_or_else(|error| format!("{} {error}", error.sqlstate()))
}

#[test]
fn statements_that_differ_in_literals_are_answered_as_if_each_were_the_first() {
    let (db, mut old) = database(TABLES);
    let mut random = fastrand::Rng::with_seed(1);
    for form in FORMS {
        for column in &COLUMNS[..if form.contains('@') { COLUMNS.len() } else { 1 }] {
            for group in LITERALS {
                for _ in 0..5 {
                    let mut sql = form.replace('@', column);
                    while sql.contains('?') {
                        sql = sql.replacen('?', random.choice(group).unwrap(), 1);
                    }
                    assert_eq!(
                        answer(&mut old, &sql),
                        answer(&mut Session::new(&db), &sql),
                        "{sql}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_statement_that_has_been_seen_follows_the_schema() {
    let (db, mut session) = database("CREATE TABLE t (a int); INSERT INTO t VALUES (1)");
    let mut owner = Session::new(&db);
    let sql = "SELECT * FROM t WHERE a = '01'";
    for (change, rows, columns) in [
        ("", &["1"][..], 1),
        ("ALTER TABLE t ADD b int DEFAULT 7", &["1|7"], 2),
        ("ALTER TABLE t ALTER a TYPE text", &[], 2),
        ("DROP TABLE t; CREATE VIEW t AS SELECT '01' AS a", &["01"], 1),
    ] {
        owner.execute_script(change).unwrap();
        for _ in 0..4 {
            assert_eq!(lines(&mut session, sql), rows);
            assert_eq!(session.prepare(sql).unwrap().columns().unwrap().len(), columns);
        }
    }
    owner.execute("DROP VIEW t", &[]).unwrap();
    let error = session.execute(sql, &[]).unwrap_err().to_string();
    assert_eq!(error, "line 1, column 15: relation \"t\" does not exist");
    assert_eq!(session.prepare(sql).unwrap_err().sqlstate(), "42P01");
}
