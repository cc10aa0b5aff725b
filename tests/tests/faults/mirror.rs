//! A mirrored journal.

use std::path::Path;

use koda_disk::{Disk, Fault, SimDisk};
use koda_kernel::{Database, ErrorKind, Options};
use koda_tests::{PATH, cramped};

use crate::{commit_each, count, damage_record, segments};

const JOURNAL: &str = "/data/test.koda/journal";
const MIRROR: &str = "/other/mirror";

fn mirrored(disk: &SimDisk) -> Options {
    cramped(disk).max_redo_bytes(1 << 20).mirror(MIRROR)
}

/// A crash after 60 commits, in several segments, that no checkpoint has saved.
fn crashed() -> SimDisk {
    let disk = SimDisk::new(0);
    let db = mirrored(&disk).open(PATH).unwrap();
    commit_each(&db, 0..60);
    disk.after_power_cut(0)
}

fn opens_whole_and_mended(disk: &SimDisk, records: u64) {
    let db = mirrored(disk).open(PATH).unwrap();
    assert_eq!(count(&db), records);
    let bytes = |dir| segments(disk, dir).into_iter().map(|(_, bytes)| bytes).collect::<Vec<_>>();
    assert!(bytes(JOURNAL) == bytes(MIRROR));
}

#[test]
fn each_frame_comes_from_the_copy_that_has_it_even_in_the_tail() {
    let disk = crashed();
    (0..60).for_each(|number| damage_record(&disk, [MIRROR, JOURNAL][number as usize % 2], number));
    assert_eq!(
        cramped(&disk.after_kill()).end_mirror(true).open(PATH).unwrap_err().kind(),
        ErrorKind::Damaged
    );
    opens_whole_and_mended(&disk, 60);
}

#[test]
fn a_frame_that_is_bad_in_both_is_damage() {
    let disk = crashed();
    [JOURNAL, MIRROR].into_iter().for_each(|dir| damage_record(&disk, dir, 30));
    assert_eq!(mirrored(&disk).open(PATH).unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn files_that_are_lost_cut_short_or_overwritten_come_back() {
    type Harm = fn(&SimDisk, &Path, &[u8]) -> koda_disk::Result<()>;
    let harms: [Harm; 3] = [
        |disk, path, _| disk.remove(path),
        |disk, path, bytes| disk.replace(path, &bytes[..5000]),
        |disk, path, bytes| disk.replace(path, &vec![0x55; bytes.len()]),
    ];
    for (harm, dir) in harms.into_iter().flat_map(|harm| [(harm, JOURNAL), (harm, MIRROR)]) {
        let all = segments(&crashed(), dir);
        assert!(all.len() > 1);
        for victims in all.chunks(1).chain([&all[..]]) {
            let disk = crashed();
            victims.iter().for_each(|(path, bytes)| harm(&disk, path, bytes).unwrap());
            opens_whole_and_mended(&disk, 60);
        }
    }
}

#[test]
fn a_rollback_reads_from_the_mirror_what_has_gone_bad_since_it_was_written() {
    let disk = SimDisk::new(0);
    let db = mirrored(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let mut txn = db.begin().unwrap();
    txn.put(&table, "first", "record 00007").unwrap();
    (0..300u32).for_each(|key| txn.put(&table, key.to_be_bytes().repeat(300), "").unwrap());
    db.checkpoint().unwrap();
    damage_record(&disk, JOURNAL, 7);
    txn.rollback().unwrap();
    assert_eq!(count(&db), 0);
}

#[test]
fn a_mirror_is_left_out_only_on_purpose_and_is_then_made_afresh() {
    let disk = crashed();
    assert!(cramped(&disk).open(PATH).unwrap_err().to_string().contains("has a mirror"));
    assert!(cramped(&disk).accept_loss(PATH).unwrap_err().to_string().contains("has a mirror"));

    let stale = segments(&disk, MIRROR).len();
    commit_each(&cramped(&disk).end_mirror(true).open(PATH).unwrap(), 60..200);
    opens_whole_and_mended(&disk, 200);
    let is_stale = |name: &&String| name.contains(".stale-");
    assert_eq!(disk.list(MIRROR.as_ref()).unwrap().unwrap().iter().filter(is_stale).count(), stale);
}

#[test]
fn salvage_gives_up_nothing_that_the_mirror_has() {
    let disk = crashed();
    damage_record(&disk, JOURNAL, 20);
    [JOURNAL, MIRROR].into_iter().for_each(|dir| damage_record(&disk, dir, 50));
    mirrored(&disk).accept_loss(PATH).unwrap();
    opens_whole_and_mended(&disk, 50);
}

#[test]
fn restoring_a_lost_folder_or_mirror_can_be_cut_short_anywhere() {
    for dir in [JOURNAL, MIRROR] {
        let lost = crashed();
        let names = lost.list(dir.as_ref()).unwrap().unwrap();
        names.iter().for_each(|name| lost.remove(&Path::new(dir).join(name)).unwrap());
        lost.sync_dir(dir.as_ref()).unwrap();
        for at in 0..40 {
            let disk = lost.after_kill();
            disk.fail_after(at, Fault::PowerCut);
            drop(mirrored(&disk).open(PATH));
            opens_whole_and_mended(&disk.after_power_cut(at), 60);
        }
    }
}

#[test]
fn neither_a_copy_nor_a_mistyped_path_takes_the_mirror_over() {
    let dir = tempfile::tempdir().unwrap();
    let options = Options::new().mirror(dir.path().join("mirror"));
    let [original, copy, typo] = ["db", "copy", "typo"].map(|name| dir.path().join(name));
    commit_each(&options.open(&original).unwrap(), 0..3);
    std::fs::create_dir(&copy).unwrap();
    crate::kept::copy(&original, &copy);
    assert!(options.open(&copy).unwrap_err().to_string().ends_with("another copy of this journal"));
    assert_eq!(options.open(&typo).unwrap_err().kind(), ErrorKind::NotFound);
    assert!(!typo.exists());
    assert_eq!(count(&Options::new().mirror("../its own").open(&copy).unwrap()), 3);
    assert_eq!(count(&options.open(&original).unwrap()), 3);
}

#[test]
fn a_mirror_that_is_not_this_journal_s_is_refused_and_kept() {
    let disk = crashed();
    let before = segments(&disk, MIRROR);
    commit_each(&cramped(&disk).open("/another").unwrap(), 0..1);
    let error = mirrored(&disk).open("/another").unwrap_err();
    assert!(error.to_string().ends_with("it holds another journal"), "{error}");
    assert!(segments(&disk, MIRROR) == before);
    let error = cramped(&disk).mirror("journal").open(PATH).unwrap_err();
    assert!(error.to_string().ends_with("it is the same folder"), "{error}");
}

#[test]
fn real_files_survive_the_loss_of_the_first_folder() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("db");
    let options = Options::new().mirror("../mirror");
    let db: Database = options.open(&path).unwrap();
    commit_each(&db, 0..100);
    let table = db.open_table("t").unwrap();
    let mut txn = db.begin().unwrap();
    txn.put(&table, "pipelined", "").unwrap();
    txn.commit_pipelined().unwrap().wait().unwrap();
    db.close().unwrap();
    std::fs::remove_dir_all(path.join("journal")).unwrap();
    assert_eq!(count(&options.open(&path).unwrap()), 101);
}
