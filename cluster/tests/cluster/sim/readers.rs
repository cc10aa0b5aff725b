//! Clients that read on any member. Their reads go into the same history as all others.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use koda_kernel::{Database, Result, Role, Snapshot};

use super::clients::{Contents, all_rows};
use super::history::Number;
use super::{Actor, Clients, Machine, World};

/// A snapshot that stays open, and must show the same at its end.
struct LongRead {
    machine: Rc<Machine>,
    call: Number,
    snapshot: Snapshot,
    at_first: Contents,
}

pub struct Readers {
    clients: Rc<Clients>,
    /// How far the history had come at each time.
    moments: RefCell<BTreeMap<Duration, u64>>,
    long: RefCell<Vec<LongRead>>,
    /// One waits for its snapshot, further down the stack.
    is_waiting: Cell<bool>,
    /// The reads that followers have answered, and how many of those were long.
    pub answered: Cell<(usize, usize)>,
}

impl Readers {
    pub fn new(clients: Rc<Clients>) -> Rc<Self> {
        let (moments, long, is_waiting, answered) = Default::default();
        Rc::new(Self { clients, moments, long, is_waiting, answered })
    }

    fn begin(&self, world: &World, machine: Rc<Machine>, db: &Database) -> Result<()> {
        let staleness = if world.one_in(2) { Duration::ZERO } else { world.millis(50..1000) };
        // Before the first moment there were no tables.
        let first = *self.moments.borrow().keys().next().unwrap();
        let staleness = staleness.min(world.now() - first);
        let mut history = self.clients.history.borrow_mut();
        let call = if staleness.is_zero() {
            history.begin()
        } else {
            let moments = self.moments.borrow();
            let then = moments.range(..=world.now().saturating_sub(staleness)).next_back();
            history.begin_as_of(then.map_or(0, |(_, &moment)| moment))
        };
        drop(history);
        world.note(format_args!(
            "call {call} is on machine {}, within {staleness:?}",
            machine.number
        ));
        // A follower must go on applying while this waits, so it is not busy.
        self.is_waiting.set(true);
        let snapshot = db.stale_snapshot(staleness);
        self.is_waiting.set(false);
        let snapshot = snapshot?;
        if world.one_in(30) {
            let at_first = machine.call(|| all_rows(&snapshot))?;
            self.long.borrow_mut().push(LongRead { machine, call, snapshot, at_first });
            return Ok(());
        }
        machine.call(|| self.finish(world, call, &snapshot, 0))
    }

    fn finish(&self, world: &World, call: Number, snapshot: &Snapshot, long: usize) -> Result<()> {
        self.clients.read_some(world, call, snapshot)?;
        self.clients.end(world, call, Ok(()));
        self.answered.update(|(all, longs)| (all + 1, longs + long));
        Ok(())
    }
}

impl Actor for Readers {
    fn act(&self, world: &World) {
        self.moments
            .borrow_mut()
            .entry(world.now())
            .or_insert(self.clients.history.borrow().moment());
        let is_free = |machine: &Machine| !machine.is_busy() && !machine.is_paused(world);
        let place = self.long.borrow().iter().position(|read| is_free(&read.machine));
        if let Some(place) = place.filter(|_| world.one_in(200)) {
            let LongRead { machine, call, snapshot, at_first } =
                self.long.borrow_mut().remove(place);
            let outcome = machine.call(|| {
                assert!(all_rows(&snapshot)? == at_first, "N21: snapshot {call} has changed");
                self.finish(world, call, &snapshot, 1)
            });
            Clients::expect_no_worse(world, outcome);
        }
        if !self.is_waiting.get()
            && world.one_in(8)
            && let Some(machine) = world.pick(world.machines()).filter(|machine| is_free(machine))
            && let Some(db) = machine.database().filter(|db| db.role() == Role::Follower)
        {
            Clients::expect_no_worse(world, self.begin(world, machine, &db));
        }
    }
}
