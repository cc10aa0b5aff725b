//! A full disk is a passing trouble, on a real file system.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::thread;

use fastrand::Rng;
use koda_kernel::{Database, ErrorKind, Options, Result, Task, Transaction, key};
use koda_tests::short::{fill, refused};

use crate::bank::Bank;
use crate::volume::Volume;
use crate::{child, child_folder};

/// Four threads make transfers that also add rows, in transactions of any size, until the process is
/// killed. They print the count of transfers that are durable, and whether the disk is full.
fn fill_for_ever(dir: &Path) {
    let bank = Bank::open(Database::open(dir).unwrap()).unwrap();
    let rows = bank.db.open_table("rows").unwrap();
    let step = |rng: &mut Rng| -> Result<i64> {
        let mut txn = bank.db.begin()?;
        for _ in 0..[1, 1, 1, 30, 1000][rng.usize(..5)] {
            txn.put(&rows, key::from_u64(rng.u64(..)), vec![7; rng.usize(..3000)])?;
        }
        let count = bank.transfer_in(&mut txn)?;
        txn.commit().map(|()| count)
    };
    let client = || {
        let mut rng = Rng::new();
        loop {
            match step(&mut rng) {
                Ok(count) => println!("durable {count}"),
                Err(error) if error.kind() == ErrorKind::DiskFull => println!("full"),
                Err(error) if error.is_retryable() => {}
                Err(error) => println!("failed: {error}"),
            }
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(client))));
}

/// Deletes every row, a few at a time, and gives back all but `kept_bytes` of the space.
fn clear_rows(db: &Database, kept_bytes: u64) {
    let rows = db.open_table("rows").unwrap();
    loop {
        let keys = db
            .snapshot()
            .unwrap()
            .range(&rows, ..)
            .take(500)
            .map(|row| row.unwrap().0)
            .collect::<Vec<_>>();
        let delete = |txn: &mut Transaction| {
            keys.iter().try_for_each(|key| txn.delete(&rows, key).map(drop))
        };
        db.transact(delete).unwrap();
        if keys.is_empty() {
            break;
        }
    }
    let compaction = db.control().compact(&Task::new()).unwrap();
    assert!(compaction.after_bytes <= kept_bytes, "{compaction:?}");
}

#[test]
#[ignore = "needs root, mkfs.ext4 and loop devices"]
fn a_database_that_was_killed_on_a_full_disk_opens_there_reads_deletes_and_compacts() {
    if let Some(dir) = child_folder() {
        return fill_for_ever(&dir);
    }
    let volume = Volume::new(64);
    let dir = volume.path("db");
    Bank::create(Database::open(&dir).unwrap()).db.open_table("rows").unwrap();
    let bank_bytes = fs::metadata(dir.join("main.area")).unwrap().len();
    for round in 0..50 {
        let rng = &mut Rng::with_seed(round);
        volume.fill_up(rng.u64(1 << 20..40 << 20));
        let mut process = child(&dir).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut durable = 0;
        let mut refusals = rng.u32(1..40);
        let failure = lines.find(|line| {
            durable =
                line.strip_prefix("durable ").map_or(durable, |n| durable.max(n.parse().unwrap()));
            refusals -= u32::from(line == "full");
            refusals == 0 || line.contains("failed: ")
        });
        process.kill().and_then(|()| process.wait()).unwrap();
        assert_eq!(failure.as_deref(), Some("full"), "round {round}");

        volume.fill_up(0);
        let bank = Database::open(&dir).and_then(Bank::open);
        let bank = bank.unwrap_or_else(|error| panic!("round {round}: {error}"));
        assert!(bank.check().unwrap() >= durable);
        volume.fill_up(0);
        clear_rows(&bank.db, bank_bytes + (64 << 10));
        bank.db.close().unwrap();
        fs::remove_file(volume.path("filler")).unwrap();
    }
}

#[test]
#[ignore = "needs root, mkfs.ext4 and loop devices"]
fn a_closed_database_whose_disk_has_been_filled_can_be_emptied() {
    let volume = Volume::new(64);
    let db = Database::open(volume.path("db")).unwrap();
    let rows = db.open_table("rows").unwrap();
    (0..20).for_each(|n| fill(&db, &rows, n * 1000..(n + 1) * 1000, &[1; 1000]));
    db.close().unwrap();
    // Another program takes at once whatever is given back.
    for round in 0..20 {
        volume.fill_up(0);
        let db = Database::open(volume.path("db")).unwrap();
        let rows = db.open_table("rows").unwrap();
        volume.fill_up(0);
        assert!(db.transact(|txn| txn.delete(&rows, key::from_u64(round))).unwrap());
        db.close().unwrap();
    }
    volume.fill_up(0);
    let db = Database::open(volume.path("db")).unwrap();
    let rows = db.open_table("rows").unwrap();
    refused(
        db.transact(|txn| txn.put(&rows, "long", vec![1; 8 << 20])),
        ErrorKind::DiskFull,
        "full",
    );
    clear_rows(&db, 256 << 10);
    db.close().unwrap();
}

#[test]
#[ignore = "needs root, mkfs.ext4 and loop devices"]
fn disk_full_comes_only_when_the_disk_is_full() {
    let volume = Volume::new(64);
    volume.fill_up(28 << 20);
    let db = Options::new().open(volume.path("db")).unwrap();
    let rows = db.open_table("rows").unwrap();
    let put = |key: u64, byte: u8| {
        let mut txn = db.begin()?;
        txn.put(&rows, key::from_u64(key), [byte; 1000])?;
        txn.commit_pipelined().map(drop)
    };
    // This is ten times as much journal as the disk could hold.
    (0..150_000).for_each(|n| put(n % 1000, (n / 1000) as u8).unwrap());
    let (count, error) = (1000..).find_map(|n| Some((n, put(n, 0).err()?))).unwrap();
    assert_eq!(error.kind(), ErrorKind::DiskFull);
    assert!(
        volume.free_bytes() < 256 << 10 && count > 5000,
        "{} free after {count}",
        volume.free_bytes()
    );
}

#[test]
#[ignore = "needs root, mkfs.ext4 and loop devices"]
fn a_database_on_read_only_media_is_read_or_salvaged_as_it_is() {
    let volume = Volume::new(64);
    let bank = Bank::create(Database::open(volume.path("closed")).unwrap());
    bank.transfer().unwrap().1.wait().unwrap();
    // Opened afresh, it has no background work that could change a file under the copy.
    bank.db.close().unwrap();
    let bank = Database::open(volume.path("closed")).and_then(Bank::open).unwrap();
    bank.transfer().unwrap().1.wait().unwrap();
    crate::run(
        std::process::Command::new("cp")
            .arg("-r")
            .args([volume.path("closed"), volume.path("crashed")]),
    );
    bank.db.close().unwrap();
    volume.fill_up(0);
    volume.make_read_only();

    let read = |name| Options::new().read_only(true).open(volume.path(name));
    assert_eq!(read("closed").and_then(Bank::open).unwrap().check().unwrap(), 2);
    refused(read("crashed"), ErrorKind::NeedsRecovery, "needs recovery");
    for name in ["closed", "crashed"] {
        let saved = tempfile::tempdir().unwrap();
        let salvage = Options::new().salvage(volume.path(name), &saved, &Task::new()).unwrap();
        assert_eq!((salvage.lost, salvage.warnings), (vec![], vec![]));
        assert_eq!(Database::open(&saved).and_then(Bank::open).unwrap().check().unwrap(), 2);
    }
}
