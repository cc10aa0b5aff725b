//! Going on from a damaged journal.

use koda_disk::{Fault, SimDisk};
use koda_kernel::{ErrorKind, Options};
use koda_tests::{PATH, cramped};

use crate::{commit_each, count, damage_record, segments};

fn options(disk: &SimDisk) -> Options {
    cramped(disk).max_redo_bytes(1 << 20)
}

/// A crash after 60 commits, with a checkpoint after the first 20.
fn crashed() -> SimDisk {
    let disk = SimDisk::new(0);
    let db = options(&disk).open(PATH).unwrap();
    commit_each(&db, 0..20);
    db.checkpoint().unwrap();
    commit_each(&db, 20..60);
    disk.after_power_cut(0)
}

#[test]
fn the_loss_is_told_first_and_then_taken_with_the_old_files_kept() {
    let disk = crashed();
    damage_record(&disk, PATH, 45);
    let before = (disk.files(), segments(&disk, PATH));
    assert_eq!(options(&disk).open(PATH).unwrap_err().kind(), ErrorKind::Damaged);
    let told = options(&disk).assess_loss(PATH).unwrap();
    assert!(told.lost_commits == 14 && (30..100).contains(&told.unreadable_bytes), "{told:?}");
    assert!(disk.files() == before.0);

    let taken = options(&disk).accept_loss(PATH).unwrap();
    assert_eq!((taken.kept_to_lsn, taken.set_aside.len()), (told.kept_to_lsn, before.1.len()));
    let db = options(&disk).open(PATH).unwrap();
    assert_eq!(count(&db), 45);
    commit_each(&db, 100..300);
    db.audit().unwrap();
    db.close().unwrap();
    let kept = disk.files().into_iter().filter(|(path, _)| taken.set_aside.contains(path));
    assert!(kept.map(|(_, bytes)| bytes).eq(before.1.into_iter().map(|(_, bytes)| bytes)));
}

#[test]
fn damage_that_a_checkpoint_has_passed_or_to_a_header_costs_nothing() {
    let harms: [fn(&SimDisk); 2] = [
        |disk| damage_record(disk, PATH, 10),
        |disk| {
            segments(disk, PATH).iter().for_each(|(path, _)| disk.flip_bit(path, 30, 0).unwrap())
        },
    ];
    for harm in harms {
        let disk = crashed();
        harm(&disk);
        assert_eq!(options(&disk).open(PATH).unwrap_err().kind(), ErrorKind::Damaged);
        assert_eq!(options(&disk).accept_loss(PATH).unwrap().lost_bytes, 0);
        assert_eq!(count(&options(&disk).open(PATH).unwrap()), 60);
    }
}

#[test]
fn it_never_leaves_a_page_ahead_of_the_journal() {
    let disk = SimDisk::new(0);
    let db = options(&disk).open(PATH).unwrap();
    commit_each(&db, 0..10);
    let table = db.open_table("t").unwrap();
    let mut txn = db.begin().unwrap();
    (0..40u8).for_each(|key| txn.put(&table, [key], [0; 5000 - 9]).unwrap());
    assert!(db.stats().pages_written > 0 && db.stats().checkpoints == 0);
    let disk = disk.after_power_cut(0);
    damage_record(&disk, PATH, 5);
    let before = disk.files();
    let error = options(&disk).accept_loss(PATH).unwrap_err();
    assert!(error.to_string().contains("main.area has changes up to LSN"), "{error}");
    assert!(disk.files() == before);
}

#[test]
fn a_checkpoint_does_not_excuse_damage_to_a_transaction_that_was_still_open() {
    let disk = SimDisk::new(0);
    let db = options(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let mut unfinished = db.begin().unwrap();
    unfinished.put(&table, "uncommitted", "record 00777").unwrap();
    commit_each(&db, 0..5);
    db.checkpoint().unwrap();
    let disk = disk.after_power_cut(0);
    damage_record(&disk, PATH, 777);
    assert_eq!(options(&disk).accept_loss(PATH).unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn a_power_cut_on_the_way_can_be_taken_up_again() {
    let damaged = crashed();
    damage_record(&damaged, PATH, 45);
    for at in 0.. {
        let disk = damaged.after_kill();
        disk.fail_after(at, Fault::PowerCut);
        if options(&disk).accept_loss(PATH).is_ok() {
            return assert!(at > 10);
        }
        for seed in 0..4 {
            let disk = disk.after_power_cut(seed);
            let again =
                |_| options(&disk).accept_loss(PATH).and_then(|_| options(&disk).open(PATH));
            assert_eq!(
                count(&options(&disk).open(PATH).or_else(again).unwrap()),
                45,
                "cut at {at}"
            );
        }
    }
}
