//! Storage areas, table settings and sequences.

use std::fs;

use koda_kernel::{Compression, Database, Organization, TableOptions};
use serde_json::{Value, json};

use crate::common::Folder;
use crate::inspect::copy_folder;
use crate::load::section;

/// Makes `db`, with the areas `cold` and `spare` in files beside it.
pub fn furnished() -> Folder {
    let folder = Folder::new();
    let db = Database::open(folder.path("db")).unwrap();
    db.create_area("cold", folder.path("cold.area")).unwrap();
    db.create_area("spare", folder.path("spare.area")).unwrap();
    let mut txn = db.begin().unwrap();
    let cold = TableOptions::new().area("cold").compression(Compression::Lz4);
    let table = txn.create_table_with("t", &cold).unwrap();
    txn.put(&table, "k", "v").unwrap();
    for (name, organization) in [("log", Organization::ByEntry), ("slots", Organization::BySlot)] {
        let table = txn.create_table_with(name, &TableOptions::new().organization(organization));
        txn.append(&table.unwrap(), "one").unwrap();
    }
    txn.create_table("plain").unwrap();
    txn.create_sequence("orders").unwrap();
    txn.commit().unwrap();
    db.close().unwrap();
    folder
}

#[test]
fn info_shows_areas_settings_and_sequences() {
    let folder = furnished();
    let info: Value = serde_json::from_str(&folder.koda("info db --json").ok()).unwrap();
    let path = folder.path("cold.area");
    let areas = info["areas"].as_array().unwrap();
    let bytes = fs::metadata(&path).unwrap().len();
    assert_eq!(areas.iter().map(|a| &a["name"]).collect::<Vec<_>>(), ["main", "cold", "spare"]);
    assert_eq!(areas[1], json!({"name": "cold", "path": path, "bytes": bytes, "offline": null}));
    assert_eq!(info["sequences"], json!([{"name": "orders"}]));
    let settings = |t: &Value| json!([t["name"], t["area"], t["organization"], t["compression"]]);
    assert_eq!(
        info["tables"].as_array().unwrap().iter().map(settings).collect::<Value>(),
        json!([
            ["log", "main", "by-entry", "none"],
            ["plain", "main", "by-key", "none"],
            ["slots", "main", "by-slot", "none"],
            ["t", "cold", "by-key", "lz4"],
        ])
    );

    let text = folder.koda("info db").ok();
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let area = format!("cold online {} {}", path.display(), bytesize::ByteSize(bytes));
    for part in [&area, "t cold by-key lz4 no 1", "log main by-entry none no 1", "sequence orders"]
    {
        assert!(words.contains(part), "no {part:?} in {text}");
    }
}

#[test]
fn every_verb_that_opens_the_database_finds_moved_areas() {
    let dump = section("database=t\n", " j\n w\n");
    let reads = ["get db t k", "scan db t", "dump db --table t", "info db"];
    for line in reads.into_iter().chain(["put db t j w", "delete db t k", "load db"]) {
        let folder = furnished();
        fs::rename(folder.path("cold.area"), folder.path("a=1")).unwrap();
        fs::rename(folder.path("spare.area"), folder.path("b")).unwrap();
        let hints = ["\"cold\" is offline", "is missing", "--area-path NAME=PATH", "koda restore"];
        folder.feed(line, &dump).says(3, &hints);
        folder
            .feed(&format!("{line} --area-path cold=a=1 --area-path spare=b"), &dump)
            .says(0, &[]);
        // Only a verb that writes can make the database remember.
        folder.koda("info db").says(if reads.contains(&line) { 3 } else { 0 }, &[]);
    }
}

#[test]
fn a_copy_is_told_which_flag_gives_it_areas_of_its_own() {
    let folder = furnished();
    copy_folder(&folder.path("db"), &folder.path("copy"));
    folder
        .koda("put copy t j w")
        .says(1, &["seems to be a copy", "where it is (--area-path NAME=PATH)"]);
    fs::copy(folder.path("cold.area"), folder.path("c")).unwrap();
    fs::copy(folder.path("spare.area"), folder.path("s")).unwrap();
    folder.koda("put copy t j w --area-path cold=c --area-path spare=s").ok();
    assert_eq!(folder.koda("scan copy t").ok(), "j\tw\nk\tv\n");
    assert_eq!(folder.koda("scan db t").ok(), "k\tv\n");
}

#[test]
fn an_unknown_area_is_refused_and_makes_no_database() {
    let folder = furnished();
    for line in ["info db --area-path hot=x", "put db t j w --area-path hot=x"] {
        folder.koda(line).says(1, &["no storage area \"hot\""]);
    }
    folder.koda("put new t j w --area-path hot=x").says(1, &["no database"]);
    assert!(!folder.path("new").exists());
}

#[test]
fn a_lost_area_is_shown_as_offline_and_the_others_are_still_read() {
    for is_live in [false, true] {
        let folder = furnished();
        let _db = is_live.then(|| Database::open(folder.path("db")).unwrap());
        fs::remove_file(folder.path("cold.area")).unwrap();
        let offline = ["\"cold\" is offline", "koda restore"];
        if is_live {
            folder.koda("checkpoint db").says(3, &offline);
            assert!(folder.koda("top db --count 1 --interval 1ms").ok().contains("OFFLINE"));
        }
        let run = folder.koda("info db --json");
        run.says(3, &offline);
        let info: Value = serde_json::from_slice(&run.stdout).unwrap();
        let column = |list: &str, field: &str| -> Value {
            info[list].as_array().unwrap().iter().map(|row| row[field].clone()).collect()
        };
        assert_eq!(column("tables", "records"), json!([1, 0, 1, null]));
        assert!(matches!(
            &column("areas", "offline").as_array().unwrap()[..],
            [Value::Null, Value::String(_), Value::Null]
        ));
        assert!(String::from_utf8(folder.koda("info db").stdout).unwrap().contains("offline"));
        let scan = folder.koda("scan db log");
        let rows = if is_live { scan.ok() } else { scan.ok_but_for("gone offline area=cold") };
        assert!(rows.ends_with("\tone\n"));
        let dump = folder.koda("dump db");
        dump.says(3, &offline);
        assert!(!dump.stdout.ends_with(b"DATA=END\n"));
        if !is_live {
            let run = folder.koda("recover db");
            run.says(3, &offline);
            assert!(run.stdout.ends_with(b"offline     storage area \"cold\"\n"), "{run:?}");
        }
    }
}
