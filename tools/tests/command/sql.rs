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
    assert_eq!(print("--format csv --raw"), "n,=t,n,e,b,f\n-1.50,\"a,\"\"b\"\"\",,\"\\.\",t,=1\n");
    assert_eq!(print("--format csv"), "n,'=t,n,e,b,f\n-1.50,\"a,\"\"b\"\"\",,\"\\.\",t,'=1\n");
    let json = r#"{"n":-1.50,"=t":"a,\"b\"","n_2":null,"e":"\\.","b":true,"f":"=1"}"#;
    assert_eq!(print("--format json").trim_end(), json);
    assert_eq!(print("--json").trim_end(), json);
    let table = folder.run("koda", &["sql", "db", "-c", "SELECT 10 AS n, 'a\tb' AS t"], "").ok();
    assert_eq!(table, " n  t\n10  a\\tb\n(1 row)\n");
    folder.feed("sql db --raw", sql).says(2, &["--format csv"]);
    assert!(!folder.path("db").exists(), "queries made a database");
}

#[test]
fn times_print_as_the_session_has_them_in_each_format() {
    let folder = Folder::new();
    let sql = "SET TIME ZONE 'Asia/Tokyo'; SET intervalstyle = iso_8601;
               SELECT timestamptz '2024-01-01 00:00Z' AS a, interval '26 hours' AS b";
    for format in ["table", "csv", "json"] {
        let printed = folder.feed(&format!("sql db --format {format}"), sql).ok();
        assert!(
            printed.contains("2024-01-01 09:00:00+09") && printed.contains("PT26H"),
            "{printed}"
        );
    }
}

#[test]
fn csv_keeps_a_formula_as_text_and_copy_stays_exact() {
    let folder = Folder::new();
    let query = "SELECT '=1+2' a, '+1+2' b, '-1+2' c, '@SUM(A1)' d, ' =1' e, '''=1' f, '''tis' g, \
                 '-5' h, '+1.5e3' i, -5 j, '' k, NULL l";
    let row = |csv: String| csv.lines().last().unwrap().to_owned();
    let escaped = "'=1+2,'+1+2,'-1+2,'@SUM(A1),' =1,''=1,'tis,-5,+1.5e3,-5,\"\",";
    assert_eq!(row(folder.csv("db", query)), escaped);
    let exact = "=1+2,+1+2,-1+2,@SUM(A1), =1,'=1,'tis,-5,+1.5e3,-5,\"\",";
    assert_eq!(row(folder.feed("sql db --format csv --raw", query).ok()), exact);
    assert_eq!(row(folder.csv("db", &format!("COPY ({query}) TO STDOUT CSV"))), exact);
}

#[test]
fn a_dump_that_is_cut_anywhere_fails_and_leaves_nothing() {
    let start = "--\n-- PostgreSQL database dump";
    let dump = format!(
        "{start}\n--\nCREATE TABLE t (id int, n int);\nCOPY t (id, n) FROM stdin;\n1\t500\n2\t750\n\\.\n\
         INSERT INTO t VALUES (3, 5);\nDELETE FROM kept WHERE a = 2;\n--\n-- PostgreSQL database dump complete"
    );
    let folder = Folder::new();
    folder.csv("db", "CREATE TABLE kept AS SELECT 1 AS a");
    let line_ends = dump.match_indices('\n').map(|(at, _)| at + 1).filter(|at| *at > start.len());
    let within =
        ["50\n\\.", ".\nINSERT", " WHERE", " complete"].map(|rest| dump.find(rest).unwrap());
    for cut in line_ends.chain(within) {
        folder.feed("sql db", &dump[..cut]).says(1, &["cut short"]);
    }
    folder.feed("sql new", &dump[..within[0]]).says(1, &["line 7", "rolled back"]);
    assert!(!folder.path("new").exists());
    folder.feed("sql db", dump.replace("INSERT", "\\q\nINSERT")).says(1, &["rolled back"]);
    assert_eq!(folder.csv("db", "\\dt\nSELECT * FROM kept"), "Name,Type\nkept,table\na\n1\n");
    // What follows the dump is no part of it.
    folder.feed("sql db", format!("{dump}\nSELECT 1 / 0;")).says(1, &["22012"]);
    assert_eq!(folder.csv("db", "SELECT sum(n) FROM t"), "sum\n1255\n");

    for cut in [
        "COPY t FROM stdin;\n4\t1\n",
        "COPY t FROM stdin CSV;\n4,1",
        "COPY t FROM stdin",
        "\\restrict key\nINSERT INTO t VALUES (4, 1);\n",
        "-- PostgreSQL database cluster dump\n-- PostgreSQL database dump\nINSERT INTO t VALUES (4, 1);\n\
         -- PostgreSQL database dump complete\n",
        "-- MySQL dump 10.13\nINSERT INTO t VALUES (4, 1);\n",
    ] {
        folder.feed("sql db", cut).says(1, &["cut short"]);
    }
    folder.feed("sql db", "").says(1, &["empty"]);
    let quoted = "SELECT sum(n), length('\n-- PostgreSQL database dump\n') FROM t";
    assert_eq!(folder.csv("db", quoted), "sum,length\n1255,29\n");
}

#[test]
fn a_dump_in_another_encoding_loads_if_it_and_the_flag_agree() {
    let folder = Folder::new();
    let dump = |name: &str, letter: &[u8]| {
        [format!("\nSET client_encoding = '{name}';\nSELECT '").as_bytes(), letter, b"' AS a"]
            .concat()
    };
    for (name, flag, bytes, letter) in [
        ("LATIN1", "latin1", &b"\xe9"[..], "é"),
        ("WIN1251", "windows-1251", b"\xe9", "й"),
        ("LATIN9", "LATIN9", b"\xa4", "€"),
        ("ISO_8859_7", "greek", b"\xe9", "ι"),
        ("SJIS", "shift_jis", b"\x95\x5c", "表"),
        ("EUC_JP", "euc-jp", b"\xc9\xbd", "表"),
    ] {
        let dump = dump(name, bytes);
        folder.feed("sql db", &dump).says(1, &["line 2", name, "give --encoding"]);
        folder.feed("sql db --encoding koi8-r", &dump).says(1, &["line 2", "give --encoding"]);
        let run = folder.feed(&format!("sql db --format csv --encoding {flag}"), &dump);
        assert_eq!(run.ok(), format!("a\n{letter}\n"));
    }
    let latin = "sql db --format csv --encoding latin1";
    folder.feed(latin, dump("UTF8", "é".as_bytes())).says(1, &["give --encoding UTF-8"]);
    folder.feed(latin, dump("EUC_TW", b"a")).says(1, &["pg_dump -E UTF8"]);
    assert_eq!(folder.feed(latin, dump("SQL_ASCII", b"\xe9")).ok(), "a\né\n");
    let converted = ["\u{feff}".as_bytes(), &dump("LATIN1", "é".as_bytes())].concat();
    assert_eq!(folder.feed("sql db --format csv", converted).ok(), "a\né\n");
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
    let folder = Folder::new();
    let latin = b"\nSELECT '\xe9' AS a";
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
