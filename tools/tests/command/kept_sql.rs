//! The rows, indexes, views, defaults and checks that format version 1 stored keep their meaning.
//!
//! `record.sh`, beside the data, made it and took the answers with the release that had that format.

use std::fs;
use std::path::{Path, PathBuf};

use crate::common::Folder;
use crate::emporium::{sql, verifies};

fn kept(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/data/format-1/sql").join(name)
}

fn read(name: &str) -> String {
    fs::read_to_string(kept(name)).unwrap()
}

/// It has a copy of the kept database, as `db`.
fn with_kept() -> Folder {
    let folder = Folder::new();
    folder.run("cp", &["-R", kept("closed").to_str().unwrap(), "db"], "").ok();
    folder
}

/// Puts the kept questions to `db`, each as `adapt` writes it. They change its rows.
#[track_caller]
fn check_as(folder: &Folder, db: &str, adapt: impl Fn(&str) -> String) {
    verifies(folder, db);
    let answers = folder.feed(&format!("sql {db} --format json"), adapt(&read("ask.sql"))).ok();
    let expected = read("answers.json");
    answers.lines().zip(expected.lines()).for_each(|(found, wanted)| assert_eq!(found, wanted));
    assert_eq!(answers.lines().count(), expected.lines().count());

    let (statements, refusals) = (read("refused.sql"), read("refusals.txt"));
    assert_eq!(statements.lines().count(), refusals.lines().count());
    for (statement, refusal) in statements.lines().zip(refusals.lines()) {
        folder.feed(&format!("sql {db}"), adapt(statement)).says(1, &[refusal]);
    }
    verifies(folder, db);
}

#[test]
fn it_gives_the_answers_that_it_gave() {
    check_as(&with_kept(), "db", str::to_owned);
}

#[test]
fn the_zone_and_the_date_order_of_a_session_change_none_of_them() {
    let folder = with_kept();
    let settings = "SET TimeZone = '-13'; SET DateStyle = 'ISO, DMY';";
    check_as(&folder, "db", |text| format!("{settings}\n{text}"));
    let insert = "INSERT INTO defaults DEFAULT VALUES RETURNING stamp = now() AT TIME ZONE 'UTC'";
    assert_eq!(sql(&folder, "db", &format!("{settings} {insert}")), "t");
}

/// That stores the definitions anew, in today's format.
#[test]
fn it_gives_them_after_renames_and_in_a_copy_made_then() {
    let folder = with_kept();
    let renames = r#"ALTER TABLE t RENAME COLUMN i TO "order"; ALTER TABLE t RENAME TO samples;
        ALTER TABLE checked RENAME COLUMN amount TO "case";
        ALTER TABLE checked RENAME COLUMN "isnull" TO bound;
        ALTER TABLE checked RENAME TO tested; ALTER TABLE keyed RENAME TO indexed;
        ALTER TABLE defaults ADD COLUMN later int DEFAULT 1"#;
    assert_eq!(sql(&folder, "db", renames), "");
    folder.feed("load copy", folder.koda("dump db").ok()).ok();
    for db in ["db", "copy"] {
        check_as(&folder, db, |text| {
            let text = text.replace(" checked ", " tested ").replace(" keyed ", " indexed ");
            text.replace("(amount)", "(\"case\")")
        });
    }
}

#[test]
fn a_copy_gives_them() {
    let folder = with_kept();
    folder.feed("load copy", folder.koda("dump db").ok()).ok();
    check_as(&folder, "copy", str::to_owned);
}

#[test]
fn the_dump_that_was_made_then_gives_them() {
    let folder = Folder::new();
    folder.feed("load copy", read("dump.txt")).ok_but_for("how far sequence");
    check_as(&folder, "copy", str::to_owned);
}
