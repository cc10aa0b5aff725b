//! What a running statement has at hand.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use koda_kernel::{Database, Isolation, LockWait, Reader, Transaction};
use koda_values::{Timestamp, Value};

use crate::cancel::Interrupts;
use crate::exec::{LookupCache, Memo};
use crate::expr::Slot;
use crate::reuse::Reusable;
use crate::settings::Settings;
use crate::system::CatalogSnapshot;
use crate::{Result, catalog};

/// How many rows may pass between looks at the clock and at the request to cancel.
const ROWS_PER_CHECK: u32 = 256;

pub struct Context<'a> {
    pub access: Access<'a>,
    pub state: &'a mut State,
}

pub enum Access<'a> {
    Snapshot(&'a Reader),
    Transaction(&'a mut Transaction),
}

/// All of a session but its transaction. It runs one statement at a time.
pub struct State {
    pub db: Database,
    pub cache: catalog::Cache,
    pub reusable: Reusable,
    pub settings: Settings,
    pub notices: Vec<String>,
    pub interrupts: Arc<Interrupts>,
    /// The last number that each sequence gave to this session, and the last of them all.
    pub numbers: (HashMap<String, i64>, Option<i64>),
    /// What `now()` has said in this transaction.
    pub now: Option<Timestamp>,
    /// It differs for each `BEGIN`.
    pub epoch: u64,
    pub user: Value,
    pub database: Value,

    /// The running statement's values.
    pub slots: Vec<Value>,
    pub memos: Vec<Memo>,
    pub lookup_cache: LookupCache,
    /// A buffer for keys, to be taken and put back.
    pub key: Vec<u8>,
    pub catalog_snapshot: Option<Arc<CatalogSnapshot>>,
    rows: u32,
}

impl Access<'_> {
    #[inline]
    pub fn reader(&self) -> &Reader {
        match self {
            Self::Snapshot(reader) => reader,
            Self::Transaction(txn) => txn,
        }
    }

    #[inline]
    pub fn is_snapshot(&self) -> bool {
        matches!(self, Self::Snapshot(_))
    }

    #[inline]
    pub fn transaction(&mut self) -> Result<&mut Transaction> {
        match self {
            Self::Snapshot(_) => {
                bail!(READ_ONLY_TRANSACTION, "cannot write in a read-only transaction")
            }
            Self::Transaction(txn) => Ok(txn),
        }
    }

    /// Makes a read that is never skipped, and whose result holds until the transaction ends,
    /// whatever its isolation.
    #[inline]
    pub fn firmly<T>(&mut self, read: impl FnOnce(&Reader) -> T) -> T {
        let usual = self.tighten();
        let found = read(self.reader());
        self.relax(usual);
        found
    }

    /// Makes reads firm. Returns how they were, if they were not.
    #[inline]
    fn tighten(&mut self) -> Option<(Isolation, LockWait)> {
        let Self::Transaction(txn) = self else { return None };
        let isolation = txn.isolation();
        let wait = txn.lock_wait();
        if isolation == Isolation::Serializable && wait != LockWait::SkipLocked {
            return None;
        }
        txn.set_isolation(Isolation::Serializable);
        txn.set_lock_wait(if wait == LockWait::SkipLocked { LockWait::Never } else { wait });
        Some((isolation, wait))
    }

    #[inline]
    fn relax(&mut self, usual: Option<(Isolation, LockWait)>) {
        if let (Self::Transaction(txn), Some((isolation, wait))) = (self, usual) {
            txn.set_isolation(isolation);
            txn.set_lock_wait(wait);
        }
    }

    /// Makes a call that waits for locks in its own way, if one is given.
    #[inline]
    pub fn waiting<T>(
        &mut self,
        wait: Option<LockWait>,
        call: impl FnOnce(&mut Transaction) -> koda_kernel::Result<T>,
    ) -> Result<T> {
        let txn = self.transaction()?;
        let Some(wait) = wait else { return Ok(call(txn)?) };
        let usual = txn.lock_wait();
        txn.set_lock_wait(wait);
        let outcome = call(txn);
        txn.set_lock_wait(usual);
        Ok(outcome?)
    }
}

