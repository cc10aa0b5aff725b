//! The journal's rules, J1 to J7, on the simulated disk.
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
            let (disk, mut history) = (SimDisk::new(at), History::default());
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
        let (before, ios) = (contents(&disk, &segment(1)), disk.io_count());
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
        assert!(disk.used_bytes() <= 3 * (64 << 10));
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
    journal.commit(&[9; 4000]).unwrap();
    let whole = contents(&disk, &segment(1));
    for landed in 0..=255u8 {
        let (disk, mut block) = (disk.after_kill(), AlignedBuf::zeroed(4096));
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

    // A segment holds 15 such frames. In a crashed journal the last one has no witness.
    for (disk, witnessed) in [(&crashed, 39), (&disk, 40), (&reopened, 40)] {
        for frame in 0..witnessed {
            let (disk, path, offset) =
                (disk.after_kill(), segment(frame / 15 + 1), (frame % 15 + 1) * 4096);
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
    crashed.flip_bit(&segment(1), 4096 + 35, 0).unwrap();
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
