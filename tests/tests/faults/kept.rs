//! What any format version has stored opens whole.

use std::fs;
use std::path::Path;

use koda_kernel::Database;

pub fn copy(from: &Path, to: &Path) {
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            fs::create_dir(&to).unwrap();
            copy(&from, &to);
        } else {
            fs::copy(from, to).unwrap();
        }
    }
}

#[test]
fn a_closed_and_a_crashed_database_of_format_1_open_whole() {
    for (name, unfinished) in [("closed", 0), ("crashed", 1)] {
        let dir = tempfile::tempdir().unwrap();
        copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("data/format-1").join(name), dir.path());
        for undone in [unfinished, 0] {
            let db = Database::open(&dir).unwrap();
            assert_eq!(db.recovery().undone_transactions, undone);
            koda_tests::kept::check(&db).unwrap();
            db.close().unwrap();
        }
    }
}
