//! Keys are used where they fit, and change no answer.

use fastrand::Rng;
use koda_codasyl::{Access, Allow, RunUnit, define};
use koda_kernel::Database;
use koda_sql::Value;

use crate::{ask, lines, navigate, session, shop};

#[test]
fn a_join_walks_the_set_and_a_lookup_takes_its_key() {
    let (db, mut sql) = shop();
    navigate(&db, "FIND FIRST WITHIN PARTS\nLOOP 500 STORE LINK");
    for (query, ways, read) in [
        ("part WHERE dbkey = '1:1:1'", &["part by dbkey (dbkey)"][..], 1),
        ("part WHERE code = 'wheel'", &["part by parts (code)"], 1),
        ("part WHERE code LIKE 'whe%'", &["part by parts (code)"], 1),
        ("link WHERE made_of IN ('1:1:1', '1:1:9', 'x')", &["link by made_of (made_of)"], 2),
        ("made_of WHERE owner = '1:1:2' AND place <= 3", &["by made_of (owner, place)"], 3),
        (
            "part p JOIN codasyl.link l ON l.made_of = p.dbkey WHERE code = 'wheel'",
            &["nested loop", "p by parts (code)", "l by made_of (made_of)"],
            3,
        ),
        (
            "link l JOIN codasyl.part p ON l.made_of = p.dbkey WHERE l.dbkey = '1:2:1'",
            &["l by dbkey (dbkey)", "p by dbkey (dbkey)"],
            2,
        ),
    ] {
        let plan = ask(&mut sql, &format!("EXPLAIN ANALYZE SELECT * FROM codasyl.{query}"));
        assert!(ways.iter().all(|way| plan.contains(way)), "{plan}");
        assert!(plan.contains(&format!("Rows read: {read} ")), "{plan}");
    }
    for (query, answer) in [
        (
            "SELECT count(*) FROM codasyl.link WHERE made_of IN (SELECT dbkey FROM codasyl.part)",
            "502",
        ),
        ("SELECT count(*) FROM codasyl.link WHERE dbkey = ANY ('{1:2:1,1:2:1,1:2:9}')", "2"),
        ("SELECT code FROM codasyl.part WHERE code = 'wheel  '::char(7) OR false", "wheel"),
        ("SELECT code FROM codasyl.part WHERE code = 'wheel  '", ""),
        (
            "SELECT count(*) FROM codasyl.link l WHERE NOT EXISTS
             (SELECT FROM codasyl.made_of WHERE member = l.dbkey AND place > 1)",
            "2",
        ),
        (
            "WITH RECURSIVE r (k) AS (SELECT '1:1:1' UNION SELECT dbkey FROM codasyl.link, r
             WHERE made_of = k) SELECT count(*) FROM r",
            "3",
        ),
        ("SELECT count(*) FROM codasyl.part WHERE dbkey IN ('1:1:1', '01:1:1', ' 1:1:1')", "1"),
        ("SELECT count(*) FROM codasyl.part WHERE dbkey IN ('1:2:1', '', '9:9:9', NULL)", "0"),
        ("SELECT count(*) FROM codasyl.part WHERE dbkey > '1:1:1'", "1"),
        ("SELECT count(*) FROM codasyl.link WHERE made_of IS NULL", "0"),
        ("SELECT count(*) FROM codasyl.link WHERE made_of <= '1:1:1'", "2"),
        ("SELECT count(*) FROM codasyl.made_of WHERE owner < '1:1:2' AND place = 2", "1"),
        ("SELECT owner FROM codasyl.made_of WHERE member IN ('1:1:1', '1:2:2')", "1:1:1"),
        (
            "SELECT p.code, sum(qty) FROM codasyl.part p LEFT JOIN codasyl.link l
             ON l.made_of = p.dbkey AND qty > 0 GROUP BY p.dbkey ORDER BY 1",
            "spoke|- wheel|37",
        ),
    ] {
        assert_eq!(ask(&mut sql, query), answer, "{query}");
    }
}

/// Text has blanks and control characters, which CODASYL and SQL put in different orders.
#[test]
fn a_search_by_a_sorted_or_calc_key_finds_what_a_scan_does() {
    let db = Database::in_memory().unwrap();
    let set = |(name, order)| {
        format!("SET {name} OWNER SYSTEM MEMBER R INSERTION AUTOMATIC RETENTION FIXED {order}\n")
    };
    let sets = [
        ("UP", "ORDER SORTED ASCENDING T DESCENDING N"),
        ("DOWN", "ORDER SORTED DESCENDING U ASCENDING D"),
        ("BY_D", "ORDER SORTED ASCENDING D"),
        ("BY_F", "ORDER SORTED DESCENDING F"),
        ("HASHED", ""),
    ];
    let text = format!(
        "SCHEMA S AREA X RECORD R WITHIN X ITEM T TYPE CHARACTER 4 ITEM U TYPE CHARACTER 4
         ITEM N TYPE WORD ITEM D TYPE WORD -1 ITEM F TYPE G_FLOATING
         {} STORAGE SCHEMA L FOR S SET HASHED MODE CALC MEMBER R KEY N",
        sets.map(set).concat()
    );
    define(&db, &text).unwrap();
    let mut rng = Rng::with_seed(1);
    let mut value = |column: &str, is_stored: bool| -> Value {
        let letter = |rng: &mut Rng| ['a', 'b', ' ', '\n', 'é'][rng.usize(..5)];
        match (column, rng.i64(-5..6)) {
            ("t" | "u", n) => String::from_iter((0..n.abs() % 4).map(|_| letter(&mut rng))).into(),
            ("d" | "f", 5) if !is_stored => ["NaN", "-Infinity", "1e60"][rng.usize(..3)].into(),
            ("d" | "f", n) => format!("{:.2}", n as f64 / if is_stored { 2.0 } else { 4.0 }).into(),
            (_, n) => n.to_string().into(),
        }
    };
    let mut unit = RunUnit::bind(&db).unwrap();
    unit.ready(&[], Allow::Exclusive, Access::Update).unwrap();
    for _ in 0..120 {
        for column in ["t", "u", "n", "d", "f"] {
            unit.set(column, value(column, true)).unwrap();
        }
        unit.store("R").unwrap();
    }
    unit.commit().unwrap();
    let mut sql = session(&db);
    let pairs =
        [["t", "t"], ["u", "u"], ["t", "n"], ["u", "d"], ["d", "d"], ["f", "f"], ["n", "n"]];
    let mut rows = 0;
    for [a, b] in pairs {
        let tests = ["= $1 AND # > $2", "> $1 AND # <= $2", "< $1 AND # >= $2", "IN ($1, $2)"];
        for test in tests.map(|test| format!("{a} {}", test.replace('#', b))) {
            let query = |test: &str| format!("SELECT dbkey FROM codasyl.r WHERE {test} ORDER BY 1");
            let plan =
                lines(sql.query(&format!("EXPLAIN {}", query(&test)), &["1".into(), "1".into()]));
            assert!(plan.unwrap().concat().contains("Scan codasyl.r by "), "{test}");
            let [by_key, by_scan] = [&test, &format!("coalesce({test}, false)")]
                .map(|it| sql.prepare(&query(it)).unwrap());
            for _ in 0..25 {
                let values =
                    [value(a, false), value(if test.contains("IN") { a } else { b }, false)];
                let found = lines(sql.query(&by_key, &values)).unwrap();
                assert_eq!(
                    found,
                    lines(sql.query(&by_scan, &values)).unwrap(),
                    "{test} {values:?}"
                );
                rows += found.len();
            }
        }
    }
    assert!(rows > 1000, "{rows}");
}
