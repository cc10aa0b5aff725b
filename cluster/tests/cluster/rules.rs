//! One story for each rule that a storm would break only by luck, or not at all. The storms catch a
//! break of N1, N2, N7, N9 to N12, N14 and N15 as well.

use std::rc::Rc;
use std::time::Duration;

use koda_cluster::internal::Order;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, Error, ErrorKind, Isolation, Result, Role, Task};

use crate::sim::{Crash, World, contents};
use crate::steps::*;

/// A wait for room stays on the stack, so only an actor can end it.
struct MakeRoom(SimDisk, Duration);

impl crate::sim::Actor for MakeRoom {
    fn act(&self, world: &World) {
        if world.now() > self.1 {
            self.0.set_capacity(None);
        }
    }
}

#[test]
fn n1_a_commit_waits_for_a_majority_but_the_next_writer_of_its_row_does_not() {
    let world = World::with_cluster(1, 3);
    let (leader, db) = world.await_leader();
    let table = leader.call(|| db.open_table("t")).unwrap();
    isolate(&world, &leader, SECOND / 4);
    let receipts = Vec::from_iter((0..10u8).map(|count| {
        let mut txn = db.begin().unwrap();
        txn.put(&table, "hot", [count]).unwrap();
        txn.commit_pipelined().unwrap()
    }));
    world.run_for(SECOND / 5);
    assert!(receipts.iter().all(|receipt| !receipt.is_durable()));

    // One follower is enough. Four groups were in flight, and the other six commits share the next.
    others(&world, &leader)[0].crash(&world, Crash::Kill);
    let groups = db.stats().groups;
    leader.call(|| receipts.into_iter().try_for_each(koda_kernel::Receipt::wait)).unwrap();
    assert_eq!(db.stats().groups - groups, 5);
}

#[test]
fn n2_n4_n5_a_leader_that_is_cut_off_stores_nothing_and_is_deposed() {
    let world = World::with_cluster(2, 3);
    let (old, db) = world.await_leader();
    let table = old.call(|| put(&db, "k", "kept").and_then(|()| db.open_table("t"))).unwrap();
    isolate(&world, &old, 10 * SECOND);
    let began = world.now();
    let mut txn = db.begin().unwrap();
    txn.put(&table, "k", "never committed").unwrap();
    let receipt = txn.commit_pipelined().unwrap();
    assert!(old.call(|| db.checkpoint()).is_err());
    assert!((2 * SECOND..4 * SECOND).contains(&(world.now() - began)));
    assert!(!has_bytes_outside_the_raft_log(&old, b"never committed"));
    assert_eq!(kind(receipt.wait()), Some(ErrorKind::OutcomeUnknown));
    assert_eq!((db.role(), kind(db.begin())), (Role::Stopped, Some(ErrorKind::NotLeader)));

    let (new, new_db) = await_other_leader(&world, &old);
    new.call(|| put(&new_db, "later", "")).unwrap();
    await_level(&world, &old, &new);
    let reopened = old.database().unwrap();
    assert_eq!(get(&reopened, "k").unwrap().unwrap(), b"kept");
    world.run_for(SECOND);
    let refusal = reopened.begin().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::NotLeader);
    assert!(refusal.to_string().contains(&new.address()), "{refusal}");
}

#[test]
fn n3_a_group_that_was_refused_while_the_lease_had_lapsed_is_proposed_again() {
    let world = World::with_cluster(3, 2);
    let (leader, db) = world.await_leader();
    let table = leader.call(|| db.open_table("t")).unwrap();
    let follower = others(&world, &leader).remove(0);
    follower.paused_until.set(world.now() + SECOND * 3 / 2);
    // Some of these go out before the lease lapses, some while it has, and some after.
    let receipts = Vec::from_iter((0..20u8).map(|key| {
        world.run_for(if key < 2 { SECOND / 3 } else { SECOND / 15 });
        let mut txn = db.begin().unwrap();
        txn.put(&table, [key], []).unwrap();
        txn.commit_pipelined().unwrap()
    }));
    leader.call(|| receipts.into_iter().try_for_each(koda_kernel::Receipt::wait)).unwrap();
    await_level(&world, &follower, &leader);
    assert!((0..20).all(|key| get_local(&follower.database().unwrap(), [key]).is_some()));
}

