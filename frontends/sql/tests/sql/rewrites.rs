//! A query gives the same answer as one that is written so that the planner can do nothing with it.

use fastrand::Rng;

use crate::{database, lines};

const ROWS: &str = "
    INSERT INTO t SELECT i, nullif(i * 7 % 23, 4), nullif(i * i % 101, 0), 'k' || i % 9 FROM generate_series(1, 240) i;
    INSERT INTO u SELECT i, nullif(i * 5 % 17, 3), i * 3 % 130, 'k' || i % 4 FROM generate_series(1, 40) i";

/// What is in braces is only in the query that is the check. `@` is a condition of the table before.
#[rustfmt::skip]
const FORMS: &[&str] = &[
    "SELECT x.id FROM T x WHERE x@ AND (EXISTS (SELECT 1 FROM T y WHERE y# = x# AND y@){ IS TRUE}) ORDER BY 1",
    "SELECT x.id FROM T x WHERE x@ AND (NOT EXISTS (SELECT 1 FROM T y WHERE y# = x# AND y# < x# AND x@){ IS TRUE}) ORDER BY 1",
    "SELECT x.id FROM T x WHERE (x# IN (SELECT y# FROM T y WHERE y@)){ IS TRUE} ORDER BY 1 DESC LIMIT 7",
    "SELECT x.id FROM T x WHERE x# NOT IN (SELECT y# FROM T y WHERE y@) ORDER BY 1",
    "SELECT x.id FROM T x WHERE ((x#, x#) IN (SELECT y#, y# FROM T y WHERE y@)){ IS TRUE} ORDER BY 1",
    "SELECT x.id, y.id, z.id FROM T x LEFT JOIN T y ON y# = x# AND y@ JOIN u z ON z.id = x# WHERE (y@ AND z@){ IS TRUE} ORDER BY 1, 2, 3",
    "SELECT * FROM (SELECT x.id i, y.id j, y.a FROM T x FULL JOIN u y ON y# = x#{ OFFSET 0}) s WHERE i > 30 OR a = 5 ORDER BY 1, 2",
    "SELECT x.id, y.id FROM T x FULL JOIN u y ON y# = x# WHERE (y@){ IS TRUE} ORDER BY 1, 2",
    "SELECT x.id, y.id FROM T x LEFT JOIN T y ON y.id = x# WHERE (NOT EXISTS (SELECT 1 FROM u z WHERE z# = y#)){ IS TRUE} AND x@ ORDER BY 1, 2",
    "WITH w AS {MATERIALIZED} (SELECT id, b a, a + 1 b FROM T x WHERE x@) SELECT y.id FROM w y JOIN u z ON z# = y# WHERE y@ ORDER BY 1 LIMIT 30",
    "SELECT x# FROM (SELECT * FROM t UNION ALL SELECT * FROM u{ OFFSET 0}) x WHERE x@ ORDER BY 1 DESC LIMIT 12",
    "SELECT x.*, count(y.id), count(DISTINCT y#) FROM T x LEFT JOIN T y ON y# = x.id GROUP BY x.id{, x.a, x.b, x.c} ORDER BY x.id LIMIT 9",
    "SELECT x#, x.c, min(x#), string_agg(c, '' ORDER BY id) FROM T x WHERE x@ GROUP BY 1, 2 ORDER BY 1 DESC, 2 LIMIT 15",
    "SELECT DISTINCT x#, y# FROM T x JOIN u y ON y# = x# ORDER BY 1, 2 LIMIT 40",
    "SELECT x.c, x.a, x.id FROM T x WHERE x@ ORDER BY x#, x# DESC, id LIMIT 45 OFFSET 3",
    "SELECT min(x#), max(x#), max(c) FROM T x WHERE x@",
    "SELECT x.id, s.id FROM u x LEFT JOIN LATERAL (SELECT * FROM T y WHERE y# = x# ORDER BY y#, id LIMIT 2) s ON s@ ORDER BY 1, 2",
];

fn fill(form: &str, random: &mut Rng) -> String {
    let mut sql = String::new();
    let column = |random: &mut Rng| [".id", ".a", ".b"][random.usize(..3)];
    for word in form.split_inclusive(' ') {
        for letter in word.chars() {
            match letter {
                'T' if word == "T " => sql += ["t", "t", "u"][random.usize(..3)],
                '#' => sql += column(random),
                '@' => {
                    let test = ["= 5", "< 9", "> 3", "IS NULL", "IS NOT NULL", "IN (1, 16, 20)"];
                    sql += &format!("{} {}", column(random), test[random.usize(..test.len())]);
                }
                other => sql.push(other),
            }
        }
    }
    sql
}

#[test]
fn no_rewrite_or_order_of_joins_changes_an_answer() {
    let tables = |more: &str| {
        let table = |name| format!("CREATE TABLE {name} (id int{more}, a int, b int, c text);");
        format!("{}{}{ROWS}", table("t"), table("u"))
    };
    let (_plain_db, mut plain) = database(&tables(""));
    let (_db, mut indexed) = database(&format!(
        "{}; CREATE INDEX ON t (a, c DESC); CREATE INDEX ON t (b DESC); CREATE INDEX ON t (c);
         CREATE INDEX ON u (a)",
        tables(" PRIMARY KEY")
    ));
    let mut random = Rng::with_seed(5);
    for form in FORMS.iter().cycle().take(12 * FORMS.len()) {
        let sql = fill(form, &mut random);
        let parts = || sql.split(['{', '}']);
        let (free, check) = (String::from_iter(parts().step_by(2)), String::from_iter(parts()));
        assert_eq!(lines(&mut indexed, &free), lines(&mut plain, &check), "{free}");
    }
}

#[test]
fn what_is_volatile_is_not_moved() {
    let (_db, mut session) = database(&format!(
        "CREATE TABLE t (id int PRIMARY KEY, a int, b int, c text);
         CREATE TABLE u (id int PRIMARY KEY, a int, b int, c text); {ROWS}"
    ));
    for (calls, sql) in [
        ("40", "WITH w AS (SELECT id, nextval('s') FROM u) SELECT * FROM w WHERE id = 1"),
        ("40", "SELECT * FROM t, (SELECT id, nextval('s') FROM u) v WHERE v.id = t.id"),
        (
            "40",
            "SELECT * FROM u WHERE EXISTS (SELECT 1 FROM t WHERE id = u.id AND nextval('s') > 0)",
        ),
        ("40", "SELECT * FROM u, LATERAL (SELECT u.id, nextval('s')) v"),
        ("40", "SELECT sum(nextval('s')) OVER (ORDER BY id ROWS 3 PRECEDING) FROM u"),
        (
            "40",
            "SELECT * FROM u x JOIN u y ON x.id = y.id AND nextval('s') > 0 LEFT JOIN t ON t.a = x.a",
        ),
    ] {
        session.execute_script("DROP SEQUENCE IF EXISTS s; CREATE SEQUENCE s").unwrap();
        lines(&mut session, sql);
        assert_eq!(lines(&mut session, "SELECT currval('s')"), [calls], "{sql}");
    }
}
