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
        "00123,+1,1e5,NaN,03/04/2024,2024-01-02 03:04:05+02,5\n";
    let file = format!("zip,phone,code,odd,day,at,\"x\"\"); drop\"\n{early}{late}");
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
        (b"a,c\n1,2024-01-02 00:00 EST\n", ["line 2", "time zone"]),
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

#[test]
fn stray_quotes_never_merge_rows_in_silence() {
    let folder = Folder::new();
    let tabs = "id\titem\n1\t\"Big pipe\n2\tvalve\n3\those 12\"\n4\ttap\n";
    for (file, line) in [
        (tabs, "line 2"),
        (&tabs.replace('\t', ",").replace('\n', "\r\n"), "line 2"),
        (&tabs.replace('\t', ";").replace('\n', "\r"), "line 2"),
        (&tabs.replace('\t', ", "), "line 2"),
        (&tabs.replace("valve", "valve\n\nshort"), "line 2"),
        ("item,n\ntap,1\n\"Big pipe,2\nhose 12\",3\n", "line 3"),
        ("a,b,c\n\"x,y\",\"Big,1\nz,12\",2\n", "line 2"),
        ("id,item\n1,\"\n2,\"\n", "line 2"),
        ("item\n\"Big pipe\nhose 12\"\ntap\n", "line 2"),
        ("id,\"item\n1,12\"\n2,tap\n", "line 1"),
    ] {
        folder.feed("import db - --table t", file).says(1, &[line, "--no-quotes", "--quotes"]);
    }
    folder.feed("import db - --table plain --no-quotes", tabs).ok();
    folder.feed("import db - --table quoted --quotes", tabs).ok();
    let counts = "SELECT count(*) FROM plain; SELECT count(*) FROM quoted";
    assert_eq!(folder.csv("db", counts), "count\n4\ncount\n2\n");
    let prose = "id,address\n1,\"12 High St\nLeeds, UK\"\n2,\"two\nlines\"\n";
    folder.feed("import db - --table prose", prose).ok();
    assert_eq!(folder.csv("db", "SELECT * FROM prose"), prose);
}

#[test]
fn amounts_with_grouped_digits_are_numbers_in_a_new_table_and_in_one_that_exists() {
    let folder = Folder::new();
    folder.csv("db", "CREATE TABLE old (item text, price numeric(12, 2))");
    let files = [
        ("item,price\nbolt,\"1,234.56\"\n", "", "1234.56"),
        ("item;price\nbolt;1.234,56\n", "", "1234.56"),
        ("item,price\nbolt,\"-1.234,56\"\nnut,1.000\n", "", "-234.56"),
        ("item;price\nbolt;1\u{202f}234,56\nnut;1 000\n", "", "2234.56"),
        ("item;price\nbolt;1'234.56\n", "", "1234.56"),
        ("item\tprice\nbolt\t12,34,567.50\n", "", "1234567.50"),
        ("item,price\nbolt,\"1,234\"\nnut,\"1,000,000\"\n", "", "1001234"),
        ("item,price\nbolt,\"1,230\"\n", "--decimal point", "1230"),
        ("item,price\nbolt,\"1,230\"\n", "--decimal comma", "1.23"),
        ("item;price\nbolt;1.230\n", "--decimal comma", "1230"),
    ];
    let mut queries = String::new();
    for (number, (file, flag, sum)) in files.iter().enumerate() {
        let file =
            file.replace("bolt", &format!("i{number}")).replace("nut", &format!("i{number}"));
        for table in [&format!("t{number}"), "old"] {
            folder.feed(&format!("import db - --table {table} {flag}"), &file).ok();
            queries += &format!(
                "SELECT sum(price) - {sum} = 0 AS b FROM {table} WHERE item = 'i{number}';"
            );
        }
    }
    assert_eq!(folder.csv("db", &queries), "b\nt\n".repeat(files.len() * 2));
    for (file, flag, part) in [
        ("item,price\na,\"1,230\"\n", "", "--decimal"),
        ("item;price\na;1.230\nb;1e3\n", "", "--decimal"),
        ("item,price\na,\"1,5\"\nb,1.5\n", "", "different decimal marks"),
        ("item,price\na,1.5\n", "--decimal comma", "decimal comma"),
        ("item,price\na,\"12,34.5\"\n", "", "not a number"),
    ] {
        folder.feed(&format!("import db - --table old {flag}"), file).says(1, &["line 2", part]);
    }
    let others = "phone,host,price,n\n555 123 456,192.168.100.200,\"1.234,56\",1.234\n";
    let run = folder.feed("import db - --table others", others);
    run.says(0, &["\"phone\" is kept as text", "\"n\" is kept as text"]);
    assert_eq!(folder.csv("db", "SELECT * FROM others"), others.replace("\"1.234,56\"", "1234.56"));
}

#[test]
fn a_row_of_totals_is_not_taken_for_data_unasked() {
    let folder = Folder::new();
    let rows = "item,kind,n\nbolt,m4,2\nTotal,oil,3\n";
    for total in ["Total,,5", ",GRAND TOTAL:,5", "Summe,,5\nnut,m5,1"] {
        let run = folder.feed("import db - --table t", format!("{rows}{total}\n"));
        run.says(1, &["line 4", "--totals"]);
    }
    let file = format!("{rows}Total,,5\n");
    for (action, expected) in [("skip", rows), ("keep", &file)] {
        folder.feed(&format!("import db - --table t_{action} --totals {action}"), &file).ok();
        assert_eq!(folder.csv("db", &format!("SELECT * FROM t_{action}")), expected);
    }
}

#[test]
fn the_spellings_of_accounts_and_spreadsheets_give_their_values() {
    let folder = Folder::new();
    let file = "n,day,at\n(12.25),13 Feb 2024,1-OCT-2024 14:05\n\"1,000.5-\",\"March 1, 2024\",2024-01-02T03:04\n\
                −3,1 May 2024,\n1.2345E+03,,\n";
    folder.feed("import db - --table t", file).ok();
    assert_eq!(
        folder.csv("db", "SELECT n + 0 AS n, day, at FROM t"),
        "n,day,at\n-12.25,2024-02-13,2024-10-01 14:05:00\n-1000.5,2024-03-01,2024-01-02 03:04:00\n\
         -3,2024-05-01,\n1234.5,,\n"
    );
    let doubtful = "note,tiny,day,price\n(1),1.5e-40,13-Feb-24,$5\n";
    let run = folder.feed("import db - --table u", doubtful);
    run.says(0, &["\"note\" is kept as text", "\"price\" is kept as text"]);
    assert_eq!(folder.csv("db", "SELECT * FROM u"), doubtful);
}

#[test]
fn a_second_row_of_names_or_units_is_not_taken_for_data() {
    let folder = Folder::new();
    let rows = "item,n,kg\nbolt,1,2\nnut,3,4\n";
    let grouped = format!("Part,,Load\n{rows}");
    for file in [&grouped, &rows.replace("kg\n", "weight\n,,kg\n")] {
        folder.feed("import db - --table t", file).says(1, &["line 2", "--skip 1", "--header"]);
    }
    folder.feed("import db - --table t --skip 1", grouped).ok();
    assert_eq!(folder.csv("db", "SELECT * FROM t"), rows);
}
