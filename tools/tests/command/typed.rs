//! Typed tables under `scan`, `get`, `put`, `delete`, `verify`, `dump` and `load`.

use koda_kernel::{Compression, Database, TableOptions};
use koda_typed::{Record, Table};
use serde::{Deserialize, Serialize};

use crate::common::{Folder, json_lines};

#[derive(Serialize, Deserialize)]
struct Item<const VERSION: u32> {
    code: String,
    price: f32,
    tags: Vec<Option<i8>>,
}

impl<const VERSION: u32> Record for Item<VERSION> {
    const NAME: &str = "Item";
    const VERSION: u32 = VERSION;
}

const ITEMS: [(&str, i32, &str); 3] = [("a", -1, "x"), ("a", 10, "y\n\u{9b}\""), ("a\0", 2, "z")];
const SHOWN: [&str; 3] = [
    r#"["a",-1]	{"code":"x","price":0.1,"tags":[null,-3]}"#,
    r#"["a",10]	{"code":"y\n\u009b\"","price":0.1,"tags":[null,-3]}"#,
    r#"["a\u0000",2]	{"code":"z","price":0.1,"tags":[null,-3]}"#,
];

/// Makes the table `items`, with a unique index on `code`.
fn make<const VERSION: u32>(folder: &Folder, name: &str, rows: &[(&str, i32, &str)]) -> Database {
    let db = Database::open(folder.path(name)).unwrap();
    db.create_area("cold", "cold.area").unwrap();
    let mut txn = db.begin().unwrap();
    let options = TableOptions::new().area("cold").compression(Compression::Lz4);
    let items = Table::<(String, i32), Item<VERSION>>::create(&mut txn, "items", &options).unwrap();
    items.create_unique_index(&mut txn, &["code"]).unwrap();
    for &(shelf, place, code) in rows {
        let item = Item { code: code.into(), price: 0.1, tags: vec![None, Some(-3)] };
        items.put(&mut txn, (shelf, place), &item).unwrap();
    }
    txn.commit().unwrap();
    db
}

fn shop() -> Folder {
    let folder = Folder::new();
    make::<1>(&folder, "db", &ITEMS).close().unwrap();
    folder
}

