//! Each spelling of a dump reads right, or gets a message that names the line.

use crate::common::{Folder, Tables, table};
use crate::load::section;

const MDB_DUMP: &str = "mapsize=1048576\nmaxreaders=126\n";

#[track_caller]
fn loads(dump: impl AsRef<[u8]>) -> Tables {
    let folder = Folder::new();
    folder.feed("load db", dump).ok();
    folder.contents("db")
}

#[track_caller]
fn warns(dump: &str, parts: &[&str]) -> Tables {
    let folder = Folder::new();
    folder.feed("load db", dump).says(0, parts);
    folder.contents("db")
}

#[track_caller]
fn refuses(dump: impl AsRef<[u8]>, parts: &[&str]) {
    let folder = Folder::new();
    folder.feed("load db", dump).says(1, parts);
    assert!(!folder.path("db").exists());
}

fn hex_section(data: &str) -> String {
    section("", data).replace("print", "bytevalue")
}

#[test]
fn reads_both_forms_with_empty_keys_and_records() {
    let expected =
        table("main", &[(b"", b"\\ \xff "), ("é".as_bytes(), b""), (b"DATA=END", b"\t")]);
    assert_eq!(loads(section("", " \n \\\\ \\Ff \n é\n \n DATA=END\n \t\n")), expected);
    assert_eq!(loads(hex_section(" \n 5C20fF20\n c3a9\n \n 444154413d454e44\n 09\n")), expected);
}

#[test]
fn reads_files_as_editors_save_them() {
    let a = section("database=a\n", " k\n v \n");
    let b = section("database=b\n", " k\n \n");
    let mut expected = table("a", &[(b"k", b"v ")]);
    expected.extend(table("b", &[(b"k", b"")]));
    for dump in [
        format!("{a}{b}").replace('\n', "\r\n"),
        format!("\u{feff}{a}\u{feff}{b}"),
        format!("\n{a}\n \n{b}\n\r\n"),
        format!("{a}{}", b.trim_end()),
    ] {
        assert_eq!(loads(&dump), expected, "{dump:?}");
    }
}

#[test]
fn blanks_after_every_line_are_dropped_from_hex_and_refused_in_print() {
    let dump = section("database=a\n", " 6b\n \n").replace('\n', " \t\n");
    assert_eq!(loads(dump.replace("print", "bytevalue")), table("a", &[(b"k", b"")]));
    refuses(dump, &["line 1:", "blanks"]);
    assert_eq!(loads(section("database=a \n", "")), table("a ", &[]));
}

#[test]
fn escapes_and_line_ends_may_straddle_the_pieces_of_a_long_line() {
    let mut data = String::new();
    let mut expected = table("main", &[]);
    for len in (64 << 10) - 10..(64 << 10) + 2 {
        let filler = "x".repeat(len);
        data += &format!(" {len}\n {filler}\\0a\\\\\n");
        expected.get_mut("main").unwrap().insert(len.to_string().into(), (filler + "\n\\").into());
    }
    assert!(loads(section("", &data).replace('\n', "\r\n")) == expected);
}

#[test]
fn names_other_kinds_of_file() {
    let dump = section("", " k\n v\n");
    for text in [dump.clone(), format!("\u{feff}{dump}")] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            refuses(
                text.encode_utf16().flat_map(order).collect::<Vec<_>>(),
                &["line 1:", "UTF-16"],
            );
        }
    }
    refuses(dump.replace('\n', "\r"), &["line 1:", "carriage return"]);
    refuses(b"\x1f\x8b\x08\0", &["line 1:", "compressed"]);
    refuses([0; 100], &["line 1:", "binary"]);
    refuses("id,name\n1,a\n", &["line 1:", "VERSION=3"]);
    refuses("colour=red\n", &["line 1:", "VERSION=3"]);
}

#[test]
fn a_dump_that_is_cut_anywhere_is_refused() {
    let dump = section("database=t\n", " k\n \\0a\n");
    for len in 1..dump.trim_end().len() {
        refuses(&dump[..len], &[&format!("line {}:", dump[..len].lines().count())]);
    }
}

