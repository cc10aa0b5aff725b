//! Reading through the owner, in a transaction or a snapshot.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::Attachment;
use super::calls::{self, Arg, Args, Call, TableFacts};
use super::pipe::Pipe;
use super::tenure::{self, Answer, Stay, Trouble};
use super::transaction::RemoteTxn;
use crate::base::key_range::Interval;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::Class;
use crate::db::Table;
use crate::txn::Moment;
use crate::txn::batch::{Batch, MAX_ROWS, Request};

/// How many scans of one snapshot may each have a batch on its way.
const MAX_AHEAD: usize = 4;

pub(crate) enum Remote {
    Txn(Arc<RemoteTxn>),
    View(Box<RemoteView>),
    Lent(Box<Lent>),
}

pub(crate) struct RemoteView {
    attachment: Arc<Attachment>,
    stay: Stay,
    handle: u64,
    /// Requests for the batches that long scans will want next, and where their answers will come.
    ahead: Mutex<Vec<(Vec<u8>, Pipe)>>,
}

/// A snapshot that a transaction has taken.
pub(crate) struct Lent {
    txn: Arc<RemoteTxn>,
    tenure: Arc<tenure::Tenure>,
    handle: u64,
}

pub(super) fn joined<'a>(first: &'a dyn Arg, rest: Args<'a>) -> SmallVec<[&'a dyn Arg; 6]> {
    [first].into_iter().chain(rest.iter().copied()).collect()
}

impl Remote {
    pub fn snapshot(attachment: &Arc<Attachment>, staleness: Duration) -> Result<Self> {
        let handle = attachment.new_handle();
        let bound = Some(staleness).filter(|&bound| bound < Duration::MAX);
        let ((), stay) = attachment.ask_at(Call::Snapshot, &[&handle, &bound])?;
        Ok(Self::view(attachment, stay, handle))
    }

    /// For a snapshot that the owner has under `handle`.
    pub fn view(attachment: &Arc<Attachment>, stay: Stay, handle: u64) -> Self {
        let attachment = attachment.clone();
        Self::View(Box::new(RemoteView { attachment, stay, handle, ahead: Mutex::default() }))
    }

    pub fn lent_by(txn: &Arc<RemoteTxn>) -> Result<Self> {
        let handle = txn.attachment.new_handle();
        txn.ask::<()>(Call::LendSnapshot, &[&handle])?;
        Ok(Self::Lent(Box::new(Lent { txn: txn.clone(), tenure: txn.tenure()?, handle })))
    }

    fn attachment(&self) -> &Arc<Attachment> {
        match self {
            Self::Txn(txn) => &txn.attachment,
            Self::View(view) => &view.attachment,
            Self::Lent(lent) => &lent.txn.attachment,
        }
    }

    /// Each read starts with its snapshot's handle, or with 0 if it is the transaction's own.
    fn call(&self, call: Call, args: Args<'_>, answer: &mut Vec<u8>) -> Result<Range<usize>> {
        match self {
            Self::Txn(txn) => txn.call(call, &joined(&0u64, args), answer),
            Self::Lent(lent) => lent.txn.call(call, &joined(&lent.handle, args), answer),
            Self::View(view) => {
                let answered = view.stay.call(&mut view.request(call, args), answer);
                view.outcome(answered, args)
            }
        }
    }

    fn ask<R: Wire>(&self, call: Call, args: Args<'_>) -> Result<R> {
        let mut answer = Vec::new();
        let result = self.call(call, args, &mut answer)?;
        calls::decode(&answer[result])
    }

    pub fn ask_of<R: Wire>(&self, call: Call, table: &Table, more: Args<'_>) -> Result<R> {
        self.ask(call, &joined(&self.attachment().name(table)?, more))
    }

    pub fn find(&self, class: Class, name: &str) -> Result<Option<Table>> {
        let found: Option<TableFacts> = self.ask(Call::Find, &[&class, &name])?;
        Ok(self.handles(found)?.pop())
    }

    pub fn list(&self, class: Class) -> Result<Vec<Table>> {
        self.handles(self.ask::<Vec<TableFacts>>(Call::List, &[&class])?)
    }

