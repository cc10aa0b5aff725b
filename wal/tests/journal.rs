//! The journal's rules, J1 to J8, on the simulated disk.
#![cfg(not(loom))]

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;

use koda_disk::{Access, AlignedBuf, Disk, Fault, SimDisk};
use koda_wal::{ErrorKind, Journal, Lsn, Options, Result};

const DIR: &str = "/deep/journal";

type Records = BTreeMap<Lsn, Vec<u8>>;

fn options(disk: &SimDisk) -> Options {
    Options::new().disk(Arc::new(disk.clone())).threads(false).segment_bytes(64 << 10)
}

fn open(disk: &SimDisk) -> Result<(Journal, Records)> {
    let mut records = Records::new();
    let keep = |record: koda_wal::Record<'_>| {
        assert_eq!(records.insert(record.span.start, record.bytes.to_vec()), None);
    };
    Ok((options(disk).open_and_replay(DIR, keep)?, records))
}

fn values(disk: &SimDisk) -> Vec<Vec<u8>> {
    open(disk).unwrap().1.into_values().collect()
}

fn segment(number: u64) -> PathBuf {
    Path::new(DIR).join(format!("{number:012}.segment"))
}

fn contents(disk: &SimDisk, path: &Path) -> AlignedBuf {
    let file = disk.open(path, Access::Read).unwrap();
    let mut bytes = AlignedBuf::zeroed(file.len_bytes().unwrap() as usize);
    file.read_at(0, &mut bytes).unwrap();
    bytes
}

/// What a run has appended, and what it was told is durable or allowed to be lost.
#[derive(Default)]
struct History {
    appended: Records,
    acknowledged: Lsn,
    released: Lsn,
}

impl History {
    fn run(&mut self, disk: &SimDisk) -> Result<()> {
        let mut rng = fastrand::Rng::with_seed(7);
        for _ in 0..2 {
            let journal = options(disk).open(DIR)?;
            for step in 0..45 {
                let bytes = vec![step; if rng.u8(..5) == 0 { rng.usize(..30_000) } else { 90 }];
                let span = journal.append(&bytes)?;
                self.appended.insert(span.start, bytes);
                if rng.u8(..3) > 0 {
                    journal.flush(span.end)?;
                    self.acknowledged = span.end;
                }
                if step % 15 == 14 {
                    self.released = span.start;
                    journal.release(span.start)?;
                }
            }
            journal.close()?;
        }
        Ok(())
    }

    /// Recovers and releases as far as `disk` allows, then cuts the power and checks.
    fn check_released(&self, disk: &SimDisk, seed: u64) {
        let mut released = self.released;
        if let Ok((journal, _)) = open(disk) {
            released = journal.end();
            drop(journal.release(released));
        }
        let (journal, found) = open(&disk.after_power_cut(seed)).unwrap();
        assert!(journal.start() <= released && journal.end() >= self.acknowledged, "J1");
        let expected = self.appended.range(journal.start()..journal.end());
        assert!(expected.eq(&found));
        let mut reader = journal.reader();
        for (&lsn, bytes) in found.iter().rev() {
            assert_eq!(reader.read(lsn).unwrap().unwrap().bytes, bytes);
        }
        assert_eq!(reader.read(journal.end()).unwrap(), None);
    }
}

#[test]
fn j1_no_fault_at_any_io_loses_an_acknowledged_record() {
    for fault in [Fault::PowerCut, Fault::FailOnce] {
        for at in 0.. {
            let disk = SimDisk::new(at);
            let mut history = History::default();
            disk.fail_after(at, fault);
            let outcome = history.run(&disk);
            if !disk.has_failed() {
                assert!(outcome.is_ok() && at > 100);
                break;
            }
            for crashed in [disk.after_power_cut(at), disk.after_kill()] {
                for again in 0.. {
                    let disk = crashed.after_kill();
                    disk.fail_after(again, Fault::PowerCut);
                    history.check_released(&disk, at + again);
                    if !disk.has_failed() {
                        break;
                    }
                }
            }
        }
    }
}

