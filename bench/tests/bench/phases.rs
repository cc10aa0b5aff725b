//! `koda-bench phases`.

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::common::{exits, is_empty, json, refuses};

const ENGINES: [(&str, bool); 5] = [
    ("koda", true),
    ("redb", cfg!(feature = "redb")),
    ("fjall", cfg!(feature = "fjall")),
    ("rocksdb", cfg!(feature = "rocksdb")),
    ("lmdb", cfg!(feature = "lmdb")),
];

fn each(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

#[test]
fn every_engine_goes_through_every_phase_at_each_size() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "phases --rows 5,2000");
    assert!(is_empty(folder.path()));
    assert!(report["koda_cache_bytes"].is_null() && report["cache_bytes"] == 4_u64 << 30);
    let built: Value = ENGINES.iter().filter(|(_, built)| *built).map(|(name, _)| *name).collect();
    let [small, large] = [0, 1].map(|size| &report["sizes"][size]["results"]);
    assert_eq!(each(large, "engine"), built);

    let time =
        |result: &Value, at: usize| result["phases"][at]["seconds"]["median"].as_f64().unwrap();
    let is_near = |found: &Value, right: f64| (found.as_f64().unwrap() / right - 1.0).abs() < 1e-6;
    for (place, result) in large.as_array().unwrap().iter().enumerate() {
        let phases = &result["phases"];
        let names = json!(["load", "commits", "batches", "reads", "ranges", "delete", "close"]);
        assert_eq!(each(phases, "phase"), names);
        assert_eq!(each(phases, "count"), json!([2000, 2, 1, 2000, 1000, 1000, 1]));
        assert!(is_near(&result["load_growth"], time(result, 0) / time(&small[place], 0) / 400.0));
        match place {
            0 => assert!(phases[3]["koda_ratio"].is_null()),
            _ => assert!(is_near(&phases[3]["koda_ratio"], time(result, 3) / time(&large[0], 3))),
        }
    }
}

#[test]
fn the_chosen_phases_follow_a_load_and_are_told_as_they_end() {
    let args = "phases --rows 100 --batch 30 --phases ranges,reads --engines koda --cache 1MiB \
                --rounds 2 --verbose";
    let (out, err) = exits(0, tempdir().unwrap().path(), args);
    let told =
        err.lines().filter_map(|line| line.strip_prefix("koda, 100 rows: ")?.split_once(':'));
    let told: Vec<_> = told.map(|(phase, _)| phase).collect();
    assert_eq!(told, ["load", "100 point reads", "50 ranges of ten rows"].repeat(2));
    for words in ["spread", "transactions of 30 rows", "Each engine had a cache of 1.0 MiB"] {
        assert!(out.contains(words), "{out}");
    }
}

#[test]
fn silly_arguments_are_refused() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "phases --rows 10,0", "from 1 to");
    refuses(2, folder.path(), "phases --phases nap", "possible values");
    refuses(2, folder.path(), "phases --engines abacus", "no engine \"abacus\"");
    if cfg!(feature = "lmdb") {
        refuses(2, folder.path(), "phases --engines lmdb --direct-io", "with direct I/O");
    }
    assert!(is_empty(folder.path()));
}
