//! Advisory locks.
//!
//! A1. Such a lock may outlast a transaction, or end within one. So each is a tag that is held by a
//!     *keeper*: a transaction of the kernel's that does nothing else.
//! A2. The kernel cannot know that a keeper waits for whatever its session does. So each lock has a
//!     second tag, its *sign*. The holder's own transactions share that before they can wait, and a
//!     waiter asks for it by turns with the lock. A deadlock is then a cycle that the kernel sees.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use koda_kernel::{
    Database, ErrorKind, Isolation, LockMode, LockWait, Savepoint, Table, Transaction,
};

use crate::Result;
use crate::access::Access;
use crate::cancel::Interrupts;
use crate::limits::ADVISORY_LOCKS;

/// A table of the kernel's that has no rows, only tags.
pub const TAGS: &str = "sql.tags";
/// How long one turn of a wait lasts.
const TURN: Duration = Duration::from_millis(40);
/// How long a wait lasts before a deadlock is looked for.
const PATIENCE: Duration = Duration::from_millis(100);

/// The database's number, how many numbers the caller gave, and their bits.
pub type Key = (u32, u8, i64);

#[derive(Clone, Copy)]
pub struct Request {
    pub key: Key,
    pub is_exclusive: bool,
    /// Whether it ends with the transaction.
    pub is_brief: bool,
}

struct Held {
    keeper: Transaction,
    /// What the keeper has.
    mode: Option<LockMode>,
    /// Going back to it makes an exclusive lock shared again.
    before_upgrade: Option<Savepoint>,
    /// How often it has been taken, by whether brief and then by whether exclusive.
    counts: [[u64; 2]; 2],
}

#[derive(Default)]
pub struct AdvisoryLocks {
    table: Option<Table>,
    held: HashMap<Key, Held>,
    /// In the order that they were taken.
    brief: Vec<Request>,
}

/// How a request may wait.
pub struct Waiting<'a> {
    pub interrupts: &'a Interrupts,
    pub limit: LockWait,
}

fn tag(kind: u8, (database, parts, bits): Key) -> Vec<u8> {
    [&[kind, parts][..], &database.to_be_bytes(), &bits.to_be_bytes()].concat()
}

/// Returns whether the lock was granted in time.
pub fn try_tag(
    txn: &mut Transaction,
    table: &Table,
    tag: &[u8],
    mode: LockMode,
    wait: LockWait,
) -> Result<bool> {
    let usual = txn.lock_wait();
    txn.set_lock_wait(wait);
    let locked = txn.lock_tag(table, tag, mode);
    txn.set_lock_wait(usual);
    match locked {
        Err(error) if error.kind() == ErrorKind::LockTimeout => Ok(false),
        locked => Ok(locked.map(|()| true)?),
    }
}

impl Request {
    fn mode(self) -> LockMode {
        if self.is_exclusive { LockMode::Exclusive } else { LockMode::Shared }
    }

    fn count(self, held: &mut Held) -> &mut u64 {
        &mut held.counts[usize::from(self.is_brief)][usize::from(self.is_exclusive)]
    }
}

impl Held {
    fn new(db: &Database) -> Result<Self> {
        let mut keeper = db.begin()?;
        keeper.set_isolation(Isolation::ReadCommitted);
        keeper.set_survives_deadlock(true);
        Ok(Self { keeper, mode: None, before_upgrade: None, counts: Default::default() })
    }

    /// Weakens the lock if its counts allow. Returns whether it is still wanted at all.
    fn settle(&mut self) -> bool {
        if self.counts.iter().all(|[_, exclusive]| *exclusive == 0)
            && let Some(savepoint) = self.before_upgrade.take()
            && self.keeper.rollback_to(&savepoint).and(self.keeper.release(savepoint)).is_ok()
        {
            self.mode = Some(LockMode::Shared);
        }
        self.counts != [[0; 2]; 2]
    }
}

impl AdvisoryLocks {
    pub fn table(&mut self, db: &Database) -> Result<Table> {
        Ok(match &mut self.table {
            Some(table) => table.clone(),
            none => none.insert(db.open_table(TAGS)?).clone(),
        })
    }

