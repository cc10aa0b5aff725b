//! `get`, `put`, `delete` and `scan`.

use crate::common::{Folder, table};

#[test]
fn puts_gets_and_deletes() {
    let folder = Folder::new();
    assert_eq!(folder.koda("put db t clé -5").ok(), "");
    folder.koda("put db t clé other").says(1, &["\"clé\"", "--overwrite"]);
    assert_eq!(folder.koda("get db t clé").ok(), "-5\n");
    folder.koda("put db t clé --overwrite -- --new").ok();
    assert_eq!(folder.contents("db"), table("t", &[("clé".as_bytes(), b"--new")]));
    folder.koda("delete db t clé").ok();
    assert_eq!(folder.contents("db"), table("t", &[]));
    for line in ["get db t clé", "delete db t clé"] {
        folder.koda(line).says(1, &["no key \"clé\" in table \"t\""]);
    }
}

#[test]
fn hex_reaches_binary_keys_and_records() {
    let folder = Folder::new();
    folder.koda("put db t 00FF 1b0aff --hex").ok();
    assert_eq!(folder.contents("db"), table("t", &[(b"\0\xff", b"\x1b\n\xff")]));
    assert_eq!(folder.koda("get db t 00ff --hex").ok(), "1b0aff\n");
    assert_eq!(folder.koda("scan db t --hex").ok(), "00ff\t1b0aff\n");
    folder.koda("delete db t 00ff --hex").ok();
    assert_eq!(folder.contents("db"), table("t", &[]));
}

#[test]
fn scan_escapes_all_but_text_and_get_pipes_the_bytes() {
    let folder = Folder::new();
    let record = b"caf\xc3\xa9\t\\\x1b[2J\xc2\x9b\xff\n";
    folder.make("db", &table("t", &[(b"k", record)]));
    assert_eq!(folder.koda("scan db t").ok(), "k\tcafé\\09\\\\\\1b[2J\\c2\\9b\\ff\\0a\n");
    assert_eq!(folder.koda("get db t k").stdout, [&record[..], b"\n"].concat());
}

#[test]
fn a_failed_put_leaves_no_database() {
    let folder = Folder::new();
    folder.koda(&format!("put db t {} v", "k".repeat(2000))).says(1, &["2000", "limit"]);
    assert!(!folder.path("db").exists());
}

#[test]
fn scan_options_narrow_each_other() {
    let folder = Folder::new();
    let keys: [&[u8]; 7] = [b"a", b"ab", b"a\xff", b"a\xff\0", b"b", b"\xff", b"\xff\xff"];
    folder.make("db", &table("t", &keys.map(|key| (key, &b""[..]))));
    for (options, expected) in [
        ("", "61 6162 61ff 61ff00 62 ff ffff"),
        ("--from 6162 --to 62", "6162 61ff 61ff00"),
        ("--from 6162 --to 62 --reverse --limit 2", "61ff00 61ff"),
        ("--prefix 61ff", "61ff 61ff00"),
        ("--prefix ff --reverse", "ffff ff"),
        ("--prefix 61 --from 6100 --to ff", "6162 61ff 61ff00"),
        ("--prefix 61 --from 00 --to 61ff", "61 6162"),
        ("--from 62 --to 61", ""),
        ("--limit 0", ""),
    ] {
        let rows = folder.koda(&format!("scan db t --hex {options}")).ok();
        assert_eq!(rows.split_whitespace().collect::<Vec<_>>().join(" "), expected, "{options}");
    }
    assert_eq!(folder.koda("scan db t --prefix ab").ok(), "ab\t\n");
}
