//! A load as a transaction: all of it, or nothing.

use std::fmt::Write as _;
use std::fs;
use std::io::Write;
use std::process::Stdio;

use crate::common::{Folder, Run, Tables, table};

pub fn section(headers: &str, data: &str) -> String {
    format!("VERSION=3\nformat=print\n{headers}HEADER=END\n{data}DATA=END\n")
}

#[test]
fn loads_several_tables_from_a_file_or_standard_input() {
    let folder = Folder::new();
    let dump = section("database=a\n", " k\n v\n") + &section("database=empty\n", "");
    fs::write(folder.path("dump"), &dump).unwrap();
    let mut expected = table("a", &[(b"k", b"v")]);
    expected.extend(table("empty", &[]));
    assert_eq!(folder.koda("load one dump").ok(), "loaded      1 record into 2 tables\n");
    folder.feed("load two", &dump).ok();
    folder.feed("load three -", &dump).ok();
    for db in ["one", "two", "three"] {
        assert_eq!(folder.contents(db), expected);
    }
}

#[test]
fn an_unnamed_database_goes_to_main_or_to_the_given_table() {
    let folder = Folder::new();
    let dump = section("", " k\n v\n");
    folder.feed("load one", &dump).ok();
    assert_eq!(folder.contents("one"), table("main", &[(b"k", b"v")]));
    folder.feed("load two --table t", &dump).ok();
    assert_eq!(folder.contents("two"), table("t", &[(b"k", b"v")]));
    folder
        .feed("load three --table t", section("database=a\n", ""))
        .says(1, &["--table", "unnamed"]);
}

#[test]
fn an_existing_key_needs_overwrite() {
    let folder = Folder::new();
    let before = table("main", &[(b"b", b"old"), (b"z", b"kept")]);
    folder.make("db", &before);
    let dump = section("", " a\n 1\n b\n new\n");
    folder.feed("load db", &dump).says(1, &["line 6:", "\"b\"", "--overwrite"]);
    assert_eq!(folder.contents("db"), before);
    folder.feed("load db --overwrite", &dump).ok();
    assert_eq!(
        folder.contents("db"),
        table("main", &[(b"a", b"1"), (b"b", b"new"), (b"z", b"kept")])
    );
}

#[test]
fn a_repeated_key_is_refused_or_the_last_wins() {
    let folder = Folder::new();
    let dump = section("", " a\n 1\n a\n 2\n");
    folder.feed("load db", &dump).says(1, &["line 6:", "\"a\""]);
    folder.feed("load db --overwrite", &dump).ok();
    assert_eq!(folder.contents("db"), table("main", &[(b"a", b"2")]));
}

#[test]
fn a_late_bad_line_undoes_a_load_larger_than_the_cache() {
    let folder = Folder::new();
    let before = table("old", &[(b"00007", b"kept")]);
    folder.make("db", &before);
    let mut rows = String::new();
    (0..10_000).for_each(|n| writeln!(rows, " {n:05}\n {n:0100}").unwrap());
    let dump = section("database=old\n", &rows) + &section("database=new\n", " k\n v\nbad\n");
    let run = folder.feed("load db --overwrite --cache 128KiB", dump);
    run.says(1, &["standard input, line 20012:", "\"bad\""]);
    assert!(run.stdout.is_empty());
    assert_eq!(folder.contents("db"), before);
}

#[test]
fn a_failed_load_removes_only_what_it_made() {
    let folder = Folder::new();
    let bad = section("", " k\n v\n odd\n");
    folder.feed("load a/b/db", &bad).says(1, &["line 7:"]);
    folder.koda("load a/b/db absent.dump").says(1, &["absent.dump"]);
    assert!(!folder.path("a").exists());

    fs::create_dir_all(folder.path("mount/lost+found")).unwrap();
    folder.feed("load mount", &bad).says(1, &["line 7:"]);
    let left: Vec<_> =
        fs::read_dir(folder.path("mount")).unwrap().map(|e| e.unwrap().file_name()).collect();
    assert_eq!(left, ["lost+found"]);

    folder.make("empty", &Tables::new());
    folder.feed("load empty", &bad).says(1, &["line 7:"]);
    assert_eq!(folder.contents("empty"), Tables::new());

    fs::create_dir(folder.path("papers")).unwrap();
    fs::write(folder.path("papers/letter"), "text").unwrap();
    folder.feed("load papers", &bad).says(1, &["not a database"]);
    assert_eq!(fs::read_dir(folder.path("papers")).unwrap().count(), 1);
}

#[test]
fn empty_input_is_refused() {
    let folder = Folder::new();
    for input in ["", "\u{feff}\r\n"] {
        folder.feed("load db", input).says(1, &["standard input is empty"]);
        assert!(!folder.path("db").exists());
    }
}

#[test]
fn an_overlong_line_is_refused_without_being_read_to_its_end() {
    for (start, message) in
        [("", "line 1: too long"), ("VERSION=3\nHEADER=END\n ", "line 3: the key")]
    {
        let folder = Folder::new();
        let mut command = folder.command("koda", &["load", "db"]);
        let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        stdin.write_all(start.as_bytes()).unwrap();
        assert!(stdin.write_all(&vec![b'a'; 8 << 20]).is_err(), "it read the whole line");
        drop(stdin);
        Run::from(child.wait_with_output().unwrap()).says(1, &[message]);
    }
}
