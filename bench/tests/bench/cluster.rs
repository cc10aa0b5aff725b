//! `koda-bench cluster`. The manual's examples run the verbs that need no other program.

use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::common::{is_empty, json};

fn sides_with_a_rate(report: &Value) -> Vec<&str> {
    let rows = report["results"].as_array().unwrap().iter();
    let rows = rows.filter(|row| row["tps"].as_f64().unwrap() > 0.0);
    rows.map(|row| row["side"].as_str().unwrap()).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn pgbench_runs_on_a_cluster_and_on_postgresql_with_standbys() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    let report = json(folder.path(), "cluster pgbench --cases 3:1 --seconds 1 --rounds 1");
    assert_eq!(sides_with_a_rate(&report), ["cluster", "lone", "postgresql"]);
    assert!(is_empty(folder.path()));
}

#[cfg(feature = "etcd")]
#[test]
#[ignore = "needs etcd"]
fn etcd_is_measured_beside_koda() {
    let folder = tempfile::tempdir().unwrap();
    let line = "cluster kv --sides koda,etcd-quick --clients 2 --seconds 0.5 --rounds 1";
    let report = json(folder.path(), line);
    assert_eq!(sides_with_a_rate(&report), ["koda", "etcd-quick"].repeat(2));
    let line = "cluster failover --sides etcd-quick --faults kill --clients 1 --rounds 1";
    assert_eq!(json(folder.path(), line)["results"][0]["fault"], "kill");
    assert!(is_empty(folder.path()));
}
