//! Which database a session is in, and the statements that make, change and drop databases.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use koda_kernel::{LockMode, Role};
use koda_values::FromValue;

use super::Session;
use crate::catalog::DatabaseId;
use crate::catalog::databases::{self, DATABASES, DatabaseEntry};
use crate::exec::Context;
use crate::settings::{Settings, Severity};
use crate::syntax::{DatabaseChange, Level, Name};
use crate::{Canceller, Error, Result, deferred};

/// How long to wait for other sessions to leave a database. One that has just been closed by its
/// client may not be gone yet.
const LEAVING_TIME: Duration = Duration::from_secs(5);

/// The sessions of this process that are in a database other than the default one.
static CONNECTED: Mutex<Vec<(DatabaseId, Canceller)>> = Mutex::new(Vec::new());
static LEFT: Condvar = Condvar::new();

fn connected() -> MutexGuard<'static, Vec<(DatabaseId, Canceller)>> {
    CONNECTED.lock().unwrap_or_else(PoisonError::into_inner)
}

fn is_out_of_touch(error: &Error) -> bool {
    error.sqlstate() == crate::error::state::CANNOT_CONNECT_NOW
}

pub struct Connection {
    /// The session's settings before those of its database were added.
    base: Settings,
    listed: Option<Canceller>,
    /// While its database has yet to be looked up, the settings that the client has chosen. The
    /// database's come later, and must not override them.
    given: Option<Vec<String>>,
}

impl Connection {
    pub fn note_given(&mut self, setting: &str) {
        self.given.iter_mut().for_each(|given| given.push(setting.into()));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(own) = &self.listed {
            connected().retain(|(_, other)| !Arc::ptr_eq(&other.interrupts, &own.interrupts));
            LEFT.notify_all();
        }
    }
}

impl Session {
    /// Moves to one of SQL's databases, and starts afresh with that database's settings. A session
    /// is in the default database until then.
    ///
    /// It fails with `3D000` if there is no such database, and `25001` within a transaction. A
    /// cluster's follower that is out of touch cannot tell, and looks again at each transaction.
    pub fn connect(&mut self, database: &str) -> Result<()> {
        if self.block.is_some() {
            bail!(ACTIVE_TRANSACTION, "cannot change database inside a transaction block");
        }
        let (entry, barred) = match self.look_up(database) {
            Err(why) if is_out_of_touch(&why) => {
                (databases::in_order(Vec::new()).swap_remove(0), Some(why))
            }
            entry => (entry?, None),
        };
        self.discard()?;
        self.state.session.barred = barred;
        self.move_to(&entry, database);
        Ok(())
    }

    fn look_up(&self, database: &str) -> Result<DatabaseEntry> {
        let session = &self.state.session;
        let user = <&str>::from_value(&session.user)?;
        let snapshot = deferred::snapshot(&session.db, session.settings.max_staleness)?;
        databases::find(&snapshot, database, Some(user))?.ok_or_else(|| {
            databases::undefined(database).with_hint(format_args!(
                "make it with CREATE DATABASE, or give its name to the default database with \
                 ALTER DATABASE postgres RENAME TO {}",
                crate::quote_name(database)
            ))
        })
    }

    /// On a follower, between transactions: notices a promotion, and enters the database that it was
    /// connected to by name if it has not. It keeps its prepared statements, and the settings that it
    /// has chosen.
    pub(super) fn keep_up_with_member(&mut self) -> Result<()> {
        let follows = self.state.session.db.role() == Role::Follower;
        if self.state.session.barred.is_some() {
            match self.look_up(self.database()) {
                Err(why) if is_out_of_touch(&why) => return Ok(()),
                entry => self.enter_late(&entry?),
            }
        }
        self.state.session.follows = follows;
        Ok(())
    }