#[test]
fn names_a_bad_data_line() {
    refuses(hex_section(" 6b\n 6\n"), &["line 5:", "odd number"]);
    refuses(hex_section(" 6b\n 6g\n"), &["line 5:", "\"g\""]);
    refuses(hex_section(" 6b 6b\n 61\n"), &["line 4:", "hex digits"]);
    refuses(section("", " k\n a\\z\n"), &["line 5:", "backslash"]);
    refuses(section("", " k\n a\\\n"), &["line 5:", "backslash"]);
    refuses(section("", " k\n a\r\r\n"), &["line 5:", "\\0d"]);
    refuses(section("", " k\n\n"), &["line 5:", "blank line"]);
    refuses(section("", " k\n"), &["line 5:", "key on line 4"]);
    refuses(section("", "") + "more\n", &["line 5:", "\"more\""]);
}

#[test]
fn names_a_bad_header_line() {
    for (line, part) in [
        ("type=heap", "heap"),
        ("format=base64", "base64"),
        ("format=bytevalue", "second"),
        ("VERSION=4", "VERSION=4"),
        ("keys=yes", "keys=1"),
        ("database=", "empty"),
        ("database=\\ff", "UTF-8"),
        ("database = a", "name=value"),
        (" k=v", "HEADER=END"),
        ("DATA=END", "HEADER=END"),
    ] {
        refuses(section(&format!("{line}\n"), ""), &["line 3:", part]);
    }
}

#[test]
fn keys_may_reach_the_limit_but_not_pass_it() {
    let key = [0; koda_kernel::MAX_KEY_BYTES];
    let spelled = "\\00".repeat(key.len());
    assert_eq!(loads(section("", &format!(" {spelled}\n v\n"))), table("main", &[(&key, b"v")]));
    refuses(section("", &format!(" {spelled}x\n v\n")), &["line 4:", &key.len().to_string()]);
}

#[test]
fn ignores_tuning_and_warns_of_what_it_does_not_keep() {
    let expected = table("main", &[(b"k", b"v")]);
    let tuning = "type=hash\nh_nelem=9\ndb_pagesize=512\nmapsize=1\nduplicates=0\nnparts=2\n m\n";
    assert_eq!(loads(section(tuning, " k\n v\n")), expected);
    for name in ["integerkey", "reversekey", "novelty"] {
        let dump = section(&format!("{name}=1\n"), " k\n v\n");
        assert_eq!(warns(&dump, &["warning", "line 3:", name]), expected);
    }
}

#[test]
fn refuses_duplicate_keys_by_name() {
    refuses(section("dupsort=1\ndatabase=tags\n", ""), &["line 3:", "\"tags\"", "duplicate keys"]);
    refuses(section("duplicates=1\n", ""), &["line 3:", "unnamed", "duplicate keys"]);
}

#[test]
fn numbers_records_that_come_without_keys() {
    for kind in ["recno", "queue"] {
        let bare = section(&format!("type={kind}\n"), " one\n two\n");
        assert_eq!(loads(bare), table("main", &[(b"1", b"one"), (b"2", b"two")]));
        let keyed = section(&format!("type={kind}\nkeys=1\n"), " 7\n one\n");
        assert_eq!(loads(keyed), table("main", &[(b"7", b"one")]));
    }
}

#[test]
fn names_are_escaped_by_berkeley_db_but_not_by_lmdb() {
    let name = "database=a\\\\b\\c3\\a9\n";
    assert_eq!(loads(section(name, "")), table("a\\bé", &[]));
    assert_eq!(loads(section(&format!("{name}{MDB_DUMP}"), "")), table("a\\\\b\\c3\\a9", &[]));
}

#[test]
fn reads_the_bare_backslashes_of_mdb_dump() {
    let tables =
        warns(&section(MDB_DUMP, " k\n a \\ b\\41\\FF\\0a\\\n"), &["line 7:", "without -p"]);
    assert_eq!(tables, table("main", &[(b"k", b"a \\ b\\41\\FF\n\\")]));
    refuses(section(MDB_DUMP, " k\n a\\\\b\n"), &["line 7:", "without -p"]);
}

#[test]
fn refuses_an_lmdb_dump_that_only_lists_its_databases() {
    let entry = format!(" 65\n {}{}\n", "00".repeat(40), "ff".repeat(8));
    let dump = section(MDB_DUMP, &entry).replace("print", "bytevalue");
    refuses(&dump, &["line 1:", "mdb_dump -a"]);
    assert_eq!(loads(dump.replace("maxreaders=126\n", ""))["main"].len(), 1);
}
