//! Waiting for run units without holding up others.
//!
//! Whoever comes after a waiter waits too. So for the first half of the lock time-out, a transaction
//! here waits only a moment, steps back, and tries again. Then it waits in earnest, which gets it past
//! run units that never leave a pause.

use std::time::{Duration, Instant};

use koda_kernel::{Database, ErrorKind, LockWait, Transaction};

use crate::Result;

const MOMENT: Duration = Duration::from_millis(25);
const STEP_BACK: Duration = Duration::from_millis(75);
/// The most time for brief tries, however long the time-out.
const MAX_TRYING: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Patience {
    first_try: Option<Instant>,
}

impl Patience {
    /// Tries a transaction, and gives nothing if it should be tried again. `body` is told whether
    /// this try is in earnest.
    pub fn attempt<T>(
        &mut self,
        db: &Database,
        mut body: impl FnMut(&mut Transaction, bool) -> Result<T>,
    ) -> Result<Option<T>> {
        let tried = self.first_try.get_or_insert_with(Instant::now).elapsed();
        let mut is_last = true;
        let outcome = db.transact(|txn| {
            let (trying, at_last) = match txn.lock_wait() {
                LockWait::Timeout(limit) if limit / 2 > MOMENT + STEP_BACK => {
                    let trying = MAX_TRYING.min(limit / 2);
                    (trying, LockWait::Timeout(limit - trying))
                }
                LockWait::Forever => (MAX_TRYING, LockWait::Forever),
                short => (Duration::ZERO, short),
            };
            is_last = tried >= trying;
            txn.set_lock_wait(if is_last { at_last } else { LockWait::Timeout(MOMENT) });
            txn.set_escalates_early(false);
            body(txn, is_last)
        });
        match outcome {
            Err(error) if !is_last && error.kernel_kind() == Some(ErrorKind::LockTimeout) => {
                std::thread::sleep(STEP_BACK);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

/// Tries a transaction until it is done, or has timed out.
pub fn patiently<T>(
    db: &Database,
    mut body: impl FnMut(&mut Transaction) -> Result<T>,
) -> Result<T> {
    let mut patience = Patience::default();
    loop {
        if let Some(outcome) = patience.attempt(db, |txn, _| body(txn))? {
            return Ok(outcome);
        }
    }
}
