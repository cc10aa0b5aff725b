//! Carrying out one request: the calls that were held back, and then the one that is answered.

use std::sync::Arc;

use koda_disk::codec::Decoder;
use parking_lot::Mutex;

use super::{Lodger, Open, Seat, Thing, ended, general, reading, writing};
use crate::base::ids::TxnId;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorDetail, ErrorKind, LockWait, Result};
use crate::catalog::Class;
use crate::db::attached::calls::{ANSWER_HEAD_BYTES, Call, Ending, Facts, HELD, malformed};
use crate::db::attached::pipe;
use crate::db::{Table, Transaction};

/// A request that is being carried out.
pub(super) struct Work<'a> {
    pub lodger: &'a Lodger,
    input: Decoder<'a>,
    pub out: &'a mut Vec<u8>,
    was_held: bool,
}

impl<'a> Work<'a> {
    /// The call's next argument.
    pub fn arg<T: Wire>(&mut self) -> Result<T> {
        T::get(&mut self.input).ok_or_else(malformed)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        self.input.bytes().ok_or_else(malformed)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| malformed())
    }

    /// A table or a sequence.
    pub fn any_table(&mut self) -> Result<Table> {
        let (number, origin): (u64, Option<(u64, String)>) = self.arg()?;
        let state = self.lodger.db.engine().catalog.find(number).filter(|state| {
            origin.is_none_or(|(tenant, name)| tenant == self.lodger.number || name == state.name())
        });
        let gone = || Error::new(ErrorKind::TableGone, "a table no longer exists");
        state.map(Table::new).ok_or_else(|| gone().with(ErrorDetail::NoTable))
    }

    pub fn table_of(&mut self, class: Class) -> Result<Table> {
        Some(self.any_table()?).filter(|table| table.state.class == class).ok_or_else(malformed)
    }

    pub fn table(&mut self) -> Result<Table> {
        self.table_of(Class::Table)
    }

    pub fn give(&mut self, result: impl Wire) -> Result<()> {
        result.put(self.out);
        Ok(())
    }

    /// Starts on the next call, if there is one. Only the last call's result is kept.
    fn next_call(&mut self) -> Result<Option<Call>> {
        let Some(code) = self.input.u8() else { return Ok(None) };
        self.out.truncate(ANSWER_HEAD_BYTES);
        self.was_held = code & HELD != 0;
        Call::of(code & !HELD).map(Some).ok_or_else(|| {
            let version = env!("CARGO_PKG_VERSION");
            let message = format!("the database's owner has koda {version}, which is too old");
            Error::new(ErrorKind::Unsupported, message)
        })
    }

    fn run(&mut self, facts: &mut Option<Facts>) -> Result<()> {
        self.input.take(5);
        let handle = self.input.u64().ok_or_else(malformed)?;
        if handle == 0 {
            return self.run_calls(&mut None);
        }
        let seat = match self.lodger.thing(handle) {
            Some(Thing::Txn(seat)) => seat,
            _ => match self.begin(handle)? {
                Some(seat) => seat,
                None => return Ok(()),
            },
        };
        let mut open = seat.open.lock();
        let outcome = self.run_calls(&mut open);
        *facts = open.as_ref().and_then(|open| facts_of(&open.txn));
        if facts.take_if(|_| outcome.is_err() && self.was_held).is_some() || facts.is_none() {
            *open = None;
            self.lodger.forget(handle);
        }
        outcome
    }

    /// There is none if it was to be a prepared one, and that has been forced.
    fn begin(&mut self, handle: u64) -> Result<Option<Arc<Seat>>> {
        let db = &self.lodger.db;
        let open = match self.next_call()? {
            Some(Call::Begin) => {
                let (first_attempt, wait): (Option<u64>, Option<LockWait>) = self.arg()?;
                let mut txn = Transaction::begin(db.share(), first_attempt.map(TxnId))?;
                wait.into_iter().for_each(|wait| txn.set_lock_wait(wait));
                Open { txn, reopened: None }
            }
            Some(Call::Reopen) => {
                let reopened = db.reopen_prepared(self.text()?)?;
                self.give(reopened.is_some())?;
                let Some((txn, reopened)) = reopened else { return Ok(None) };
                Open { txn, reopened: Some(reopened) }
            }
            _ => return Err(malformed()),
        };
        let seat = Arc::new(Seat { id: open.txn.id(), open: Mutex::new(Some(open)) });
        self.lodger.keep(handle, Thing::Txn(seat.clone())).map(|()| Some(seat))
    }

    fn run_calls(&mut self, open: &mut Option<Open>) -> Result<()> {
        while let Some(call) = self.next_call()? {
            match open {
                _ if reading::is_read(call) => {
                    reading::run(self, call, open.as_mut().map(|open| &mut open.txn))?
                }
                Some(_) => writing::run(self, call, open)?,
                None => general::run(self, call)?,
            }
        }
        Ok(())
    }
}

/// There are none once it has ended, unless a failure did that and has yet to be acknowledged.
fn facts_of(txn: &Transaction) -> Option<Facts> {
    let state = txn.parts().1;
    (state.is_open() || state.failure().is_some()).then(|| Facts {
        id: state.id().0,
        has_written: state.has_written(),
        locks: state.locks_its_reads(),
        savepoints: state.savepoints_made(),
        lock_wait: Some(state.lock_wait),
        failure: state.failure().cloned(),
        conflict: state.reason_to_retry(false).cloned(),
        setback: state.reason_to_retry(true).cloned(),
    })
}

pub(super) fn serve(lodger: &Lodger, request: &[u8], answer: &mut Vec<u8>) {
    answer.clear();
    answer.resize(ANSWER_HEAD_BYTES, 0);
    let mut work = Work { lodger, input: Decoder::new(request), out: answer, was_held: false };
    let mut facts = None;
    let mut error = work.run(&mut facts).err();
    let was_held = work.was_held && error.is_some();
    if answer.len() > pipe::MAX_FRAME_BYTES - (1 << 20) {
        let what = "an answer from the database's owner";
        error = Some(Error::too_long(what, answer.len(), pipe::MAX_FRAME_BYTES));
    }
    if error.is_some() {
        answer.truncate(ANSWER_HEAD_BYTES);
        // The caller takes the end of its tenure for a rollback.
        let is_unknown = error.as_ref().is_some_and(|e| e.kind() == ErrorKind::OutcomeUnknown);
        if lodger.has_ended() && !is_unknown {
            error = Some(ended());
        }
    }
    let len = (answer.len() - ANSWER_HEAD_BYTES) as u32;
    answer[4..ANSWER_HEAD_BYTES].copy_from_slice(&len.to_le_bytes());
    let durable = lodger.db.engine().store.journal.durable().get();
    Ending { durable, facts, was_held, error }.put(answer);
    pipe::seal(answer);
}
