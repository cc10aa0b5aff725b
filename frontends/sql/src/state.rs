//! What lasts as long as a session, and what as long as a transaction. What lasts only for a
//! statement is the [executor's](crate::exec).

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use koda_kernel::{Database, Role, Transaction};
use koda_values::{TimestampTz, Value};

use crate::Result;
use crate::access::Access;
use crate::advisory::AdvisoryLocks;
use crate::cancel::Interrupts;
use crate::catalog::{self, Catalog, Oid, Speller};
use crate::deferred::Deferred;
use crate::notifications::Listener;
use crate::peers::{DATABASE_OWNER, OWNER, Peers};
use crate::pending::Pending;
use crate::settings::{Settings, Severity, on_or_off};
use crate::syntax::Level;

pub struct SessionState {
    pub db: Database,
    /// Whether that was a cluster's follower when the transaction began.
    pub follows: bool,
    /// Why it may read no table: its follower has not been able to look its database up.
    pub barred: Option<crate::Error>,
    pub cache: catalog::Cache,
    pub settings: Settings,
    pub notices: Vec<String>,
    /// Of each notice. Any past the last notice are left over.
    severities: Vec<Severity>,
    pub interrupts: Arc<Interrupts>,
    /// The last number that each sequence gave to this session, and the last of them all.
    pub numbers: (HashMap<String, i64>, Option<i64>),
    pub user: Value,
    /// The name by which it came to its database.
    pub database: Value,
    /// What `pg_backend_pid()` gives.
    pub id: u32,
    /// Whether a server has it, which can read and write values in binary.
    pub is_served: bool,
    pub peers: Option<Weak<dyn Peers>>,
    /// Each lives as long as its cursor does.
    pub cursors: Vec<Weak<CursorFacts>>,
    pub pending: Pending,
    pub locks: AdvisoryLocks,
    pub listener: Listener,
    /// It shows that the session's temporary schema is in use.
    pub temporary_keeper: Option<Transaction>,
}

/// A row of `pg_cursors`.
pub struct CursorFacts {
    pub name: String,
    pub query: String,
    pub is_held: bool,
    pub is_binary: bool,
    pub scrolls: bool,
    pub declared: TimestampTz,
}

pub struct TransactionState {
    pub began: TimestampTz,
    pub statement_began: TimestampTz,
    pub level: Level,
    pub is_read_only: bool,
    /// It differs for each transaction of the session.
    pub epoch: u64,
}

/// What a function may see and change.
pub struct Env<'e, 'a> {
    pub access: &'e mut Access<'a>,
    pub session: &'e mut SessionState,
    pub transaction: &'e TransactionState,
}

impl SessionState {
    pub fn new(db: Database) -> Self {
        // A server gives its own sessions lower numbers.
        static MADE: AtomicU32 = AtomicU32::new(0);
        Self {
            cache: catalog::Cache::new(db.clone(), catalog::DatabaseId::DEFAULT),
            follows: db.role() == Role::Follower,
            barred: None,
            db,
            settings: Settings::default(),
            notices: Vec::new(),
            severities: Vec::new(),
            interrupts: Arc::default(),
            numbers: Default::default(),
            user: "koda".into(),
            database: catalog::databases::DEFAULT_NAMES[0].into(),
            id: MADE.fetch_add(1, Relaxed) % (1 << 30) + (1 << 30),
            is_served: false,
            peers: None,
            cursors: Vec::new(),
            pending: Pending::default(),
            locks: AdvisoryLocks::default(),
            listener: Listener::default(),
            temporary_keeper: None,
        }
    }

    /// What a statement that only reads goes through, outside a transaction.
    #[inline]
    pub fn defer_snapshot(&self) -> Result<Deferred> {
        match &self.barred {
            None => Deferred::new(&self.db, self.settings.max_staleness),
            Some(why) => Ok(Deferred::Barred(why.clone())),
        }
    }

    #[inline]
    pub fn end_transaction(&mut self, has_committed: bool) {
        if has_committed {
            self.pending.listening.drain(..).for_each(|change| self.listener.apply(change));
        }
        self.pending.clear();
        self.locks.unlock_brief(0);
        self.cache.has_used_temporary = false;
    }

    pub fn peers(&self) -> Option<Arc<dyn Peers>> {
        self.peers.as_ref()?.upgrade()
    }

    /// Those of its server, each with whether it only reads.
    pub fn users(&self) -> Result<Vec<(String, bool)>> {
        let users = self.peers().map(|peers| peers.users(&self.db)).transpose();
        Ok(users
            .map_err(|why| error!(IO_ERROR, "the users cannot be read: {why}"))?
            .unwrap_or_default())
    }

    /// The number of the role with this name.
    pub fn role_of(&self, name: &str) -> Oid {
        match name {
            _ if self.user == Value::from(name) => OWNER,
            _ if name == DATABASE_OWNER.1 => DATABASE_OWNER.0,
            _ => Oid::hashed(name.bytes()),
        }
    }

    pub fn tell(&mut self, severity: Severity, text: impl std::fmt::Display) {
        if severity >= self.settings.least_told {
            self.severities.truncate(self.notices.len());
            self.severities.push(severity);
            self.notices.push(crate::error::readable(text));
        }
    }

    pub fn told(&self) -> impl Iterator<Item = (Severity, &str)> {
        self.severities.iter().copied().zip(self.notices.iter().map(String::as_str))
    }

    /// What `SHOW` says.
    pub fn show<'s>(&'s self, name: &str, transaction: &TransactionState) -> Result<&'s str> {
        match &*name.to_ascii_lowercase() {
            "transaction_isolation" => Ok(transaction.level.name()),
            "transaction_read_only" => Ok(on_or_off(transaction.is_read_only)),
            _ => self.setting(name),
        }
    }

    /// The same, for what does not depend on the transaction.
    pub fn setting(&self, name: &str) -> Result<&str> {
        let tells_role = |own: &str| own.eq_ignore_ascii_case(name);
        match self.follows
            && (tells_role("in_hot_standby") || tells_role("default_transaction_read_only"))
        {
            true => Ok("on"),
            false => self.settings.show(name),
        }
    }
}

impl TransactionState {
    #[inline]
    pub fn begin(settings: &Settings, epoch: u64) -> Self {
        let began = TimestampTz::now();
        let level = settings.isolation;
        Self { began, statement_began: began, level, is_read_only: settings.read_only, epoch }
    }
}

impl<'a> Env<'_, 'a> {
    pub fn catalog(&mut self) -> Catalog<'_, 'a> {
        Catalog::new(self.access, &mut self.session.cache, &self.session.settings)
    }

    pub fn speller(&mut self) -> Result<Speller> {
        let (catalog, path) = (self.catalog().snapshot()?, self.catalog().searched()?);
        Ok(Speller { catalog, path, locale: self.session.settings.locale.clone() })
    }
}
