//! `koda-bench pgbench`.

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
