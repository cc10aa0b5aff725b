//! What a process that serves others needs: to list them for monitors, and to end their waits.

use std::collections::HashMap;
use std::sync::Weak;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use koda_locking::Owner;
use parking_lot::Mutex;

use crate::base::wire::wire_struct;
use crate::db::Database;
use crate::db::attached::calls::Call;
use crate::db::attached::succession::Tenant;

/// Someone on whose behalf this process uses the database.
///
/// A server starts with the default, and fills in its fields.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClientInfo {
    /// Its number, as its server knows it.
    pub id: u64,
    /// Who and where it is.
    pub name: String,
    /// What it is doing, in a few words.
    pub state: String,
    /// How long it has been in that state.
    pub age: Duration,
    /// The start of its latest request.
    pub request: String,
    /// The number of its transaction, if one is active.
    pub transaction: Option<u64>,
}
wire_struct!(ClientInfo { id, name, state, age, request, transaction });

/// A server's list of its clients.
pub trait Clients: Send + Sync {
    /// Those that it has now. Each may name its latest transaction, even if that has ended.
    fn list(&self) -> Vec<ClientInfo>;
}

#[derive(Debug, Default)]
pub(crate) struct Servers {
    lists: Mutex<Vec<Weak<dyn Clients>>>,
    /// The processes that are attached, by the numbers of their tenures.
    pub tenants: Mutex<HashMap<u64, Weak<dyn Tenant>>>,
    /// Held while the markers of those that have left are deleted.
    pub tidying: Mutex<()>,
    pub has_had_writer: AtomicBool,
}

impl Servers {
    pub fn clients(&self) -> Vec<ClientInfo> {
        let servers = Vec::from_iter(self.lists.lock().iter().filter_map(Weak::upgrade));
        servers.iter().flat_map(|server| server.list()).collect()
    }
}

impl Database {
    /// Adds `clients` to each [`Status`](crate::Status), for as long as it lives. If the database
    /// is attached, only this process sees them there.
    pub fn report_clients(&self, clients: Weak<dyn Clients>) {
        let mut servers = self.servers().lists.lock();
        servers.retain(|server| server.strong_count() > 0);
        servers.push(clients);
    }

    /// If the transaction with this [id](crate::Transaction::id) is waiting for a lock now, that
    /// call fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled). The transaction can
    /// go on.
    pub fn interrupt(&self, transaction: u64) {
        match self.attachment() {
            Some(attachment) => drop(attachment.ask::<()>(Call::Interrupt, &[&transaction])),
            None => self.engine().locks.interrupt(Owner(transaction)),
        }
    }

    /// Whether an attached process has come to commit or prepare anything through this open.
    #[doc(hidden)]
    pub fn has_had_attached_writer(&self) -> bool {
        self.servers().has_had_writer.load(SeqCst)
    }

    pub(crate) fn servers(&self) -> &Servers {
        self.attachment().map_or_else(|| &self.instance().servers, |it| &it.servers)
    }
}
