//! Both disks keep the same contract, and the simulated one keeps no more than that.

use std::collections::BTreeSet;
use std::path::Path;

use koda_disk::{
    Access, AlignedBuf, BLOCK_BYTES, Disk, DurableWrite, Fault, IoPath, Lock, LockKind, OsDisk,
    Permissions, SimDisk, WriteQueue,
};

fn block(byte: u8) -> AlignedBuf {
    let mut buf = AlignedBuf::zeroed(BLOCK_BYTES);
    buf.fill(byte);
    buf
}

fn read(disk: &dyn Disk, path: &Path, index: u64) -> Vec<u8> {
    let mut buf = block(0xee);
    disk.open(path, Access::Read).unwrap().read_at(index * BLOCK_BYTES as u64, &mut buf).unwrap();
    buf.to_vec()
}

fn keeps_the_contract(disk: &dyn Disk, root: &Path) {
    let dir = root.join("a/b");
    assert_eq!(disk.list(&dir).unwrap(), None);
    disk.create_dir_durably(&dir, Permissions::Private).unwrap();
    let old = dir.join("old");
    let new = dir.join("new");
    let missing = disk.open(&old, Access::Write).unwrap_err().to_string();
    assert!(missing.contains(old.to_str().unwrap()), "{missing}");

    let file = disk.open(&old, Access::Create).unwrap();
    file.write_durably_at(0, &block(200)).unwrap();
    let blocks: Vec<_> = (1..100).map(block).collect();
    let writes: Vec<_> = blocks.iter().map(|b| (u64::from(b[0]) * 8192, &b[..])).collect();
    file.write_many(&writes).unwrap();
    file.sync().unwrap();
    disk.rename(&old, &new).unwrap();
    assert_eq!(disk.list(&dir).unwrap().unwrap(), ["new"]);
    assert_eq!(read(disk, &new, 0), *block(200));
    for byte in 1..100 {
        assert_eq!(read(disk, &new, u64::from(byte) * 2), *block(byte));
    }
    assert_eq!(read(disk, &new, 1), *block(0), "a hole");
    assert_eq!(read(disk, &new, 1000), *block(0), "past the end");
    assert!(disk.open(&new, Access::Read).unwrap().write_many(&writes).is_err());
    file.set_len(100).unwrap();
    assert_eq!(read(disk, &new, 0)[99..101], [200, 0]);

    let lock = root.join("lock");
    let held = disk.lock(&lock, LockKind::Signed).unwrap();
    let me = Some(std::process::id());
    assert!(
        matches!(disk.lock(&lock, LockKind::Signed).unwrap(), Lock::Busy { process } if process == me)
    );
    drop(held);
    assert!(matches!(disk.lock(&lock, LockKind::Signed).unwrap(), Lock::Taken(_)));
}

#[test]
fn every_back_end_keeps_the_contract() {
    keeps_the_contract(&SimDisk::new(1), Path::new("/"));
    for (direct, ring) in [(true, true), (true, false), (false, true), (false, false)] {
        let root = tempfile::tempdir().unwrap();
        let disk = OsDisk::limited_to(IoPath { direct, ring });
        keeps_the_contract(&disk, root.path());
        let live = disk.open(&root.path().join("probe"), Access::Create).unwrap().io_path();
        assert!((direct || !live.direct) && (ring || !live.ring), "{live}");
    }
}

#[test]
fn a_power_cut_keeps_what_was_synced_and_may_lose_or_tear_the_rest() {
    let disk = SimDisk::new(1);
    let path = Path::new("/file");
    let file = disk.open(path, Access::Create).unwrap();
    file.write_durably_at(0, &block(1)).unwrap();
    let exists = |seed| disk.after_power_cut(seed).open(path, Access::Read).is_ok();
    assert_eq!((0..50).map(exists).collect::<BTreeSet<_>>().len(), 2);

    disk.sync_dir(Path::new("/")).unwrap();
    file.write_at(0, &block(2)).unwrap();
    file.write_durably_at(4096, &block(3)).unwrap();
    let mut outcomes = BTreeSet::new();
    for seed in 0..50 {
        let found = disk.after_kill().after_power_cut(seed);
        assert_eq!(read(&found, path, 1), *block(3));
        outcomes.insert(Vec::from_iter(BTreeSet::from_iter(read(&found, path, 0))));
    }
    assert_eq!(outcomes, BTreeSet::from([vec![1], vec![1, 2], vec![2]]));
}

#[test]
fn a_second_sync_does_not_save_what_a_failed_one_dropped() {
    let disk = SimDisk::new(1);
    let path = Path::new("/file");
    let file = disk.open(path, Access::Create).unwrap();
    disk.sync_dir(Path::new("/")).unwrap();
    file.write_at(0, &block(1)).unwrap();
    disk.fail_after(0, Fault::FailOnce);
    assert!(file.sync().is_err());
    file.sync().unwrap();
    assert_eq!(read(&disk, path, 0), *block(1));
    assert!((0..50).any(|seed| read(&disk.after_power_cut(seed), path, 0) != *block(1)));

    file.write_at(0, &block(2)).unwrap();
    file.sync().unwrap();
    assert!((0..50).all(|seed| read(&disk.after_power_cut(seed), path, 0) == *block(2)));
}

#[test]
fn a_full_disk_refuses_growth_by_name() {
    let disk = SimDisk::new(1);
    let file = disk.open(Path::new("/file"), Access::Create).unwrap();
    disk.set_capacity(Some(4096));
    file.write_at(0, &block(1)).unwrap();
    let error = file.write_at(4096, &block(1)).unwrap_err();
    assert_eq!(error.to_string(), "cannot write /file: the disk is full");
    file.write_at(0, &block(2)).unwrap();
}

#[test]
fn a_write_queue_hands_back_every_write_with_its_outcome() {
    for ring in [true, false] {
        let root = tempfile::tempdir().unwrap();
        let disk = OsDisk::limited_to(IoPath { direct: true, ring });
        let path = root.path().join("file");
        let files = [Access::Create, Access::Read].map(|access| disk.open(&path, access).unwrap());
        let mut queue = WriteQueue::default();
        for tag in 0..20 {
            let file = files[usize::from(tag == 3)].clone();
            queue.start(DurableWrite {
                file,
                offset: tag as u64 * 4096,
                buf: block(tag as u8),
                tag,
            });
        }
        let mut tags = BTreeSet::new();
        while !queue.is_empty() {
            let Some((write, outcome)) = queue.finish(None) else { continue };
            assert_eq!(outcome.is_err(), write.tag == 3);
            assert!(outcome.is_err() || read(&disk, &path, write.tag as u64) == *write.buf);
            tags.insert(write.tag);
        }
        assert_eq!(tags.len(), 20);
    }
}

#[test]
fn a_folder_is_durable_though_an_earlier_try_failed_part_way() {
    let dir = Path::new("/a/b/c/d");
    for ios in 0..20 {
        let disk = SimDisk::new(0);
        disk.fail_after(ios, Fault::FailOnce);
        disk.create_dir_durably(dir, Permissions::Private)
            .or_else(|_| disk.create_dir_durably(dir, Permissions::Private))
            .unwrap();
        for seed in 0..10 {
            let disk = disk.after_power_cut(seed);
            assert!(dir.ancestors().all(|dir| disk.list(dir).unwrap().is_some()), "{ios}, {seed}");
        }
    }
}
