//! Plans fit the data. Each is pinned by the rows that it reads, and never by its time.

use koda_kernel::Database;
use koda_sql::{Session, Value};

use crate::{blocked, database, lines};

/// One order in 500 is open. No `ANALYZE` is run.
const SHOP: &str = "
    CREATE TABLE customer (id int PRIMARY KEY, email text UNIQUE, name text);
    CREATE TABLE product (id int PRIMARY KEY, price int);
    CREATE TABLE orders (id int PRIMARY KEY, customer int, status text, placed date, total int);
    CREATE TABLE line (order_id int, n int, product int, qty int, PRIMARY KEY (order_id, n));
    INSERT INTO customer SELECT i, 'c' || i, 'n' || i * 37 % 601 FROM generate_series(1, 600) i;
    INSERT INTO product SELECT i, i * 7 FROM generate_series(1, 200) i;
    INSERT INTO orders SELECT i, 1 + i * 7 % 600, CASE i % 500 WHEN 0 THEN 'open' ELSE 'done' END,
        date '2024-01-01' + i / 10, i * 13 % 1000 FROM generate_series(1, 3000) i;
    INSERT INTO line SELECT i, n, 1 + (i * 11 + n) % 200, 1 + (i + n) % 4
        FROM generate_series(1, 3000) i, generate_series(1, 2) n;
    CREATE INDEX ON orders (customer); CREATE INDEX ON orders (status);
    CREATE INDEX ON orders (placed); CREATE INDEX ON line (product);
    CREATE INDEX ON customer (upper(name)); CREATE INDEX ON orders (total) WHERE total > 990;
    CREATE VIEW spending AS SELECT customer, sum(total) AS spent FROM orders GROUP BY customer";

