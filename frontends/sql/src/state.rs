//! What lasts as long as a session, and what as long as a transaction. What lasts only for a
//! statement is the [executor's](crate::exec).

use std::sync::Arc;

use foldhash::HashMap;
use koda_kernel::Database;
use koda_values::{TimestampTz, Value};

use crate::Result;
use crate::access::Access;
use crate::cancel::Interrupts;
use crate::catalog::{self, Catalog};
use crate::settings::{Settings, Severity, on_or_off};
use crate::syntax::Level;

pub struct SessionState {
    pub db: Database,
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
        Self {
            cache: catalog::Cache::new(db.clone(), catalog::DatabaseId::DEFAULT),
            db,
            settings: Settings::default(),
            notices: Vec::new(),
            severities: Vec::new(),
            interrupts: Arc::default(),
            numbers: Default::default(),
            user: "koda".into(),
            database: catalog::databases::DEFAULT_NAMES[0].into(),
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
            _ => self.settings.show(name),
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
}
