//! A fault at every I/O of a mixed workload, and a power cut at every I/O of the recovery.

use koda_disk::{Fault, SimDisk};
use koda_kernel::{Recovery, Result};
use koda_tests::{Flaw, History, PATH, Shapes, contents, cramped};

const SHAPES: Shapes = Shapes { keys: 120, long_keys_percent: 40, long_records_percent: 20 };

/// Creates a database, works in it, closes it, and does the last two again.
fn workload(disk: &SimDisk, history: &mut History) -> Result<()> {
    for _ in 0..2 {
        let db = cramped(disk).open(PATH)?;
        history.run(&db, 110)?;
        db.close()?;
    }
    Ok(())
}

fn recovers(disk: &SimDisk, history: &History) -> Result<Recovery, Flaw> {
    let db = cramped(disk).open(PATH)?;
    history.check(&db).map(|()| db.recovery())
}

/// The disk and the history after `fault` at each I/O of the workload in turn.
fn each_failure(
    seed: u64,
    fault: Fault,
    setup: fn(&SimDisk),
) -> impl Iterator<Item = (u64, SimDisk, History)> {
    (0..).map_while(move |at| {
        let disk = SimDisk::new(seed);
        let mut history = History::new(seed, SHAPES);
        setup(&disk);
        disk.fail_after(at, fault);
        let outcome = workload(&disk, &mut history);
        if !disk.has_failed() {
            outcome.unwrap();
            assert!(at > 100 && history.commits > 10, "{at} I/Os");
        }
        disk.has_failed().then_some((at, disk, history))
    })
}

/// Cuts the power at each I/O of opening `crashed`, and checks what the next open finds.
fn cut_each_io_of_recovery(crashed: &SimDisk, history: &History, place: &str) {
    for again in 0.. {
        let disk = crashed.after_kill();
        disk.fail_after(again, Fault::PowerCut);
        let opened = cramped(&disk).open(PATH);
        let interrupted = disk.has_failed();
        let after = disk.after_power_cut(again);
        recovers(&after, history).unwrap_or_else(|why| panic!("{place}, then at {again}: {why:?}"));
        if !interrupted {
            return drop(opened.unwrap());
        }
    }
}

#[test]
fn a_power_cut_at_any_io_and_again_in_recovery_loses_nothing() {
    let mut redone = 0;
    let mut undone = 0;
    for (at, disk, history) in each_failure(1, Fault::PowerCut, |_| {}) {
        let crashed = disk.after_power_cut(at);
        let place = format!("cut at {at}");
        cut_each_io_of_recovery(&crashed, &history, &place);
        let recovery =
            recovers(&crashed, &history).unwrap_or_else(|why| panic!("{place}: {why:?}"));
        redone += recovery.redone_records;
        undone += recovery.undone_changes;
    }
    assert!(redone > 500 && undone > 30, "{redone} redone, {undone} undone");
}

#[test]
fn a_power_cut_at_any_io_of_other_workloads_loses_nothing() {
    for seed in 3..7 {
        for (at, disk, history) in each_failure(seed, Fault::PowerCut, |_| {}) {
            let outcome = recovers(&disk.after_power_cut(at), &history);
            outcome.unwrap_or_else(|why| panic!("seed {seed}, cut at {at}: {why:?}"));
        }
    }
}

/// After a failed sync or a kill, recovery reads things that are not durable. Whatever it then
/// shows, and whatever is committed on top of that, must survive a power cut (J6, J7).
#[test]
fn what_is_found_after_a_failed_sync_or_a_kill_survives_a_power_cut() {
    for (seed, fault) in [(6, Fault::FailOnce), (7, Fault::PowerCut)] {
        for (at, disk, mut history) in each_failure(seed, fault, |_| {}) {
            println!("{fault:?} at {at}");
            let disk = disk.after_kill();
            let db = cramped(&disk).open(PATH).unwrap();
            history.resume(&db);
            recovers(&disk.after_power_cut(at), &history).unwrap();
            history.run(&db, 15).unwrap();
            db.checkpoint().unwrap();
            recovers(&disk.after_power_cut(at), &history).unwrap();
        }
    }
}

/// Each of these spans several pages, frames and segments, and the longest is more than the cache holds.
#[test]
fn a_power_cut_at_any_io_leaves_records_over_64_kib_whole() {
    let record = |round: usize| {
        let mut record = vec![0; [65 << 10, 300 << 10, 0, 70_001, 130 << 10][round % 5]];
        fastrand::Rng::with_seed(round as u64).fill(&mut record);
        record
    };
    for at in 0.. {
        let disk = SimDisk::new(at);
        let mut acknowledged = None;
        disk.fail_after(at, Fault::PowerCut);
        let outcome = cramped(&disk).open(PATH).and_then(|db| {
            let table = db.open_table("t")?;
            for round in 0..5 {
                db.transact(|txn| {
                    txn.put(&table, "first", record(round))?;
                    txn.put(&table, "second", record(round + 1))
                })?;
                acknowledged = Some(round);
            }
            db.close()
        });
        let db = cramped(&disk.after_power_cut(at)).open(PATH).unwrap();
        let found = contents(&db).unwrap().remove("t").unwrap_or_default();
        let is_state = |round: Option<usize>| {
            found
                .values()
                .eq(&round.map_or(Vec::new(), |round| vec![record(round), record(round + 1)]))
        };
        let next = acknowledged.map_or(0, |round| round + 1);
        assert!(is_state(acknowledged) || is_state(Some(next)), "cut at {at}");
        db.audit().unwrap();
        if !disk.has_failed() {
            return assert!(outcome.is_ok() && at > 200, "{at} I/Os");
        }
    }
}

#[test]
fn the_check_notices_a_journal_that_is_not_synced() {
    let careless = |disk: &SimDisk| disk.skip_syncs_under(format!("{PATH}/journal"));
    let outcomes = each_failure(1, Fault::PowerCut, careless)
        .map(|(at, disk, history)| recovers(&disk.after_power_cut(at), &history));
    assert!(outcomes.filter(|outcome| outcome.is_err()).count() > 50);
}

#[test]
fn a_full_disk_is_named_and_loses_nothing() {
    let mut failures = 0;
    for kib in (0..80).map(|step| step * step * 2) {
        let disk = SimDisk::new(kib);
        let mut history = History::new(8, SHAPES);
        disk.set_capacity(Some(kib << 10));
        if let Err(error) = workload(&disk, &mut history) {
            assert!(error.to_string().contains("the disk is full"), "{kib} KiB: {error}");
            failures += 1;
        }
        disk.set_capacity(None);
        let db = cramped(&disk).open(PATH).unwrap();
        history.resume(&db);
        history.run(&db, 30).unwrap();
        history.check(&db).unwrap();
    }
    assert!((20..80).contains(&failures), "{failures}");
}
