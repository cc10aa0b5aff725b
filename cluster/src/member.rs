//! The handles that users hold.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use koda_kernel::{Database, Error, Options, Replica, Result, Role};
use parking_lot::Mutex;

use crate::base::identity::Home;
use crate::base::ticket::Ticket;
use crate::base::types::{MemberId, Status, check_address};
use crate::net::message::{Order, Outcome, malformed};
use crate::node::{Node, setup};
use crate::os::{Threads, admin, listener};

/// Makes the closed database at `path` a cluster of one, whose member listens on `address`, a host
/// and a port. From then on only a [`Member`] opens it.
///
/// It fails as [`Options::open`] does, and with [`TargetExists`](koda_kernel::ErrorKind::TargetExists) if the
/// database is in a cluster already.
pub fn init(options: &Options, path: impl AsRef<Path>, address: &str) -> Result<()> {
    setup::init(Threads::start()?.host(), options, path.as_ref(), address)
}

/// Makes a new member in the folder `path`, which must be missing or empty. It copies the leader's
/// database while that works. The member votes once it has been [opened](Member::open), and has
/// caught up.
///
/// It fails with [`InvalidInput`](koda_kernel::ErrorKind::InvalidInput) if the ticket is refused, and with
/// [`Io`](koda_kernel::ErrorKind::Io) if no leader can be reached. A failure leaves nothing in the folder.
pub fn join(options: &Options, path: impl AsRef<Path>, ticket: &Ticket) -> Result<MemberId> {
    let threads = Threads::start()?;
    setup::join(threads.host(), options, path.as_ref(), ticket)
}

/// Makes the stopped member at `path` a lone database, for when a majority is gone for good.
///
/// **It may lack commits that the cluster acknowledged**, and may have some that it did not. The
/// other members must never run again.
pub fn detach(options: &Options, path: impl AsRef<Path>) -> Result<()> {
    setup::detach(Threads::start()?.host(), options, path.as_ref())
}

/// Whether there is a database at `path` that is a member's.
pub fn is_member(path: impl AsRef<Path>) -> bool {
    let Ok(home) = Home::new(&Options::new(), path.as_ref()) else { return false };
    // While a copy takes the database's place, only the cluster's own folder tells.
    let has_own_files = || home.names(&home.dir).is_ok_and(|names| !names.is_empty());
    Replica::is_enlisted(&home.options, &home.database).unwrap_or_else(|_| has_own_files())
}

/// A running member of a cluster. It brings its own threads, and needs no async runtime. Clones
/// share it, and dropping the last [closes](Self::close) it.
#[derive(Clone)]
pub struct Member(Arc<Running>);

struct Running {
    node: Arc<Node>,
    /// `None` once it has been closed.
    threads: Mutex<Option<Threads>>,
}

impl Member {
    /// Starts the member at `path`, with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(&Options::new(), path)
    }

    /// Starts the member at `path`, as a follower. Its database is opened with `options`.
    ///
    /// It fails as [`Options::open`] does, with [`InUse`](koda_kernel::ErrorKind::InUse) if its address is taken,
    /// and with [`InvalidInput`](koda_kernel::ErrorKind::InvalidInput) if the folder is in no cluster, has been
    /// removed from its cluster, or is a copy.
    pub fn open_with(options: &Options, path: impl AsRef<Path>) -> Result<Self> {
        let threads = Threads::start()?;
        let host = threads.host();
        let node = Node::start(host.clone(), options, path.as_ref())?;
        let member =
            Self(Arc::new(Running { node: node.clone(), threads: Mutex::new(Some(threads)) }));
        host.complete(async move {
            listener::listen(node.clone()).await?;
            admin::listen(node).await
        })?;
        Ok(member)
    }

    /// Its number.
    pub fn id(&self) -> MemberId {
        self.0.node.id()
    }

    /// Its database, in whatever [role](Database::role) that has now. A follower's gives snapshots,
    /// and becomes the leader's if this member is elected. A leader's fails for good once it is deposed, with
    /// [`NotLeader`](koda_kernel::ErrorKind::NotLeader): then ask again, and open its tables again.
    ///
    /// A follower's fails in the same way if a copy has to take its place.
    ///
    /// It waits while the database is being opened or replaced, and fails once the member has stopped.
    pub fn database(&self) -> Result<Database> {
        self.0.node.await_database(|role| role != Role::Stopped)
    }

    /// Like [`database`](Self::database), but waits for as long as it takes this member to lead.
    pub fn await_leadership(&self) -> Result<Database> {
        self.0.node.await_database(|role| role == Role::Leader)
    }

    /// Waits until the member has stopped, and gives the reason: [`Closed`](koda_kernel::ErrorKind::Closed) after
    /// a close, and otherwise a failure of its disk, or its removal.
    pub fn await_stop(&self) -> Error {
        self.0.node.await_stop()
    }

    /// The handle for its cluster's status and membership.
    pub fn admin(&self) -> Admin {
        Admin(self.0.node.home().clone())
    }

    /// Stops it for every clone. If it leads, it first [hands over](Admin::handover) if it can.
    ///
    /// It fails with the reason if the member had stopped by itself.
    pub fn close(self) -> Result<()> {
        self.0.close()
    }
}

