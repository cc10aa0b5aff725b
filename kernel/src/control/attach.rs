//! Turning a connection of the control socket into one that serves an attached process.

use std::io;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;

use super::client::Client;
use super::session::Caller;
use super::{open, tenant, verbs};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::db::Database;
use crate::db::attached::calls::{self, BATCH_BYTES, Join, VERSION, Welcome};
use crate::db::attached::pipe::Pipe;
use crate::db::attached::succession::{Host, Tenant};

pub(super) static HOST: Host =
    Host { dial, listen: open::listen, lodge: tenant::lodge, check_user };

fn dial(dir: &Path, join: Join) -> Result<Option<(UnixStream, Welcome)>> {
    let Some(mut client) = Client::connect(dir)? else { return Ok(None) };
    let caller = Caller { vaults: &[], listener: &|_| Ok(()) };
    match client.call(verbs::ATTACH.name, join.to_wire(), caller) {
        Ok(welcome) => Ok(Some((client.into_stream(), calls::decode(&welcome)?))),
        Err(error) if error.kind() == ErrorKind::Closed => Ok(None),
        Err(error) => Err(error),
    }
}

/// Root may look after a database, but a successor would make files that its user could not open.
fn check_user(dir: &Path, stream: &UnixStream) -> Result<()> {
    if koda_disk::socket::peer(stream) == koda_disk::socket::Peer::Same {
        return Ok(());
    }
    let dir = dir.display();
    let message = format!("{dir} is open in another user's process, and only that user may attach");
    Err(Error::new(ErrorKind::InUse, message))
}

/// A connection that has been let in. If it is its tenure's lifeline, dropping it ends that.
pub(super) struct Line {
    db: Database,
    tenant: Arc<dyn Tenant>,
    is_lifeline: bool,
}

impl Line {
    pub fn admit(db: &Database, arguments: &[u8]) -> Result<Self> {
        db.engine().check_readable()?;
        let Join { version, tenant: number, is_lifeline } = calls::decode(arguments)?;
        if version != VERSION {
            let koda = env!("CARGO_PKG_VERSION");
            let message = format!(
                "the database's owner has koda {koda}, which shares by version {VERSION} of the \
                 protocol, and not by version {version}"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let tenant = match (tenant::find(db, number), is_lifeline) {
            (None, true) => tenant::lodge(db.clone(), number),
            (Some(tenant), false) => tenant,
            _ => return Err(tenant::ended()),
        };
        Ok(Self { db: db.clone(), tenant, is_lifeline })
    }

    /// Serves it until it hangs up. While it is slow to take an answer, nothing is held for that.
    pub fn serve(&self, stream: Arc<UnixStream>) -> io::Result<()> {
        koda_disk::socket::widen(&stream, 2 * BATCH_BYTES);
        let mut pipe = Pipe::new(stream);
        let (mut request, mut answer) = (Vec::new(), Vec::new());
        loop {
            pipe.receive(&mut request)?;
            self.tenant.serve(&request, &mut answer);
            if request.get(4) != Some(&0) {
                pipe.send(&answer)?;
            }
            for buffer in [&mut request, &mut answer] {
                if buffer.capacity() > 4 * BATCH_BYTES {
                    *buffer = Vec::new();
                }
            }
        }
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        if self.is_lifeline {
            self.tenant.end();
            tenant::tidy(&self.db);
        }
    }
}
