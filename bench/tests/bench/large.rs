//! `koda-bench large`.

use std::thread;
use std::time::Duration;

use crate::common::{command, exits, is_empty, json, refuses};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::tempdir;

#[test]
fn a_transaction_larger_than_the_cache_commits_rolls_back_and_is_recovered() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "large --size 4MB --cache 1MiB --kill-at 75");
    assert!(is_empty(folder.path()));
    let phases = report["phases"].as_array().unwrap();
    let names: Vec<_> = phases.iter().map(|phase| &phase["phase"]).collect();
    assert_eq!(names, ["commit", "rollback", "kill", "recover"]);
    let records: Vec<_> = phases.iter().map(|phase| phase["records"].as_u64().unwrap()).collect();
    assert_eq!(records[..3], [4000, 4000, 3000]);
    // What did not fit in the cache had reached the disk, and had to be undone.
    assert!(records[3] > 1000, "{report}");
    for phase in phases.iter().filter(|_| cfg!(target_os = "linux")) {
        assert!(phase["peak_resident_bytes"].as_u64().unwrap() > 1 << 20, "{phase}");
    }
}

#[test]
fn one_long_record_will_do() {
    let args = "large --size 100KiB --record-size 100KiB --cache 1MiB";
    let (out, _) = exits(0, tempdir().unwrap().path(), args);
    assert!(out.contains("102,400 bytes") && out.contains("recovery"), "{out}");
}

#[test]
fn an_interrupt_leaves_nothing_behind() {
    let folder = tempdir().unwrap();
    let mut parent = command(folder.path(), "large --size 1GB --cache 1MiB").spawn().unwrap();
    let has_begun = || folder.path().read_dir().unwrap().any(|own| !is_empty(&own.unwrap().path()));
    while !has_begun() {
        assert!(parent.try_wait().unwrap().is_none());
        thread::sleep(Duration::from_millis(5));
    }
    kill(Pid::from_raw(parent.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(parent.wait().unwrap().code(), Some(1));
    assert!(is_empty(folder.path()));
}

#[test]
fn silly_arguments_are_refused() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "large --size 600 --cache 1MiB", "with a unit");
    refuses(2, folder.path(), "large --size 1MB --cache 1MiB --record-size 2MB", "does not fit");
    refuses(2, folder.path(), "large --size 1MB --cache 1MiB --kill-at 101", "from 1 to 100");
    assert!(is_empty(folder.path()));
}
