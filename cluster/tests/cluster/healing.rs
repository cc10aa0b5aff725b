//! Damage on one member, and its repair from the others (N13, N22).

use std::path::{Path, PathBuf};

use koda_cluster::internal::Order;
use koda_disk::{Disk, Lie};
use koda_kernel::{Database, ErrorKind, Healing, TableOptions, Task};

use crate::sim::{Crash, Machine, Operator, PATH, World, contents};
use crate::steps::*;

const AREA: &str = "/db/main.area";

/// Flips a bit in each place where a file under `prefix` has `wanted`.
fn spoil(machine: &Machine, prefix: &str, wanted: &[u8]) {
    let disk = machine.disk.borrow();
    let places = |(path, bytes): (PathBuf, Vec<u8>)| {
        let found = bytes.windows(wanted.len()).enumerate().filter(|(_, it)| *it == wanted);
        Vec::from_iter(found.map(|(offset, _)| (path.clone(), offset as u64)))
    };
    let files = disk.files().into_iter().filter(|(path, _)| path.starts_with(prefix));
    let places = Vec::from_iter(files.flat_map(places));
    assert!(!places.is_empty(), "it is not on disk");
    places.iter().for_each(|(path, offset)| disk.flip_bit(path, *offset, 0).unwrap());
}

/// Has every member write all of its pages.
fn write_out(world: &World) {
    let (leader, db) = world.await_leader();
    leader.call(|| db.checkpoint()).unwrap();
    world.machines().iter().for_each(|machine| await_level(world, machine, &leader));
}

/// It empties the cache.
fn restart(world: &World, machine: &Machine) -> Database {
    machine.crash(world, Crash::Kill);
    machine.start(world).unwrap();
    world.run_until("it is open", || machine.database().is_some());
    machine.database().unwrap()
}

fn healing(machine: &Machine) -> Healing {
    machine.database().unwrap().stats().healing
}

fn scrub(machine: &Machine) -> Healing {
    machine.call(|| machine.node().unwrap().replica().unwrap().scrub()).unwrap();
    healing(machine)
}

#[test]
fn n22_a_read_that_meets_a_damaged_page_waits_and_succeeds_in_any_role() {
    let world = World::with_cluster(50, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "k", "a precious row")).unwrap();
    write_out(&world);
    let follower = others(&world, &leader).remove(0);
    for leads in [false, true] {
        let db = restart(&world, &follower);
        spoil(&follower, AREA, b"a precious row");
        while leads && world.await_leader().0.number != follower.number {
            world.await_leader().0.order(&world, Order::Handover).unwrap();
            world.run_for(SECOND);
        }
        assert_eq!(get(&db, "k").unwrap().unwrap(), b"a precious row");
        assert_eq!(healing(&follower).pages_repaired, 1);
        write_out(&world);
    }
}

#[test]
fn n22_no_page_is_taken_from_a_member_that_is_behind() {
    let world = World::with_cluster(59, 3);
    let (leader, db) = world.await_leader();
    let [damaged, behind] = others(&world, &leader).try_into().ok().unwrap();
    leader.call(|| put(&db, "k", "old")).unwrap();
    write_out(&world);
    behind.call(|| {
        leader.call(|| put(&db, "k", "a precious row").and_then(|()| db.checkpoint())).unwrap();
        await_level(&world, &damaged, &leader);
        let reader = restart(&world, &damaged);
        spoil(&damaged, AREA, b"a precious row");
        world.network.borrow_mut().cut(leader.number, damaged.number, world.now() + SECOND / 2);
        assert_eq!(get_local(&reader, "k").unwrap(), b"a precious row");
    });
}

#[test]
fn n22_with_no_peer_in_reach_a_read_fails_for_now_and_with_no_good_copy_for_good() {
    let world = World::with_cluster(51, 2);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "k", "a precious row")).unwrap();
    write_out(&world);
    let read = |machine: &Machine| {
        let snapshot = machine.database().unwrap().stale_snapshot(std::time::Duration::MAX)?;
        snapshot.get(&snapshot.table("t")?.unwrap(), "k")
    };
    let [one, other] = world.machines().try_into().ok().unwrap();
    for machine in [&one, &other] {
        restart(&world, machine);
        spoil(machine, AREA, b"a precious row");
    }
    world.await_leader();
    assert_eq!(kind(read(&one)), Some(ErrorKind::Damaged));
    assert_eq!(scrub(&one).faults, 1);
    let follower = others(&world, &world.await_leader().0).remove(0);
    isolate(&world, &follower, FOR_GOOD);
    assert_eq!(kind(read(&follower)), Some(ErrorKind::NotLeader));
}

