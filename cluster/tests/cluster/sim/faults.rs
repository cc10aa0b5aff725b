//! What goes wrong, and the restarts that follow.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use koda_cluster::internal::Order;
use koda_disk::Fault;
use koda_kernel::ErrorKind;

use super::{Actor, Crash, Damage, Machine, Operator, World};

#[derive(Default)]
pub struct Faults {
    pub is_calm: Cell<bool>,
    next_at: Cell<Duration>,
    operator: Operator,
    /// When each machine that is down starts again.
    restarts: RefCell<BTreeMap<usize, Duration>>,
    /// When each disk that has been filled has room again.
    full_disks: RefCell<BTreeMap<usize, Duration>>,
    pub damage: Damage,
    /// The opens that have been seen to lead.
    leaders: RefCell<std::collections::BTreeSet<u64>>,
}

impl Faults {
    pub fn failovers(&self) -> usize {
        self.leaders.borrow().len().saturating_sub(1)
    }

    /// Ends all faults, and waits until every member is running.
    pub fn calm(&self, world: &World) {
        self.is_calm.set(true);
        world.network.borrow_mut().heal();
        world
            .machines()
            .iter()
            .for_each(|machine| machine.disk.borrow().fail_after(1 << 40, Fault::FailOnce));
        world.run_until("every member is running", || {
            let is_well =
                |machine: &Rc<Machine>| machine.node().is_some_and(|node| node.stopped().is_none());
            self.operator.is_idle()
                && self.damage.is_healed()
                && self.full_disks.borrow().is_empty()
                && world.machines().iter().all(is_well)
        });
        // Whatever a fault has set off, such as an election, gets time to end.
        world.run_for(Duration::from_secs(8));
    }

    fn crash(&self, world: &World, machine: &Machine) {
        let crash = if world.one_in(3) { Crash::Kill } else { Crash::PowerCut };
        world.note(format_args!("machine {} crashes: {crash:?}", machine.number));
        machine.crash(world, crash);
    }

    fn strike(&self, world: &World) {
        let machines = world.machines();
        let leader = world.pick(world.leaders()).map(|(machine, _)| machine);
        let any = world.pick(machines.iter().cloned()).unwrap();
        // With no leader, this hits elections and promotions.
        let victim = leader.filter(|_| !world.one_in(3)).unwrap_or(any.clone());
        let number = victim.number;
        let until = world.now() + world.millis(300..if world.one_in(3) { 6000 } else { 2000 });
        let choice = world.rng.borrow_mut().u8(..30);
        world.note(format_args!("fault {choice} on machine {number} until {until:?}"));
        match choice {
            0..4 => self.crash(world, &victim),
            4 if world.one_in(4) => machines.iter().for_each(|machine| self.crash(world, machine)),
            4..7 => victim.paused_until.set(until),
            7..13 => {
                let mut network = world.network.borrow_mut();
                for other in machines.iter().map(|machine| machine.number) {
                    if choice != 7 {
                        network.cut(number, other, until);
                    }
                    if choice != 8 {
                        network.cut(other, number, until);
                    }
                }
            }
            13 => world.network.borrow_mut().cut(number, any.number, until),
            14 | 15 => {
                let mishaps = world.pick([None, None, Some(30), Some(300)]).unwrap();
                let delay = world.pick([3, 3, 10, 40]).unwrap();
                let mut network = world.network.borrow_mut();
                (network.mishaps, network.max_delay_millis) = (mishaps, delay);
            }
            16 | 17 => {
                let fault =
                    world.pick([Fault::FailOnce, Fault::FailForGood, Fault::PowerCut]).unwrap();
                victim.disk.borrow().fail_after(world.rng.borrow_mut().u64(..60), fault);
            }
            18 => {
                let disk = victim.disk.borrow();
                disk.set_capacity(Some(disk.used_bytes()));
                self.full_disks.borrow_mut().insert(number, until);
            }
            19 => drop(victim.begin_order(Order::Handover)),
            20..27 => self.damage.strike(world, victim, until),
            _ if !self.operator.is_idle() => {}
            _ if machines.len() > 3 + usize::from(world.one_in(2)) => self.operator.remove(victim),
            _ if machines.len() == 3 && world.one_in(3) => self.operator.add_observer(world),
            _ => self.operator.grow(world),
        }
    }

    /// Does what a service manager would.
    fn tend(&self, world: &World, machine: &Machine) {
        let expect_no_damage = |error: koda_kernel::Error| {
            use ErrorKind::{Closed, DiskFull, Halted, Io};
            let is_honest = [Halted, Io, DiskFull, Closed].contains(&error.kind())
                && !["bug check", "forgotten", "panick"]
                    .iter()
                    .any(|word| error.to_string().contains(word));
            let is_removed = error.to_string().contains("has been removed");
            assert!(is_honest || is_removed, "machine {}: {error}", machine.number);
        };
        if let Some(reason) = machine.node().and_then(|node| node.stopped()) {
            world.note(format_args!("machine {} has stopped: {reason}", machine.number));
            expect_no_damage(reason);
            self.crash(world, machine);
        }
        if machine.is_up() || machine.is_busy() || machine.id.get().is_none() {
            return;
        }
        let pause = || world.millis(0..if world.one_in(5) { 10_000 } else { 1500 });
        let due = *self
            .restarts
            .borrow_mut()
            .entry(machine.number)
            .or_insert_with(|| world.now() + pause());
        if due <= world.now() {
            self.restarts.borrow_mut().remove(&machine.number);
            machine.start(world).unwrap_or_else(expect_no_damage);
        }
    }
}

impl Actor for Faults {
    fn act(&self, world: &World) {
        for (machine, db) in world.leaders() {
            if self.leaders.borrow_mut().insert(db.instance_id()) {
                world.note(format_args!(
                    "machine {} leads from {:?}",
                    machine.number,
                    machine.end()
                ));
            }
        }
        for (number, _) in
            self.full_disks.borrow_mut().extract_if(.., |_, until| *until <= world.now())
        {
            world.machine(number).disk.borrow().set_capacity(None);
        }
        if !self.is_calm.get() && self.next_at.get() <= world.now() {
            self.next_at.set(world.now() + world.millis(20..2500));
            self.strike(world);
        }
        self.damage.scrub_some(world);
        world
            .machines()
            .iter()
            .filter(|machine| !machine.is_scrapped.get())
            .for_each(|machine| self.tend(world, machine));
        self.operator.advance(world);
    }
}
