//! `top` and `stats`.

use std::collections::BTreeMap;

use koda_kernel::Database;
use serde_json::json;

use crate::background::{Background, json_of};
use crate::common::{Folder, Run, table};

/// Opens `db`, and commits five times.
fn busy(folder: &Folder) -> Database {
    folder.make("db", &table("t", &[]));
    let db = Database::open(folder.path("db")).unwrap();
    let t = db.open_table("t").unwrap();
    (0..5).for_each(|key| db.transact(|txn| txn.put(&t, [key], "v")).unwrap());
    db
}

#[test]
fn stats_gives_the_owners_counts() {
    let folder = Folder::new();
    let db = busy(&folder);
    let _snapshot = db.snapshot().unwrap();
    let sample = json_of(folder.koda("stats db --json"));
    assert_eq!(
        json!([sample["open"], sample["commits"], sample["snapshots"]]),
        json!([true, 5, 1])
    );
    assert_eq!(sample["group_sizes"], json!([{"up_to": 1, "count": 5}]));
    assert_eq!(sample["settings"]["max_held_bytes"], 4u64 << 30);
    assert!(sample["oldest_snapshot_seconds"].as_f64().unwrap() > 0.0);
    let text = folder.koda("stats db").ok();
    assert!(text.lines().any(|line| line.split_whitespace().eq(["commits", "5"])), "{text}");
}

#[test]
fn prometheus_samples_are_typed_cumulative_and_escaped() {
    let folder = Folder::new();
    let db = busy(&folder);
    db.create_area("a\"b\\c\nd\x1b", folder.path("odd.area")).unwrap();
    let text = folder.koda("stats db --prometheus").ok();
    let mut family = ("", "");
    let mut samples = BTreeMap::new();
    let mut last_bucket = (0.0, 0.0);
    for line in text.lines().filter(|line| !line.starts_with("# HELP koda_")) {
        if let Some(declared) = line.strip_prefix("# TYPE ") {
            family = declared.split_once(' ').unwrap();
            last_bucket = (0.0, 0.0);
            assert_eq!(family.1 == "counter", family.0.ends_with("_total"), "{line}");
            continue;
        }
        let (series, value) = line.rsplit_once(' ').unwrap();
        let value: f64 = value.parse().unwrap();
        assert!(samples.insert(series, value).is_none(), "{line}");
        let suffix = series.split('{').next().unwrap().strip_prefix(family.0).unwrap();
        match (family.1, suffix) {
            ("counter" | "gauge", "") | ("histogram", "_sum") => {}
            ("histogram", "_bucket") => {
                let bound: f64 = series.split('"').nth(1).unwrap().parse().unwrap();
                assert!(bound > last_bucket.0 && value >= last_bucket.1, "{line}");
                last_bucket = (bound, value);
            }
            ("histogram", "_count") => assert_eq!(last_bucket, (f64::INFINITY, value)),
            _ => panic!("{line} is not of {family:?}"),
        }
    }
    for series in ["koda_commits_total", "koda_group_size_sum", "koda_commit_latency_seconds_count"]
    {
        assert_eq!(samples[series], 5.0, "{series}");
    }
    let waited = db.stats().commit_wait_time.as_secs_f64();
    assert!(waited > 0.0 && samples["koda_commit_latency_seconds_sum"] == waited);
    assert_eq!(samples[r#"koda_area_online{area="a\"b\\c\nd\\1b"}"#], 1.0);
}

#[test]
fn a_closed_database_is_said_to_be_closed() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[]));
    for line in ["stats db", "top db --count 1"] {
        assert!(folder.koda(line).ok().contains("nobody has db open"), "{line}");
    }
    assert_eq!(json_of(folder.koda("stats db --json")), json!({"open": false}));
    assert!(folder.koda("stats db --prometheus").ok().ends_with("\nkoda_open 0\n"));
}

#[test]
fn top_prints_plain_frames_of_what_is_new() {
    let folder = Folder::new();
    let db = busy(&folder);
    let _snapshot = db.snapshot().unwrap();
    let text = folder.koda("top db --count 3 --interval 1ms").ok();
    for part in ["commits    0/s", "snapshots  1 open, the oldest for "] {
        assert_eq!(text.matches(part).count(), 3, "{text}");
    }
    assert!(!text.contains('\x1b'));

    let mut top = Background::start(&folder, "top db --interval 5ms");
    top.line();
    let t = db.open_table("t").unwrap();
    db.transact(|txn| txn.put(&t, "k", "v")).unwrap();
    while !top.line().starts_with("group size mean 1.0") {}

    let closed_pipe = std::io::pipe().unwrap().1;
    let mut command = folder.command("koda", &["top", "db", "--interval", "1ms"]);
    Run::from(command.stdout(closed_pipe).output().unwrap()).ok();
}

#[test]
fn top_follows_a_database_through_restarts_and_never_holds_it() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[]));
    let mut top = Background::start(&folder, "top db --interval 1ms");
    for _ in 0..5 {
        while !top.line().contains("nobody has db open") {}
        let db = Database::open(folder.path("db")).unwrap();
        while !top.line().contains(&format!("process {}", std::process::id())) {}
        db.close().unwrap();
    }
}
