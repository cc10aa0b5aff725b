//! `koda-bench typed`.

use crate::common::{is_empty, json};

#[test]
fn each_step_is_timed_in_each_way() {
    let folder = tempfile::tempdir().unwrap();
    let report = json(folder.path(), "typed --records 250 --rounds 2");
    let rows = report["results"].as_array().unwrap();
    assert_eq!(rows.iter().filter(|row| row["index"] == true).count(), 4);
    assert_eq!(rows.len(), 10);
    for figure in ["packed", "msgpack", "typed", "to_packed", "to_msgpack"] {
        assert!(rows.iter().all(|row| row[figure].as_f64() > Some(0.0)), "{report}");
    }
    assert!(is_empty(folder.path()));
}
