//! `backup`, `verify` on a backup, and `compact`.

use std::fs;

use crate::common::Folder;
use crate::process::{Running, number, wait_until};
use crate::shop::{self, FIRST_ROWS, Load};

#[test]
fn backups_under_load_hold_every_commit_from_before_they_began() {
    let (folder, db) = shop::live();
    let load = Load::start(&db);
    let mut from = String::new();
    for (name, since) in [("full", ""), ("more", "--since full"), ("most", "--since more")] {
        load.await_commits(&shop::TABLES);
        let before = load.acknowledged();
        let made = folder.json(&format!("backup shop.koda {name} {since}"));
        let checked = folder.json(&format!("verify {name}"));
        assert_eq!((&checked["kind"], &checked["id"]), (&"backup".into(), &made["id"]));
        assert_eq!(made["base"].is_null(), since.is_empty());
        from += &format!(" --from {name}");
        let restored = folder.json(&format!("restore {name}.koda {from}"));
        assert_eq!(restored["end_lsn"], made["end_lsn"]);
        let rows = shop::check_some(&folder, &format!("{name}.koda"));
        assert!(rows[0] >= before[0] && rows[1] >= before[1], "{rows:?} {before:?}");
    }
    assert_eq!(folder.json("verify shop.koda")["faults"], serde_json::json!([]));
    load.stop();
}

#[test]
fn an_incremental_backup_of_a_closed_database_holds_only_what_changed() {
    let folder = shop::closed();
    let full = folder.json("backup shop.koda full");
    folder.koda("put shop.koda notes key a-needle").ok();
    let more = folder.json("backup shop.koda more --since full --rate-limit 1GB/s");
    assert!(number(&more, "page_bytes") * 10 < number(&full, "page_bytes"));
    folder.koda("restore copy --from full --from more").ok();
    assert!(folder.contents("copy") == folder.contents("shop.koda"));
    assert!(folder.koda("journal more").ok().contains("checkpoint"));
}

#[test]
fn bad_arguments_are_refused_and_make_nothing() {
    let folder = shop::closed();
    folder.koda("backup shop.koda full").ok();
    folder.koda("put other t k v").ok();
    fs::write(folder.path("file"), "text").unwrap();
    for (line, status, why) in [
        ("backup shop.koda full", 1, "full is not empty"),
        ("backup shop.koda other", 1, "other is not empty"),
        ("backup shop.koda file", 1, "file is a file"),
        ("backup shop.koda new --since missing", 1, "no backup at"),
        ("backup other new --since full", 1, "from another database"),
        ("backup shop.koda new --rate-limit 50", 2, "unit"),
        ("backup shop.koda new --rate-limit 0MiB", 2, "above 0"),
        ("backup shop.koda gs://new", 2, "s3://bucket/prefix"),
        ("backup missing new", 1, "no database"),
        ("archive missing new", 1, "no database"),
        ("archive missing new --follow", 1, "no database"),
        ("archive shop.koda new --max-age 1s", 2, "--follow"),
        ("archive shop.koda new --follow --max-age 5", 2, "unit"),
        ("archive shop.koda full", 1, "not an archive"),
        ("prune new --keep full", 1, "no archive"),
        ("prune full --keep full", 1, "is a backup, and not an archive"),
        ("restore new --from full --archive full", 1, "is a backup, and not an archive"),
        ("prune full", 2, "--keep"),
        ("verify missing", 1, "no database, backup or archive"),
        ("repair missing", 1, "no database"),
        ("salvage missing new", 1, "no database"),
        ("salvage shop.koda other", 1, "exists already"),
        ("compact missing", 1, "no database"),
        ("promote missing", 1, "no standby"),
        ("restore new", 2, "--from"),
        ("restore new --from missing", 1, "no backup at"),
        ("restore s3://new --from full", 2, "a folder on this machine"),
        ("restore new --from full --follow", 2, "--archive"),
        ("restore new --from full --to path", 2, "--area"),
        ("restore new --from full --until soon", 2, "give an LSN"),
        ("backup shop.koda \"s3://bucket/new\"", 2, "looks like a mistake"),
        ("backup shop.koda \u{feff}new", 2, "looks like a mistake"),
        ("archive shop.koda s3:bucket", 2, "looks like a mistake"),
        ("archive shop.koda ~/new", 2, "looks like a mistake"),
        ("restore new --from full --area-path cold", 2, "a path"),
        ("restore new --from full --area-path cold=a --area-path cold=b", 2, "twice"),
        ("restore new --from full --area-path cold=cold.area", 1, "cold.area exists already"),
        ("restore missing --area cold", 1, "no database"),
        ("restore missing --area main --from full", 1, "no database"),
        ("restore shop.koda --area main", 2, "--from"),
        ("restore shop.koda --area warm", 1, "no storage area"),
        ("restore shop.koda --area cold --from full", 1, "is online"),
        ("restore shop.koda --area cold --until 5", 2, "--until"),
    ] {
        folder.koda(line).says(status, &[why]);
        assert!(
            ["new", "missing", "gs:", "s3:"].iter().all(|name| !folder.path(name).exists()),
            "{line}"
        );
    }
    shop::check(&folder, "shop.koda", [FIRST_ROWS; 2]);
}

