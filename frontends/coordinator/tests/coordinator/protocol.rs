//! What the protocol costs, and what it does beside other transactions, coordinators and operators.

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use koda_coordinator::{Coordinator, Member};
use koda_disk::SimDisk;
use koda_kernel::{Database, Decision, Error, ErrorKind, LockWait, Result, Transaction};

use crate::tripwire::Wired;
use crate::{Site, add, balance};

fn wire(
    site: &Site,
    name: &str,
    db: &Database,
    hook: impl Fn(&str, bool) -> Result<()> + Send + Sync + 'static,
) -> Member<Wired<Database>> {
    site.coordinator.enlist(name, Wired(db.clone(), Arc::new(hook))).unwrap()
}

/// A transfer whose western branch goes through `west`.
fn transfer(site: &Site, west: &Member<Wired<Database>>) -> Result<()> {
    let mut txn = site.coordinator.begin();
    add(txn.on(&site.east)?, -1)?;
    add(txn.on(west)?, 1)?;
    txn.commit()
}

fn fails_before(step: &'static str) -> impl Fn(&str, bool) -> Result<()> {
    move |name, _| {
        if name == step { Err(Error::new(ErrorKind::Io, "out of reach")) } else { Ok(()) }
    }
}

#[test]
fn each_kind_of_commit_forces_the_least_that_presumed_abort_allows() {
    let site = Site::new();
    site.transfer().unwrap();
    let ios = || site.disks.each_ref().map(SimDisk::io_count);
    let ios_of = |work: &dyn Fn()| {
        let before = ios();
        work();
        [0, 1, 2].map(|disk| ios()[disk] - before[disk])
    };
    let one_write = ios_of(&|| site.east.transact(|txn| add(txn, 0)).unwrap())[1];
    let forced = |work: &dyn Fn()| ios_of(work).map(|ios| ios.div_ceil(one_write));
    let [read, write]: [fn(&mut Transaction); 2] =
        [|txn| drop(txn.tables().unwrap()), |txn| add(txn, 0).unwrap()];
    let third = site.coordinator.enlist("log", site.log.clone()).unwrap();
    let start = |steps: [fn(&mut Transaction); 2]| {
        let mut txn = site.coordinator.begin();
        read(txn.on(&third).unwrap());
        steps[0](txn.on(&site.east).unwrap());
        steps[1](txn.on(&site.west).unwrap());
        txn
    };
    // The coordinator, east and west. A third participant only reads, on the coordinator's disk.
    assert_eq!(forced(&|| start([read, read]).commit().unwrap()), [0, 0, 0]);
    assert_eq!(forced(&|| start([write, read]).commit().unwrap()), [0, 1, 0]);
    assert_eq!(forced(&|| start([write, write]).commit().unwrap()), [1, 2, 2]);
    assert_eq!(forced(&|| drop(start([write, write]))), [0, 0, 0]);
    let refuser = wire(&site, "west", &site.west, fails_before("prepare"));
    assert_eq!(forced(&|| drop(transfer(&site, &refuser).unwrap_err())), [0, 1, 0]);
    assert_eq!(site.balances(), [-1, 1]);
}

#[test]
fn participants_are_prepared_side_by_side_and_told_side_by_side() {
    let site = Site::new();
    let both = Arc::new(Barrier::new(2));
    let mut txn = site.coordinator.begin();
    for (name, db) in [("east", &site.east), ("west", &site.west)] {
        let both = both.clone();
        let member = wire(&site, name, db, move |step, _| {
            (step != "ask").then(|| both.wait());
            Ok(())
        });
        add(txn.on(&member).unwrap(), 1).unwrap();
    }
    txn.commit().unwrap();
    assert_eq!(site.balances(), [1, 1]);
}

#[test]
fn c2_settling_beside_running_transfers_disturbs_none_and_the_log_stays_small() {
    let site = Site::new();
    thread::scope(|scope| {
        let clients =
            [(); 3].map(|()| scope.spawn(|| (0..100).for_each(|_| site.transfer().unwrap())));
        while !clients.iter().all(|client| client.is_finished()) {
            let settlement = site.coordinator.settle();
            assert!(
                settlement.failures.is_empty()
                    && settlement.rolled_back + settlement.committed == 0,
                "{settlement:?}"
            );
        }
    });
    site.transfer().unwrap();
    assert_eq!(site.balances(), [-301, 301]);
    let log = site.log.snapshot().unwrap();
    assert_eq!(log.count(&log.table("coordinator.decisions").unwrap().unwrap(), ..).unwrap(), 3);
}

#[test]
fn a_participant_that_missed_its_decision_gets_it_when_it_is_next_used() {
    let site = Site::new();
    let outage = std::sync::Once::new();
    let west = wire(&site, "west", &site.west, move |step, is_done| {
        let mut outcome = Ok(());
        (step == "decide")
            .then(|| outage.call_once(|| outcome = fails_before("decide")(step, is_done)));
        outcome
    });
    transfer(&site, &west).unwrap();
    assert_eq!(site.west.prepared().unwrap().len(), 1);
    transfer(&site, &west).unwrap();
    assert_eq!(site.balances(), [-2, 2]);
}