#[test]
fn j2_lsns_do_not_depend_on_grouping_or_segments() {
    let lsns = |flush_every: usize| {
        let disk = SimDisk::new(0);
        let (journal, _) = open(&disk).unwrap();
        for step in 0..200 {
            let span = journal.append(&vec![1; step * 9]).unwrap();
            if step % flush_every == 0 {
                journal.flush(span.end).unwrap();
            }
        }
        drop(journal);
        open(&disk).unwrap().1.into_keys().map(Lsn::get).collect::<Vec<_>>()
    };
    assert_eq!(lsns(1), lsns(77));
    assert_eq!(lsns(1)[..3], [0, 1, 11]);
}

#[test]
fn j3_a_commit_changes_one_new_block_and_no_metadata() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    for block in 1..10 {
        let before = contents(&disk, &segment(1));
        let ios = disk.io_count();
        journal.commit(b"record").unwrap();
        let after = contents(&disk, &segment(1));
        assert_eq!((disk.io_count(), after.len()), (ios + 1, before.len()));
        let blocks = before.chunks(4096).zip(after.chunks(4096)).enumerate();
        let changed: Vec<_> = blocks.filter(|(_, (a, b))| a != b).map(|(at, _)| at).collect();
        assert_eq!(changed, [block]);
    }
}

#[test]
fn j4_recycled_segments_bound_the_space_and_bring_back_no_old_frames() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    for step in 0..500u32 {
        let span = journal.commit(&step.to_le_bytes()).unwrap();
        journal.release(span.start).unwrap();
        assert!(disk.used_bytes() <= (3 + 4) * (64 << 10), "three segments, and the reserve");
        assert_eq!(values(&disk.after_kill()).last().unwrap()[..], step.to_le_bytes());
    }
    assert_eq!(journal.reader().read(Lsn::ZERO).unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn j4_a_segment_from_another_journal_or_a_forked_copy_is_refused() {
    let reopened = |disk: SimDisk, times| {
        (0..times).for_each(|_| drop(open(&disk).unwrap().0.commit(b"x")));
        disk
    };
    let base = reopened(SimDisk::new(1), 1);
    let ours = reopened(base.after_power_cut(1), 2);
    for (other, what) in [
        (reopened(base.after_power_cut(2), 2), "a copy"),
        (reopened(SimDisk::new(2), 3), "another"),
    ] {
        let disk = ours.after_kill();
        let file = disk.open(&segment(3), Access::Write).unwrap();
        file.write_at(0, &contents(&other, &segment(3))).unwrap();
        let error = open(&disk).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Damaged);
        assert!(error.to_string().contains(what), "{error}");
    }
}

#[test]
fn j5_a_last_write_torn_in_any_way_is_dropped() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    journal.commit(b"first").unwrap();
    journal.commit(&[9; 3990]).unwrap();
    let whole = contents(&disk, &segment(1));
    for landed in 0..=255u8 {
        let disk = disk.after_kill();
        let mut block = AlignedBuf::zeroed(4096);
        for sector in (0..8).filter(|sector| landed & (1 << sector) != 0) {
            block[sector * 512..][..512].copy_from_slice(&whole[8192 + sector * 512..][..512]);
        }
        disk.open(&segment(1), Access::Write).unwrap().write_at(8192, &block).unwrap();
        assert_eq!(values(&disk).len(), if landed == 255 { 2 } else { 1 });
    }
}

#[test]
fn j5_a_bad_frame_with_a_witness_is_damage_named_by_file_and_offset() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    (0..40).for_each(|_| drop(journal.commit(b"record")));
    let crashed = disk.after_kill();
    journal.close().unwrap();
    let reopened = disk.after_kill();
    drop(open(&reopened));

    // A segment holds 15 such frames. In a crashed journal the last one has no witness (J8).
    for disk in [&crashed, &disk, &reopened] {
        for frame in 0..40 {
            let disk = disk.after_kill();
            let path = segment(frame / 15 + 1);
            let offset = (frame % 15 + 1) * 4096;
            disk.flip_bit(&path, offset + frame, 3).unwrap();
            let error = open(&disk).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Damaged);
            let place = format!("{} is damaged at offset {offset}:", path.display());
            assert!(error.to_string().starts_with(&place), "{error}");
            let mut seen = 0;
            assert!(options(&disk).inspect(DIR, |_| seen += 1).is_err());
            assert_eq!(seen, frame);
        }
    }
    disk.remove(&segment(2)).unwrap();
    let message = open(&disk).unwrap_err().to_string();
    assert!(message.contains("02.segment") && message.contains("missing"), "{message}");
}