/// The most rows that each may read.
#[rustfmt::skip]
const SHAPES: &[(u64, &str)] = &[
    (30, "SELECT * FROM orders WHERE status = 'done' ORDER BY placed DESC LIMIT 20"),
    (10, "SELECT * FROM orders WHERE status = 'open' ORDER BY placed DESC LIMIT 20"),
    (10, "SELECT * FROM orders WHERE status = 'done' AND placed >= '2024-03-01' AND placed < '2024-03-02'"),
    (10, "UPDATE orders SET total = total WHERE status = 'done' AND placed >= '2024-03-01' AND placed < '2024-03-02'"),
    (21, "SELECT * FROM orders WHERE status = 'done' AND id BETWEEN 100 AND 120"),
    (25, "SELECT * FROM orders WHERE status = 'done' AND customer IN (1, 2, 3, 4, 5)"),
    (60, "SELECT * FROM orders o WHERE EXISTS (SELECT 1 FROM line WHERE order_id = o.id AND product = 7 LIMIT 1)"),
    (6, "SELECT * FROM orders o WHERE EXISTS (SELECT 1 FROM customer c WHERE c.id = o.customer AND email = 'c77')"),
    (12, "SELECT * FROM customer c WHERE EXISTS (SELECT 1 FROM orders WHERE customer = c.id AND status = 'open')"),
    (3200, "SELECT * FROM product p WHERE NOT EXISTS (SELECT 1 FROM orders WHERE total = p.price)"),
    (15, "DELETE FROM line WHERE EXISTS (SELECT 1 FROM orders WHERE id = order_id AND customer = 78)"),
    (2, "SELECT * FROM customer WHERE id = 77 AND id IN (SELECT customer FROM orders)"),
    (15, "SELECT * FROM orders WHERE customer = 77 AND id IN (SELECT order_id FROM line WHERE qty > 2)"),
    (60, "SELECT * FROM orders WHERE id IN (SELECT order_id FROM line WHERE qty > 2) ORDER BY id LIMIT 10"),
    (15, "SELECT * FROM line WHERE (order_id, n) IN (SELECT id, 1 FROM orders WHERE customer = 77)"),
    (2, "SELECT * FROM customer c LEFT JOIN orders o ON o.customer = c.id WHERE o.id = 777"),
    (6, "SELECT * FROM orders o LEFT JOIN customer c ON o.customer = c.id WHERE c.email = 'c77'"),
    (2, "SELECT * FROM orders o FULL JOIN customer c ON o.customer = c.id WHERE o.id = 777"),
    (1, "SELECT o.id FROM orders o LEFT JOIN customer c ON o.customer = c.id WHERE o.id = 777"),
    (50, "SELECT * FROM orders ORDER BY placed DESC, total LIMIT 20"),
    (40, "SELECT * FROM orders o JOIN line l ON l.order_id = o.id ORDER BY o.id, l.n LIMIT 20"),
    (130, "SELECT c.*, count(o.id) FROM customer c LEFT JOIN orders o ON o.customer = c.id GROUP BY c.id ORDER BY c.id LIMIT 20"),
    (101, "SELECT customer, sum(total) FROM orders GROUP BY customer ORDER BY customer LIMIT 20"),
    (101, "SELECT DISTINCT customer FROM orders ORDER BY customer LIMIT 20"),
    (2, "SELECT min(placed), max(placed) FROM orders"),
    (2, "SELECT max(id) + 1, min(id) FROM orders"),
    (1, "WITH z AS (SELECT * FROM orders) SELECT * FROM z WHERE id = 777"),
    (15, "WITH z AS (SELECT * FROM orders WHERE status = 'done') SELECT * FROM z ORDER BY placed DESC LIMIT 10"),
    (2, "SELECT * FROM (SELECT id FROM orders UNION ALL SELECT id FROM customer) u WHERE id = 777"),
    (12, "SELECT * FROM (SELECT id FROM orders UNION ALL SELECT id FROM customer) u ORDER BY id LIMIT 10"),
    (700, "SELECT name, (SELECT sum(total) FROM orders WHERE customer = c.id) FROM customer c ORDER BY name LIMIT 20"),
    (1, "SELECT * FROM orders WHERE 1 = 0 OR id = 777"),
    (5, "SELECT * FROM orders WHERE 77 IS NULL OR customer = 77"),
    (0, "SELECT * FROM orders o JOIN line l ON l.order_id = o.id WHERE 1 = 0"),
    (6, "SELECT * FROM customer c JOIN spending s ON s.customer = c.id WHERE email = 'c77'"),
    (10, "SELECT * FROM orders WHERE status = 'done' AND customer = ANY ('{1,2}')"),
    (2, "SELECT * FROM orders JOIN unnest('{1,2}'::int[]) k ON id = k"),
    (6, "SELECT * FROM orders o WHERE EXISTS (SELECT 1 FROM customer c WHERE c.id = o.customer AND upper(name) = 'N37')"),
    (3, "SELECT * FROM orders WHERE status = 'done' AND total > 990 ORDER BY total LIMIT 3"),
    (11, "SELECT id FROM customer WHERE email LIKE 'c12%'"),
    (5, "SELECT * FROM (SELECT customer, rank() OVER (PARTITION BY customer ORDER BY total) FROM orders) r WHERE customer = 77"),
    (11, "SELECT id, lead(total) OVER (ORDER BY id) FROM orders ORDER BY id LIMIT 10"),
    (18, "SELECT * FROM customer c, LATERAL (SELECT * FROM orders WHERE customer = c.id ORDER BY total LIMIT 2) o WHERE c.id < 4"),
];

fn analyzed(session: &mut Session, sql: &str, values: &[Value]) -> (u64, String) {
    let rows = session.query(&format!("EXPLAIN ANALYZE {sql}"), values).unwrap();
    let plan = Vec::from_iter(rows.map(|row| row.unwrap().values()[0].to_string()));
    let read = plan.iter().find_map(|line| line.strip_prefix("Rows read: ")).unwrap();
    (read.parse().unwrap(), plan.join("\n"))
}

