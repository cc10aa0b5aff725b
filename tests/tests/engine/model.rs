//! Random histories agree with `BTreeMap`s, under a cache of 16 pages.

use koda_disk::SimDisk;
use koda_tests::{History, PATH, Shapes, cramped};

fn agree(seeds: std::ops::Range<u64>, shapes: Shapes, steps: u32) {
    for seed in seeds {
        println!("seed {seed}");
        let mut disk = SimDisk::new(seed);
        let mut history = History::new(seed, shapes);
        let mut stolen = 0;
        for round in 0..6 {
            let db = cramped(&disk).open(PATH).unwrap();
            history.resume(&db);
            history.run(&db, steps).unwrap();
            history.check(&db).unwrap();
            stolen += db.stats().pages_written.saturating_sub(16 * db.stats().checkpoints);
            if round % 2 == 0 {
                disk = disk.after_power_cut(seed);
            }
        }
        assert!(stolen > 100 && history.commits > 100, "{stolen} pages stolen");
    }
}

#[test]
fn many_short_rows() {
    agree(0..6, Shapes { keys: 4000, long_keys_percent: 0, long_records_percent: 1 }, 2500);
}

#[test]
fn long_keys_in_tall_trees() {
    agree(10..16, Shapes { keys: 1000, long_keys_percent: 90, long_records_percent: 5 }, 1000);
}

#[test]
fn long_records_and_overflow_chains() {
    agree(20..26, Shapes { keys: 200, long_keys_percent: 20, long_records_percent: 50 }, 800);
}
