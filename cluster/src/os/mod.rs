//! A real machine: its threads, its sockets and TLS.

pub(crate) mod admin;
mod frames;
pub(crate) mod listener;
mod tls;

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use futures_util::future::BoxFuture;
use koda_kernel::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::base::host::{Host, Job, Lane, Link};
use crate::base::identity::KeyPair;
use crate::base::types::Peer;

/// A member's threads. Dropping it drops the async tasks, lets the lanes finish, and joins all.
pub struct Threads {
    host: Arc<OsHost>,
    /// Dropping it ends the async thread.
    stop: Option<oneshot::Sender<()>>,
    handles: Vec<JoinHandle<()>>,
}

struct OsHost {
    runtime: Handle,
    /// In the order of [`Lane::ALL`]. There are none once the member has stopped.
    lanes: Mutex<Vec<mpsc::Sender<Job>>>,
}

impl Threads {
    /// Starts them, with nothing to do.
    pub fn start() -> Result<Self> {
        let failed = |cause| Error::new(ErrorKind::Io, format!("cannot start a thread: {cause}"));
        let runtime = Builder::new_current_thread().enable_all().build().map_err(failed)?;
        let host = Arc::new(OsHost { runtime: runtime.handle().clone(), lanes: Mutex::default() });
        let (stop, stopped) = oneshot::channel();
        let mut threads = Self { host, stop: Some(stop), handles: Vec::new() };
        let run = move || {
            let _ = runtime.block_on(stopped);
            // A look-up of a name may take long, and nobody waits for it.
            runtime.shutdown_background();
        };
        threads.spawn("koda-cluster".into(), run).map_err(failed)?;
        for lane in Lane::ALL {
            let (sender, jobs) = mpsc::channel::<Job>();
            threads.host.lanes.lock().push(sender);
            // Whoever waits for a job that has panicked is told that the member has stopped.
            let run = move || jobs.iter().for_each(|job| drop(catch_unwind(AssertUnwindSafe(job))));
            threads.spawn(format!("koda-{lane:?}-lane").to_lowercase(), run).map_err(failed)?;
        }
        Ok(threads)
    }

    fn spawn(&mut self, name: String, run: impl FnOnce() + Send + 'static) -> io::Result<()> {
        thread::Builder::new().name(name).spawn(run).map(|handle| self.handles.push(handle))
    }

    /// The handle that gives them work.
    pub fn host(&self) -> Arc<dyn Host> {
        self.host.clone()
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.stop = None;
        let mut handles = self.handles.drain(..);
        // The async thread goes first: a lane's job may be waiting for one of its tasks.
        let _ = handles.next().map(JoinHandle::join);
        self.host.lanes.lock().clear();
        handles.for_each(|handle| drop(handle.join()));
    }
}

impl Host for OsHost {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.runtime.spawn(task);
    }

    fn run(&self, lane: Lane, job: Job) {
        let sender = self.lanes.lock().get(lane as usize).cloned();
        let _ = sender.map(|sender| sender.send(job));
    }

    fn connect(&self, own: &KeyPair, peer: &Peer) -> BoxFuture<'static, io::Result<Link>> {
        let (own, peer) = (own.clone(), peer.clone());
        Box::pin(async move {
            let socket = TcpStream::connect(&peer.address).await?;
            socket.set_nodelay(true)?;
            Ok(frames::link(tls::connect(&own, peer.key, socket).await?, peer.key))
        })
    }

    fn now(&self) -> SystemTime {
        SystemTime::now()
    }

    fn uptime(&self) -> Duration {
        // Linux's monotonic clock stands still while the machine is suspended.
        #[cfg(target_os = "linux")]
        let clock = ClockId::Boottime;
        #[cfg(not(target_os = "linux"))]
        let clock = ClockId::Monotonic;
        clock_gettime(clock).try_into().unwrap_or_default()
    }
}
