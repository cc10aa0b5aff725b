//! Models of the real group commit. Time never passes in them, so a lost wake-up is a deadlock,
//! which loom reports.
#![cfg(loom)]

use std::sync::Arc;

use koda_disk::{Access, AlignedBuf, Disk, Fault, SimDisk};
use koda_wal::{ErrorKind, Journal, Options};
use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use loom::thread;

loom::lazy_static! {
    /// Loom cannot see the disk. Touching this tells it that writes and looks at the disk conflict,
    /// so that it tries them in both orders.
    static ref PLATTER: AtomicUsize = AtomicUsize::new(0);
}

type Client = fn(&Journal, &SimDisk);

/// Runs `clients` side by side in every order, then `check`.
fn model(policy: &'static str, setup: fn(&SimDisk), clients: &'static [Client], check: Client) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(if clients.len() > 2 { 2 } else { 4 });
    builder.check(move || {
        let disk = SimDisk::new(0);
        let options = Options::new().commit_policy(policy.parse().unwrap()).segment_bytes(0);
        let journal =
            Arc::new(options.threads(false).disk(Arc::new(disk.clone())).open("/j").unwrap());
        disk.before_each_write(|| _ = PLATTER.fetch_add(1, Relaxed));
        PLATTER.load(Relaxed);
        setup(&disk);
        let spawn = |client: &'static Client| {
            let journal = journal.clone();
            let disk = disk.clone();
            thread::spawn(move || client(&journal, &disk))
        };
        let threads: Vec<_> = clients[1..].iter().map(spawn).collect();
        clients[0](&journal, &disk);
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        check(&journal, &disk);
    });
}

fn assert_on_disk(disk: &SimDisk, record: &[u8]) {
    PLATTER.fetch_add(1, Relaxed);
    let path = "/j/000000000001.segment".as_ref();
    let file = disk.after_power_cut(0).open(path, Access::Read).unwrap();
    let mut bytes = AlignedBuf::zeroed(6 * 4096);
    file.read_at(0, &mut bytes).unwrap();
    let holds = |block: &[u8]| block[..128].windows(record.len()).any(|bytes| bytes == record);
    assert!(bytes.chunks(4096).any(holds), "acknowledged before it was durable");
}

fn commit<const ID: u8>(journal: &Journal, disk: &SimDisk) {
    journal.commit(&[ID; 8]).unwrap();
    assert_on_disk(disk, &[ID; 8]);
}

fn commit_or_fail<const ID: u8>(journal: &Journal, disk: &SimDisk) {
    use ErrorKind::{Closed, Halted, OutcomeUnknown};
    match journal.commit(&[ID; 8]) {
        Ok(_) => assert_on_disk(disk, &[ID; 8]),
        Err(error) => assert!(matches!(error.kind(), OutcomeUnknown | Halted | Closed)),
    }
}

#[test]
fn every_committer_wakes_and_only_once_durable() {
    model(
        "eager",
        |_| {},
        &[commit::<1>, commit::<2>, commit::<3>],
        |journal, _| {
            assert_eq!(journal.stats().commits, 3);
        },
    );
}

#[test]
fn the_arrival_that_fills_a_group_leads_it() {
    model(
        "count:3:3600s",
        |_| {},
        &[commit::<1>, commit::<2>, commit::<3>],
        |journal, _| {
            assert_eq!(journal.stats().writes, 1);
        },
    );
}

#[test]
fn a_witness_beside_commits_strands_nobody() {
    fn witness(journal: &Journal, disk: &SimDisk) {
        let span = journal.append(&[9; 8]).unwrap();
        assert!(journal.witness(span.end).unwrap().covers(span.end));
        assert_on_disk(disk, &[9; 8]);
    }
    model("eager", |_| {}, &[witness, commit::<1>, commit::<2>], |_, _| {});
}

#[test]
fn a_failed_write_wakes_everyone_and_acknowledges_nobody() {
    let clients: &[Client] = &[commit_or_fail::<1>, commit_or_fail::<2>, commit_or_fail::<3>];
    model(
        "eager",
        |disk| disk.fail_after(0, Fault::FailOnce),
        clients,
        |journal, _| {
            assert_eq!(journal.durable().get(), 0);
        },
    );
}

#[test]
fn closing_frees_a_committer_that_waits_for_company() {
    let clients: &[Client] = &[|journal, _| journal.close().unwrap(), commit_or_fail::<1>];
    model(
        "count:2:3600s",
        |_| {},
        clients,
        |journal, _| {
            assert_eq!(journal.durable(), journal.end());
        },
    );
}

/// Nobody waits for the pipelined commit through the journal, so the flusher must see to it.
#[test]
fn the_flusher_wakes_a_task_beside_a_committer() {
    struct Signal(loom::sync::Notify);
    impl std::task::Wake for Signal {
        fn wake(self: Arc<Self>) {
            self.0.notify();
        }
    }
    fn pipelined(journal: &Journal, disk: &SimDisk) {
        let signal = Arc::new(Signal(loom::sync::Notify::new()));
        let waker = signal.clone().into();
        let mut receipt = std::pin::pin!(journal.commit_pipelined(&[7; 8]).unwrap());
        while receipt.as_mut().poll(&mut std::task::Context::from_waker(&waker)).is_pending() {
            signal.0.wait();
        }
        assert_on_disk(disk, &[7; 8]);
        journal.close().unwrap();
    }
    model(
        "eager",
        |_| {},
        &[pipelined, |journal, _| journal.run_flusher(), commit_or_fail::<1>],
        |_, _| {},
    );
}