impl State {
    pub fn new(db: Database) -> Self {
        Self {
            db,
            cache: catalog::Cache::default(),
            reusable: Reusable::default(),
            settings: Settings::default(),
            notices: Vec::new(),
            interrupts: Arc::default(),
            numbers: Default::default(),
            now: None,
            epoch: 0,
            user: "koda".into(),
            database: "koda".into(),
            slots: vec![Value::Null],
            memos: Vec::new(),
            lookup_cache: LookupCache::default(),
            key: Vec::new(),
            catalog_snapshot: None,
            rows: 0,
        }
    }

    pub fn begin_statement(&mut self) {
        self.notices.clear();
        let limit = self.settings.statement_timeout;
        self.interrupts.begin_statement(limit.and_then(|limit| Instant::now().checked_add(limit)));
    }

    /// Forgets what a statement kept, which may be large.
    #[inline]
    pub fn end_statement(&mut self) {
        self.memos.clear();
        self.lookup_cache.clear();
        self.catalog_snapshot = None;
    }

    /// Forgets what lasts only as long as a transaction.
    pub fn end_transaction(&mut self) {
        self.now = None;
        self.epoch += 1;
        self.settings.drop_local();
    }

    /// Gives a new transaction the session's settings.
    #[inline]
    pub fn adopt(&self, txn: &mut Transaction) {
        self.interrupts.watch(txn);
        if self.settings.isolation != Isolation::Serializable {
            txn.set_isolation(self.settings.isolation);
        }
        if self.settings.lock_wait.is_some() || self.settings.statement_timeout.is_some() {
            txn.set_lock_wait(self.settings.wait(txn.lock_wait()));
        }
    }

    /// Runs `body` in a transaction of its own, and again after a deadlock.
    pub fn transact<T>(
        &mut self,
        mut body: impl FnMut(&mut Context<'_>) -> Result<T>,
    ) -> Result<T> {
        let notices = self.notices.len();
        self.db.clone().transact(|txn| {
            self.adopt(txn);
            self.notices.truncate(notices);
            body(&mut Context { access: Access::Transaction(txn), state: self })
        })
    }
}

impl Context<'_> {
    #[inline]
    pub fn get(&self, slot: Slot) -> &Value {
        &self.state.slots[slot.0]
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, value: Value) {
        self.state.slots[slot.0] = value;
    }

    #[inline]
    pub fn copy_of(&self, slots: &[Slot]) -> Vec<Value> {
        slots.iter().map(|slot| self.get(*slot).clone()).collect()
    }

    #[inline]
    pub fn fill(&mut self, slots: &[Slot], values: impl IntoIterator<Item = Value>) {
        slots.iter().zip(values).for_each(|(slot, value)| self.set(*slot, value));
    }

    /// Runs `body` with all of its reads made [firmly](Access::firmly).
    #[inline]
    pub fn firmly<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let usual = self.access.tighten();
        let outcome = body(self);
        self.access.relax(usual);
        outcome
    }

    pub fn notice(&mut self, text: impl std::fmt::Display) {
        self.state.notices.push(text.to_string());
    }

    /// Each loop that could go on for long calls this.
    #[inline]
    pub fn tick(&mut self) -> Result<()> {
        self.state.rows = self.state.rows.wrapping_add(1);
        if self.state.rows.is_multiple_of(ROWS_PER_CHECK) {
            self.state.interrupts.check()
        } else {
            Ok(())
        }
    }

    /// Fails if something that cannot spill to disk has grown to more than `work_mem`.
    #[inline]
    pub fn check_memory(&self, bytes: usize, what: &str) -> Result<()> {
        match self.state.settings.work_bytes {
            limit if bytes <= limit => Ok(()),
            limit => {
                bail!(OUT_OF_MEMORY, "{what} needs more than the {} kB of work_mem", limit >> 10)
            }
        }
    }
}
