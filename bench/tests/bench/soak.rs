//! `koda-bench soak`.

use std::fs;

use crate::common::{command, exits, is_empty, json, refuses};
use tempfile::tempdir;

#[test]
fn a_short_soak_loses_nothing_and_leaves_what_was_there() {
    let folder = tempdir().unwrap();
    let mine = folder.path().join("soak.koda");
    fs::write(&mine, "mine").unwrap();
    let report = json(folder.path(), "soak --rounds 5 --seconds 0.3 --seed 2");
    assert!(report["sound"] == true && report["rounds"] == 5, "{report}");
    let number = |field: &str| report[field].as_f64().unwrap();
    assert!(number("kills") > 5.0, "no child was started just to recover: {report}");
    assert!(
        number("commits_acknowledged") > 0.0 && number("most_redone_records") > 0.0,
        "{report}"
    );
    assert!(number("reopen_median_seconds") <= number("reopen_longest_seconds"), "{report}");
    assert_eq!(fs::read(&mine).unwrap(), b"mine");
    fs::remove_file(mine).unwrap();
    assert!(is_empty(folder.path()));
}

#[test]
fn under_the_defaults_no_recovery_is_cut_short() {
    let args = "soak --defaults --rounds 2 --seconds 0.1 --seed 1";
    let (out, _) = exits(0, tempdir().unwrap().path(), args);
    assert!(out.contains("2, with 0 during recovery") && out.contains("longest"), "{out}");
}

#[test]
fn a_power_cut_says_what_it_needs() {
    let folder = tempdir().unwrap();
    let mut without_tools = command(folder.path(), "soak --power-cut");
    let output = without_tools.env("PATH", folder.path()).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("needs root, xfsprogs"), "{output:?}");
    assert!(is_empty(folder.path()));
}

#[test]
#[ignore = "needs root, xfsprogs and loop devices"]
fn power_cuts_lose_nothing_and_leave_nothing_mounted() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "soak --power-cut --rounds 3 --seconds 0.4 --seed 1");
    assert!(report["sound"] == true && report["commits_acknowledged"] != 0, "{report}");
    assert!(is_empty(folder.path()));
}

#[test]
fn silly_arguments_are_refused() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "soak --rounds 0", "from 1 to");
    refuses(2, folder.path(), "soak --seed -1", "--seed");
    assert!(is_empty(folder.path()));
}
