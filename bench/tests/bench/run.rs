//! `koda-bench run`, and `koda-bench` alone.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::{fs, io, thread};

use crate::common::{command, exits, is_empty, json, refuses};
use koda_kernel::Database;
use tempfile::tempdir;

#[test]
fn every_workload_reports_its_figures_and_leaves_nothing() {
    let folder = tempdir().unwrap();
    for workload in ["null", "commit", "tpcb", "read"] {
        let report =
            json(folder.path(), &format!("run --workload {workload} --clients 3 --seconds 0.1"));
        let number = |field: &str| report[field].as_f64().unwrap();
        assert_eq!(report["workload"], workload);
        assert_eq!(report["balanced"], true);
        assert!(report["io_path"].as_str().unwrap().contains('+'));
        let counted = number("tps") * number("elapsed_seconds");
        assert!((counted - number("transactions")).abs() < 0.01, "{report}");
        assert!(0.0 < number("p50_us") && number("p50_us") <= number("p99_us"), "{report}");
        assert!(number("cpu_us") > 0.0 && number("context_switches") >= 0.0, "{report}");
        let groups = if workload == "read" { 0.0..=0.0 } else { 1.0..=3.0 };
        assert!(groups.contains(&number("mean_group")), "{report}");
        assert!(is_empty(folder.path()));
    }
}

#[test]
fn the_defaults_are_one_client_and_one_branch_and_each_whole_second_is_counted() {
    let report = json(tempdir().unwrap().path(), "run --workload null --seconds 1.2");
    assert_eq!([&report["clients"], &report["scale"]], [1, 1]);
    assert_eq!(report["policy"], "adaptive");
    let [first] = &report["per_second"].as_array().unwrap()[..] else { panic!("{report}") };
    assert!(first.as_u64().unwrap() < report["transactions"].as_u64().unwrap());
}

#[test]
fn the_policy_is_applied() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "run --workload null --seconds 0.001 --policy timer:90ms");
    // Its one commit outlasts the run, and still counts.
    assert_eq!(report["transactions"], 1);
    assert!(report["p50_us"].as_f64().unwrap() >= 90_000.0, "{report}");
}

#[test]
fn a_kept_database_serves_any_later_run() {
    let folder = tempdir().unwrap();
    let mut payments = 0;
    for args in [
        "tpcb --clients 4",
        "commit --clients 2",
        "tpcb --clients 2 --scale 2 --cache 4MiB",
        "commit --clients 5",
        "tpcb --clients 8",
    ] {
        let report =
            json(folder.path(), &format!("run --seconds 0.05 --dir a/db --workload {args}"));
        if report["workload"] == "tpcb" {
            payments += report["transactions"].as_u64().unwrap();
        }
    }
    let books = json(folder.path(), "check --dir a/db");
    let counts = ["branches", "tellers", "accounts", "history"].map(|table| &books[table]);
    assert_eq!(counts, [2, 20, 200_000, payments]);
}

#[test]
fn a_load_that_was_killed_is_taken_up_again() {
    let folder = tempdir().unwrap();
    exits(0, folder.path(), "run --workload null --seconds 0.001 --dir db");
    let area = || fs::metadata(folder.path().join("db/main.area")).unwrap().len();
    let empty = area();
    let args = "run --workload tpcb --scale 1000 --cache 1MiB --dir db";
    let mut child = command(folder.path(), args).spawn().unwrap();
    // The small cache spills pages of the unfinished load.
    while area() < empty + (2 << 20) {
        assert_eq!(child.try_wait().unwrap(), None);
        thread::yield_now();
    }
    child.kill().unwrap();
    child.wait().unwrap();

    assert_eq!(json(folder.path(), "check --dir db")["balanced"], true);
    assert_eq!(
        json(folder.path(), "run --workload tpcb --seconds 0.05 --dir db")["balanced"],
        true
    );
}

#[test]
fn what_is_not_the_benchmarks_is_left_alone() {
    let folder = tempdir().unwrap();
    let db = Database::open(folder.path().join("db")).unwrap();
    db.open_table("accounts").unwrap();
    db.close().unwrap();
    refuses(1, folder.path(), "run --workload tpcb --dir db", "holds no bank");
    refuses(1, folder.path(), "run --workload tpcb --dir .", "is not a database");
    let db = Database::open(folder.path().join("db")).unwrap();
    assert_eq!(db.begin().unwrap().tables().unwrap().len(), 1);
}