#[test]
fn j5_a_quiet_journal_gets_a_witness() {
    let disk = SimDisk::new(0);
    let journal = options(&disk).threads(true).open(DIR).unwrap();
    journal.commit(b"only").unwrap();
    let patience = std::time::Instant::now();
    while journal.stats().writes < 2 {
        assert!(patience.elapsed().as_secs() < 60, "no witness was written");
        thread::yield_now();
    }
    let crashed = disk.after_kill();
    // Without a witness, this would look like a write that never happened.
    let file = crashed.open(&segment(1), Access::Write).unwrap();
    file.write_at(4096, &AlignedBuf::zeroed(4096)).unwrap();
    assert_eq!(open(&crashed).unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn j6_a_failed_write_halts_the_journal_and_is_never_retried() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    let kept = journal.commit(b"kept").unwrap();
    disk.fail_after(0, Fault::FailOnce);
    assert_eq!(journal.commit(b"doubtful").unwrap_err().kind(), ErrorKind::OutcomeUnknown);
    let ios = disk.io_count();
    assert_eq!(journal.commit(b"refused").unwrap_err().kind(), ErrorKind::Halted);
    assert_eq!(journal.flush(journal.end()).unwrap_err().kind(), ErrorKind::OutcomeUnknown);
    assert!(journal.close().is_err());
    assert_eq!((disk.io_count(), journal.durable()), (ios, kept.end));
}

#[test]
fn j7_a_tail_that_was_readable_but_not_durable_is_made_durable() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    journal.commit(b"kept").unwrap();
    disk.fail_after(0, Fault::FailOnce);
    journal.commit(b"doubtful").unwrap_err();
    drop(journal);
    let (_journal, seen) = open(&disk).unwrap();
    assert_eq!(seen.len(), 2);
    for seed in 0..30 {
        assert_eq!(values(&disk.after_power_cut(seed)), [&b"kept"[..], b"doubtful"]);
    }
}

#[track_caller]
fn assert_damaged(disk: &SimDisk, naming: &str) {
    for _ in 0..2 {
        let error = open(disk).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Damaged && error.to_string().contains(naming),
            "{error}"
        );
    }
}

