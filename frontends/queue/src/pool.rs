//! Threads that each take a request, handle it and queue the reply, in one transaction.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use koda_kernel::{Error, ErrorKind, Result, Transaction};

use crate::tables::{MESSAGES, no_queue, table_name};
use crate::take::{Failure, Found, Lull, describe};
use crate::wait_queue::{WaitQueue, Waiter};
use crate::{Envelope, Message, Queue};

/// A full disk or an offline area may pass, but not at once.
const REST_AFTER_TROUBLE: Duration = Duration::from_millis(100);

type Handler = dyn Fn(&mut Transaction, &Message) -> Result<Envelope, String> + Send + Sync;

/// A pool of request servers. Dropping it [stops](Self::stop) it.
#[derive(Debug)]
#[must_use = "a pool stops when it is dropped"]
pub struct Pool {
    shared: Arc<Shared>,
    servers: Vec<JoinHandle<()>>,
}

#[derive(Debug)]
struct Shared {
    queue: Queue,
    /// The pool has its own, so that waking its threads to stop disturbs no other consumer.
    wait_queue: WaitQueue,
    drains: AtomicBool,
    stops: AtomicBool,
    /// What has made a server give up.
    failure: OnceLock<Error>,
}

/// Why a server's transaction is rolled back.
enum RollbackCause {
    Empty(Lull),
    Request(Arc<Failure>),
    Database(Error),
}

impl From<Error> for RollbackCause {
    fn from(error: Error) -> Self {
        Self::Database(error)
    }
}

impl Pool {
    /// Starts `servers` threads on the requests in `queue`.
    ///
    /// `handler` does a request's work in the transaction that it is given, and returns the reply.
    /// That goes to the request's [`reply_to`](Message::reply_to) with the request's tag, or is
    /// dropped if there is no such wish. If `handler` fails or panics, its work is undone and the
    /// request is put back, with that failure counted. So it should have no effects outside the
    /// transaction.
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) if `servers` is 0, and with
    /// [`Io`](ErrorKind::Io) if a thread cannot be started.
    pub fn start<R: Into<Envelope>, E: Display>(
        queue: &Queue,
        servers: usize,
        handler: impl Fn(&mut Transaction, &Message) -> Result<R, E> + Send + Sync + 'static,
    ) -> Result<Self> {
        if servers == 0 {
            return Err(Error::new(ErrorKind::InvalidInput, "a pool needs at least one server"));
        }
        let handler: Arc<Handler> = Arc::new(move |txn, request| {
            handler(txn, request).map(R::into).map_err(|error| error.to_string())
        });
        let wait_queue = WaitQueue::new(&queue.db, &queue.taker.tables.messages)?;
        let shared = Arc::new(Shared {
            queue: queue.clone(),
            wait_queue,
            drains: Default::default(),
            stops: Default::default(),
            failure: Default::default(),
        });
        let mut pool = Self { shared, servers: Vec::new() };
        for _ in 0..servers {
            let shared = pool.shared.clone();
            let handler = handler.clone();
            let server = thread::Builder::new()
                .name("koda-server".into())
                .spawn(move || shared.serve(&*handler));
            let refused = |cause| {
                Error::new(ErrorKind::Io, format!("cannot start a request server: {cause}"))
            };
            pool.servers.push(server.map_err(refused)?);
        }
        Ok(pool)
    }

    /// Serves until no request is due, and then stops. It waits out the
    /// [delays](crate::Settings::retry_delays) of those that have failed in this pool.
    ///
    /// It fails if the servers have had to give up, because the database has closed or halted, or
    /// the queue is gone or damaged.
    pub fn drain(mut self) -> Result<()> {
        self.shared.drains.store(true, SeqCst);
        self.join()
    }

    /// Finishes the requests that are in hand, and leaves the rest queued. It fails as
    /// [`drain`](Self::drain) does.
    pub fn stop(mut self) -> Result<()> {
        self.shared.stops.store(true, SeqCst);
        self.join()
    }

    fn join(&mut self) -> Result<()> {
        self.shared.wait_queue.watch.ring();
        self.servers.drain(..).for_each(|server| drop(server.join()));
        self.shared.failure.get().cloned().map_or(Ok(()), Err)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.shared.stops.store(true, SeqCst);
        let _ = self.join();
    }
}

impl Shared {
    fn serve(&self, handler: &Handler) {
        // A clone of its own shares no counter with the other servers.
        let db = self.queue.db.clone();
        let mut waiter = self.wait_queue.waiter(Duration::MAX);
        // When the last of the requests that have failed in this server is due again.
        let mut last_retry = None;
        while !self.stops.load(SeqCst) {
            // Read before the queue is searched, so that a message that was queued before the call
            // of `drain` is always found.
            let drains = self.drains.load(SeqCst);
            last_retry = last_retry.filter(|&due| due > SystemTime::now());
            let outcome = match db.transact(|txn| self.serve_one(txn, handler, &mut waiter)) {
                Ok(()) => Ok(()),
                Err(RollbackCause::Request(failure)) => {
                    last_retry = last_retry.max(failure.retry.get().copied());
                    Ok(())
                }
                Err(RollbackCause::Empty(lull)) => {
                    if drains && !lull.is_held && last_retry.is_none() {
                        return;
                    }
                    waiter.wait(lull.until.into_iter().chain(last_retry).min()).map(drop)
                }
                Err(RollbackCause::Database(error)) => Err(error),
            };
            let Err(error) = outcome else { continue };
            let may_pass = matches!(
                error.kind(),
                ErrorKind::DiskFull | ErrorKind::AreaOffline | ErrorKind::Aborted
            );
            if !error.is_retryable() && (!may_pass || drains) {
                tracing::error!(queue = self.queue.name(), %error, "a request server has given up");
                return drop(self.failure.set(error));
            }
            tracing::warn!(queue = self.queue.name(), %error, "a request server will try again");
            thread::sleep(REST_AFTER_TROUBLE);
        }
    }

    fn serve_one(
        &self,
        txn: &mut Transaction,
        handler: &Handler,
        waiter: &mut Waiter<'_>,
    ) -> Result<(), RollbackCause> {
        let (request, failure) = match self.queue.taker.take(&self.queue.db, txn)? {
            Found::Message(request, failure) => (request, failure),
            Found::Nothing(lull) => return Err(RollbackCause::Empty(lull)),
        };
        waiter.leave();
        let reply = catch_unwind(AssertUnwindSafe(|| handler(txn, &request)))
            .unwrap_or_else(|panic| Err(describe(&*panic)));
        reply
            .and_then(|reply| self.answer(txn, &request, reply).map_err(|error| error.to_string()))
            .map_err(|reason| {
                tracing::warn!(
                    queue = self.queue.name(),
                    id = request.id,
                    reason,
                    "a request has failed"
                );
                failure.explain(reason);
                RollbackCause::Request(failure)
            })
    }

    fn answer(&self, txn: &mut Transaction, request: &Message, reply: Envelope) -> Result<()> {
        let Some(name) = &request.reply_to else { return Ok(()) };
        let replies = txn.table(&table_name(MESSAGES, name)?)?.ok_or_else(|| no_queue(name))?;
        reply.tag(&request.tag).post(txn, &replies, &self.queue.ids).map(drop)
    }
}