#[test]
fn n6_a_leader_that_was_stopped_gives_no_stale_answer_of_any_kind() {
    type Read = fn(&Database) -> Result<()>;
    let reads: [Read; 8] = [
        |db| db.begin()?.snapshot().map(drop),
        |db| {
            let mut txn = db.begin()?;
            txn.set_isolation(Isolation::Snapshot);
            txn.fix_snapshot()
        },
        |db| get(db, "k").map(drop),
        |db| db.transact(|txn| txn.table("t").map(drop)),
        |db| db.begin()?.commit_pipelined()?.wait(),
        |db| db.begin()?.prepare("only read").map(drop),
        |db| db.prepared().map(drop),
        |db| match db.transact(|_| Err::<(), _>(Error::new(ErrorKind::KeyExists, "stale"))) {
            Err(error) if error.kind() == ErrorKind::KeyExists => Ok(()),
            refused => refused,
        },
    ];
    let world = World::with_cluster(6, 3);
    for read in reads {
        let (old, db) = world.await_leader();
        old.call(|| put(&db, "k", "old").and_then(|()| read(&db))).unwrap();
        old.paused_until.set(world.now() + FOR_GOOD);
        let (new, new_db) = await_other_leader(&world, &old);
        new.call(|| put(&new_db, "k", "new")).unwrap();
        old.paused_until.set(Duration::ZERO);
        assert_eq!(db.role(), Role::Leader);
        assert!(matches!(
            kind(old.call(|| read(&db))),
            Some(ErrorKind::NotLeader | ErrorKind::Halted)
        ));
        await_level(&world, &old, &new);
    }
}

#[test]
fn n7_n8_n9_promotion_keeps_the_handle_undoes_the_losers_and_revives_the_prepared() {
    let world = World::with_cluster(7, 3);
    let (old, db) = world.await_leader();
    let loser = old.call(|| {
        put(&db, "lost", "before").unwrap();
        let table = db.open_table("t").unwrap();
        let [mut loser, mut voter] = [db.begin().unwrap(), db.begin().unwrap()];
        loser.put(&table, "lost", "after").unwrap();
        voter.put(&table, "voted", "yes").unwrap();
        voter.prepare("g").unwrap();
        loser
    });
    let followers = others(&world, &old);
    followers.iter().for_each(|follower| await_level(&world, follower, &old));
    let end = old.end();
    followers[0].crash(&world, Crash::PowerCut);
    followers[0].start(&world).unwrap();
    await_level(&world, &followers[0], &old);
    assert_eq!(followers[0].end(), end, "N9: an open has undone or journalled something");
    let handles = Vec::from_iter(followers.iter().map(|follower| follower.database().unwrap()));
    for handle in &handles {
        assert_eq!(handle.role(), Role::Follower);
        assert_eq!(kind(handle.begin()), Some(ErrorKind::NotLeader));
        assert_eq!(get(handle, "lost").unwrap().unwrap(), b"before");
        assert_eq!(get(handle, "voted").unwrap(), None);
    }

    old.crash(&world, Crash::PowerCut);
    drop(loser);
    let (new, _) = await_other_leader(&world, &old);
    let db = handles.iter().find(|handle| handle.role() == Role::Leader).unwrap();
    new.call(|| {
        assert_eq!(get(db, "lost").unwrap().unwrap(), b"before");
        assert_eq!(kind(put(db, "voted", "no")), Some(ErrorKind::LockTimeout));
        db.commit_prepared("g").unwrap();
        assert_eq!(get(db, "voted").unwrap().unwrap(), b"yes");
    });
}

#[test]
fn n9_n13_a_follower_with_a_full_disk_takes_no_entries_and_goes_on_once_there_is_room() {
    let world = World::with_cluster(9, 3);
    let (leader, db) = world.await_leader();
    let follower = others(&world, &leader).remove(0);
    let disk = follower.disk.borrow().clone();
    disk.set_capacity(Some(disk.used_bytes()));
    world.set_actors(vec![Rc::new(MakeRoom(disk, world.now() + 20 * SECOND))]);
    leader.call(|| (0..30).try_for_each(|key| put(&db, &key.to_string(), [key; 60_000]))).unwrap();
    await_level(&world, &follower, &leader);
    assert!(follower.node().unwrap().stopped().is_none());
}

