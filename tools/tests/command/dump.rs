use crate::common::{Folder, random_tables, table};

#[test]
fn writes_each_form_exactly() {
    let folder = Folder::new();
    let mut tables = table("é\\", &[(b"a\\b", b"\0~\x7f "), (b"k", b"")]);
    tables.extend(table("empty", &[]));
    folder.make("db", &tables);
    assert_eq!(
        folder.koda("dump db").ok(),
        "VERSION=3 (section 1 of 2)\nformat=bytevalue\ndatabase=empty\ntype=btree\nHEADER=END\nDATA=END\n\
         VERSION=3 (section 2 of 2)\nformat=bytevalue\ndatabase=\\c3\\a9\\\\\ntype=btree\nHEADER=END\n \
         615c62\n 007e7f20\n 6b\n \nDATA=END\n"
    );
    assert_eq!(
        folder.koda("dump db --print --table é\\").ok(),
        "VERSION=3\nformat=print\ndatabase=\\c3\\a9\\\\\ntype=btree\nHEADER=END\n \
         a\\\\b\n \\00~\\7f \n k\n \nDATA=END\n"
    );
    assert_eq!(
        folder.koda("dump db --print --lmdb --table é\\").ok(),
        "VERSION=3\nformat=print\ndatabase=é\\\ntype=btree\nmapsize=17825792\nHEADER=END\n \
         a\\5cb\n \\00~\\7f \n k\n \nDATA=END\n"
    );
}

#[test]
fn the_manifest_has_its_documented_text() {
    let dump = crate::emporium::emporium().koda("dump db --print --table log --table jobs").ok();
    let manifest =
        r#"{"areas":["cold"],"sequences":{"queue.ids":3},"tables":{"log":{"area":"cold","#
            .to_owned()
            + r#""organization":"by-entry","next_id":4,"compression":"lz4","streams_changes":true}}}"#;
    let header = "VERSION=3 (section 1 of 5)\nformat=print\ndatabase=.koda.manifest\ntype=btree\n";
    assert!(dump.starts_with(&format!("{header}HEADER=END\n version 1\n {manifest}\n")), "{dump}");
}

#[test]
fn a_lone_main_goes_out_unnamed() {
    let folder = Folder::new();
    let names = |line| {
        let dump = folder.koda(line).ok();
        assert!(dump.contains(" 6b\n 76\n"));
        dump.lines().filter_map(|line| line.strip_prefix("database=")).collect::<Vec<_>>().join(" ")
    };
    folder.make("db", &table("main", &[(b"k", b"v")]));
    assert_eq!(names("dump db"), "");
    assert_eq!(names("dump db --table main"), "main");
    folder.make("db", &table("other", &[(b"k", b"v")]));
    assert_eq!(names("dump db"), "main other");
    assert_eq!(names("dump db --table other --unnamed"), "");
}

#[test]
fn the_first_map_size_covers_later_tables() {
    let folder = Folder::new();
    let mut tables = table("a", &[]);
    tables.extend(table("b", &[(b"k", &vec![b'x'; 10 << 20])]));
    folder.make("db", &tables);
    let dump = folder.koda("dump db --lmdb --print").ok();
    let size = dump.lines().find_map(|line| line.strip_prefix("mapsize=")).unwrap();
    assert!(size.parse::<u64>().unwrap() > 30 << 20, "{size}");
}

#[test]
fn refuses_what_lmdb_cannot_hold_before_writing_anything() {
    for (tables, part) in [
        (table("t", &[(b"", b"v")]), "has 0"),
        (table("t", &[(b"a", b""), (&[b'k'; 512], b"")]), "has 512"),
        (table("a\nb", &[]), "line end"),
        (table(&"n".repeat(512), &[]), "511"),
    ] {
        let folder = Folder::new();
        folder.make("db", &tables);
        let run = folder.koda("dump db --lmdb");
        run.says(1, &["cannot dump table", part]);
        assert!(run.stdout.is_empty());
    }
}

#[test]
fn random_tables_survive_a_dump_and_a_load() {
    for seed in 0..24 {
        let flags = ["", "--print", "--lmdb", "--print --lmdb"][seed as usize % 4];
        let folder = Folder::new();
        let tables = random_tables(seed, flags.contains("lmdb"));
        folder.make("from", &tables);
        let dump = folder.koda(&format!("dump from {flags}")).ok();
        let dump = if seed % 3 == 0 { dump.replace('\n', "\r\n") } else { dump };
        folder.feed("load to --cache 256KiB", dump).ok();
        assert!(folder.contents("to") == tables, "seed {seed}");
    }
}

#[test]
fn a_script_keeps_databases_and_text_as_they_are_and_says_what_it_lacks() {
    let folder = Folder::new();
    let schema = "CREATE TABLE t (n serial, s text DEFAULT E'a\\r\\nb', \"x\r\ny\" int);
        INSERT INTO t (s) VALUES (E'=1+1\\r\\n\\\\.'), ('\u{feff}é'), (DEFAULT);
        CREATE DATABASE \"an 'other'\"";
    folder.run("koda", &["sql", "db", "-c", schema], "").says(0, &[]);
    let in_other = |db, sql| {
        folder.run("koda", &["sql", db, "--database", "an 'other'", "-c", sql], "").says(0, &[])
    };
    in_other("db", "CREATE TABLE t AS SELECT 2 AS m");
    let script = folder.koda("dump db --sql").ok();
    folder.feed("sql copy", &script).says(0, &[]);
    assert_eq!(folder.koda("dump copy --sql").ok(), script);
    in_other("copy", "SELECT m FROM t");

    let cut = &script[..script.rfind("-- koda").unwrap()];
    folder.feed("sql cut", cut).says(1, &["cut short"]);
    let alone = folder.koda("dump db --sql --database koda").ok();
    assert!(alone.contains("public.t") && !alone.contains("other"), "{alone}");
    folder.koda("dump db --sql --database none").says(1, &["3D000"]);
    folder.koda("dump db --sql --print").says(2, &[]);

    folder.koda("put db colours k v").ok();
    folder.feed("user db --add teller", "secret").ok();
    let script = folder.koda("dump db --sql").ok_but_for("\"colours\", \"server.users\"");
    assert!(script.contains("not SQL's: colours") && !script.contains("SCRAM"));
}
