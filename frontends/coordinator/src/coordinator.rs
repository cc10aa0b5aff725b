//! Opening a coordinator, and enlisting and settling its participants.

use std::sync::Arc;

use koda_kernel::{Database, Error, ErrorKind, Result};

use crate::log::Log;
use crate::member::ParticipantState;
use crate::shared::Shared;
use crate::{Member, Participant, Settlement, ids};

/// With these, an id stays under PostgreSQL's limit of 200 bytes.
const MAX_LABEL_BYTES: usize = 64;

/// Commits transactions across its participants, on all of them or on none. Clones share it.
#[derive(Clone, Debug)]
pub struct Coordinator(pub(crate) Arc<Shared>);

impl Coordinator {
    /// Opens the coordinator that keeps its decisions in `db`, which may be a participant too. Use
    /// the same database each time: nothing else can settle what a crash leaves in doubt.
    ///
    /// Any coordinator that was opened there earlier can commit across participants no more.
    ///
    /// It fails as a transaction on `db` does, and with [`Damaged`](ErrorKind::Damaged) or
    /// [`Unsupported`](ErrorKind::Unsupported) if the table of decisions cannot be read.
    pub fn open(db: &Database) -> Result<Self> {
        let log = Log::open(db)?;
        Ok(Self(Arc::new(Shared::new(log))))
    }

    /// Adds a participant, and [settles](Self::settle) what is in doubt there. It takes the place
    /// of any of the same name, as when a database has been opened again.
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

    /// Commits or rolls back each branch that a crash or an outage has left in doubt, and reports
    /// each outcome that an operator has forced against its decision. It is safe beside running
    /// transactions.
    pub fn settle(&self) -> Settlement {
        let mut settlement = Settlement::default();
        for state in self.0.participants.lock().values() {
            let settled = self.0.settle(state, &mut settlement);
            settlement.failures.extend(settled.err());
        }
        settlement
    }
}