#[test]
fn n9_a_follower_that_cannot_apply_takes_no_more_entries() {
    let world = World::with_cluster(19, 3);
    let (leader, db) = world.await_leader();
    let slow = others(&world, &leader).remove(0);
    slow.call(|| {
        leader.call(|| churn(&db, 3 << 20));
        let members = status(&world, &leader).members;
        let lag = members.iter().find(|member| Some(member.id) == slow.id.get()).unwrap().lag_bytes;
        assert!(lag.is_none_or(|bytes| bytes > 100_000));
    });
    await_level(&world, &slow, &leader);
}

#[test]
fn n10_a_follower_restarts_from_the_last_checkpoint_that_it_has_itself_written() {
    let world = World::with_cluster(10, 3);
    let (leader, db) = world.await_leader();
    let follower = others(&world, &leader).remove(0);
    // The power fails at each write in turn, from before the record until after the pages.
    for writes in 0..60 {
        leader.call(|| put(&db, &format!("k{writes}"), [1; 900])).unwrap();
        await_level(&world, &follower, &leader);
        follower.disk.borrow().fail_after(writes, Fault::PowerCut);
        leader.call(|| db.checkpoint()).unwrap();
        world.run_for(SECOND / 10);
        follower.crash(&world, Crash::PowerCut);
        follower.start(&world).unwrap();
    }
    await_level(&world, &follower, &leader);
    let expected = leader.call(|| contents(&db));
    follower.crash(&world, Crash::Kill);
    assert!(contents(&follower.detach(&world).unwrap()) == expected);
}

#[test]
fn n10_a_compaction_shrinks_the_followers_files_too() {
    let world = World::with_cluster(11, 2);
    let (leader, db) = world.await_leader();
    let follower = others(&world, &leader).remove(0);
    let area_bytes = || bytes_under(&follower, "/db/main.area");
    leader.call(|| put(&db, "large", vec![7; 10 << 20])).unwrap();
    await_level(&world, &follower, &leader);
    assert!(area_bytes() > 10 << 20);
    leader.call(|| {
        put(&db, "large", "").unwrap();
        db.control().compact(&Task::new().give_way(false)).unwrap();
    });
    await_level(&world, &follower, &leader);
    assert!(area_bytes() < 1 << 20);
    follower.crash(&world, Crash::PowerCut);
    follower.start(&world).unwrap();
}

#[test]
fn n12_a_change_token_and_a_chain_of_backups_go_on_at_the_next_leader() {
    let world = World::with_cluster(12, 3);
    let offsite = std::sync::Arc::new(SimDisk::new(0));
    let [full, more] =
        ["/full", "/more"].map(|dir| koda_kernel::FolderVault::on(offsite.clone(), dir));
    let (old, db) = world.await_leader();
    let token = old.call(|| {
        db.open_table("s").unwrap();
        let mut control = db.control();
        control.stream_changes("s", true).unwrap();
        control.backup(&full, None, &Task::new()).unwrap();
        let table = db.open_table("s").unwrap();
        for key in ["a", "b"] {
            db.transact(|txn| txn.put(&table, key, "")).unwrap();
        }
        let token = control.changes(None).unwrap().poll().unwrap().unwrap().token.unwrap();
        churn(&db, 2 << 20);
        token
    });
    old.crash(&world, Crash::PowerCut);
    let (new, db) = await_other_leader(&world, &old);
    let expected = new.call(|| {
        let mut control = db.control();
        assert_eq!(control.changes(Some(token)).unwrap().poll().unwrap().unwrap().key, "b");
        control.backup(&more, Some(&full), &Task::new()).unwrap();
        contents(&db)
    });
    // What is restored is a lone database (N18).
    let options = world.options.borrow().clone().disk(offsite);
    let plan = koda_kernel::Restore::new(koda_kernel::Sources::new().backup(&full).backup(&more));
    options.restore("/restored", &plan, &Task::new()).unwrap();
    assert!(contents(&options.open("/restored").unwrap()) == expected);
}

