//! `koda-bench sustain`.

use tempfile::tempdir;

use crate::common::{exits, is_empty, json, refuses};

#[test]
fn it_reports_the_worst_second_each_quarter_and_the_restart() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "sustain --rows 500 --seconds 1 --clients 3 --pipeline 1");
    assert!(is_empty(folder.path()));
    let number = |field: &str| report[field].as_f64().unwrap();
    let [only] = &report["per_second"].as_array().unwrap()[..] else { panic!("{report}") };
    let ratio = only.as_f64().unwrap() / number("tps");
    assert!((number("worst_second_ratio") - ratio).abs() < 1e-6, "{report}");
    assert!(report["quarters"][3]["journal_bytes"].as_u64().unwrap() > 0, "{report}");
    assert!(number("open_seconds") < number("first_commit_seconds"), "{report}");
}

#[test]
fn a_pipelined_run_of_under_a_second_has_no_worst_second() {
    let (out, _) = exits(0, tempdir().unwrap().path(), "sustain --rows 1 --seconds 0.02");
    assert!(out.contains("first commit by") && !out.contains("worst second"), "{out}");
}

#[test]
fn silly_arguments_are_refused() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "sustain --rows 2 --clients 3", "a row of its own");
    refuses(2, folder.path(), "sustain --pipeline 0", "from 1 to");
    assert!(is_empty(folder.path()));
}
