//! `recover`, and the journal's mirror.

use std::fs;

use serde_json::{Value, json};

use crate::common::{Folder, table};
use crate::inspect::{crashed, damage};

#[test]
fn it_reports_what_it_did_and_then_has_nothing_to_do() {
    let folder = crashed();
    assert!(folder.koda("recover db").ok().starts_with("recovery    redid 6 journal records"));
    assert_eq!(folder.koda("recover db").ok(), "recovery    nothing to do\n");
    folder.koda("recover missing").says(1, &["there is no database"]);
}

#[test]
fn a_loss_is_told_and_is_taken_only_with_the_flag() {
    let folder = crashed();
    damage(&folder.path("db/journal"), b"record of second");
    for _ in 0..2 {
        let run = folder.koda("recover db");
        run.says(3, &[".segment is damaged at offset", "--accept-loss goes on"]);
        assert!(run.stdout.starts_with(b"would lose  1 commit, and any in "));
    }
    let run = folder.koda("recover db --accept-loss --json");
    run.says(0, &["is damaged"]);
    let report: Value = serde_json::from_slice(&run.stdout).unwrap();
    assert_eq!(report["loss"]["lost_commits"], json!(1));
    assert!(fs::exists(report["loss"]["set_aside"][0].as_str().unwrap()).unwrap());
    assert_eq!(folder.contents("db"), table("t", &[(b"first", b"record of first")]));
}

#[test]
fn damage_to_an_area_is_not_blamed_on_the_journal() {
    let folder = Folder::new();
    folder.koda("put db a-table key record").ok();
    damage(&folder.path("db"), b"a-table");
    folder.koda("recover db --accept-loss").says(3, &["would not help", "main.area is damaged"]);
}

#[test]
fn a_mirror_mends_the_journal() {
    let folder = Folder::new();
    folder.koda("put db t key precious --mirror second").ok();
    damage(&folder.path("db/journal"), b"precious");
    folder.koda("get db t key").says(3, &["is damaged"]);
    folder.koda("recover db --accept-loss").says(1, &["has a mirror", "--mirror DIR"]);
    folder.koda("recover db --mirror second").ok_but_for("koda: warning: mending file=");
    folder.koda("put db t other record --end-mirror").ok();
    assert_eq!(folder.koda("get db t key").ok(), "precious\n");
}
