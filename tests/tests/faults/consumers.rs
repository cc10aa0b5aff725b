//! Consumers of the change stream, under crashes.

use std::time::Duration;

use fastrand::Rng;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, Result, Transaction, key};
use koda_tests::relay::Relay;
use koda_tests::short::fill;
use koda_tests::{PATH, contents, cramped};

/// Produces and consumes until the disk fails. `acknowledged` counts the changes that are known to
/// be durable.
fn live(disk: &SimDisk, rng: &mut Rng, acknowledged: &mut usize) -> Result<()> {
    let relay = Relay::open(cramped(disk).open(PATH)?)?;
    let db = &relay.db;
    for prepared in db.prepared()? {
        match rng.bool() {
            true => db.commit_prepared(&prepared.id)?,
            false => db.rollback_prepared(&prepared.id)?,
        }
    }
    let (produced, _) = relay.check()?;
    assert!(produced >= *acknowledged, "a durable change is lost");
    relay.check_held()?;
    let end = |txn: Transaction, rng: &mut Rng| match rng.u8(..8) {
        0 => txn.rollback(),
        1 | 2 => txn.commit_pipelined().map(drop),
        3 => {
            txn.prepare("g")?;
            rng.bool().then(|| db.checkpoint()).transpose()?;
            db.commit_prepared("g")
        }
        _ => txn.commit(),
    };
    let mut open = Vec::new();
    loop {
        match rng.u8(..100) {
            0..25 if open.len() < 3 => open.push(relay.begin()?),
            0..45 => open.iter_mut().try_for_each(|production| relay.write(production))?,
            45..70 if !open.is_empty() => {
                end(relay.finish(open.remove(rng.usize(..open.len())))?, rng)?
            }
            45..72 => *acknowledged = db.snapshot()?.count(&db.open_table("source")?, ..)? as usize,
            72..74 => db.checkpoint()?,
            turn => {
                let which = usize::from(turn >= 86) + usize::from(turn >= 97);
                relay.consume(which, Duration::ZERO)?.map_or(Ok(()), |txn| end(txn, rng))?;
            }
        }
    }
}

#[test]
fn three_consumers_get_each_change_once_and_in_order_and_only_the_slowest_holds_the_journal() {
    for seed in 0..3 {
        let rng = &mut Rng::with_seed(seed);
        let mut disk = SimDisk::new(seed);
        let mut acknowledged = 0;
        for _ in 0..40 {
            // Some of the crashes come during the recovery from the last.
            let ios = if rng.u8(..4) == 0 { rng.u64(..60) } else { rng.u64(..1500) };
            disk.fail_after(ios, Fault::PowerCut);
            let error = live(&disk, rng, &mut acknowledged).unwrap_err();
            assert!(disk.has_failed(), "seed {seed}: {error}");
            disk = disk.after_power_cut(rng.u64(..));
        }
        let relay = Relay::open(cramped(&disk).open(PATH).unwrap()).unwrap();
        for prepared in relay.db.prepared().unwrap() {
            relay.db.commit_prepared(&prepared.id).unwrap();
        }
        let (produced, behind) = relay.check().unwrap();
        assert!(
            (produced / 3..produced).contains(&behind[2]),
            "seed {seed}: {behind:?} of {produced}"
        );
        assert!(relay.check_held().unwrap() > 1 << 20, "seed {seed}");
        relay.drain().unwrap();
    }
}

/// Copies a table from a snapshot while it changes, and then follows it. An insert fails if the key
/// is there, and a delete if it is not, so any overlap shows.
fn replicate(db: &Database) -> Result<()> {
    let (source, copy) = (db.open_table("source")?, db.open_table("copy")?);
    let change_source = || {
        db.transact(|txn| {
            let keys = || txn.range(&source, ..).map(|row| row.map(|(key, _)| key));
            let (first, last) = (keys().next().unwrap()?, keys().last().unwrap()?);
            txn.delete(&source, first)?;
            txn.insert(&source, key::from_u64(key::to_u64(&last).unwrap() + 1), "new")
        })
    };
    if let Some(snapshot) = db.consumer_snapshot("replica")? {
        db.transact(|txn| txn.truncate_table(&copy))?;
        for row in snapshot.range(&source, ..) {
            let (key, record) = row?;
            db.transact(|txn| txn.insert(&copy, &key, &record))?;
            change_source()?;
        }
        db.checkpoint()?;
        db.transact(|txn| txn.acknowledge_snapshot(&snapshot))?;
    }
    change_source()?;
    let consumer = db.consumer("replica")?.batch_size(3);
    while let Some(batch) = consumer.poll()? {
        db.transact(|txn| {
            for change in batch.changes() {
                match &change.new {
                    Some(record) => txn.insert(&copy, &change.key, record)?,
                    None => assert!(txn.delete(&copy, &change.key)?),
                }
            }
            txn.acknowledge(&batch)
        })?;
    }
    Ok(())
}

#[test]
fn a_copy_from_a_snapshot_comes_out_right_wherever_it_is_cut_short() {
    let start = SimDisk::new(0);
    let db = cramped(&start).open(PATH).unwrap();
    fill(&db, &db.open_table("source").unwrap(), 0..4, b"old");
    db.control().stream_changes("source", true).unwrap();
    db.close().unwrap();
    for ios in 0.. {
        let disk = start.after_kill();
        let db = cramped(&disk).open(PATH).unwrap();
        disk.fail_after(ios, Fault::PowerCut);
        let outcome = replicate(&db);
        let has_failed = disk.has_failed();
        assert!(outcome.is_ok() || has_failed, "{outcome:?}");
        let db = cramped(&disk.after_power_cut(ios)).open(PATH).unwrap();
        replicate(&db).unwrap();
        let tables = contents(&db).unwrap();
        assert_eq!(tables["copy"], tables["source"], "after {ios} I/Os");
        db.checkpoint().unwrap();
        assert_eq!(db.stats().held_bytes, 0, "after {ios} I/Os");
        if !has_failed {
            assert!(ios > 20);
            break;
        }
    }
}

#[test]
fn a_crash_never_drops_the_unnamed_reader_for_a_consumer_that_it_undoes() {
    let start = SimDisk::new(0);
    let db = cramped(&start).open(PATH).unwrap();
    db.open_table("t").unwrap();
    db.control().stream_changes("t", true).unwrap();
    db.close().unwrap();
    for ios in 0.. {
        let disk = start.after_kill();
        let db = cramped(&disk).open(PATH).unwrap();
        disk.fail_after(ios, Fault::PowerCut);
        let _ = db.consumer("c");
        let has_failed = disk.has_failed();
        let db = cramped(&disk.after_power_cut(ios)).open(PATH).unwrap();
        let names = || db.control().consumers().unwrap().into_iter().map(|it| it.name);
        assert!(names().count() > 0, "after {ios} I/Os");
        db.consumer("c").unwrap();
        assert_eq!(Vec::from_iter(names()), [Some("c".into())], "after {ios} I/Os");
        if !has_failed {
            break;
        }
    }
}