#[test]
fn everyday_shapes_read_few_rows() {
    let (_db, mut session) = database(SHOP);
    let mut wrong = Vec::new();
    for (most, sql) in SHAPES {
        let (read, plan) = analyzed(&mut session, sql, &[]);
        wrong.extend((read > *most).then(|| format!("{sql}\n{plan}")));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n\n"));

    let kept = "WITH z AS MATERIALIZED (SELECT * FROM orders) SELECT * FROM z WHERE id = 777";
    assert_eq!(analyzed(&mut session, kept, &[]).0, 3000);
    let optional = "SELECT * FROM orders WHERE $1::int IS NULL OR customer = $1";
    assert_eq!(analyzed(&mut session, optional, &[77.into()]).0, 5);
    let (_, plan) = analyzed(&mut session, "SELECT * FROM orders WHERE status = 'open'", &[]);
    assert!(plan.contains("[rows: estimated 6, actual 6]"), "{plan}");
}

/// The numbers in the order that the plan finds them, which tells the index that it used.
fn ids(session: &mut Session, sql: &koda_sql::Statement, values: &[Value]) -> Vec<i64> {
    session.query(sql, values).unwrap().map(|row| row.unwrap().get(0).unwrap()).collect()
}

#[test]
fn a_prepared_plan_follows_its_table_and_its_parameters() {
    let (_db, mut session) = database(
        "CREATE TABLE t (id int PRIMARY KEY, k int, v int); CREATE INDEX ON t (k);
         INSERT INTO t SELECT i, -i, 0 FROM generate_series(1, 5) i",
    );
    let fixed = session.prepare("SELECT id, v FROM t WHERE k < 0").unwrap();
    let open = session.prepare("SELECT id, v FROM t WHERE k < $1").unwrap();
    let optional = session.prepare("SELECT id FROM t WHERE $1::int IS NULL OR k = $1").unwrap();
    assert_eq!(ids(&mut session, &fixed, &[]), [5, 4, 3, 2, 1]);
    session.execute("INSERT INTO t SELECT i, -i, 0 FROM generate_series(6, 5000) i", &[]).unwrap();
    let all = Vec::from_iter(1..=5000);
    assert!(ids(&mut session, &fixed, &[]) == all);
    for _ in 0..2 {
        assert_eq!(ids(&mut session, &open, &[(-4997).into()]), [5000, 4999, 4998]);
        assert!(ids(&mut session, &open, &[0.into()]) == all);
        assert_eq!(ids(&mut session, &optional, &[(-7).into()]), [7]);
        assert_eq!(ids(&mut session, &optional, &[Value::Null]).len(), 5000);
    }
}

fn two_tables() -> (Database, Session) {
    database(
        "CREATE TABLE a (id int PRIMARY KEY, k int, v int); CREATE INDEX ON a (k);
         CREATE TABLE b (id int PRIMARY KEY, k int, tag text); CREATE INDEX ON b (tag);
         CREATE INDEX ON b (k);
         INSERT INTO a SELECT i, i / 4, 0 FROM generate_series(0, 999) i;
         INSERT INTO b SELECT i, i / 2, 't' || i / 4 FROM generate_series(0, 999) i",
    )
}

#[test]
fn planning_locks_nothing_and_adds_to_no_serial_order() {
    let (db, mut session) = two_tables();
    let mut other = Session::new(&db);
    other.execute("SET lock_timeout = 1", &[]).unwrap();
    for script in ["BEGIN", "BEGIN; UPDATE a SET v = 1 WHERE id = 0"] {
        session.execute_script(script).unwrap();
        lines(&mut session, "EXPLAIN SELECT * FROM a JOIN b USING (k) WHERE v = 0 AND tag > 't'");
        other.execute("UPDATE b SET tag = tag || 'x'", &[]).unwrap();
        session.execute_script("UPDATE a SET v = 2 WHERE id = 1; COMMIT").unwrap();
    }
}

#[test]
fn a_changed_row_is_tested_again_by_a_subquery_that_became_a_join() {
    let (db, mut session) = two_tables();
    let update =
        "UPDATE a SET v = v + 1 WHERE EXISTS (SELECT 1 FROM b WHERE b.k = a.k AND tag = 't1')";
    assert!(lines(&mut session, &format!("EXPLAIN {update}")).concat().contains("Distinct"));
    session.execute("SET default_transaction_isolation = 'read committed'", &[]).unwrap();
    let mut other = Session::new(&db);
    other
        .execute_script("BEGIN; UPDATE a SET k = 3 WHERE id = 8; UPDATE a SET k = 0 WHERE id = 10")
        .unwrap();
    let commit = || other.execute_script("COMMIT").map(|_| ()).unwrap();
    assert_eq!(blocked(&db, &mut session, update, commit), "00000");
    let changed = lines(&mut session, "SELECT id FROM a WHERE v = 1 ORDER BY id");
    assert_eq!(changed, ["8", "9", "11", "12", "13", "14", "15"]);
}