    #[cold]
    fn enter_late(&mut self, entry: &DatabaseEntry) {
        let listed = self.list_in(entry);
        let session = &mut self.state.session;
        let connection = self.connection.as_mut().expect("a session connects first");
        let given = connection.given.take().unwrap_or_default();
        for (setting, value) in &entry.settings {
            let is_chosen = given.iter().any(|own| own.eq_ignore_ascii_case(setting))
                || session.settings.show(setting).ok() != connection.base.show(setting).ok();
            if !is_chosen && let Err(error) = session.settings.set_default(setting, value) {
                session.tell(Severity::Warning, error);
            }
        }
        connection.listed = listed;
        session.cache.move_to(entry.id);
        Arc::make_mut(&mut session.cache.naming).user = session.user.to_string();
        session.barred = None;
    }

    fn list_in(&self, entry: &DatabaseEntry) -> Option<Canceller> {
        let listed = (entry.id != DatabaseId::DEFAULT).then(|| self.canceller());
        connected().extend(listed.clone().map(|own| (entry.id, own)));
        listed
    }

    /// For a session that has not been told where to go.
    #[cold]
    pub(super) fn connect_to_default(&mut self) -> Result<()> {
        if self.state.session.follows {
            return self.connect(databases::DEFAULT_NAMES[0]);
        }
        let entry = databases::all(&*self.state.session.db.snapshot()?)?.swap_remove(0);
        self.move_to(&entry, &entry.name);
        Ok(())
    }

    fn move_to(&mut self, entry: &DatabaseEntry, name: &str) {
        let base = self.connection.take().map(|left| left.base.clone());
        let listed = self.list_in(entry);
        let session = &mut self.state.session;
        let base = base.unwrap_or_else(|| session.settings.clone());
        session.settings = base.clone();
        for (setting, value) in &entry.settings {
            // A time zone, say, may be unknown on this machine. The database must stay in reach.
            if let Err(error) = session.settings.set_default(setting, value) {
                session.tell(Severity::Warning, error);
            }
        }
        session.cache.move_to(entry.id);
        Arc::make_mut(&mut session.cache.naming).user = session.user.to_string();
        session.database = name.into();
        session.numbers = Default::default();
        self.named.clear();
        self.has_swept = false;
        self.connection =
            Some(Connection { base, listed, given: session.barred.as_ref().map(|_| Vec::new()) });
    }

    /// Carries out psql's `\connect`, given what follows that word.
    pub(super) fn obey_connect(&mut self, arguments: &str) -> Result<()> {
        let arguments = arguments.trim().trim_end_matches(';').trim_end();
        let name = arguments.strip_prefix("-reuse-previous=on ").unwrap_or(arguments);
        let between = |text: &str, quote: &str| {
            let inner = text.strip_prefix(quote)?.strip_suffix(quote)?;
            Some(inner.replace(&quote.repeat(2), quote))
        };
        let name = match between(name, "\"").or_else(|| between(name, "'")) {
            Some(quoted) => quoted,
            None if name.is_empty() || name == "-" => self.state.session.database.to_string(),
            None if !name.contains(char::is_whitespace) => name.into(),
            None => return Err(crate::Error::unsupported("\\connect to another user or server")),
        };
        // `pg_dump` writes an unusual name as a connection string.
        match name.strip_prefix("dbname='").and_then(|rest| rest.strip_suffix('\'')) {
            Some(escaped) => self.connect(&escaped.replace("\\'", "'").replace("\\\\", "\\")),
            None => self.connect(&name),
        }
    }

    pub(super) fn change_database(
        &mut self,
        name: &Name,
        change: &DatabaseChange,
    ) -> Result<&'static str> {
        let tag = match change {
            DatabaseChange::Create { .. } => "CREATE DATABASE",
            DatabaseChange::Drop { .. } => "DROP DATABASE",
            _ => "ALTER DATABASE",
        };
        let state = &mut self.state;
        let run = |cx: &mut Context<'_>| cx.change_database(&name.text, change);
        match &mut self.block {
            Some(block) if tag == "ALTER DATABASE" => {
                run(&mut Context { access: block.enter(state)?, state })?
            }
            Some(_) => bail!(ACTIVE_TRANSACTION, "{tag} cannot run inside a transaction block"),
            None if state.transaction.is_read_only => return Err(crate::access::read_only()),
            None => state.transact(Level::Serializable, run)?,
        }
        Ok(tag)
    }
}

