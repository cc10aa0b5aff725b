//! `verify`, `repair`, `restore --area` and `salvage`, on damaged databases.

use std::fs;

use serde_json::{Value, json};

use crate::common::Folder;
use crate::shop::{self, FIRST_ROWS, Load};

fn places(faults: &Value) -> Value {
    faults.as_array().unwrap().iter().map(|f| json!([f["area"], f["page"], f["table"]])).collect()
}

#[test]
fn a_deleted_area_comes_back_under_load_with_every_commit() {
    let (folder, db) = shop::live();
    let load = Load::start(&db);
    folder.koda("backup shop.koda full").ok();
    for (file, how) in [("cold.area", "--from full --to disk2/cold.area"), ("disk2/cold.area", "")]
    {
        load.await_commits(&shop::TABLES);
        fs::remove_file(folder.path(file)).unwrap();
        db.checkpoint().unwrap();
        load.await_commits(&["orders"]);
        let report =
            folder.damage_report("verify shop.koda", &["koda restore shop.koda --area cold"]);
        assert_eq!(places(&report["faults"]), json!([["cold", null, null]]));
        let report = folder.json(&format!("restore shop.koda --area cold {how}"));
        assert_eq!(report, json!({"area": "cold", "path": folder.path("disk2/cold.area")}));
    }
    folder.koda("restore shop.koda --area main --from full").says(1, &["only while it is closed"]);
    let rows = load.stop();
    db.close().unwrap();
    shop::check(&folder, "shop.koda", rows);
}

#[test]
fn an_area_of_a_closed_database_comes_back_from_a_backup_and_the_archive() {
    let (folder, db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    shop::grow(&db, 100);
    folder.koda("archive shop.koda archive").ok();
    let rows = shop::grow(&db, 100);
    db.close().unwrap();
    fs::remove_file(folder.path("cold.area")).unwrap();
    folder.koda("verify shop.koda").says(3, &["--area cold"]);
    folder.koda("repair shop.koda --from full").says(3, &["--area cold"]);
    folder.koda("restore shop.koda --area cold").says(1, &["needs a backup"]);
    folder.koda("restore shop.koda --area cold --from full --archive archive").ok();
    fs::remove_file(folder.path("shop.koda/main.area")).unwrap();
    folder.koda("restore shop.koda --area main --from full --archive archive").ok();
    shop::check(&folder, "shop.koda", rows);
}

#[test]
fn a_damaged_page_is_named_and_mended_under_load_with_every_commit() {
    let (folder, db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    // The page is newer than the backup, and far from the writers and out of the cache.
    shop::grow(&db, FIRST_ROWS);
    db.checkpoint().unwrap();
    let load = Load::start(&db);
    let page = shop::spoil_row(&folder.path("cold.area"), "history", FIRST_ROWS + 500);
    let fault = json!([["cold", page, "history"]]);
    let report = folder.damage_report("verify shop.koda", &["koda repair shop.koda --from"]);
    assert_eq!(places(&report["faults"]), fault);
    let text = String::from_utf8(folder.koda("verify shop.koda").stdout).unwrap();
    assert!(text.contains(&format!("area \"cold\", page {page}, table \"history\"")), "{text}");
    let report = folder.json("repair shop.koda --from full");
    assert_eq!((places(&report["mended"]), &report["left"]), (fault, &json!([])));
    let rows = load.stop();
    db.close().unwrap();
    shop::check(&folder, "shop.koda", rows);
}

#[test]
fn a_database_that_will_not_open_is_repaired() {
    let (folder, db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    let rows = shop::grow(&db, 100);
    db.close().unwrap();
    shop::spoil(&folder.path("shop.koda/main.area"), b"history");
    let report = folder.damage_report("verify shop.koda", &["will not open", "koda repair"]);
    assert_eq!(report["faults"][0]["area"], "main");
    folder.koda("repair shop.koda").says(3, &["--from BACKUP", "koda salvage"]);
    assert_eq!(folder.json("repair shop.koda --from full")["mended"][0]["area"], "main");
    shop::check(&folder, "shop.koda", rows);
}

/// Rebuilding the area from a backup and that journal would discard the commits that only the area
/// has.
#[test]
fn an_area_that_is_ahead_of_its_journal_is_not_rebuilt() {
    let (folder, db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    db.close().unwrap();
    folder.run("cp", &["-r", "shop.koda/journal", "old-journal"], "").ok();
    let db = shop::open(&folder, "shop.koda");
    let rows = shop::grow(&db, 100);
    db.close().unwrap();
    fs::remove_dir_all(folder.path("shop.koda/journal")).unwrap();
    fs::rename(folder.path("old-journal"), folder.path("shop.koda/journal")).unwrap();

    let areas =
        || ["shop.koda/main.area", "cold.area"].map(|file| fs::read(folder.path(file)).unwrap());
    let before = areas();
    let report =
        folder.damage_report("repair shop.koda --from full", &["will not open", "koda salvage"]);
    assert_eq!(
        (&report["mended"], places(&report["left"])),
        (&json!([]), json!([[null, null, null]]))
    );
    assert!(
        report["left"][0]["what"].as_str().unwrap().contains("ahead of the journal"),
        "{report}"
    );
    assert!(areas() == before);
    let _ = folder.koda("salvage shop.koda saved");
    shop::check(&folder, "saved", rows);
}

/// Checks that `saved` lacks just the one range of `orders` that the report gives.
#[track_caller]
fn check_salvaged(folder: &Folder, saved: &str) {
    let report = folder.damage_report(&format!("salvage shop.koda {saved}"), &["1 key range"]);
    let text = |field| report["lost"][0][field].as_str().unwrap();
    let lost = text("start")..text("end");
    assert!(text("table") == "orders" && lost.contains(&&*shop::key(1000)), "{report}");
    let mut expected = shop::holding([FIRST_ROWS; 2]);
    expected
        .get_mut("orders")
        .unwrap()
        .retain(|key, _| !lost.contains(&str::from_utf8(key).unwrap()));
    assert!(folder.contents(saved) == expected && expected["orders"].len() > 2900);
}

#[test]
fn salvage_lists_exactly_what_is_lost() {
    let folder = shop::closed();
    assert_eq!(folder.json("salvage shop.koda sound")["records"], 2 * FIRST_ROWS);
    shop::check(&folder, "sound", [FIRST_ROWS; 2]);
    let main = folder.path("shop.koda/main.area");
    shop::spoil_row(&main, "orders", 1000);
    let report = folder.damage_report("repair shop.koda", &["koda salvage shop.koda"]);
    assert_eq!(report["left"][0]["table"], "orders");
    check_salvaged(&folder, "closed");
    let db = shop::open(&folder, "shop.koda");
    check_salvaged(&folder, "live");
    db.close().unwrap();
    // The area's header.
    let mut bytes = fs::read(&main).unwrap();
    bytes[4000] ^= 1;
    fs::write(&main, bytes).unwrap();
    folder.koda("verify shop.koda").says(3, &["will not open"]);
    check_salvaged(&folder, "shut");
}
