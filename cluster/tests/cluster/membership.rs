//! Joining, leaving, and who votes.

use std::rc::Rc;

use koda_cluster::internal::Order;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{ErrorKind, Role};

use crate::sim::{Crash, Machine, Operator, PATH, World};
use crate::steps::*;

#[test]
fn n16_a_newcomer_votes_only_once_it_runs_and_no_id_is_used_twice() {
    let world = World::with_cluster(16, 1);
    let (leader, db) = world.await_leader();
    let members =
        || Vec::from_iter(status(&world, &leader).members.iter().map(|m| (m.id.get(), m.voter)));
    let newcomer = world.add_machine();
    newcomer.join(&world, &invite(&world, &leader, &newcomer)).unwrap();
    world.run_for(5 * SECOND);
    assert_eq!(members(), [(1, true), (2, false)]);
    leader.call(|| put(&db, "k", "v")).unwrap();

    // A second attempt takes the place of the first.
    newcomer.disk.replace(SimDisk::new(0));
    newcomer.join(&world, &invite(&world, &leader, &newcomer)).unwrap();
    newcomer.start(&world).unwrap();
    world.run_for(2 * SECOND);
    assert_eq!(members(), [(1, true), (3, true)]);
    assert_eq!(
        kind(
            leader.order(&world, Order::Invite { address: newcomer.address(), is_observer: false })
        ),
        Some(ErrorKind::InUse)
    );
    assert_eq!(kind(leader.order(&world, Order::Remove(9.into()))), Some(ErrorKind::NotFound));
}

#[test]
fn n16_no_removal_leaves_a_cluster_without_a_running_majority() {
    let world = World::with_cluster(26, 3);
    let (leader, _) = world.await_leader();
    let followers = others(&world, &leader);
    followers[0].crash(&world, Crash::Kill);
    world.run_for(SECOND);
    let remove = |machine: &Machine| leader.order(&world, Order::Remove(machine.id.get().unwrap()));
    assert_eq!(kind(remove(&followers[1])), Some(ErrorKind::InUse));
    remove(&followers[0]).unwrap();
    remove(&leader).unwrap();
    assert_eq!(status(&world, &followers[1]).members.len(), 1);
}

#[test]
fn n17_a_member_whose_disk_was_rolled_back_never_votes() {
    let world = World::with_cluster(17, 3);
    let (leader, db) = world.await_leader();
    let [forgetful, behind] = others(&world, &leader).try_into().ok().unwrap();
    let earlier = forgetful.disk.borrow().after_kill();
    behind.crash(&world, Crash::Kill);
    leader.call(|| put(&db, "k", "v")).unwrap();
    forgetful.crash(&world, Crash::Kill);

    forgetful.disk.replace(earlier);
    forgetful.start(&world).unwrap();
    world.run_until("it has stopped", || forgetful.node().unwrap().stopped().is_some());
    world.run_for(SECOND);
    forgetful.crash(&world, Crash::PowerCut);
    leader.crash(&world, Crash::Kill);
    assert!(forgetful.start(&world).unwrap_err().to_string().contains("has forgotten"));
}

#[test]
fn n18_a_lone_open_refuses_a_member_until_it_is_detached_with_its_whole_log() {
    let world = World::with_cluster(18, 3);
    let (leader, db) = world.await_leader();
    leader.call(|| put(&db, "k", "v")).unwrap();
    world.machines().iter().for_each(|machine| machine.crash(&world, Crash::PowerCut));
    for read_only in [false, true] {
        let refusal = leader.options(&world).read_only(read_only).open(PATH).unwrap_err();
        assert!(
            refusal.to_string().starts_with("/db belongs to a member of a cluster"),
            "{refusal}"
        );
    }
    // The commit may be in the Raft logs alone, and is in two of those at least.
    let has_it = |machine: &&Rc<Machine>| {
        let whole = machine.disk.borrow().clone();
        // A detach that is cut short can be done again.
        let lone = (0..).step_by(7).find_map(|ios| {
            machine.disk.replace(whole.after_kill());
            machine.disk.borrow().fail_after(ios, Fault::PowerCut);
            if let Ok(lone) = machine.detach(&world) {
                return Some(lone);
            }
            let again = machine.detach(&world).or_else(|_| machine.options(&world).open(PATH));
            assert_eq!(again.unwrap().role(), Role::Lone);
            None
        });
        assert_eq!(bytes_under(machine, "/db/cluster"), 0);
        get_local(&lone.unwrap(), "k").is_some()
    };
    assert!(world.machines().iter().filter(has_it).count() >= 2);
}

