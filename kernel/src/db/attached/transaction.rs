//! A transaction that the owner runs for this process.
//!
//! Its beginning, its settings and its savepoints travel with the next call that needs an answer.
//! So do its puts, where H1 allows. Until its first answer it has seen nothing, and so can move to a
//! new owner unnoticed.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Attachment;
use super::calls::{self, Args, BATCH_BYTES, Call, Facts, HEAD_BYTES, HELD, Marker, TableFacts};
use super::receipt::Passage;
use super::tenure::{Stay, Tenure, Trouble};
use crate::base::error::Key;
use crate::base::ids::{NOBODY, TxnId};
use crate::base::wire::Wire;
use crate::base::{
    Error, ErrorKind, Isolation, LockWait, MAX_RECORD_BYTES, Organization, Result, TableOptions,
};
use crate::catalog::Class;
use crate::catalog::table_state::TableState;
use crate::db::database::back_off;
use crate::db::{Database, Table, Transaction};
use crate::txn::{Moment, Prepared, Savepoint};

pub(crate) struct RemoteTxn {
    pub attachment: Arc<Attachment>,
    pub handle: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    stay: Option<Stay>,
    /// The next request, with the calls that have been held back.
    request: Vec<u8>,
    /// As of the last answer, and then as the calls that are held back will leave them.
    facts: Facts,
    has_answer: bool,
    /// The owner has it, and must be told of its end.
    is_lodged: bool,
    fate: Fate,
    isolation: Isolation,
    /// Its body can be run again, so any put may be held back.
    may_guess: bool,
    /// Some put has been held back on that ground, and has had no answer.
    has_guessed: bool,
    /// A guess was wrong, so its body must be run again to meet that failure in its place.
    must_redo: bool,
    /// The tables that it is known to have locked exclusively, where no put can be refused a lock.
    whole_tables: Vec<u64>,
    savepoints: Vec<u64>,
    moves: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Fate {
    #[default]
    Open,
    Undone,
    /// It has committed or is prepared, or may be.
    Kept,
}

/// Calls.
impl RemoteTxn {
    /// One that the owner has yet to hear of.
    pub fn new(attachment: &Arc<Attachment>) -> Arc<Self> {
        let handle = attachment.new_handle();
        let state = Mutex::new(State { request: calls::request(handle), ..State::default() });
        Arc::new(Self { attachment: attachment.clone(), handle, state })
    }

    pub fn begin(attachment: &Arc<Attachment>, first_attempt: Option<u64>) -> Result<Arc<Self>> {
        attachment.check_open()?;
        let txn = Self::new(attachment);
        let wait = attachment.options.chosen_lock_timeout().map(LockWait::Timeout);
        let mut state = txn.state.lock();
        state.hold(Call::Begin, &[&first_attempt, &wait]);
        state.facts.locks = first_attempt.is_some();
        state.facts.lock_wait = wait;
        drop(state);
        Ok(txn)
    }

    pub fn ask<R: Wire>(&self, call: Call, args: Args<'_>) -> Result<R> {
        self.ask_in(&mut self.state.lock(), call, args)
    }

    /// Like [`ask`](Self::ask), for a call that is about one table.
    pub fn ask_of<R: Wire>(&self, call: Call, table: &Table, more: Args<'_>) -> Result<R> {
        let table = self.attachment.name(table)?;
        self.ask(call, &super::reader::joined(&table, more))
    }

    /// Returns where the result is in `answer`.
    pub fn call(&self, call: Call, args: Args<'_>, answer: &mut Vec<u8>) -> Result<Range<usize>> {
        self.call_in(&mut self.state.lock(), call, args, answer)
    }

    /// Holds back a call that cannot fail.
    pub fn tell(&self, call: Call, args: Args<'_>) {
        self.tell_in(&mut self.state.lock(), call, args);
    }

    /// The tenure of its last answer, while it is open.
    pub fn tenure(&self) -> Result<Arc<Tenure>> {
        self.tenure_in(&mut self.state.lock())
    }

    fn tell_in(&self, state: &mut State, call: Call, args: Args<'_>) {
        if state.request.len() >= BATCH_BYTES {
            let _ = self.ask_in::<()>(state, Call::Nothing, &[]);
        }
        if self.check_open(state).is_ok() {
            state.hold(call, args);
        }
    }

