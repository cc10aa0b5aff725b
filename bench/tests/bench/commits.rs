//! Pipelining, fixed rates and the slow disk; `koda-bench paper` and `policies`.

use std::fs;

use crate::common::{exits, is_empty, json, refuses};
use serde_json::Value;
use tempfile::tempdir;

fn number(report: &Value, field: &str) -> f64 {
    report[field].as_f64().unwrap_or_else(|| panic!("{field} in {report}"))
}

#[test]
fn a_pipelined_client_has_many_commits_in_one_write_and_the_money_adds_up() {
    let folder = tempdir().unwrap();
    let args = "run --workload tpcb --pipeline 50 --policy timer:50ms --seconds 0.2";
    let report = json(folder.path(), args);
    assert_eq!(report["balanced"], true);
    assert!((1.1..=50.0).contains(&number(&report, "mean_group")), "{report}");
    refuses(2, folder.path(), "run --workload null --pipeline 0", "from 1 to");
    refuses(2, folder.path(), "run --workload null --pipeline 2 --rate 5", "cannot be used");
    refuses(2, folder.path(), "run --workload read --pipeline 2", "no commit to pipeline");
}

#[test]
fn a_slow_disk_caps_the_rate_and_late_arrivals_count_their_wait() {
    let folder = tempdir().unwrap();
    let report =
        json(folder.path(), "run --workload null --disk-iops 20 --rate 1000 --seconds 0.3");
    assert!(number(&report, "tps") <= 20.0);
    // The last arrival was due at the start, give or take 6 ms, and waited for all the others.
    assert!(number(&report, "max_us") > number(&report, "elapsed_seconds") * 0.9e6, "{report}");

    let report = json(folder.path(), "run --workload null --clients 3 --rate 50 --seconds 0.2");
    assert!(number(&report, "transactions") <= 10.0);
}

#[test]
fn the_paper_s_designs_run_on_both_disks() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "paper --disk-iops 300 --seconds 0.02");
    let [slow, real] = &report.as_array().unwrap()[..] else { panic!("{report}") };
    assert!(number(slow, "writes_a_second") <= 300.0 && real["disk"] == "real");
    let rows = slow["rows"].as_array().unwrap();
    for design in ["Commit-Lock", "Commit-Stall, 3.0ms", "Willing-to-Wait, 9.0ms", "Hiber, eager"] {
        let row = rows.iter().find(|row| row["design"] == design).expect(design);
        assert!(number(row, "tps") <= 300.0 * 50.0 && number(row, "wakeups") > 0.0, "{row}");
    }
    assert!(is_empty(folder.path()));
}

#[test]
fn a_sweep_writes_its_files_and_overwrites_them_only_when_told() {
    let folder = tempdir().unwrap();
    let args = "policies --clients 1,4 --rate 500 --policy eager,adaptive --seconds 0.01 --out o";
    let (table, _) = exits(0, folder.path(), args);
    assert!(table.contains("4 clients, closed loop; ceiling") && table.contains("500 arrivals"));
    let read = |name| fs::read_to_string(folder.path().join("o").join(name)).unwrap();
    let csv = read("policies.csv");
    assert!(csv.starts_with("clients,rate,ceiling_tps,policy,tps,p50_us,"), "{csv}");
    assert_eq!(csv.lines().count(), 1 + 3 * 2);
    for plot in ["throughput.svg", "latency.svg", "fixed-rate.svg"] {
        assert!(read(plot).contains("adaptive") && !read(plot).contains("timer"));
    }
    refuses(1, folder.path(), args, "--overwrite");
    assert_eq!(read("policies.csv"), csv);

    let report = json(folder.path(), "policies --clients 8 --seconds 0.01 --rounds 1");
    assert!(number(&report["points"][0], "adaptive_to_best") > 0.0);
}