/// A backup that has stored its first area, and would take days over the second.
fn stalled_backup(folder: &Folder) -> Running {
    let running = folder.spawn("backup shop.koda slow --rate-limit 1B");
    wait_until(|| !shop::files(&folder.path("slow"), ".pages").is_empty());
    running
}

#[test]
fn a_killed_backup_never_passes_for_a_whole_one() {
    let (folder, db) = shop::live();
    assert_eq!(stalled_backup(&folder).signal("KILL").status, None);
    let rows = shop::grow(&db, 10);
    let report = folder.damage_report("verify slow", &["cannot be restored"]);
    assert!(report["faults"][0]["what"].as_str().unwrap().contains("never finished"));
    for line in ["restore copy --from slow", "backup shop.koda more --since slow"] {
        folder.koda(line).says(3, &["never finished"]);
    }
    folder.koda("backup shop.koda full").ok();
    folder.koda("restore copy --from full").ok();
    shop::check(&folder, "copy", rows);
}

#[test]
fn a_backup_starts_again_if_the_application_closes_under_it() {
    let (folder, db) = shop::live();
    let backup = folder.spawn("backup shop.koda full --rate-limit 1MiB");
    wait_until(|| !shop::files(&folder.path("full"), ".pages").is_empty());
    db.close().unwrap();
    // It may have finished first, and then has nothing to say.
    backup.finish().says(0, &[]);
    folder.koda("restore copy --from full").ok();
    shop::check(&folder, "copy", [FIRST_ROWS; 2]);
}

#[test]
fn a_signal_cancels_a_backup_and_leaves_nothing() {
    let (folder, db) = shop::live();
    stalled_backup(&folder).signal("INT").says(1, &["cancelled"]);
    assert!(shop::files(&folder.path("slow"), "").is_empty());
    db.close().unwrap();
    stalled_backup(&folder).signal("TERM").says(1, &["cancelled"]);
    assert!(shop::files(&folder.path("slow"), "").is_empty());
    shop::check(&folder, "shop.koda", [FIRST_ROWS; 2]);
}

#[test]
fn a_damaged_backup_is_found_and_is_not_restored() {
    let folder = shop::closed();
    folder.koda("backup shop.koda full").ok();
    let part = &shop::files(&folder.path("full"), ".pages")[0];
    shop::spoil_row(part, "orders", 7);
    let report = folder.damage_report("verify full", &[]);
    assert!(report["faults"][0]["what"].as_str().unwrap().contains(part.to_str().unwrap()));
    folder.koda("restore copy --from full").says(3, &["is damaged"]);
    assert!(!folder.path("copy").exists());
}

#[test]
fn compacting_under_load_shrinks_the_file() {
    let (folder, db) = shop::live();
    let bulk = db.open_table("bulk").unwrap();
    db.transact(|txn| (0..8000).try_for_each(|n| txn.put(&bulk, shop::key(n), [7; 1000]))).unwrap();
    shop::grow(&db, 500);
    db.transact(|txn| txn.drop_table(&bulk)).unwrap();
    let load = Load::start(&db);
    let size = || fs::metadata(folder.path("shop.koda/main.area")).unwrap().len();
    let before = size();
    let report = folder.json("compact shop.koda");
    assert!(
        number(&report, "after_bytes") + (4 << 20) < number(&report, "before_bytes"),
        "{report}"
    );
    assert!(size() + (4 << 20) < before);
    let rows = load.stop();
    db.close().unwrap();
    assert!(folder.koda("compact shop.koda").ok().starts_with("compacted"));
    shop::check(&folder, "shop.koda", rows);
}