#[test]
fn n14_n15_a_member_that_is_down_for_long_fills_no_disk_and_takes_a_whole_copy() {
    let world = World::with_cluster(14, 3);
    let (leader, db) = world.await_leader();
    let absent = others(&world, &leader).remove(0);
    absent.crash(&world, Crash::PowerCut);
    // Entries that have been sent are kept until their answer is overdue.
    leader.call(|| churn(&db, 1 << 20));
    world.run_for(6 * SECOND);
    leader.call(|| churn(&db, 16 << 20));
    assert!(bytes_under(&leader, "/db/cluster") < 11 << 20);
    assert!(bytes_under(&leader, "/db/journal") + bytes_under(&leader, "/db/held") < 2 << 20);

    // The power fails ever later in its catching up, and each time it has one whole copy.
    let (mut ios, mut is_staged) = (0, false);
    loop {
        // Once the copy is whole, a start goes straight to laying it out.
        let has_mark = |(path, _): &(std::path::PathBuf, _)| path.ends_with("copy/whole");
        if !is_staged && absent.disk.borrow().files().iter().any(has_mark) {
            (ios, is_staged) = (0, true);
        }
        ios += 3;
        absent.disk.borrow().fail_after(ios, Fault::PowerCut);
        if let Err(error) = absent.start(&world) {
            assert!(error.to_string().contains("simulated"), "{error}");
            continue;
        }
        world.run_until("it has ended", || {
            absent.disk.borrow().has_failed() || absent.end() == leader.end()
        });
        let is_level = !absent.disk.borrow().has_failed();
        absent.crash(&world, Crash::PowerCut);
        if is_level {
            break;
        }
    }
    assert!(is_staged);
    assert!(contents(&absent.detach(&world).unwrap()) == leader.call(|| contents(&db)));
}

#[test]
fn n14_a_majority_comes_back_though_one_of_it_needs_a_whole_copy() {
    for leader_dies in [true, false] {
        let world = World::with_cluster(24, 3);
        let (leader, db) = world.await_leader();
        let [absent, other] = others(&world, &leader).try_into().ok().unwrap();
        absent.crash(&world, Crash::PowerCut);
        let expected = leader.call(|| {
            churn(&db, 8 << 20);
            db.create_area("late", "late.area").unwrap();
            put(&db, "k", "v").unwrap();
            contents(&db)
        });
        if leader_dies { &leader } else { &other }.crash(&world, Crash::PowerCut);
        world.run_for(SECOND / 10);
        absent.start(&world).unwrap();
        world.run_for(10 * SECOND);
        let (new, db) = world.await_leader();
        await_level(&world, &absent, &new);
        new.call(|| assert!(contents(&db) == expected));
        new.call(|| put(&db, "k", "w")).unwrap();
    }
}

#[test]
fn n13_a_leader_whose_disk_is_full_makes_way() {
    let world = World::with_cluster(23, 3);
    let (leader, db) = world.await_leader();
    let full = others(&world, &leader).remove(0);
    let disk = full.disk.borrow().clone();
    disk.set_capacity(Some(disk.used_bytes()));
    leader.call(|| put(&db, "large", vec![7; 300_000])).unwrap();
    world.run_for(SECOND);
    assert!(full.end() < leader.end());
    // It is the next in turn, and has all the entries.
    let _order = leader.begin_order(Order::Handover);
    world.run_until("the old leader has halted", || db.role() == Role::Stopped);
    let (new, db) = world.await_leader();
    assert_ne!(new.number, full.number);
    new.call(|| put(&db, "k", "v")).unwrap();
}

#[test]
fn n20_a_large_transaction_travels_in_small_messages() {
    let world = World::with_cluster(20, 2);
    let roomy = world.options.borrow().clone().max_redo_bytes(64 << 20).cache_bytes(64 << 20);
    *world.options.borrow_mut() = roomy;
    for machine in world.machines() {
        machine.crash(&world, Crash::Kill);
        machine.start(&world).unwrap();
    }
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "large", vec![7; 12 << 20])).unwrap();
    await_level(&world, &others(&world, &leader)[0], &leader);
    assert!((500 << 10..2 << 20).contains(&world.network.borrow().longest_message));
}

#[test]
fn a_handover_leaves_no_outcome_unknown() {
    let world = World::with_cluster(21, 3);
    let (old, db) = world.await_leader();
    let table = old.call(|| db.open_table("t")).unwrap();
    let mut handed = old.begin_order(Order::Handover);
    let mut receipts = Vec::new();
    while let Ok(mut txn) = db.begin() {
        txn.put(&table, receipts.len().to_string(), "").unwrap();
        receipts.push(txn.commit_pipelined().unwrap());
        world.step();
    }
    let began = world.now();
    let (new, db) = await_other_leader(&world, &old);
    assert!(world.now() - began < SECOND / 4, "it has waited for an election's time-out");
    assert_eq!(new.call(|| contents(&db))["t"].len(), receipts.len());
    assert!(receipts.into_iter().all(|receipt| receipt.wait().is_ok()));
    world.run_for(SECOND);
    handed.try_recv().unwrap().unwrap();
}