    fn ask_in<R: Wire>(&self, state: &mut State, call: Call, args: Args<'_>) -> Result<R> {
        let mut answer = Vec::new();
        let result = self.call_in(state, call, args, &mut answer)?;
        calls::decode(&answer[result])
    }

    fn call_in(
        &self,
        state: &mut State,
        call: Call,
        args: Args<'_>,
        answer: &mut Vec<u8>,
    ) -> Result<Range<usize>> {
        self.attachment.check_allowed(call)?;
        loop {
            let tenure = self.tenure_in(state)?;
            match state.send(&tenure, call, args, answer) {
                Ok(result) => return Ok(result),
                Err(Trouble::Failed(error)) => return Err(error),
                Err(Trouble::Lost) => self.start_again(state)?,
            }
        }
    }

    fn check_open(&self, state: &State) -> Result<()> {
        match &state.facts.failure {
            // Only a snapshot that it has lent can ask after its end.
            _ if state.fate != Fate::Open => {
                let id = state.facts.id;
                let message =
                    format!("a snapshot has expired: its transaction {id} is no longer open");
                Err(Error::new(ErrorKind::SnapshotExpired, message))
            }
            Some(failure) => Err(failure.clone()),
            None => self.attachment.check_open(),
        }
    }

    fn tenure_in(&self, state: &mut State) -> Result<Arc<Tenure>> {
        self.check_open(state)?;
        match &state.stay {
            Some(stay) => Ok(stay.0.clone()),
            None => Ok(state.stay.insert(self.attachment.enter()?).0.clone()),
        }
    }

    /// Its tenure has ended, and nothing of it has been kept. It fails for good, unless it has seen
    /// nothing yet (H4).
    fn start_again(&self, state: &mut State) -> Result<()> {
        (state.stay, state.is_lodged) = (None, false);
        if !state.has_answer {
            return Ok(());
        }
        let what = format!("transaction {} was rolled back", state.facts.id);
        let error = self.attachment.gone(ErrorKind::OwnerChanged, &what);
        Err(state.facts.failure.insert(error).clone())
    }
}

impl State {
    fn hold(&mut self, call: Call, args: Args<'_>) {
        self.note(call);
        calls::push(&mut self.request, call as u8 | HELD, args);
    }

    fn note(&mut self, call: Call) {
        self.moves += u64::from(call.moves_on());
        if matches!(call, Call::RollbackTo | Call::Rewind | Call::DropTable | Call::SetIsolation) {
            self.whole_tables.clear();
        }
    }

    /// Sends a call, after those that have been held back. If there is no answer, they stay so.
    fn send(
        &mut self,
        tenure: &Tenure,
        call: Call,
        args: Args<'_>,
        answer: &mut Vec<u8>,
    ) -> Result<Range<usize>, Trouble> {
        let held = self.request.len();
        self.note(call);
        calls::push(&mut self.request, call as u8, args);
        let answered = tenure.call(&mut self.request, answer);
        self.request.truncate(if answered.is_ok() { HEAD_BYTES } else { held });
        self.request.shrink_to(2 * BATCH_BYTES);
        let mut answer = answered?;
        let has_guessed = std::mem::take(&mut self.has_guessed);
        self.has_answer = true;
        self.is_lodged = answer.ending.facts.take().map(|facts| self.facts = facts).is_some();
        if answer.ending.was_held {
            let error = answer.ending.error.unwrap_or_else(calls::malformed);
            let is_final = matches!(
                error.kind(),
                ErrorKind::Deadlock | ErrorKind::Aborted | ErrorKind::Cancelled | ErrorKind::Halted
            );
            self.must_redo = has_guessed && !is_final;
            return Err(self.facts.failure.insert(error).clone().into());
        }
        Ok(answer.outcome(args)?)
    }

    fn end(&mut self, fate: Fate) {
        (self.fate, self.stay) = (fate, None);
    }
}

/// Writing.
impl RemoteTxn {
    pub fn put(&self, table: &Table, key: &[u8], record: &[u8]) -> Result<()> {
        let table = self.attachment.name(table)?;
        check_record(table.state, key, record)?;
        self.attachment.check_allowed(Call::Put)?;
        let args: Args<'_> = &[&table, &key, &record];
        let number = table.state.id.number;
        let state = &mut *self.state.lock();
        self.check_open(state)?;
        let is_sure = state.whole_tables.contains(&number);
        let is_blind = table.state.organization != Organization::ByEntry;
        if is_blind
            && (is_sure || state.may_guess)
            && state.request.len() + record.len() < BATCH_BYTES
        {
            state.hold(Call::Put, args);
            state.has_guessed |= state.may_guess;
            (state.facts.has_written, state.facts.locks) = (true, true);
            return Ok(());
        }
        let is_whole = self.ask_in(state, Call::Put, args)?;
        if is_whole && !is_sure && state.isolation != Isolation::Snapshot {
            state.whole_tables.push(number);
        }
        Ok(())
    }

