//! A session's portals, which are statements with their values, by name.
//!
//! P1. A portal ends with its transaction, or with a rollback to a savepoint from before it was bound.
//! P2. Those with names are limited in number and in size. Each unnamed one replaces the last.
//! P3. The rows of one that is suspended do not show what its transaction changes afterwards.
//! P4. Portals and SQL's cursors share their names. A portal becomes a cursor when SQL first names it.

use std::collections::HashMap;
use std::sync::Arc;

use koda_sql::serving::{Moment, Suspended};
use koda_sql::{Rows, Session, Sql, Statement, TransactionStatus, Value};

use crate::fault::{DUPLICATE_PORTAL, Fault, LIMIT_EXCEEDED, Outcome, UNDEFINED_PORTAL};
use crate::values::Formats;

const MAX_PORTALS: usize = 10_000;
const MAX_BYTES: usize = 256 << 20;

#[derive(Default)]
pub struct Portals {
    all: HashMap<String, Portal>,
    bytes: usize,
}

pub struct Portal {
    pub statement: Arc<Statement>,
    pub formats: Formats,
    pub progress: Progress,
    /// How many rows it has given before it was last suspended.
    pub taken: u64,
    bound: Moment,
    /// What it counts toward the limit.
    bytes: usize,
}

pub enum Progress {
    Bound(Vec<Value>),
    Suspended(Box<Suspended>),
    /// The session's cursor of the same name has its rows.
    Cursor,
    Done,
    /// Its rows could not be computed. A rollback to a savepoint may have let its transaction go
    /// on.
    Failed,
}

fn missing(name: &str) -> Fault {
    Fault::error(UNDEFINED_PORTAL, format_args!("portal \"{name}\" does not exist"))
}

impl Portals {
    pub fn bind(
        &mut self,
        name: String,
        statement: Arc<Statement>,
        values: Vec<Value>,
        formats: Formats,
        now: Moment,
    ) -> Outcome {
        let mut bytes = 0;
        if !name.is_empty() {
            // It keeps its statement, even after that is closed.
            bytes = name.len() + statement.size_bytes();
            bytes += values.iter().map(Value::size_bytes).sum::<usize>();
            self.check_room(&name, bytes)?;
        }
        self.put(
            name,
            Portal {
                statement,
                formats,
                progress: Progress::Bound(values),
                taken: 0,
                bound: now,
                bytes,
            },
        );
        Ok(())
    }

    fn check_room(&self, name: &str, bytes: usize) -> Outcome {
        if self.all.contains_key(name) {
            Err(Fault::error(DUPLICATE_PORTAL, format_args!("portal \"{name}\" already exists")))
        } else if self.all.len() >= MAX_PORTALS || self.bytes + bytes > MAX_BYTES {
            let limit = format_args!("{MAX_PORTALS} portals, of {} MiB in all", MAX_BYTES >> 20);
            Err(Fault::error(LIMIT_EXCEEDED, format_args!("a session can have at most {limit}")))
        } else {
            Ok(())
        }
    }

    pub fn get(&self, name: &str) -> Outcome<&Portal> {
        self.all.get(name).ok_or_else(|| missing(name))
    }

    pub fn take(&mut self, name: &str) -> Outcome<Portal> {
        self.all
            .remove(name)
            .inspect(|portal| self.bytes -= portal.bytes)
            .ok_or_else(|| missing(name))
    }

    /// For one that was [taken](Self::take).
    pub fn put(&mut self, name: String, portal: Portal) {
        self.bytes += portal.bytes;
        self.all.insert(name, portal);
    }

    /// Call it before `sql` is run (P3).
    pub fn shield_from(
        &mut self,
        sql: Sql<'_>,
        values: &[Value],
        session: &mut Session,
    ) -> Outcome {
        let is_exposed = |progress: &&mut Progress| matches!(progress, Progress::Suspended(rows) if rows.sees_changes());
        let mut exposed =
            self.all.values_mut().map(|portal| &mut portal.progress).filter(is_exposed).peekable();
        let is_open = session.status() == TransactionStatus::Open;
        if !is_open || exposed.peek().is_none() || !session.may_write(sql, values) {
            return Ok(());
        }
        for progress in exposed {
            if let Progress::Suspended(rows) = std::mem::replace(progress, Progress::Failed) {
                let rows = session.resume(*rows).and_then(Rows::compute_rest)?;
                *progress = Progress::Suspended(rows.suspend().into());
            }
        }
        Ok(())
    }

    /// Call it before `sql` is prepared or run (P4).
    pub fn offer_to(&mut self, sql: &str, session: &mut Session) -> Outcome {
        let has_named = self.all.len() > usize::from(self.all.contains_key(""));
        let Some(name) = has_named.then(|| Session::cursor_in(sql)).flatten() else {
            return Ok(());
        };
        let Ok(mut portal) = self.take(&name) else { return Ok(()) };
        // It must not outlive the batch, if it is in no other transaction.
        session.set_batching(true);
        let rows = match std::mem::replace(&mut portal.progress, Progress::Cursor) {
            Progress::Bound(values) if portal.statement.columns().is_some() => {
                self.shield_from((&*portal.statement).into(), &values, session)?;
                Some(session.query(&*portal.statement, &values)?.suspend())
            }
            Progress::Suspended(rows) => Some(*rows),
            Progress::Done => portal.statement.columns().map(Suspended::none),
            other => {
                portal.progress = other;
                None
            }
        };
        rows.map(|rows| session.adopt(&name, rows, portal.taken, portal.bound)).transpose()?;
        self.put(name, portal);
        Ok(())
    }

    /// Ends those whose cursors have been closed.
    pub fn end_closed(&mut self, session: &Session) {
        let ended = self.all.extract_if(|name, portal| {
            matches!(portal.progress, Progress::Cursor) && session.cursor_columns(name).is_none()
        });
        self.bytes -= ended.map(|(_, portal)| portal.bytes).sum::<usize>();
    }

    /// Ends those that were bound at this moment or later.
    pub fn end_since(&mut self, moment: Moment) {
        let ended = self.all.extract_if(|_, portal| portal.bound >= moment);
        self.bytes -= ended.map(|(_, portal)| portal.bytes).sum::<usize>();
    }

    pub fn end_all(&mut self) {
        self.all.clear();
        self.bytes = 0;
    }
}
