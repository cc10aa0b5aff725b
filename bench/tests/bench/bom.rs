//! `koda-bench bom`.

use crate::common::{is_empty, json, refuses};

#[test]
fn an_explosion_agrees_with_sqlite() {
    let folder = tempfile::tempdir().unwrap();
    let args = "bom --links 503 --rounds 1";
    if cfg!(feature = "sqlite") {
        let report = json(folder.path(), args);
        assert_eq!(report["explosions"].as_array().unwrap().len(), 4);
        assert_eq!(report["stores"][1]["order"], "NEXT");
    } else {
        refuses(1, folder.path(), args, "no SQLite");
    }
    assert!(is_empty(folder.path()));
}
