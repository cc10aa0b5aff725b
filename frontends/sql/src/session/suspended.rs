//! Rows that are set aside while their session runs other statements, as those of a portal are.

use std::fmt;
use std::sync::{Arc, Weak};

use koda_kernel::Snapshot;

use crate::block::{Block, Holder};
use crate::cancel::Interrupts;
use crate::exec::{Context, Spool, State, StatementState};
use crate::rows::{Source, Started};
use crate::{Result, Rows};

/// A session may keep many sets of rows, so each has little memory before it spills.
const KEPT_BYTES: usize = 1 << 20;

/// Rows that have been [set aside](Rows::suspend). A lone query's keep their snapshot.
pub struct Suspended {
    started: Started,
    statement: StatementState,
    source: ReadSource,
}

/// The snapshot or transaction that the suspended rows were being read through.
enum ReadSource {
    Snapshot(Snapshot),
    /// Which session's, and which of its blocks, with the statement's own snapshot.
    Block(Weak<Interrupts>, u64, Option<Snapshot>),
    Nothing,
    /// The caller's own transaction, which cannot be kept.
    Lost,
}

/// For [the server](crate::serving).
#[doc(hidden)]
impl Rows<'_> {
    /// Computes the rest of the rows now, so that later changes do not show in them.
    pub fn compute_rest(mut self) -> Result<Self> {
        let mut spool = Spool::new(KEPT_BYTES);
        self.try_for_each(|row| spool.push(row?.into_values()))?;
        self.started.source = Source::Kept(spool.replay()?);
        Ok(self)
    }

    /// Frees rows that have been computed from their transaction or snapshot.
    pub(crate) fn detached(mut self) -> Self {
        std::mem::replace(&mut self.holder, Holder::Nothing).end_statement();
        self
    }

    /// Sets the rest of the rows aside, so that the session can run other statements before it
    /// [resumes](crate::Session::resume) them.
    pub fn suspend(mut self) -> Suspended {
        Suspended {
            started: std::mem::replace(&mut self.started, Started::done("", 0)),
            statement: std::mem::take(&mut self.state.statement),
            source: match std::mem::replace(&mut self.holder, Holder::Nothing) {
                Holder::Snapshot(snapshot) => ReadSource::Snapshot(snapshot),
                Holder::Block(block) => ReadSource::Block(
                    Arc::downgrade(&self.state.session.interrupts),
                    self.state.transaction.epoch,
                    block.swap_statement_snapshot(None),
                ),
                Holder::Nothing => ReadSource::Nothing,
                Holder::Transaction(_) => ReadSource::Lost,
            },
        }
    }
}

impl Suspended {
    /// Those of a query that has ended.
    pub fn none(columns: &[crate::Column]) -> Self {
        let started = Started { columns: Some(columns.into()), ..Started::done("SELECT", 0) };
        Self { started, statement: StatementState::default(), source: ReadSource::Nothing }
    }

    /// Whether the rest of the rows would show what their transaction changes from now on.
    pub fn sees_changes(&self) -> bool {
        matches!((&self.source, &self.started.source), (ReadSource::Block(..), Source::Running(..)))
    }

    pub(crate) fn columns(&self) -> Option<Arc<[crate::Column]>> {
        self.started.columns.clone()
    }

    pub(crate) fn resume<'a>(
        self,
        block: Option<&'a mut Block>,
        state: &'a mut State,
    ) -> Result<Rows<'a>> {
        let Self { started, statement, source } = self;
        let holder = match source {
            ReadSource::Snapshot(snapshot) => Some(Holder::Snapshot(snapshot)),
            ReadSource::Block(session, epoch, snapshot) => {
                let is_own = session.as_ptr() == Arc::as_ptr(&state.session.interrupts);
                block.filter(|_| is_own && epoch == state.transaction.epoch).map(|block| {
                    block.swap_statement_snapshot(snapshot);
                    Holder::Block(block)
                })
            }
            ReadSource::Nothing => Some(Holder::Nothing),
            ReadSource::Lost => None,
        };
        let mut holder = holder
            .ok_or_else(|| error!(INVALID_CURSOR, "the transaction of these rows has ended"))?;
        if let Source::Running(program, _) = &started.source
            && !program.has_same_relations(&mut Context { access: holder.access()?, state })?
        {
            bail!(
                NOT_IN_PREREQUISITE_STATE,
                "a table of this query has been altered since it began"
            );
        }
        state.statement = statement;
        Ok(Rows::new(started, holder, state))
    }
}

impl fmt::Debug for Suspended {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Suspended").field("columns", &self.started.columns).finish_non_exhaustive()
    }
}