    pub fn insert(&self, call: Call, table: &Table, key: &[u8], record: &[u8]) -> Result<()> {
        check_record(self.attachment.name(table)?.state, key, record)?;
        self.ask_of(call, table, &[&key, &record])
    }

    pub fn create(&self, class: Class, name: &str, options: &TableOptions) -> Result<Table> {
        let TableOptions { organization, compression, .. } = *options;
        let found = match self.attachment.options.read_only {
            true => self.ask::<Option<TableFacts>>(Call::Find, &[&0u64, &class, &name])?,
            false => None,
        };
        let args: Args<'_> = &[&class, &name, &organization, &compression, &options.area_name()];
        let facts = found.map_or_else(|| self.ask(Call::Create, args), Ok)?;
        Ok(self.attachment.table(&*self.tenure()?, facts))
    }

    pub fn always_journal(&self) {
        if self.attachment.check_allowed(Call::AlwaysJournal).is_ok() {
            let state = &mut *self.state.lock();
            self.tell_in(state, Call::AlwaysJournal, &[]);
            state.facts.has_written = true;
        }
    }

    pub fn savepoint(&self) -> Result<Savepoint> {
        let state = &mut *self.state.lock();
        self.tell_in(state, Call::Savepoint, &[]);
        self.check_open(state)?;
        state.facts.savepoints += 1;
        state.savepoints.push(state.facts.savepoints);
        Ok(Savepoint::new(self.attachment.opening, TxnId(self.handle), state.facts.savepoints))
    }

    pub fn rollback_to(&self, savepoint: &Savepoint, keeps_locks: bool) -> Result<()> {
        let state = &mut *self.state.lock();
        let (is_own, serial) = (self.owns(savepoint), savepoint.serial);
        self.ask_in::<()>(state, Call::RollbackTo, &[&is_own, &serial, &keeps_locks])?;
        state.savepoints.retain(|&other| other <= serial);
        Ok(())
    }

    pub fn release(&self, savepoint: &Savepoint) -> Result<()> {
        let state = &mut *self.state.lock();
        let (is_own, serial) = (self.owns(savepoint), savepoint.serial);
        match state.savepoints.binary_search(&serial) {
            Ok(place) if is_own => {
                state.savepoints.truncate(place);
                self.tell_in(state, Call::Release, &[&is_own, &serial]);
                self.check_open(state)
            }
            // The owner says what is wrong with it.
            _ => self.ask_in(state, Call::Release, &[&is_own, &serial]),
        }
    }

    fn owns(&self, savepoint: &Savepoint) -> bool {
        savepoint.is_of(self.attachment.opening, TxnId(self.handle))
    }
}

fn check_record(table: &TableState, key: &[u8], record: &[u8]) -> Result<()> {
    table.check_key(key)?;
    if record.len() <= MAX_RECORD_BYTES {
        return Ok(());
    }
    let what = format_args!("the record for key {} of {table}", Key(key));
    Err(Error::too_long(what, record.len(), MAX_RECORD_BYTES))
}

/// Its settings and its state.
impl RemoteTxn {
    /// Its number at the owner, or 0 if it could not begin.
    pub fn id(&self) -> TxnId {
        let state = &mut *self.state.lock();
        if !state.has_answer {
            let _ = self.ask_in::<()>(state, Call::Nothing, &[]);
        }
        TxnId(state.facts.id)
    }

    /// Like [`id`](Self::id), but 0 until the owner has heard of it.
    pub fn known_id(&self) -> TxnId {
        TxnId(self.state.lock().facts.id)
    }

    pub fn isolation(&self) -> Isolation {
        self.state.lock().isolation
    }

    pub fn set_isolation(&self, isolation: Isolation) {
        let state = &mut *self.state.lock();
        self.tell_in(state, Call::SetIsolation, &[&isolation]);
        state.isolation = isolation;
    }