#[test]
fn n19_a_ticket_is_good_once_and_for_an_hour() {
    let world = World::with_cluster(19, 1);
    let (leader, _) = world.await_leader();
    let [first, second] = [world.add_machine(), world.add_machine()];
    let ticket = invite(&world, &leader, &first);
    first.join(&world, &ticket).unwrap();
    assert_eq!(kind(second.join(&world, &ticket)), Some(ErrorKind::InvalidInput));

    let ticket = invite(&world, &leader, &second);
    leader.clock_offset.set(3601 * SECOND);
    assert_eq!(kind(second.join(&world, &ticket)), Some(ErrorKind::InvalidInput));
    assert_eq!(second.disk.borrow().files(), []);
    assert_eq!(status(&world, &leader).members.len(), 2);
}

#[test]
fn n19_removal_revokes_and_a_member_that_is_behind_asks_about_a_new_key() {
    let world = World::with_cluster(29, 4);
    let (leader, db) = world.await_leader();
    let [removed, behind, witness] = others(&world, &leader).try_into().ok().unwrap();
    removed.crash(&world, Crash::Kill);
    leader.order(&world, Order::Remove(removed.id.get().unwrap())).unwrap();
    removed.start(&world).unwrap();
    world.run_until("it has been told", || removed.node().unwrap().stopped().is_some());
    assert!(removed.node().unwrap().stopped().unwrap().to_string().contains("has been removed"));
    assert_eq!(db.role(), Role::Leader);
    removed.crash(&world, Crash::Kill);
    removed.is_scrapped.set(true);

    behind.crash(&world, Crash::Kill);
    let operator = Operator::default();
    operator.grow(&world);
    world.run_until("a member has joined", || operator.advance(&world));
    let newest = world.machines().pop().unwrap();
    while world.await_leader().0.number != newest.number {
        world.await_leader().0.order(&world, Order::Handover).unwrap();
        world.run_for(SECOND);
    }
    behind.start(&world).unwrap();
    let db = world.await_leader().1;
    newest.call(|| put(&db, "k", "v")).unwrap();
    [behind, witness].iter().for_each(|machine| await_level(&world, machine, &newest));
}

#[test]
fn n16_an_observer_is_in_no_majority_until_it_is_made_a_voter() {
    let world = World::with_cluster(36, 1);
    let (leader, db) = world.await_leader();
    let operator = Operator::default();
    operator.add_observer(&world);
    world.run_until("it has joined", || operator.advance(&world));
    let observer = others(&world, &leader).remove(0);
    let standing = || {
        world.run_for(3 * SECOND);
        let member = status(&world, &leader).members.remove(1);
        (member.voter, member.observer)
    };
    let set = |machine: &Machine, is_observer| {
        leader.order(&world, Order::SetObserver { id: machine.id.get().unwrap(), is_observer })
    };
    assert_eq!(standing(), (false, true));
    isolate(&world, &observer, 10 * SECOND);
    leader.call(|| put(&db, "k", "v")).unwrap();
    world.run_for(12 * SECOND);
    assert_eq!((db.role(), world.leaders().len()), (Role::Leader, 1));
    assert_eq!(get(&observer.database().unwrap(), "k").unwrap().unwrap(), b"v");
    assert!(set(&leader, true).is_err(), "no voter would be left");

    set(&observer, false).unwrap();
    assert_eq!(standing(), (true, false));
    set(&leader, true).unwrap();
    assert_eq!(await_other_leader(&world, &leader).0.number, observer.number);
}
