//! Systems that lack what the tuned path uses.

use std::path::Path;
use std::thread;

use koda_kernel::{Database, Options, Task};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::bank::Bank;

/// The number of `io_uring_setup`, which is the same on every architecture. The other calls follow it.
const IO_URING_SETUP: i64 = 425;
const IO_URING_ENTER: i64 = 426;
const EPERM: u32 = 1;
const TMPFS_MAGIC: u64 = 0x0102_1994;

/// Does all that would use io_uring: pipelined commits, a mirror, and write-out. Returns the I/O path.
fn work(dir: &Path) -> String {
    let options = Options::new().mirror("mirror").cache_bytes(1 << 20);
    let bank = Bank::create(options.open(dir).unwrap());
    let mut receipts = Vec::from_iter((0..2000).map(|_| bank.transfer().unwrap().1));
    receipts.pop().unwrap().wait().unwrap();
    let io_path = bank.db.io_path();
    bank.db.close().unwrap();

    let db = Options::new().end_mirror(true).open(dir).unwrap();
    let bank = Bank::open(db).unwrap();
    let mut receipts = Vec::from_iter((0..2000).map(|_| bank.transfer().unwrap().1));
    receipts.pop().unwrap().wait().unwrap();
    assert_eq!(bank.db.control().verify(&Task::new()).unwrap().faults, []);
    io_path
}

fn check(dir: &Path) {
    assert_eq!(Database::open(dir).and_then(Bank::open).unwrap().check().unwrap(), 4000);
}

/// As a container would, for the calling thread and those that it starts.
fn refuse(call: i64) {
    let rules = [(call, Vec::new())].into();
    let arch = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, SeccompAction::Errno(EPERM), arch);
    seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
}

#[test]
fn where_io_uring_is_refused_plain_calls_take_its_place() {
    for call in [IO_URING_SETUP, IO_URING_ENTER] {
        let dir = tempfile::tempdir().unwrap();
        let refused = || {
            refuse(call);
            work(dir.path())
        };
        let io_path = thread::scope(|scope| scope.spawn(refused).join().unwrap());
        assert!(call != IO_URING_SETUP || io_path.ends_with("+plain"), "{io_path}");
        check(dir.path());
    }
}

#[test]
fn a_database_works_on_tmpfs() {
    let dir = tempfile::tempdir_in("/dev/shm").unwrap();
    assert_eq!(rustix::fs::statfs(dir.path()).unwrap().f_type as u64, TMPFS_MAGIC);
    work(dir.path());
    check(dir.path());
}