#[test]
fn n22_redo_goes_on_past_a_damaged_page_that_the_others_have_changed_since() {
    let world = World::with_cluster(52, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "k", "a precious row")).unwrap();
    write_out(&world);
    let follower = others(&world, &leader).remove(0);
    follower.crash(&world, Crash::Kill);
    spoil(&follower, AREA, b"a precious row");
    leader.call(|| {
        // It splits, so it cannot be rewound.
        (0..20).try_for_each(|key| put(&db, &key.to_string(), [0; 500])).unwrap();
        db.checkpoint().unwrap();
    });
    follower.start(&world).unwrap();
    await_level(&world, &follower, &leader);
    assert!(contents(&follower.database().unwrap()) == leader.call(|| contents(&db)));
    let Healing { pages_repaired, copies_taken, .. } = scrub(&follower);
    assert_eq!((pages_repaired, copies_taken), (1, 0));
}

#[test]
fn n22_a_snapshot_outlives_the_repair_of_a_page_whose_rows_the_others_have_changed_since() {
    let world = World::with_cluster(57, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "k", "a precious row")).unwrap();
    write_out(&world);
    let follower = others(&world, &leader).remove(0);
    let reader = restart(&world, &follower);
    let snapshot = reader.snapshot().unwrap();
    spoil(&follower, AREA, b"a precious row");
    follower.call(|| {
        leader.call(|| {
            put(&db, "k", "a row that has grown since").and_then(|()| put(&db, "new", "")).unwrap();
            db.checkpoint().unwrap();
        });
        world.run_for(SECOND);
    });
    await_level(&world, &follower, &leader);
    let rows = snapshot.range(&snapshot.table("t").unwrap().unwrap(), ..).map(Result::unwrap);
    assert_eq!(Vec::from_iter(rows), [("k".into(), "a precious row".into())]);
    assert!(contents(&reader) == leader.call(|| contents(&db)));
    write_out(&world);
    let Healing { pages_repaired, differing_pages, .. } = scrub(&follower);
    assert_eq!((pages_repaired, differing_pages), (1, 0));
}

#[test]
fn n13_the_only_voter_takes_its_copy_from_an_observer() {
    let world = World::with_cluster(58, 1);
    let (leader, db) = world.await_leader();
    let operator = Operator::default();
    operator.add_observer(&world);
    world.run_until("it has joined", || operator.advance(&world));
    leader.call(|| put(&db, "k", "v")).unwrap();
    leader.disk.borrow().remove(Path::new(AREA)).unwrap();
    restart(&world, &leader);
    let (leader, db) = world.await_leader();
    assert_eq!(leader.call(|| get(&db, "k")).unwrap().unwrap(), b"v");
}

#[test]
fn n22_a_promotion_mends_the_page_and_the_journal_that_its_undo_needs() {
    let world = World::with_cluster(33, 3);
    let (leader, db) = world.await_leader();
    let _loser = leader.call(|| {
        put(&db, "k", "committed before").unwrap();
        let table = db.open_table("t").unwrap();
        let mut loser = db.begin().unwrap();
        loser.put(&table, "k", "to be undone").unwrap();
        loser
    });
    write_out(&world);
    let next = others(&world, &leader).remove(0);
    restart(&world, &next);
    world.run_for(SECOND);
    spoil(&next, AREA, b"to be undone");
    spoil(&next, "/db/journal", b"committed before");

    let _order = leader.begin_order(Order::Handover);
    let (new, db) = await_other_leader(&world, &leader);
    assert_eq!(new.number, next.number);
    assert_eq!(new.call(|| get(&db, "k")).unwrap().unwrap(), b"committed before");
    assert!(healing(&new).journal_repairs > 0);
}

