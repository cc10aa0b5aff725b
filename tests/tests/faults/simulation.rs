//! Fixed seeds of what `koda-simulate` runs for as long as asked.

use koda_tests::fuzz::{Outcomes, fuzz};
use koda_tests::simulation::{Tally, simulate};
use koda_tests::{lies, maintenance};

fn survive(seeds: std::ops::Range<u64>) {
    let mut tally = Tally::default();
    for seed in seeds {
        println!("seed {seed}");
        tally += simulate(seed);
    }
    let counts = [
        tally.crashes_in_recovery,
        tally.failed_ios,
        tally.full_disks,
        tally.full_opens,
        tally.descriptor_shortages,
        tally.damage_reports,
        tally.undone_changes,
        tally.in_doubt,
    ];
    let rarest = counts.into_iter().min();
    assert!(rarest > Some(10), "{tally:?}");
}

#[test]
fn nothing_is_lost_in_some_lives() {
    survive(0..50);
}

#[test]
fn nothing_is_lost_in_other_lives() {
    survive(1000..1050);
}

#[test]
fn a_seed_replays_exactly() {
    (0..4).for_each(|seed| assert_eq!(simulate(seed), simulate(seed)));
    assert_ne!(simulate(0), simulate(1));
}

#[test]
fn no_lie_of_the_disk_goes_unnoticed() {
    let mut tally = Tally::default();
    for seed in 0..25 {
        println!("seed {seed}");
        tally += lies::simulate(seed);
    }
    let harmless = tally.corruptions - tally.damage_reports - tally.earlier_states;
    assert!(tally.damage_reports > 300 && harmless > 300 && tally.earlier_states > 0, "{tally:?}");
    assert_eq!(lies::simulate(0), lies::simulate(0));
}

#[test]
fn nonsense_with_good_checksums_causes_no_bug_check() {
    let mut outcomes = Outcomes::default();
    (0..10).for_each(|seed| outcomes += fuzz(seed, 200));
    assert!(outcomes.refused > 400 && outcomes.worked > 400, "{outcomes:?}");
}

#[test]
fn no_failure_in_maintenance_harms_the_database_or_a_backup() {
    let mut tally = Tally::default();
    for seed in 0..20 {
        println!("seed {seed}");
        tally += maintenance::simulate(seed);
    }
    let rarest =
        [tally.failed_ios, tally.full_disks, tally.corruptions, tally.in_doubt].into_iter().min();
    assert!(rarest > Some(10), "{tally:?}");
    assert_eq!(maintenance::simulate(0), maintenance::simulate(0));
}
