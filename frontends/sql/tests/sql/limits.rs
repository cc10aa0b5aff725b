//! Very long and very deep SQL, on a thread with little stack.

use crate::{database, lines, sqlstate};

fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}

/// A start, what opens each level, the middle, what closes each level, and a depth that must work.
const SHAPES: &[(&str, &str, &str, &str, usize)] = &[
    ("SELECT ", "(", "a", ")", 190),
    ("SELECT ", "abs(", "a", ")", 190),
    ("SELECT ", "- ", "a", "", 190),
    ("SELECT ", "NOT ", "a = 1", "", 190),
    ("SELECT ", "", "a", " + a", 900),
    ("SELECT ", "", "a", "::int8::text", 400),
    ("SELECT ", "", "a", " IS NULL", 900),
    ("SELECT ", "", "a = 1", " OR a = 2", 10_000),
    ("SELECT ", "CASE WHEN a = 1 THEN ", "a", " END", 190),
    ("SELECT ", "(", "a", " BETWEEN 0 AND 1)::int", 90),
    ("SELECT ", "(SELECT ", "a", ")", 80),
    ("SELECT 1 FROM ", "(SELECT * FROM ", "t u", ") u", 80),
    ("SELECT 1 FROM ", "(", "t u CROSS JOIN t v", ")", 190),
    ("", "SELECT a FROM t UNION ", "SELECT a", "", 500),
    ("", "SELECT a FROM t EXCEPT ", "SELECT a", "", 300),
    ("", "WITH w AS (", "SELECT 1", ") SELECT 1", 80),
];

#[test]
fn deep_sql_runs_up_to_the_limits_and_is_refused_past_them() {
    on_small_stack(|| {
        let (_db, mut session) = database("CREATE TABLE t (a int); INSERT INTO t VALUES (1)");
        for (start, open, middle, close, depth) in SHAPES {
            let end = if start.contains("FROM") { ", t" } else { " FROM t" };
            let sql = |depth| {
                format!("{start}{}{middle}{}{end}", open.repeat(depth), close.repeat(depth))
            };
            assert_eq!(sqlstate(&mut session, &sql(*depth)), "00000", "{}", sql(2));
            // A chain of `OR` is limited only by the length of its text.
            let too_deep = if *depth > 1000 { 850_000 } else { 1100 };
            assert_eq!(&sqlstate(&mut session, &sql(too_deep))[..2], "54", "{}", sql(2));
        }
        for joins in [150, 990, 5000] {
            let sql = format!("SELECT 1 FROM t{} )", " JOIN t".repeat(joins));
            assert!(["42601", "54001"].contains(&sqlstate(&mut session, &sql)));
        }
        assert_eq!(sqlstate(&mut session, &format!("SELECT {}1", "@ ".repeat(5000))), "54001");
        let long = "1 + ".repeat(45_000);
        assert_eq!(sqlstate(&mut session, &format!("SELECT {long} 1")), "54001");
        assert_eq!(
            sqlstate(&mut session, &format!("SELECT {}{long} )", "abs(".repeat(150))),
            "54001"
        );
        assert_eq!(
            sqlstate(&mut session, &format!("SELECT 1::int{}", "[]".repeat(20_000))),
            "42846"
        );
        assert_eq!(sqlstate(&mut session, &format!("SELECT 1{}", ",1".repeat(3 << 20))), "54000");
        assert_eq!(sqlstate(&mut session, &format!("SELECT 1{}", ",1".repeat(1600))), "54011");
    });
}

#[test]
fn long_joins_and_chains_of_views_are_bounded() {
    on_small_stack(|| {
        let (_db, mut session) =
            database("CREATE TABLE v0 (a int PRIMARY KEY); INSERT INTO v0 VALUES (1), (2)");
        let join = |tables| {
            String::from_iter(
                (1..tables).map(|n| format!(" JOIN v0 v{n} ON v{n}.a = v{}.a", n - 1)),
            )
        };
        assert_eq!(lines(&mut session, &format!("SELECT count(*) FROM v0{}", join(900))), ["2"]);
        assert_eq!(
            sqlstate(&mut session, &format!("SELECT count(*) FROM v0{}", join(1001))),
            "54001"
        );
        let chain = |queries| {
            let links =
                (1..=queries).map(|n| format!(", w{n} AS (SELECT a + 1 AS a FROM w{})", n - 1));
            format!(
                "WITH w0 AS (SELECT 0 AS a){} SELECT a FROM w{queries}",
                String::from_iter(links)
            )
        };
        assert_eq!(lines(&mut session, &chain(300)), ["300"]);
        assert_eq!(sqlstate(&mut session, &chain(900)), "54001");
        // Each doubles the work of the last.
        let view = |n: usize| {
            format!("CREATE VIEW v{n} AS SELECT a FROM v{0} UNION SELECT a FROM v{0}", n - 1)
        };
        let outcomes = Vec::from_iter((1..=9).map(|n| sqlstate(&mut session, &view(n))));
        assert_eq!(outcomes[7..], ["00000", "54001"]);
    });
}

#[test]
fn mangled_sql_never_panics() {
    let scripts = [
        include_str!("../scripts/queries.sql"),
        include_str!("../scripts/changes.sql"),
        include_str!("../scripts/schema.sql"),
        include_str!("../scripts/values.sql"),
    ];
    let mut random = fastrand::Rng::with_seed(7);
    for script in scripts {
        let (db, mut session) = database("SET statement_timeout = 50");
        let text =
            String::from_iter(script.split_inclusive('\n').filter(|line| !line.starts_with("--")));
        let all = Vec::from_iter(text.split_whitespace());
        for statement in text.split(";\n") {
            session.execute(statement, &[]).ok();
            for _ in 0..12 {
                let mut words = Vec::from_iter(statement.split_whitespace().chain([""]));
                let place = random.usize(..words.len());
                words[place] = if random.bool() { all[random.usize(..all.len())] } else { "" };
                let failure = session.execute(&words.join(" "), &[]).err();
                assert!(
                    failure.is_none_or(|error| !error.sqlstate().starts_with("XX")),
                    "{}",
                    words.join(" ")
                );
            }
        }
        crate::assert_in_step(&db);
    }
}
