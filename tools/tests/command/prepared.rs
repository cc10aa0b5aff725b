//! `koda prepared`.

use koda_kernel::{Database, ErrorKind};
use serde_json::Value;

use crate::common::Folder;

#[test]
fn it_lists_forces_and_forgets_whether_or_not_the_database_is_open() {
    for stays_open in [true, false] {
        let folder = Folder::new();
        let open = || Database::open(folder.path("db")).unwrap();
        let db = open();
        assert_eq!(folder.koda("prepared db").ok(), "nothing is in doubt\n");
        let table = db.open_table("t").unwrap();
        for id in ["first", "second\x1b"] {
            let mut txn = db.begin().unwrap();
            txn.put(&table, id, "v").unwrap();
            let number = txn.id();
            txn.prepare(id).unwrap();
            folder.koda(&format!("abort db {number}")).says(1, &["is prepared", "koda prepared"]);
        }
        let db = stays_open.then_some(db);

        let listing = folder.koda("prepared db").ok();
        assert!(
            listing.contains("second\\1b") && listing.matches("in doubt").count() == 2,
            "{listing}"
        );
        folder.koda("get db t first").says(1, &["no key"]);
        folder.koda("prepared db --force-commit third").says(1, &["\"third\"", "lists"]);
        folder.koda("prepared db --forget first").says(1, &["still in doubt"]);
        folder.koda("prepared db --force-commit first --forget first").says(2, &["cannot be used"]);
        assert!(
            folder.koda("prepared db --force-commit first").ok().contains("committed by force")
        );
        folder.koda("prepared db --force-rollback first").says(1, &["has committed"]);
        assert_eq!(folder.koda("get db t first").ok(), "v\n");
        let report: Value = serde_json::from_str(&folder.koda("prepared db --json").ok()).unwrap();
        assert_eq!(report["prepared"][0]["state"], "committed by force");
        assert!(report["prepared"][1]["age_seconds"].as_f64() > Some(0.0));
        folder.koda("verify db").ok();

        let db = db.unwrap_or_else(open);
        assert_eq!(db.rollback_prepared("first").unwrap_err().kind(), ErrorKind::Forced);
        folder.koda("prepared db --forget first").ok();
        assert_eq!(db.prepared().unwrap().len(), 1);
    }
}
