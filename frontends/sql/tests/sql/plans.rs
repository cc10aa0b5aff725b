//! Whatever the plan and the memory, the answer is the same.

use fastrand::Rng;

use crate::{assert_in_step, database, lines};

fn condition(random: &mut Rng, table: &str, depth: u32) -> String {
    let column = format!("{table}.{}", ["id", "a", "b", "c"][random.usize(..4)]);
    let first = random.i32(-3..8);
    let second = random.i32(-3..300);
    match random.u32(..if depth == 0 { 6 } else { 10 }) {
        0 => format!("{column} IS NULL"),
        1 => format!("{column} IN ({first}, {second}, NULL)"),
        2 => format!("{column} BETWEEN {first} AND {second}"),
        3 => format!("{column} = {first}"),
        4 => format!("{column} {} {first}", ["<", "<=", ">", ">=", "<>"][random.usize(..5)]),
        5 => format!("{column} IN (SELECT a FROM t WHERE id < {first})"),
        kind => {
            let left = condition(random, table, depth - 1);
            let right = condition(random, table, depth - 1);
            format!("({left} {} {right})", if kind == 6 { "OR" } else { "AND" })
        }
    }
}

#[test]
fn indexes_change_no_answer() {
    let rows = "INSERT INTO t SELECT i, nullif(i % 7 - 2, 4), nullif(i * 5 % 11 - 3, 0), \
     nullif(i * 37 % 61 * 5, 10) FROM generate_series(-5, 50) i";
    let (_plain_db, mut plain) =
        database(&format!("CREATE TABLE t (id int, a int, b int, c numeric); {rows}"));
    let (db, mut indexed) = database(&format!(
        "CREATE TABLE t (id int PRIMARY KEY, a int, b int, c numeric UNIQUE);
         CREATE INDEX ON t (a, b DESC); CREATE INDEX ON t (b DESC NULLS LAST); {rows}"
    ));
    let mut random = Rng::with_seed(3);
    for round in 0..400 {
        // A transaction reads in another way than a snapshot does.
        indexed.execute(if round % 2 == 0 { "BEGIN" } else { "COMMIT" }, &[]).unwrap();
        let own = condition(&mut random, "x", 2);
        let other = condition(&mut random, "y", 1);
        let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
        let order = pick(&[
            "x.id",
            "x.id DESC",
            "x.a, x.b DESC, x.id",
            "x.a DESC, x.b, x.id DESC",
            "x.b NULLS FIRST, x.id DESC",
            "x.c DESC",
        ]);
        let join = pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN"]);
        let on = pick(&["y.id = x.a", "y.a = x.b", "y.b > x.id", "y.c = x.id"]);
        let sql = match pick(&["scan", "scan", "join", "extreme", "change"]) {
            "scan" => format!("SELECT * FROM t x WHERE {own} ORDER BY {order} LIMIT 9"),
            "join" => format!(
                "SELECT x.id, y.id FROM t x {join} t y ON {on} AND {other} WHERE {own} \
                 ORDER BY {order}, y.id"
            ),
            "extreme" => format!(
                "SELECT {}(x.{}) FROM t x WHERE {own}",
                pick(&["min", "max"]),
                pick(&["id", "b", "c"])
            ),
            _ => format!("UPDATE t x SET a = b, b = a WHERE {own} RETURNING 1"),
        };
        assert_eq!(lines(&mut indexed, &sql), lines(&mut plain, &sql), "{sql}");
    }
    assert_in_step(&db);
}

/// Only a snapshot copies small tables and trusts an index, so a transaction is its check.
#[test]
fn a_snapshot_s_shortcuts_change_no_answer() {
    let (_db, mut session) = database(
        "CREATE TABLE t (id int PRIMARY KEY, a int, name text UNIQUE, pad text);
         CREATE INDEX ON t (a, id DESC);
         INSERT INTO t SELECT i, nullif(i * 7 % 500, 3), 'one long start ' || i * 3, \
          repeat('x', 100) FROM generate_series(-300, 1200) i WHERE i % 11 <> 0",
    );
    let queries = [
        "SELECT x.id, y.name FROM t x LEFT JOIN t y ON y.id = x.id * 3 % 1300",
        "SELECT x.id, y.id FROM t x LEFT JOIN t y ON y.name = 'one long start ' || x.id",
        "SELECT x.id, y.id, y.name FROM t x LEFT JOIN t y ON y.a = x.id",
        "SELECT x.id, y.a FROM t x LEFT JOIN t y ON y.a = x.id AND y.a = x.a",
        "SELECT x.id, y.id FROM t x LEFT JOIN t y ON y.a = x.a AND y.id < x.id AND y.id % 2 = 0",
        "SELECT id FROM t x WHERE NOT EXISTS (SELECT 1 FROM t y WHERE y.a = x.id)",
        "SELECT id, (SELECT max(y.id) FROM t y WHERE y.id < x.id) FROM t x",
    ];
    // Written so, each looks into the table for each row.
    let queries = queries.map(|sql| match sql.split_once("JOIN t y ON") {
        Some((start, on)) => {
            format!("{start} JOIN LATERAL (SELECT * FROM t y WHERE {on}) y ON true")
        }
        None => sql.replace("WHERE NOT EXISTS", "WHERE id = 0 OR NOT EXISTS"),
    });
    session.execute("BEGIN", &[]).unwrap();
    let expected = queries.each_ref().map(|sql| lines(&mut session, sql));
    session.execute("COMMIT", &[]).unwrap();
    // The rows fit in the first, and not in the second.
    for memory in ["256MB", "64kB"] {
        session.execute(&format!("SET work_mem = '{memory}'"), &[]).unwrap();
        for (sql, expected) in queries.iter().zip(&expected) {
            assert!(expected.len() > 100 && lines(&mut session, sql) == *expected, "{sql}");
        }
    }
}

