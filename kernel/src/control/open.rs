//! The public ways to open a database. They are in this layer because they start its control
//! socket.

use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use super::attach;
use super::server::Server;
use crate::base::{Options, Result};
use crate::control::Control;
use crate::db::Database;
use crate::db::database::StopService;

impl Options {
    /// Opens the database in the folder `path`, and recovers it if need be.
    ///
    /// # Errors
    ///
    /// It fails with [`InUse`](crate::ErrorKind::InUse) if the database is a standby, or is open
    /// elsewhere and is not to be [shared](Self::share), and with [`NotFound`](crate::ErrorKind::NotFound) if there is none and none may be
    /// made. A folder that holds other files, or a [mirror](Self::mirror) that was not named, gives
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput). Files from a later version give
    /// [`Unsupported`](crate::ErrorKind::Unsupported), and a [read-only](Self::read_only) open may
    /// give [`NeedsRecovery`](crate::ErrorKind::NeedsRecovery).
    ///
    /// After [`Damaged`](crate::ErrorKind::Damaged), see
    /// [`restore_main_area`](Self::restore_main_area), [`assess_loss`](Self::assess_loss) and
    /// [`salvage`](Self::salvage). The error's [`detail`](crate::Error::detail) may point to the
    /// remedy.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Database> {
        if self.shares && self.is_on_real_disk() {
            return Database::open_shared(self, path.as_ref(), &attach::HOST);
        }
        Database::open_with(self, path.as_ref(), self.listens().then_some(listen))
    }
}

impl Database {
    /// Opens the database in the folder `path` with the default [`Options`]. It is made if it is
    /// missing, and recovered if it was not closed.
    ///
    /// It fails as [`Options::open`] does.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// A handle for backups, checks, repairs and the change stream. It keeps the database open.
    pub fn control(&self) -> Control {
        Control::of(self.clone())
    }
}

pub(super) fn listen(
    db: Database,
    mirror: Option<PathBuf>,
) -> Result<(StopService, JoinHandle<()>)> {
    let (server, thread) = Server::start(db, mirror)?;
    Ok((Box::new(move || server.stop()), thread))
}