    fn handles(&self, tables: impl IntoIterator<Item = TableFacts>) -> Result<Vec<Table>> {
        let tenure = match self {
            Self::Txn(txn) => txn.tenure()?,
            Self::View(view) => view.stay.0.clone(),
            Self::Lent(lent) => lent.tenure.clone(),
        };
        Ok(tables.into_iter().map(|facts| self.attachment().table(&tenure, facts)).collect())
    }

    pub fn reads_snapshot(&self) -> bool {
        match self {
            Self::Txn(txn) => txn.reads_snapshot(),
            Self::View(_) | Self::Lent(_) => true,
        }
    }

    pub fn moment(&self, table: &Table) -> Result<Moment> {
        self.attachment().name(table)?;
        match self {
            Self::Txn(txn) => txn.moment(None),
            Self::Lent(lent) => lent.txn.moment(Some(lent.handle)),
            Self::View(view) if view.stay.is_lost() => Err(view.expired()),
            Self::View(view) => Ok(Moment::Snapshot(view.handle)),
        }
    }

    /// The answer's bytes become the batch's, so the rows are not copied again.
    pub fn read_batch(
        &self,
        table: &Table,
        rest: &mut Interval,
        request: Request,
        batch: &mut Batch,
    ) -> Result<bool> {
        batch.clear();
        if rest.is_empty() {
            return self.moment(table).map(|_| false);
        }
        let table = self.attachment().name(table)?;
        // Nothing changes in a snapshot, so the owner can read one batch while this has the last.
        let long = match self {
            Self::View(view) if request.limit == MAX_ROWS && view.stay.hosted().is_none() => {
                Some(view)
            }
            _ => None,
        };
        let args: Args<'_> = &[&table, &request, &*rest];
        let result = match long.and_then(|view| Some((view, view.take_ahead(args)?))) {
            Some((view, pipe)) => view.outcome(view.stay.collect(pipe, &mut batch.bytes), args)?,
            None => self.call(Call::Scan, args, &mut batch.bytes)?,
        };
        *rest = calls::list_rows(batch, result).ok_or_else(calls::malformed)?;
        if let Some(view) = long.filter(|_| !rest.is_empty()) {
            view.ask_ahead(&[&table, &request, &*rest]);
        }
        Ok(!batch.rows.is_empty())
    }

    /// Ends it, as its handle is dropped.
    pub fn close(&self) {
        match self {
            // The owner has gone if this fails, and the transaction with it.
            Self::Txn(txn) => drop(txn.rollback()),
            Self::View(view) => view.stay.forget(view.handle),
            Self::Lent(lent) => lent.tenure.forget(lent.handle),
        }
    }
}

impl RemoteView {
    fn request(&self, call: Call, args: Args<'_>) -> Vec<u8> {
        tenure::lone_request(call, &joined(&self.handle, args))
    }

    fn outcome(&self, answered: Result<Answer, Trouble>, args: Args<'_>) -> Result<Range<usize>> {
        match answered {
            Ok(answer) => answer.outcome(args),
            Err(Trouble::Failed(error)) => Err(error),
            Err(Trouble::Lost) => Err(self.expired()),
        }
    }

    fn expired(&self) -> Error {
        self.attachment.gone(ErrorKind::SnapshotExpired, "a snapshot has expired")
    }

    /// If this fails, so will the call that wants the batch.
    fn ask_ahead(&self, args: Args<'_>) {
        let request = self.request(Call::Scan, args);
        if let Ok(pipe) = self.stay.send(&mut request.clone()) {
            let mut ahead = self.ahead.lock();
            if ahead.len() == MAX_AHEAD {
                ahead.remove(0);
            }
            ahead.push((request, pipe));
        }
    }

    fn take_ahead(&self, args: Args<'_>) -> Option<Pipe> {
        let request = self.request(Call::Scan, args);
        let mut ahead = self.ahead.lock();
        let place = ahead.iter().position(|(sent, _)| *sent == request)?;
        Some(ahead.remove(place).1)
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Txn(txn) => f.debug_tuple("Transaction").field(&txn.known_id().0).finish(),
            Self::View(view) => f.debug_tuple("Snapshot").field(&view.handle).finish(),
            Self::Lent(lent) => f.debug_tuple("Snapshot").field(&lent.handle).finish(),
        }
    }
}
