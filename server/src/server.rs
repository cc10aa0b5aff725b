//! Starting and stopping a server.

use std::fmt;
use std::net::SocketAddr;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use koda_kernel::{Clients, Database};

use crate::connection_table::ConnectionTable;
use crate::counters::Counters;
use crate::shared::Shared;
use crate::socket::Listener;
use crate::source::{self, Source, Supply};
use crate::throttle::Throttle;
use crate::{Error, Options, Result, monitoring, supervisor, tls};

/// A running server, from [`Options::start`]. Dropping it [stops](Self::stop) it.
pub struct Server {
    socket_dir: PathBuf,
    address: Option<SocketAddr>,
    metrics_address: Option<SocketAddr>,
    /// The supervisor comes first, so that the health check tells of its stopping.
    threads: Vec<Worker>,
}

/// A thread that dropping stops.
struct Worker {
    /// Shutting this down tells it to stop.
    stop_socket: UnixStream,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    fn start(name: &str, run: impl FnOnce(&UnixStream) + Send + 'static) -> Result<Self> {
        let failed = |cause| Error::io("cannot start the server", cause);
        let (stop_socket, far_end) = UnixStream::pair().map_err(failed)?;
        let thread = thread::Builder::new().name(name.into()).spawn(move || run(&far_end));
        Ok(Self { stop_socket, thread: Some(thread.map_err(failed)?) })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.stop_socket.shutdown(std::net::Shutdown::Both);
        // A panic has been reported already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Options {
    /// Starts to serve `db` in the background. Clients can connect once this returns.
    ///
    /// It fails with [`InUse`](crate::ErrorKind::InUse) if an address is taken, and with
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the socket's path is too long, or TLS is
    /// missing or its files are unfit. The system and the database can fail too.
    pub fn start(&self, db: &Database) -> Result<Server> {
        let db = db.clone();
        self.start_with(move || Ok(db.clone()))
    }

    /// Like [`start`](Self::start), for a member of a cluster: `move || member.database()`.
    ///
    /// When a database is [stopped](koda_kernel::Role::Stopped), its sessions end with `57P01`, and
    /// `source` is asked for the next. It may wait while that is opened.
    pub fn start_with(
        &self,
        source: impl Fn() -> koda_kernel::Result<Database> + Send + Sync + 'static,
    ) -> Result<Server> {
        Server::start(self, Box::new(source))
    }
}

impl Server {
    fn start(options: &Options, supply: Supply) -> Result<Self> {
        let connections = Arc::<ConnectionTable>::default();
        let clients = Arc::downgrade(&(connections.clone() as Arc<dyn Clients>));
        let source = Source::new(supply, clients)?;
        let db = source.database()?;
        let files = options.certificate_and_key.as_ref();
        let tls = files.map(|(certificate, key)| tls::config(certificate, key)).transpose()?;
        if let Some(address) = options.address
            && !address.ip().to_canonical().is_loopback()
            && tls.is_none()
        {
            return Err(Error::invalid_at(
                address,
                "beyond loopback, TLS is needed: give a certificate and a key",
            ));
        }
        let tcp = options.address.map(Listener::tcp).transpose()?;
        let http = options.metrics_address.map(Listener::tcp).transpose()?;
        let metrics_address = http.as_ref().and_then(Listener::address);
        let dir = options.socket_dir.as_deref().unwrap_or(db.path());
        let socket_dir =
            std::path::absolute(dir).map_err(|cause| Error::io(dir.display(), cause))?;
        let address = tcp.as_ref().and_then(Listener::address);
        let listeners = Vec::from_iter(tcp.into_iter().chain([Listener::unix(&socket_dir)?]));
        source::install_users(&db)?;

        let shared = Arc::new(Shared {
            source,
            options: options.clone(),
            tls,
            connections,
            counters: Counters::default(),
            throttle: Throttle::new(),
        });
        let monitor = http.map(|http| {
            let shared = shared.clone();
            Worker::start("koda-monitor", move |stop| monitoring::run(&shared, &http, stop))
        });
        let monitor = monitor.transpose()?;
        let supervisor = Worker::start("koda-supervisor", move |stop| {
            supervisor::run(&shared, listeners, stop)
        })?;
        let threads = [supervisor].into_iter().chain(monitor).collect();
        Ok(Self { socket_dir, address, metrics_address, threads })
    }

    /// The folder of its Unix socket, which clients take as the host.
    pub fn socket_dir(&self) -> &Path {
        &self.socket_dir
    }

    /// Where it listens on TCP, if it does.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Where it serves [metrics](Options::metrics), if it does.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics_address
    }

    /// Takes no more connections, and ends each session once it is outside a transaction. Those
    /// that [take too long](Options::drain_timeout) are rolled back. The database stays open.
    pub fn stop(self) {}
}

impl Drop for Server {
    fn drop(&mut self) {
        self.threads.drain(..).for_each(drop);
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Server").field(&self.socket_dir).field(&self.address).finish()
    }
}
