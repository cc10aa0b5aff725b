//! `koda-bench online`.

use std::thread;
use std::time::Duration;

use koda_kernel::Control;

use crate::common::{command, is_empty, json, refuses};

#[test]
fn each_operation_is_measured_and_each_copy_is_checked() {
    let folder = tempfile::tempdir().unwrap();
    let args = "online --scale 1 --clients 2 --seconds 0.05 --ballast 16MiB --rounds 1";
    let report = json(folder.path(), args);
    let busy = &report["busy"];
    let quiet = &report["quiet"];

    let operations = busy["operations"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(operations.iter().map(|operation| &operation["name"])),
        ["compaction", "full backup", "incremental backup", "archiving", "verify"]
    );
    for operation in operations {
        assert!(operation["undisturbed_rate"].as_f64().unwrap() > 0.0, "{operation}");
        assert!(operation["rate_ratio"].is_f64(), "{operation}");
    }
    let bytes = |field: &str| busy[field].as_u64().unwrap();
    assert!(bytes("bytes_after_compaction") < bytes("bytes_before_compaction"), "{busy}");
    // The writers commit between one source and the next, so each copy has more.
    let copies = busy["copies"].as_array().unwrap().iter();
    let payments = Vec::from_iter(copies.map(|copy| copy["payments"].as_u64().unwrap()));
    assert!(matches!(payments[..], [a, b, c] if 0 < a && a < b && b < c), "{busy}");

    let number = |field: &str| quiet[field].as_f64().unwrap();
    assert!(number("changed_pages") >= number("pages") / 100.0, "{quiet}");
    assert!(number("incremental_size_ratio") < 0.05, "{quiet}");
    assert!(number("backup_speed_ratio") > 0.0 && number("restore_speed_ratio") > 0.0);
    assert!(is_empty(folder.path()));
}

#[test]
fn a_rate_limit_needs_a_unit() {
    let folder = tempfile::tempdir().unwrap();
    refuses(2, folder.path(), "online --rate-limit 50", "with a unit");
    assert!(is_empty(folder.path()));
}

#[test]
fn a_bank_that_run_keeps_can_be_reached_while_it_runs() {
    let folder = tempfile::tempdir().unwrap();
    let args = "run --workload commit --seconds 60 --dir bank";
    let mut run = command(folder.path(), args).spawn().unwrap();
    let mut control = None;
    while control.is_none() && run.try_wait().unwrap().is_none() {
        thread::sleep(Duration::from_millis(5));
        control = Control::connect(folder.path().join("bank")).unwrap();
    }
    let status = control.map(|mut control| control.status());
    run.kill().unwrap();
    run.wait().unwrap();
    assert_eq!(status.expect("it never listened").unwrap().process, run.id());
}
