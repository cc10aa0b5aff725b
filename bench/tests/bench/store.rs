//! `koda-bench store`.

use crate::common::{exits, is_empty, json, refuses};
use tempfile::tempdir;

#[test]
fn every_engine_that_was_built_is_measured_and_weighed() {
    let folder = tempdir().unwrap();
    let report = json(folder.path(), "store --records 5000 --batch 1200 --seconds 0.01 --rounds 2");
    assert!(is_empty(folder.path()));
    let rows = report["results"].as_array().unwrap();
    assert_eq!(rows[0]["engine"], "koda");
    assert_eq!(rows.iter().any(|row| row["engine"] == "lmdb"), cfg!(feature = "lmdb"));
    let median = |row: usize, figure: &str| rows[row][figure]["median"].as_f64().unwrap();
    for (place, row) in rows.iter().enumerate() {
        for figure in ["reads", "scanned_records", "loaded_records", "data_bytes", "file_bytes"] {
            let [a, b] = [0, 1].map(|round| row["rounds"][round][figure].as_f64().unwrap());
            assert!(a > 0.0 && (median(place, figure) / a.midpoint(b) - 1.0).abs() < 1e-9, "{row}");
            match row[figure]["koda_ratio"].as_f64() {
                Some(ratio) => {
                    assert!((ratio - median(0, figure) / median(place, figure)).abs() < 1e-6);
                }
                None => assert_eq!(place, 0),
            }
        }
        assert!(median(place, "loaded_and_closed_records") <= median(place, "loaded_records"));
    }
    assert!(5000.0 * 100.0 < median(0, "data_bytes"), "{report}");
    assert!(median(0, "data_bytes") < median(0, "file_bytes"), "{report}");
}

#[test]
fn the_text_says_what_is_counted() {
    let args = "store --engines koda --records 10 --seconds 0.001 --rounds 1";
    let (out, _) = exits(0, tempdir().unwrap().path(), args);
    assert!(out.contains("point reads a second") && out.contains("after a clean close"), "{out}");
}

#[test]
fn silly_arguments_are_refused() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "store --records 0", "from 1 to");
    refuses(2, folder.path(), "store --batch 0", "from 1 to");
    refuses(2, folder.path(), "store --engines abacus", "no engine \"abacus\"");
    assert!(is_empty(folder.path()));
}
