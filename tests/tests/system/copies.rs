//! A copy of a folder that is in use is right, or is refused for good (P11).

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use koda_kernel::{Database, ErrorKind, Options};

use crate::bank::Bank;

#[derive(Debug, Default)]
struct Outcomes {
    right: u32,
    refused_at_open: u32,
    refused_at_a_read: u32,
}

/// Copies the files in any order, and each in pieces of any order. It calls `pause` in between.
fn copy_shuffled(from: &Path, to: &Path, rng: &mut Rng, mut pause: impl FnMut(&mut Rng)) {
    fs::create_dir_all(to.join("journal")).unwrap();
    let mut pieces = Vec::new();
    for dir in [from.to_owned(), from.join("journal")] {
        let entries = fs::read_dir(dir).unwrap().map(Result::unwrap);
        pieces.extend(entries.map(|entry| entry.path()).filter(|path| path.is_file()));
    }
    rng.shuffle(&mut pieces);
    for path in pieces {
        pause(rng);
        let Ok(file) = File::open(&path) else { continue };
        let copy = File::create(to.join(path.strip_prefix(from).unwrap())).unwrap();
        let mut offsets = Vec::from_iter((0..file.metadata().unwrap().len()).step_by(1 << 20));
        if rng.bool() {
            rng.shuffle(&mut offsets);
        }
        let mut piece = vec![0; 1 << 20];
        for offset in offsets {
            let len = file.read_at(&mut piece, offset).unwrap();
            copy.write_all_at(&piece[..len], offset).unwrap();
            pause(rng);
        }
    }
}

fn judge(copy: &Path, outcomes: &mut Outcomes) {
    let open = || Options::new().create(false).open(copy).and_then(Bank::open);
    let is_refusal = |error: koda_kernel::Error| {
        assert_eq!(error.kind(), ErrorKind::Damaged, "{error}");
    };
    let bank = match open() {
        Ok(bank) => bank,
        Err(error) => {
            is_refusal(error);
            is_refusal(open().err().expect("a refusal has worn off"));
            return outcomes.refused_at_open += 1;
        }
    };
    let Err(error) = bank.check() else { return outcomes.right += 1 };
    is_refusal(error);
    outcomes.refused_at_a_read += 1;
    // Far enough to pass the LSN of any page from a later moment.
    let grow = |db: &Database| {
        let table = db.open_table("more")?;
        db.transact(|txn| (0..=200u8).try_for_each(|n| txn.put(&table, "key", [n; 4000])))
    };
    drop(grow(&bank.db));
    drop(bank);
    open().and_then(|bank| bank.check()).map_or_else(is_refusal, drop);
}

fn copy_under_load(copies: u64) {
    let root = tempfile::tempdir().unwrap();
    let live = root.path().join("live");
    let copy = root.path().join("copy");
    // Pages are written all the time, and checkpoints come often.
    let options = Options::new().cache_bytes(2 << 20).max_redo_bytes(4 << 20);
    let bank = Bank::create(options.open(&live).unwrap());
    let transfers = AtomicI64::new(0);
    let is_done = AtomicBool::new(false);
    // The most transfers that may be made for now, so that some copies meet a light load.
    let allowed = AtomicI64::new(0);
    let mut outcomes = Outcomes::default();
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            while !is_done.load(SeqCst) {
                match transfers.load(SeqCst) < allowed.load(SeqCst) {
                    true => transfers.store(bank.transfer().unwrap().0, SeqCst),
                    false => thread::park_timeout(Duration::from_millis(50)),
                }
            }
        });
        let allow = |more: i64| {
            allowed.store(transfers.load(SeqCst).saturating_add(more), SeqCst);
            writer.thread().unpark();
        };
        let run = |more: i64| {
            allow(more);
            while transfers.load(SeqCst) < allowed.load(SeqCst) {
                assert!(!writer.is_finished());
                thread::yield_now();
            }
        };
        let _stop = Stop(&is_done);
        for seed in 0..copies {
            let rng = &mut Rng::with_seed(seed);
            run(rng.i64(0..1000));
            if seed % 2 == 0 {
                allow([20, 200, i64::MAX][rng.usize(..3)]);
                // It complains of each file that is renamed under it, and goes on.
                Command::new("cp").arg("-r").args([&live, &copy]).output().unwrap();
            } else {
                let most = [3, 30, 300][rng.usize(..3)];
                copy_shuffled(&live, &copy, rng, |rng| run(rng.i64(0..most)));
            }
            allow(0);
            judge(&copy, &mut outcomes);
            fs::remove_dir_all(&copy).unwrap();
        }
    });
    println!("{outcomes:?}");
    assert!(outcomes.right > 0 && outcomes.refused_at_open > 0, "{outcomes:?}");
    bank.check().unwrap();
}

/// Ends the writer, even if the test panics.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn p11_copies_of_a_folder_under_load_are_right_or_refused() {
    copy_under_load(40);
}

#[test]
#[ignore = "it takes a minute"]
fn p11_so_are_two_hundred() {
    copy_under_load(200);
}
