//! `koda-bench peers`.

use crate::common::{is_empty, json, refuses};
use tempfile::tempdir;

/// Each feature, and the rows that it brings.
const FEATURES: [(bool, &[&str]); 7] = [
    (cfg!(feature = "sqlite"), &["sqlite", "sqlite-batched"]),
    (cfg!(feature = "redb"), &["redb"]),
    (cfg!(feature = "fjall"), &["fjall", "fjall-batched"]),
    (cfg!(feature = "bdb"), &["bdb", "bdb-late-sync"]),
    (cfg!(feature = "rocksdb"), &["rocksdb", "rocksdb-late-sync"]),
    (cfg!(feature = "lmdb"), &["lmdb"]),
    (cfg!(feature = "wiredtiger"), &["wiredtiger", "wiredtiger-batched", "wiredtiger-late-sync"]),
];

#[test]
fn silly_arguments_are_refused() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "peers --workload tpcb,null", "not null");
    refuses(2, folder.path(), "peers --clients 8,0", "from 1 to 10000");
    refuses(2, folder.path(), "peers --waiters 5", "--tasks");
    refuses(2, folder.path(), "peers --rounds 0", "from 1 to 100");
    assert!(is_empty(folder.path()));
}

#[test]
fn it_measures_the_peers_that_were_built_or_says_how_to_build_them() {
    let folder = tempdir().unwrap();
    let built = FEATURES.into_iter().filter(|(built, _)| *built).flat_map(|(_, rows)| rows);
    let mut expected: Vec<&str> = built.copied().collect();
    if expected.is_empty() {
        return refuses(1, folder.path(), "peers", "--features peers");
    }
    refuses(2, folder.path(), "peers --engines koda,abacus", "no engine \"abacus\"");
    expected.push("koda");
    expected.sort_unstable();

    let args = "peers --workload tpcb,commit,read --clients 6 --scale 1 --seconds 0.05 --rounds 2";
    let report = json(folder.path(), args);
    assert!(is_empty(folder.path()));
    for engine in report["engines"].as_array().unwrap() {
        assert!(engine["version"].as_str().unwrap().contains('.'), "{engine}");
    }
    let cases = report["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 3);
    for case in cases {
        let rows = case["results"].as_array().unwrap();
        let mut names: Vec<_> = rows.iter().map(|row| row["engine"].as_str().unwrap()).collect();
        names.sort_unstable();
        let runs = |name: &&str| case["workload"] != "read" || !name.contains('-');
        assert_eq!(names, expected.iter().copied().filter(runs).collect::<Vec<_>>());

        let rate = |row: &serde_json::Value| row["tps"].as_f64().unwrap();
        for row in rows {
            let [a, b] = &row["rounds"].as_array().unwrap()[..] else { panic!("{row}") };
            assert!((rate(row) - rate(a).midpoint(rate(b))).abs() < 1e-3, "{row}");
        }
        let plain = rows[1..].iter().filter(|row| !row["engine"].as_str().unwrap().contains('-'));
        let ratio = rate(&rows[0]) / plain.map(rate).fold(0.0, f64::max);
        assert!((rate(&case["ratios"][0]) - ratio).abs() < 1e-6, "{case}");
    }
}

#[test]
fn the_versions_given_for_fjall_and_redb_are_the_pinned_ones() {
    for (name, source) in [
        ("fjall", include_str!("../../src/peers/fjall.rs")),
        ("redb", include_str!("../../src/peers/redb.rs")),
    ] {
        let manifest = include_str!("../../Cargo.toml");
        let (_, rest) = manifest.split_once(&format!("{name} = {{ version = \"=")).unwrap();
        let (version, _) = rest.split_once('"').unwrap();
        assert!(source.contains(&format!("version: || \"{version}\"")), "{name} is {version}");
    }
}

#[test]
fn the_cost_of_a_held_snapshot_needs_no_peers() {
    let args = "peers --hold-snapshot --engines koda,koda-snapshot --workload commit --clients 2 \
                --seconds 0.02 --rounds 1 --cache 4MiB";
    let report = json(tempdir().unwrap().path(), args);
    assert_eq!(report["cache_bytes"], 4 << 20);
    let case = &report["cases"][0];
    let [free, held] = [0, 1].map(|row| case["results"][row]["tps"].as_f64().unwrap());
    assert!((case["snapshot_ratio"].as_f64().unwrap() - held / free).abs() < 1e-6, "{case}");
}

#[test]
fn the_ratio_to_a_bare_group_commit_needs_no_peers() {
    let args =
        "peers --bare --engines koda,bare --workload commit --clients 3 --seconds 0.02 --rounds 1";
    let case = &json(tempdir().unwrap().path(), args)["cases"][0];
    assert_eq!(case["results"][1]["engine"], "bare");
    let [koda, bare] = [0, 1].map(|row| case["results"][row]["tps"].as_f64().unwrap());
    assert!((case["ratios"][0]["tps"].as_f64().unwrap() - koda / bare).abs() < 1e-6, "{case}");
}

#[test]
fn the_cost_of_a_plain_get_needs_no_peers_and_koda_keeps_its_default_cache() {
    let args = "peers --plain-get --engines koda,koda-get --workload commit --clients 2 \
                --seconds 0.02 --rounds 1";
    let report = json(tempdir().unwrap().path(), args);
    assert!(report["koda_cache_bytes"].is_null() && report["cache_bytes"] == 1 << 30, "{report}");
    let case = &report["cases"][0];
    let [for_update, get] = [0, 1].map(|row| case["results"][row]["tps"].as_f64().unwrap());
    assert!((case["get_ratio"].as_f64().unwrap() - get / for_update).abs() < 1e-6, "{case}");
}

#[test]
fn tasks_and_their_timer_need_no_peers() {
    let args = "peers --tasks 30 --waiters 5 --engines koda,koda-async,koda-waiters \
                --workload commit --clients 2 --seconds 0.02 --rounds 1";
    let case = &json(tempdir().unwrap().path(), args)["cases"][0];
    let [threads, tasks, beside] = [0, 1, 2].map(|row| &case["results"][row]);
    let ratio = |name: &str, a: &serde_json::Value, b: &serde_json::Value| {
        let [given, a, b] = [&case[name], &a["tps"], &b["tps"]].map(|n| n.as_f64().unwrap());
        assert!((given - a / b).abs() < 1e-6, "{case}");
    };
    ratio("async_ratio", tasks, threads);
    ratio("waiters_ratio", beside, tasks);
    assert!(threads["timer"].is_null() && tasks["timer"]["p99_us"].as_f64() > Some(0.0), "{case}");
    assert!(tasks["rounds"][0]["transactions"].as_u64() >= Some(30), "{case}");
}