#[test]
fn a_forced_outcome_is_reported_until_it_is_forgotten_and_only_if_it_disagrees() {
    for (forced, conflicts) in [(Decision::Rollback, 1), (Decision::Commit, 0)] {
        let site = Site::new();
        transfer(&site, &wire(&site, "west", &site.west, fails_before("decide"))).unwrap();
        let id = site.west.prepared().unwrap().remove(0).id;
        site.west.control().force(&id, forced).unwrap();
        let mut site = site;
        for _ in 0..2 {
            site = Site::on(site.disks.each_ref().map(|disk| disk.after_power_cut(0)));
            site.transfer().unwrap();
            let found = site.coordinator.settle().conflicts;
            assert_eq!(found.len(), conflicts);
            assert!(found.iter().all(|found| (&*found.participant, &found.id, found.decided)
                == ("west", &id, Decision::Commit)));
        }
        assert_eq!(site.west.control().forget(&id).is_ok(), conflicts == 1);
        assert!(site.coordinator.settle().conflicts.is_empty());
    }
}

#[test]
fn an_outcome_that_is_forced_between_the_phases_fails_the_commit_by_name() {
    let site = Site::new();
    let db = Database::clone(&site.west);
    let west = wire(&site, "west", &site.west, move |step, is_done| match (step, is_done) {
        ("prepare", true) => db.control().force(&db.prepared()?[0].id, Decision::Rollback),
        _ => Ok(()),
    });
    let error = transfer(&site, &west).unwrap_err();
    assert!(error.kind() == ErrorKind::Forced && error.to_string().contains("\"west\""), "{error}");
}

#[test]
fn c4_a_second_coordinator_shuts_out_the_first_and_leaves_other_ids_alone() {
    let site = Site::new();
    let mut txn = site.east.begin().unwrap();
    txn.create_table("other").and_then(|_| txn.prepare("koda:not-ours:1.1")).unwrap();
    let second = Coordinator::open(&site.log).unwrap();
    second.enlist("east", Database::clone(&site.east)).unwrap();
    assert_eq!(site.transfer().unwrap_err().kind(), ErrorKind::InUse);
    site.east.commit_prepared("koda:not-ours:1.1").unwrap();
    assert_eq!(site.balances(), [0, 0]);

    let stranger = Coordinator::open(&site.east).unwrap();
    assert_eq!(stranger.begin().on(&site.west).unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(
        stranger.enlist("a:b", site.log.clone()).unwrap_err().kind(),
        ErrorKind::InvalidInput
    );
}

#[test]
fn a_deadlock_across_databases_ends_by_a_time_out() {
    let site = Site::new();
    let both = Barrier::new(2);
    let cross = |first: &Member<Database>, second: &Member<Database>, wait| {
        let mut txn = site.coordinator.begin();
        add(txn.on(first)?, -1)?;
        both.wait();
        txn.on(second)?.set_lock_wait(wait);
        add(txn.on(second)?, 1)?;
        txn.commit()
    };
    thread::scope(|scope| {
        let patient = scope.spawn(|| cross(&site.east, &site.west, LockWait::Forever));
        let error = cross(&site.west, &site.east, LockWait::Timeout(Duration::from_millis(20)))
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::LockTimeout);
        patient.join().unwrap().unwrap();
    });
    assert_eq!(balance(&site.west), 1);
}

#[test]
fn c3_a_copy_of_a_participant_does_not_use_up_its_decision() {
    let site = Site::new();
    transfer(&site, &wire(&site, "west", &site.west, fails_before("decide"))).unwrap();
    let copy = crate::open(&site.disks[2].after_power_cut(0));
    let copy = site.coordinator.enlist("copy", copy).unwrap();
    // The next decision deletes those that are spent.
    let mut txn = site.coordinator.begin();
    [&site.east, &copy].into_iter().for_each(|member| add(txn.on(member).unwrap(), 0).unwrap());
    txn.commit().unwrap();
    site.coordinator.enlist("west", Database::clone(&site.west)).unwrap();
    assert_eq!(site.balances(), [-1, 1]);
}

#[test]
fn a_participant_that_is_enlisted_again_between_the_phases_gets_its_decision_when_next_used() {
    let site = Site::new();
    let (hand_over, successor) = std::sync::mpsc::channel();
    let coordinator = site.coordinator.clone();
    let db = Database::clone(&site.west);
    let west = wire(&site, "west", &site.west, move |step, is_done| {
        if step == "decide" {
            hand_over.send(coordinator.enlist("west", db.clone())?).unwrap();
        }
        fails_before("decide")(step, is_done)
    });
    transfer(&site, &west).unwrap();
    site.coordinator.begin().on(&successor.recv().unwrap()).unwrap();
    assert_eq!(site.balances(), [-1, 1]);
}
