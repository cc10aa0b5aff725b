//! `import`.

use crate::common::Folder;
use crate::sql::utf16;

const CLEAN: &str = "id,name,price,day\n1,Zoë,1.50,2024-02-13\n2,\"a,b;c\",,2024-03-01\n";

#[test]
fn the_ways_to_save_a_table_give_the_same_rows() {
    let folder = Folder::new();
    let tabs = "id\tname\tprice\tday\r\n1\tZoë\t1.50\t2/13/2024\r\n2\ta,b;c\t\t3/1/2024\r\n";
    let german = "ID;Name;Price;Day\r\n1;Zoë;1,50;13.02.2024\r\n2;\"a,b;c\";;01.03.2024\r\n;;;\r\n";
    let all_quoted =
        "'id','name','price','day'\n'1','Zoë','1.50','2024-02-13'\n'2','a,b;c','','2024-03-01'";
    let saved: [(Vec<u8>, &str); _] = [
        (CLEAN.into(), ""),
        (format!("\u{feff}{}\x1a", CLEAN.replace('\n', "\r\n")).into(), ""),
        (CLEAN.replace('\n', "\r").into(), ""),
        (CLEAN.replace('\n', ",\n\n").into(), ""),
        (CLEAN.replace(',', ", ").replace("a, b", "a,b").into(), ""),
        (all_quoted.replace('\'', "\"").into(), ""),
        (utf16(&format!("\u{feff}{tabs}"), u16::to_le_bytes), ""),
        (utf16(&format!("\u{feff}{tabs}"), u16::to_be_bytes), ""),
        (format!("sep=;\r\n{german}").into(), ""),
        (format!("Prices,,,\n,,,\n{CLEAN}").into(), "as a title"),
    ];
    let mut queries = String::new();
    for (number, (bytes, warning)) in saved.iter().enumerate() {
        let run = folder.feed(&format!("import db - --table t{number}"), bytes);
        run.says(0, &[warning]);
        assert_eq!(run.stderr.is_empty(), warning.is_empty(), "{number}: {}", run.stderr);
        queries += &format!("SELECT id + 0 AS id, name, price + 0 AS price, day FROM t{number};");
    }
    assert_eq!(folder.csv("db", &queries), CLEAN.repeat(saved.len()));
}

#[test]
fn only_a_byte_order_mark_or_the_flag_gives_another_encoding() {
    let folder = Folder::new();
    let western = Vec::from_iter(CLEAN.chars().map(|c| c as u8));
    let marked = format!("\u{feff}{CLEAN}");
    for (table, bytes, encoding) in [
        ("a", western, "windows-1252"),
        ("b", utf16(CLEAN, u16::to_le_bytes), "utf-16le"),
        ("c", utf16(CLEAN, u16::to_be_bytes), "utf-16be"),
    ] {
        let import = format!("import db - --table {table}");
        folder.feed(&import, &bytes).says(1, &["--encoding"]);
        let import = format!("{import} --encoding {encoding}");
        folder.feed(&import, &bytes).ok();
        assert_eq!(folder.csv("db", &format!("SELECT * FROM {table}")), CLEAN);
        folder.feed(&import, &marked).ok();
        assert_eq!(folder.csv("db", &format!("SELECT DISTINCT * FROM {table} ORDER BY 1")), CLEAN);
    }
    folder.feed("import db - --table d", "a\n\u{fffd}\n").ok();
    assert_eq!(folder.csv("db", "SELECT * FROM d"), "a\n\u{fffd}\n");
    let run = folder.feed("import db - --table d --encoding shift_jis", b"a\nx\n\x82\n");
    run.says(1, &["line 3", "not Shift_JIS"]);
    folder.feed("import db - --table d", "a\nlong\n\0\0").says(1, &["line 3", "zero byte"]);
}

#[test]
fn what_a_type_would_change_or_guess_stays_text() {
    let folder = Folder::new();
    let early = "1,1,1,1,01/02/2024,2024-01-02 03:04:05,\"1,234\"\n".repeat(300);
    let late =
        "00123,+1,1e5,123456789012345678901234567890123,03/04/2024,2024-01-02 03:04:05+02,5\n";
    let file = format!("zip,phone,code,long,day,at,\"x\"\"); drop\"\n{early}{late}");
    let run = folder.feed("import db - --table t", &file);
    run.says(0, &["\"01/02/2024\" on line 2", "--dates dmy", "\"00123\" on line 302", "\"1,234\""]);
    assert_eq!(String::from_utf8(run.stdout).unwrap().matches(" text").count(), 7);
    assert_eq!(folder.csv("db", "SELECT * FROM t"), file);
    folder.feed("import db - --table u --dates dmy", "day\r\n\r\n01/02/2024\r\n\r\n").ok();
    assert_eq!(folder.csv("db", "SELECT * FROM u"), "day\n\n2024-02-01\n");
    folder.feed("import db - --table v", "1,a\n2,b\n").says(0, &["taken as data"]);
    assert_eq!(folder.csv("db", "SELECT * FROM v"), "column1,column2\n1,a\n2,b\n");
}

#[test]
fn a_bad_row_is_named_and_nothing_is_imported() {
    let folder = Folder::new();
    folder.csv("db", "CREATE TABLE t (a int PRIMARY KEY, b numeric(5, 2), c date, d text)");
    for (file, parts) in [
        (&b"a,d\r\n1,\"x\r\ny\"\r\n\r\n2\r\n"[..], ["line 5", "1 field"]),
        (b"a,d\n1,x\n2,\"y\n3,z\n", ["line 3", "quote"]),
        (b"a,d\n1,x\n1,y\n", ["line 3", "23505"]),
        (b"a,d\n1,x\nten,y\n", ["line 3", "column \"a\""]),
        (b"a,d\n1,x\n007,y\n", ["line 3", "leading zero"]),
        (b"a,b\n1,1.5\n2,1.505\n", ["line 3", "would lose digits"]),
        (b"a,c\n1,2024-01-02 03:04\n", ["line 2", "time of day"]),
        (b"a,c\n1,01/02/2024\n", ["line 2", "--dates"]),
        (b"a,d\n1,x\n2,\xcf\xf0\xe8\xe2\xe5\xf2\n", ["line 3", "--encoding"]),
        (b"a,d\n1,x\na,d\n", ["line 3", "header is repeated"]),
        (b"a,e\n1,x\n", ["no column", "\"e\""]),
        (b"a,A\n1,2\n", ["\"a\"", "twice"]),
        (b"land,2023,2024\nx,1,2\n", ["line 1", "--header"]),
        (b"PK\x03\x04", ["standard input", "workbook"]),
        (b"\n", ["standard input", "empty"]),
    ] {
        folder.feed("import db - --table t", file).says(1, &parts);
    }
    assert_eq!(folder.csv("db", "SELECT count(*) FROM t"), "count\n0\n");
    folder.feed("import new - --table t", "a,a\n1,2\n").says(1, &["twice"]);
    assert!(!folder.path("new").exists());
}
