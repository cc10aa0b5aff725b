//! Advisory locks.
//!
//! A1. Such a lock may outlast a transaction, or end within one. So each is a tag that is held by a
//!     *keeper*: a transaction of the kernel's that does nothing else.
//! A2. The kernel cannot know that a keeper waits for whatever its session does. So each lock has a
//!     second tag, its *sign*. The holder's own transactions share that before they can wait, and a
//!     waiter asks for it now and then. A deadlock is then a cycle that the kernel sees.
//! A3. The keeper itself waits once, in the kernel's queue. A second thread asks for the sign meanwhile,
//!     and ends the keeper's wait if it finds a deadlock or a cancel.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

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
/// About how long a waiter asks for a sign, and how long it then leaves that.
const TURN: Duration = Duration::from_millis(40);
/// A wait that is to be ended may not have begun yet. It is then ended again after this.
const AGAIN: Duration = Duration::from_micros(200);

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

fn share(txn: &mut Transaction, table: &Table, signs: &[Vec<u8>]) -> Result<()> {
    let wait = LockWait::Timeout(2 * TURN);
    signs.iter().try_for_each(|sign| try_tag(txn, table, sign, LockMode::Shared, wait).map(drop))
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
        let (table, own, mode) = (self.table(db)?, tag(b'a', request.key), request.mode());
        let mut is_granted = try_tag(&mut held.keeper, &table, &own, mode, LockWait::Never)?;
        if !is_granted && waiting.limit != LockWait::Never {
            let mut stand_in = None;
            let txn = match access.transaction() {
                Ok(txn) => txn,
                Err(_) => stand_in.insert(db.begin()?),
            };
            let (keeper, watcher) = (held.keeper.id(), txn.id());
            let (signs, sign) = (self.signs(), tag(b's', request.key));
            let (outcome, watched) = std::thread::scope(|scope| -> Result<_> {
                let ((finish, finished), table) = (mpsc::channel(), &table);
                let watch = std::thread::Builder::new().spawn_scoped(scope, move || {
                    let watched = waiting.watch(txn, table, &signs, &sign, &finished);
                    while finished.recv_timeout(AGAIN) == Err(RecvTimeoutError::Timeout) {
                        db.interrupt(keeper);
                    }
                    watched
                })?;
                let outcome = try_tag(&mut held.keeper, table, &own, mode, waiting.limit);
                drop(finish);
                while !watch.is_finished() {
                    db.interrupt(watcher);
                    std::thread::sleep(AGAIN);
                }
                Ok((outcome, watch.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))))
            })?;
            is_granted = matches!(outcome, Ok(true));
            held.mode = is_granted.then_some(mode).or(held.mode);
            watched.and(outcome)?;
        }
        held.mode = is_granted.then_some(mode).or(held.mode);
        if is_granted { Ok(true) } else { waiting.give_up() }
    }

    fn signs(&self) -> Vec<Vec<u8>> {
        self.held.keys().map(|key| tag(b's', *key)).collect()
    }

    /// Makes a transaction of the session's take the signs of what that holds (A2).
    #[inline]
    pub fn show(&self, txn: &mut Transaction) -> Result<()> {
        let Some(table) = &self.table else { return Ok(()) };
        share(txn, table, &self.signs())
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
    /// Looks for a cancel or a deadlock until the wait has `finished` (A3). `own` are the signs of what
    /// the session holds.
    fn watch(
        &self,
        txn: &mut Transaction,
        table: &Table,
        own: &[Vec<u8>],
        sign: &[u8],
        finished: &Receiver<()>,
    ) -> Result<()> {
        let turn = || TURN.mul_f64(0.5 + fastrand::f64());
        while finished.recv_timeout(turn()) == Err(RecvTimeoutError::Timeout) {
            self.interrupts.check()?;
            let asked = share(txn, table, own).and_then(|()| {
                txn.mark_locks();
                let asked =
                    try_tag(txn, table, sign, LockMode::Exclusive, LockWait::Timeout(turn()));
                asked.map(|_| txn.unlock_to_mark())
            });
            match asked {
                Err(error) if error.kernel_kind() != Some(ErrorKind::Cancelled) => {
                    return Err(error);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn give_up(&self) -> Result<bool> {
        let error = koda_kernel::Error::new(ErrorKind::LockTimeout, "an advisory lock is held");
        if self.limit == LockWait::Never { Ok(false) } else { Err(error.into()) }
    }
}
