//! Disks that spoil what they hold, on a minority of the machines at a time. Nobody comes to help.

use std::cell::{Cell, RefCell};
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use koda_disk::{Disk, Lie};
use koda_kernel::Healing;

use super::{Clients, Machine, World};

#[derive(Default)]
pub struct Damage {
    /// The machines that may have some, each with when its next scrub is due.
    spoiled: RefCell<Vec<(Rc<Machine>, Duration)>>,
    pub strikes: Cell<usize>,
}

/// A damaged Raft log may hide a vote, so only an operator can deal with that (N17).
fn is_target(path: &Path) -> bool {
    !path.starts_with("/db/cluster")
}

impl Damage {
    pub fn is_healed(&self) -> bool {
        self.spoiled.borrow().is_empty()
    }

    /// Harms `victim`, or else one that has been harmed if no more may be. No scrub begins `until`
    /// then, so mostly it is a client, redo or a restart that meets the damage first.
    pub fn strike(&self, world: &World, victim: Rc<Machine>, until: Duration) {
        let mut spoiled = self.spoiled.borrow_mut();
        let running = world.machines().iter().filter(|machine| machine.is_up()).count();
        let is_new = spoiled.iter().all(|(machine, _)| machine.number != victim.number);
        if is_new && victim.id.get().is_some() && 2 * (spoiled.len() + 1) < running {
            spoiled.push((victim, until));
        }
        let Some((machine, due)) = spoiled.last_mut() else { return };
        *due = until + world.millis(0..6000);
        self.strikes.set(self.strikes.get() + 1);

        let disk = machine.disk.borrow().clone();
        let mut rng = world.rng.borrow_mut().fork();
        let mut files = disk.files();
        files.retain(|(path, bytes)| is_target(path) && !bytes.is_empty());
        let (sort, flips) = match rng.u8(..10) {
            0..4 => (".area", 20),
            4..6 => ("/journal/", 3),
            6 => ("", 1),
            7 => (".area", 0),
            _ => {
                world.note(format_args!("the disk of machine {} will lie", machine.number));
                let lie = if rng.bool() { Lie::Drop } else { Lie::Misplace };
                return disk.lie_after(rng.u64(..20), lie, is_target);
            }
        };
        files.retain(|(path, _)| path.to_string_lossy().contains(sort));
        let Some((path, bytes)) = rng.choice(files) else { return };
        world.note(format_args!("machine {} gets {flips} flips in {path:?}", machine.number));
        // These fail only if the disk has.
        for _ in 0..flips {
            let _ = disk.flip_bit(&path, rng.u64(..bytes.len() as u64), rng.u8(..8));
        }
        if flips == 0 {
            let _ = disk.remove(&path);
        }
    }

    /// Stands in for the scrub's thread. A machine is whole once a scrub has found nothing to do.
    pub fn scrub_some(&self, world: &World) {
        self.spoiled.borrow_mut().retain(|(machine, _)| !machine.is_scrapped.get());
        let mut spoiled = self.spoiled.borrow_mut();
        // It may wait for a member that is joining, whose copy must not lie beneath it on the stack.
        let are_idle = world.machines().iter().all(|machine| !machine.is_busy());
        let is_free = |machine: &Machine| are_idle && !machine.is_paused(world);
        let next =
            spoiled.iter_mut().find(|(machine, due)| *due <= world.now() && is_free(machine));
        let Some((machine, due)) = next else { return };
        *due = world.now() + world.millis(500..1500);
        let (machine, strikes) = (machine.clone(), self.strikes.get());
        drop(spoiled);
        let Some(replica) = machine.node().and_then(|node| node.replica()) else { return };
        let findings = || {
            let Healing { pages_repaired, journal_repairs, faults, differing_pages, .. } =
                replica.database().stats().healing;
            assert_eq!(differing_pages, 0, "N11: machine {} differs", machine.number);
            (pages_repaired + journal_repairs, faults)
        };
        machine.disk.borrow().lie_after(0, Lie::Drop, |_| false);
        let (repairs, _) = findings();
        let outcome = machine.call(|| replica.scrub());
        world.note(format_args!("machine {} scrubs: {outcome:?} {:?}", machine.number, findings()));
        // One that has waited for a silent member must leave the machine time for its checkpoints.
        let pause = world.millis(2000..4000);
        self.spoiled
            .borrow_mut()
            .iter_mut()
            .for_each(|(_, due)| *due = (*due).max(world.now() + pause));
        if outcome.is_ok() && findings() == (repairs, 0) && self.strikes.get() == strikes {
            self.spoiled.borrow_mut().retain(|(other, _)| other.number != machine.number);
        }
        Clients::expect_no_worse(world, outcome);
    }
}
