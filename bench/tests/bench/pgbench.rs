//! `koda-bench pgbench` and `sysbench`.

use std::os::unix::fs::PermissionsExt;

use crate::common::{is_empty, json};

#[test]
#[ignore = "needs PostgreSQL"]
fn both_servers_are_measured_and_their_books_checked() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    let report = json(folder.path(), "pgbench --cases 3:1 --seconds 1 --rounds 1");
    let rate = |server: &str| report["results"][0][server].as_f64().unwrap();
    assert!(rate("koda") > 0.0 && rate("postgresql") > 0.0, "{report}");
    assert!(is_empty(folder.path()));
}

#[test]
#[ignore = "needs PostgreSQL and sysbench"]
fn sysbench_runs_each_server_at_the_level_that_is_asked_for() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    let line = "sysbench --rows 2000 --clients 3 --distributions uniform --seconds 1 --rounds 1";
    let report = json(folder.path(), line);
    for (server, own) in [("koda", "serializable"), ("postgresql", "read committed")] {
        for (place, level) in ["read committed", "serializable", own].into_iter().enumerate() {
            let side = &report["results"][place][server];
            assert!(side["level"] == level && side["commits"].as_f64().unwrap() > 0.0, "{report}");
        }
    }
    assert!(is_empty(folder.path()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn both_servers_answer_the_shop_s_queries_alike() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    let report = json(folder.path(), "shop --orders 1000 --rounds 1");
    let results = report["results"].as_array().unwrap();
    assert!(results.iter().filter(|row| row["rows"] != 0).count() >= 60, "{report}");
    assert!(report["geometric_mean"].as_f64().unwrap() > 0.0 && is_empty(folder.path()));
}