fn names(disk: &SimDisk, extension: &str) -> Vec<PathBuf> {
    let paths = disk.files().into_iter().map(|(path, _)| path);
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

/// A crashed journal whose last segment has been recycled, and holds five frames of 3,000 bytes.
fn crashed_in_an_old_file() -> (SimDisk, PathBuf) {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    for step in 0..10 * 15 + 5 {
        journal.release(journal.commit(&[step; 3000]).unwrap().start).unwrap();
    }
    assert!(contents(&disk, &segment(11))[6 * 4096..].iter().any(|&byte| byte != 0));
    (disk.after_kill(), segment(11))
}

#[test]
fn j8_any_flipped_bit_in_the_last_frame_is_damage_and_no_tear_is() {
    let (crashed, path) = crashed_in_an_old_file();
    let whole = contents(&crashed, &path);
    let start = 5 * 4096;
    for offset in (0..7 * 512).step_by(3) {
        let disk = crashed.after_kill();
        disk.flip_bit(&path, start + offset, (offset % 8) as u8).unwrap();
        assert_damaged(&disk, &format!("{} is damaged at offset {start}:", path.display()));
    }
    // The block after it still has a frame from the file's earlier life.
    let (new, old) = whole[start as usize..].split_at(4096);
    for landed in 0..128u8 {
        let disk = crashed.after_kill();
        let mut block = AlignedBuf::zeroed(4096);
        for (sector, bytes) in block.chunks_mut(512).enumerate() {
            let source = if landed & (1 << sector) != 0 { new } else { old };
            bytes.copy_from_slice(&source[sector * 512..][..512]);
        }
        disk.open(&path, Access::Write).unwrap().write_at(start, &block).unwrap();
        assert_eq!(values(&disk).last().unwrap()[0], if landed == 127 { 154 } else { 153 });
    }
}

#[test]
fn j8_a_last_segment_that_is_missing_or_cut_short_is_damage() {
    let (crashed, path) = crashed_in_an_old_file();
    for len in (0..64 << 10).step_by(2048) {
        let disk = crashed.after_kill();
        disk.open(&path, Access::Write).unwrap().set_len(len).unwrap();
        assert_damaged(&disk, path.to_str().unwrap());
    }
    let reopened = crashed.after_kill();
    let (journal, _) = open(&reopened).unwrap();
    journal.commit(b"in an epoch of its own").unwrap();
    let closed = reopened.after_kill();
    drop(open(&closed));
    for disk in [crashed, reopened.after_kill(), closed] {
        let segments = names(&disk, "segment");
        let marker = names(&disk, "newest").remove(0);
        for count in 1..=segments.len() {
            let disk = disk.after_kill();
            segments.iter().rev().take(count).for_each(|path| disk.remove(path).unwrap());
            assert_damaged(&disk, "the file is missing");
            if count < segments.len() {
                disk.remove(&marker).unwrap();
                assert_damaged(&disk, "the file is missing");
            }
        }
    }
}

#[test]
fn j8_an_empty_segment_gives_away_the_loss_of_the_one_before() {
    let disk = SimDisk::new(0);
    let journal = options(&disk).threads(true).open(DIR).unwrap();
    let mut early = None;
    for step in 0..16 {
        journal.commit(&[step]).unwrap();
        early.get_or_insert_with(|| contents(&disk, &segment(1)));
    }
    // The second segment has a frame, so a third is being made.
    let patience = std::time::Instant::now();
    while names(&disk, "newest") != [Path::new(DIR).join("000000000003.newest")] {
        assert!(patience.elapsed().as_secs() < 60, "no segment was prepared");
        thread::yield_now();
    }
    let missing = disk.after_kill();
    missing.remove(&segment(2)).unwrap();
    assert_damaged(&missing, "02.segment is damaged at offset 0: the file is missing");

    let put_back = disk.after_kill();
    put_back.replace(&segment(1), &early.unwrap()).unwrap();
    let mut header = contents(&put_back, &segment(2));
    header[4096..].fill(0);
    put_back.replace(&segment(2), &header).unwrap();
    assert_damaged(&put_back, "were durable");
}

#[test]
fn a_journal_opens_and_goes_on_within_the_space_that_it_has() {
    let mut disk = SimDisk::new(0);
    drop(open(&disk));
    let capacity = Some(disk.used_bytes());
    let mut rng = fastrand::Rng::with_seed(3);
    for round in 0..100 {
        disk.set_capacity(capacity);
        let (journal, found) = open(&disk).unwrap();
        assert_eq!(found.last_key_value().map(|(_, bytes)| bytes[0] + 1).unwrap_or(0), round);
        journal.release(journal.end()).unwrap();
        for _ in 0..rng.u8(1..40) {
            journal
                .release(journal.commit(&vec![round; rng.usize(1..9000)]).unwrap().start)
                .unwrap();
        }
        if rng.bool() {
            journal.close().unwrap();
        }
        disk = disk.after_kill();
    }
}

#[test]
fn a_commit_on_a_full_disk_fails_and_halts_nothing() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    disk.set_capacity(Some(disk.used_bytes()));
    let refusal = (0..1000).find_map(|_| journal.commit(b"record").err()).unwrap();
    assert_eq!(refusal.kind(), ErrorKind::DiskFull);
    disk.set_capacity(None);
    (0..100).for_each(|_| _ = journal.commit(b"record").unwrap());
}