impl Context<'_> {
    fn change_database(&mut self, name: &str, change: &DatabaseChange) -> Result<()> {
        self.access.begin_writing()?;
        let txn = self.access.transaction()?;
        let table = txn.create_table(DATABASES)?;
        txn.lock_table(&table, LockMode::Exclusive)?;
        // A user's name is only a way in. It can be given to a new database, and not be dropped.
        let is_altered =
            !matches!(change, DatabaseChange::Create { .. } | DatabaseChange::Drop { .. });
        let alias = is_altered.then(|| self.state.session.user.to_string());
        let found = self.access.firmly(|reader| databases::find(reader, name, alias.as_deref()))?;
        match (change, found) {
            (DatabaseChange::Create { ignored }, None) => {
                ignored.iter().for_each(|text| self.state.session.tell(Severity::Warning, text));
                DatabaseEntry::create(self.access.transaction()?, name)
            }
            (DatabaseChange::Create { .. }, Some(_)) => Err(duplicate(name)),
            (DatabaseChange::Drop { if_exists: true, .. }, None) => {
                self.notice(format_args!("database \"{name}\" does not exist, skipping"));
                Ok(())
            }
            (_, None) => Err(databases::undefined(name)),
            (DatabaseChange::Drop { is_forced, .. }, Some(entry)) => {
                if entry.id == DatabaseId::DEFAULT {
                    bail!(OBJECT_IN_USE, "cannot drop \"{name}\", which is the default database");
                } else if entry.id == self.state.session.cache.database {
                    bail!(OBJECT_IN_USE, "cannot drop the currently open database");
                }
                self.clear_out(&entry, *is_forced)?;
                entry.drop(self.access.transaction()?)
            }
            (DatabaseChange::Rename(to), Some(entry)) => self.rename_database(entry, &to.text),
            (DatabaseChange::Set(setting, value), Some(mut entry)) => {
                let checked = Settings::default().set(&setting.text, value.as_deref(), false);
                checked.map_err(|error| error.at(setting.at))?;
                entry.settings.retain(|(own, _)| !own.eq_ignore_ascii_case(&setting.text));
                entry.settings.extend(value.clone().map(|value| (setting.text.clone(), value)));
                entry.save(self.access.transaction()?)
            }
            (DatabaseChange::ResetAll, Some(entry)) => {
                DatabaseEntry { settings: Vec::new(), ..entry }.save(self.access.transaction()?)
            }
        }
    }

    /// The default database can be renamed while it is in use, as there may be no other to do it from.
    fn rename_database(&mut self, entry: DatabaseEntry, to: &str) -> Result<()> {
        let other = self.access.firmly(|reader| databases::find(reader, to, None))?;
        if other.is_some_and(|other| other.id != entry.id || other.name == to) {
            return Err(duplicate(to));
        } else if entry.id != DatabaseId::DEFAULT && entry.id == self.state.session.cache.database {
            bail!(FEATURE_NOT_SUPPORTED, "current database cannot be renamed");
        }
        self.clear_out(&entry, false)?;
        let txn = self.access.transaction()?;
        entry.forget(txn)?;
        DatabaseEntry { name: to.into(), ..entry }.save(txn)
    }

    /// Waits for a database's sessions to leave, or else ends their transactions. One that stays, or
    /// comes in just now, finds that the catalogue is gone.
    fn clear_out(&self, entry: &DatabaseEntry, is_forced: bool) -> Result<()> {
        let instance = self.state.session.db.instance_id();
        let is_there = |(database, session): &&(DatabaseId, Canceller)| {
            *database == entry.id && session.db.instance_id() == instance
        };
        if is_forced {
            let others = Vec::from_iter(connected().iter().filter(is_there).cloned());
            return others.iter().try_for_each(|(_, session)| session.abort());
        }
        let waited = LEFT.wait_timeout_while(connected(), LEAVING_TIME, |all| {
            all.iter().find(is_there).is_some()
        });
        if waited.unwrap_or_else(PoisonError::into_inner).1.timed_out() {
            bail!(OBJECT_IN_USE, "database \"{}\" is being accessed by other users", entry.name);
        }
        Ok(())
    }
}

fn duplicate(name: &str) -> crate::Error {
    error!(DUPLICATE_DATABASE, "database \"{name}\" already exists")
}