#[test]
fn a_table_s_copy_does_not_outlive_its_statement() {
    let (_db, mut session) = database(
        "CREATE TABLE t (id int PRIMARY KEY, a int);
         INSERT INTO t SELECT i, 1 FROM generate_series(1, 400) i",
    );
    let total = session.prepare("SELECT sum(y.a) FROM t x LEFT JOIN t y ON y.id = x.id").unwrap();
    for expected in [400, 800] {
        let row = session.query(&total, &[]).unwrap().next().unwrap().unwrap();
        assert_eq!(row.values(), [expected.into()]);
        session.execute("UPDATE t SET a = 2", &[]).unwrap();
    }
}

#[test]
fn equal_fractions_do_not_stand_for_each_other() {
    let (_db, mut session) = database(
        "CREATE TABLE t (id int PRIMARY KEY, n numeric); CREATE INDEX ON t (n);
         INSERT INTO t SELECT i, CASE WHEN i <= 50 THEN 1.0 ELSE 1.00 END \
          FROM generate_series(1, 100) i",
    );
    assert_eq!(lines(&mut session, "SELECT n FROM t WHERE n = 1")[49..51], ["1.0", "1.00"]);
    assert_eq!(lines(&mut session, "SELECT (SELECT n::text) FROM t")[49..51], ["1.0", "1.00"]);
}

#[test]
fn a_volatile_subquery_runs_again_and_none_sees_its_statements_work() {
    let (_db, mut session) = database(
        "CREATE SEQUENCE s; CREATE TABLE t (id int PRIMARY KEY, a int);
         INSERT INTO t SELECT i, 0 FROM generate_series(1, 50) i",
    );
    let numbers = Vec::from_iter((1..=50).map(|number| number.to_string()));
    assert_eq!(lines(&mut session, "SELECT (SELECT nextval('s') + a) FROM t"), numbers);
    let update = "UPDATE t SET a = 1 RETURNING (SELECT count(*) FROM t y WHERE y.a = t.a)";
    assert_eq!(lines(&mut session, update), ["0"; 50]);
}

#[test]
fn what_outgrows_its_memory_spills() {
    let (_db, mut session) = database(
        "CREATE TABLE t (id int PRIMARY KEY, a int, pad text);
         INSERT INTO t SELECT i, i * 7919 % 4001, repeat('x', 700) || i % 13 FROM \
          generate_series(1, 6000) i",
    );
    let queries = [
        "SELECT id FROM t ORDER BY pad, a, id",
        "SELECT a, count(*), sum(id) FROM t GROUP BY a, pad ORDER BY 1, 2, 3",
        "SELECT x.id, y.id, z.id FROM t x JOIN (t y LEFT JOIN t z ON z.id = y.a / 2) ON x.a \
         = y.a + 1 WHERE x.id < 300 ORDER BY 1, 2",
        "SELECT a FROM t EXCEPT ALL SELECT id FROM t ORDER BY 1",
        "UPDATE t SET a = a RETURNING id",
        "WITH u AS (UPDATE t SET a = a WHERE id < 300 RETURNING *) SELECT id, pad FROM u",
        "SELECT x.id, y.id FROM t x FULL JOIN t y ON x.a = y.a + 2000 ORDER BY 1, 2",
        "SELECT x.id, y.id, x.pad = y.pad FROM (SELECT * FROM t LIMIT 120) x FULL JOIN \
         (SELECT * FROM t LIMIT 200) y ON x.id / 900 = y.id / 900 AND x.id = y.a % 300 + x.id / 99 \
         ORDER BY 1, 2",
        "SELECT x.id, y.pad FROM (SELECT * FROM t LIMIT 120) x LEFT JOIN (SELECT * FROM t LIMIT 200) y \
         ON x.a BETWEEN y.a AND y.a + 9 ORDER BY 1, 2",
        "SELECT id FROM t x WHERE EXISTS (SELECT 1 FROM t WHERE a = x.a + 99 AND pad < x.pad) ORDER BY 1",
        "SELECT id FROM t x WHERE NOT EXISTS (SELECT 1 FROM t WHERE a = x.a + 999) ORDER BY 1",
        "SELECT id FROM t WHERE id NOT IN (SELECT a FROM t)",
        "SELECT id FROM t WHERE id IN (SELECT a FROM t) OR id = 5000",
        "SELECT a % 200, count(DISTINCT pad), count(DISTINCT a), length(string_agg(pad, '')) FROM t \
         GROUP BY 1 ORDER BY 1",
        "SELECT DISTINCT i % 11000 FROM generate_series(1, 12000) i",
        "WITH w AS (SELECT * FROM t) SELECT x.id FROM w x, w y WHERE x.id = y.a ORDER BY 1",
        "WITH RECURSIVE n (i) AS (SELECT id FROM t UNION SELECT i * 2 % 7001 FROM n) SELECT * FROM n",
        "SELECT id, count(*) OVER (), max(pad) OVER w = lag(pad, 500) OVER w, sum(a) OVER w FROM t \
         WHERE id < 1500 WINDOW w AS (ORDER BY id ROWS BETWEEN 600 PRECEDING AND 9 FOLLOWING)",
    ];
    let roomy = queries.map(|sql| lines(&mut session, sql));
    session.execute("SET work_mem = '64kB'", &[]).unwrap();
    for (sql, expected) in queries.iter().zip(roomy) {
        assert!(expected.len() > 100 && lines(&mut session, sql) == expected, "{sql}");
    }
    let joined = "UPDATE t SET a = t.a FROM t y WHERE t.id = y.a";
    assert_eq!(session.execute(joined, &[]).unwrap().rows(), 4000);
}