#[test]
fn silly_arguments_are_refused_with_the_limits() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "run", "--workload");
    refuses(2, folder.path(), "run --workload tpcc", "null, commit, tpcb, read");
    for (args, cause) in [
        ("--clients 0", "from 1 to 10000"),
        ("--clients -3", "from 1 to 10000"),
        ("--scale 99999999999", "from 1 to 1000"),
        ("--seconds -1", "from 0.001 to 86400"),
        ("--seconds NaN", "from 0.001 to 86400"),
        ("--seconds 5s", "no unit"),
        ("--cache 1000000", "with a unit"),
        ("--cache 1KiB", "from 128"),
        ("--policy timer:5", "not a time with a unit"),
    ] {
        refuses(2, folder.path(), &format!("run --workload tpcb --dir db {args}"), cause);
    }
    assert!(is_empty(folder.path()));
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let folder = tempdir().unwrap();
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    let mut run = command(folder.path(), "run --workload null --seconds 0.01");
    let output = run.stdout(writer).output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{errors}");
    assert!(errors.lines().all(|line| line.contains("memory file system")), "{errors}");
    assert!(is_empty(folder.path()));
}

#[cfg(target_os = "linux")]
#[test]
fn a_memory_file_system_draws_a_warning() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let (_, errors) = exits(0, folder.path(), "run --workload null --seconds 0.01");
    assert!(errors.contains("memory file system"), "{errors}");
}

#[test]
fn an_interrupted_run_removes_its_folder() {
    use nix::sys::signal::{Signal, kill};
    let folder = tempdir().unwrap();
    let mut child = command(folder.path(), "").stdout(Stdio::piped()).spawn().unwrap();
    let mut out = BufReader::new(child.stdout.take().unwrap());
    out.read_line(&mut String::new()).unwrap();
    let made = folder.path().read_dir().unwrap().next().unwrap().unwrap().file_name();
    assert!(made.to_str().unwrap().starts_with("koda-bench-"));
    kill(nix::unistd::Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert!(is_empty(folder.path()));
}

#[test]
fn with_no_arguments_it_shows_each_policy_and_checks_the_money() {
    let folder = tempdir().unwrap();
    let (out, _) = exits(0, folder.path(), "");
    for policy in ["eager", "timer:", "count:", "wtw:", "adaptive"] {
        // Once in the legend, and once for each number of clients.
        let lines = out.lines().filter(|line| line.trim_start().starts_with(policy));
        assert_eq!(lines.count(), 4, "{out}");
    }
    assert!(out.contains("The money adds up"), "{out}");
    assert!(is_empty(folder.path()));
}

#[test]
fn with_no_verb_it_takes_a_folder_and_reports_the_machine_and_the_spread() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "--dir elsewhere --seconds 0.002 --rounds 2");
    assert!(is_empty(&folder.path().join("elsewhere")));
    assert!(report["machine"]["cores"].as_u64().unwrap() > 0, "{report}");
    assert_eq!(report["machine"]["file_system"].is_string(), cfg!(target_os = "linux"));
    assert_eq!(report["books"]["accounts"], 100_000);
    let row = &report["cases"][2]["results"][4];
    assert_eq!(row["policy"], "adaptive");
    let [min, median, max] = ["min", "median", "max"].map(|at| row["tps"][at].as_f64().unwrap());
    assert!(0.0 < min && min < max && (median - min.midpoint(max)).abs() < 1e-3, "{row}");
    refuses(2, folder.path(), "--json run --workload null", "cannot be used with");
}

#[test]
fn a_held_snapshot_keeps_old_versions_over_data_ten_times_the_cache() {
    let args = "run --workload tpcb --pipeline 500 --seconds 0.3 --cache 1MiB --hold-snapshot";
    let report = json(tempdir().unwrap().path(), args);
    let number = |field: &str| report[field].as_u64().unwrap();
    assert_eq!(report["balanced"], true);
    // Nearly every payment overwrites another account, and the area is counted in steps.
    assert!(number("snapshot_bytes") + (32 << 10) > 50 * number("transactions"), "{report}");
    assert!(number("pages_read") > 0, "{report}");
    assert!(number("data_bytes") >= 10 * number("cache_bytes"), "{report}");
}
