//! The unfinished files in a vault's folder.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use koda_disk::{Access, Disk, Fault, SimDisk};
use koda_kernel::{FolderVault, Vault};

#[test]
fn the_next_archiver_removes_the_draft_of_one_that_was_killed() {
    let disk = SimDisk::new(0);
    let vault = |disk: &SimDisk| FolderVault::on(Arc::new(disk.clone()), "/archive");
    let names = |disk: &SimDisk| disk.list("/archive".as_ref()).unwrap().unwrap();
    let first = vault(&disk);
    first.put("first", "1".into()).unwrap();
    disk.open("/archive/notes.draft".as_ref(), Access::Create).unwrap();

    // In the middle of its next piece, a newcomer stores one. So does another, in a copy where it was killed.
    let live = disk.clone();
    let (killed, copy) = mpsc::channel();
    let is_due = AtomicBool::new(true);
    disk.before_each_write(move || {
        if is_due.swap(false, SeqCst) {
            killed.send(live.after_kill()).unwrap();
            vault(&live).put("third", "3".into()).unwrap();
        }
    });
    first.put("second", "2".into()).unwrap();
    assert_eq!(names(&disk), ["first", "notes.draft", "second", "third"]);
    assert_eq!(first.get("second").unwrap().unwrap(), "2");

    let copy = copy.recv().unwrap();
    assert_eq!(names(&copy).len(), 3);
    vault(&copy).put("third", "3".into()).unwrap();
    assert_eq!(names(&copy), ["first", "notes.draft", "third"]);
}

#[test]
fn a_piece_that_has_been_listed_survives_a_power_cut_though_its_writer_died() {
    let vault = |disk: &SimDisk| FolderVault::on(Arc::new(disk.clone()), "/archive");
    let mut orphans = 0;
    for ios in 0..20 {
        let disk = SimDisk::new(0);
        disk.fail_after(ios, Fault::FailOnce);
        if vault(&disk).put("piece", "1".into()).is_ok() {
            continue;
        }
        let disk = disk.after_kill();
        let listed = vault(&disk).list().unwrap();
        orphans += listed.len();
        for seed in 0..10 {
            assert_eq!(vault(&disk.after_power_cut(seed)).list().unwrap(), listed, "{ios}, {seed}");
        }
    }
    assert!(orphans > 0);
}

#[test]
fn a_listing_fails_if_its_names_cannot_be_made_durable() {
    let disk = SimDisk::new(0);
    let vault = FolderVault::on(Arc::new(disk.clone()), "/archive");
    vault.put("piece", "1".into()).unwrap();
    disk.fail_after(0, Fault::FailOnce);
    assert_eq!(vault.list().unwrap_err().to_string(), "simulated fault");
}
