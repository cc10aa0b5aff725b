//! `restore` of a whole database, and `promote`.

use std::fs;

use serde_json::Value;

use crate::common::Folder;
use crate::process::{number, wait_until};
use crate::shop::{self, FIRST_ROWS, Load};

/// The commit of the last transaction that names `orders`, in what `koda journal --json` printed.
pub fn commit_of_the_drop(journal: &[Value]) -> &Value {
    let mut records = journal.iter();
    let drop =
        records.clone().rfind(|record| record["detail"].as_str().unwrap().contains("orders"));
    let is_its = |record: &Value| record["transaction"] == drop.unwrap()["transaction"];
    records.find(|record| record["kind"] == "commit" && is_its(record)).unwrap()
}

#[test]
fn it_stops_just_before_a_mistake_that_is_found_in_the_archive() {
    let (folder, db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    let rows = Load::start(&db).stop();
    shop::drop_orders(&db);
    folder.koda("archive shop.koda archive").ok();
    let journal = crate::common::json_lines(&folder.koda("journal archive --json").ok());
    let commit = commit_of_the_drop(&journal);
    let from = "--from full --archive archive";
    let lsn = commit["lsn"].to_string();
    let time = commit["time"].as_str().unwrap();
    for (name, until) in [("by-lsn", &*lsn), ("by-time", time)] {
        let report = folder.json(&format!("restore {name} {from} --until {until}"));
        assert_eq!((&report["end_lsn"], &report["stopped_early"]), (&commit["lsn"], &true.into()));
        shop::check(&folder, name, rows);
    }

    // With no zone, the time is local. Five hours west of Greenwich, this one is still to come.
    let local = time.trim_end_matches('Z').replace('T', " ");
    let args = ["restore", "late", "--from", "full", "--archive", "archive", "--until", &local];
    let run =
        crate::common::Run::from(folder.command("koda", &args).env("TZ", "EST5").output().unwrap());
    run.says(0, &[&format!("warning: the journal ended before {local} -05:00")]);
    assert!(!folder.contents("late").contains_key("orders"));

    for until in ["1", "2001-01-01T00:00Z"] {
        folder
            .koda(&format!("restore early {from} --until {until}"))
            .says(1, &["use an earlier backup"]);
    }
    assert!(!folder.path("early").exists());
}

/// Leaves the backups `full`, `more` and `most`, and an archive of several pieces.
fn with_history() -> Folder {
    let (folder, db) = shop::live();
    for line in ["full", "more --since full", "most --since more"] {
        folder.koda(&format!("backup shop.koda {line}")).ok();
        shop::grow(&db, 50);
        folder.koda("archive shop.koda archive").ok();
    }
    db.close().unwrap();
    folder
}

#[track_caller]
fn refuses(folder: &Folder, sources: &str, why: &str) {
    folder.koda(&format!("restore copy {sources}")).says(1, &[why]);
    assert!(!folder.path("copy").exists());
}

#[test]
fn a_gap_is_refused() {
    let folder = with_history();
    refuses(&folder, "--from more", "name the full backup first");
    refuses(&folder, "--from full --from most", "gap in the backups");
    let pieces = shop::files(&folder.path("archive"), ".journal");
    fs::remove_file(&pieces[pieces.len() - 2]).unwrap();
    refuses(&folder, "--from full --archive archive", "has a gap from LSN");
    let report = folder.damage_report("verify archive", &["take a backup"]);
    assert!(report["faults"][0]["what"].as_str().unwrap().contains("has a gap"));
}

#[test]
fn another_database_s_files_are_refused() {
    let folder = with_history();
    for line in ["put other t k v", "backup other its", "backup other its-more --since its"] {
        folder.koda(line).ok();
    }
    refuses(&folder, "--from its --archive archive", "from another database");
    refuses(&folder, "--from full --from its-more", "from another database");
}

#[test]
fn a_forked_history_is_refused() {
    let folder = with_history();
    for line in ["restore fork --from full", "put fork t k v", "backup fork forked"] {
        folder.koda(line).ok();
    }
    refuses(&folder, "--from forked --archive archive", "history has forked");
    folder.koda("backup fork later --since most").says(1, &["history has forked"]);
    folder.koda("archive fork archive").says(1, &["history has forked"]);
    folder.koda("archive fork archive --follow").says(1, &["history has forked"]);
}

#[test]
fn an_existing_target_is_refused_and_unharmed() {
    let folder = with_history();
    for target in ["shop.koda", "archive", "full", "."] {
        folder.koda(&format!("restore {target} --from full")).says(1, &["exists already"]);
    }
    shop::check(&folder, "shop.koda", [FIRST_ROWS + 150; 2]);
}

#[test]
fn an_area_is_placed_from_the_caller_s_folder() {
    let folder = with_history();
    folder.koda("restore copy --from full --area-path cold=disk2/cold.area").ok();
    assert!(folder.path("disk2/cold.area").is_file());
    shop::check(&folder, "copy", [FIRST_ROWS; 2]);
    folder
        .koda("restore typo --from full --area-path clod=disk3/cold.area")
        .says(1, &["no storage area \"clod\""]);
    assert!(!folder.path("typo").exists());
}

#[test]
fn a_promoted_standby_has_every_archived_commit() {
    let (folder, db) = shop::live();
    let load = Load::start(&db);
    folder.koda("backup shop.koda full").ok();
    let archiver = folder.spawn("archive shop.koda archive --follow --max-age 100ms --json");
    archiver.next_line();
    let [standby, cancelled] = ["standby", "cancelled"].map(|name| {
        let running =
            folder.spawn(&format!("restore {name} --from full --archive archive --follow --json"));
        wait_until(|| folder.path(name).join("standby.journal/restart").exists());
        running
    });
    folder.koda("put standby t k v").says(1, &["is a standby"]);
    cancelled.signal("INT").says(1, &["cancelled"]);
    folder.koda("promote cancelled").says(1, &["start it again"]);
    let resumed = folder.spawn("restore cancelled --from full --archive archive --follow");

    let rows = load.stop();
    let end = shop::mark(&db);
    archiver.await_archived(end);
    assert!(folder.koda("promote standby").ok().starts_with("promoted"));
    shop::check(&folder, "standby", rows);
    assert!(number(&serde_json::from_str(&standby.finish().ok()).unwrap(), "end_lsn") >= end);
    folder.koda("put standby t k v").ok();
    folder.koda("promote standby").says(1, &["no standby"]);

    wait_until(|| folder.koda("promote cancelled").status == Some(0));
    resumed.finish().ok();
    shop::check(&folder, "cancelled", rows);
}

#[test]
fn a_standby_waits_for_a_piece_that_is_copied_late() {
    let folder = with_history();
    let pieces = shop::files(&folder.path("archive"), ".journal");
    let late = &pieces[pieces.len() - 2];
    fs::rename(late, folder.path("on-its-way")).unwrap();
    let standby = folder.spawn("restore copy --from full --archive archive --follow");
    assert!(standby.next_complaint().contains("has a gap from LSN"));
    fs::rename(folder.path("on-its-way"), late).unwrap();
    folder.koda("promote copy").ok();
    standby.finish().says(0, &["archive is back"]);
    shop::check(&folder, "copy", [FIRST_ROWS + 150; 2]);
}

#[test]
fn the_change_stream_goes_on_in_a_copy_or_tells_of_its_gap() {
    let folder = Folder::new();
    let lines = "put d t k 0, set d --stream t, put d t first 1, backup d full, put d t second 2, \
                 archive d archive, restore whole --from full --archive archive, restore part --from full";
    lines.split(", ").for_each(|line| drop(folder.koda(line).ok()));
    let changes = folder.koda("changes whole").ok();
    assert!(changes.lines().count() == 2 && changes == folder.koda("changes d").ok());
    folder.koda("changes part").says(1, &["restored without the journal", "--accept-loss"]);
    folder.koda("put part t third 3").ok();
    assert!(folder.koda("changes part --accept-loss").ok().contains("third"));
}
