//! What a running statement has at hand.

use std::sync::Arc;
use std::time::Instant;

use koda_kernel::{Database, Isolation, Reader, Snapshot, Transaction};
use koda_values::{Locale, TimestampTz, Value};

use super::key_set::KeySet;
use super::lookup_cache::LookupCache;
use super::{Memo, with};
use crate::Result;
use crate::access::Access;
use crate::catalog::Catalog;
use crate::catalog::statistics::Survey;
use crate::expr::Slot;
use crate::logical::Reading;
use crate::plan::{Facts, Layout, Subplans};
use crate::settings::Severity;
use crate::state::{Env, SessionState, TransactionState};
use crate::syntax::Level;

/// How many rows may pass between looks at the clock and at the request to cancel.
const ROWS_PER_CHECK: u32 = 256;

pub struct Context<'a> {
    pub access: Access<'a>,
    pub state: &'a mut State,
}

/// All that a session keeps but the kernel's transaction, by how long it lasts.
pub struct State {
    pub session: SessionState,
    pub transaction: TransactionState,
    pub statement: StatementState,
}

#[derive(Default)]
pub struct StatementState {
    pub(super) slots: Vec<Value>,
    pub(super) subplans: Option<Arc<Subplans>>,
    /// For each subquery, and for each query of `WITH`.
    pub(super) memos: Vec<Memo>,
    pub(super) kept: Vec<with::Kept>,
    pub(super) lookup_cache: LookupCache,
    /// Every commit so far, for a search that must not lock what it reads.
    pub(super) latest: Option<Snapshot>,
    /// A buffer for keys, to be taken and put back.
    pub(super) key: Vec<u8>,
    /// Of tables and indexes, for `EXPLAIN ANALYZE`.
    pub(super) rows_read: u64,
    /// If it has changes in its `WITH`, the table and key of each row that any part has changed.
    pub(super) changed: Option<Box<KeySet>>,
    rows: u32,
}

impl State {
    pub fn new(db: Database) -> Self {
        let session = SessionState::new(db);
        let transaction = TransactionState::begin(&session.settings, 0);
        Self { session, transaction, statement: StatementState::default() }
    }

    /// The first statement of a transaction begins that too.
    #[inline]
    pub fn begin_statement(&mut self, is_first: bool) {
        let session = &mut self.session;
        session.notices.clear();
        if is_first {
            session.settings.drop_local();
            session.cache.has_used_temporary = false;
            self.transaction =
                TransactionState::begin(&session.settings, self.transaction.epoch + 1);
        } else {
            self.transaction.statement_began = TimestampTz::now();
        }
        self.transaction.is_read_only |= session.follows;
        let limit = session.settings.statement_timeout;
        session
            .interrupts
            .begin_statement(limit.and_then(|limit| Instant::now().checked_add(limit)));
    }

    /// Forgets what a statement kept, which may be large.
    #[inline]
    pub fn end_statement(&mut self) {
        self.statement.memos.clear();
        self.statement.kept.clear();
        self.statement.lookup_cache.clear();
        self.statement.latest = None;
        self.statement.changed = None;
        self.session.cache.snapshot = None;
        self.session.cache.computed.clear();
    }

    /// Runs `body` in a transaction of its own that is sure to write, and again after a deadlock or
    /// a conflict.
    pub fn transact<T>(
        &mut self,
        level: Level,
        mut body: impl FnMut(&mut Context<'_>) -> Result<T>,
    ) -> Result<T> {
        let notices = self.session.notices.len();
        self.session.db.clone().transact(|txn: &mut Transaction| {
            let SessionState { settings, interrupts, .. } = &self.session;
            interrupts.watch(txn);
            txn.set_escalates_early(false);
            if level.isolation() != Isolation::SerializableSnapshot {
                txn.set_isolation(level.isolation());
            }
            if settings.lock_wait.is_some() || settings.statement_timeout.is_some() {
                txn.set_lock_wait(settings.wait(txn.lock_wait()));
            }
            self.session.notices.truncate(notices);
            let mut snapshot = None;
            let mut access = Access::at(level, txn, &mut snapshot);
            access.begin_writing()?;
            body(&mut Context { access, state: self })
        })
    }
}

impl<'a> Context<'a> {
    #[inline]
    pub fn catalog(&mut self) -> Catalog<'_, 'a> {
        let session = &mut self.state.session;
        Catalog::new(&mut self.access, &mut session.cache, &session.settings)
    }

    #[inline]
    pub fn env(&mut self) -> Env<'_, 'a> {
        let State { session, transaction, .. } = self.state;
        Env { access: &mut self.access, session, transaction }
    }

    /// Makes room for a statement, whose slots are then all null.
    #[inline]
    pub fn reset(&mut self, layout: &Layout) {
        self.state.end_statement();
        let statement = &mut self.state.statement;
        statement.rows_read = 0;
        statement.slots.clear();
        statement.slots.resize(layout.slots, Value::Null);
        statement.subplans.clone_from(&layout.subplans);
        if let Some(subplans) = &layout.subplans {
            statement.memos.resize_with(subplans.subqueries.len(), Memo::default);
            statement.kept.resize_with(subplans.shared.len(), with::Kept::default);
        }
    }

    /// Changes to another plan of the statement that it has been made ready for.
    pub fn follow(&mut self, layout: &Layout) {
        self.state.statement.subplans.clone_from(&layout.subplans);
    }

    /// With the values of so many parameters, which are in their slots.
    pub fn facts(&self, parameters: usize) -> Facts<'_> {
        let survey = Survey { access: &self.access, db: &self.state.session.db };
        let values = Some(&self.state.statement.slots[1..=parameters]);
        Facts { survey, locale: self.locale(), parameters, values }
    }

    pub fn rows_read(&self) -> u64 {
        self.state.statement.rows_read
    }

    pub(super) fn subplans(&self) -> Arc<Subplans> {
        self.state.statement.subplans.clone().expect("a statement that asks for one has some")
    }

    /// What a table is read through.
    #[inline]
    pub(super) fn reader(&self, reading: Reading) -> &Reader {
        match (reading, &self.state.statement.latest) {
            (Reading::Latest | Reading::Skipping, Some(latest)) => latest,
            _ => self.access.reader(),
        }
    }

    #[inline]
    pub fn locale(&self) -> &Locale {
        &self.state.session.settings.locale
    }

    #[inline]
    pub fn work_bytes(&self) -> usize {
        self.state.session.settings.work_bytes
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> &Value {
        &self.state.statement.slots[slot.0]
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, value: Value) {
        self.state.statement.slots[slot.0] = value;
    }

    #[inline]
    pub fn copy_of(&self, slots: &[Slot]) -> Vec<Value> {
        slots.iter().map(|slot| self.get(*slot).clone()).collect()
    }

    #[inline]
    pub fn fill(&mut self, slots: &[Slot], values: impl IntoIterator<Item = Value>) {
        slots.iter().zip(values).for_each(|(slot, value)| self.set(*slot, value));
    }

    pub fn notice(&mut self, text: impl std::fmt::Display) {
        self.state.session.tell(Severity::Notice, text);
    }

    /// Each loop that could go on for long calls this.
    #[inline]
    pub fn tick(&mut self) -> Result<()> {
        let rows = &mut self.state.statement.rows;
        *rows = rows.wrapping_add(1);
        if rows.is_multiple_of(ROWS_PER_CHECK) {
            self.state.session.interrupts.check()
        } else {
            Ok(())
        }
    }
}
