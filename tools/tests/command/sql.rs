//! `sql`, and `verify` on SQL tables.

use koda_kernel::Database;

use crate::common::{Folder, Run};

impl Folder {
    /// The rows that `sql` gives in the database `db`, as CSV.
    #[track_caller]
    pub fn csv(&self, db: &str, sql: &str) -> String {
        self.feed(&format!("sql {db} --format csv"), sql).ok()
    }
}

pub fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn rows_print_in_each_format() {
    let folder = Folder::new();
    let sql = r#"SELECT -1.50 AS n, 'a,"b"' AS "=t", NULL AS n, '\.' AS e, true AS b, '=1' AS f"#;
    let print = |flags| folder.feed(&format!("sql db {flags}"), sql).ok();
    assert_eq!(print("--format csv"), "n,=t,n,e,b,f\n-1.50,\"a,\"\"b\"\"\",,\"\\.\",t,=1\n");
    assert_eq!(
        print("--format csv --escape-formulas"),
        "n,'=t,n,e,b,f\n-1.50,\"a,\"\"b\"\"\",,\"\\.\",t,'=1\n"
    );
    let json = r#"{"n":-1.50,"=t":"a,\"b\"","n_2":null,"e":"\\.","b":true,"f":"=1"}"#;
    assert_eq!(print("--format json").trim_end(), json);
    assert_eq!(print("--json").trim_end(), json);
    let table = folder.run("koda", &["sql", "db", "-c", "SELECT 10 AS n, 'a\tb' AS t"], "").ok();
    assert_eq!(table, " n  t\n10  a\\tb\n(1 row)\n");
    folder.feed("sql db --escape-formulas", sql).says(2, &["--format csv"]);
    assert!(!folder.path("db").exists(), "queries made a database");
}

#[test]
fn a_script_stops_at_its_first_error_and_never_ends_half_run_in_silence() {
    let folder = Folder::new();
    let script = "CREATE TABLE t (a int PRIMARY KEY);\nINSERT INTO t VALUES (1);\n\n\
                  INSERT INTO t VALUES (1);\nINSERT INTO t VALUES (2);";
    let run = folder.feed("sql db", script);
    run.says(1, &["standard input: line 4", "23505"]);
    assert_eq!(run.stdout, b"CREATE TABLE\nINSERT 0 1\n");
    folder.feed("sql db", "BEGIN; INSERT INTO t VALUES (3);").says(1, &["no COMMIT"]);
    let mut command = folder.command("koda", &["sql", "db", "-c", "SELECT 1;\nDELETE FROM t"]);
    // The reading end is dropped at once.
    let writer = std::io::pipe().unwrap().1;
    let output = command.stdout(writer).output().unwrap();
    Run::from(output).says(1, &["line 2: not run"]);
    assert_eq!(folder.csv("db", "SELECT * FROM t"), "a\n1\n");
    assert!(folder.feed("sql db", "\\d T").ok().contains("t_pkey PRIMARY KEY"));
    assert_eq!(folder.csv("db", "\\dt"), "Name,Type\nt,table\n");
}

#[test]
fn a_dump_reads_alike_however_it_was_saved() {
    let script = "-- A dump\n\\restrict abc\nSET client_encoding = 'UTF8';\n\
                  CREATE TABLE public.t (a text);\nCOPY public.t (a) FROM stdin;\né\n\\.\n\
                  INSERT INTO public.t VALUES ('x\ny');\n\\unrestrict abc\nSELECT a FROM t ORDER BY a;\n";
    let windows = format!("\u{feff}{}", script.replace('\n', "\r\n"));
    for saved in [
        script.into(),
        script.replace('\n', "\r").into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        windows.into(),
    ] {
        assert_eq!(Folder::new().feed("sql db --format csv", saved).ok(), "a\n\"x\ny\"\né\n");
    }
    let (folder, latin) = (Folder::new(), b"\nSELECT '\xe9' AS a");
    folder.feed("sql db", latin).says(1, &["line 2", "--encoding"]);
    assert_eq!(folder.feed("sql db --format csv --encoding latin1", latin).ok(), "a\né\n");
    folder.feed("sql db", b"PGDMP\x01").says(1, &["pg_restore"]);
}

#[test]
fn verify_finds_an_index_that_lacks_a_row_whether_the_database_is_open_or_closed() {
    let folder = Folder::new();
    folder.csv(
        "db",
        "CREATE TABLE t (a int); CREATE INDEX by_a ON t (a); INSERT INTO t VALUES (1), (2)",
    );
    assert!(folder.koda("verify db").ok().contains("1 index with 2 rows of 1 SQL table"));
    let db = Database::open(folder.path("db")).unwrap();
    let index = db.open_table("sql:by_a").unwrap();
    let (key, _) = db.snapshot().unwrap().range(&index, ..).next().unwrap().unwrap();
    db.transact(|txn| txn.delete(&index, &key)).unwrap();
    let open = folder.koda("verify db");
    db.close().unwrap();
    for run in [open, folder.koda("verify db")] {
        run.says(3, &["found 1 fault"]);
        assert!(String::from_utf8(run.stdout).unwrap().contains("index \"by_a\" does not match"));
    }
}
