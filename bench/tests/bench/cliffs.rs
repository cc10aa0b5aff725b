//! `koda-bench cliffs`.

use serde_json::Value;
use tempfile::tempdir;

use crate::common::{command, exits, is_empty, json, refuses};

#[test]
fn each_case_has_three_runs_and_one_that_lacks_its_tools_is_skipped() {
    let folder = tempdir().unwrap();
    let mut without_tools = command(folder.path(), "cliffs --scale 0.0002 --json");
    let output = without_tools.env("PATH", folder.path()).output().unwrap();
    assert!(output.status.success() && is_empty(folder.path()), "{output:?}");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let [skipped] = &report["skipped"].as_array().unwrap()[..] else { panic!("{report}") };
    assert_eq!(skipped["case"], "full-disk");
    assert!(skipped["reason"].as_str().unwrap().contains("needs root, e2fsprogs"), "{skipped}");

    let cases = report["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 12);
    for case in cases {
        let runs = ["with_cause", "plain", "tenth"].map(|run| &case[run]);
        for run in runs {
            assert_eq!(run["ending"], "finished", "{case}");
            assert!(run["longest_stall_seconds"].as_f64().unwrap() > 0.0, "{case}");
            assert!(run["peak"]["journal_bytes"].as_u64().unwrap() > 0, "{case}");
        }
        let [size, plain_size, tenth_size] = runs.map(|run| run["size"].as_u64().unwrap());
        assert_eq!([plain_size, tenth_size], [size, size.div_ceil(10)], "{case}");
        let [time, plain, tenth] = runs.map(|run| run["seconds"].as_f64().unwrap());
        for (ratio, right) in [("ratio", time / plain), ("growth", time / tenth)] {
            assert!((case[ratio].as_f64().unwrap() / right - 1.0).abs() < 1e-6, "{case}");
        }
    }
}

#[test]
fn a_run_that_passes_the_limit_is_stopped_and_given_no_time() {
    let folder = tempdir().unwrap();
    let args = "cliffs --case two-pipelines --scale 100 --limit-seconds 0.1";
    let case = &json(folder.path(), args)["cases"][0];
    let run = &case["with_cause"];
    assert!(run["ending"].as_str().unwrap().starts_with("out-of-time"), "{case}");
    assert!(run["seconds"].is_null() && case["ratio"].is_null(), "{case}");

    let (out, _) = exits(0, folder.path(), "cliffs --case huge-commit --limit-seconds 0.01");
    assert!(out.contains("3,000,000 rows") && out.contains("set-up too slow"), "{out}");
    assert!(is_empty(folder.path()));
}

#[test]
#[ignore = "needs root, e2fsprogs and loop devices"]
fn a_disk_is_filled_and_nothing_is_left_mounted() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "cliffs --case full-disk --scale 0.01");
    assert!(report["cases"][0]["ratio"].is_f64(), "{report}");
    assert!(is_empty(folder.path()));
}

#[test]
fn silly_arguments_are_refused() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "cliffs --case dover", "possible values");
    refuses(2, folder.path(), "cliffs --scale 0", "from 0.0001 to 100");
    refuses(2, folder.path(), "cliffs --scale NaN", "from 0.0001 to 100");
    assert!(is_empty(folder.path()));
}
