//! `koda-bench shared` and `koda-bench failover`.

use crate::common::{is_empty, json};

#[test]
fn attached_processes_pay_and_scan() {
    let folder = tempfile::tempdir().unwrap();
    let line = "shared --processes 2 --threads 2 --scale 1 --seconds 0.1 --rounds 1";
    let report = json(folder.path(), line);
    let peers = usize::from(cfg!(feature = "sqlite")) + usize::from(cfg!(feature = "lmdb"));
    assert_eq!(report["results"].as_array().unwrap().len(), 1 + peers);
    assert!(report["attached_scan"].as_f64() > Some(0.0), "{report}");
    assert!(is_empty(folder.path()));
}

#[test]
fn the_bank_loses_and_repeats_nothing_as_its_processes_are_killed() {
    let folder = tempfile::tempdir().unwrap();
    let report = json(folder.path(), "failover --kills 8 --threads 4 --seconds 0.1");
    assert_eq!(report["owners_killed"], 4);
    assert!(report["payments"].as_u64() >= Some(16), "{report}");
    assert!(is_empty(folder.path()));
}
