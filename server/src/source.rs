//! Where a server gets its database. A member of a cluster has a new one after each time as leader.

use std::sync::Weak;

use koda_kernel::{Clients, Database, ErrorKind, Role};
use parking_lot::Mutex;

use crate::{Result, Users, users};

/// How many databases one piece of work is tried on, if each stops under it.
const TRIES: usize = 3;

pub type Supply = Box<dyn Fn() -> koda_kernel::Result<Database> + Send + Sync>;

pub struct Source {
    supply: Supply,
    clients: Weak<dyn Clients>,
    latest: Mutex<Database>,
}

impl Source {
    pub fn new(supply: Supply, clients: Weak<dyn Clients>) -> Result<Self> {
        let db = supply()?;
        db.report_clients(clients.clone());
        Ok(Self { supply, clients, latest: Mutex::new(db) })
    }

    /// It waits while a deposed leader opens its database again.
    pub fn database(&self) -> koda_kernel::Result<Database> {
        let known = self.latest.lock().clone();
        if known.role() != Role::Stopped {
            return Ok(known);
        }
        let next = (self.supply)()?;
        let mut latest = self.latest.lock();
        if latest.role() == Role::Stopped && next.role() != Role::Stopped {
            next.report_clients(self.clients.clone());
            *latest = next.clone();
        }
        Ok(next)
    }

    /// Runs `work` again on the next database if this one stops under it, so that a change of role
    /// refuses no connection (N8).
    pub fn persist<T, E: From<koda_kernel::Error>>(
        &self,
        mut work: impl FnMut(&Database) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        for _ in 1..TRIES {
            let db = self.database()?;
            match work(&db) {
                Err(_) if db.role() == Role::Stopped => {}
                outcome => return outcome,
            }
        }
        work(&self.database()?)
    }
}

/// Makes the users' table, unless this database cannot write. A leader that is deposed meanwhile
/// leaves that to the next.
pub fn install_users(db: &Database) -> Result<()> {
    match db.role() {
        Role::Lone => match Users::install(db) {
            Err(error) if error.kernel_kind() == Some(ErrorKind::ReadOnly) => Ok(()),
            installed => installed,
        },
        Role::Leader if !users::is_installed(db) => {
            Users::install(db).or_else(|error| match db.role() {
                Role::Stopped => Ok(()),
                _ => Err(error),
            })
        }
        _ => Ok(()),
    }
}
