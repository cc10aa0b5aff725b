//! Models of the real lock manager. Loom reports a lost wake-up or a missed cycle as a deadlock,
//! and two conflicting holders as a race on the cell that their lock guards.
#![cfg(loom)]

use std::sync::Arc;
use std::time::Duration;

use koda_locking::Mode::{self, *};
use koda_locking::{AreaId, LockError, LockManager, Locker, Owner, TableId};
use loom::cell::UnsafeCell;
use loom::sync::Mutex;

const T: TableId = TableId { area: AreaId(1), number: 1 };

#[derive(Default)]
struct World {
    locks: LockManager,
    cells: [UnsafeCell<()>; 3],
    /// Stands for an index page and its latch: whether key 0 is stored.
    stored: Mutex<bool>,
}

type Client = fn(&World, &mut Locker) -> Result<(), LockError>;

/// Runs `clients` in every order, and checks that no more than `max_victims` are refused.
fn model(clients: &'static [Client], max_victims: usize) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(if clients.len() > 2 { 2 } else { 3 });
    builder.check(move || {
        #[allow(clippy::arc_with_non_send_sync)] // Loom's threads all run on this one.
        let world = Arc::new(World::default());
        let spawn = |(owner, client): (u64, &'static Client)| {
            let world = world.clone();
            let mut locker = Locker::new(Owner(owner), Owner(owner), Duration::MAX);
            world.locks.lock_table(&mut locker, T, IntentExclusive).unwrap();
            (world, locker, client)
        };
        let ready: Vec<_> = (1..).zip(clients).map(spawn).collect();
        let run = |(world, mut locker, client): (Arc<World>, Locker, &'static Client)| {
            loom::thread::spawn(move || {
                let outcome = client(&world, &mut locker);
                world.locks.release_all(&mut locker);
                outcome
            })
        };
        let threads: Vec<_> = ready.into_iter().map(run).collect();
        let victims = threads.into_iter().filter_map(|thread| thread.join().unwrap().err());
        assert!(victims.count() <= max_victims);
        assert_eq!(world.locks.stats().waiting, 0);
    });
}

fn touch(world: &World, locker: &mut Locker, steps: &[(u8, Mode)]) -> Result<(), LockError> {
    for &(key, mode) in steps {
        world.locks.lock_key(locker, T, &[key], mode)?;
        match mode {
            Exclusive => world.cells[usize::from(key)].with_mut(|_| ()),
            _ => world.cells[usize::from(key)].with(|_| ()),
        }
    }
    Ok(())
}

const WRITE: Client = |world, locker| touch(world, locker, &[(0, Exclusive)]);
const READ: Client = |world, locker| touch(world, locker, &[(0, Shared)]);

#[test]
fn writers_take_turns() {
    model(&[WRITE, WRITE, WRITE], 0);
}

#[test]
fn readers_and_a_writer_take_turns() {
    model(&[READ, WRITE, READ], 0);
}

#[test]
fn updaters_upgrade_without_deadlock() {
    const UPDATE: Client = |world, locker| touch(world, locker, &[(0, Update), (0, Exclusive)]);
    model(&[UPDATE, UPDATE, READ], 0);
}

#[test]
fn two_upgrading_readers_lose_one_victim_at_most() {
    const UPGRADE: Client = |world, locker| touch(world, locker, &[(0, Shared), (0, Exclusive)]);
    model(&[UPGRADE, UPGRADE], 1);
}

#[test]
fn readers_that_retry_after_a_deadlock_take_turns() {
    const RETRY: Client = |world, locker| {
        let steps = [(0, Shared), (0, Exclusive)];
        touch(world, locker, &steps).or_else(|_| {
            world.locks.release_all(locker);
            touch(world, locker, &steps)
        })
    };
    model(&[RETRY, RETRY], 0);
    model(&[RETRY, RETRY, READ], 1);
}

#[test]
fn a_cycle_of_three_loses_one_victim_at_most() {
    model(
        &[
            |world, locker| touch(world, locker, &[(0, Exclusive), (1, Exclusive)]),
            |world, locker| touch(world, locker, &[(1, Exclusive), (2, Exclusive)]),
            |world, locker| touch(world, locker, &[(2, Exclusive), (0, Exclusive)]),
        ],
        1,
    );
}

#[test]
fn a_scan_sees_no_phantom() {
    fn scan(world: &World, locker: &mut Locker) -> Result<bool, LockError> {
        loop {
            world.locks.prepare_scan(locker, T)?;
            let stored = world.stored.lock().unwrap();
            if (!*stored || world.locks.is_readable(locker, T, &[0]))
                && world.locks.lock_range(locker, T, &[], None).is_ok()
            {
                world.cells[0].with(|_| ());
                return Ok(*stored);
            }
            drop(stored);
            world.locks.lock_key(locker, T, &[0], Shared)?;
        }
    }
    fn scan_twice(world: &World, locker: &mut Locker) -> Result<(), LockError> {
        assert_eq!(scan(world, locker)?, scan(world, locker)?);
        Ok(())
    }
    fn insert(world: &World, locker: &mut Locker) -> Result<(), LockError> {
        world.locks.lock_key(locker, T, &[0], Exclusive)?;
        loop {
            let mut stored = world.stored.lock().unwrap();
            let Some(holder) = world.locks.range_holder(locker, T, &[0]) else {
                *stored = true;
                drop(stored);
                world.cells[0].with_mut(|_| ());
                return Ok(());
            };
            drop(stored);
            world.locks.wait_for_ranges(locker, holder, T, &[0])?;
        }
    }
    model(&[scan_twice, insert], 0);
    model(&[scan_twice, insert, |world, locker| scan(world, locker).map(drop)], 0);
}

#[test]
fn a_lock_on_a_table_meets_the_intentions_in_the_lanes() {
    const U: TableId = TableId { area: AreaId(1), number: 2 };
    const WHOLE: Client = |world, locker| {
        world.locks.lock_table(locker, U, Exclusive).map(|()| world.cells[0].with_mut(|_| ()))
    };
    const PART: Client = |world, locker| {
        world.locks.lock_table(locker, U, IntentShared).map(|()| world.cells[0].with(|_| ()))
    };
    model(&[WHOLE, PART], 0);
    model(&[WHOLE, PART, WHOLE], 0);
}
