//! The state that a coordinator's clones and transactions share.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::ids::Number;
use crate::log::Log;
use crate::member::AnyParticipantState;

#[derive(Debug)]
pub(crate) struct Shared {
    pub log: Log,
    pub running: Mutex<Running>,
    /// By name. The lock is held while any participant is being settled.
    pub participants: Mutex<BTreeMap<String, Arc<AnyParticipantState>>>,
}

impl Shared {
    pub fn new(log: Log) -> Self {
        let next = Number { opening: log.opening, serial: 1 };
        let running = Running { next, numbers: BTreeSet::new() };
        Self { log, running: Mutex::new(running), participants: Mutex::default() }
    }
}

/// The transactions that are between their first prepare and their end.
#[derive(Clone, Debug)]
pub(crate) struct Running {
    next: Number,
    numbers: BTreeSet<Number>,
}

impl Running {
    pub fn add(&mut self) -> Number {
        let number = self.next;
        self.next.serial += 1;
        self.numbers.insert(number);
        number
    }

    pub fn remove(&mut self, number: Number) {
        self.numbers.remove(&number);
    }

    /// Whether the transaction of the branch `id` had ended when this was copied.
    pub fn has_ended(&self, id: &str) -> bool {
        Number::in_id(id).is_some_and(|number| {
            number.opening != self.next.opening
                || (number < self.next && !self.numbers.contains(&number))
        })
    }
}
