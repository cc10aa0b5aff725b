//! `koda-bench queue`.

use crate::common::{is_empty, json};

#[test]
fn messages_pass_through_every_queue() {
    let folder = tempfile::tempdir().unwrap();
    let report = json(
        folder.path(),
        "queue --producers 3 --consumers 4 --age-messages 500 --seconds 0.05 --rounds 1",
    );
    let rows = report["results"].as_array().unwrap();
    assert_eq!(rows.len(), if cfg!(feature = "sqlite") { 3 } else { 2 });
    assert!(rows.iter().all(|row| row["median"].as_f64() > Some(0.0)), "{report}");
    assert_eq!(report["koda_to_sqlite"].is_number(), cfg!(feature = "sqlite"));
    assert!(is_empty(folder.path()));
}