#[test]
fn n22_a_member_that_restarts_from_a_damaged_journal_takes_it_afresh() {
    let world = World::with_cluster(53, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "k", "in the journal").and_then(|()| put(&db, "later", ""))).unwrap();
    let follower = others(&world, &leader).remove(0);
    await_level(&world, &follower, &leader);
    let replica = follower.node().unwrap().replica().unwrap();
    replica.store_to(replica.committed_to().lsn).unwrap();
    drop(replica);
    spoil(&follower, "/db/journal", b"in the journal");
    assert!(contents(&restart(&world, &follower)) == leader.call(|| contents(&db)));
    assert_eq!(scrub(&follower).copies_taken, 1);
}

#[test]
fn n11_n13_each_member_has_its_own_path_for_an_area_and_takes_a_copy_if_that_is_lost() {
    let world = World::with_cluster(13, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| {
        db.create_area("far", "/elsewhere/far.area").unwrap();
        db.transact(|txn| txn.create_table_with("t", &TableOptions::new().area("far"))).unwrap();
        put(&db, "k", "v").unwrap();
    });
    let follower = others(&world, &leader).remove(0);
    await_level(&world, &follower, &leader);
    assert!(follower.database().unwrap().areas()[1].path.starts_with(PATH));

    leader.disk.borrow().remove(Path::new("/elsewhere/far.area")).unwrap();
    assert_eq!(kind(leader.call(|| db.checkpoint())), Some(ErrorKind::NotLeader));
    let (new, _) = await_other_leader(&world, &leader);
    await_level(&world, &leader, &new);
    assert_eq!(get(&leader.database().unwrap(), "k").unwrap().unwrap(), b"v");
    assert_eq!(healing(&leader).copies_taken, 1);
    leader.crash(&world, Crash::Kill);
    let refusal = leader.options(&world).accept_loss(PATH).unwrap_err();
    assert!(refusal.to_string().contains("member of a cluster"), "{refusal}");
}

#[test]
fn n13_a_member_that_is_alone_with_a_lost_area_says_so() {
    let world = World::with_cluster(54, 1);
    let (leader, _) = world.await_leader();
    leader.crash(&world, Crash::Kill);
    leader.disk.borrow().remove(Path::new(AREA)).unwrap();
    assert!(leader.start(&world).unwrap_err().to_string().contains("main.area"));
}

#[test]
fn a_scrub_mends_a_write_that_was_lost_before_anybody_reads_it() {
    let world = World::with_cluster(55, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "k", "old")).unwrap();
    write_out(&world);
    let follower = others(&world, &leader).remove(0);
    follower.disk.borrow().lie_after(0, Lie::Drop, |path| path == Path::new(AREA));
    leader.call(|| put(&db, "k", "new")).unwrap();
    write_out(&world);
    assert!(!follower.disk.borrow().will_lie());
    for _ in 0..2 {
        let Healing { pages_repaired, faults, .. } = scrub(&follower);
        assert_eq!((pages_repaired, faults), (1, 0));
    }
}

#[test]
fn a_scrub_and_a_check_report_members_that_differ() {
    let world = World::with_cluster(56, 3);
    let (leader, db) = world.await_leader();
    let follower = others(&world, &leader).remove(0);
    leader.call(|| put(&db, "k", "first")).unwrap();
    await_level(&world, &follower, &leader);
    assert_eq!(scrub(&leader).differing_pages, 0);

    // As bad memory would: it applies the next commit with one bit changed.
    let replica = follower.node().unwrap().replica().unwrap();
    follower.call(|| {
        leader.call(|| put(&db, "k2", "the same")).unwrap();
        let start = replica.committed_to();
        let source = leader.node().unwrap().replica().unwrap();
        let mut stream = source.read(start).unwrap().0.to_vec();
        let place = stream.windows(8).rposition(|found| found == b"the same").unwrap();
        stream[place] ^= 1;
        replica.apply(start, &stream).unwrap();
    });
    write_out(&world);
    assert_eq!(scrub(&leader).differing_pages, 1);
    let faults = leader.call(|| db.control().verify(&Task::new())).unwrap().faults;
    assert!(format!("{faults:?}").contains("differs from member"), "{faults:?}");
}

#[test]
fn a_write_that_is_lost_while_an_area_is_made_is_made_again() {
    let world = World::with_cluster(60, 3);
    let (leader, db) = world.await_leader();
    let is_map = |path: &Path| path.to_string_lossy().contains("/db/00002-");
    leader.disk.borrow().lie_after(0, Lie::Drop, is_map);
    leader.call(|| db.create_area("new", "new.area")).unwrap();
    assert!(!leader.disk.borrow().will_lie());
}