impl Running {
    fn close(&self) -> Result<()> {
        // Held throughout, so that a second caller too returns only when the files are free.
        let mut threads = self.threads.lock();
        let Some(host) = threads.as_ref().map(Threads::host) else { return Ok(()) };
        let _ = std::fs::remove_file(self.node.home().socket());
        let closed = host.complete(self.node.clone().close());
        *threads = None;
        closed
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::warn!(%error, "the member did not close cleanly");
        }
    }
}

impl fmt::Debug for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Member").field(&self.id()).finish()
    }
}

/// Gives orders to a member that is running, in this process or in another of the same user. Any
/// member will do, since it asks the leader.
///
/// Each call fails with [`NotFound`](koda_kernel::ErrorKind::NotFound) if the member is not running. A change
/// fails with [`NotLeader`](koda_kernel::ErrorKind::NotLeader) if the cluster has no leader for ten seconds, and
/// with [`OutcomeUnknown`](koda_kernel::ErrorKind::OutcomeUnknown) if it loses its majority on the way.
#[derive(Clone, Debug)]
pub struct Admin(Home);

impl Admin {
    /// For the member whose database is at `path`.
    pub fn of(path: impl AsRef<Path>) -> Result<Self> {
        Home::new(&Options::new(), path.as_ref()).map(Self)
    }

    /// The leader, and each member with its lag.
    pub fn status(&self) -> Result<Status> {
        let Outcome::Status(status) = admin::ask(&self.0, Order::Status)? else {
            return Err(malformed());
        };
        Ok(status)
    }

    /// Makes a ticket for a new member, which is to listen on `address`. It takes the place of any
    /// earlier ticket for that address.
    ///
    /// It fails with [`InUse`](koda_kernel::ErrorKind::InUse) if a voter or a running member is there.
    pub fn invite(&self, address: &str) -> Result<Ticket> {
        self.make_ticket(address, false)
    }

    /// Like [`invite`](Self::invite), for an *observer*: a member that serves reads and keeps a copy,
    /// but does not vote or lead. No commit waits for it, so it may be far away.
    pub fn invite_observer(&self, address: &str) -> Result<Ticket> {
        self.make_ticket(address, true)
    }

    fn make_ticket(&self, address: &str, is_observer: bool) -> Result<Ticket> {
        check_address(address)?;
        let order = Order::Invite { address: address.to_owned(), is_observer };
        let Outcome::Ticket(ticket) = admin::ask(&self.0, order)? else { return Err(malformed()) };
        Ok(ticket)
    }

    /// Makes a member an observer, or lets an observer vote once it has caught up.
    ///
    /// It fails with [`InUse`](koda_kernel::ErrorKind::InUse) if no majority of the other voters is running.
    pub fn set_observer(&self, member: MemberId, is_observer: bool) -> Result<()> {
        admin::ask(&self.0, Order::SetObserver { id: member, is_observer }).map(drop)
    }

    /// Takes a member out of the cluster for good, and revokes its key. If that is the leader, it
    /// hands over first.
    ///
    /// It fails with [`InUse`](koda_kernel::ErrorKind::InUse) if no majority of the rest is running.
    pub fn remove(&self, member: MemberId) -> Result<()> {
        admin::ask(&self.0, Order::Remove(member)).map(drop)
    }

    /// If this member leads, has another do so. Commits that are under way are acknowledged first,
    /// and open transactions are rolled back.
    ///
    /// It fails with [`InUse`](koda_kernel::ErrorKind::InUse) if no other voter is running and up to date.
    pub fn handover(&self) -> Result<()> {
        admin::ask(&self.0, Order::Handover).map(drop)
    }
}
