//! An operator, who adds and removes members one at a time, and tries until that has worked.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use koda_cluster::internal::{Order, Outcome};
use koda_kernel::Result;
use tokio::sync::oneshot::{self, error::TryRecvError};

use super::{Crash, Machine, World};

#[derive(Clone)]
enum Chore {
    Join { machine: Rc<Machine>, is_observer: bool },
    AwaitVote(Rc<Machine>),
    Remove(Rc<Machine>),
}

#[derive(Default)]
pub struct Operator {
    chores: RefCell<VecDeque<Chore>>,
    outcome: RefCell<Option<oneshot::Receiver<Result<Outcome>>>>,
    /// A join is on the stack.
    is_busy: Cell<bool>,
}

impl Operator {
    pub fn is_idle(&self) -> bool {
        self.chores.borrow().is_empty()
    }

    pub fn grow(&self, world: &World) {
        let machine = world.add_machine();
        let join = Chore::Join { machine: machine.clone(), is_observer: false };
        self.chores.borrow_mut().extend([join, Chore::AwaitVote(machine)]);
    }

    pub fn add_observer(&self, world: &World) {
        let join = Chore::Join { machine: world.add_machine(), is_observer: true };
        self.chores.borrow_mut().push_back(join);
    }

    pub fn remove(&self, machine: Rc<Machine>) {
        self.chores.borrow_mut().push_back(Chore::Remove(machine));
    }

    /// Gets on with the first chore. Returns whether all are done.
    pub fn advance(&self, world: &World) -> bool {
        let first = self.chores.borrow().front().cloned();
        let Some(chore) = first else { return true };
        // A join waits for the leader to copy, which a call beneath it on the stack would prevent.
        if self.is_busy.get() || world.machines().iter().any(|machine| machine.is_busy()) {
            return false;
        }
        let outcome = self.outcome.borrow_mut().as_mut().map(oneshot::Receiver::try_recv);
        match outcome {
            Some(Err(TryRecvError::Empty)) => {}
            Some(outcome) => {
                self.outcome.take();
                self.is_busy.set(true);
                if outcome.is_ok_and(|outcome| Self::is_done(world, &chore, outcome)) {
                    self.chores.borrow_mut().pop_front();
                }
                self.is_busy.set(false);
            }
            None if world.one_in(20) => {
                let order = match &chore {
                    Chore::Join { machine, is_observer } => {
                        Order::Invite { address: machine.address(), is_observer: *is_observer }
                    }
                    Chore::AwaitVote(_) => Order::Status,
                    Chore::Remove(machine) => Order::Remove(machine.id.get().unwrap()),
                };
                self.outcome
                    .replace(world.pick(world.machines()).map(|any| any.begin_order(order)));
            }
            None => {}
        }
        false
    }

    fn is_done(world: &World, chore: &Chore, outcome: Result<Outcome>) -> bool {
        match (chore, outcome) {
            (Chore::Join { machine, .. }, Ok(Outcome::Ticket(ticket))) => {
                // A crash may have left a whole member that nobody was told of.
                machine.disk.replace(koda_disk::SimDisk::new(world.rng.borrow_mut().u64(..)));
                let joined = machine.join(world, &ticket);
                world.note(format_args!("machine {} joins: {joined:?}", machine.number));
                // If the start fails, it is tried again as after any crash.
                joined.map(|()| machine.start(world)).is_ok()
            }
            (Chore::AwaitVote(machine), Ok(Outcome::Status(status))) => {
                let mut voters = status.members.iter().filter(|member| member.voter);
                status.leader.is_some() && voters.any(|voter| Some(voter.id) == machine.id.get())
            }
            (Chore::Remove(machine), Ok(Outcome::Done)) => {
                world.note(format_args!("machine {} has been removed", machine.number));
                machine.crash(world, Crash::Kill);
                machine.is_scrapped.set(true);
                true
            }
            (_, outcome) => {
                world.note(format_args!("the operator gets {:?}", outcome.err()));
                false
            }
        }
    }
}
