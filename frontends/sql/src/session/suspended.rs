//! Rows that are set aside while their session runs other statements, as those of a portal are.

use std::fmt;
use std::sync::{Arc, Weak};

use koda_values::Value;

use crate::cancel::Interrupts;
use crate::context::{Context, State};
use crate::exec::{LookupCache, Memo, Spool};
use crate::rows::{Source, Started};
use crate::session::Holder;
use crate::{Result, Rows};

/// A session may keep many sets of rows, so each has little memory before it spills.
const KEPT_BYTES: usize = 1 << 20;

/// Rows that have been [set aside](Rows::suspend). A lone query's keep their snapshot.
pub struct Suspended {
    started: Started,
    slots: Vec<Value>,
    memos: Vec<Memo>,
    lookup_cache: LookupCache,
    source: ReadSource,
}

/// The snapshot or transaction that the suspended rows were being read through.
enum ReadSource {
    Snapshot(koda_kernel::Snapshot),
    /// Which session's, and which of its blocks.
    Block(Weak<Interrupts>, u64),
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

    /// Sets the rest of the rows aside, so that the session can run other statements before it
    /// [resumes](crate::Session::resume) them.
    pub fn suspend(mut self) -> Suspended {
        Suspended {
            started: std::mem::replace(&mut self.started, Started::done("", 0)),
            slots: std::mem::replace(&mut self.state.slots, vec![Value::Null]),
            memos: std::mem::take(&mut self.state.memos),
            lookup_cache: std::mem::take(&mut self.state.lookup_cache),
            source: match std::mem::replace(&mut self.holder, Holder::Nothing) {
                Holder::Snapshot(snapshot) => ReadSource::Snapshot(snapshot),
                Holder::Block(_) => {
                    ReadSource::Block(Arc::downgrade(&self.state.interrupts), self.state.epoch)
                }
                Holder::Nothing => ReadSource::Nothing,
                Holder::Transaction(_) => ReadSource::Lost,
            },
        }
    }
}

impl Suspended {
    /// Whether the rest of the rows would show what their transaction changes from now on.
    pub fn sees_changes(&self) -> bool {
        matches!((&self.source, &self.started.source), (ReadSource::Block(..), Source::Running(..)))
    }

    pub(crate) fn resume<'a>(
        self,
        block: Option<Holder<'a>>,
        state: &'a mut State,
    ) -> Result<Rows<'a>> {
        let Self { started, slots, memos, lookup_cache, source } = self;
        let holder = match source {
            ReadSource::Snapshot(snapshot) => Some(Holder::Snapshot(snapshot)),
            ReadSource::Block(session, epoch) => block.filter(|_| {
                session.as_ptr() == Arc::as_ptr(&state.interrupts) && epoch == state.epoch
            }),
            ReadSource::Nothing => Some(Holder::Nothing),
            ReadSource::Lost => None,
        };
        let mut holder = holder
            .ok_or_else(|| error!(INVALID_CURSOR, "the transaction of these rows has ended"))?;
        if let Source::Running(program, _) = &started.source
            && !program.is_current(&mut Context { access: holder.access()?, state })?
        {
            bail!(
                NOT_IN_PREREQUISITE_STATE,
                "a table of this query has been altered since it began"
            );
        }
        state.slots = slots;
        state.memos = memos;
        state.lookup_cache = lookup_cache;
        Ok(Rows::new(started, holder, state))
    }
}

impl fmt::Debug for Suspended {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Suspended").field("columns", &self.started.columns).finish_non_exhaustive()
    }
}