#[test]
fn keys_and_records_are_shown_and_given_as_json() {
    let folder = Folder::new();
    // They are read through the socket of the process that has the database open.
    let db = make::<1>(&folder, "db", &ITEMS);
    for (options, wanted) in [
        ("items", &[0, 1, 2][..]),
        ("typed:items --reverse --limit 2", &[2, 1]),
        ("items --prefix a", &[0, 1]),
        (r#"items --prefix "a\u0000""#, &[2]),
        (r#"items --from ["a",0] --to ["a\u0000"]"#, &[1]),
    ] {
        let shown = folder.koda(&format!("scan db {options}")).ok();
        assert!(shown.lines().eq(wanted.iter().map(|&place| SHOWN[place])), "{options}: {shown}");
    }
    for (key, record) in SHOWN.map(|line| line.split_once('\t').unwrap()) {
        assert_eq!(folder.koda(&format!("get db items {key}")).ok(), format!("{record}\n"));
    }
    assert!(folder.koda("scan db typed:items --hex").ok().starts_with("02610013fe\t83a4"));
    folder.koda(r#"get db items ["a",3]"#).says(1, &["no key"]);
    for key in ["a", r#"["a","b"]"#, r#"["a",1,1]"#, r#"["a",2147483648]"#] {
        folder.koda(&format!("get db items {key}")).says(2, &["must be a (String, i32)"]);
    }
    // The kernel's own table of that name comes first.
    db.open_table("items").unwrap();
    assert_eq!(folder.koda("scan db items").ok(), "");
}

#[test]
fn put_is_refused_and_delete_keeps_the_indexes() {
    let folder = shop();
    let before = folder.contents("db");
    for table in ["items", "typed:items", "typed.index:code:items", "typed.definition:items"] {
        folder.koda(&format!("put db {table} 14 c0 --hex")).says(1, &["only a program"]);
    }
    folder.koda("delete db typed.index:code:items 027800 --hex").says(1, &["only a program"]);
    assert_eq!(folder.contents("db"), before);
    folder.koda(r#"delete db items ["a",10]"#).ok();
    folder.koda("delete db typed:items 02610013fe --hex").ok();
    assert_eq!(folder.koda("scan db items").ok().trim_end(), SHOWN[2]);
    assert!(folder.koda("verify db").ok().contains("1 index with 1 record of 1 typed table"));
}

#[test]
fn verify_finds_a_stale_index_and_a_malformed_record() {
    let folder = shop();
    let write = |record: &[u8]| {
        let db = Database::open(folder.path("db")).unwrap();
        let raw = db.open_table("typed:items").unwrap();
        db.transact(|txn| txn.put(&raw, b"\x02b\0\x14", record)).unwrap();
    };
    let fault = || {
        let run = folder.koda("verify db --json");
        assert_eq!(run.status, Some(3));
        String::from_utf8(run.stdout).unwrap()
    };
    let report = &json_lines(&folder.koda("verify db --json").ok().replace('\n', ""))[0];
    assert_eq!(report["typed"], serde_json::json!({"tables": 1, "indexes": 1, "records": 3}));
    write(b"\x80");
    assert!(fault().contains("was left out"));
    write(b"\x81\xa4code\xa1q");
    assert!(fault().contains("does not match its records"));
    write(&[0x91; 5000]);
    assert!(fault().contains("deeper"));
    folder.koda("scan db items").says(3, &[r#"key ["b",0]"#, "deeper"]);
    let dump = folder.koda("dump db").ok();
    folder.feed("load copy", dump).says(1, &["is not loaded", "deeper"]);
}

#[test]
fn a_dump_takes_a_typed_table_whole_by_any_of_its_names() {
    let folder = shop();
    let whole = folder.contents("db");
    let parts = ["", "--table items", "--table typed:items", "--table typed.index:code:items"];
    for (copy, part) in parts.iter().enumerate() {
        folder.feed(&format!("load {copy}"), folder.koda(&format!("dump db {part}")).ok()).ok();
        assert_eq!(folder.contents(&copy.to_string()), whole, "{part}");
        let db = Database::open(folder.path(&copy.to_string())).unwrap();
        let items = Table::<(String, i32), Item<1>>::open(&db, "items").unwrap();
        assert_eq!((items.raw().area(), items.raw().compression()), ("cold", Compression::Lz4));
    }
}

#[test]
fn a_load_into_a_table_keeps_its_indexes_or_changes_nothing() {
    let folder = shop();
    let before = folder.contents("db");
    let dump = |name: &str| folder.koda(&format!("dump {name}")).ok();
    make::<2>(&folder, "newer", &[]).close().unwrap();
    folder.feed("load db", dump("newer")).says(1, &["Item version 1", "Item version 2"]);
    make::<1>(&folder, "twin", &[("b", 1, "x")]).close().unwrap();
    folder.feed("load db", dump("twin")).says(1, &["same value", "unique index"]);
    for (table, lacks) in [
        ("typed:items", "definition"),
        ("typed.index:code:items", "definition"),
        ("typed.definition:items", "records"),
    ] {
        let part = folder.koda(&format!("dump db --unnamed --table {table}")).ok();
        for into in ["db", "new"] {
            let run = folder.feed(&format!("load {into} --overwrite --table {table}"), &part);
            run.says(1, &[&format!("lacks the {lacks} of typed table \"items\"")]);
        }
    }
    assert_eq!(folder.contents("db"), before);

    make::<1>(&folder, "more", &[("a", -1, "w"), ("b", 1, "x")]).close().unwrap();
    folder.feed("load db --overwrite", dump("more")).ok();
    assert!(folder.koda("verify db").ok().contains("1 index with 4 records"));
}

#[test]
fn an_application_s_own_table_with_such_a_name_is_only_bytes() {
    let folder = Folder::new();
    folder.koda("put db typed:notes monday rain").ok();
    folder.feed("load copy", folder.koda("dump db").ok()).ok();
    assert_eq!(folder.koda("scan copy typed:notes").ok(), "monday\train\n");
    folder.koda("verify copy").ok();
}
