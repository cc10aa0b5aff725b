//! Snapshots on followers (N21).

use std::sync::Arc;

use koda_cluster::internal::Order;
use koda_disk::SimDisk;
use koda_kernel::{Database, ErrorKind, FolderVault, Restore, Result, Snapshot, Sources, Task};

use crate::sim::{World, contents};
use crate::steps::*;

fn length(snapshot: &Snapshot, key: &str) -> Result<Option<usize>> {
    Ok(snapshot.get(&snapshot.table("t")?.unwrap(), key)?.map(|record| record.len()))
}

fn drop_table(db: &Database) {
    let table = db.open_table("t").unwrap();
    db.transact(|txn| txn.drop_table(&table)).unwrap();
}

#[test]
fn n21_a_follower_that_is_cut_off_gives_nothing_older_than_was_asked_for() {
    let world = World::with_cluster(40, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "k", "old")).unwrap();
    let follower = others(&world, &leader).remove(0);
    let reader = follower.database().unwrap();
    assert_eq!(get(&reader, "k").unwrap().unwrap(), b"old");
    isolate(&world, &follower, 20 * SECOND);
    leader.call(|| put(&db, "k", "newer")).unwrap();

    let began = world.now();
    assert_eq!(length(&reader.stale_snapshot(SECOND).unwrap(), "k").unwrap(), Some(3));
    assert_eq!(world.now(), began, "it has waited");
    world.run_for(SECOND);
    assert_eq!(kind(reader.stale_snapshot(SECOND)), Some(ErrorKind::NotLeader));
    assert_eq!(kind(reader.snapshot()), Some(ErrorKind::NotLeader));
    assert_eq!(get_local(&reader, "k").unwrap(), b"old");
    world.network.borrow_mut().heal();
    world.run_for(3 * SECOND);
    assert_eq!(get(&reader, "k").unwrap().unwrap(), b"newer");
}

#[test]
fn n21_a_leader_in_a_minority_cannot_vouch_for_its_follower() {
    let world = World::with_cluster(41, 5);
    let (old, db) = world.await_leader();
    old.call(|| put(&db, "k", "old")).unwrap();
    let mut majority = others(&world, &old);
    let loyal = majority.remove(0);
    await_level(&world, &loyal, &old);
    for (one, other) in majority.iter().flat_map(|it| [(it, &old), (it, &loyal)]) {
        let mut network = world.network.borrow_mut();
        network.cut(one.number, other.number, FOR_GOOD);
        network.cut(other.number, one.number, FOR_GOOD);
    }
    let (new, new_db) = await_other_leader(&world, &old);
    new.call(|| put(&new_db, "k", "new")).unwrap();
    assert_eq!(db.role(), koda_kernel::Role::Leader);
    assert_eq!(kind(get(&loyal.database().unwrap(), "k")), Some(ErrorKind::NotLeader));
}

#[test]
fn n21_a_read_takes_one_round_trip() {
    for count in [3, 5] {
        let world = World::with_cluster(42, count);
        let (leader, db) = world.await_leader();
        leader.call(|| put(&db, "k", "v")).unwrap();
        let reader = others(&world, &leader)[0].database().unwrap();
        world.network.borrow_mut().least_delay = SECOND / 50;
        world.run_for(SECOND);
        let times = (0..21).map(|_| {
            world.run_for(world.millis(0..100));
            let began = world.now();
            drop(reader.snapshot().unwrap());
            world.now() - began
        });
        // Two delays, and the steps of the simulation. A second trip would take two more.
        let longest = times.max().unwrap();
        assert!((2 * SECOND / 50..4 * SECOND / 50).contains(&longest), "{longest:?}");
    }
}

#[test]
fn n21_a_long_reader_puts_off_purges_but_never_replication() {
    let world = World::with_cluster(43, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "large", vec![7; 100_000])).unwrap();
    let follower = others(&world, &leader).remove(0);
    let snapshot = follower.database().unwrap().snapshot().unwrap();
    leader.call(|| {
        drop_table(&db);
        churn(&db, 2 << 20);
    });
    world.run_for(10 * SECOND);
    assert_eq!(follower.end(), leader.end());
    assert_eq!(length(&snapshot, "large").unwrap(), Some(100_000));

    // The leader waits for no follower that it cannot hear.
    let until = world.now() + 7 * SECOND;
    world.network.borrow_mut().cut(follower.number, leader.number, until);
    world.run_for(6 * SECOND);
    leader.call(|| churn(&db, 1 << 20));
    await_level(&world, &follower, &leader);
    assert_eq!(kind(length(&snapshot, "large")), Some(ErrorKind::SnapshotExpired));
}

#[test]
fn n21_through_a_change_of_leader_a_snapshot_is_valid_or_fails_by_name() {
    let world = World::with_cluster(44, 3);
    let (old, db) = world.await_leader();
    let readers = Vec::from_iter(others(&world, &old).iter().map(|it| it.database().unwrap()));
    let take = |record: &str| {
        old.call(|| put(&db, "k", record)).unwrap();
        Vec::from_iter(readers.iter().map(|reader| reader.snapshot().unwrap()))
    };
    let [earlier, latest] = ["a", "bb"].map(take);
    old.order(&world, Order::Handover).unwrap();
    let (new, db) = await_other_leader(&world, &old);
    new.call(|| put(&db, "k", "ccc")).unwrap();
    world.run_for(SECOND);
    let stays = readers.iter().position(|reader| reader.instance_id() != db.instance_id()).unwrap();
    assert_eq!(length(&latest[stays], "k").unwrap(), Some(2));
    for expired in [&earlier[stays], &latest[1 - stays]] {
        assert_eq!(kind(length(expired, "k")), Some(ErrorKind::SnapshotExpired));
    }
}

#[test]
fn n21_what_a_follower_applied_before_it_could_be_read_is_seen() {
    let world = World::with_cluster(45, 3);
    let (old, db) = world.await_leader();
    old.call(|| put(&db, "k", "old")).unwrap();
    // It opens again only once all this is waiting, whose numbers its files know nothing of.
    old.call(|| {
        isolate(&world, &old, 4 * SECOND);
        let (new, db) = await_other_leader(&world, &old);
        new.call(|| put(&db, "k", "new")).unwrap();
        world.run_for(6 * SECOND);
    });
    world.run_for(SECOND);
    assert_eq!(get(&old.database().unwrap(), "k").unwrap().unwrap(), b"new");
}

#[test]
fn n12_a_chain_of_backups_may_be_taken_on_any_members() {
    let world = World::with_cluster(46, 3);
    let offsite = Arc::new(SimDisk::new(0));
    let vaults = ["/0", "/1", "/2"].map(|dir| FolderVault::on(offsite.clone(), dir));
    let (leader, db) = world.await_leader();
    let mut sources = Sources::new();
    let mut last = None;
    for (vault, machine) in vaults.iter().zip(others(&world, &leader).iter().chain([&leader])) {
        leader.call(|| put(&db, &machine.address(), [1; 20_000])).unwrap();
        let since = last.replace(vault).map(|vault| vault as _);
        machine.database().unwrap().control().backup(vault, since, &Task::new()).unwrap();
        sources = sources.backup(vault);
    }
    let options = world.options.borrow().clone().disk(offsite);
    options.restore("/restored", &Restore::new(sources), &Task::new()).unwrap();
    assert!(contents(&options.open("/restored").unwrap()) == leader.call(|| contents(&db)));
}