    pub fn lock_wait(&self) -> LockWait {
        let state = &mut *self.state.lock();
        if state.facts.lock_wait.is_none() {
            let _ = self.ask_in::<()>(state, Call::Nothing, &[]);
        }
        state.facts.lock_wait.unwrap_or(LockWait::Timeout(self.attachment.options.lock_timeout))
    }

    /// One who chooses how to wait expects some calls to be refused, and to go on from there.
    pub fn set_lock_wait(&self, wait: LockWait) {
        let state = &mut *self.state.lock();
        self.tell_in(state, Call::SetLockWait, &[&wait]);
        state.facts.lock_wait = Some(wait);
        state.may_guess = false;
    }

    pub fn set_survives_deadlock(&self, survives: bool) {
        self.tell(Call::SetSurvivesDeadlock, &[&survives]);
        self.state.lock().may_guess &= !survives;
    }

    pub fn stop_guessing(&self) {
        self.state.lock().may_guess = false;
    }

    pub fn has_written(&self) -> bool {
        self.state.lock().facts.has_written
    }

    pub fn savepoints_made(&self) -> u64 {
        self.state.lock().facts.savepoints
    }

    pub fn reads_snapshot(&self) -> bool {
        let state = self.state.lock();
        state.isolation == Isolation::Snapshot
            || (state.isolation == Isolation::SerializableSnapshot && !state.facts.locks)
    }

    /// `lent` is the handle of a snapshot that it has lent, if the reader is one.
    pub fn moment(&self, lent: Option<u64>) -> Result<Moment> {
        let state = self.state.lock();
        self.check_open(&state)?;
        let (id, writes) = (TxnId(self.handle), state.moves);
        Ok(match lent.is_some() || state.isolation == Isolation::Snapshot {
            true => Moment::Lockless { id, lent, writes },
            false => Moment::Transaction { id, writes },
        })
    }

    pub fn is_open(&self) -> bool {
        self.check_open(&self.state.lock()).is_ok()
    }

    pub fn is_undone(&self) -> bool {
        let state = self.state.lock();
        state.fate == Fate::Undone || (state.fate == Fate::Open && state.facts.failure.is_some())
    }

    /// The error that has rolled it back, if it is now to be run again.
    pub fn reason_to_restart(&self) -> Option<Error> {
        let state = self.state.lock();
        let restarts = |error: &Error| {
            state.must_redo || matches!(error.kind(), ErrorKind::Deadlock | ErrorKind::OwnerChanged)
        };
        state.facts.failure.clone().filter(restarts)
    }

    fn reason_to_retry(&self, has_failed: bool) -> Option<Error> {
        self.reason_to_restart().or_else(|| {
            let Facts { failure, conflict, setback, .. } = &self.state.lock().facts;
            let setback = setback.as_ref().filter(|_| has_failed);
            conflict.as_ref().or(setback).filter(|_| failure.is_none()).cloned()
        })
    }
}

/// Ending.
impl RemoteTxn {
    /// Commits, and if it `waits`, returns only once that is durable.
    pub fn commit(&self, waits: bool) -> Result<Passage> {
        let state = &mut *self.state.lock();
        let outcome = self.commit_in(state, waits);
        state.conclude(outcome.as_ref().err());
        let passage = outcome?;
        if waits {
            self.attachment.vouch_for_earlier(&passage)?;
        }
        Ok(passage)
    }

    fn commit_in(&self, state: &mut State, waits: bool) -> Result<Passage> {
        loop {
            let tenure = self.tenure_in(state)?;
            let has_written = state.facts.has_written;
            let shares = self.attachment.options.shares;
            let marker = if has_written && shares { tenure.marker()? } else { None };
            let mut answer = Vec::new();
            let sent = state.send(&tenure, Call::Commit, &[&waits, &marker], &mut answer);
            if let Some(marker) = marker.filter(|_| !matches!(sent, Err(Trouble::Lost))) {
                tenure.free(marker);
            }
            let lsn = match sent {
                Ok(result) => calls::decode(&answer[result])?,
                Err(Trouble::Failed(error)) => return Err(error),
                Err(Trouble::Lost) => {
                    (state.stay, state.is_lodged) = (None, false);
                    let may_have = has_written && tenure.hosted().is_none();
                    if !(may_have && self.was_kept(&tenure, marker)?) {
                        self.start_again(state)?;
                        continue;
                    }
                    0
                }
            };
            return Ok(Passage { tenure, lsn, marker, has_written });
        }
    }

