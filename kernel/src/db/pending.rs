//! Handing the outcome of a closure from the thread that runs it to whoever waits for it.
//!
//! The worker leaves the outcome in a slot, with the receipt of its commit. It gives the waiter's
//! waker to that receipt, so the waiter is woken only once, when the commit is durable.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;

use parking_lot::Mutex;

use crate::base::pool::Job;
use crate::base::worker::Wakeup;
use crate::base::{Error, Result};
use crate::db::Receipt;

/// The outcome of work that another thread is doing, as for [`Database::transact_async`].
///
/// `.await` it on any executor, or [wait](Self::wait) for it. The work is under way whether or not
/// this is polled, and goes on if this is dropped. If the work panics, so does the poll or the wait.
///
/// [`Database::transact_async`]: crate::Database::transact_async
#[must_use = "only this can tell how the work has ended"]
pub struct Pending<T, E = Error>(Arc<dyn HasSlot<T, E>>);

/// What some work has come to.
pub(super) struct Ending<T, E> {
    pub outcome: Result<T, E>,
    /// The outcome may be told only once this is durable (J1, L2).
    pub receipt: Option<Receipt>,
    pub met_lock: bool,
}

impl<T, E> From<Result<T, E>> for Ending<T, E> {
    fn from(outcome: Result<T, E>) -> Self {
        Self { outcome, receipt: None, met_lock: false }
    }
}

enum Slot<T, E> {
    Working(Option<Waker>),
    /// The error is a panic.
    Ended(thread::Result<Ending<T, E>>),
    Taken,
}

/// The work and its slot, in one allocation.
struct Call<F, T, E> {
    work: Mutex<Option<F>>,
    slot: Mutex<Slot<T, E>>,
}

trait HasSlot<T, E>: Send + Sync {
    fn slot(&self) -> &Mutex<Slot<T, E>>;
}

impl<F: Send, T: Send, E: Send> HasSlot<T, E> for Call<F, T, E> {
    fn slot(&self) -> &Mutex<Slot<T, E>> {
        &self.slot
    }
}

impl<F, T, E> Call<F, T, E> {
    /// `finish` consumes the work, so that all which that owned is dropped before anyone is told.
    /// Otherwise a caller that drops its database and opens it again could find it in use.
    fn end(&self, finish: impl FnOnce(F) -> Ending<T, E>) -> bool {
        let work = self.work.lock().take().expect("A1: a job is run or refused only once");
        let ending = catch_unwind(AssertUnwindSafe(|| finish(work)));
        let met_lock = ending.as_ref().is_ok_and(|ending| ending.met_lock);
        // A waker, and the drop of an outcome that nobody wants, are the user's code too.
        let _ = catch_unwind(AssertUnwindSafe(|| self.tell(ending)));
        met_lock
    }

    fn tell(&self, mut ending: thread::Result<Ending<T, E>>) {
        let mut slot = self.slot.lock();
        let Slot::Working(waker) = &mut *slot else {
            drop(slot);
            return;
        };
        let waker = waker.take();
        let receipt = ending.as_mut().ok().and_then(|ending| ending.receipt.as_mut());
        let will_be_woken = receipt.zip(waker.as_ref()).is_some_and(|(receipt, waker)| {
            Pin::new(receipt).poll(&mut Context::from_waker(waker)).is_pending()
        });
        *slot = Slot::Ended(ending);
        drop(slot);
        if let Some(waker) = waker.filter(|_| !will_be_woken) {
            waker.wake();
        }
    }
}

impl<F, T, E> Job for Call<F, T, E>
where
    F: FnOnce() -> Result<Ending<T, E>> + Send,
    T: Send,
    E: From<Error> + Send,
{
    fn run(&self) -> bool {
        self.end(|work| work().unwrap_or_else(|error| Err(error.into()).into()))
    }

    fn refuse(&self, error: Error) {
        self.end(|_| Err(error.into()).into());
    }
}

impl<T: Send + 'static, E: From<Error> + Send + 'static> Pending<T, E> {
    /// Also returns the job that does `work`.
    pub(super) fn of(
        work: impl FnOnce() -> Result<Ending<T, E>> + Send + 'static,
    ) -> (Self, Arc<dyn Job>) {
        let slot = Mutex::new(Slot::Working(None));
        let call = Arc::new(Call { work: Mutex::new(Some(work)), slot });
        (Self(call.clone()), call)
    }
}

impl<T, E: From<Error>> Pending<T, E> {
    /// Whether the work has ended, and any commit of it is durable. It never waits. After a failed
    /// write this stays `false`, and waiting gives the error.
    pub fn is_finished(&self) -> bool {
        match &*self.0.slot().lock() {
            Slot::Working(_) => false,
            Slot::Ended(Ok(Ending { receipt: Some(receipt), .. })) => receipt.is_durable(),
            Slot::Ended(_) | Slot::Taken => true,
        }
    }

    /// Blocks this thread until the outcome is known.
    pub fn wait(mut self) -> Result<T, E> {
        let wakeup = Arc::<Wakeup>::default();
        let waker = Waker::from(wakeup.clone());
        loop {
            match Pin::new(&mut self).poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(outcome) => return outcome,
                Poll::Pending => _ = wakeup.wait(),
            }
        }
    }
}

impl<T, E: From<Error>> Future for Pending<T, E> {
    type Output = Result<T, E>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T, E>> {
        let mut slot = self.0.slot().lock();
        let durable = match &mut *slot {
            Slot::Working(waker) => {
                *waker = Some(context.waker().clone());
                return Poll::Pending;
            }
            Slot::Ended(Ok(Ending { receipt: Some(receipt), .. })) => {
                std::task::ready!(Pin::new(receipt).poll(context))
            }
            Slot::Ended(_) | Slot::Taken => Ok(()),
        };
        let taken = std::mem::replace(&mut *slot, Slot::Taken);
        drop(slot);
        match taken {
            Slot::Ended(Ok(ending)) => Poll::Ready(durable.map_err(E::from).and(ending.outcome)),
            Slot::Ended(Err(panic)) => resume_unwind(panic),
            Slot::Working(_) | Slot::Taken => {
                panic!("a `Pending` was polled after it had resolved")
            }
        }
    }
}

/// Takes what is in the slot, so that the worker never drops that where a panic would end it.
impl<T, E> Drop for Pending<T, E> {
    fn drop(&mut self) {
        let _unwanted = std::mem::replace(&mut *self.0.slot().lock(), Slot::Taken);
    }
}

impl<T, E> fmt::Debug for Pending<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pending").finish_non_exhaustive()
    }
}