#[test]
fn so_does_one_that_is_larger_than_any_file_of_the_reserve() {
    let disk = SimDisk::new(0);
    let journal = options(&disk).segment_bytes(64 << 20).open(DIR).unwrap();
    disk.set_capacity(Some(disk.used_bytes()));
    assert_eq!(journal.commit(&[1; 600 << 10]).unwrap_err().kind(), ErrorKind::DiskFull);
    journal.commit(b"short").unwrap();
    disk.set_capacity(None);
    journal.commit(&[1; 600 << 10]).unwrap();
}

#[test]
fn a_segment_that_is_too_small_for_a_record_stays_empty_and_is_released() {
    let disk = SimDisk::new(0);
    let options = options(&disk).segment_bytes(1 << 20);
    let journal = options.open(DIR).unwrap();
    // Only the reserve can be had, whose files are too small for the last record.
    disk.set_capacity(Some(disk.used_bytes()));
    journal.append(&[1; 200 << 10]).unwrap();
    journal.flush(journal.append(&[2; 200 << 10]).unwrap().end).unwrap();
    disk.set_capacity(Some(disk.used_bytes() + (400 << 10)));
    disk.before_each_write({
        let disk = disk.clone();
        move || disk.set_capacity(None)
    });
    let last = journal.append(&[3; 510 << 10]).unwrap();
    journal.witness(last.end).unwrap();
    assert_eq!(names(&disk, "segment").len(), 4);
    assert_eq!(values(&disk.after_kill()).len(), 3);
    journal.release(last.start).unwrap();
    assert_eq!((names(&disk, "segment").len(), values(&disk.after_kill()).len()), (1, 1));
}

#[test]
fn threads_share_writes_and_keep_their_order_under_every_policy() {
    for policy in ["eager", "timer:200us", "count:8:1ms", "wtw:1ms", "adaptive"] {
        let dir = tempfile::tempdir().unwrap();
        let options = Options::new().commit_policy(policy.parse().unwrap()).segment_bytes(1 << 18);
        let journal = options.open(&dir).unwrap();
        journal.commit(&[8, 0]).expect("a lone commit finishes");
        thread::scope(|scope| {
            for client in 0..8 {
                let journal = &journal;
                scope.spawn(move || {
                    for step in 0..100 {
                        let span = journal.commit(&[client, step]).unwrap();
                        assert!(journal.durable() >= span.end);
                    }
                });
            }
        });
        assert_eq!(journal.stats().commits, 801);
        drop(journal);
        let mut next = [0; 9];
        let check = |record: koda_wal::Record<'_>| {
            assert_eq!(record.bytes[1], next[usize::from(record.bytes[0])]);
            next[usize::from(record.bytes[0])] += 1;
        };
        options.inspect(&dir, check).unwrap();
        assert_eq!(next[..8], [100; 8]);
    }
}

#[test]
fn a_full_group_is_one_write() {
    let disk = SimDisk::new(0);
    let journal = options(&disk).commit_policy("count:8:3600s".parse().unwrap()).open(DIR).unwrap();
    thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(|| journal.commit(b"x").unwrap()))));
    assert_eq!((journal.stats().commits, journal.stats().writes), (8, 1));
}

