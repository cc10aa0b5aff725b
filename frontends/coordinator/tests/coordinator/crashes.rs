//! The total never changes, and nothing stays in doubt, wherever a crash comes.

use koda_coordinator::Coordinator;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, ErrorKind, Result};

use crate::tripwire::{Wired, death_at};
use crate::{Site, add, open};

/// How many transfers must be there, and how many may be.
fn transfers(site: &Site) -> [i64; 2] {
    let kinds = [(); 3].map(|()| site.transfer().err().map(|error| error.kind()));
    let count = |kind| kinds.iter().filter(|found| **found == kind).count() as i64;
    [count(None), count(None) + count(Some(ErrorKind::OutcomeUnknown))]
}

#[track_caller]
fn assert_whole(site: &Site, [least, most]: [i64; 2]) {
    let [east, west] = site.balances();
    assert!(
        east + west == 0 && (least..=most).contains(&west),
        "{east}, {west}: {least} to {most}"
    );
}

#[test]
fn any_disk_may_fail_at_any_write_and_all_of_them_again_during_recovery() {
    let mut runs = 0;
    for (victim, fault) in
        (0..3).flat_map(|victim| [(victim, Fault::PowerCut), (victim, Fault::FailOnce)])
    {
        for ios in 0.. {
            let site = Site::new();
            site.disks[victim].fail_after(ios, fault);
            let expected = transfers(&site);
            for seed in 0..3 {
                let disks = site.disks.each_ref().map(|disk| disk.after_power_cut(seed));
                recover_and_fail(&disks, seed);
                assert_whole(&Site::on(disks.map(|disk| disk.after_power_cut(seed))), expected);
            }
            runs += 1;
            if !site.disks[victim].has_failed() {
                break;
            }
        }
    }
    assert!(runs > 30, "{runs}");
}

/// Settles the first participant, and loses power while settling the second.
fn recover_and_fail(disks: &[SimDisk; 3], ios: u64) {
    let [log, east, west] = disks.each_ref().map(open);
    let coordinator = Coordinator::open(&log).unwrap();
    coordinator.enlist("east", east).unwrap();
    disks[2].fail_after(ios, Fault::PowerCut);
    let _ = coordinator.enlist("west", west);
}

#[test]
fn a_participant_that_crashes_at_any_write_catches_up_with_a_coordinator_that_lives_on() {
    for ios in 0.. {
        let mut site = Site::new();
        site.disks[2].fail_after(ios, Fault::PowerCut);
        let expected = transfers(&site);
        let has_failed = site.disks[2].has_failed();
        assert_eq!(site.coordinator.settle().failures.len(), usize::from(has_failed));
        site.west =
            site.coordinator.enlist("west", open(&site.disks[2].after_power_cut(ios))).unwrap();
        assert_whole(&site, [expected[0]; 2]);
        if !has_failed {
            break;
        }
    }
}

/// Runs a transfer under a coordinator of its own, and returns whether that died.
fn die_in_a_transfer(site: &Site, point: u32) -> (Result<()>, bool) {
    let coordinator = Coordinator::open(&site.log).unwrap();
    let (hook, has_died) = death_at(point);
    let mut txn = coordinator.begin();
    for (name, db, amount) in [("east", &site.east, -1), ("west", &site.west, 1)] {
        let member = coordinator.enlist(name, Wired(Database::clone(db), hook.clone())).unwrap();
        add(txn.on(&member).unwrap(), amount).unwrap();
    }
    (txn.commit(), has_died())
}

#[test]
fn the_coordinator_may_die_at_any_step() {
    for point in 0.. {
        let site = Site::new();
        let (outcome, has_died) = die_in_a_transfer(&site, point);
        assert_whole(
            &Site::on(site.disks.each_ref().map(SimDisk::after_kill)),
            [outcome.is_ok().into(); 2],
        );
        if !has_died {
            return assert_eq!(point, 12);
        }
    }
}

#[test]
fn c3_a_decision_outlasts_the_wrong_database_being_enlisted_under_its_name() {
    let site = Site::new();
    // Decided, and neither participant has been told.
    die_in_a_transfer(&site, 8).0.unwrap();
    let [log, east, west] = site.disks.each_ref().map(SimDisk::after_kill);
    let wrong = Site::on([log, east, SimDisk::new(9)]);
    wrong.transfer().unwrap();
    let [log, east, _] = wrong.disks.each_ref().map(SimDisk::after_kill);
    assert_eq!(Site::on([log, east, west]).balances(), [-2, 1]);
}
