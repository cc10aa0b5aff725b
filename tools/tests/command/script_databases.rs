//! Which of SQL's databases `sql` and `import` work in.

use std::fs;

use crate::common::{Folder, Run};

const START: &str = "-- PostgreSQL database cluster dump\n\\connect template1\n";
const END: &str = "-- PostgreSQL database cluster dump complete\n";

/// From a file, from standard input, and from the command line.
fn in_each_way(script: &str, check: impl Fn(&Folder, Run)) {
    for flags in [&["-f", "script"][..], &[], &["-c", script]] {
        let folder = Folder::new();
        folder.csv("db", "CREATE TABLE kept AS SELECT 1 AS a");
        fs::write(folder.path("script"), script).unwrap();
        check(&folder, folder.run("koda", &[&["sql", "db"], flags].concat(), script));
    }
}

#[test]
fn a_script_with_one_database_loads_into_the_default_one() {
    let rest = "CREATE TABLE t (a text);\nCOPY t FROM stdin;\nit's; CREATE DATABASE b;\n\\.\n";
    for start in [
        "DROP DATABASE IF EXISTS shop; CREATE DATABASE /* its name: */ Shop;\n\\c shop;\n",
        "DROP DATABASE koda;\nCREATE DATABASE koda;\n\\c koda\n",
        "\\c postgres\nCREATE DATABASE \"a \"\"b\" ENCODING 'LATIN1';\n\
         ALTER DATABASE \"a \"\"b\" SET search_path = '';\n\
         \\connect -reuse-previous=on \"dbname='a \"\"b'\"\n",
    ] {
        for script in [format!("{start}{rest}"), format!("{START}{start}{rest}{END}")] {
            in_each_way(&script, |folder, run| {
                run.says(0, &["passed over"]);
                let all = folder.csv("db", "SELECT * FROM kept, t");
                assert_eq!(all, "a,a\n1,it's; CREATE DATABASE b;\n");
                assert_eq!(folder.csv("db", "\\l"), "Name\nkoda\npostgres\n");
            });
        }
    }
}

#[test]
fn any_other_script_gets_real_databases() {
    let two = "CREATE DATABASE a;\n\\c a\nCREATE TABLE t AS SELECT 'a' AS name;\n\
               CREATE DATABASE b;\n\\c b\nCREATE TABLE t AS SELECT 'b' AS name;\n";
    for script in [two.into(), format!("{START}{two}{END}")] {
        in_each_way(&script, |folder, run| {
            run.says(0, &[]);
            assert_eq!(folder.csv("db --database a", "SELECT * FROM t"), "name\na\n");
            assert_eq!(folder.csv("db", "\\c b\nSELECT * FROM t"), "name\nb\n");
            assert_eq!(folder.csv("db", "\\dt"), "Name,Type\nkept,table\n");
            assert_eq!(
                folder.csv("db", "DROP DATABASE a; CREATE DATABASE c;\n\\l"),
                "Name\nb\nc\nkoda\npostgres\n"
            );
        });
    }
    in_each_way(&format!("{START}{two}"), |folder, run| {
        run.says(1, &["cut short"]);
        assert_eq!(folder.csv("db", "\\l"), "Name\nkoda\npostgres\n");
    });
    in_each_way(&format!("{START}{two}SELECT 1 / 0;\n{END}"), |folder, run| {
        run.says(1, &["line 9", "rolled back to line 7"]);
        assert_eq!(folder.csv("db --database b", "\\dt"), "Name,Type\n");
    });
}

#[test]
fn the_chosen_database_takes_a_script_or_a_file() {
    let folder = Folder::new();
    folder.feed("sql db --database shop", "SELECT 1").says(1, &["3D000", "CREATE DATABASE"]);
    folder.feed("import db - --table t --database shop", "a\n1\n").says(1, &["3D000"]);
    assert!(!folder.path("db").exists());
    folder.csv("db", "CREATE DATABASE shop; ALTER DATABASE shop SET timezone = 'Asia/Tokyo'");
    let script = "\\c postgres\nCREATE DATABASE x;\n\\c x\nCREATE TABLE t (at timestamptz(0))";
    folder.feed("sql db --database shop", script).says(0, &["passed over"]);
    let import = |rows| folder.feed("import db - --table t --database shop", format!("at\n{rows}"));
    import("2024-01-01 09:00\n").ok();
    import("2024-01-01 00:00Z\n").ok();
    import("2024-01-01 09:00:00.5\n").says(1, &["would lose digits"]);
    let stored = folder.csv("db --database shop", "SELECT at, count(*) FROM t GROUP BY at");
    assert_eq!(stored, "at,count\n2024-01-01 09:00:00+09,2\n");
    assert_eq!(folder.csv("db", "\\dt"), "Name,Type\n");
}
