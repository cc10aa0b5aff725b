//! What a member needs of its machine: threads, connections and the time of day. A simulation
//! provides them too, all in one thread.

use std::future::Future;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use koda_kernel::{Error, ErrorKind, Result};
use tokio::sync::{mpsc, oneshot};

use super::identity::KeyPair;
use super::types::{Key, Peer};

/// The longest message. It is checked before anything is allocated (N20).
pub(crate) const MAX_MESSAGE_BYTES: usize = 4 << 20;
/// The same, until the sender has been admitted.
pub(crate) const MAX_GREETING_BYTES: usize = 1 << 10;

/// Work that may block.
pub type Job = Box<dyn FnOnce() + Send>;

/// A thread that does its jobs in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Writes the Raft log. It never waits for anything but the disk.
    Log,
    /// Opens, feeds, promotes and closes the kernel.
    Kernel,
    /// Reads old entries and old journal, for members that are behind.
    Read,
    /// Sends a whole copy, or runs a follower's errand.
    Copy,
    /// Gives pages and journal to members that are damaged, or are scrubbing.
    Mend,
}

impl Lane {
    /// In the order of their numbers.
    pub const ALL: [Self; 5] = [Self::Log, Self::Kernel, Self::Read, Self::Copy, Self::Mend];
}

/// The sizes that a simulation makes small.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// A snapshot is recorded each time that the Raft log has grown by this.
    pub snapshot_bytes: u64,
    /// The most Raft log that is kept for a member that lags (N15).
    pub max_lag_bytes: u64,
    /// The newest entries stay in memory, up to this.
    pub cache_bytes: u64,
    /// A follower takes no more entries while this much is unapplied (N9), or unwritten.
    pub max_backlog_bytes: u64,
    /// How many pieces of a copy may wait for their next step.
    pub queued_pieces: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            snapshot_bytes: 32 << 20,
            max_lag_bytes: 1 << 30,
            cache_bytes: 32 << 20,
            max_backlog_bytes: 16 << 20,
            queued_pieces: 4,
        }
    }
}

/// One end of a connection, which carries whole messages.
#[derive(Debug)]
pub struct Link {
    /// What is to be sent.
    pub outgoing: mpsc::Sender<Bytes>,
    /// What has come. It ends with the connection.
    pub incoming: mpsc::Receiver<Bytes>,
    /// The key that the far end has proved.
    pub key: Key,
    /// A longer message than this ends the connection.
    pub max_bytes: Arc<AtomicUsize>,
}

impl Link {
    /// Takes messages of any legal length from now on.
    pub(crate) fn trust(&self) {
        self.max_bytes.store(MAX_MESSAGE_BYTES, SeqCst);
    }
}

/// A member's machine.
pub trait Host: Send + Sync {
    /// Runs `task` on the member's one async thread.
    fn spawn(&self, task: BoxFuture<'static, ()>);
    /// Runs `job` after the others of its `lane`.
    fn run(&self, lane: Lane, job: Job);
    /// Connects to `peer`, which must prove its key, and proves `own`.
    fn connect(&self, own: &KeyPair, peer: &Peer) -> BoxFuture<'static, io::Result<Link>>;
    /// The time of day.
    fn now(&self) -> SystemTime;
    /// A clock that is never set, and goes on while the process or its machine is stopped.
    fn uptime(&self) -> Duration;

    /// The sizes to keep to.
    fn settings(&self) -> Settings {
        Settings::default()
    }

    /// A thread is about to sleep until the async thread has done something. A simulation runs that
    /// for a moment in place of the sleep, and returns true.
    fn stand_in_for_sleep(&self) -> bool {
        false
    }
}

impl dyn Host {
    /// Queues `job` at once, and gives a future of its result.
    pub(crate) fn on<T: Send + 'static, F: FnOnce() -> Result<T> + Send + 'static>(
        &self,
        lane: Lane,
        job: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let (sender, receiver) = oneshot::channel();
        self.run(lane, Box::new(move || drop(sender.send(job()))));
        async move { receiver.await.unwrap_or_else(|_| Err(stopped())) }
    }

    /// Runs `task` on the async thread, and blocks this one until it ends.
    pub fn complete<T: Send + 'static>(
        &self,
        task: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let (sender, receiver) = oneshot::channel();
        self.spawn(Box::pin(async move { drop(sender.send(task.await)) }));
        self.wait_for(receiver).unwrap_or_else(|_| Err(stopped()))
    }

    /// Blocks for `time`.
    pub(crate) fn pause(&self, time: Duration) {
        let end = self.uptime() + time;
        while let Some(left) = end.checked_sub(self.uptime()).filter(|left| !left.is_zero()) {
            if !self.stand_in_for_sleep() {
                thread::sleep(left);
            }
        }
    }

    /// Blocks until `future` is ready. That must need no timer and no socket.
    pub(crate) fn wait_for<T>(&self, future: impl Future<Output = T>) -> T {
        let waker = Waker::from(Arc::new(Unpark(thread::current())));
        let mut future = pin!(future);
        loop {
            match future.as_mut().poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(value) => return value,
                Poll::Pending if self.stand_in_for_sleep() => {}
                Poll::Pending => thread::park(),
            }
        }
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

pub(crate) fn stopped() -> Error {
    Error::new(ErrorKind::Closed, "the member has stopped")
}
