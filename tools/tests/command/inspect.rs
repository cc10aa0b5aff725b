//! `info` and `journal`, on sound, unclosed and damaged databases.

use std::fs;
use std::path::Path;

use koda_kernel::Database;
use serde_json::{Value, json};

use crate::common::{Folder, table};

pub fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let to = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &to);
        } else if entry.file_name() != "control.socket"
            && let Err(cause) = fs::copy(entry.path(), to)
        {
            // A spare segment may be renamed meanwhile.
            assert_eq!(cause.kind(), std::io::ErrorKind::NotFound);
        }
    }
}

/// Leaves `db` as a crash would, after three commits.
pub fn crashed() -> Folder {
    let folder = Folder::new();
    let db = Database::open(folder.path("live")).unwrap();
    let table = db.open_table("t").unwrap();
    for key in ["first", "second", "third"] {
        db.transact(|txn| txn.put(&table, key, format!("record of {key}"))).unwrap();
    }
    copy_folder(&folder.path("live"), &folder.path("db"));
    folder
}

/// Flips a bit of `text` wherever a file directly in `dir` has it.
pub fn damage(dir: &Path, text: &[u8]) {
    let mut hits = 0;
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        let Ok(mut bytes) = fs::read(&path) else { continue };
        while let Some(at) = bytes.windows(text.len()).position(|window| window == text) {
            bytes[at] ^= 1;
            hits += 1;
        }
        fs::write(path, bytes).unwrap();
    }
    assert!(hits > 0);
}

#[test]
fn info_reports_tables_files_and_the_io_path() {
    let folder = Folder::new();
    let mut tables = table("a", &[(b"k", b"four"), (b"key", b"x")]);
    tables.extend(table("b\x1b", &[]));
    folder.make("db", &tables);
    let info: Value = serde_json::from_str(&folder.koda("info db --json").ok()).unwrap();
    assert_eq!(
        info["tables"],
        json!([
            {
                "name": "a", "area": "main", "organization": "by-key", "compression": "none",
                "streams_changes": false, "records": 2, "key_bytes": 4, "record_bytes": 5,
            },
            {
                "name": "b\x1b", "area": "main", "organization": "by-key", "compression": "none",
                "streams_changes": false, "records": 0, "key_bytes": 0, "record_bytes": 0,
            },
        ])
    );
    let area_bytes = fs::metadata(folder.path("db/main.area")).unwrap().len();
    let area = json!({"name": "main.area", "bytes": area_bytes});
    assert!(info["files"].as_array().unwrap().contains(&area), "{info}");
    assert!(info["disk_bytes"].as_u64().unwrap() > area_bytes);
    assert!(
        info["journal"]["start_lsn"].as_u64().unwrap()
            < info["journal"]["end_lsn"].as_u64().unwrap()
    );
    let io_path = Database::open(folder.path("db")).unwrap().io_path();
    assert_eq!(info["io_path"], io_path);

    let text = folder.koda("info db").ok();
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    for part in [
        &io_path,
        "recovery nothing to do",
        "a main by-key none no 2 4 B 5 B",
        "b\\1b main by-key none no 0 0 B 0 B",
    ] {
        assert!(words.contains(part), "no {part:?} in {text}");
    }
}

#[test]
fn info_tells_what_recovery_did() {
    let info: Value = serde_json::from_str(&crashed().koda("info db --json").ok()).unwrap();
    assert!(info["recovery"]["redone_records"].as_u64().unwrap() >= 3, "{info}");
    assert_eq!(info["tables"][0]["records"], 3);
    assert!(crashed().koda("info db").ok().contains("recovery  redid "));
}

#[test]
fn journal_lists_records_in_order() {
    let folder = crashed();
    let records = crate::common::json_lines(&folder.koda("journal db --json").ok());
    assert!(records.is_sorted_by_key(|record| record["lsn"].as_u64().unwrap()));
    let detail = |record: &Value| record["detail"].as_str().unwrap().contains("\"second\"");
    let at = records.iter().position(detail).unwrap();
    let change = &records[at];
    let commit = &records[at + 1];
    assert_eq!((&change["kind"], &commit["kind"]), (&json!("change"), &json!("commit")));
    assert_eq!(change["transaction"].as_u64().unwrap(), commit["transaction"]);
    humantime::parse_rfc3339(commit["time"].as_str().unwrap()).unwrap();
    assert_eq!(folder.koda("journal db").ok().lines().count(), records.len() + 1);
}

#[test]
fn journal_prints_what_comes_before_damage() {
    let folder = crashed();
    damage(&folder.path("db/journal"), b"record of second");
    folder.koda("info db").says(3, &["damaged"]);
    for line in ["journal db", "journal db --json"] {
        let run = folder.koda(line);
        run.says(3, &["damaged"]);
        let text = String::from_utf8(run.stdout).unwrap();
        assert!(text.contains("first") && !text.contains("third"), "{text}");
        let is_json = text.lines().all(|line| serde_json::from_str::<Value>(line).is_ok());
        assert_eq!(is_json, line.ends_with("--json"));
    }
}

#[test]
fn a_damaged_page_gives_status_3_and_no_whole_dump() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[(b"k", b"a record to damage")]));
    damage(&folder.path("db"), b"a record to damage");
    for line in ["get db t k", "scan db t", "info db", "dump db", "put db t j v"] {
        let run = folder.koda(line);
        run.says(3, &["main.area"]);
        assert!(!run.stdout.ends_with(b"DATA=END\n"));
    }
}