#[test]
fn misuse_is_refused_and_changes_nothing() {
    let disk = SimDisk::new(0);
    assert_eq!(options(&disk).inspect(DIR, |_| {}).unwrap_err().kind(), ErrorKind::NotFound);
    let (journal, _) = open(&disk).unwrap();
    assert_eq!(open(&disk).unwrap_err().kind(), ErrorKind::InUse);
    let longest = vec![1; journal.max_record_bytes()];
    let too_long = journal.commit(&[&longest[..], &[1]].concat()).unwrap_err();
    assert_eq!(too_long.kind(), ErrorKind::InvalidInput);
    assert_eq!(journal.wait(Lsn::new(1)).unwrap_err().kind(), ErrorKind::InvalidInput);
    journal.commit(&longest).unwrap();
    journal.append(b"").unwrap();
    journal.close().unwrap();
    assert_eq!(journal.commit(b"late").unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(values(&disk), [longest, vec![]]);
}

#[test]
fn a_release_keeps_the_room_that_unwritten_records_need() {
    let disk = SimDisk::new(0);
    let journal = options(&disk).open(DIR).unwrap();
    for _ in 0..500 {
        journal.make_room(32 << 10).unwrap();
        journal.append(&[1; 1000]).unwrap();
    }
    journal.release(Lsn::ZERO).unwrap();
    disk.set_capacity(Some(disk.used_bytes()));
    journal.flush(journal.end()).unwrap();
}

#[test]
fn g2_a_power_cut_takes_back_no_room_that_has_been_promised() {
    let disk = SimDisk::new(0);
    let journal = options(&disk).open(DIR).unwrap();
    journal.make_room(1 << 20).unwrap();
    for seed in 0..8 {
        assert_eq!(disk.after_power_cut(seed).used_bytes(), disk.used_bytes());
    }
}

#[test]
fn g1_a_mirrored_journal_opens_on_a_full_disk_after_a_power_cut_at_any_step() {
    let open = |disk: &SimDisk| options(disk).segment_bytes(1 << 20).mirror("/mirror").open(DIR);
    let made = SimDisk::new(0);
    drop(open(&made).unwrap());
    for at in 0.. {
        let disk = made.after_kill();
        disk.fail_after(at, Fault::PowerCut);
        let _ = open(&disk).and_then(|journal| {
            for _ in 0..3 {
                journal.make_room(1 << 20)?;
                let span = journal.commit(&[1; 200 << 10])?;
                journal.witness(span.end)?;
                journal.release(span.end)?;
            }
            journal.close()
        });
        for seed in 0..3 {
            let disk = disk.after_power_cut(at * 3 + seed);
            disk.set_capacity(Some(disk.used_bytes()));
            open(&disk).unwrap_or_else(|error| panic!("after {at} I/Os: {error}"));
        }
        if !disk.has_failed() {
            break;
        }
    }
}

#[test]
fn g1_a_reserve_that_cannot_be_whole_takes_what_there_is() {
    let disk = SimDisk::new(0);
    disk.set_capacity(Some(1200 << 10));
    let _journal = options(&disk).segment_bytes(16 << 20).open(DIR).unwrap();
    assert!(disk.used_bytes() > (1200 - 64) << 10);
}

#[test]
fn j8_a_copy_that_is_put_back_to_an_empty_epoch_gives_way_to_the_other() {
    for dir in [DIR, "/mirror"] {
        let disk = SimDisk::new(0);
        let open = |disk: &SimDisk| options(disk).mirror("/mirror").open(DIR).unwrap();
        open(&disk).close().unwrap();
        let path = Path::new(dir).join(segment(1).file_name().unwrap());
        let empty = contents(&disk, &path);
        let journal = open(&disk);
        journal.commit(b"kept").unwrap();
        let disk = disk.after_power_cut(0);
        disk.replace(&path, &empty).unwrap();

        let mut kept = Vec::new();
        let keep = |record: koda_wal::Record<'_>| kept.push(record.bytes.to_vec());
        options(&disk).mirror("/mirror").open_and_replay(DIR, keep).unwrap();
        assert_eq!(kept, [b"kept"], "{dir} was put back");
    }
}

#[test]
fn a_writer_that_goes_on_during_an_inspection_is_not_taken_for_damage() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    journal.commit(b"first").unwrap();
    let end = journal.end();
    // By now the scan has read past this record, and has found nothing there.
    let write_on =
        |_: koda_wal::Record<'_>| (0..3).for_each(|_| _ = journal.commit(b"later").unwrap());
    assert_eq!(options(&disk).inspect(DIR, write_on).unwrap(), end);
}

#[test]
fn a_segment_whose_header_is_damaged_can_still_be_released() {
    let disk = SimDisk::new(0);
    let (journal, _) = open(&disk).unwrap();
    // So many that it is no longer kept open.
    let last = (0..50).map(|_| journal.commit(&[7; 30_000]).unwrap()).last().unwrap();
    disk.flip_bit(&names(&disk, "segment")[1], 20, 0).unwrap();
    journal.release(last.start).unwrap();
    journal.commit(b"later").unwrap();
    assert_eq!(values(&disk.after_kill()).last().unwrap(), b"later");
}