    /// Returns whether it was granted. It is, or fails, unless the limit is not to wait at all.
    pub fn lock(
        &mut self,
        db: &Database,
        request: Request,
        waiting: &Waiting<'_>,
        access: &mut Access<'_>,
    ) -> Result<bool> {
        let table = self.table(db)?;
        if request.is_brief && access.is_callers() {
            // Only the caller knows when that transaction ends.
            let (txn, own) = (access.transaction()?, tag(b'a', request.key));
            let is_granted = try_tag(txn, &table, &own, request.mode(), waiting.limit)?;
            return if is_granted { Ok(true) } else { waiting.give_up() };
        }
        let mut held = match self.held.remove(&request.key) {
            Some(held) => held,
            None if self.held.len() < ADVISORY_LOCKS => Held::new(db)?,
            None => bail!(OUT_OF_MEMORY, "a session can hold {ADVISORY_LOCKS} advisory locks"),
        };
        let is_granted = self.acquire(&mut held, db, request, waiting, access);
        if let Ok(true) = is_granted {
            let count = request.count(&mut held);
            *count += 1;
            self.brief.extend(request.is_brief.then_some(request));
        }
        self.held.extend(held.settle().then_some((request.key, held)));
        if let (Ok(true), true, Ok(txn)) = (&is_granted, request.is_brief, access.transaction()) {
            // A serializable transaction reads the latest from here on, as its caller expects.
            txn.start_locking()?;
        }
        is_granted
    }

    fn acquire(
        &mut self,
        held: &mut Held,
        db: &Database,
        request: Request,
        waiting: &Waiting<'_>,
        access: &mut Access<'_>,
    ) -> Result<bool> {
        match held.mode {
            Some(mode) if mode == LockMode::Exclusive || !request.is_exclusive => return Ok(true),
            Some(_) => held.before_upgrade = Some(held.keeper.savepoint()?),
            None => {}
        }
        let (table, began) = (self.table(db)?, Instant::now());
        let turn = || LockWait::Timeout(TURN.mul_f64(0.5 + fastrand::f64()));
        let mut stand_in = None;
        loop {
            let wait = if waiting.limit == LockWait::Never { LockWait::Never } else { turn() };
            if try_tag(&mut held.keeper, &table, &tag(b'a', request.key), request.mode(), wait)? {
                held.mode = Some(request.mode());
                return Ok(true);
            }
            waiting.interrupts.check()?;
            match waiting.limit {
                LockWait::Timeout(limit) if began.elapsed() < limit => {}
                LockWait::Forever => {}
                _ => return waiting.give_up(),
            }
            if began.elapsed() >= PATIENCE {
                let txn = match (access.transaction(), &mut stand_in) {
                    (Ok(txn), _) => txn,
                    (_, Some(txn)) => txn,
                    (_, none) => none.insert(db.begin()?),
                };
                self.show(txn)?;
                txn.mark_locks();
                try_tag(txn, &table, &tag(b's', request.key), LockMode::Exclusive, turn())?;
                txn.unlock_to_mark();
            }
        }
    }

    /// Makes a transaction of the session's take the signs of what that holds (A2).
    #[inline]
    pub fn show(&self, txn: &mut Transaction) -> Result<()> {
        let Some(table) = &self.table else { return Ok(()) };
        for key in self.held.keys() {
            try_tag(txn, table, &tag(b's', *key), LockMode::Shared, LockWait::Timeout(2 * TURN))?;
        }
        Ok(())
    }

    /// Returns whether it was held in just that way.
    pub fn unlock(&mut self, request: Request) -> bool {
        let Some(held) = self.held.get_mut(&request.key) else { return false };
        let count = request.count(held);
        let was_held = *count > 0;
        *count -= u64::from(was_held);
        if !held.settle() {
            self.held.remove(&request.key);
        }
        was_held
    }

    /// All but those that end with the transaction.
    pub fn unlock_all(&mut self) {
        self.held.retain(|_, held| {
            held.counts[0] = [0; 2];
            held.settle()
        });
    }

    pub fn brief_count(&self) -> usize {
        self.brief.len()
    }

    /// Frees those that end with the transaction, but for the first `kept`.
    #[inline]
    pub fn unlock_brief(&mut self, kept: usize) {
        while self.brief.len() > kept
            && let Some(request) = self.brief.pop()
        {
            self.unlock(request);
        }
    }
}

impl Waiting<'_> {
    fn give_up(&self) -> Result<bool> {
        let error = koda_kernel::Error::new(ErrorKind::LockTimeout, "an advisory lock is held");
        if self.limit == LockWait::Never { Ok(false) } else { Err(error.into()) }
    }
}