    /// Asks the next owner about a commit that has had no answer (H2).
    fn was_kept(&self, tenure: &Tenure, marker: Option<Marker>) -> Result<bool> {
        let next = self.attachment.tenure();
        marker.and_then(|marker| tenure.has_kept(marker)).ok_or_else(|| unknown(next.err()))
    }

    /// Its id must be known, so that it can be told from another with the same global `id`.
    pub fn prepare(&self, id: &str) -> Result<()> {
        let state = &mut *self.state.lock();
        let tenure = self.tenure_in(state)?;
        let outcome = match state.send(&tenure, Call::Prepare, &[&id], &mut Vec::new()) {
            Ok(_) => Ok(()),
            Err(Trouble::Failed(error)) => Err(error),
            Err(Trouble::Lost) => {
                (state.stay, state.is_lodged) = (None, false);
                let number = state.facts.id;
                match self.attachment.ask::<Vec<Prepared>>(Call::Prepared, &[]) {
                    Ok(all) if all.iter().any(|one| one.transaction == number) => Ok(()),
                    Ok(_) => self.start_again(state),
                    Err(cause) => Err(unknown(Some(cause))),
                }
            }
        };
        state.conclude(outcome.as_ref().err());
        outcome
    }

    /// It fails if the owner has gone unnoticed, since what it has read may not be durable (L2).
    pub fn rollback(&self) -> Result<()> {
        let state = &mut *self.state.lock();
        if state.fate != Fate::Open {
            return Ok(());
        }
        let mut outcome = Ok(());
        if let Some(tenure) = state.stay.as_ref().filter(|_| state.is_lodged).map(|it| it.0.clone())
        {
            state.request.truncate(HEAD_BYTES);
            outcome = match state.send(&tenure, Call::Rollback, &[], &mut Vec::new()) {
                Ok(_) => Ok(()),
                Err(Trouble::Lost) => self.start_again(state),
                Err(Trouble::Failed(error)) => {
                    tenure.forget(self.handle);
                    Err(error)
                }
            };
        }
        state.end(Fate::Undone);
        outcome
    }
}

impl State {
    /// After a commit or a prepare. One that has failed may still be open, for its fallbacks.
    fn conclude(&mut self, error: Option<&Error>) {
        match error.map(Error::kind) {
            _ if self.fate != Fate::Open => {}
            None | Some(ErrorKind::OutcomeUnknown) => self.end(Fate::Kept),
            Some(_) if !self.is_lodged => self.end(Fate::Undone),
            Some(_) => {}
        }
    }
}

pub(super) fn unknown(cause: Option<Error>) -> Error {
    let why = cause.map(|cause| format!(": {cause}")).unwrap_or_default();
    let message = format!("the database's owner has gone, and nobody can tell the outcome{why}");
    Error::new(ErrorKind::OutcomeUnknown, message)
}

impl Attachment {
    /// Does for [`Database::transact`]. `body` returns whether to commit.
    pub fn transact(
        self: &Arc<Self>,
        db: &Database,
        body: &mut dyn FnMut(&mut Transaction) -> bool,
    ) -> Result<()> {
        let mut first_attempt = None;
        let mut may_guess = true;
        let mut restarts = 0;
        loop {
            let is_last = restarts == self.options.max_restarts;
            let remote = RemoteTxn::begin(self, first_attempt)?;
            remote.state.lock().may_guess = may_guess && !is_last;
            let mut txn = Transaction::attached(db.share(), remote.clone(), Vec::new());
            let commits = body(&mut txn);
            let ended = match remote.reason_to_retry(!commits) {
                Some(reason) if is_last => return txn.rollback().and(Err(reason)),
                Some(_) => txn.discard().map(|()| false),
                None if commits => txn.commit().map(|()| true),
                None => txn.rollback().map(|()| true),
            };
            match ended {
                Ok(true) => return Ok(()),
                Err(error) if is_last || remote.reason_to_restart().is_none() => return Err(error),
                Ok(false) | Err(_) => {}
            }
            may_guess &= !remote.state.lock().must_redo;
            let attempt = Some(remote.known_id()).filter(|&id| id != NOBODY);
            first_attempt = first_attempt.or(attempt.map(|id| id.0));
            restarts += 1;
            back_off(restarts);
        }
    }
}
