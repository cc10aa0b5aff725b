use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use koda_kernel::{Database, Error, ErrorKind, Result};
use parking_lot::Mutex;

use crate::ids::{self, Number};
use crate::log::Log;
use crate::member::{AnyParticipantState, ParticipantState};
use crate::{GlobalTransaction, Member, Participant, Settlement};

/// With these, an id stays under PostgreSQL's limit of 200 bytes.
const MAX_LABEL_BYTES: usize = 64;

/// Commits transactions across its participants, on all of them or on none. Clones share it.
#[derive(Clone, Debug)]
pub struct Coordinator(pub(crate) Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    pub log: Log,
    pub running: Mutex<Running>,
    /// Locked while any is being settled.
    pub participants: Mutex<BTreeMap<String, Arc<AnyParticipantState>>>,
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

impl Coordinator {
    /// Opens the coordinator that keeps its decisions in `db`, which may be a participant too. Use the
    /// same database each time: nothing else can settle what a crash leaves in doubt.
    ///
    /// Any coordinator that was opened there earlier can commit across participants no more.
    ///
    /// It fails as a transaction on `db` does, and with [`Damaged`](ErrorKind::Damaged) or
    /// [`Unsupported`](ErrorKind::Unsupported) if the table of decisions cannot be read.
    pub fn open(db: &Database) -> Result<Self> {
        let log = Log::open(db)?;
        let running =
            Running { next: Number { opening: log.opening, serial: 1 }, numbers: BTreeSet::new() };
        Ok(Self(Arc::new(Shared {
            log,
            running: Mutex::new(running),
            participants: Mutex::default(),
        })))
    }

    /// Adds a participant, and [settles](Self::settle) what is in doubt there. It takes the place of any
    /// of the same name, as when a database has been opened again.
    ///
    /// `name` has 1 to 64 bytes and no colon. It appears in global ids, and should stay the same.
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) for another name, with
    /// [`InUse`](ErrorKind::InUse) if a later coordinator has been opened, and with any error of
    /// the participant's.
    pub fn enlist<P: Participant>(&self, name: &str, participant: P) -> Result<Member<P>> {
        let identity = participant.identity()?;
        for (what, label) in [("name", name), ("identity", &identity)] {
            if !(1..=MAX_LABEL_BYTES).contains(&label.len()) || label.contains([':', '\0']) {
                let message = format!(
                    "a participant's {what} must have 1 to {MAX_LABEL_BYTES} bytes, and no colon or NUL: {label:.80?}"
                );
                return Err(Error::new(ErrorKind::InvalidInput, message));
            }
        }
        let prefix = ids::member_prefix(self.0.log.id, name, &identity);
        let state = Arc::new(ParticipantState {
            name: name.to_owned(),
            prefix,
            is_behind: false.into(),
            participant,
        });
        let mut participants = self.0.participants.lock();
        self.0.settle(&*state, &mut Settlement::default())?;
        participants.insert(name.to_owned(), state.clone());
        Ok(Member(state))
    }

    /// Starts a transaction. This reads and writes nothing.
    pub fn begin(&self) -> GlobalTransaction {
        GlobalTransaction::new(self.clone())
    }

    /// Commits or rolls back each branch that a crash or an outage has left in doubt, and reports each
    /// outcome that an operator has forced against its decision. It is safe beside running transactions.
    pub fn settle(&self) -> Settlement {
        let mut settlement = Settlement::default();
        for state in self.0.participants.lock().values() {
            let settled = self.0.settle(state, &mut settlement);
            settlement.failures.extend(settled.err());
        }
        settlement
    }
}
