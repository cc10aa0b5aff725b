//! Waiting for a message and handling it, from async code.
//!
//! As among [threads](crate::wait_queue), only one of the tasks that have found nothing watches the
//! table. It hands that job on as soon as it has a message, and before it handles that.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Weak};

use async_lock::MutexGuardArc;
use koda_kernel::{Error, Result, Transaction, Watch};
use parking_lot::Mutex;

use crate::take::{Found, Lull, describe};
use crate::wait_queue::time_until;
use crate::{Message, Queue};

/// What a future shares with its transactions. They hold it weakly, and so can tell if it has gone.
struct Consumer<F> {
    handler: Mutex<F>,
    lead: Mutex<Option<MutexGuardArc<()>>>,
}

impl Queue {
    /// Waits for a message, and runs `handler` in the transaction that takes it. It works on any
    /// executor, as [`transact_async`](koda_kernel::Database::transact_async) does, and holds no
    /// thread, lock or transaction while it waits.
    ///
    /// When it resolves to `Ok`, the handler's work is durable and the message is gone. If `handler`
    /// fails or panics, its work is undone, the message is put back with that failure counted, and
    /// the error or the panic is passed on. It also fails if the database closes.
    ///
    /// To stop waiting, drop the future. If its transaction has begun by then, that goes on, and
    /// may yet take a message, run `handler` and commit.
    pub async fn process_async<T, E, F>(&self, handler: F) -> Result<T, E>
    where
        F: FnMut(&mut Transaction, &Message) -> Result<T, E> + Send + 'static,
        T: Send + 'static,
        E: From<Error> + Display + Send + 'static,
    {
        let consumer = Arc::new(Consumer { handler: Mutex::new(handler), lead: Mutex::new(None) });
        let mut watch = None::<Watch>;
        loop {
            let (queue, weak) = (self.clone(), Arc::downgrade(&consumer));
            let lull = match self.db.transact_async(move |txn| queue.try_one(txn, &weak)).await? {
                Ok(outcome) => return Ok(outcome),
                Err(lull) => lull,
            };
            // It loses the lead if it takes a message, and a deadlock then gives that to another.
            let leads = consumer.lead.lock().is_some();
            match watch.as_ref().filter(|_| leads) {
                Some(watch) => _ = watch.wait_unlocked_async(time_until(lull.until)).await?,
                None => {
                    drop(watch.take());
                    let lead = self.wait_queue.leading_task.lock_arc().await;
                    *consumer.lead.lock() = Some(lead);
                    watch = Some(self.db.watch(&self.taker.tables.messages)?);
                }
            }
        }
    }

    fn try_one<T, E: From<Error> + Display>(
        &self,
        txn: &mut Transaction,
        consumer: &Weak<Consumer<impl FnMut(&mut Transaction, &Message) -> Result<T, E>>>,
    ) -> Result<Result<T, Lull>, E> {
        let Some(consumer) = consumer.upgrade() else {
            return Ok(Err(Lull { until: None, is_held: false }));
        };
        let (message, failure) = match self.taker.take(&self.db, txn)? {
            Found::Message(message, failure) => (message, failure),
            Found::Nothing(lull) => return Ok(Err(lull)),
        };
        let lead = consumer.lead.lock().take();
        drop(lead);
        match catch_unwind(AssertUnwindSafe(|| (consumer.handler.lock())(txn, &message))) {
            Ok(outcome) => outcome.map(Ok).inspect_err(|error| failure.explain(error.to_string())),
            Err(panic) => {
                failure.explain(describe(&*panic));
                resume_unwind(panic)
            }
        }
    }
}
